"""The jumps of a Cox model's baseline hazard, and sums over the subjects at risk in them."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from isnipy.arrays import Array, Indices, Mask

# As in coxph, times are tied if they differ by less than this share of the mean time.
_SAME_TIME = 1.5e-8


class Recurrence:
    """The recurrence ``y[j + 1] = carry[j] * y[j] + values[j + 1]``, solved for each column.

    With `backward` it runs from the last row to the first, which is the transposed operation.
    """

    def __init__(self, carry: Array) -> None:
        self._band = np.empty((len(carry), 2)).T
        self._band[0], self._band[1] = 1.0, -carry

    def __call__(self, values: Array, backward: bool = False) -> Array:
        return lapack.dtbtrs(self._band, values, "L", "T" if backward else "N", "U")[0]


def scatter(places: Indices, weights: Array, size: int) -> sparse.csc_array:
    """A sparse matrix of `size` rows, with ``weights[i]`` in the rows ``places[i]`` of column i."""
    starts = np.arange(len(places) + 1, dtype=places.dtype) * places.shape[1]
    return sparse.csc_array((weights.ravel(), places.ravel(), starts), (size, len(places)))


class HazardJumps:
    """The jumps of the baseline hazard, sorted by stratum and then by time.

    Breslow's method has a jump for each event time of a stratum, and Efron's one for each event.
    `events` counts each jump's events, and `inside` is false at the last jump of a stratum.
    `passed` counts the jumps up to each subject's time, those of earlier strata included. `at_risk`
    marks the subjects who are in some risk set. Y[i, j] is subject i's share in risk set j.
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
        # Of d tied events, Efron's method leaves the share l / d out of the l-th risk set.
        gone = (np.arange(self.size) - (ends - counts)[self._tie]) / counts[self._tie]
        self._gone = scatter(self._tie[:, None], gone, len(keys)).T if gone.any() else None
        self._tied = scatter(key[:, None], event.astype(float), len(keys))

    def _key(self, stratum: Indices, rank: Indices) -> Indices:
        return stratum * (len(self._times) + 1) + rank

    def until(self, stratum: Indices, time: Array) -> Indices:
        """How many jumps lie in earlier strata, or in this one at or before `time`."""
        rank = np.searchsorted(self._times, time + self._slack, "right")
        return np.searchsorted(self._keys, self._key(stratum, rank), "right")

    def over_subjects(self, values: Array) -> Array:
        """For each jump, the sum of the subjects' `values` over its risk set: Y' values."""
        sums = self.accumulate(self._exits @ values, backward=True)
        return sums if self._gone is None else sums - self._gone @ (self._tied @ values)

    def over_jumps(self, values: Array) -> Array:
        """For each subject, the sum of `values` over the jumps at which it is at risk: Y values."""
        sums = self._exits.T @ self.accumulate(values)
        return sums if self._gone is None else sums - self._tied.T @ (self._gone.T @ values)

    def at_events(self, values: Array) -> Array:
        """For each subject with an event, the mean over the jumps of its time; else zero."""
        share = 1 / np.bincount(self._tie)[self._tie]
        return self._tied.T @ (scatter(self._tie[:, None], share, self._tied.shape[0]) @ values)

    def before(self, values: Array) -> Array:
        """At each jump, the sum over its stratum's earlier jumps."""
        earlier = np.zeros_like(values)
        earlier[1:] = (values[:-1].T * self.inside[:-1]).T
        return self.accumulate(earlier)
