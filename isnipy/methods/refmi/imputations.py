"""Completed data, made when they are needed, and their analysis by Rubin's rules."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from isnipy import parallel
from isnipy.arrays import Array
from isnipy.design import options
from isnipy.errors import counted
from isnipy.methods.refmi.ancova import Ancova
from isnipy.methods.refmi.delta_adjustment import ClosedForm, Shifts
from isnipy.methods.refmi.gibbs import IMPUTATIONS
from isnipy.methods.refmi.reml import Parameters, runs
from isnipy.methods.refmi.strategies import Imputer
from isnipy.methods.refmi.trial_arrays import Layout
from isnipy.models.pooling import Pooled, rubin
from isnipy.notes import Warn
from isnipy.user_analysis import Fits, LazyFrames, UserAnalysis, report_on_fits

_FITS_A_TASK = 20


@dataclass(frozen=True, eq=False, repr=False)
class Imputations(LazyFrames):
    """The completed frames of one strategy. Without a `_seed`, one of conditional means."""

    strategy: str
    _layout: Layout
    _imputer: Imputer
    _parameters: Parameters
    _shifts: Shifts
    _seed: int | None

    def __len__(self) -> int:
        return len(self._parameters.coef)

    def _build(self, imputation: int) -> pd.DataFrame:
        return self._frame(self._outcomes(slice(imputation, imputation + 1))[0])

    def __repr__(self) -> str:
        return f"<{counted(len(self), 'completed data set')} under {self.strategy}>"

    def _outcomes(self, run: slice) -> Array:
        """The completed outcomes. An imputation has the same random numbers in every strategy."""
        noise = None
        if self._seed is not None:
            streams = (parallel.stream(self._seed, IMPUTATIONS, i) for i in range(len(self))[run])
            size = self._imputer.patterns.unknown_values
            noise = np.array([rng.standard_normal(size) for rng in streams])
        return self._imputer.complete(self._parameters.take(run), noise) + self._shifts.given

    def _frame(self, outcome: Array) -> pd.DataFrame:
        frame, column = self._layout.trial.frame.copy(), self._layout.column
        frame[column] = outcome.flatten()
        return frame


def pool_ancova(data: Imputations, ancova: Ancova, batch: int) -> ClosedForm:
    """Rubin's rules for the ANCOVA, as a function of further deltas.

    The residual variance at any delta follows from the residuals' mean cross-products.
    """
    units = ancova.residuals(data._shifts.units)
    estimates, total, squares = [], np.zeros(units.shape[1:]), np.zeros(units.shape[2])
    for run in runs(len(data), batch):
        residuals = ancova.residuals(outcomes := data._outcomes(run))
        estimates.append(ancova.estimates(outcomes))
        total += residuals.sum(axis=0)
        squares += (residuals**2).sum(axis=(0, 1))
    stacked = np.concatenate([total[None] / len(data), units])
    products = np.einsum("anv,bnv->vab", stacked, stacked)
    products[:, 0, 0] = squares / len(data)
    within = ancova.unit_variances[..., None, None] * products[:, None] / ancova.df
    each = np.concatenate(estimates)
    linear = np.concatenate([each.mean(axis=0)[None], ancova.estimates(data._shifts.units)])
    between = (each - each[0]).var(axis=0, ddof=1)
    return ClosedForm(linear.transpose(1, 2, 0), within, between, len(data), ancova.df)


def pool_own(
    analysis: UserAnalysis, data: Imputations, points: Array, workers: Mapping[str, Any], warn: Warn
) -> Pooled:
    """Run the user's analysis on every imputation at each of `points`, a delta for each arm."""
    options.check_workload(len(points), len(data))
    tasks = runs(len(data), max(1, _FITS_A_TASK // len(points)))
    task = partial(_analyse, analysis, data, points)
    fits = Fits.join(parallel.run(task, tasks, label="refmi analysis", **workers), np.concatenate)
    report_on_fits(warn, fits, data._layout.column, not data._layout.observed.all())
    first = analysis.first
    return rubin(fits.estimates, fits.variances, first.df if first.uses_t else None)


def _analyse(analysis: UserAnalysis, data: Imputations, points: Array, run: slice) -> Fits:
    """The fits of some imputations, as (imputations, points, terms)."""

    def frames(number: int, outcome: Array) -> Iterator[tuple[pd.DataFrame, str]]:
        for point in points:
            where = f"on imputation {number} under {data.strategy}"
            if point.any():
                where += f", shifted by {point.tolist()}"
            yield data._frame(outcome + np.tensordot(point, data._shifts.units, 1)), where

    numbered = enumerate(data._outcomes(run), start=run.start + 1)
    return Fits.join((analysis.fit_each(frames(*pair)) for pair in numbered), np.stack)
