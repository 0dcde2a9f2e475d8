"""Stack subjects' rows into padded arrays, so that no loop runs over subjects."""

from collections.abc import Callable, Iterator

import numpy as np

from isnipy.arrays import Array, Indices, Mask

_BATCH_ELEMENTS = 400_000  # the size of a batch's largest temporary array, which fits in the cache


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


def gather(values: Array, slots: Indices) -> Array:
    """Rows of `values` by slot, with zeros in the padding."""
    stacked = values[slots]
    stacked[slots < 0] = 0
    return stacked


def times(matrices: Array, vectors: Array) -> Array:
    """Multiply a stack of matrices into a stack of vectors."""
    return np.einsum("nij,nj->ni", matrices, vectors)


def cholesky_pullback(factor: Array, gradient: Array) -> Array:
    """Turn gradients by lower Cholesky factors into gradients by the symmetric matrices."""
    size = factor.shape[-1]
    inner = (factor.mT @ gradient) * (np.tri(size) - np.eye(size) / 2)
    inverse = np.linalg.inv(factor)
    result = inverse.mT @ inner @ inverse
    return (result + result.mT) / 2


def cholesky_pushforward(factor: Array, moves: Array) -> Array:
    """Turn derivatives of symmetric matrices, (n, moves, d, d), into those of their factors."""
    size, inverse = factor.shape[-1], np.linalg.inv(factor)[:, None]
    return factor[:, None] @ ((inverse @ moves @ inverse.mT) * (np.tri(size) - np.eye(size) / 2))
