"""Subjects and their visits: which rows belong together, and in what order."""

import re
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from isnipy.arrays import Indices, Mask, frozen
from isnipy.caller import Option, advice, on_command_line
from isnipy.design import options
from isnipy.design.duplicates import explain_duplicates, value_codes
from isnipy.design.source import Source
from isnipy.design.visit_labels import in_time_order
from isnipy.errors import InputError, counted, listing
from isnipy.formula import tree, values
from isnipy.notes import Warn

_VISIT_COLUMN = re.compile(r"a?(time|visit|week|month|day|wave|occasion)_?(s|n|num)?", re.I)
_FEWEST_UNATTENDED = 8  # blank rows, before a row number with no outcome is taken for a visit


@dataclass(frozen=True, eq=False)
class Schedule:
    """Rows of the frame sorted by subject and visit.

    `subject` indexes `ids`, and `position` indexes `visits`. `timed` says that the user named the
    time, and `shared` that the subjects have the same visits and not times of their own. Unless
    both hold, a position is just the row's rank within its subject.

    `places` is given where a visit between others has been left out: it has each remaining visit's
    original position, from which lags are counted.
    """

    rows: Indices
    subject: Indices
    position: Indices
    ids: pd.Index
    visits: tuple[str, ...]
    timed: bool
    shared: bool
    places: tuple[int, ...] = ()

    @cached_property
    def first(self) -> Mask:
        """Marks the first row of each subject."""
        return frozen(starts(self.subject))

    def keep(self, kept: Mask) -> "Schedule":
        """The schedule of some rows, each in the position that it had."""
        if kept.all():
            return self
        rows, subject, position = self.rows[kept], self.subject[kept], self.position[kept]
        return replace(self, rows=rows, subject=subject, position=position)

    def without_empty_visits(self, keep_lags: bool = False) -> "Schedule":
        """Renumber the visits that have rows. With `keep_lags`, the others still count in lags."""
        used = np.flatnonzero(np.bincount(self.position))
        visits = tuple(self.visits[i] for i in used)
        places = tuple(used.tolist()) if keep_lags else ()
        if visits == self.visits and places == self.places:
            return self
        position = np.searchsorted(used, self.position)
        return replace(self, position=position, visits=visits, places=places)

    def unattended(self, observed: Mask) -> Mask:
        """The visits at which nobody has an outcome.

        Where positions are only ranks, a late one may belong to a few subjects who all missed it.
        It then counts only if at least half the subjects have a row there.
        """
        rows = np.bincount(self.position, minlength=len(self.visits))
        seen = np.bincount(self.position, observed, len(self.visits))
        least = 1 if self.timed and self.shared else max(_FEWEST_UNATTENDED, self.first.sum() / 2)
        return (seen == 0) & (rows >= least)

    def name_visits(self, visits: Mask) -> str:
        names = listing(np.array(self.visits)[visits], 8)
        return f"visit {names}" if self.timed and self.shared else f"row {names} of each id"

    def name_subjects(self, where: Mask) -> str:
        """Write ``2 subjects (id 4, 17)`` for the subjects of the marked rows."""
        subjects = np.unique(self.subject[where])
        return f"{counted(len(subjects), 'subject')} (id {listing(self.ids[subjects[:6]])})"


def starts(subject: Indices) -> Mask:
    """The first row of each subject, in rows sorted by subject."""
    is_first = np.ones(len(subject), dtype=bool)
    is_first[1:] = subject[1:] != subject[:-1]
    return is_first


def rank_within(subject: Indices) -> Indices:
    """Count each subject's rows from zero."""
    index = np.arange(len(subject))
    return index - np.maximum.accumulate(np.where(starts(subject), index, 0))


