"""Distances between samples: nearest-neighbour (KNN) and Kolmogorov-Smirnov.

A sample is (points, coordinates). A test compares each of many samples with each of many
others, so both distances are computed a table at a time, with one side's points pooled.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import spatial, special

from isnipy.arrays import Array, Indices
from isnipy.methods.ssa import knn_shared_covariates

_SLACK = 1e-9  # a point this many SDs outside a ball still counts as on its boundary
_BRUTE_FORCE_POINTS = 64
_CELL_PAIRS, _MOST_PAIRS = 150_000, 1_000_000  # pairs of a point and a ball compared at once
_CELL_POINTS = 24  # for each coordinate; smaller cells would rule out few more balls


class Distance(Protocol):
    """A distance between two samples."""

    def table(self, first: Sequence[Array], second: Sequence[Array]) -> Array:
        """The distance of each sample in `first` (rows) from each in `second` (columns)."""


def neighbour_radii(sample: Array, k: int) -> Array:
    """Each point's distance to its k-th nearest other point; one coordinate must be sorted."""
    count, width = sample.shape
    if width == 1:
        x = np.concatenate([np.full(k, -np.inf), sample[:, 0], np.full(k, np.inf)])
        own = sample[:, 0]
        spans = [
            np.maximum(own - x[j : j + count], x[j + k : j + k + count] - own) for j in range(k + 1)
        ]
        return np.minimum.reduce(spans)
    if count <= _BRUTE_FORCE_POINTS:
        return np.partition(spatial.distance.cdist(sample, sample), k)[:, k]
    return spatial.KDTree(sample, balanced_tree=False).query(sample, [k + 1])[0][:, 0]


@dataclass(frozen=True, eq=False)
class _StackedSamples:
    """Several samples end to end; `owner` says which one each point came from."""

    points: Array
    radii: Array
    owner: Indices
    sizes: Indices


@dataclass(frozen=True, eq=False)
class Knn:
    """The k-nearest-neighbour distance.

    It is one minus the mean share of each sample that lies in the other's neighbourhoods. A point's
    neighbourhood is the ball that reaches its k-th nearest neighbour, inclusive. Coordinates are
    divided by `units`. A sample of k points or fewer has no neighbourhoods, and is at distance 1.
    """

    k: int
    origin: Array
    units: Array
    slack: float

    @classmethod
    def for_data(cls, observed: Array, k: int, scale: bool = True) -> "Knn":
        """The distance with its units taken from the real data."""
        spread = observed.std(axis=0)
        spread = np.where(spread > 0, spread, 1.0)
        units = spread if scale else np.full(len(spread), spread.max())
        return cls(k, observed.mean(axis=0), units, _SLACK * float((spread / units).min()))

    def table(self, first: Sequence[Array], second: Sequence[Array]) -> Array:
        samples = [*first, *second]
        if len(first[0]) > self.k and knn_shared_covariates.is_aligned(samples):
            points = (np.array(samples) - self.origin) / self.units
            counts = knn_shared_covariates.covered_counts(points, len(first), self.k, self.slack)
            if counts is not None:
                return 1 - counts / (2 * len(first[0]))
        result = np.ones((len(first), len(second)))
        rows, columns = (
            [i for i, sample in enumerate(side) if len(sample) > self.k] for side in (first, second)
        )
        if rows and columns:
            left = self._pool([first[i] for i in rows])
            right = self._pool([second[i] for i in columns])
            covered = _covered_on_line if len(self.units) == 1 else _covered_in_space
            shares = covered(left, right) / left.sizes[:, None]
            shares += covered(right, left).T / right.sizes
            result[np.ix_(rows, columns)] = 1 - shares / 2
        return result

    def tied_share(self, sample: Array) -> float:
        """The share of points that coincide with k others, and so cover nothing but themselves."""
        return float(np.mean(self._pool([sample]).radii <= 2 * self.slack))

    def _pool(self, samples: Sequence[Array]) -> _StackedSamples:
        """Scale the samples, find their balls, and stack them."""
        scaled = [(sample - self.origin) / self.units for sample in samples]
        if len(self.units) == 1:
            scaled = [np.sort(sample, axis=0) for sample in scaled]
        sizes = np.array([len(sample) for sample in scaled])
        radii = np.concatenate([neighbour_radii(sample, self.k) for sample in scaled]) + self.slack
        return _StackedSamples(
            np.concatenate(scaled), radii, np.repeat(np.arange(len(sizes)), sizes), sizes
        )


def _covered_on_line(queries: _StackedSamples, balls: _StackedSamples) -> Array:
    """How many points of each sample of `queries` (rows) each sample of `balls` covers."""
    order = np.argsort(queries.points[:, 0])
    x, owner = queries.points[order, 0], queries.owner[order]
    centres, radii = balls.points[:, 0], balls.radii
    # A radius changes no faster than its centre, so both ends of the intervals are in order,
    # and the uncovered points are those from the end of one interval to the start of the next.
    starts = np.searchsorted(x, centres - radii)
    stops = np.searchsorted(x, centres + radii, "right")
    counts = np.empty((len(queries.sizes), len(balls.sizes)))
    for column, end in enumerate(np.cumsum(balls.sizes)):
        own = slice(end - balls.sizes[column], end)
        gaps = np.concatenate([[0], np.maximum.accumulate(stops[own])])
        following = np.minimum.accumulate(np.append(starts[own], len(x))[::-1])[::-1]
        lengths = np.maximum(following - gaps, 0)
        outside = np.repeat(gaps - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())
        counts[:, column] = queries.sizes - np.bincount(owner[outside], minlength=len(counts))
    return counts


