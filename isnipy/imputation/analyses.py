"""Analyse every completed data set: by least squares on arrays, or by the user's function."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from isnipy import replicates
from isnipy.analyses import Fit, call_analysis, complete_case_fit
from isnipy.arrays import Array, Indices
from isnipy.design.regression import Regression
from isnipy.imputation.completed import Incomplete
from isnipy.imputation.donors import Neighbours
from isnipy.imputation.matching import Matching
from isnipy.models.basis import whitening

_VALUES_AT_ONCE = 200_000  # imputed values in memory


@dataclass(frozen=True, eq=False)
class Batch:
    """Estimates and variances as (data sets, terms), and the warnings that the fits gave."""

    estimates: Array
    variances: Array
    warned: Counter[str] = field(default_factory=Counter)


@dataclass(frozen=True, eq=False)
class CompletedRegression:
    """The regression of a completed outcome on X, as an update of the complete-case fit.

    The observed rows' residuals from that fit are orthogonal to X, so only the missing rows
    enter the update. `predicted` is the fit there, and `orthogonal` is ``X @ root`` there.
    """

    complete_cases: Fit
    y: Array
    predicted: Array
    orthogonal: Array
    root: Array
    observed_rss: float

    @classmethod
    def of(cls, design: Regression) -> "CompletedRegression":
        fit, y, observed = complete_case_fit(design), design.outcome.values, design.outcome.observed
        X = design.X.values
        root, predicted = whitening(X) / np.sqrt(len(X)), X @ fit.estimates
        rss = float(((y - predicted)[observed] ** 2).sum())
        return cls(fit, y, predicted[~observed], X[~observed] @ root, root, rss)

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
            self.complete_cases.estimates + explained @ self.root.T,
            np.outer(variance, (self.root**2).sum(axis=1)),
        )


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


@dataclass(frozen=True, eq=False)
class Imputer:
    """Analyses (imputations, data sets, terms): a data set for each rho, then one by matching."""

    neighbours: Neighbours
    matching: Matching
    model: CompletedRegression | UserAnalysis
    grid: Array

    def run(self, m: int, n_jobs: int | None, progress: bool | None) -> tuple[Batch, int]:
        """Also count the imputed values whose cell had no donor in the bootstrap sample."""
        size = 25 if isinstance(self.model, CompletedRegression) else 2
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
