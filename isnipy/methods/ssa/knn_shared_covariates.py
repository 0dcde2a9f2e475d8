"""Nearest-neighbour coverage between samples that differ in their first coordinate alone.

Simulated studies keep their standard errors, and simulated outcomes their covariates. The rows'
distances in those coordinates are then found once, and a ball meets a row in an interval.
Values of the first coordinate are (rows, samples), and all distances are squared.
"""

from collections.abc import Sequence

import numpy as np
from scipy import spatial

from isnipy.arrays import Array, Indices
from isnipy.models.lookup import Lookup

_MOST_ROWS = 1_000
_FEW_LEFT = 0.15  # the share of unsettled radii at which they are followed one by one
_MOST_MEETINGS = 64  # of a ball with rows, on average; beyond that a KD-tree is faster
_MEETINGS_AT_ONCE = 16_000


def is_aligned(samples: Sequence[Array]) -> bool:
    """Whether the samples are small, and differ only in their first coordinate."""
    shape = samples[0].shape
    if shape[1] < 2 or shape[0] > _MOST_ROWS or any(s.shape != shape for s in samples):
        return False
    return bool((np.array(samples)[..., 1:] == samples[0][:, 1:]).all())


def covered_counts(points: Array, split: int, k: int, slack: float) -> Array | None:
    """For each sample before `split` and each after, the points that lie in the other's balls.

    `points` is (samples, rows, coordinates). None means that another way would be better.
    """
    y, fixed = np.ascontiguousarray(points[..., 0].T), points[0, :, 1:]
    y -= y.min()
    if slack < 1e-14 * len(y) * (y.max() + 1):
        return None
    gaps = spatial.distance.cdist(fixed, fixed, "sqeuclidean")
    order = np.argsort(gaps, axis=1)
    gaps = np.take_along_axis(gaps, order, axis=1)
    reach = (np.sqrt(_radii(y, gaps, order, k)) + slack) ** 2
    meetings = np.array([own.searchsorted(r) for own, r in zip(gaps, reach, strict=True)])
    if meetings.mean() > _MOST_MEETINGS:
        return None
    sides = (slice(split), slice(split, None))
    first, second = (
        _covered(y[:, own], y[:, other], reach[:, other], meetings[:, other], gaps, order)
        for own, other in (sides, sides[::-1])
    )
    return first + second.T


def _radii(y: Array, gaps: Array, order: Indices, k: int) -> Array:
    """Each point's squared distance to its k-th nearest neighbour.

    Rows are visited in the order of their distance in the shared coordinates, until no later one
    can be among the nearest.
    """
    best, spare = [np.full(y.shape, np.inf) for _ in range(k + 1)], np.empty(y.shape)
    for done in range(1, len(y) + 1):
        distance = y[order[:, done - 1]]
        distance -= y
        distance *= distance
        distance += gaps[:, done - 1, None]
        for place in range(k):
            np.minimum(best[place], distance, out=spare)
            np.maximum(best[place], distance, out=distance)
            best[place], spare = spare, best[place]
        radii = np.minimum(best[k], distance, out=best[k])
        if not done % 4 and np.count_nonzero(radii > gaps[:, done - 1, None]) < _FEW_LEFT * y.size:
            break
    row, sample = np.nonzero(radii > gaps[:, done - 1, None])
    nearest = np.column_stack([kept[row, sample] for kept in best])
    while done < len(y) and len(row):
        ranks, done = slice(done, 2 * done), min(len(y), 2 * done)
        others = y.take(order[row, ranks] * y.shape[1] + sample[:, None])
        distances = (others - y[row, sample, None]) ** 2 + gaps[row, ranks]
        nearest = np.sort(np.hstack([nearest, distances]))[:, : k + 1]
        radii[row, sample] = nearest[:, k]
        unsettled = nearest[:, k] > gaps[row, done - 1]
        row, sample, nearest = row[unsettled], sample[unsettled], nearest[unsettled]
    return radii


def _covered(
    queries: Array, centres: Array, reach: Array, meetings: Indices, gaps: Array, order: Indices
) -> Array:
    """How many points of each sample of `queries` lie in each sample of `centres`' balls.

    The rows' values are laid end to end on one line, so that one search serves all rows.
    """
    (count, width), longest = centres.shape, max(queries.max(), centres.max()) + 0.5
    by_size = np.argsort(queries, axis=1) + queries.shape[1] * np.arange(count)[:, None]
    values = (queries.take(by_size) + 2 * longest * np.arange(count)[:, None]).ravel()
    firsts = np.flatnonzero(np.diff(values, prepend=-np.inf))
    below, origins = Lookup(values[firsts], np.append(firsts, len(values))), 2 * longest * order
    stops = np.zeros((len(values) + 1, width), dtype=np.int32)  # the furthest, from each start
    step = max(1, _MEETINGS_AT_ONCE * count // meetings.sum())
    row, sample = np.divmod(np.arange(centres.size).reshape(count, width), width)
    for start in range(0, count, step):
        rows = slice(start, start + step)
        sizes = meetings[rows].ravel()
        slots = (row[rows].ravel() * count - np.cumsum(sizes) + sizes).repeat(sizes)
        slots += np.arange(len(slots))
        half, middle, cells = (own[rows].repeat(sizes) for own in (reach, centres, sample))
        half -= gaps.take(slots, mode="clip")
        np.sqrt(half, out=half)
        if reach[rows].max() > longest**2:
            np.minimum(half, longest, out=half)
        middle += origins.take(slots, mode="clip")
        cells += below(middle - half) * width
        middle += half
        np.maximum.at(stops.ravel(), cells, below(middle))
    furthest = stops[:-1].reshape(count, -1, width)
    for rank in range(1, queries.shape[1]):
        np.maximum(furthest[:, rank], furthest[:, rank - 1], out=furthest[:, rank])
    inside = np.empty((len(values), width), dtype=np.uint8)
    inside[by_size.ravel()] = stops[:-1] > np.arange(len(values), dtype=np.int32)[:, None]
    return inside.reshape(count, -1).sum(axis=0, dtype=np.int16).reshape(-1, width)