def _covered_in_space(queries: _StackedSamples, balls: _StackedSamples) -> Array:
    """The same counts, by descending a KD-tree of the queries with the balls that touch a cell."""
    points, centres, reach = queries.points, balls.points, balls.radii**2
    own, other = (np.einsum("ij,ij->i", x, x) for x in (points, centres))
    # left @ right.T is squared distance less squared radius, to within `margin`.
    left = np.column_stack([points, own, np.ones(len(own))])
    right = np.column_stack([-2 * centres, np.ones(len(other)), other - reach])
    margin = 1e-13 * (own.max() + other.max())
    covered = np.zeros((len(balls.sizes), len(points)), dtype=bool)
    by_axis, centres_by_axis = points.T.copy(), centres.T.copy()
    cells = [(np.arange(len(points)), np.arange(len(centres)))]
    while cells:
        inside, near = cells.pop()
        cell = by_axis.take(inside, axis=1)
        low, high = cell.min(axis=1), cell.max(axis=1)
        spare = reach[near]
        for coordinate, least, most in zip(centres_by_axis, low, high, strict=True):
            x = coordinate[near]
            x -= x.clip(least, most)
            spare -= x * x
        near = near[spare >= 0]
        pairs = len(inside) * len(near)
        if (low == high).all():  # tied points: touching the cell is covering them
            covered[np.ix_(np.unique(balls.owner[near]), inside)] = True
        elif pairs > (_CELL_PAIRS if len(inside) > _CELL_POINTS * len(low) else _MOST_PAIRS):
            half = len(inside) // 2
            order = inside[np.argpartition(cell[np.argmax(high - low)], half)]
            cells += [(order[:half], near), (order[half:], near)]
        elif pairs:
            excess = (left.take(inside, axis=0) @ right.take(near, axis=0).T).ravel()
            found = np.flatnonzero(excess <= margin)
            point, ball = inside[found // len(near)], near[found % len(near)]
            sure = excess[found] < -margin
            gap = points[point[~sure]] - centres[ball[~sure]]
            sure[~sure] = np.einsum("ij,ij->i", gap, gap) <= reach[ball[~sure]]
            covered[balls.owner[ball[sure]], point[sure]] = True
    firsts = np.cumsum(queries.sizes) - queries.sizes
    return np.add.reduceat(covered, firsts, axis=1, dtype=np.intp).T


class KolmogorovSmirnov:
    """The largest gap between two distribution functions, times ``sqrt(n m / (n + m))``.

    With several coordinates it is the largest of theirs. An empty sample is as far as can be.
    """

    def table(self, first: Sequence[Array], second: Sequence[Array]) -> Array:
        if len(first) < len(second):
            return self.table(second, first).T
        n, m = (np.array([len(sample) for sample in side]) for side in (first, second))
        gaps = np.where(np.outer(n, m) > 0, 0.0, 1.0)
        rows, firsts = np.flatnonzero(n), (np.cumsum(n) - n)[n > 0]
        size = np.repeat(n, n)
        after = (np.arange(n.sum()) - np.repeat(firsts, n[rows]) + 1) / size
        before = after - 1 / size
        for axis in range(first[0].shape[1] if len(rows) else 0):
            x = np.concatenate([np.sort(sample[:, axis]) for sample in first])
            for column in np.flatnonzero(m).tolist():
                other = np.sort(second[column][:, axis])
                up_to = np.searchsorted(other, x, "right")
                under = np.searchsorted(other, x) if (other[up_to - 1] == x).any() else up_to
                above, below = after - up_to / len(other), under / len(other) - before
                largest = np.maximum.reduceat(np.maximum(above, below), firsts)
                gaps[rows, column] = np.maximum(gaps[rows, column], largest)
        n, m = np.where(n > 0, n, m.max() or 1)[:, None], np.where(m > 0, m, n.max() or 1)
        return np.round(gaps * np.sqrt(n * m / (n + m)), 12)


def ks_p_values(distances: Array, n: int) -> Array:
    """Exact p-values of scaled KS distances between two samples of n continuous values each.

    They come from Gnedenko and Korolyuk's formula for the distance over all permutations.
    """
    steps = np.rint(distances * np.sqrt(2 * n))[:, None]
    most = min(n, 7 * np.sqrt(n) + 50)  # later terms are below rounding error of the first
    multiples = np.arange(1, most // max(steps.min(), 1) + 2)
    lag = steps * multiples
    logs = 2 * special.gammaln(n + 1) - special.gammaln(n + lag + 1)
    terms = np.where(lag <= n, np.exp(logs - special.gammaln(np.maximum(n - lag, 0) + 1)), 0)
    return np.where(steps[:, 0] <= 1, 1.0, np.clip(2 * terms @ -((-1) ** multiples), 0, 1))
