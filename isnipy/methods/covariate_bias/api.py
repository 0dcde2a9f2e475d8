"""`covariate_bias`: the bias of a working model that ignores why a covariate is missing."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from isnipy.caller import Function, Option, advice
from isnipy.design import options
from isnipy.design.covariate import covariate_design
from isnipy.design.source import Source
from isnipy.display.call import write_call
from isnipy.errors import InputError, joined, listing, public
from isnipy.formula.parser import parse_formula
from isnipy.methods.covariate_bias.result import CovariateBiasResult, read_epsilon
from isnipy.methods.covariate_bias.working_model import Adjustment, WorkingModel
from isnipy.sensitivity.grid import Grid, eta_grid


def _read_moments(moments: Any) -> tuple[float, float]:
    """Check the covariate's given mean and variance."""
    try:
        mean, variance = map(float, moments)
    except (TypeError, ValueError):
        mean = variance = np.nan
    if not (np.isfinite(mean) and 0 < variance < np.inf):
        raise InputError(
            f"{Option('moments')} takes a mean and a positive variance, not {moments!r}."
        )
    return mean, variance


def _warn_of_failure(
    source: Source, model: WorkingModel, grid: Grid, adjustments: Sequence[Adjustment]
) -> None:
    """Warn where an adjusted estimate is over a standard error from what imputation gives."""
    pairs = zip(adjustments, grid.points[:, 0], strict=True)
    gaps = np.array([abs(own.adjusted - model.imputed(eta)) / own.std_error for own, eta in pairs])
    far = gaps > 1  # (grid points, terms)
    if far.any():
        pieces = grid.pieces(np.asarray(far.any(axis=1)))
        where = joined([grid.describe(piece) for piece in pieces])
        source.warn(
            "approximation",
            f"The first-order adjustment fails for {where}: the estimate of "
            f"{listing(np.array(model.design.X.names)[far.any(axis=0)])} is up to "
            f"{gaps.max():.1f} standard errors from what imputation gives. The covariates are too "
            "closely related, or eta is too large.",
            advice("Use {} there.", Function("gmmdm")),
        )


@public
def covariate_bias(
    formula: str,
    data: Any,
    *,
    eta: Any = None,
    epsilon: float | None = None,
    moments: tuple[float, float] | None = None,
    level: float = 0.95,
    subset: Any = None,
    context: Mapping[str, Any] | None = None,
    term: str | None = None,
) -> CovariateBiasResult:
    """First-order bias of a regression with one incomplete covariate, and its worst case.

    The working model takes the covariate to be missing at random and independent of the other
    covariates. Its bias has a part for each assumption. Nothing is simulated.

    Parameters
    ----------
    formula : str
        A linear model in which one continuous covariate has missing values. The complete
        covariates may be of any kind.
    data : DataFrame
    eta : float or array_like, optional
        The log odds ratio of being observed, per unit of the covariate: above zero, small
        values go missing. It is half the paper's eta. The default is 21 values within 1 / SD
        of zero.
    epsilon : float, optional
        The size of the misspecification in the worst-case bound: the SD of the log ratio of
        the true density to the working one.
    moments : (float, float), optional
        The covariate's mean and variance, if known. By default those of the data as completed
        at each eta, so that the working estimate too varies with eta.
    level : float, default 0.95
        The confidence level.
    subset, context
        As in `ssa`.
    term : str, optional
        The term or variable of interest, such as the exposure. The finding, plots and reports are
        about it. By default it is the formula's first factor or two-valued variable.

    Returns
    -------
    CovariateBiasResult

    References
    ----------
    Zhu, R., Yin, P. and Shi, J. Q. Fine-tuned sensitivity analysis for non-ignorable
    missing data mechanism in linear regression models.

    Examples
    --------
    >>> import isnipy
    >>> air = isnipy.datasets.load("airquality")
    >>> table = isnipy.covariate_bias("temp ~ wind + log(ozone)", air, eta=0.5).tidy()
    >>> table[["term", "working", "b_r", "b_xc", "estimate"]].round(2)
              term  working   b_r  b_xc  estimate
    0  (Intercept)    58.18 -0.71  2.58     56.32
    1         wind    -0.47  0.04 -0.16     -0.35
    2   log(ozone)     7.14  0.07 -0.31      7.38
    """
    call = write_call(covariate_bias, locals())
    level, source = options.probability(level, "level"), Source(data, context, term)
    size = None if epsilon is None else read_epsilon(epsilon)
    design = covariate_design(source, parse_formula(formula), subset)
    grid = eta_grid(eta, design.sd, 1, 21)
    model = WorkingModel(design, None if moments is None else _read_moments(moments))
    at_zero = model.adjust(0.0)
    adjustments = tuple(model.adjust(value) for value in grid.points[:, 0])
    _warn_of_failure(source, model, grid, adjustments)
    worst = model.worst_case(at_zero.working)
    return CovariateBiasResult(
        call,
        tuple(source.notes),
        level,
        design,
        grid,
        adjustments,
        at_zero,
        worst,
        size,
        model.moments,
    )
