"""Least squares, for complete cases and for the regressions that impute."""

from dataclasses import dataclass

import numpy as np

from isnipy.arrays import Array
from isnipy.models.basis import whitening


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """A least-squares fit. ``root @ root.T`` is the inverse of X'X, or a generalised inverse."""

    coef: Array
    variance: float
    df: int
    root: Array

    @property
    def std_error(self) -> Array:
        return np.sqrt(self.variance * np.sum(self.root**2, axis=1))

    def draw(self, rng: np.random.Generator) -> "LeastSquares":
        """Parameters from their posterior distribution, as proper imputation needs."""
        variance = self.variance * self.df / rng.chisquare(self.df)
        noise = self.root @ rng.standard_normal(self.root.shape[1])
        return LeastSquares(self.coef + np.sqrt(variance) * noise, variance, self.df, self.root)


def least_squares(X: Array, y: Array) -> LeastSquares:
    root = whitening(X) / np.sqrt(len(y))
    coef = root @ ((X @ root).T @ y)
    residuals, df = y - X @ coef, len(y) - root.shape[1]
    return LeastSquares(coef, float(residuals @ residuals) / max(df, 1), df, root)


def with_constant(*columns: Array) -> Array:
    """A column of ones followed by `columns`. The fits here allow those to hold a constant too."""
    return np.column_stack([np.ones(len(columns[0])), *columns])


def imputation_model(covariate: Array, *others: Array) -> tuple[LeastSquares, Array]:
    """The regression of a covariate on `others` where it is observed, and X where it is missing."""
    predictors, seen = with_constant(*others), ~np.isnan(covariate)
    return least_squares(predictors[seen], covariate[seen]), predictors[~seen]
