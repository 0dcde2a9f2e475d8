"""Completed data, made when they are needed, and their analysis by Rubin's rules."""

from collections import Counter
from collections.abc import Callable, Mapping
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
from isnipy.user_analysis import Fit, LazyFrames, call_analysis, pass_on_warnings

_FITS_A_TASK = 20


@dataclass(frozen=True, eq=False, repr=False)
class Imputations(LazyFrames):
    """The completed frames of one strategy. Without a `_seed`, the one of conditional means."""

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
        """An imputation has the same random numbers under every strategy."""
        noise = None
        if self._seed is not None:
            streams = (parallel.stream(self._seed, IMPUTATIONS, i) for i in range(len(self))[run])
            size = self._imputer.patterns.unknown_values
            noise = np.array([rng.standard_normal(size) for rng in streams])
        return self._imputer.complete(self._parameters.take(run), noise) + self._shifts.given

    def _frame(self, outcome: Array) -> pd.DataFrame:
        frame, column = self._layout.frame.copy(), self._layout.column
        frame[column] = outcome.flatten()
        return frame


def pool_ancova(data: Imputations, ancova: Ancova, batch: int) -> ClosedForm:
    """A residual variance at any shift follows from the residuals' mean cross-products."""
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


@dataclass(frozen=True, eq=False)
class OwnAnalysis:
    """The user's function of a completed frame. `first` is its fit of the first."""

    function: Callable[[pd.DataFrame], Any]
    first: Fit
    workers: Mapping[str, Any]

    @classmethod
    def of(cls, function: Any, data: Imputations, workers: Mapping[str, Any]) -> "OwnAnalysis":
        """The result keeps the function for its maps, and must pickle even if that is a lambda."""
        from joblib import wrap_non_picklable_objects

        first, _ = call_analysis(function, data[0], "on the first completed data set")
        return cls(wrap_non_picklable_objects(function), first, workers)

    def pool(self, data: Imputations, points: Array, warn: Callable[[str], None]) -> Pooled:
        """Analyse every imputation at each of `points`, a further delta for each arm."""
        options.check_workload(len(points), len(data))
        tasks = runs(len(data), max(1, _FITS_A_TASK // len(points)))
        task, numbers, warned = partial(self._analyse, data, points), [], Counter[str]()
        for part, messages in parallel.run(task, tasks, label="refmi analysis", **self.workers):
            numbers.append(part)
            warned.update(messages)
        pass_on_warnings(warn, warned, len(points) * len(data))
        estimates, variances = np.moveaxis(np.concatenate(numbers), 2, 0)
        return rubin(estimates, variances, self.first.df if self.first.uses_t else None)

    def _analyse(self, data: Imputations, points: Array, run: slice) -> tuple[Array, list[str]]:
        numbers, warned = [], list[str]()
        for index, outcome in enumerate(data._outcomes(run), start=run.start + 1):
            for point in points:
                where = f"on imputation {index} under {data.strategy}"
                where += f", shifted by {point.tolist()}" * bool(point.any())
                frame = data._frame(outcome + np.tensordot(point, data._shifts.units, 1))
                fit, messages = call_analysis(self.function, frame, where)
                fit.check_terms(self.first.terms, f"The result of analysis= {where}")
                numbers.append((fit.estimates, fit.variances))
                warned += messages
        return np.reshape(numbers, (-1, len(points), 2, len(self.first.terms))), warned
