"""Analyse completed data: by least squares on arrays, or by the user's function of a frame."""

import threading
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from isnipy.arrays import Array, Indices
from isnipy.design.regression import Regression
from isnipy.errors import InputError
from isnipy.imputation.completed import Incomplete
from isnipy.imputation.fits import Fit, read_fit

_WARNING_FILTERS = threading.RLock()  # they belong to the process, and workers may be threads


@dataclass(frozen=True, eq=False)
class Batch:
    """Estimates and variances as (data sets, terms), and the warnings that the fits gave."""

    estimates: Array
    variances: Array
    warned: Counter[str] = field(default_factory=Counter)


def complete_case_fit(design: Regression) -> Fit:
    observed = design.outcome.observed
    X, y = design.X.values[observed], (design.outcome.values - design.offset)[observed]
    orthogonal, triangle = np.linalg.qr(X)
    inverse = linalg.solve_triangular(triangle, np.eye(len(triangle)))
    coef = inverse @ (y @ orthogonal)
    df = len(y) - len(coef)
    variance = ((y - X @ coef) ** 2).sum() / df
    return Fit(design.X.names, coef, variance * (inverse**2).sum(axis=1), df)


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """The regression of a completed outcome on X = QR, as an update of the complete-case fit.

    The observed rows' residuals from that fit are orthogonal to X, so only the missing rows
    enter the update. `orthogonal` is Q in those rows, `predicted` is the fit there, and
    `inverse` is that of R.
    """

    complete_cases: Fit
    y: Array
    predicted: Array
    orthogonal: Array
    inverse: Array
    observed_rss: float

    @classmethod
    def of(cls, design: Regression) -> "LeastSquares":
        fit, y, observed = complete_case_fit(design), design.outcome.values, design.outcome.observed
        orthogonal, triangle = np.linalg.qr(design.X.values)
        predicted = design.X.values @ fit.estimates
        return cls(
            complete_cases=fit,
            y=y,
            predicted=predicted[~observed],
            orthogonal=orthogonal[~observed],
            inverse=linalg.solve_triangular(triangle, np.eye(len(triangle))),
            observed_rss=float(((y - predicted)[observed] ** 2).sum()),
        )

    @property
    def terms(self) -> tuple[str, ...]:
        return self.complete_cases.terms

    @property
    def df(self) -> float:
        return len(self.y) - len(self.terms)

    def analyse(self, donors: Indices, imputation: int, rho: Sequence[float | None]) -> Batch:
        """Fit every data set at once; `donors` is (data sets, missing rows)."""
        residuals = self.y.take(donors) - self.predicted
        explained = residuals @ self.orthogonal
        added = np.einsum("ij,ij->i", residuals, residuals) - (explained**2).sum(axis=1)
        variance = (self.observed_rss + np.maximum(added, 0)) / self.df
        return Batch(
            self.complete_cases.estimates + explained @ self.inverse.T,
            np.outer(variance, (self.inverse**2).sum(axis=1)),
        )


def call_analysis(
    function: Callable[[pd.DataFrame], Any], frame: pd.DataFrame, where: str
) -> tuple[Fit, set[str]]:
    """The user's fit of one frame, and the warnings that it gave."""
    with _WARNING_FILTERS, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = function(frame)
        except Exception as error:
            raise InputError(f"analysis= failed {where}: it raised {error!r}.") from error
        fit = read_fit(result, f"The result of analysis= {where}")
    for_developers = (DeprecationWarning, PendingDeprecationWarning, ResourceWarning)
    return fit, {
        str(w.message).strip() for w in caught if not isinstance(w.message, for_developers)
    }


@dataclass(frozen=True, eq=False)
class UserAnalysis:
    function: Callable[[pd.DataFrame], Any]
    incomplete: Incomplete
    terms: tuple[str, ...]
    df: float

    @classmethod
    def of(
        cls, function: Callable[[pd.DataFrame], Any], incomplete: Incomplete, donors: Indices
    ) -> "UserAnalysis":
        """Learn the terms from one trial, which also finds a faulty function at once."""
        fit, _ = call_analysis(function, incomplete.fill(donors), "on the first completed data set")
        return cls(function, incomplete, fit.terms, fit.df)

    def analyse(self, donors: Indices, imputation: int, rho: Sequence[float | None]) -> Batch:
        """Fit each data set in turn. A `rho` of None stands for predictive mean matching."""
        fits, warned = [], Counter[str]()
        for rows, value in zip(donors, rho, strict=True):
            method = "of predictive mean matching" if value is None else f"at rho = {value:g}"
            where = f"on imputation {imputation + 1} {method}"
            fit, messages = call_analysis(self.function, self.incomplete.fill(rows), where)
            fit.check_terms(self.terms, f"The result of analysis= {where}")
            fits.append(fit)
            warned.update(messages)
        estimates = np.array([fit.estimates for fit in fits])
        return Batch(estimates, np.array([fit.variances for fit in fits]), warned)

    def complete_case_fit(self) -> tuple[Fit, set[str]]:
        where = "on the complete cases"
        fit, messages = call_analysis(self.function, self.incomplete.complete_cases(), where)
        fit.check_terms(self.terms, f"The result of analysis= {where}")
        return fit, messages
