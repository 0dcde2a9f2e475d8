"""Analyse every completed data set: by a built-in regression, or by the user's function."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from isnipy import parallel
from isnipy.arrays import Array, Indices
from isnipy.caller import Option
from isnipy.design.regression import Regression
from isnipy.errors import IsnipyError
from isnipy.methods.nnmi.completed import Incomplete, name_point
from isnipy.methods.nnmi.regressions import CompletedLogistic, CompletedRegression, pieces
from isnipy.methods.nnmi.strata import Imputation, Strata
from isnipy.notes import Warn
from isnipy.sensitivity.grid import Grid
from isnipy.user_analysis import WARNINGS_SHOWN, Fit, Fits, UserAnalysis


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


def choose_model(
    design: Regression,
    function: Callable[[pd.DataFrame], Any] | None,
    incomplete: Incomplete,
    strata: Strata,
    warn: Warn,
) -> Model:
    """The user's `function` if there is one, or else the regression that suits the outcome."""
    if function is not None:
        donors_under_mar = strata.resample(0).donors(np.zeros((1, 1)))[0]
        analysis = UserAnalysis.of(function, incomplete.fill(donors_under_mar))
        return CompletedFrames(analysis, incomplete)
    if design.outcome.is_binary:
        return CompletedLogistic(design, warn)
    return CompletedRegression(design)


def fit_complete_cases(model: Model, warn: Warn) -> tuple[Fit, Array | float]:
    """The complete-case fit, and the degrees of freedom of its intervals.

    The estimates are NaN, with a warning, if the user's function fails on the complete cases.
    """
    if not isinstance(model, CompletedFrames):
        return model.complete_cases, model.cases_df
    try:
        fit, messages = model.analysis.fit(
            model.incomplete.complete_cases(), "on the complete cases"
        )
    except IsnipyError as error:
        warn("analysis-warned", f"There is no complete-case comparison. {error}")
        unknown = np.full(len(model.terms), np.nan)
        return Fit(model.terms, unknown, unknown, np.nan), np.nan
    for message in sorted(messages)[:WARNINGS_SHOWN]:
        warn("analysis-warned", f"{Option('analysis')} warned on the complete cases: {message}")
    return fit, fit.df if fit.uses_t else np.inf


@dataclass(frozen=True, eq=False)
class ImputationRunner:
    """Imputes and analyses. An imputation has a data set for each point, then one by matching."""

    strata: Strata
    model: Model
    grid: Grid

    def run(self, m: int, n_jobs: int | None, progress: bool | None) -> tuple[Fits, int]:
        """The fits, as (imputations, data sets, terms).

        Also returns how many imputed values found no donor in the bootstrap sample of their cell.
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
