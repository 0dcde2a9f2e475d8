"""The open subjects' expected exposure in each step of a Cox model, as a linear operator.

Subject i covers the steps ``first[i] <= j < stop[i]`` with hazard λ = a_i h_j, and reaches step j
with probability S. With u running through the step from 0 to 1, R[i, j] is the integral of
``S exp(-λ u)``, and R̃[i, j] that of ``u S exp(-λ u)``.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from isnipy.arrays import Array, Indices, Mask
from isnipy.methods.isni.survival.risk_sets import Recurrence, scatter

STORED_CELLS = 300_000
_PANEL = 8.0  # the widest range of log a under one polynomial, so that errors stay relative
_CHUNK = 60_000  # nodes times steps in one solve
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Cover:
    """The steps that each open subject covers, of which there is at least one.

    `hazard` is h, and `earlier` its sum over the stratum's earlier steps.
    """

    first: Indices
    stop: Indices
    hazard: Array
    earlier: Array
    inside: Mask

    @cached_property
    def total(self) -> Array:
        """Each subject's sum of h."""
        return (self.earlier + self.hazard)[self.stop - 1] - self.earlier[self.first]

    def failing(self, a: Array) -> Array:
        """Each subject's chance of an event."""
        return -np.expm1(-a * self.total)

    @cached_property
    def leaving(self) -> Array:
        """A column: -1 where a step of the stratum follows the subject's last, else 0."""
        return -1.0 * self.inside[self.stop - 1, None]

    @cached_property
    def places(self) -> Indices:
        """The steps at which each subject enters and leaves."""
        return np.column_stack([self.first, np.minimum(self.stop, len(self.hazard) - 1)]).astype(
            np.int32
        )


class _Block:
    """The two integrals over steps of hazard ``a h``, times any chance that they are `reached`."""

    def __init__(self, a: Array, hazard: Array, reached: Array | None = None) -> None:
        self._a, self._hazard, self._reached = a, hazard, reached
        rates = self._rates()
        self._plain = self._weighted(-np.expm1(-rates) / rates)

    def _rates(self) -> Array:
        return np.maximum(np.outer(self._a, self._hazard), _TINY)

    def _weighted(self, integral: Array) -> Array:
        return integral if self._reached is None else self._reached * integral

    @cached_property
    def _tilde(self) -> Array:
        small = np.minimum(rates := self._rates(), 1e-3)
        series = 1 / 2 - small * (1 / 3 - small * (1 / 8 - small / 30))
        exact = (-np.expm1(-rates) / rates - np.exp(-rates)) / rates
        return self._weighted(np.where(rates < 1e-3, series, exact))

    def integral(self, tilde: bool) -> Array:
        return self._tilde if tilde else self._plain


class Stored:
    """Every cell of R, for a small problem."""

    def __init__(self, cover: Cover, a: Array) -> None:
        steps = np.arange(len(cover.hazard))
        covered = (cover.first[:, None] <= steps) & (steps < cover.stop[:, None])
        passed = covered * (cover.earlier - cover.earlier[cover.first, None])
        self._block = _Block(a, cover.hazard, covered * np.exp(-a[:, None] * passed))

    def over_steps(self, values: Array, tilde: bool = False) -> Array:
        """R values, or R̃ values."""
        return self._block.integral(tilde) @ values

    def over_subjects(self, values: Array, tilde: bool = False) -> Array:
        """R' values, or R̃' values."""
        return self._block.integral(tilde).T @ values


