"""`nnmi`, which imputes, analyses and pools over a grid of rho, and `pool`."""

import numbers
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from isnipy import limits, parallel
from isnipy.arrays import Array, frozen
from isnipy.caller import Function, Option, advice
from isnipy.design import options
from isnipy.design.regression import Regression, continuous_design
from isnipy.design.source import Source
from isnipy.design.terms_of_interest import Roles
from isnipy.display.call import write_call
from isnipy.errors import InputError, IsnipyError, public
from isnipy.formula.matrix import INTERCEPT
from isnipy.formula.parser import parse_formula
from isnipy.methods.nnmi import cells as cell_rules
from isnipy.methods.nnmi import checks
from isnipy.methods.nnmi.analyses import CompletedFrames, ImputationRunner, Model
from isnipy.methods.nnmi.choices import Choices
from isnipy.methods.nnmi.completed import Incomplete
from isnipy.methods.nnmi.curves import Curves, read_rho
from isnipy.methods.nnmi.regressions import CompletedLogistic, CompletedRegression
from isnipy.methods.nnmi.result import NnmiResult
from isnipy.methods.nnmi.strata import Strata, can_predict, check_levels
from isnipy.models.pooling import rubin
from isnipy.notes import Note, warn
from isnipy.sensitivity import parameter
from isnipy.sensitivity.estimand import LOGIT_SCALE, OWN_SCALE
from isnipy.sensitivity.levels import Levels, default_values
from isnipy.sensitivity.sentences import capitalised
from isnipy.user_analysis import (
    WARNINGS_SHOWN,
    Fit,
    UserAnalysis,
    check_analysis,
    from_numbers,
    from_results,
    report_on_fits,
    roles_of_fit,
)

_DEFAULT_GRID = np.arange(-10, 11) / 10
_DEFAULT_BY_LEVEL = np.arange(-4, 5) / 5
_MOST_ESTIMATES = 50_000_000