def read_schedule(
    source: Source,
    id: Any,
    time: Any,
    needed: Mask | None = None,
    *,
    planned: bool = False,
    ordered: bool = True,
) -> Schedule:
    """Sort the rows by subject and visit. Only the `needed` rows must have an id and a time.

    The times form a common schedule if some subject has them all, or if most subjects have most of
    them. Where the user says that they are `planned` visits, a quarter of them is enough.
    """
    needed = np.ones(len(source), dtype=bool) if needed is None else needed
    subject, ids = _subjects(source, id)
    visit, labels = np.arange(len(source)), ()
    if time is not None:
        visit, labels = _visits(source, time, source.warn, needed, needs_column=planned)
    for name, codes in (("id", subject), ("time", visit)):
        if (unknown := needed & (codes < 0)).any():
            raise InputError(
                f"{Option(name)} is missing in {source.name_rows(np.flatnonzero(unknown))}. Every "
                "row needs its subject and its planned visit, also where the outcome is missing."
            )
    rows = np.flatnonzero((subject >= 0) & (visit >= 0))
    rows = rows[np.lexsort((visit[rows], subject[rows]))]
    if _repeats(subject[rows], visit[rows]).any():  # the subset may keep one row of each pair
        rows = rows[needed[rows]]
        _check_no_repeats(source, rows, subject[rows], visit[rows], ids, labels)
    subject, visit = subject[rows], visit[rows]

    used, position = np.unique(visit, return_inverse=True)
    sizes = np.bincount(subject)
    sizes = sizes[sizes > 0]
    filled = len(rows) / (len(sizes) * len(used))
    dense = filled > 0.25 if planned else filled > 0.5 and sizes.min() < sizes.max()
    shared = time is None or len(used) == sizes.max() or dense
    if time is not None and shared:
        visits = tuple(labels[i] if labels else "" for i in used)
    else:
        position, visits = rank_within(subject), tuple(str(i + 1) for i in range(sizes.max()))
    schedule = Schedule(rows, subject, position, ids, visits, time is not None, bool(shared))
    if time is None and ordered:
        _check_row_order(source, schedule)
    return schedule


def _repeats(subject: Indices, visit: Indices) -> Mask:
    """The sorted rows that have the same subject and visit as the row before."""
    return ~(starts(subject) | starts(visit))


def _subjects(source: Source, id: Any) -> tuple[Indices, pd.Index]:
    """Each row's subject as a code, -1 where the id is missing or blank, and the sorted ids."""
    column = source.labels(id, "id")
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iu":
        codes, numbers = pd.factorize(column.to_numpy(), sort=True)  # quicker without the Series
        return codes, pd.Index(numbers)
    try:
        codes, ids = pd.factorize(column, sort=True)
    except TypeError:
        raise InputError(
            f"{Option('id')} mixes kinds of value. Convert the column to text."
        ) from None
    if ids.dtype.kind not in "iuf":
        blank = [isinstance(label, str) and not label.strip() for label in ids.tolist()]
        codes = np.where(np.isin(codes, np.flatnonzero(blank)), -1, codes)
    return codes, ids


class _Labels:
    """Labels of numeric visits, written only when asked for: there may be one for every row."""

    def __init__(self, distinct: Any) -> None:
        self.distinct = distinct

    def __getitem__(self, code: int) -> str:
        return values.as_factor(values.from_column(self.distinct[code])).levels[0]


def _visits(
    source: Source, time: Any, warn: Warn, needed: Mask | bool = True, needs_column: bool = False
) -> tuple[Indices, Any]:
    """Each row's visit as a code in time order, and the codes' labels."""
    value = values.from_column(source.labels(time, "time"))
    if not isinstance(value, values.Factor):
        numbers = values.as_numbers(value)
        if np.isinf(numbers).any():
            variable = source.scope.variable(str(Option("time")), numbers)
            source.check_finite([variable], np.arange(len(source)))
        codes, distinct = pd.factorize(numbers, sort=True)
        return codes, _Labels(distinct)
    in_subset = replace(value, codes=np.where(needed, value.codes, -1))
    remedies = partial(_ways_to_order, source, time, in_subset, needs_column)
    try:
        factor = in_time_order(value.drop_unused(), warn, remedies)
    except InputError:  # the subset may leave out the labels that cannot be placed
        factor = in_time_order(in_subset.drop_unused(), warn, remedies)
    return factor.codes, factor.levels


