"""The pattern means that make an overall SD least and greatest."""

import numpy as np

from isnipy.arrays import Array
from isnipy.methods.heir import pattern_ranges

_MOST_STATES = 2**14


def least_spread(shares: Array, box: Array) -> Array:
    """The position at which every mean is as near to the overall mean as its range allows.

    The problem is convex. The overall mean solves a piecewise linear equation with its
    breaks at the ends of the ranges, so interpolation finds it exactly.
    """
    breaks = np.unique(box)
    pull = (breaks[:, None] - np.clip(breaks[:, None], *box)) @ shares
    return pattern_ranges.position_of(box, np.clip(np.interp(0, pull, breaks), *box))


def greatest_spread(shares: Array, box: Array) -> Array:
    """The corner with the greatest variance between the patterns.

    This is a partition problem, solved by dynamic programming over the overall mean. Corners
    are listed in full up to 14 free patterns. Past that, those whose means fall in one of 2**14
    bins are represented by the best, which loses nothing where the patterns share one range
    and under 2**14 values are missing.
    """
    low, high = box - shares @ box.mean(axis=0)
    steps, gains = shares * (high - low), shares * (high**2 - low**2)
    free = np.flatnonzero(steps > 0)
    means, squares = np.array([shares @ low]), np.array([shares @ low**2])
    history = []
    for pattern in free:
        before = len(means)
        means = np.concatenate([means, means + steps[pattern]])
        squares = np.concatenate([squares, squares + gains[pattern]])
        kept = np.arange(len(means))
        if 2 ** len(free) > _MOST_STATES:
            bins = np.rint((means - shares @ low) / steps.sum() * _MOST_STATES)
            order = np.lexsort((means**2 - squares, bins))
            kept = order[np.diff(bins[order], prepend=-1) > 0]
        means, squares = means[kept], squares[kept]
        history.append((pattern, before, kept))
    position, state = np.zeros(len(shares)), int(np.argmax(squares - means**2))
    for pattern, before, kept in reversed(history):
        position[pattern], state = divmod(int(kept[state]), before)
    return position
