"""The groups and variables of one analysis, read from a table with a row for each pattern."""

from itertools import combinations
from typing import Any

import numpy as np

from isnipy import limits
from isnipy.arrays import Array, Indices, Mask
from isnipy.caller import Option, advice
from isnipy.design.source import Source
from isnipy.errors import InputError, listing
from isnipy.formula import tree
from isnipy.formula.parser import Formula
from isnipy.methods.heir.moments import Moments
from isnipy.methods.heir.study import (
    MOST_PATTERNS,
    Group,
    Study,
    check_study,
    grouping_name,
    outcome_nodes,
    pattern_name,
    read_grouping,
    split_groups,
)

_ROUNDING = 0.005  # of a correlation printed to two decimals


class _SummaryRows:
    """The rows in use, with errors that point at them."""

    def __init__(self, source: Source, rows: Indices) -> None:
        self.source, self.rows = source, rows

    def column(self, *names: str, needed: bool = True) -> Array:
        """The first of `names` that the table has."""
        for name in names:
            if name in self.source.frame.columns:
                return self.source.numbers(self.source.column(name, name), self.rows)
        if not needed:
            return np.full(len(self.rows), np.nan)
        raise InputError(
            f"The summaries have no column '{names[0]}', only "
            f"{listing(self.source.frame.columns, 12, quote=True)}. They need one row for each "
            "group and missingness pattern, with 'count', then 'y_mean' and 'y_sd' for each "
            "variable y, and 'x_y_correlation' for each pair; leave empty what was not observed."
        )

    def refuse(self, wrong: Mask, problem: str, remedy: str) -> None:
        if wrong.any():
            raise InputError(f"{problem} in {self.source.name_rows(self.rows[wrong])}.", remedy)


def read_summaries(source: Source, formula: Formula, subset: Any) -> Study:
    names = []
    for node in outcome_nodes(formula):
        if not isinstance(node, tree.Name):
            raise InputError(f"{node} cannot be computed from summaries. Name a variable alone.")
        names.append(node.name)
    grouping = read_grouping(source, formula)
    table = _SummaryRows(source, np.flatnonzero(source.subset(subset)))
    counts = table.column("count")
    whole = (counts >= 0) & (counts == np.round(counts)) & (counts < 2**53)
    table.refuse(~whole, "count is not a whole number of zero or more", "Give numbers of units.")
    if not counts.any():
        raise InputError("Every count in the summaries is zero.")
    table, counts = _SummaryRows(source, table.rows[counts > 0]), counts[counts > 0]
    source.check_finite(grouping, table.rows)
    for variable in grouping:
        table.refuse(
            variable.missing[table.rows],
            f"{variable.label} is empty",
            "Name the group in every row.",
        )
    means = np.array([table.column(f"{name}_mean") for name in names])
    observed = ~np.isnan(means)
    covariances = _read_covariances(table, names, observed, counts)

    groups = []
    for level, term, members in split_groups(grouping, table.rows):
        limits.check_limit(len(members), MOST_PATTERNS, "missingness patterns", "Merge some.")
        _, order, pattern, repeats = np.unique(
            ~observed.T[members], return_index=True, return_inverse=True, return_counts=True, axis=0
        )
        if (repeats > 1).any():
            twins = members[pattern.ravel() == repeats.argmax()]
            raise InputError(
                f"The pattern {pattern_name(observed[:, twins[0]])} (O observed, M missing) has "
                f"{source.name_rows(table.rows[twins])}. Give one row for each pattern in each "
                "group; if these rows are groups, name their column right of '~'."
            )
        rows = members[order]
        known = np.nan_to_num(means[:, rows])
        moments = Moments(observed[:, rows], counts[rows], known, covariances[..., rows])
        groups.append(Group(level, term, moments))
    left_out = len(source) - len(table.rows)
    remark = f"Rows of the table outside the subset or with a count of zero: {left_out}."
    remarks = (remark,) if left_out else ()
    no_events = tuple("" for _ in names)  # summaries do not show whether a variable is binary
    study = Study(tuple(names), tuple(groups), grouping_name(source, formula), no_events, remarks)
    check_study(source, study)
    return study


def _read_covariances(
    table: _SummaryRows, names: list[str], observed: Mask, counts: Array
) -> Array:
    """The (variables, variables, rows) covariances."""
    sds = np.array([table.column(f"{name}_sd") for name in names])
    for name, sd, seen in zip(names, sds, observed, strict=True):
        both = "Give both where the variable is observed, and neither where it is not."
        table.refuse(~seen & ~np.isnan(sd), f"{name}_sd has no {name}_mean beside it", both)
        table.refuse(seen & np.isnan(sd) & (counts > 1), f"{name}_sd is empty", both)
        table.refuse(sd < 0, f"{name}_sd is negative", "Correct it.")
        table.refuse(
            (sd > 0) & (counts == 1), f"{name}_sd is given for a count of 1", "Leave it empty."
        )
    sds = np.nan_to_num(sds)
    correlations = np.tile(np.eye(len(names)), (len(counts), 1, 1))
    for j, k in combinations(range(len(names)), 2):
        headers = [f"{names[a]}_{names[b]}_correlation" for a, b in ((j, k), (k, j))]
        needed = (sds[j] > 0) & (sds[k] > 0)
        if len(names) == 2:
            headers.append("correlation")
        given = table.column(*headers, needed=needed.any())
        what = f"The correlation of {names[j]} and {names[k]}"
        table.refuse(needed & np.isnan(given), f"{what} is empty", "Both are observed: give it.")
        unobserved = ~(observed[j] & observed[k]) & ~np.isnan(given)
        remedy = advice("Put assumptions about it in {}.", Option("corr"))
        table.refuse(unobserved, f"{what} is given without both means", remedy)
        table.refuse(np.abs(given) > 1, f"{what} is not from -1 to 1", "Correct it.")
        correlations[:, j, k] = correlations[:, k, j] = np.where(needed, given, 0)
    impossible = np.linalg.eigvalsh(correlations)[:, 0] < -_ROUNDING * len(names)
    table.refuse(impossible, "The correlations contradict each other", "Check their signs.")
    return correlations.transpose(1, 2, 0) * sds[:, None] * sds
