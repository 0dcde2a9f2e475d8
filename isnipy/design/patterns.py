"""Count the patterns in which values are observed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from isnipy.arrays import Array, Mask, frozen, row_codes
from isnipy.design.schedule import Schedule
from isnipy.formula.values import Factor


@dataclass(frozen=True, eq=False)
class PatternCounts:
    """How many units in each group have each pattern of observed values.

    `observed` is (patterns, columns) and `counts` (patterns, groups). Columns are visits or
    variables. Monotone patterns come first, starting with the most complete. Where the columns are
    visits, `sums` holds the totals of the outcome, as (patterns, groups, columns). With
    `any_variable`, the columns are all the incomplete variables of an analysis, not only its
    outcome.
    """

    columns: tuple[str, ...]
    groups: tuple[str, ...]
    observed: Mask
    counts: Array
    sums: Array | None = None
    over_visits: bool = False
    any_variable: bool = False

    def overall(self) -> "PatternCounts":
        """The same patterns, with all groups counted together."""
        sums = None if self.sums is None else self.sums.sum(axis=1, keepdims=True)
        return replace(
            self, groups=("All",), counts=self.counts.sum(axis=1, keepdims=True), sums=sums
        )


def count_patterns(
    observed: Mask,
    columns: Sequence[str],
    group: Factor | None = None,
    weights: Array | None = None,
    outcome: Array | None = None,
    over_visits: bool = False,
) -> PatternCounts:
    """Tabulate a (units, columns) matrix that marks the observed values."""
    packed = observed if observed.shape[1] == 1 else np.packbits(observed, axis=1)
    first, pattern = row_codes(packed)
    group = Factor(np.zeros(len(observed), np.intp), ("All",)) if group is None else group
    size = len(group.levels)
    cell = pattern * size + group.codes
    shape = (len(first), size)
    seen = observed[first]
    intermittent = (seen[:, 1:] & ~seen[:, :-1]).any(axis=1)
    # lexsort takes its main key last. Ties go to the pattern that is observed earlier.
    order = np.lexsort((*(~seen).T[::-1], -seen.sum(axis=1), intermittent))

    def total(values: Array | None) -> Array:
        return np.bincount(cell, values, shape[0] * size).reshape(shape)[order]

    sums = None
    if outcome is not None:
        weighted = np.nan_to_num(outcome).T * (1 if weights is None else weights)
        sums = np.stack([*map(total, weighted)], axis=2)
    counts = frozen(total(weights))
    return PatternCounts(
        tuple(columns), group.levels, frozen(seen[order]), counts, sums, over_visits
    )


def wide(schedule: Schedule, column: Array, fill: float | bool) -> Array:
    """Arrange a value for each row of the schedule as a (subjects, visits) matrix."""
    subject = np.cumsum(schedule.first) - 1
    result = np.full((subject[-1] + 1, len(schedule.visits)), fill)
    result[subject, schedule.position] = column
    return result
