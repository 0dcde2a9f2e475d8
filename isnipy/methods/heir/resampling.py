"""Draw batches of bootstrap replicates of one group's moments."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Protocol

import numpy as np

from isnipy.arrays import Array, Indices, Mask
from isnipy.methods.heir.moments import Moments
from isnipy.methods.heir.pattern_ranges import QuantileFunction
from isnipy.methods.heir.study import Group

LARGE_GROUP = 10_000
_LEAST_POOL = 200
_MOST_INFLUENCE = 0.01  # of a pattern's sum of squares, for a row to join a pool
_QUANTILE_REACH = 7  # standard errors of a rank
_CHUNK = 8_192
_PICKS_AT_ONCE = 16_000
_MOST_KEPT = 1_000_000  # features that are computed once, and not for every batch


class Sampler(Protocol):
    @property
    def cells(self) -> int:
        """How many numbers one replicate needs in memory, besides its moments."""

    def draw(self, rng: np.random.Generator, size: int) -> tuple[Moments, QuantileFunction]: ...


def _root(covariance: Array) -> Array:
    """A matrix R with R R' = `covariance`, which may be singular or badly scaled."""
    scale = np.sqrt(np.diag(covariance))
    unit = np.where(scale > 0, scale, 1)
    values, vectors = np.linalg.eigh(covariance / unit / unit[:, None])
    return scale[:, None] * (vectors * np.sqrt(values.clip(0))) @ vectors.T


def _blank(moments: Moments, size: int) -> Moments:
    variables, patterns = moments.observed.shape
    shape = (variables, variables, patterns, size)  # a pattern's replicates lie side by side
    parts = (np.zeros(shape[start:]).swapaxes(-1, -2) for start in (2, 1, 0))
    return Moments(moments.observed, *parts)


@dataclass(frozen=True, eq=False)
class NormalSampler:
    """For summaries: multinomial counts, normal means and Wishart covariances."""

    group: Group
    cells: int = 0

    def draw(self, rng: np.random.Generator, size: int) -> tuple[Moments, QuantileFunction]:
        moments = self.group.moments
        drawn = _blank(moments, size)
        drawn.counts[:] = rng.multinomial(int(moments.counts.sum()), moments.shares, size)
        for pattern, counts in enumerate(drawn.counts.T):
            seen = np.flatnonzero(moments.observed[:, pattern])
            if not (k := len(seen)):
                continue
            root = _root(moments.covariances[seen[:, None], seen, pattern])
            noise = root @ rng.standard_normal((k, size)) / np.sqrt(counts.clip(1))
            drawn.means[seen, :, pattern] = moments.means[seen, pattern, None] + noise
            # Bartlett's factor; it has fewer columns than variables in a very small pattern.
            freedom = counts[:, None] - 1 - np.arange(k)
            factor = np.tril(rng.standard_normal((size, k, k)), -1)
            factor[:, range(k), range(k)] = np.sqrt(rng.chisquare(freedom.clip(1)))
            factor = root @ (factor * (freedom > 0)[:, None])
            squares = (factor @ factor.transpose(0, 2, 1)).transpose(1, 2, 0)
            drawn.covariances[seen[:, None], seen, :, pattern] = squares / (counts - 1).clip(1)
        return drawn, self.group.quantile


@cache
def _pairs(variables: int) -> tuple[Indices, ...]:
    return np.triu_indices(variables)


def _features(centred: Array) -> Array:
    """Each row's values, then their squares and products."""
    first, second = _pairs(centred.shape[1])
    return np.hstack([centred, centred[:, first] * centred[:, second]])


@dataclass(frozen=True, eq=False)
class _PooledRows:
    """Many rows of one pattern, none outlying: their features' mean and covariance root."""

    count: int
    mean: Array
    root: Array

    @classmethod
    def of(cls, centred: Array) -> "_PooledRows":
        chunks = np.split(centred, range(_CHUNK, len(centred), _CHUNK))
        mean = np.sum([_features(chunk).sum(axis=0) for chunk in chunks], axis=0) / len(centred)
        squares = np.zeros((len(mean), len(mean)))
        for chunk in chunks:
            apart = _features(chunk) - mean
            squares += apart.T @ apart
        return cls(len(centred), mean, _root(squares / len(centred)))


