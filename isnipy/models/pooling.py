"""Rubin's rules for combining the analyses of multiply imputed data."""

from dataclasses import dataclass

import numpy as np

from isnipy.arrays import Array, frozen
from isnipy.models.estimates import critical_value, p_value


@dataclass(frozen=True, eq=False)
class Pooled:
    """Combined estimates. Every field has the shape of one imputation's estimates.

    `fmi` is the fraction of missing information, as R's mice defines it. `mc_error` is the
    standard error that `estimate` owes to the finite number of imputations.
    """

    estimate: Array
    std_error: Array
    df: Array
    fmi: Array
    mc_error: Array

    def interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """The lower and upper limits of the t interval."""
        half = critical_value(level, self.df) * self.std_error
        return self.estimate - half, self.estimate + half

    @property
    def p_value(self) -> Array:
        """The p-value of the two-sided t test that the quantity is zero."""
        return p_value(self.estimate, self.std_error, self.df)

    def columns(self, level: float) -> dict[str, Array]:
        """The numeric columns of a tidy table."""
        low, high = self.interval(level)
        tests = {"df": self.df, "conf_low": low, "conf_high": high, "p_value": self.p_value}
        noise = {"fmi": self.fmi, "mc_error": self.mc_error}
        return {"estimate": self.estimate, "std_error": self.std_error, **tests, **noise}


def rubin(estimates: Array, variances: Array, complete_df: float | Array | None = None) -> Pooled:
    """Pool over axis 0, which holds at least two imputations.

    The degrees of freedom are those of Rubin (1987), infinite where the imputations agree.
    Given `complete_df`, the degrees of freedom without missing values, they are those of
    Barnard and Rubin (1999).
    """
    estimates = np.asarray(estimates, dtype=float)
    deviations = estimates - estimates[0]  # exactly zero where the imputations agree
    mean, between = estimates[0] + deviations.mean(axis=0), deviations.var(axis=0, ddof=1)
    return from_variances(mean, np.mean(variances, axis=0), between, len(estimates), complete_df)


def from_variances(
    estimate: Array, within: Array, between: Array, m: int, complete_df: float | Array | None
) -> Pooled:
    """As `rubin`, from the mean of `m` estimates and their variances within and between."""
    added = (1 + 1 / m) * between
    total = within + added
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        share = np.where(added == 0, 0.0, added / total)
        inverse_df = share**2 / (m - 1)
        if complete_df is not None:
            observed_df = (1 - 2 / (complete_df + 3)) * complete_df * (1 - share)
            inverse_df = inverse_df + np.where(np.isinf(complete_df), 0.0, 1 / observed_df)
        df = 1 / inverse_df
    return Pooled(
        estimate=frozen(estimate),
        std_error=frozen(np.sqrt(total)),
        df=frozen(df),
        fmi=frozen(share + (1 - share) * 2 / (df + 3)),
        mc_error=frozen(np.sqrt(between / m)),
    )
