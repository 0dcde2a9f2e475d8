"""Read the estimates out of a statsmodels result."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from isnipy.arrays import Array
from isnipy.errors import ConvergenceError, InputError, listing


@dataclass(frozen=True, eq=False)
class Fit:
    """One analysis. `df` is its residual degrees of freedom, infinite where it has none.

    `uses_t` says whether the fit's own intervals use them.
    """

    terms: tuple[str, ...]
    estimates: Array
    variances: Array
    df: float
    uses_t: bool = True

    def check_terms(self, expected: tuple[str, ...], subject: str) -> None:
        if self.terms != expected:
            odd = sorted(set(self.terms) ^ set(expected))
            difference = f"differ in {listing(odd, quote=True)}" if odd else "are in another order"
            raise InputError(
                f"{subject} has other terms than the first fit: they {difference}. "
                "Fit the same model to every data set."
            )


def term_names(estimates: Any, fallback: Any = None) -> tuple[str, ...]:
    """The labels of a vector or table of estimates, flattened by column."""
    if isinstance(estimates, pd.DataFrame):
        return tuple(f"{head}: {row}" for head in estimates.columns for row in estimates.index)
    if isinstance(estimates, pd.Series):
        return tuple(map(str, estimates.index))
    size = np.size(estimates)
    if fallback is not None and len(fallback) == size:
        return tuple(map(str, fallback))
    return tuple(f"x{index + 1}" for index in range(size))


def read_fit(result: Any, subject: str) -> Fit:
    """`subject` starts a sentence about this fit, such as "Fit 3"."""
    if not (hasattr(result, "params") and hasattr(result, "bse")):
        hint = " Call .fit() on the model." if hasattr(result, "fit") else ""
        raise InputError(
            f"{subject} is a {type(result).__name__}, where a statsmodels result is needed, or "
            f"another object with the attributes params and bse.{hint}"
        )
    params, bse = result.params, result.bse
    terms = term_names(params, getattr(getattr(result, "model", None), "exog_names", None))
    try:
        if isinstance(params, pd.Series) and isinstance(bse, pd.Series):
            bse = bse if bse.index.equals(params.index) else bse[params.index]
        estimates, errors = (
            np.asarray(part, dtype=float).ravel("F").reshape(len(terms)) for part in (params, bse)
        )
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{subject} needs one number a term in both params and bse.") from None
    if not terms:
        raise InputError(f"{subject} has no estimates in params.")
    optimiser = getattr(result, "mle_retvals", None) or {}
    if not (getattr(result, "converged", True) and optimiser.get("converged", True)):
        raise ConvergenceError(f"{subject} did not converge. Simplify the model.")
    if not (finite := np.isfinite(estimates + errors)).all():
        raise ConvergenceError(
            f"{subject} has no finite estimate or standard error for "
            f"{listing(np.array(terms)[~finite], quote=True)}. Simplify the model."
        )
    df = float(getattr(result, "df_resid", None) or np.inf)
    return Fit(terms, estimates, errors**2, df, bool(getattr(result, "use_t", True)))
