"""Analyse every completed data set: by a built-in regression, or by the user's function."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from isnipy import parallel
from isnipy.arrays import Array, Indices
from isnipy.methods.nnmi.completed import Incomplete, name_point
from isnipy.methods.nnmi.regressions import CompletedLogistic, CompletedRegression, pieces
from isnipy.methods.nnmi.strata import Imputation, Strata
from isnipy.sensitivity.grid import Grid
from isnipy.user_analysis import Fit, call_analysis


@dataclass(frozen=True, eq=False)
class Fits:
    """Estimates and variances as (data sets, terms), and the warnings that the fits gave."""

    estimates: Array
    variances: Array
    warned: Counter[str] = field(default_factory=Counter)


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

    def analyse(self, imputation: Imputation, grid: Grid) -> tuple[Array, Array, Counter[str]]:
        """Fit each data set in turn."""
        fits, warned = [], Counter[str]()
        for rows, method in _data_sets(imputation, grid):
            where = f"on imputation {imputation.index + 1} {method}"
            fit, messages = call_analysis(self.function, self.incomplete.fill(rows), where)
            fit.check_terms(self.terms, f"The result of analysis= {where}")
            fits.append(fit)
            warned.update(messages)
        estimates = np.array([fit.estimates for fit in fits])
        return estimates, np.array([fit.variances for fit in fits]), warned

    def complete_case_fit(self) -> tuple[Fit, set[str]]:
        where = "on the complete cases"
        fit, messages = call_analysis(self.function, self.incomplete.complete_cases(), where)
        fit.check_terms(self.terms, f"The result of analysis= {where}")
        return fit, messages


@dataclass(frozen=True, eq=False)
class ImputationRunner:
    """Analyses (imputations, data sets, terms): a data set for each point, then one by matching."""

    strata: Strata
    model: CompletedRegression | CompletedLogistic | UserAnalysis
    grid: Grid

    def run(self, m: int, n_jobs: int | None, progress: bool | None) -> tuple[Fits, int]:
        """Also count the imputed values whose cell had no donor in the bootstrap sample."""
        size = 2 if isinstance(self.model, UserAnalysis) else 25
        tasks = [range(start, min(start + size, m)) for start in range(0, m, size)]
        answers = list(parallel.run(self, tasks, n_jobs=n_jobs, progress=progress, label="nnmi"))
        batch = _join([batch for batch, _ in answers], np.concatenate)
        return batch, sum(count for _, count in answers)

    def __call__(self, imputations: range) -> tuple[Fits, int]:
        batches, fell_back = [], 0
        for imputation in map(self.strata.resample, imputations):
            fell_back += sum(int(resample.fell_back.sum()) for resample in imputation.resamples)
            batches.append(Fits(*self.model.analyse(imputation, self.grid)))
        return _join(batches, np.stack), fell_back


def _data_sets(imputation: Imputation, grid: Grid) -> Iterator[tuple[Indices, str]]:
    """The donors of each data set, and the words that name it."""
    for points in pieces(grid.points, imputation.strata.missing):
        for donors, point in zip(imputation.donors(points), points, strict=True):
            yield donors, f"at {name_point(grid.names, point)}"
    yield imputation.matched(), "of predictive mean matching"


def _join(batches: list[Fits], how: Callable[[list[Array]], Array]) -> Fits:
    warned = Counter[str]()
    for batch in batches:
        warned.update(batch.warned)
    return Fits(how([b.estimates for b in batches]), how([b.variances for b in batches]), warned)
