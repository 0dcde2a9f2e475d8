"""The expected time at risk of informatively censored subjects in a Cox model, as a matrix R.

Had subject i been followed, it could have been at risk in the jumps ``first[i] <= j < stop[i]`` of
the baseline hazard, with the hazard λ = a_i h_j. It survives until jump j with the probability S.
Each jump is treated as an interval, through which u runs from 0 to 1. R[i, j] is the integral of
``S exp(-λ u)`` over u, and R̃[i, j] that of ``u S exp(-λ u)``. Only products with R are needed, so
in a large problem the matrix is never formed.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from isnipy.arrays import Array, Indices, Mask
from isnipy.models.risk_sets import Recurrence, scatter

STORED_CELLS = 300_000  # the largest R that is formed in full
_PANEL = 8.0  # the widest range of log a for one polynomial, which keeps relative errors small
_CHUNK = 60_000  # the most interpolation nodes times jumps that are solved for at once
_SMALL_RATE = 1e-3
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class AddedFollowUp:
    """The jumps between each subject's censoring and its end of follow-up; there is at least one.

    `hazard` is h, and `earlier` its sum over the stratum's earlier jumps. `inside` is false at the
    last jump of a stratum.
    """

    first: Indices
    stop: Indices
    hazard: Array
    earlier: Array
    inside: Mask

    @cached_property
    def total(self) -> Array:
        """Each subject's cumulative baseline hazard over its added follow-up."""
        return (self.earlier + self.hazard)[self.stop - 1] - self.earlier[self.first]

    def failing(self, a: Array) -> Array:
        """Each subject's probability of an event in its added follow-up."""
        return -np.expm1(-a * self.total)

    @cached_property
    def by_jump(self) -> tuple[Mask, Array]:
        """Whether each subject's follow-up covers each jump, and the baseline hazard before it."""
        jumps = np.arange(len(self.hazard))
        covered = (self.first[:, None] <= jumps) & (jumps < self.stop[:, None])
        return covered, covered * (self.earlier - self.earlier[self.first, None])

    @cached_property
    def leaving(self) -> Array:
        """A column with -1 for each subject who leaves before its stratum's last jump, else 0."""
        return -1.0 * self.inside[self.stop - 1, None]

    @cached_property
    def places(self) -> Indices:
        """The jumps at which each subject enters and leaves."""
        leaves = np.minimum(self.stop, len(self.hazard) - 1)
        return np.column_stack([self.first, leaves]).astype(np.int32)


class _Block:
    """R and R̃ for each value of `a` and each jump. S is `reached` if that is given, and else 1."""

    def __init__(self, a: Array, hazard: Array, reached: Array | None = None) -> None:
        self._a, self._hazard, self._reached = a, hazard, reached
        exponents = self._exponents()
        self._plain = np.expm1(exponents)
        self._plain /= exponents
        if reached is not None:
            self._plain *= reached

    def _exponents(self) -> Array:
        """-λ. Here and below the work is done in place, since new arrays would double its time."""
        exponents = np.outer(-self._a, self._hazard)
        return np.minimum(exponents, -_TINY, out=exponents)

    @cached_property
    def _tilde(self) -> Array:
        exponents = self._exponents()
        reached = 1.0 if self._reached is None else self._reached
        exact = np.exp(exponents)
        exact *= reached
        exact -= self._plain
        exact /= exponents
        # For a small λ that difference is mostly rounding error, and a series replaces it.
        small = exponents > -_SMALL_RATE
        np.maximum(exponents, -_SMALL_RATE, out=exponents)
        series = exponents / 30
        for coefficient in (1 / 8, 1 / 3):
            series += coefficient
            series *= exponents
        series += 1 / 2
        return np.multiply(series, reached, out=exact, where=small)

    def integral(self, tilde: bool) -> Array:
        return self._tilde if tilde else self._plain


class Stored:
    """The whole matrix R, for a small problem."""

    def __init__(self, follow_up: AddedFollowUp, a: Array) -> None:
        covered, passed = follow_up.by_jump
        reached = passed * -a[:, None]
        np.exp(reached, out=reached)
        reached *= covered
        self._block = _Block(a, follow_up.hazard, reached)

    def over_jumps(self, values: Array, tilde: bool = False) -> Array:
        """The product of R, or with `tilde` of R̃, and `values`."""
        return self._block.integral(tilde) @ values

    def over_subjects(self, values: Array, tilde: bool = False) -> Array:
        """The product of the transpose of R, or with `tilde` of R̃, and `values`."""
        return self._block.integral(tilde).T @ values


