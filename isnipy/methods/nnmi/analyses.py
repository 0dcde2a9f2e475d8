"""Analyse every completed data set: by a built-in regression, or by the user's function."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from isnipy import parallel
from isnipy.arrays import Indices
from isnipy.methods.nnmi.completed import Incomplete, name_point
from isnipy.methods.nnmi.regressions import CompletedLogistic, CompletedRegression, pieces
from isnipy.methods.nnmi.strata import Imputation, Strata
from isnipy.sensitivity.grid import Grid
from isnipy.user_analysis import Fits, UserAnalysis


@dataclass(frozen=True, eq=False)
class CompletedFrames:
    """Hands each completed data set to the user's analysis, as a frame."""

    analysis: UserAnalysis
    incomplete: Incomplete

    @property
    def terms(self) -> tuple[str, ...]:
        return self.analysis.first.terms

    @property
    def df(self) -> float:
        return self.analysis.first.df

    def analyse(self, imputation: Imputation, grid: Grid) -> Fits:
        frames = (
            (self.incomplete.fill(donors), f"on imputation {imputation.index + 1} {name}")
            for donors, name in _data_sets(imputation, grid)
        )
        return self.analysis.fit_each(frames)


Model = CompletedRegression | CompletedLogistic | CompletedFrames


@dataclass(frozen=True, eq=False)
class ImputationRunner:
    """Imputes and analyses. An imputation has a data set for each point, then one by matching."""

    strata: Strata
    model: Model
    grid: Grid

    def run(self, m: int, n_jobs: int | None, progress: bool | None) -> tuple[Fits, int]:
        """The fits as (imputations, data sets, terms), and a count of imputed values.

        Those counted had no donor in the bootstrap sample of their cell.
        """
        size = 2 if isinstance(self.model, CompletedFrames) else 25
        tasks = [range(start, min(start + size, m)) for start in range(0, m, size)]
        answers = list(parallel.run(self, tasks, n_jobs=n_jobs, progress=progress, label="nnmi"))
        fits = Fits.join((part for part, _ in answers), np.concatenate)
        return fits, sum(count for _, count in answers)

    def __call__(self, imputations: range) -> tuple[Fits, int]:
        parts, fell_back = [], 0
        for imputation in map(self.strata.resample, imputations):
            fell_back += sum(int(resample.fell_back.sum()) for resample in imputation.resamples)
            parts.append(self.model.analyse(imputation, self.grid))
        return Fits.join(parts, np.stack), fell_back


def _data_sets(imputation: Imputation, grid: Grid) -> Iterator[tuple[Indices, str]]:
    """The donors of each data set, and the words that name it."""
    for points in pieces(grid.points, imputation.strata.missing):
        for donors, point in zip(imputation.donors(points), points, strict=True):
            yield donors, f"at {name_point(grid.names, point)}"
    yield imputation.matched(), "of predictive mean matching"
