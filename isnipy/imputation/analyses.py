"""Analyse every completed data set: by least squares on arrays, or by the user's function."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from isnipy import replicates
from isnipy.analyses import Fit, call_analysis, complete_case_fit
from isnipy.arrays import Array, Indices
from isnipy.design.regression import Regression
from isnipy.imputation.completed import Incomplete, name_point
from isnipy.imputation.strata import Imputation, Strata
from isnipy.models.basis import whitening
from isnipy.sensitivity.grid import Grid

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

    def analyse(self, imputation: Imputation, grid: Grid) -> Batch:
        """Fit every data set at once. A level adds its sums, found once for each of its values."""
        sums = np.zeros((len(grid) + 1, len(self.terms) + 1))
        for part, resample in imputation:
            values, which = part.values(grid.points)
            pieces = _pieces(values, len(part.recipients))
            own = [self._sums(resample.donors(piece), part.recipients) for piece in pieces]
            sums[:-1] += np.concatenate(own)[which]
        sums[-1:] = self._sums(imputation.matched()[None], slice(None))
        return _join([self._update(sums[:-1]), self._update(sums[-1:])], np.concatenate)

    def _sums(self, donors: Indices, recipients: Indices | slice) -> Array:
        """For each row of `donors`, the residuals' products with X and then with themselves."""
        residuals = self.y.take(donors) - self.predicted[recipients]
        squares = np.einsum("ij,ij->i", residuals, residuals)
        return np.column_stack([residuals @ self.orthogonal[recipients], squares])

    def _update(self, sums: Array) -> Batch:
        explained = sums[:, :-1]
        added = sums[:, -1] - (explained**2).sum(axis=1)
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

    def analyse(self, imputation: Imputation, grid: Grid) -> Batch:
        """Fit each data set in turn."""
        fits, warned = [], Counter[str]()
        for rows, method in _data_sets(imputation, grid):
            where = f"on imputation {imputation.index + 1} {method}"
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
    """Analyses (imputations, data sets, terms): a data set for each point, then one by matching."""

    strata: Strata
    model: CompletedRegression | UserAnalysis
    grid: Grid

    def run(self, m: int, n_jobs: int | None, progress: bool | None) -> tuple[Batch, int]:
        """Also count the imputed values whose cell had no donor in the bootstrap sample."""
        size = 25 if isinstance(self.model, CompletedRegression) else 2
        tasks = [range(start, min(start + size, m)) for start in range(0, m, size)]
        answers = list(replicates.run(self, tasks, n_jobs=n_jobs, progress=progress, label="nnmi"))
        batch = _join([batch for batch, _ in answers], np.concatenate)
        return batch, sum(count for _, count in answers)

    def __call__(self, imputations: range) -> tuple[Batch, int]:
        batches, fell_back = [], 0
        for imputation in map(self.strata.resample, imputations):
            fell_back += sum(int(resample.fell_back.sum()) for resample in imputation.resamples)
            batches.append(self.model.analyse(imputation, self.grid))
        return _join(batches, np.stack), fell_back


def _pieces(values: Array, missing: int) -> list[Array]:
    step = max(1, _VALUES_AT_ONCE // max(1, missing))
    return [values[start : start + step] for start in range(0, len(values), step)]


def _data_sets(imputation: Imputation, grid: Grid) -> Iterator[tuple[Indices, str]]:
    """The donors of each data set, and the words that name it."""
    for points in _pieces(grid.points, imputation.strata.missing):
        for donors, point in zip(imputation.donors(points), points, strict=True):
            yield donors, f"at {name_point(grid.names, point)}"
    yield imputation.matched(), "of predictive mean matching"


def _join(batches: list[Batch], how: Callable[[list[Array]], Array]) -> Batch:
    warned = Counter[str]()
    for batch in batches:
        warned.update(batch.warned)
    return Batch(how([b.estimates for b in batches]), how([b.variances for b in batches]), warned)
