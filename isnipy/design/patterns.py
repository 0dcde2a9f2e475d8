"""Count the patterns in which values are observed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from isnipy.arrays import Array, Mask, frozen, row_codes
from isnipy.design.schedule import Schedule
from isnipy.formula.values import Factor


@dataclass(frozen=True, eq=False)
class PatternCounts:
    """`observed` is (patterns, columns) and `counts` (patterns, groups).

    Columns are visits or variables. Monotone patterns come first, the fullest at the top.
    """

    columns: tuple[str, ...]
    groups: tuple[str, ...]
    observed: Mask
    counts: Array


def count_patterns(
    observed: Mask,
    columns: Sequence[str],
    group: Factor | None = None,
    weights: Array | None = None,
) -> PatternCounts:
    """Tabulate a (units, columns) matrix of which values were seen."""
    first, pattern = row_codes(np.packbits(observed, axis=1))
    group = Factor(np.zeros(len(observed), np.intp), ("All",)) if group is None else group
    size = len(group.levels)
    counts = np.bincount(pattern * size + group.codes, weights, len(first) * size).reshape(-1, size)
    seen = observed[first]
    returns = (seen[:, 1:] & ~seen[:, :-1]).any(axis=1)
    order = np.lexsort((*(~seen).T[::-1], -seen.sum(axis=1), returns))
    return PatternCounts(tuple(columns), group.levels, frozen(seen[order]), frozen(counts[order]))


def wide(schedule: Schedule, column: Array, fill: float | bool) -> Array:
    """One value a row of the schedule as a (subjects, visits) matrix."""
    subject = np.cumsum(schedule.first) - 1
    result = np.full((subject[-1] + 1, len(schedule.visits)), fill)
    result[subject, schedule.position] = column
    return result
