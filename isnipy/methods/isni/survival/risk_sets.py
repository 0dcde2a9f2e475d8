"""The steps of a Cox model's baseline hazard, and sums over the subjects at risk in them."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from isnipy.arrays import Array, Indices, Mask

_SAME_TIME = 1.5e-8  # of the mean time; as in coxph, times that differ by rounding are tied


class Recurrence:
    """``y[j + 1] = carry[j] * y[j] + values[j + 1]`` down each column, or its transpose."""

    def __init__(self, carry: Array) -> None:
        self._band = np.empty((len(carry), 2)).T
        self._band[0], self._band[1] = 1.0, -carry

    def __call__(self, values: Array, backward: bool = False) -> Array:
        return lapack.dtbtrs(self._band, values, "L", "T" if backward else "N", "U")[0]


def scatter(places: Indices, weights: Array, size: int) -> sparse.csc_array:
    """The matrix that adds each subject, times its row of `weights`, at its row of `places`."""
    starts = np.arange(len(places) + 1, dtype=places.dtype) * places.shape[1]
    return sparse.csc_array((weights.ravel(), places.ravel(), starts), (size, len(places)))


class Steps:
    """Breslow has a step for each event time of a stratum, and Efron one for each event.

    Steps run by stratum, then time. `events` counts each one's events, and `inside` is false at
    the last step of a stratum. Y[i, j] is subject i's share in the risk set of step j.
    """

    def __init__(self, time: Array, event: Mask, stratum: Indices, efron: bool) -> None:
        distinct, ranks = np.unique(time, return_inverse=True)
        self._slack = _SAME_TIME * distinct.mean()
        new = np.append(True, np.diff(distinct) > self._slack)
        self._times, ranks = distinct[new], np.cumsum(new)[ranks]
        self.time = self._times[ranks - 1]
        keys, key = np.unique(self._key(stratum, ranks), return_inverse=True)
        tied = np.bincount(key[event], minlength=len(keys))
        counts = tied if efron else np.minimum(tied, 1)
        ends, self._tie = np.cumsum(counts), np.repeat(np.arange(len(keys)), counts)
        self._keys, self.size = keys[self._tie], int(ends[-1])
        self.events = np.ones(self.size) if efron else tied[self._tie].astype(float)
        layer = self._keys // (len(self._times) + 1)
        self.inside = np.append(layer[1:] == layer[:-1], False)
        self.accumulate = Recurrence(self.inside.astype(float))

        self.passed = ends[key]
        last = np.maximum(self.passed - 1, 0)
        self.at_risk = (self.passed > 0) & (layer[last] == stratum)
        self._exits = scatter(last[:, None], self.at_risk.astype(float), self.size)
        # Efron's l-th step of d lacks the share l / d of the tied events.
        gone = (np.arange(self.size) - (ends - counts)[self._tie]) / counts[self._tie]
        self._gone = scatter(self._tie[:, None], gone, len(keys)).T if gone.any() else None
        self._tied = scatter(key[:, None], event.astype(float), len(keys))

    def _key(self, stratum: Indices, rank: Indices) -> Indices:
        return stratum * (len(self._times) + 1) + rank

    def until(self, stratum: Indices, time: Array) -> Indices:
        """How many steps lie in earlier strata, or in this one at or before `time`."""
        rank = np.searchsorted(self._times, time + self._slack, "right")
        return np.searchsorted(self._keys, self._key(stratum, rank), "right")

    def over_subjects(self, values: Array) -> Array:
        """Y' values."""
        sums = self.accumulate(self._exits @ values, backward=True)
        return sums if self._gone is None else sums - self._gone @ (self._tied @ values)

    def over_steps(self, values: Array) -> Array:
        """Y values."""
        sums = self._exits.T @ self.accumulate(values)
        return sums if self._gone is None else sums - self._tied.T @ (self._gone.T @ values)

    def at_events(self, values: Array) -> Array:
        """For each subject with an event, the mean over the steps of its time; else zero."""
        share = 1 / np.bincount(self._tie)[self._tie]
        return self._tied.T @ (scatter(self._tie[:, None], share, self._tied.shape[0]) @ values)

    def before(self, values: Array) -> Array:
        """At each step, the sum over its stratum's earlier steps."""
        earlier = np.zeros_like(values)
        earlier[1:] = (values[:-1].T * self.inside[:-1]).T
        return self.accumulate(earlier)