class RowSampler:
    """For raw data: resample rows by multiplying their counts into their features.

    In a group of over `LARGE_GROUP` rows, the bulk of each pattern is pooled. The number of draws
    from a pool is exact, and the sums over them are normal with the bootstrap's own mean and
    covariance, which is all that a standard error depends on. Outlying rows, and those that
    could become a quantile in `probabilities`, are still drawn one by one.
    """

    def __init__(self, group: Group, rows: tuple[Array, ...], probabilities: list[Array]) -> None:
        self.moments = moments = group.moments
        self.rows: list[Array] = []
        self.pools: list[list[_PooledRows]] = []
        for pattern, values in enumerate(rows):
            seen = np.flatnonzero(moments.observed[:, pattern])
            centred = values - moments.means[seen, pattern]
            single, pools = np.ones(len(values), bool), []
            if moments.counts.sum() > LARGE_GROUP and len(values) >= _LEAST_POOL:
                cuts = [_near_quantiles(group, j, probabilities[j]) for j in seen.tolist()]
                for members in _poolable(values, centred, cuts):
                    single[members] = False
                    pools.append(_PooledRows.of(centred[members]))
            centred = centred[single]
            # Sorted, so that the order of the user's rows cannot change the result.
            self.rows.append(centred[np.lexsort(centred.T)] if len(seen) else centred)
            self.pools.append(pools)
        self.singles = sum(map(len, self.rows))
        small = self.singles * len(moments.means) ** 2 <= _MOST_KEPT
        self.features = [list(self._chunks(rows)) for rows in self.rows] if small else None
        self.cells = 3 * (self.singles + sum(map(len, self.pools)))
        self.ranked = {j: self._rank(j) for j, wanted in enumerate(probabilities) if len(wanted)}

    @property
    def pooled(self) -> bool:
        return any(self.pools)

    @staticmethod
    def _chunks(rows: Array) -> Iterator[Array]:
        """The rows' features as columns, below a row of ones that counts them."""
        for start in range(0, len(rows), _CHUNK):
            features = _features(rows[start : start + _CHUNK])
            yield np.vstack([np.ones(len(features)), features.T])

    def _rank(self, variable: int) -> tuple[Indices, Array]:
        """The rows and pools in which a variable is observed, in the order of its values."""
        singles, pools = [], []
        for pattern, seen in enumerate(self.moments.observed.T):
            column, centre = seen[:variable].sum(), self.moments.means[variable, pattern]
            rows, own = self.rows[pattern], self.pools[pattern]
            singles.append(centre + rows[:, column] if seen[variable] else [np.nan] * len(rows))
            pools += [centre + pool.mean[column] if seen[variable] else np.nan for pool in own]
        values = np.concatenate([*singles, pools])
        order = np.argsort(values, kind="stable")[: np.isfinite(values).sum()]
        return order, values[order]

    def _counts(self, rng: np.random.Generator, size: int) -> Indices:
        """How often each replicate draws each single row, then each pool."""
        sizes = np.array([self.singles, *(pool.count for own in self.pools for pool in own)])
        totals = rng.multinomial(sizes.sum(), sizes / sizes.sum(), size)
        counts = np.empty((size, self.singles + len(sizes) - 1))
        counts[:, self.singles :] = totals[:, 1:]
        step = max(1, _PICKS_AT_ONCE // max(1, self.singles))
        for start in range(0, size if self.singles else 0, step):
            part = slice(start, start + step)
            own = totals[part, 0]
            picks = rng.integers(self.singles, size=own.sum())
            picks += np.repeat(np.arange(len(own)) * self.singles, own)
            tally = np.bincount(picks, minlength=len(own) * self.singles)
            counts[part, : self.singles] = tally.reshape(len(own), -1)
        return counts

    def draw(self, rng: np.random.Generator, size: int) -> tuple[Moments, QuantileFunction]:
        counts, drawn = self._counts(rng, size), _blank(self.moments, size)
        ends = np.cumsum([len(rows) for rows in self.rows])
        *by_pattern, by_pool = np.split(counts, ends, axis=1)
        pool_counts = iter(by_pool.T)
        for pattern, (rows, weights) in enumerate(zip(self.rows, by_pattern, strict=True)):
            seen = np.flatnonzero(self.moments.observed[:, pattern])
            first, second = _pairs(len(seen))
            whole = np.zeros((1 + len(seen) + len(first), size))
            chunks = self.features[pattern] if self.features else self._chunks(rows)
            for index, features in enumerate(chunks):
                whole += features @ weights[:, index * _CHUNK : (index + 1) * _CHUNK].T
            total, sums = whole[0], whole[1:]
            for pool in self.pools[pattern]:
                count = next(pool_counts)
                noise = pool.root @ rng.standard_normal(sums.shape)
                sums += pool.mean[:, None] * count + noise * np.sqrt(count)
                total += count
            shift, products = sums[: len(seen)] / np.maximum(total, 1), sums[len(seen) :]
            products -= shift.take(first, axis=0) * sums.take(second, axis=0)
            products *= (total > 1) / np.maximum(total - 1, 1)
            drawn.counts[:, pattern] = total
            drawn.means[seen, :, pattern] = self.moments.means[seen, pattern, None] + shift
            drawn.covariances[seen[first], seen[second], :, pattern] = products
            drawn.covariances[seen[second], seen[first], :, pattern] = products

        def quantile(variable: int, probabilities: Array) -> Array:
            order, values = self.ranked[variable]
            return counted_quantiles(values, counts[:, order], probabilities)

        return drawn, quantile


def counted_quantiles(values: Array, counts: Array, probabilities: Array) -> Array:
    """Type 7 quantiles of sorted `values`, repeated as each row of `counts` says."""
    running, totals = counts.cumsum(), counts.sum(axis=1, keepdims=True)
    before = totals.cumsum()[:, None] - totals
    position = (totals - 1) * probabilities

    def value_at(rank: Array) -> Array:
        return values[np.searchsorted(running, before + rank, side="right") % len(values)]

    low, high = value_at(np.floor(position)), value_at(np.ceil(position))
    return low + position % 1 * (high - low)


def _near_quantiles(group: Group, variable: int, probabilities: Array) -> Array:
    """(2, probabilities): the values between which each replicate's quantile will fall."""
    seen = len(group.distributions[variable].values)
    reach = _QUANTILE_REACH * (np.sqrt(probabilities * (1 - probabilities) / seen) + 3 / seen)
    return group.quantile(variable, (probabilities + np.outer([-1, 1], reach)).clip(0, 1))


def _poolable(values: Array, centred: Array, cuts: list[Array]) -> list[Indices]:
    """The sets of rows to pool: none is outlying, and a set lies on one side of every quantile."""
    plain: Mask = np.ones(len(values), bool)
    zones = np.zeros(len(values), np.intp)
    for column, deviation, (low, high) in zip(values.T, centred.T, cuts, strict=True):
        plain &= deviation**2 <= _MOST_INFLUENCE * (deviation @ deviation)
        if len(low):
            low, high = np.sort(low), np.sort(high)
            plain &= np.searchsorted(low, column) <= np.searchsorted(high, column, side="right")
            edges = np.union1d(low, high)  # rows tied at an edge form a zone of their own
            zone = np.searchsorted(edges, column) + np.searchsorted(edges, column, side="right")
            zones = np.unique(zones * (2 * len(edges) + 1) + zone, return_inverse=True)[1]
    large = np.flatnonzero(np.bincount(zones[plain]) >= _LEAST_POOL)
    return [np.flatnonzero(plain & (zones == zone)) for zone in large]
