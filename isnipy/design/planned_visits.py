"""Which visits were planned for whom, judged from who has a row or a value at each."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from isnipy.arrays import Indices, Mask
from isnipy.design.patterns import wide
from isnipy.design.schedule import Schedule, visit_columns
from isnipy.design.source import Source
from isnipy.design.visit_labels import UNSCHEDULED
from isnipy.errors import counted, listing

_RARE = 0.2  # of the subjects still in the study
_THIN = 0.5  # of those at an earlier visit, and at a later one
_FEWEST = 20  # subjects, beside whom a visit can look thin
_CHANCE = 1e-5  # that a whole group would miss a planned visit
_MOST_GROUPS = 20
_ARM_COLUMN = re.compile(r"(act)?arm.*|trt.*|treat.*|therapy|group|grp|cohort", re.I)


def planned_visits(source: Source, schedule: Schedule) -> tuple[Mask, list[str]]:
    """A (subjects, visits) matrix, and a sentence on each way in which it is not full."""
    present = wide(schedule, np.ones(len(schedule.rows), dtype=bool), False)
    names, planned, said = np.array(schedule.visits), _separate_schedules(present), []
    if not planned.all():
        own = [listing(names[row], 4) for row in np.unique(planned, axis=0)[::-1]]
        said.append(
            f"Groups of subjects have schedules of their own, with no visit in common "
            f"({'; '.join(own[:3])}). If the names carry the arm, give both arms the same names."
        )
        return planned, said
    if (rare := (_rare(present) | _unscheduled(source, schedule)) & ~present.all(axis=0)).any():
        planned[:, rare] = present[:, rare]
        said.append(
            f"At most {counted(int(present[:, rare].sum(axis=0).max()), 'subject')} of "
            f"{len(present):,} had the visit {listing(names[rare], 8)}, which looks unscheduled. A "
            "model still counts it among the visits, so leave those rows out."
        )
    for column, lacking in _lacked_by_groups(source, schedule, present):
        if (new := (lacking & planned).any(axis=0) & ~rare).any():
            planned &= ~lacking
            said.append(
                f"Only some levels of {column} have the visit {listing(names[new], 8)}, so the "
                "schedule seems to differ between those groups."
            )
    return planned, said


def warn_of_unplanned(source: Source, schedule: Schedule, seen: Mask, missed: Mask) -> None:
    """A blank row does not show that its visit was planned. Both masks are (subjects, visits)."""
    if not (schedule.shared and missed.any()):
        return
    counts, said = seen.sum(axis=0), []
    before, after = np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1]
    around = np.minimum(before, after)
    thin = (counts < _THIN * around) & (around >= _FEWEST) | _rare(seen, _FEWEST)
    unexplained = missed.any(axis=0) & (counts > 0)
    for column, lacking in _lacked_by_groups(source, schedule, seen):
        if (own := (lacking & missed).any(axis=0) & unexplained).any():
            unexplained &= ~own
            said.append(
                f"Only some levels of {column} have a value at {schedule.name_visits(own)}."
            )
    if (own := (thin | _unscheduled(source, schedule)) & unexplained).any():
        said.append(
            f"At most {counted(int(counts[own].max()), 'subject')} of {len(seen):,} had a value at "
            f"{schedule.name_visits(own)}, which looks unscheduled."
        )
    for sentence in said:
        source.warn(
            f"{sentence} The others count as having missed it. If it was not planned for them, "
            "the results are wrong: leave it out with subset=."
        )


def _together(present: Mask) -> Mask:
    """The pairs of visits that some subject has both of."""
    return present.T.astype(float) @ present > 0


def _separate_schedules(present: Mask) -> Mask:
    from scipy.sparse.csgraph import connected_components

    label = connected_components(_together(present))[1]
    own = label[present.argmax(axis=1)]
    if min(np.bincount(label).min(), np.bincount(own).min()) < 2:
        return np.ones_like(present)
    return label == own[:, None]


def _rare(present: Mask, fewest: int = 0) -> Mask:
    """Dropout thins the visits gradually; an unscheduled one is rare beside its neighbours."""
    counts = present.sum(axis=0)
    remaining = np.logical_or.accumulate(present[:, ::-1], axis=1).sum(axis=0)[::-1]
    rare, before = np.zeros(len(counts), dtype=bool), 0
    for visit, count in enumerate(counts):
        beside = max(remaining[visit], before)
        rare[visit] = count < _RARE * beside and beside >= fewest
        before = before if rare[visit] else count
    return rare


def _unscheduled(source: Source, schedule: Schedule) -> Mask:
    """The visits that are called so, by their label or in a column of labels beside the time."""
    called = re.compile(UNSCHEDULED, re.I).search
    found = np.array([bool(called(label)) for label in schedule.visits])
    for _, column in source.frame[visit_columns(source)].select_dtypes(exclude="number").items():
        codes, labels = pd.factorize(column.iloc[schedule.rows].dropna().astype(str))
        position = schedule.position[column.notna().to_numpy()[schedule.rows]]
        marked = np.array([bool(called(label)) for label in labels], dtype=bool)[codes]
        found[np.setdiff1d(position[marked], position[~marked])] = True
    return found


def _groups(frame: pd.DataFrame, schedule: Schedule) -> Iterator[tuple[str, Indices]]:
    """The columns that sort the subjects into a few groups."""
    subject = np.cumsum(schedule.first) - 1
    for index, name in enumerate(frame.columns):
        codes = value_codes(frame.iloc[:, index])[schedule.rows]
        own = np.maximum.reduceat(codes, np.flatnonzero(schedule.first))
        if 0 < own.max() < _MOST_GROUPS and ((codes == own[subject]) | (codes < 0)).all():
            yield name, own


def value_codes(column: pd.Series) -> Indices:
    """Equal values get equal codes, and missing ones -1."""
    try:
        return pd.factorize(column)[0]
    except (TypeError, NotImplementedError):  # cells that hold lists
        return np.arange(len(column))


def _lacked_by_groups(
    source: Source, schedule: Schedule, present: Mask
) -> Iterator[tuple[str, Mask]]:
    """By each column, the visits that nobody of a group has, though many were there to have them.

    Being there means coming later, since a column may record who dropped out. An arm does not.
    """
    if present.all():
        return
    later = present | (present.astype(float) @ np.tril(_together(present), -1) > 0)
    for column, group in _groups(source.frame, schedule):
        there = later.copy()
        if _ARM_COLUMN.fullmatch(column):
            there[:, 1:] |= present[:, :-1]
        members = (np.arange(group.max() + 1)[:, None] == group).astype(float)
        had, could = members @ present, members @ there
        rate = (present.sum(axis=0) - had) / (there.sum(axis=0) - could + 2)
        lacking = ((1 - rate) ** could < _CHANCE) & (had == 0)
        yield column, lacking[group] & (group >= 0)[:, None]
