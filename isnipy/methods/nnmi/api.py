"""`nnmi`, which imputes, analyses and pools over a grid of rho, and `pool`."""

import numbers
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from isnipy import limits, parallel
from isnipy.arrays import frozen
from isnipy.caller import Function, Option, advice
from isnipy.design import options
from isnipy.design.regression import Regression, continuous_design
from isnipy.design.source import Source
from isnipy.design.terms_of_interest import Roles
from isnipy.display.call import write_call
from isnipy.errors import InputError, public
from isnipy.formula.matrix import INTERCEPT
from isnipy.formula.parser import Formula, parse_formula
from isnipy.methods.nnmi import analyses, checks, text
from isnipy.methods.nnmi import cells as cell_rules
from isnipy.methods.nnmi.analyses import CompletedFrames, Model
from isnipy.methods.nnmi.cells import Cells
from isnipy.methods.nnmi.choices import Choices
from isnipy.methods.nnmi.completed import Incomplete
from isnipy.methods.nnmi.curves import Curves, read_rho
from isnipy.methods.nnmi.regressions import CompletedRegression
from isnipy.methods.nnmi.result import NnmiResult
from isnipy.methods.nnmi.strata import Strata, can_predict, check_levels
from isnipy.models.pooling import rubin
from isnipy.notes import Note, warn
from isnipy.sensitivity.grid import Grid
from isnipy.sensitivity.levels import Levels, default_values
from isnipy.sensitivity.parameter import Parameter
from isnipy.sensitivity.ratios import ODDS_RATIO, Ratios
from isnipy.sensitivity.sentences import capitalised
from isnipy.user_analysis import (
    check_analysis,
    from_numbers,
    from_results,
    report_on_fits,
    roles_of_fit,
)

_DEFAULT_GRID = np.arange(-10, 11) / 10
_DEFAULT_BY_LEVEL = np.arange(-4, 5) / 5
_DEFAULT_GROUPS = 4


