"""The public `nnmi`: impute, analyse and pool over a grid of rho."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from isnipy import limits, replicates
from isnipy.arrays import Array, frozen
from isnipy.design import options
from isnipy.design.regression import Regression
from isnipy.design.source import Source
from isnipy.display.call import write_call
from isnipy.errors import InputError, IsnipyError, counted
from isnipy.formula.parser import parse_formula
from isnipy.imputation import cells as cell_rules
from isnipy.imputation.analyses import Batch, LeastSquares, UserAnalysis
from isnipy.imputation.combine import NO_COMPLETE_DF
from isnipy.imputation.completed import Incomplete
from isnipy.imputation.curves import Curves
from isnipy.imputation.design import continuous_design
from isnipy.imputation.donors import Neighbours
from isnipy.imputation.fits import Fit
from isnipy.imputation.matching import Matching
from isnipy.imputation.result import NnmiResult
from isnipy.models.pooling import rubin

_DEFAULT_GRID = np.arange(-10, 11) / 10
_VALUES_AT_ONCE = 200_000  # imputed values in memory
_MOST_ESTIMATES = 50_000_000
_WARNINGS_SHOWN = 3


def nnmi(
    formula: str,
    data: Any,
    *,
    rho: Any = None,
    m: int = 100,
    groups: int = 4,
    analysis: Callable[[pd.DataFrame], Any] | None = None,
    barnard_rubin: bool = False,
    level: float = 0.95,
    subset: Any = None,
    context: Mapping[str, Any] | None = None,
    rng: replicates.Rng = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> NnmiResult:
    """Sensitivity analysis by nearest-neighbour multiple imputation.

    Each missing outcome takes the value of a donor from its cell of similar rows. For a
    positive rho the donors are the lowest share ``1 - rho`` of the cell's observed outcomes,
    and for a negative rho the highest share ``1 + rho``.

    Parameters
    ----------
    formula : str
        ``y ~ 1`` for the mean, ``y ~ X`` for a linear regression, or ``y ~ X | S``. The cells
        come from S, which defaults to X. The outcome must be continuous.
    data : DataFrame
        One row an independent unit, with missing outcomes as missing values.
    rho : float or array, optional
        The correlations, from -1 to 1, between the outcome and the propensity to be observed.
        A positive rho means that small values go missing. The default is -1, -0.9, ..., 1.
    m : int, default 100
        The number of imputations for each rho. Every rho uses the same random numbers.
    groups : int, default 4
        The number of quantile groups for each continuous variable in S.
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
    For ``abs(rho) >= 0.5`` the intervals cover too rarely even when rho is right. The result
    marks those rows.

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
    0 -0.3      43.6        3.0
    1  0.0      41.7        2.9
    2  0.3      39.4        2.6
    """
    call = write_call(nnmi, locals())
    asked = _DEFAULT_GRID if rho is None else options.grid(rho, "rho", -1, 1)
    asked = np.unique(asked.round(12)) + 0.0  # so that linspace's 0.49999999999999994 is 0.5
    m = options.whole_number(m, "m", 2)
    options.check_workload(len(asked), m)
    groups = options.whole_number(groups, "groups", 1)
    barnard_rubin = options.switch(barnard_rubin, "barnard_rubin")
    level = options.probability(level, "level")
    if analysis is not None and not callable(analysis):
        raise InputError(
            "analysis= takes a function of a completed frame, such as "
            f"lambda d: smf.ols('y ~ x', d).fit(); got {type(analysis).__name__}."
        )
    seed = replicates.choose_seed(rng)

    source, parsed = Source(data, context), parse_formula(formula)
    design = continuous_design(source, parsed, subset, "nnmi")
    if design.offset.any():
        raise InputError(
            "nnmi() cannot use offset(), because donors give their own values. Subtract it from "
            "the outcome, as in 'I(y - z) ~ x'."
        )
    y = design.outcome.values
    variables = list(cell_rules.cell_variables(source, parsed, design.sample.rows))
    cells = cell_rules.form_cells(variables, design.outcome.observed, groups)
    cell_rules.warn_of_sparse_cells(source, cells)
    if analysis is None and cells.missing.any():
        cell_rules.warn_of_ignored_predictors(source, parsed)
    incomplete, neighbours = Incomplete.of(source, parsed, design), Neighbours.of(y, cells, seed)

    grid = np.union1d(asked, 0.0)  # every comparison starts from rho = 0
    model: LeastSquares | UserAnalysis
    with replicates.one_thread():
        matching = Matching.of(y, _matching_predictors(design), seed)
        if analysis is None:
            model = LeastSquares.of(design)
        else:
            first = neighbours.resample(0).donors(np.zeros(1))[0]
            model = UserAnalysis.of(analysis, incomplete, first)
    if barnard_rubin and np.isinf(model.df):
        raise InputError(f"{NO_COMPLETE_DF}, but the result of analysis= has no df_resid.")
    limits.check_limit(
        len(grid) * m * len(model.terms),
        _MOST_ESTIMATES,
        "estimates (values of rho times imputations times terms)",
        "Use a smaller grid or fewer imputations.",
    )

    batch, fell_back = _Imputer(neighbours, matching, model, grid).run(m, n_jobs, progress)
    if analysis is not None:
        _warn_of_analysis(source, batch, incomplete)
    complete_cases = _complete_cases(source, model)
    complete_df = model.df if barnard_rubin else None
    return NnmiResult(
        outcome=design.outcome.label,
        terms=model.terms,
        rho=frozen(asked),
        m=m,
        level=level,
        seed=seed,
        call=call,
        notes=tuple(source.notes),
        _curves=Curves.of(grid, batch.estimates[:, :-1], batch.variances[:, :-1], complete_df),
        _matching=rubin(batch.estimates[:, -1], batch.variances[:, -1], complete_df),
        _complete_cases=complete_cases,
        _cells=cells,
        _fell_back=fell_back,
        _incomplete=incomplete,
        _neighbours=neighbours,
        _exclusions=design.sample.exclusions(),
    )


def _matching_predictors(design: Regression) -> Array:
    parts = [design.X.values]
    if design.S is not design.X:
        new = [name not in design.X.names for name in design.S.names]
        parts.append(design.S.values[:, np.array(new, dtype=bool)])
    return np.column_stack(parts)


@dataclass(frozen=True, eq=False)
class _Imputer:
    """Analyses (imputations, data sets, terms): a data set for each rho, then one by matching."""

    neighbours: Neighbours
    matching: Matching
    model: LeastSquares | UserAnalysis
    grid: Array

    def run(self, m: int, n_jobs: int | None, progress: bool | None) -> tuple[Batch, int]:
        """Also count the imputed values whose cell had no donor in the bootstrap sample."""
        size = 25 if isinstance(self.model, LeastSquares) else 2
        tasks = [range(start, min(start + size, m)) for start in range(0, m, size)]
        answers = list(replicates.run(self, tasks, n_jobs=n_jobs, progress=progress, label="nnmi"))
        batch = _join([batch for batch, _ in answers], np.concatenate)
        return batch, sum(count for _, count in answers)

    def __call__(self, imputations: range) -> tuple[Batch, int]:
        step = max(1, _VALUES_AT_ONCE // max(1, len(self.neighbours.recipient_cell)))
        pieces = [self.grid[start : start + step] for start in range(0, len(self.grid), step)]
        batches, fell_back = [], 0
        for index in imputations:
            resample = self.neighbours.resample(index)
            fell_back += int(resample.fell_back.sum())
            parts = [self.model.analyse(resample.donors(p), index, p.tolist()) for p in pieces]
            parts.append(self.model.analyse(self.matching.donors(index)[None], index, [None]))
            batches.append(_join(parts, np.concatenate))
        return _join(batches, np.stack), fell_back


def _join(batches: list[Batch], how: Callable[[list[Array]], Array]) -> Batch:
    warned = Counter[str]()
    for batch in batches:
        warned.update(batch.warned)
    return Batch(how([b.estimates for b in batches]), how([b.variances for b in batches]), warned)


def _complete_cases(source: Source, model: LeastSquares | UserAnalysis) -> Fit:
    """The comparator, or NaN with a warning where the user's model cannot do without the rest."""
    if isinstance(model, LeastSquares):
        return model.complete_cases
    try:
        fit, messages = model.complete_case_fit()
    except IsnipyError as error:
        source.warn(f"There is no complete-case comparison. {error}")
        unknown = np.full(len(model.terms), np.nan)
        return Fit(model.terms, unknown, unknown, np.nan)
    for message in sorted(messages)[:_WARNINGS_SHOWN]:
        source.warn(f"analysis= warned on the complete cases: {message}")
    return fit


def _warn_of_analysis(source: Source, batch: Batch, incomplete: Incomplete) -> None:
    fits = batch.estimates[..., 0].size
    ranked = sorted(batch.warned.items(), key=lambda item: (-item[1], item[0]))
    for message, count in ranked[:_WARNINGS_SHOWN]:
        source.warn(f"analysis= warned in {count:,} of {fits:,} fits: {message}")
    if others := ranked[_WARNINGS_SHOWN:]:
        source.warn(f"analysis= gave {counted(len(others), 'other warning')} too.")
    if incomplete.missing.size and (batch.estimates == batch.estimates[0, 0]).all():
        source.warn(
            "analysis= gave the same estimates for every completed data set. Check that it uses "
            f"the frame that it is given, and the imputed column '{incomplete.column}'."
        )
