"""Pool a user's own analyses of completed data sets."""

import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from isnipy.arrays import Array
from isnipy.design import options
from isnipy.errors import InputError
from isnipy.imputation.fits import read_fit, term_names
from isnipy.models.pooling import Pooled, rubin

NO_COMPLETE_DF = "barnard_rubin=True needs the degrees of freedom of the complete data"


def pooled_columns(pooled: Pooled, level: float) -> dict[str, Array]:
    """The numeric columns of a tidy table, in the shape of the estimates."""
    low, high = pooled.interval(level)
    return {
        "estimate": pooled.estimate,
        "std_error": pooled.std_error,
        "df": pooled.df,
        "conf_low": low,
        "conf_high": high,
        "p_value": pooled.p_value,
        "fmi": pooled.fmi,
        "mc_error": pooled.mc_error,
    }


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
        raise InputError(f"complete_df= takes a positive number, not {complete_df!r}.")
    if not isinstance(fits, Iterable):
        raise InputError("pool() takes a list of fits, one for each imputation.")
    if variances is None:
        terms, estimates, variances, df = _from_results(fits)
    else:
        (terms, estimates, variances), df = _from_numbers(fits, variances), np.inf
    if small_sample and complete_df is None:
        if np.isinf(df):
            raise InputError(f"{NO_COMPLETE_DF}. Give them as complete_df=.")
        complete_df = df
    pooled = rubin(estimates, variances, complete_df)
    return pd.DataFrame({"term": terms, **pooled_columns(pooled, level)})


def _check_count(count: int) -> None:
    if count < 2:
        raise InputError(f"Pooling needs at least 2 imputations, but got {count}.")


def _from_results(results: Iterable[Any]) -> tuple[tuple[str, ...], Array, Array, float]:
    fits = []
    for number, result in enumerate(results, start=1):
        if isinstance(result, numbers.Real | str | list | np.ndarray | pd.Series):
            raise InputError("To pool plain estimates, give their variances= too.")
        fits.append(read_fit(result, f"Fit {number}"))
        fits[-1].check_terms(fits[0].terms, f"Fit {number}")
    _check_count(len(fits))
    estimates = np.array([fit.estimates for fit in fits])
    return fits[0].terms, estimates, np.array([fit.variances for fit in fits]), fits[0].df


def _from_numbers(estimates: Any, variances: Any) -> tuple[tuple[str, ...], Array, Array]:
    try:
        tables = [pd.DataFrame(part) for part in (estimates, variances)]
        named = [table.columns.inferred_type == "string" for table in tables]
        if all(named) and tables[0].shape == tables[1].shape:
            tables[1] = tables[1][tables[0].columns]
        points, spreads = (table.to_numpy(dtype=float) for table in tables)
    except (KeyError, TypeError, ValueError):
        raise InputError(
            "The estimates and variances= must be numbers for the same terms, a row an imputation."
        ) from None
    if points.shape != spreads.shape:
        raise InputError(
            f"The estimates have the shape {points.shape} but variances= has {spreads.shape}."
        )
    _check_count(len(points))
    if not np.isfinite(points + spreads).all() or (spreads < 0).any():
        raise InputError("The estimates must be finite, and variances= finite and not negative.")
    return term_names(points[0], tables[0].columns if named[0] else None), points, spreads