class _InterpolationNodes:
    """The part of R that comes from a few interpolation nodes, which are values of a.

    One recurrence over the jumps serves them all. Each subject enters it at its first jump with its
    interpolation `weights`, decays with its survival, and is taken out after its last jump.
    """

    def __init__(self, follow_up: AddedFollowUp, a: Array, weights: Array) -> None:
        self._block, jumps = _Block(a, follow_up.hazard), len(follow_up.hazard)
        self._decay = Recurrence(
            (np.exp(np.outer(-a, follow_up.hazard)) * follow_up.inside).ravel()
        )
        flows = np.empty((len(follow_up.first), 2, len(a)))
        flows[:, 0] = weights
        flows[:, 1] = weights * follow_up.leaving * np.exp(np.outer(follow_up.total, -a))
        places = follow_up.places
        if len(a) > 1:
            places = (places[..., None] + jumps * np.arange(len(a))).reshape(len(flows), -1)
        self._flow = scatter(places, flows, len(a) * jumps)

    def over_jumps(self, columns: Array, tilde: bool) -> Array:
        """From (columns, jumps) to (subjects, columns)."""
        terms = (columns[:, None] * self._block.integral(tilde)).reshape(len(columns), -1)
        return self._flow.T @ self._decay(terms.T, backward=True)

    def over_subjects(self, values: Array, tilde: bool) -> Array:
        """From (subjects, columns) to (columns, jumps)."""
        integral = self._block.integral(tilde)
        reached = self._decay(self._flow @ values).T.reshape(-1, *integral.shape)
        return np.einsum("kqj,qj->kj", reached, integral)


class Interpolated:
    """R interpolated in log a, so that a product costs time linear in subjects and in jumps."""

    def __init__(self, follow_up: AddedFollowUp, a: Array, once: bool) -> None:
        self._subjects, self._jumps = len(a), len(follow_up.hazard)
        log_a = np.log(np.maximum(a, _TINY))
        self._panels: list[tuple[Indices, Iterable[_InterpolationNodes]]] = []
        for subjects in _panels(log_a):
            nodes = _nodes(follow_up, subjects, log_a[subjects])
            self._panels.append((subjects, nodes if once else list(nodes)))

    def over_jumps(self, values: Array, tilde: bool = False) -> Array:
        sums = np.zeros((self._subjects, values.shape[1]))
        columns = np.ascontiguousarray(values.T)
        for subjects, parts in self._panels:
            sums[subjects] = sum(part.over_jumps(columns, tilde) for part in parts)
        return sums

    def over_subjects(self, values: Array, tilde: bool = False) -> Array:
        sums = np.zeros((values.shape[1], self._jumps))
        for subjects, parts in self._panels:
            own = np.ascontiguousarray(values[subjects])
            for part in parts:
                sums += part.over_subjects(own, tilde)
        return sums.T


def _nodes(
    follow_up: AddedFollowUp, subjects: Indices, log_a: Array
) -> Iterator[_InterpolationNodes]:
    (nodes, weights), most = _interpolation(log_a), max(1, _CHUNK // len(follow_up.hazard))
    own = replace(follow_up, first=follow_up.first[subjects], stop=follow_up.stop[subjects])
    for start in range(0, len(nodes), most):
        yield _InterpolationNodes(
            own, np.exp(nodes[start : start + most]), weights[start : start + most].T
        )


def _panels(log_a: Array) -> Iterator[Indices]:
    """Split the subjects into groups, each with a range of log a that one polynomial can cover."""
    width = np.ptp(log_a)
    count = max(1, math.ceil(width / _PANEL))
    panel = np.digitize(log_a, log_a.min() + width * np.arange(1, count) / count)
    return (np.flatnonzero(panel == k) for k in np.flatnonzero(np.bincount(panel)))


def _interpolation(x: Array) -> tuple[Array, Array]:
    """Interpolation nodes for the values x, and each node's weight at every x.

    They are Chebyshev nodes, or the distinct values themselves if those are fewer.
    """
    ordered = np.sort(x)
    distinct, width = ordered[np.append(True, np.diff(ordered) > 0)], np.ptp(x)
    count = math.ceil(23 / math.asinh(math.pi / max(width, _TINY))) + 2
    if len(distinct) <= count:
        return distinct, (distinct[:, None] == x).astype(float)
    angles = np.pi * (np.arange(count) + 0.5) / count
    weights = (2 * (x - distinct[0]) / width - 1) - np.cos(angles)[:, None]
    # The barycentric formula, computed in place. An x that is on a node must not divide by zero.
    weights[weights == 0] = 1e-100
    np.divide(((-1.0) ** np.arange(count) * np.sin(angles))[:, None], weights, out=weights)
    weights /= weights.sum(axis=0)
    return distinct[0] + width * (1 + np.cos(angles)) / 2, weights


def exposure(follow_up: AddedFollowUp, a: Array, once: bool = False) -> Stored | Interpolated:
    """The matrix R. If it is to be used only `once`, it keeps nothing, to save memory and time."""
    small = len(a) * len(follow_up.hazard) <= STORED_CELLS
    return Stored(follow_up, a) if small or not len(a) else Interpolated(follow_up, a, once)
