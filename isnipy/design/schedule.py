"""Subjects and their visits: which rows belong together, and in what order."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from isnipy.arrays import Indices, Mask
from isnipy.design.source import Source
from isnipy.design.visit_labels import in_time_order
from isnipy.errors import InputError, counted, listing
from isnipy.formula import values

_VISIT_COLUMN = re.compile(r"a?(time|visit|week|month|day|wave|occasion)_?(s|n|num)?", re.I)


@dataclass(frozen=True, eq=False)
class Schedule:
    """Rows of the frame sorted by subject and visit.

    `subject` indexes `ids`, and `position` indexes `visits`. Where subjects have times of
    their own (`shared` is False), or no time was given, a position is the rank within a subject.
    `places` count the visits for lags, where some between them have been left out.
    """

    rows: Indices
    subject: Indices
    position: Indices
    ids: pd.Index
    visits: tuple[str, ...]
    timed: bool
    shared: bool
    places: tuple[int, ...] = ()

    @property
    def first(self) -> Mask:
        return starts(self.subject)

    def keep(self, kept: Mask) -> "Schedule":
        """The schedule of some rows, each in the position that it had."""
        rows, subject, position = self.rows[kept], self.subject[kept], self.position[kept]
        return replace(self, rows=rows, subject=subject, position=position)

    def without_empty_visits(self, keep_lags: bool = False) -> "Schedule":
        used = np.flatnonzero(np.bincount(self.position))
        visits, places = tuple(self.visits[i] for i in used), tuple(used.tolist()) * keep_lags
        position = np.searchsorted(used, self.position)
        return replace(self, position=position, visits=visits, places=places)

    def unattended(self, observed: Mask) -> Mask:
        """The visits at which nobody has an outcome. A mere rank must be one that most have."""
        rows, seen = (np.bincount(self.position, w, len(self.visits)) for w in (None, observed))
        least = 1 if self.timed and self.shared else max(8, self.first.sum() / 2)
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
    return np.diff(subject, prepend=-1) != 0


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
    """Order all rows. A row that is not `needed` is passed over if it has no place.

    Times form a common schedule if some subject has them all or most subjects have most.
    Where the user says that they are `planned` visits, a quarter of them is enough.
    """
    needed = np.ones(len(source), dtype=bool) if needed is None else needed
    subject, ids = _subjects(source, id)
    visit, labels = (
        (np.arange(len(source)), ()) if time is None else _visits(source, time, source.warn, needed)
    )
    for name, codes in (("id", subject), ("time", visit)):
        if (unknown := needed & (codes < 0)).any():
            raise InputError(
                f"{name}= is missing in {source.name_rows(np.flatnonzero(unknown))}. Every row "
                "needs its subject and its planned visit, also where the outcome is missing."
            )
    rows = np.flatnonzero((subject >= 0) & (visit >= 0))
    rows = rows[np.lexsort((visit[rows], subject[rows]))]
    repeated = ~starts(subject[rows]) & (np.diff(visit[rows], prepend=-1) == 0)
    if repeated.any():  # a subset may be what tells repeated visits apart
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


def _subjects(source: Source, id: Any) -> tuple[Indices, pd.Index]:
    column = source.labels(id, "id")
    try:
        codes, ids = pd.factorize(column, sort=True)
    except TypeError:
        raise InputError("id= mixes kinds of value. Convert the column to text.") from None
    blank = [isinstance(label, str) and not label.strip() for label in ids.tolist()]
    return np.where(np.append(blank, True)[codes], -1, codes), pd.Index(ids)


class _Labels:
    """Labels of numeric visits, written only when asked for: there may be one a row."""

    def __init__(self, distinct: Any) -> None:
        self.distinct = distinct

    def __getitem__(self, code: int) -> str:
        return values.as_factor(values.from_column(self.distinct[code])).levels[0]


def _visits(
    source: Source, time: Any, warn: Callable[[str], None], needed: Mask | bool = True
) -> tuple[Indices, Any]:
    """Each row's visit as a code in time order, and the codes' labels."""
    column = source.labels(time, "time")
    value = values.from_column(column)
    if not isinstance(value, values.Factor):
        numbers = values.as_numbers(value)
        source.check_finite([source.scope.variable("time=", numbers)], np.arange(len(source)))
        codes, distinct = pd.factorize(numbers, sort=True)
        return codes, _Labels(distinct)
    try:
        factor = in_time_order(value.drop_unused(), warn)
    except InputError:  # a subset may leave out the labels that have no place
        value = replace(value, codes=np.where(needed, value.codes, -1))
        factor = in_time_order(value.drop_unused(), warn)
    return factor.codes, factor.levels


def _check_no_repeats(
    source: Source, rows: Indices, subject: Indices, visit: Indices, ids: pd.Index, labels: Any
) -> None:
    second = np.flatnonzero(~starts(subject) & (np.diff(visit, prepend=-1) == 0))
    if len(second):
        for name, codes, meant in (("time", visit, "planned visit"), ("id", subject, "subject")):
            if not np.ptp(codes) and len(second) > 1:
                raise InputError(
                    f"{name}= has the same value in every row. Name the column of the {meant}."
                )
        pairs = (f"id {ids[subject[i]]} at time {labels[visit[i]]}" for i in second)
        both = rows[np.union1d(second - 1, second)]
        raise InputError(
            f"Duplicate visits: there is more than one row for {listing(pairs)}; see "
            f"{source.name_rows(both)}. Keep one row for each subject and visit."
        )


def visit_columns(source: Source) -> list[str]:
    """The columns that are named like a visit."""
    return list(filter(_VISIT_COLUMN.fullmatch, source.frame.columns))


def _check_row_order(source: Source, schedule: Schedule) -> None:
    """Without ``time=``, warn where a column that looks like the visit is out of order."""
    later = ~schedule.first[1:]
    for name in visit_columns(source):
        try:
            visit = _visits(source, name, lambda _: None)[0][schedule.rows]
        except InputError:  # it has no evident order to compare with
            continue
        if ((np.diff(visit) < 0) & (visit[1:] >= 0) & later).any():
            source.warn(
                f"Rows are taken to be in visit order, but {name} falls within a subject. "
                f"Give time='{name}' if that column orders the visits."
            )
            return
