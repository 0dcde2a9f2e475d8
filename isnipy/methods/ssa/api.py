"""`ssa`, `ssa_custom` and `gmmdm`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from isnipy import notes, parallel
from isnipy.caller import Option, advice
from isnipy.design import options
from isnipy.design.covariate import covariate_design
from isnipy.design.source import Source
from isnipy.display.call import write_call
from isnipy.errors import InputError, public
from isnipy.formula.parser import parse_formula
from isnipy.methods.ssa import engine
from isnipy.methods.ssa.binary import BinaryOutcome
from isnipy.methods.ssa.by_level import ByLevel, level_surface
from isnipy.methods.ssa.covariate import MissingCovariate
from isnipy.methods.ssa.custom import Checked
from isnipy.methods.ssa.dropout import Dropout
from isnipy.methods.ssa.outcome import MissingOutcome
from isnipy.methods.ssa.protocol import ModelFit, SensitivityModel
from isnipy.methods.ssa.publication import PublicationBias
from isnipy.methods.ssa.result import GmmdmResult, SsaResult
from isnipy.methods.ssa.scan_summary import Evidence
from isnipy.methods.ssa.select_model import CHOICES, choose_model, warn_of_ties
from isnipy.notes import Note
from isnipy.sensitivity.grid import Grid, eta_grid

_COLUMNS = {"term", "estimate", "std_error", "conf_low", "conf_high", "p_value"}
_COLUMNS |= {"distance", "mc_error", "asl", "plausible", "critical"}
_GMMDM = "Generative model of missingness (GM-MDM)"


@public
def ssa(
    formula: str,
    data: Any,
    *,
    eta: Any = None,
    by: Any = None,
    lam: float | None = None,
    id: Any = None,
    time: Any = None,
    se: Any = None,
    a: Any = None,
    b: Any = None,
    distance: str = "knn",
    k: int = 2,
    scale: bool = True,
    test: str = "monte_carlo",
    mc_size: int | None = None,
    n_null: int | None = None,
    alpha: float = 0.05,
    m: int | None = None,
    density: str = "empirical",
    spread: str = "fitted",
    model: str = "linear",
    errors: str = "empirical",
    recipe: str = "fresh",
    level: float = 0.95,
    subset: Any = None,
    context: Mapping[str, Any] | None = None,
    rng: parallel.Rng = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> SsaResult:
    """Simulation-based sensitivity analysis.

    For each value of the sensitivity parameter: fit, simulate incomplete data, measure their
    distance from the real data, and test it. The arguments choose the model. `se` gives
    publication bias in a meta-analysis, and `id` dropout from a longitudinal study; otherwise
    it is a regression in which the outcome, or else one covariate, is incomplete.

    Parameters
    ----------
    formula : str
        A linear model; or a logistic one, for an incomplete binary outcome. Predictors of
        missingness may follow a bar, ``y ~ X | S``, where the outcome is what is missing.
    data : DataFrame
        With `id`, one row for every subject and planned visit.
    eta : float, array_like or dict, optional
        The log odds ratio of being observed, per unit of the incomplete variable: above zero,
        small values go missing. The default is 21 values within 1 / SD of zero, or 2 / SD for a
        given `lam` or a covariate (11 values if its design has over 2,500 cells), and -2 to 2
        for a binary outcome.
        For one eta a visit, give a dict from visits to grids, which are crossed while other
        visits stay at 0, or a list of rows with a value for each visit.
        With `by`, a dict is from levels to grids, and a level left out stays at 0. The default
        then crosses 9 values for the two levels that the term of interest compares.
    by : str or array_like, optional
        The groups, such as a trial's arms, that may each have their own eta. Each gets its own
        regression, spread and selection. For a missing outcome or dropout only.
    lam : float, optional
        Fixes a missing outcome's response probability at ``expit(eta * (y + lam))``. By default
        it is calibrated to the response rate.
    id, time : str or array_like, optional
        The subject and the planned visit.
    se : str or array_like, optional
        The studies' standard errors.
    a, b : float or array_like, optional
        A study is published with probability ``Phi(a + b / se)``. The default grid crosses b,
        from 0.25 to 6 median standard errors, with 7 values of a: from the one that leaves three
        studies unpublished for each published at the least b, to 0.5.
    distance : {"knn", "ks"}
        Nearest-neighbour or Kolmogorov-Smirnov.
    k : int, default 2
        The neighbour that bounds a neighbourhood. A point on the boundary is inside.
    scale : bool, default True
        Divide each coordinate by its observed SD before finding neighbours.
    test : {"monte_carlo", "permutation", "internal"}
        The achieved significance level (ASL). The last two are the paper's, and conservative.
    mc_size, n_null : int, optional
        The simulated sets that a distance is averaged over, and the draws of its null
        distribution: 20 and 99. Data in several dimensions get 40 and 199 up to 100 numbers,
        and 10 and 39 above 700.
    alpha : float, default 0.05
        A value is plausible if its ASL is above this.
    m : int, optional
        Imputations for dropout or a covariate; 100 by default.
    density : {"empirical", "normal"}
        The distribution of a missing outcome's residuals among respondents.
    spread : {"fitted", "common"}
        The variance of a missing outcome, or at a visit, follows the predictors, and so does the
        shift that eta gives. "common", the paper's rule, is biased where groups differ in spread.
    model : {"linear", "nonparametric"}
        For dropout: normal linear regressions on the history, or additive splines with resampled
        residuals.
    errors : {"empirical", "normal"}
        For a covariate: simulated outcomes take the complete rows' residuals, or normal errors
        as in the paper.
    recipe : {"fresh", "paper"}
        "paper" builds simulated sets from the real respondents, shifts all earlier dropouts at
        every visit, and names a best a and b. It misleads, and is here for comparison.
    level : float, default 0.95
        The confidence level.
    subset : str or array_like, optional
        The rows to use.
    context : dict, optional
        Further values and functions for the formula.
    rng : int or numpy.random.Generator, optional
        One seed gives one result for any `n_jobs`.
    n_jobs : int, optional
        Workers, through joblib.
    progress : bool, optional
        By default a bar appears on a terminal once a run has proved long.

    Returns
    -------
    SsaResult

    References
    ----------
    Yin, P. and Shi, J. Q. (2019). Simulation-based sensitivity analysis for non-ignorably
    missing data. Statistical Methods in Medical Research 28, 289-308.

    Examples
    --------
    >>> import isnipy
    >>> studies = isnipy.datasets.load("hackshaw")
    >>> result = isnipy.ssa("yi ~ 1", studies, se="sei", a=[-3, -1], b=0.5, rng=1)
    >>> result.tidy()[["a", "b", "estimate", "unpublished"]].round(2)
         a    b  estimate  unpublished
    0 -3.0  0.5      0.12       766.32
    1 -1.0  0.5      0.16        17.88
    """
    given = dict(locals())
    source, parsed = Source(data, context), parse_formula(formula)
    seed = parallel.choose_seed(rng)
    with parallel.one_thread():
        chosen, grid = choose_model(source, parsed, given, seed)
        settings = engine.read_settings(given, chosen.observed, seed)
        words, funnel, crossed, workers = chosen.describe(), None, None, n_jobs
        if isinstance(chosen, PublicationBias):
            chosen.prepare(np.vstack([grid.points, [np.inf, 0]]))
            funnel = chosen.funnel
        elif settings.distance == "knn" and not isinstance(chosen, BinaryOutcome):
            warn_of_ties(source, chosen.rounding.stray_ties, str(parsed.outcome))
        if isinstance(chosen, MissingCovariate):
            _warn_of_misfit(source, chosen, settings)
        if isinstance(chosen, MissingOutcome | Dropout | ByLevel) and grid.points.any():
            for doubt in chosen.doubts:
                source.give(doubt)
        if isinstance(chosen, ByLevel):
            chosen.impute(n_jobs, progress)
            workers = 1  # only sums remain
        if by is not None:
            crossed = level_surface(chosen, grid, settings.level)
        how: dict[str, Any] = {"one_law": chosen.one_law, "discrete": words.binary}
        scan = engine.scan(
            chosen, grid, settings, source.give, n_jobs=workers, progress=progress, **how
        )
        baseline = engine.fit_at(chosen, (np.inf, 0.0) if funnel else 0.0, seed)
    call = write_call(ssa, given | {"rng": seed})
    visits = chosen.labels if isinstance(chosen, Dropout) and grid.names != ("eta",) else ()
    found = Evidence(scan, words, baseline, funnel, crossed, visits, in_tuples=bool(visits))
    return SsaResult(call, tuple(source.notes), found)


def _warn_of_low_power(source: Source) -> None:
    source.warn(
        "distance-test",
        "The nearest-neighbour test has little power here, and may accept values of eta far from "
        "the true one.",
        advice("{} tells them apart much better.", Option("distance", "ks")),
    )


def _warn_of_misfit(source: Source, model: MissingCovariate, settings: engine.Settings) -> None:
    for doubt in model.doubts(settings.alpha, parallel.stream(settings.seed, engine.CHECK)):
        source.give(doubt)


@public
def ssa_custom(
    model: SensitivityModel,
    *,
    eta: Any,
    distance: str = "knn",
    k: int = 2,
    scale: bool = True,
    test: str = "monte_carlo",
    mc_size: int | None = None,
    n_null: int | None = None,
    alpha: float = 0.05,
    level: float = 0.95,
    rng: parallel.Rng = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> SsaResult:
    """Simulation-based sensitivity analysis of a model of your own.

    Parameters
    ----------
    model : SensitivityModel
        An object with `terms`, `observed`, ``fit(eta, rng)`` and ``simulate(fit, rng)``.
    eta : array_like or dict
        The grid. A dict from names to grids is crossed, and `fit` then receives a tuple if
        there are several.
    distance, k, scale, test, mc_size, n_null, alpha, level, rng, n_jobs, progress
        As in `ssa`. Confidence intervals are normal.

    Returns
    -------
    SsaResult

    Examples
    --------
    Values below a detection limit eta go unrecorded:

    >>> from types import SimpleNamespace
    >>> import numpy as np
    >>> import isnipy
    >>> class DetectionLimit:
    ...     terms = ["mean"]
    ...     observed = 1 + np.random.default_rng(0).exponential(2, 300)
    ...     def fit(self, eta, rng):
    ...         mean = self.observed.mean() - eta
    ...         return SimpleNamespace(estimate=mean, std_error=mean / 300**0.5, limit=eta)
    ...     def simulate(self, fit, rng):
    ...         return fit.limit + rng.exponential(fit.estimate, 300)
    >>> isnipy.ssa_custom(DetectionLimit(), eta=[0, 0.5, 1, 1.5], rng=1).most_plausible
    1.0
    """
    given = dict(locals())
    checked = Checked(model)
    axes = {str(n): v for n, v in eta.items()} if isinstance(eta, Mapping) else {"eta": eta}
    if not axes or set(axes) & _COLUMNS:
        raise InputError(
            f"{Option('eta')} needs at least one grid, and names that are not columns of tidy()."
        )
    settings = engine.read_settings(given, checked.observed, parallel.choose_seed(rng))
    said: list[Note] = []
    scan = engine.scan(
        checked, Grid.product(axes), settings, said.append, n_jobs=n_jobs, progress=progress
    )
    for note in said:
        notes.warn(note)
    call = write_call(ssa_custom, given | {"rng": settings.seed})
    # A user who names the parameters eta_1, eta_2, ... gets the table of one eta a visit.
    in_tuples = next(iter(axes)).startswith("eta_")
    found = Evidence(scan, checked.describe(), in_tuples=in_tuples)
    return SsaResult(call, tuple(said), found)


@public
def gmmdm(
    formula: str,
    data: Any,
    *,
    eta: Any = None,
    m: int = 20,
    distance: str = "ks",
    k: int = 2,
    errors: str = "empirical",
    alpha: float = 0.05,
    level: float = 0.95,
    subset: Any = None,
    context: Mapping[str, Any] | None = None,
    rng: parallel.Rng = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> GmmdmResult:
    """Generative modelling of the missing-data mechanism, for one incomplete covariate.

    At each eta: impute the covariate, refit the regression, simulate the complete rows'
    outcomes from it, and compare them with the real ones by a distance.
    This tells values of eta apart only if missingness does not depend on the outcome, given
    the covariates.

    Parameters
    ----------
    formula : str
        A linear model in which one covariate, continuous or binary, has missing values.
    data : DataFrame
    eta : float or array_like, optional
        The log odds ratio of being observed, per unit of the covariate: above zero, small
        values go missing. It is half the paper's eta. The default is 81 values within 4 / SD
        of zero, or from -4 to 4 for a binary covariate.
    m : int, default 20
        Imputations, and simulated sets, at each eta.
    distance : {"ks", "knn"}
        Kolmogorov-Smirnov; or `ssa`'s nearest-neighbour distance and Monte Carlo test, which have
        far less power and give no KS set.
    k : int, default 2
        The neighbour that bounds a neighbourhood, for "knn".
    errors : {"empirical", "normal"}
        Simulated outcomes take the complete rows' residuals. Normal errors, the paper's rule,
        reject the true eta where the real ones are skewed.
    alpha : float, default 0.05
        The level of the non-implausible and KS sets.
    level : float, default 0.95
        The confidence level.
    subset, context, rng, n_jobs, progress
        As in `ssa`.

    Returns
    -------
    GmmdmResult

    References
    ----------
    Zhu, R., Yin, P. and Shi, J. Q. Fine-tuned sensitivity analysis for non-ignorable
    missing data mechanism in linear regression models.

    Examples
    --------
    >>> import isnipy
    >>> air = isnipy.datasets.load("airquality")
    >>> result = isnipy.gmmdm("temp ~ wind + sqrt(ozone)", air, eta=[-1, 0, 1], rng=1)
    >>> result.tidy()["plausible"].all()
    np.True_
    """
    given = dict(locals())
    source = Source(data, context)
    m, seed = options.whole_number(m, "m", 2), parallel.choose_seed(rng)
    normal = options.choice(errors, "errors", CHOICES["errors"]) == "normal"
    with parallel.one_thread():
        design = covariate_design(source, parse_formula(formula), subset, or_binary=True)
        model = MissingCovariate(design, m, True, normal)
        test = {"scale": True, "test": "monte_carlo", "mc_size": m, "n_null": None}
        settings = engine.read_settings(given | test, model.observed, seed)
        if settings.distance == "ks":
            if k != 2:
                raise InputError(
                    f"{Option('k')} is for the nearest-neighbour distance.",
                    advice("Give {} too, or leave {} out.", Option("distance", "knn"), Option("k")),
                )
            settings = replace(settings, test=engine.EXACT_KS, n_null=0)
        else:
            _warn_of_low_power(source)
            warn_of_ties(source, model.rounding.stray_ties, design.outcome)
        _warn_of_misfit(source, model, settings)
        grid = eta_grid(eta, model.step if model.binary else design.sd, 4, 81)
        scan = engine.scan(model, grid, settings, source.give, n_jobs=n_jobs, progress=progress)
        words = replace(model.describe(), method=_GMMDM)
        evidence = Evidence(scan, words, engine.fit_at(model, 0.0, seed))
    call, cases = write_call(gmmdm, given | {"rng": seed}), model.complete
    return GmmdmResult(call, tuple(source.notes), evidence, ModelFit(cases.coef, cases.std_error))