def _ways_to_order(
    source: Source, time: Any, visits: values.Factor, needs_column: bool
) -> list[str]:
    """How this caller can give the order of the visits. Some accept only a column as the time."""
    name = source.scope.column_name(time) if isinstance(time, str) else None
    remedies = []
    if numbers := _column_of_numbers(source, name, visits):
        remedies.append(
            advice("If {} numbers them in time order, give {}.", numbers, Option("time", numbers))
        )
    opening = "Otherwise number the visits" if numbers else "Number the visits"
    if not on_command_line():
        return [
            *remedies,
            f"{opening}, or make them a pandas Categorical with its categories in time order.",
        ]
    if needs_column or options.caller_is_trial():
        return [
            *remedies,
            advice("{} in a new column, and give that as {}.", opening, Option("time")),
        ]
    example = f"factor({tree.Name(name or 'visit')}, levels=c('first', 'second'))"
    return [
        *remedies,
        advice("{}, or list them in order, as in {}.", opening, Option("time", example)),
    ]


def _column_of_numbers(source: Source, name: str | None, visits: values.Factor) -> str | None:
    """A column that has one number for each visit, as ADaM's AVISITN has for AVISIT."""
    labelled = visits.codes >= 0
    count = len(visits.drop_unused().levels)
    similar = []
    if name is not None:
        similar = [c for c in source.frame.columns if c.casefold().startswith(name.casefold())]
    for other in dict.fromkeys([*similar, *visit_columns(source)]):
        column = source.frame[other]
        if column.ndim == 1 and column.dtype.kind in "iuf":
            codes = value_codes(column)[labelled]
            pairs = np.unique(codes * len(visits.levels) + visits.codes[labelled])
            if (codes >= 0).all() and len(pairs) == len(np.unique(codes)) == count:
                return other
    return None


def _check_no_repeats(
    source: Source, rows: Indices, subject: Indices, visit: Indices, ids: pd.Index, labels: Any
) -> None:
    """Refuse two rows for one subject and visit, and say how they differ."""
    repeats = _repeats(subject, visit)
    second = np.flatnonzero(repeats)
    if not len(second):
        return
    for name, codes, meant in (("time", visit, "planned visit"), ("id", subject, "subject")):
        if np.ptp(codes) == 0 and len(second) > 1:
            raise InputError(
                f"{Option(name)} has the same value in every row. Name the column of the {meant}."
            )
    pairs = (f"id {ids[subject[i]]} at time {labels[visit[i]]}" for i in second)
    involved = np.union1d(second - 1, second)
    raise InputError(
        f"Duplicate visits: there is more than one row for {listing(pairs)}; see "
        f"{source.name_rows(rows[involved])}. Keep one row for each subject and visit.",
        *explain_duplicates(source, rows[involved], np.cumsum(~repeats[involved]) - 1),
    )


def visit_columns(source: Source) -> list[str]:
    """The columns that are named like a visit."""
    return list(filter(_VISIT_COLUMN.fullmatch, source.frame.columns.tolist()))


def _check_row_order(source: Source, schedule: Schedule) -> None:
    """Without ``time=``, warn where a column that looks like the visit is out of order."""
    later = ~schedule.first[1:]
    for name in visit_columns(source):
        try:
            visit = _visits(source, name, lambda *_: None)[0][schedule.rows]
        except InputError:  # it has no evident order to compare with
            continue
        if ((np.diff(visit) < 0) & (visit[1:] >= 0) & later).any():
            source.warn(
                "visit-order",
                f"Rows are taken to be in visit order, but {name} decreases within a subject.",
                advice("Give {} if that column orders the visits.", Option("time", name)),
            )
            return
