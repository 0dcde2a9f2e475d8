"""Stack subjects' rows into padded arrays, so that no loop runs over subjects."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isnipy.arrays import Array, Indices, Mask, column_space

_BATCH_ELEMENTS = 400_000  # the size of a batch's largest temporary array, which fits in the cache
_FEWEST_CONDENSED = 50  # a pattern with fewer subjects is not worth condensing


class SubjectRows:
    """An index from each subject to its `marked` rows, in data that are sorted by subject."""

    def __init__(self, subject: Indices, marked: Mask) -> None:
        self.rows = np.append(np.flatnonzero(marked), -1)
        self.counts = np.bincount(subject[marked], minlength=subject.max() + 1)
        self.starts = np.cumsum(self.counts) - self.counts

    def slots(self, subjects: Indices) -> Indices:
        """Each subject's row numbers as one row of a matrix, padded with -1. A column is a slot."""
        counts = self.counts[subjects, None]
        slot = np.arange(max(1, counts.max()))
        return self.rows[np.where(slot < counts, self.starts[subjects, None] + slot, -1)]

    def batches(self, subjects: Indices, cost: Callable[[Indices], Indices]) -> Iterator[Indices]:
        """Split subjects into batches with similar numbers of rows.

        `cost` gives the array elements that one subject needs, from its number of rows.
        """
        subjects = subjects[np.argsort(-self.counts[subjects], kind="stable")]
        room = np.maximum(1, _BATCH_ELEMENTS // cost(np.maximum(1, self.counts[subjects])))
        start = 0
        while start < len(subjects):
            yield subjects[start : start + room[start]]
            start += room[start]


@dataclass(frozen=True, eq=False)
class Batch:
    """Subjects' observed rows, sorted by pattern and padded with zeros.

    There are n subjects, P patterns, k slots and p predictors.
    """

    subjects: Indices  # (n,)
    weights: Array  # (n,)
    y: Array  # (n, k)
    X: Array  # (n, k, p)
    pattern: Indices  # (n,)
    codes: Indices  # (P, k), the structure's codes with -1 in the padding

    @cached_property
    def starts(self) -> Indices:
        return np.searchsorted(self.pattern, np.arange(len(self.codes)))

    def by_pattern(self, values: Array) -> Array:
        """Sum over the subjects of each pattern."""
        return values if len(values) == len(self.codes) else np.add.reduceat(values, self.starts)

    def residuals(self, beta: Array) -> Array:
        return self.y - (self.X.reshape(self.y.size, len(beta)) @ beta).reshape(self.y.shape)

    def condensed(self, plain_X: Array) -> "Batch":
        """A smaller batch in which each pattern has the same total weight and cross-products.

        A normal likelihood depends on nothing else. A pattern needs only as many made-up subjects
        as its data have independent columns. `plain_X` is X before its columns were transformed,
        when most were still repeats of others.
        """
        sizes = np.bincount(self.pattern)
        large = np.flatnonzero(sizes >= _FEWEST_CONDENSED)
        if not len(large):
            return self
        weights, y, X = self.weights.copy(), self.y.copy(), self.X.copy()
        kept = np.ones(len(weights), dtype=bool)
        for start, size in zip(self.starts[large], sizes[large], strict=True):
            old = slice(start, start + size)
            total, roots = weights[old].sum(), np.sqrt(weights[old])[:, None]
            basis = column_space(roots * np.hstack([y[old], plain_X[old].reshape(size, -1)]))
            if count := basis.shape[1]:
                new, mix = slice(start, start + count), (roots * basis).T * np.sqrt(count / total)
                y[new], X[new] = mix @ y[old], np.tensordot(mix, X[old], 1)
                weights[new], kept[new.stop : old.stop] = total / count, False
        nobody = np.full(kept.sum(), -1)
        return Batch(nobody, weights[kept], y[kept], X[kept], self.pattern[kept], self.codes)


def gather(values: Array, slots: Indices) -> Array:
    """Rows of `values` by slot, with zeros in the padding."""
    stacked = values.take(slots, axis=0)
    stacked.reshape(slots.size, *values.shape[1:])[np.flatnonzero(slots < 0)] = 0
    return stacked


def times(matrices: Array, vectors: Array) -> Array:
    """Multiply a stack of matrices into a stack of vectors."""
    return np.einsum("nij,nj->ni", matrices, vectors)


def summed_products(left: Array, right: Array) -> Array:
    """The sum over subjects of ``left.T @ right``, from (n, k, p) and (n, k, r)."""
    rows = left.shape[0] * left.shape[1]
    return left.reshape(rows, left.shape[2]).T @ right.reshape(rows, right.shape[2])


def cholesky_pullback(factor: Array, gradient: Array) -> Array:
    """Turn gradients by lower Cholesky factors into gradients by the symmetric matrices."""
    size = factor.shape[-1]
    inner = (factor.mT @ gradient) * (np.tri(size) - np.eye(size) / 2)
    inverse = np.linalg.inv(factor)
    result = inverse.mT @ inner @ inverse
    return (result + result.mT) / 2


def cholesky_pushforward(factor: Array, moves: Array) -> Array:
    """Turn derivatives of symmetric matrices, (n, moves, d, d), into those of their factors."""
    if (size := factor.shape[-1]) == 1:
        return moves / (2 * factor[:, None])
    inverse = np.linalg.inv(factor)[:, None]
    return factor[:, None] @ ((inverse @ moves @ inverse.mT) * (np.tri(size) - np.eye(size) / 2))