@public
def nnmi(
    formula: str,
    data: Any,
    *,
    rho: Any = None,
    by: Any = None,
    m: int = 100,
    groups: int = 4,
    donate: str = "residual",
    analysis: Callable[[pd.DataFrame], Any] | None = None,
    barnard_rubin: bool = False,
    level: float = 0.95,
    subset: Any = None,
    context: Mapping[str, Any] | None = None,
    rng: parallel.Rng = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> NnmiResult:
    """Sensitivity analysis by nearest-neighbour multiple imputation.

    Each missing outcome is its prediction plus the residual of a donor from its cell of similar
    rows. For a positive rho the donors have the lowest share ``1 - rho`` of the cell's residuals,
    and for a negative rho the highest share ``1 + rho``. A binary outcome is drawn from Heckman's
    model instead, and analysed by logistic regression.

    Parameters
    ----------
    formula : str
        ``y ~ 1`` for the mean, ``y ~ X`` for a regression, or ``y ~ X | S``. The cells come from
        S, which defaults to X, and the predictions from both. The outcome is continuous; or 0
        and 1, logical, or two categories of which the second is the event.
    data : DataFrame
        One row an independent unit, with missing outcomes as missing values.
    rho : float, array or dict, optional
        The correlations, from -1 to 1, between the outcome and the propensity to be observed.
        A positive rho means that small values go missing. The default is -1, -0.9, ..., 1.
        With `by`, a dict from levels to values is crossed, and a level left out stays at 0. The
        default then crosses -0.8, -0.6, ..., 0.8 for the two levels that the term of interest
        compares. A plain list is still one value for all.
    by : str or array, optional
        The groups, such as a trial's arms, that may each have their own rho. Each is imputed
        from its own rows alone, and has its own residual variance in the regression.
    m : int, default 100
        The number of imputations for each rho. Every rho uses the same random numbers.
    groups : int, default 4
        The number of quantile groups for each continuous variable in S.
    donate : {"residual", "value"}
        What a donor gives. "value" is the paper's rule, which is biased even under MAR where
        covariates vary within a cell.
    analysis : callable, optional
        A function from a completed frame to a statsmodels result (or any object with
        ``params`` and ``bse``), to use instead of the regression on X.
    barnard_rubin : bool, default False
        Use Barnard and Rubin's small-sample degrees of freedom instead of Rubin's.
    level : float, default 0.95
        The confidence level.
    subset : str or array, optional
        The rows to use, as in ``"month == 8"``.
    context : mapping, optional
        Further values and functions for the formula.
    rng : int or numpy.random.Generator, optional
        The seed. One seed gives one result for any number of workers.
    n_jobs : int, optional
        The number of joblib workers; -1 uses every core.
    progress : bool, optional
        Show a progress bar. By default one appears on a terminal during long runs.

    Returns
    -------
    NnmiResult

    Notes
    -----
    For a continuous outcome and ``abs(rho) >= 0.5`` the intervals cover too rarely even when rho
    is right. The result marks those rows.

    References
    ----------
    Hsu, He, Hu and Zhou. A multiple imputation-based sensitivity analysis approach for data
    subject to missing not at random.

    Examples
    --------
    >>> import isnipy
    >>> air = isnipy.datasets.load("airquality")
    >>> result = isnipy.nnmi("ozone ~ 1 | temp", air, rho=[-0.3, 0, 0.3], rng=1)
    >>> result.tidy()[["rho", "estimate", "std_error"]].round(1)
       rho  estimate  std_error
    0 -0.3      43.2        3.0
    1  0.0      41.5        2.9
    2  0.3      39.5        2.6

    A departure from MAR in the treated arm alone:

    >>> trial = isnipy.datasets.load("btheb").query("month == 8")
    >>> arms = isnipy.nnmi("bdi ~ treatment", trial, by="treatment", rho={"BtheB": -0.3}, rng=1)
    >>> list(arms.tidy().columns[:4])
    ['rho_TAU', 'rho_BtheB', 'term', 'estimate']
    """
    call = write_call(nnmi, locals())
    m = options.whole_number(m, "m", 2)
    groups = options.whole_number(groups, "groups", 1)
    residuals = options.choice(donate, "donate", ("residual", "value")) == "residual"
    barnard_rubin = options.switch(barnard_rubin, "barnard_rubin")
    level = options.probability(level, "level")
    check_analysis(analysis)
    seed = parallel.choose_seed(rng)

    source, parsed = Source(data, context), parse_formula(formula)
    design = continuous_design(source, parsed, subset, "nnmi", by, or_binary=True)
    binary = design.outcome.is_binary
    if binary and (groups != 4 or not residuals):
        raise InputError(
            f"{design.outcome.label} is binary, so it is imputed without cells or donors.",
            advice("Leave {} out.", Option("groups" if residuals else "donate")),
        )
    if design.offset.any():
        remedy = "Subtract it from the outcome, as in 'I(y - z) ~ x'."
        if binary:
            remedy = advice("{} can.", Function("ssa"))
        raise InputError("nnmi cannot use an offset.", remedy)
    levels = Levels.of(design.arms, ~design.outcome.observed)
    if rho is None:
        rho = default_values(design.arms, _DEFAULT_BY_LEVEL) if levels else _DEFAULT_GRID
    assumed = parameter.rho(design.outcome.label)
    if levels:
        assumed = replace(assumed, levels=levels.names, group=levels.label)
    assumed, asked = read_rho(assumed, rho)
    options.check_workload(len(asked), m)
    check_levels(design)
    variables = (
        [] if binary else list(cell_rules.cell_variables(source, parsed, design.sample.rows))
    )
    form = partial(
        cell_rules.form_cells, variables, design.outcome.observed, groups, design.arms.by
    )
    cells = form(residuals)
    if residuals and not can_predict(design, source.warn):
        residuals, cells = False, form(False)
    if not binary:
        cell_rules.warn_of_sparse_cells(source, cells, residuals)
    if analysis is None and cells.missing.any() and not binary:
        cell_rules.warn_of_ignored_predictors(source, parsed, design, residuals)
    incomplete, grid = Incomplete.of(source, parsed, design), asked.with_mar()

    model: Model
    with parallel.one_thread():
        strata = Strata.of(design, cells, seed, residuals)
        if analysis is None:
            model = (
                CompletedLogistic(design, source.warn) if binary else CompletedRegression(design)
            )
        else:
            first = strata.resample(0).donors(np.zeros((1, 1)))[0]
            model = CompletedFrames(UserAnalysis.of(analysis, incomplete.fill(first)), incomplete)
    if barnard_rubin and np.isinf(model.df).any():
        raise InputError(
            f"{Option('barnard_rubin')} needs the degrees of freedom of the complete data, but "
            f"the result of {Option('analysis')} has no df_resid."
        )
    limits.check_limit(
        len(grid) * m * len(model.terms),
        _MOST_ESTIMATES,
        "estimates (values of rho times imputations times terms)",
        "Use a smaller grid or fewer imputations.",
    )

    batch, fell_back = ImputationRunner(strata, model, grid).run(m, n_jobs, progress)
    if analysis is not None:
        report_on_fits(source.warn, batch, incomplete.column, bool(incomplete.missing.size))
    complete_cases = _complete_cases(source, model)
    complete_df = model.df if barnard_rubin else None
    roles = _roles(model, design)
    fits = (batch.estimates[:, :-1], batch.variances[:, :-1], complete_df)
    curves = Curves(assumed, roles, grid, level, *fits, binary)
    matching = rubin(batch.estimates[:, -1], batch.variances[:, -1], complete_df)
    doubts = [*checks.against_matching(model.terms, curves.surface.mar[0], matching, not residuals)]
    doubts += checks.beyond_the_observed(strata, design)
    if asked.points.any():
        doubts += checks.overfitted(strata)
    if isinstance(model, CompletedRegression):
        doubts += checks.unequal_variances(model, design)
    for doubt in doubts:
        source.give(doubt)
    cases_df: Array | float
    if isinstance(model, CompletedFrames):
        scale = "the scale of your own analysis"
        cases_df = complete_cases.df if complete_cases.uses_t else np.inf
    else:
        scale, cases_df = LOGIT_SCALE if binary else OWN_SCALE, model.cases_df
    pooled_levels: tuple[str, ...] = ()
    if levels and isinstance(model, CompletedRegression):
        pooled_levels = tuple(compress(levels.names, ~model.variances.has_own))
    choices = Choices(
        design.outcome, asked, levels, cells, residuals, analysis is not None, pooled_levels
    )
    return NnmiResult(
        outcome=design.outcome.label,
        terms=model.terms,
        rho=asked.points if assumed.levels else frozen(asked.axes[0]),
        m=m,
        level=level,
        seed=seed,
        call=call,
        notes=tuple(source.notes),
        _curves=curves,
        _matching=matching,
        _complete_cases=complete_cases,
        _choices=choices,
        _fell_back=fell_back,
        _incomplete=incomplete,
        _strata=strata,
        _provenance=design.provenance,
        _scale=scale,
        _cases_df=cases_df,
    )


@public
def pool(
    fits: Iterable[Any],
    *,
    variances: Any = None,
    barnard_rubin: bool = False,
    complete_df: float | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Combine the analyses of multiply imputed data by Rubin's rules.

    Parameters
    ----------
    fits : iterable
        One statsmodels result an imputation, or any objects with ``params`` and ``bse``.
        With `variances`, the estimates themselves: a number or a row of numbers an imputation.
        Of a mixed model only the fixed effects are pooled, with a note.
    variances : array or DataFrame, optional
        The squared standard errors, in the shape of `fits`.
    barnard_rubin : bool, default False
        Use the small-sample degrees of freedom of Barnard and Rubin (1999), as R's mice does,
        instead of Rubin's (1987).
    complete_df : float, optional
        The degrees of freedom without missing values; giving it implies `barnard_rubin`.
        The default is the first fit's ``df_resid``.
    level : float, default 0.95
        The confidence level.

    Returns
    -------
    DataFrame
        One row a term: ``term, estimate, std_error, df, conf_low, conf_high, p_value``, the
        fraction of missing information ``fmi`` and the estimate's Monte Carlo error
        ``mc_error``.

    Examples
    --------
    >>> import isnipy
    >>> table = isnipy.pool([1.2, 0.9, 1.5], variances=[0.08, 0.09, 0.07])
    >>> table[["estimate", "std_error", "df"]].round(3)
       estimate  std_error     df
    0       1.2      0.447  5.556
    """
    level = options.probability(level, "level")
    small_sample = options.switch(barnard_rubin, "barnard_rubin")
    if complete_df is not None and not (
        isinstance(complete_df, numbers.Real) and float(complete_df) > 0
    ):
        raise InputError(f"{Option('complete_df')} takes a positive number, not {complete_df!r}.")
    if not isinstance(fits, Iterable):
        raise InputError("pool() takes a list of fits, one for each imputation.")
    if variances is None:
        terms, estimates, variances, df = from_results(fits, lambda *parts: warn(Note(*parts)))
    else:
        (terms, estimates, variances), df = from_numbers(fits, variances), np.inf
    if small_sample and complete_df is None:
        if np.isinf(df):
            raise InputError(
                f"{Option('barnard_rubin')} needs the degrees of freedom of the complete data.",
                advice("Give them as {}.", Option("complete_df")),
            )
        complete_df = df
    pooled = rubin(estimates, variances, complete_df)
    return pd.DataFrame({"term": terms, **pooled.columns(level)})


def _complete_cases(source: Source, model: Model) -> Fit:
    """The comparator, or NaN with a warning where the user's model cannot do without the rest."""
    if not isinstance(model, CompletedFrames):
        return model.complete_cases
    try:
        fit, messages = model.analysis.fit(
            model.incomplete.complete_cases(), "on the complete cases"
        )
    except IsnipyError as error:
        source.warn("analysis-warned", f"There is no complete-case comparison. {error}")
        unknown = np.full(len(model.terms), np.nan)
        return Fit(model.terms, unknown, unknown, np.nan)
    for message in sorted(messages)[:WARNINGS_SHOWN]:
        source.warn(
            "analysis-warned", f"{Option('analysis')} warned on the complete cases: {message}"
        )
    return fit


def _roles(model: Model, design: Regression) -> Roles:
    """The terms. A lone intercept is printed as the mean, and can be asked for as that."""
    if isinstance(model, CompletedFrames):
        return roles_of_fit(model.terms, design.arms)
    roles = Roles.of(model.terms, design.arms)
    if model.terms != (INTERCEPT,):
        return roles
    measure = "log odds" if design.outcome.is_binary else "mean"
    name = f"{measure} of {design.outcome.label}"
    names = (f"the {name}", name, capitalised(name))
    return replace(roles, aliases=dict.fromkeys(names, INTERCEPT))
