"""`ssa`: choose the sensitivity model that the arguments describe, and scan it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from isnipy import replicates
from isnipy.design import options
from isnipy.design.covariate import covariate_design, incomplete_variable
from isnipy.design.regression import regression_design
from isnipy.design.source import Source
from isnipy.display.call import write_call
from isnipy.errors import InputError
from isnipy.formula.parser import Formula, parse_formula
from isnipy.simulation import engine
from isnipy.simulation.covariate import MissingCovariate
from isnipy.simulation.dropout import Dropout, read_panel, visit_grid
from isnipy.simulation.grid import Grid, eta_grid
from isnipy.simulation.outcome import MissingOutcome
from isnipy.simulation.publication import PublicationBias
from isnipy.simulation.result import SsaResult

_Model = MissingOutcome | Dropout | MissingCovariate | PublicationBias

_DEFAULTS = {"density": "empirical", "recipe": "fresh"}
_OPTIONS = {
    "a missing outcome": ("eta", "lam", "density", "recipe"),
    "dropout (id=, time=)": ("eta", "id", "time", "m", "recipe"),
    "an incomplete covariate": ("eta", "m"),
    "a meta-analysis (se=)": ("se", "a", "b"),
}
_OUTCOME, _DROPOUT, _COVARIATE, _META = _OPTIONS
_IMPUTATIONS, _MOST_IMPUTATIONS = 100, 10_000
_STRAY_TIES = 0.1
_FINE_GRID_CELLS = 2_500  # a larger design with an incomplete covariate gets a coarser default


def ssa(
    formula: str,
    data: Any,
    *,
    eta: Any = None,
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
    recipe: str = "fresh",
    level: float = 0.95,
    subset: Any = None,
    context: Mapping[str, Any] | None = None,
    rng: replicates.Rng = None,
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
        A linear model. Predictors of missingness may follow a bar, ``y ~ X | S``, where the
        outcome is what is missing.
    data : DataFrame
        With `id`, one row for every subject and planned visit.
    eta : float, array_like or dict, optional
        The log odds ratio of being observed, per unit of the incomplete variable: above zero,
        small values go missing. The default is 21 values within 1 / SD of zero, or 2 / SD for a
        given `lam` or a covariate (11 values if its design has over 2,500 cells).
        For one eta a visit, give a dict from visits to grids, which are crossed while other
        visits stay at 0, or a list of rows with a value for each visit.
    lam : float, optional
        Fixes a missing outcome's response probability at ``expit(eta * (y + lam))``. By default
        it is calibrated to the response rate.
    id, time : str or array_like, optional
        The subject and the planned visit.
    se : str or array_like, optional
        The studies' standard errors.
    a, b : float or array_like, optional
        A study is published with probability ``Phi(a + b / se)``. The default grid crosses a
        from -3 to 0 with b from 0.25 to 6 median standard errors.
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
    recipe : {"fresh", "paper"}
        "paper" builds simulated sets from the real respondents, and shifts all earlier dropouts
        at every visit. It misleads, and is here for comparison.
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
    seed = replicates.choose_seed(rng)
    with replicates.one_thread():
        model, grid = _choose_model(source, parsed, given, seed)
        settings = engine.read_settings(given, model.observed, seed)
        if settings.distance == "knn" and not isinstance(model, PublicationBias):
            _warn_of_ties(source, model.rounding.stray_ties, str(parsed.outcome))
        scan = engine.scan(
            model,
            grid,
            settings,
            source.warn,
            n_jobs=n_jobs,
            progress=progress,
            one_law=model.one_law,
        )
        if isinstance(model, PublicationBias):
            baseline, funnel = model.unselected(), model.funnel
        else:
            baseline, funnel = engine.fit_at(model, 0.0, seed), None
    call = write_call(ssa, given | {"rng": seed})
    return SsaResult(call, tuple(source.notes), scan, model.describe(), baseline, funnel)


def _warn_of_ties(source: Source, share: float, name: str) -> None:
    if share > _STRAY_TIES:
        source.warn(
            f"{share:.0%} of the values of {name} are duplicates, on no equal steps that simulated "
            "values could be rounded to. The nearest-neighbour test may reject for that alone; "
            "distance='ks' minds ties less. The estimates are not affected."
        )


def _kind(source: Source, formula: Formula, given: dict[str, Any]) -> str:
    """The model that the arguments ask for, having checked that all of them apply to it."""
    if given["se"] is not None:
        kind = _META
    elif given["id"] is not None or given["time"] is not None:
        kind = _DROPOUT
    elif given["a"] is not None or given["b"] is not None:
        raise InputError("a= and b= are for a meta-analysis. Give its standard errors as se=.")
    else:
        variable = incomplete_variable(
            source, formula, np.flatnonzero(source.subset(given["subset"]))
        )
        kind = (
            _OUTCOME if variable is None or variable.label == str(formula.outcome) else _COVARIATE
        )
    for owner, names in _OPTIONS.items():
        for name in names:
            unset = given[name] == _DEFAULTS[name] if name in _DEFAULTS else given[name] is None
            if name not in _OPTIONS[kind] and not unset:
                raise InputError(f"{name}= is for {owner}, and this is {kind}. Leave it out.")
    return kind


def _choose_model(
    source: Source, formula: Formula, given: dict[str, Any], seed: int
) -> tuple[_Model, Grid]:
    density = options.choice(given["density"], "density", ("empirical", "normal"))
    recipe = options.choice(given["recipe"], "recipe", ("fresh", "paper"))
    kind = _kind(source, formula, given | {"density": density, "recipe": recipe})
    eta, lam, subset = given["eta"], given["lam"], given["subset"]
    m = options.whole_number(
        _IMPUTATIONS if given["m"] is None else given["m"], "m", 2, _MOST_IMPUTATIONS
    )
    if lam is not None:
        options.number(lam, "lam")
    if recipe == "paper":
        biased = (
            " It also shifts earlier dropouts too far, which biases estimates after two visits."
        )
        biased *= kind == _DROPOUT
        source.warn(
            "recipe='paper' reuses the real rows in every simulated set, the more so the larger "
            f"eta is in size, so the distance falls for that reason alone.{biased}"
        )

    if kind == _META:
        studies = PublicationBias(source, formula, given["se"], subset)
        return studies, studies.grid(given["a"], given["b"])
    if kind == _DROPOUT:
        panel = read_panel(source, formula, given["id"], given["time"], subset)
        grid = visit_grid(eta, panel)
        options.check_workload(len(grid), m)
        return Dropout(panel, m, recipe == "paper", replicates.stream(seed, engine.SETUP)), grid
    if kind == _COVARIATE:
        design = covariate_design(source, formula, subset)
        grid = eta_grid(eta, design.sd, 2, 21 if design.X.values.size <= _FINE_GRID_CELLS else 11)
        options.check_workload(len(grid), m)
        return MissingCovariate(design, m, complete_rows=False), grid
    regression = regression_design(source, formula, subset=subset)
    outcome = MissingOutcome(regression, given["lam"], density, recipe == "paper")
    return outcome, eta_grid(eta, outcome.sd, 1 if lam is None else 2, 21)
