"""`ssa`, `ssa_custom` and `gmmdm`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from isnipy import notes, parallel
from isnipy.caller import Option, advice
from isnipy.design import options
from isnipy.design.source import Source
from isnipy.display.call import write_call
from isnipy.errors import InputError, public
from isnipy.formula.parser import parse_formula
from isnipy.methods.ssa import engine, procedure
from isnipy.methods.ssa.custom import Checked
from isnipy.methods.ssa.protocol import ModelFit, SensitivityModel
from isnipy.methods.ssa.result import GmmdmResult, SsaResult
from isnipy.methods.ssa.scan_summary import Evidence
from isnipy.methods.ssa.select_model import choose_model, covariate_model, warn_of_ties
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
    term: str | None = None,
) -> SsaResult:
    """Simulation-based sensitivity analysis.

    For each value of the sensitivity parameter: fit, simulate incomplete data, measure their
    distance from the real data, and test that distance.

    The arguments choose the model. `se` gives publication bias in a meta-analysis, and `id`
    dropout from a longitudinal study. Otherwise it is a regression in which the outcome, or else
    one covariate, is incomplete.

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
        For a separate eta at each visit, give a dict from visits to grids, which are crossed
        while other visits stay at 0, or a list of rows with a value for each visit.
        With `by`, a dict is from levels to grids, and a level left out stays at 0. The default
        then crosses 9 values for the two levels that the term of interest compares.
    by : str or array_like, optional
        The groups, such as a trial's arms, that may each have their own eta. Each is imputed
        from its own regression and selection model. For a missing outcome or dropout only.
    lam : float, optional
        Fixes the probability that the outcome is observed at ``expit(eta * (y + lam))``. By default
        the selection model's intercept is chosen to match the response rate.
    id, time : str or array_like, optional
        The subject and the planned visit. Clusters without an order need `isnilmm` instead.
    se : str or array_like, optional
        The studies' standard errors.
    a, b : float or array_like, optional
        A study is published with probability ``Phi(a + b / se)``. The default grid crosses b,
        from 0.25 to 6 median standard errors, with 7 values of a: from the one that leaves three
        studies unpublished for each published at the least b, to 0.5.
    distance : {"knn", "ks"}
        The distance between simulated and real data: k-nearest-neighbour, or Kolmogorov-Smirnov.
    k : int, default 2
        Each point's neighbourhood reaches its k-th nearest neighbour, inclusive.
    scale : bool, default True
        Divide each coordinate by its observed SD before finding neighbours.
    test : {"monte_carlo", "permutation", "internal"}
        How the p value of a distance is found; the paper calls it the achieved significance level
        (ASL). The last two are the paper's tests, and are conservative.
    mc_size, n_null : int, optional
        The simulated sets that a distance is averaged over, and the draws of its null
        distribution: 20 and 99. Data in several dimensions get 40 and 199 up to 100 numbers,
        and 10 and 39 above 700.
    alpha : float, default 0.05
        A value of eta is plausible if its p value is above this.
    m : int, optional
        Imputations for dropout or a covariate; 100 by default.
    density : {"empirical", "normal"}
        The distribution of a missing outcome's residuals among respondents.
    spread : {"fitted", "common"}
        With "fitted" the residual variance may depend on the predictors, and so does the shift that
        eta gives. "common", the paper's rule, is biased where groups differ in variance.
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
    term : str, optional
        The term or variable of interest, such as the exposure. The finding, plots and reports are
        about it. By default it is the formula's first factor or two-valued variable.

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
    source, parsed = Source(data, context, term), parse_formula(formula)
    seed = parallel.choose_seed(rng)
    with parallel.one_thread():
        chosen, grid = choose_model(source, parsed, given, seed)
        settings = engine.read_settings(given, chosen.observed, seed)
        procedure.warn_of_weaknesses(source, chosen, grid, settings, str(parsed.outcome))
        found = procedure.run(source, chosen, grid, settings, n_jobs, progress)
    return SsaResult(write_call(ssa, given | {"rng": seed}), tuple(source.notes), found)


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
        As in `ssa`. Confidence intervals and p values use the normal distribution.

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
    term: str | None = None,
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
        Kolmogorov-Smirnov (KS); or `ssa`'s nearest-neighbour distance and Monte Carlo test, which
        have far less power and give no KS set.
    k : int, default 2
        For "knn": each point's neighbourhood reaches its k-th nearest neighbour.
    errors : {"empirical", "normal"}
        Simulated outcomes take the complete rows' residuals. Normal errors, the paper's rule,
        reject the true eta where the real ones are skewed.
    alpha : float, default 0.05
        The significance level at which a value of eta is rejected.
    level : float, default 0.95
        The confidence level.
    subset, context, rng, n_jobs, progress
        As in `ssa`.
    term : str, optional
        The term or variable of interest, such as the exposure. The finding, plots and reports are
        about it. By default it is the formula's first factor or two-valued variable.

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
    source = Source(data, context, term)
    m, seed = options.whole_number(m, "m", 2), parallel.choose_seed(rng)
    with parallel.one_thread():
        model = covariate_model(source, parse_formula(formula), given, m, is_gmmdm=True)
        design = model.design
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
            procedure.warn_of_low_power(source)
            warn_of_ties(source, model.rounding.stray_ties, design.outcome)
        procedure.warn_of_misfit(source, model, settings)
        grid = eta_grid(eta, model.step if model.binary else design.sd, 4, 81)
        scan = engine.scan(model, grid, settings, source.give, n_jobs=n_jobs, progress=progress)
        words = replace(model.describe(), method=_GMMDM)
        evidence = Evidence(scan, words, engine.fit_at(model, 0.0, seed))
    call, cases = write_call(gmmdm, given | {"rng": seed}), model.complete
    return GmmdmResult(call, tuple(source.notes), evidence, ModelFit(cases.coef, cases.std_error))