class _InterpolationNodes:
    """R for a few values of a, one after another in one recurrence over the steps.

    The subjects enter at their first step with their `weights` on these values, decay, and are
    taken out again after their last.
    """

    def __init__(self, cover: Cover, a: Array, weights: Array) -> None:
        self._block, steps = _Block(a, cover.hazard), len(cover.hazard)
        self._decay = Recurrence((np.exp(np.outer(-a, cover.hazard)) * cover.inside).ravel())
        flows = np.empty((len(cover.first), 2, len(a)))
        flows[:, 0] = weights
        flows[:, 1] = weights * cover.leaving * np.exp(np.outer(cover.total, -a))
        places = cover.places
        if len(a) > 1:
            places = (places[..., None] + steps * np.arange(len(a))).reshape(len(flows), -1)
        self._flow = scatter(places, flows, len(a) * steps)

    def over_steps(self, columns: Array, tilde: bool) -> Array:
        """From (columns, steps) to (subjects, columns)."""
        terms = (columns[:, None] * self._block.integral(tilde)).reshape(len(columns), -1)
        return self._flow.T @ self._decay(terms.T, backward=True)

    def over_subjects(self, values: Array, tilde: bool) -> Array:
        """From (subjects, columns) to (columns, steps)."""
        integral = self._block.integral(tilde)
        reached = self._decay(self._flow @ values).T.reshape(-1, *integral.shape)
        return np.einsum("kqj,qj->kj", reached, integral)


class Interpolated:
    """R as a polynomial in log a, at a cost that is linear in the subjects and the steps."""

    def __init__(self, cover: Cover, a: Array, once: bool) -> None:
        self._subjects, self._steps = len(a), len(cover.hazard)
        log_a, keep = np.log(np.maximum(a, _TINY)), iter if once else list
        self._panels = [(own, keep(_nodes(cover, own, log_a[own]))) for own in _panels(log_a)]

    def over_steps(self, values: Array, tilde: bool = False) -> Array:
        sums = np.zeros((self._subjects, values.shape[1]))
        columns = np.ascontiguousarray(values.T)
        for subjects, parts in self._panels:
            sums[subjects] = sum(part.over_steps(columns, tilde) for part in parts)
        return sums

    def over_subjects(self, values: Array, tilde: bool = False) -> Array:
        sums = np.zeros((values.shape[1], self._steps))
        for subjects, parts in self._panels:
            own = np.ascontiguousarray(values[subjects])
            for part in parts:
                sums += part.over_subjects(own, tilde)
        return sums.T


def _nodes(cover: Cover, subjects: Indices, log_a: Array) -> Iterator[_InterpolationNodes]:
    (nodes, weights), most = _interpolation(log_a), max(1, _CHUNK // len(cover.hazard))
    own = replace(cover, first=cover.first[subjects], stop=cover.stop[subjects])
    for start in range(0, len(nodes), most):
        yield _InterpolationNodes(
            own, np.exp(nodes[start : start + most]), weights[start : start + most].T
        )


def _panels(log_a: Array) -> Iterator[Indices]:
    width = np.ptp(log_a)
    count = max(1, math.ceil(width / _PANEL))
    panel = np.digitize(log_a, log_a.min() + width * np.arange(1, count) / count)
    return (np.flatnonzero(panel == k) for k in np.flatnonzero(np.bincount(panel)))


def _interpolation(x: Array) -> tuple[Array, Array]:
    """Chebyshev nodes, or the distinct values if fewer, and each one's weight at every x."""
    ordered = np.sort(x)
    distinct, width = ordered[np.append(True, np.diff(ordered) > 0)], np.ptp(x)
    count = math.ceil(23 / math.asinh(math.pi / max(width, _TINY))) + 2
    if len(distinct) <= count:
        return distinct, (distinct[:, None] == x).astype(float)
    angles = np.pi * (np.arange(count) + 0.5) / count
    weights = (2 * (x - distinct[0]) / width - 1) - np.cos(angles)[:, None]
    weights[weights == 0] = 1e-100  # the barycentric formula, in place
    np.divide(((-1.0) ** np.arange(count) * np.sin(angles))[:, None], weights, out=weights)
    weights /= weights.sum(axis=0)
    return distinct[0] + width * (1 + np.cos(angles)) / 2, weights


def exposure(cover: Cover, a: Array, once: bool = False) -> Stored | Interpolated:
    """An operator that is used only `once` keeps nothing, which saves memory and time."""
    small = len(a) * len(cover.hazard) <= STORED_CELLS
    return Stored(cover, a) if small or not len(a) else Interpolated(cover, a, once)
