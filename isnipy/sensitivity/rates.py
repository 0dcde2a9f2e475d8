"""A binary outcome's δ, expressed as the rate of success among each arm's missing subjects."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from isnipy.arrays import Array

_INTERPOLATED_POINTS = 121


@dataclass(frozen=True, eq=False)
class Rates:
    """`at` takes a δ for each arm to each arm's rate, over the subjects whom δ acts on.

    `success` says what is counted, and `observed` has the rates among the subjects observed.
    """

    success: str
    at: Callable[[Array], Array]
    observed: Array

    def along(self, arm: int, deltas: Array) -> Array:
        return np.array([self.at(np.full(len(self.observed), delta))[arm] for delta in deltas])

    def delta_for(self, arm: int, rate: float, limit: float) -> float:
        """The δ within `limit` that gives an arm this rate; NaN if none comes within 0.1%."""
        ends = np.array([-limit, limit])
        low, high = gaps = self.along(arm, ends) - rate
        if low * high < 0:
            return float(brentq(lambda x: self.along(arm, np.array([x]))[0] - rate, *ends))
        nearest = int(np.abs(np.nan_to_num(gaps, nan=1)).argmin())
        return float(ends[nearest]) if abs(gaps[nearest]) < 1e-3 else np.nan

    def even_steps(self, arm: int, limit: float, count: int) -> Array | None:
        """Values of δ within `limit`, with 0, whose rates are about evenly spread from 0 to 1.

        None if the arm's rate does not move steadily with δ, as when it has no missing subject.
        """
        share = np.linspace(-1, 1, _INTERPOLATED_POINTS)
        deltas = limit * share * np.abs(share)
        rates = self.along(arm, deltas)
        if rates[0] > rates[-1]:
            deltas, rates = deltas[::-1], rates[::-1]
        if not (rates[-1] - rates[0] > 1e-6 and np.diff(rates).min() > -1e-12):
            return None
        inner = np.interp(np.linspace(rates[0], rates[-1], count)[1:-1], rates, deltas)
        inner[np.abs(inner).argmin()] = 0
        return np.unique([-limit, *(float(f"{delta:.3g}") for delta in inner), limit])