@public
def nnmi(
    formula: str,
    data: Any,
    *,
    rho: Any = None,
    by: Any = None,
    m: int = 100,
    groups: int = _DEFAULT_GROUPS,
    donate: str = "residual",
    analysis: Callable[[pd.DataFrame], Any] | None = None,
    barnard_rubin: bool = False,
    level: float = 0.95,
    subset: Any = None,
    context: Mapping[str, Any] | None = None,
    rng: parallel.Rng = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    term: str | None = None,
) -> NnmiResult:
    """Sensitivity analysis by nearest-neighbour multiple imputation.

    The rows are divided into cells of similar covariates. Each missing outcome is imputed as its
    prediction plus the residual of a donor, an observed row from its cell. For a positive rho the
    donors are the fraction ``1 - rho`` of the cell with the lowest residuals, and for a negative
    rho the fraction ``1 + rho`` with the highest. A binary outcome is drawn from Heckman's model
    instead, and analysed by logistic regression.

    Parameters
    ----------
    formula : str
        ``y ~ 1`` for the mean, ``y ~ X`` for a regression, or ``y ~ X | S``. The cells come from
        S, which defaults to X, and the predictions from both. The outcome is continuous; or 0
        and 1, logical, or two categories of which the second is the event.
    data : DataFrame
        One row for each independent unit, with missing outcomes as missing values.
    rho : float, array or dict, optional
        The correlations, from -1 to 1, between the outcome and the propensity to be observed.
        A positive rho means that small values go missing. The default is -1, -0.9, ..., 1.
        With `by`, give a dict from levels to values: every combination is run, and a level left
        out stays at 0. The default is then -0.8, -0.6, ..., 0.8 for each of the two levels that
        the term of interest compares. A plain list gives all levels the same value.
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
    term : str, optional
        The term or variable of interest, such as the exposure. The finding, plots and reports are
        about it. By default it is the formula's first factor or two-valued variable.

    Returns
    -------
    NnmiResult

    Notes
    -----
    For a continuous outcome and ``abs(rho) >= 0.5`` the intervals miss the true value too often,
    even when rho is right. The result marks those rows.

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

    source, parsed = Source(data, context, term), parse_formula(formula)
    design = continuous_design(source, parsed, subset, "nnmi", by, or_binary=True)
    _check_design(design, groups, residuals)
    levels = Levels.of(design.arms, ~design.outcome.observed)
    parameter, asked = _parameter_and_grid(design, levels, rho)
    options.check_workload(len(asked), m)
    check_levels(design)
    cells, residuals = _form_cells(source, parsed, design, groups, residuals)
    binary = design.outcome.is_binary
    if analysis is None and cells.missing.any() and not binary:
        cell_rules.warn_of_ignored_predictors(source, parsed, design, residuals)

    incomplete, grid = Incomplete.of(source, parsed, design), asked.with_mar()
    with parallel.one_thread():
        strata = Strata.of(design, cells, seed, residuals)
        model = analyses.choose_model(design, analysis, incomplete, strata, source.warn)
    if barnard_rubin and np.isinf(model.df).any():
        raise InputError(
            f"{Option('barnard_rubin')} needs the degrees of freedom of the complete data, but "
            f"the result of {Option('analysis')} has no df_resid."
        )
    limits.check_estimates(len(grid) * m * len(model.terms))

    fits, fell_back = analyses.ImputationRunner(strata, model, grid).run(m, n_jobs, progress)
    if analysis is not None:
        report_on_fits(source.warn, fits, incomplete.column, bool(incomplete.missing.size))
    complete_cases, cases_df = analyses.fit_complete_cases(model, source.warn)
    complete_df = model.df if barnard_rubin else None
    # The last data set of each imputation is that of predictive mean matching.
    estimates, variances = fits.estimates[:, :-1], fits.variances[:, :-1]
    matching = rubin(fits.estimates[:, -1], fits.variances[:, -1], complete_df)
    roles = _roles(model, design)
    curves = Curves(parameter, roles, grid, level, estimates, variances, complete_df, binary)

    notes = [*checks.against_matching(model.terms, curves.surface.mar[0], matching, residuals)]
    notes += checks.beyond_the_observed(strata, design)
    if asked.points.any():
        notes += checks.overfitted(strata)
    pooled_levels: tuple[str, ...] = ()
    if isinstance(model, CompletedRegression):
        notes += checks.unequal_variances(model, design)
        if levels:
            pooled_levels = tuple(compress(levels.names, ~model.variances.has_own))
    for note in notes:
        source.give(note)

    own_analysis = analysis is not None
    return NnmiResult(
        outcome=design.outcome.label,
        terms=model.terms,
        rho=asked.points if parameter.levels else frozen(asked.axes[0]),
        m=m,
        level=level,
        seed=seed,
        call=call,
        notes=tuple(source.notes),
        _curves=curves,
        _matching=matching,
        _complete_cases=complete_cases,
        _cases_df=cases_df,
        _choices=Choices(
            design.outcome, asked, levels, cells, residuals, own_analysis, pooled_levels
        ),
        _fell_back=fell_back,
        _incomplete=incomplete,
        _strata=strata,
        _provenance=design.provenance,
        _ratios=Ratios(ODDS_RATIO, design.X) if binary and not own_analysis else None,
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
        One statsmodels result for each imputation, or any objects with ``params`` and ``bse``.
        Of a mixed model only the fixed effects are pooled, with a note. With `variances`, give
        the estimates themselves: a number, or a row of numbers, for each imputation.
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
        One row for each term: ``term, estimate, std_error, df, conf_low, conf_high, p_value``, the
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


def _check_design(design: Regression, groups: int, residuals: bool) -> None:
    binary = design.outcome.is_binary
    if binary and (groups != _DEFAULT_GROUPS or not residuals):
        raise InputError(
            f"{design.outcome.label} is binary, so it is imputed without cells or donors.",
            advice("Leave {} out.", Option("groups" if residuals else "donate")),
        )
    if design.offset.any():
        remedy = "Subtract it from the outcome, as in 'I(y - z) ~ x'."
        if binary:
            remedy = advice("{} can.", Function("ssa"))
        raise InputError("nnmi cannot use an offset.", remedy)


def _parameter_and_grid(
    design: Regression, levels: Levels | None, rho: Any
) -> tuple[Parameter, Grid]:
    """The sensitivity parameter, and the user's values of it or else the default ones."""
    parameter = text.rho_for(design.outcome)
    if levels is None:
        return read_rho(parameter, _DEFAULT_GRID if rho is None else rho)
    if rho is None:
        rho = default_values(design.arms, _DEFAULT_BY_LEVEL)
    return read_rho(replace(parameter, levels=levels.names, group=levels.label), rho)


def _form_cells(
    source: Source, formula: Formula, design: Regression, groups: int, residuals: bool
) -> tuple[Cells, bool]:
    """The cells, and whether their donors give residuals. They cannot if no regression fits."""
    binary, observed = design.outcome.is_binary, design.outcome.observed
    variables = []
    if not binary:
        variables = list(cell_rules.cell_variables(source, formula, design.sample.rows))
    cells = cell_rules.form_cells(variables, observed, groups, design.arms.by, residuals)
    if residuals and not can_predict(design, source.warn):
        residuals = False
        cells = cell_rules.form_cells(variables, observed, groups, design.arms.by, residuals)
    if not binary:
        cell_rules.warn_of_sparse_cells(source, cells, residuals)
    return cells, residuals


def _roles(model: Model, design: Regression) -> Roles:
    """The terms. A lone intercept is printed as the mean, and can be asked for as that."""
    if isinstance(model, CompletedFrames):
        return roles_of_fit(model.terms, design.arms)
    roles = Roles.of(model.terms, design.arms)
    if model.terms != (INTERCEPT,):
        return roles
    name = text.name_of_intercept(design.outcome)
    names = (f"the {name}", name, capitalised(name))
    return replace(roles, aliases=dict.fromkeys(names, INTERCEPT))
