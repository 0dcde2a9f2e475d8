"""Which visits were planned for whom, judged from who has a row at each."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from isnipy.arrays import Indices, Mask
from isnipy.design.patterns import wide
from isnipy.design.schedule import Schedule
from isnipy.errors import counted, listing

_RARE = 0.2  # of the subjects still in the study
_CHANCE = 1e-5  # that a whole group would miss a planned visit
_MOST_GROUPS = 20
_ARM_COLUMN = re.compile(r"(act)?arm.*|trt.*|treat.*|therapy|group|grp|cohort", re.I)


def planned_visits(frame: pd.DataFrame, schedule: Schedule) -> tuple[Mask, list[str]]:
    """A (subjects, visits) matrix, and a sentence on each way in which it is not full."""
    present = wide(schedule, np.ones(len(schedule.rows), dtype=bool), False)
    together, names = present.T.astype(float) @ present > 0, np.array(schedule.visits)
    planned, said = _separate_schedules(present, together), []
    if not planned.all():
        own = [listing(names[row], 4) for row in np.unique(planned, axis=0)[::-1]]
        said.append(
            f"Groups of subjects have schedules of their own, with no visit in common "
            f"({'; '.join(own[:3])}). If the names carry the arm, give both arms the same names."
        )
        return planned, said
    if (rare := _rare(present)).any():
        planned[:, rare] = present[:, rare]
        said.append(
            f"At most {counted(int(present[:, rare].sum(axis=0).max()), 'subject')} of "
            f"{len(present):,} had the visit {listing(names[rare], 8)}, which looks unscheduled. A "
            "model still counts it among the visits, so leave those rows out."
        )
    for column, group in _groups(frame, schedule) if not present.all() else ():
        lacking = _lacked_by_group(present, together, group, bool(_ARM_COLUMN.fullmatch(column)))
        if (new := (lacking & planned).any(axis=0) & ~rare).any():
            planned &= ~lacking
            said.append(
                f"Only some levels of {column} have the visit {listing(names[new], 8)}, so the "
                "schedule seems to differ between those groups."
            )
    return planned, said


def _separate_schedules(present: Mask, together: Mask) -> Mask:
    from scipy.sparse.csgraph import connected_components

    label = connected_components(together)[1]
    own = label[present.argmax(axis=1)]
    if min(np.bincount(label).min(), np.bincount(own).min()) < 2:
        return np.ones_like(present)
    return label == own[:, None]


def _rare(present: Mask) -> Mask:
    """Dropout thins the visits gradually; an unscheduled one is rare beside its neighbours."""
    counts = present.sum(axis=0)
    remaining = np.logical_or.accumulate(present[:, ::-1], axis=1).sum(axis=0)[::-1]
    rare, before = np.zeros(len(counts), dtype=bool), 0
    for visit, count in enumerate(counts):
        rare[visit] = count < _RARE * max(remaining[visit], before)
        before = before if rare[visit] else count
    return rare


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


def _lacked_by_group(present: Mask, together: Mask, group: Indices, is_arm: bool) -> Mask:
    """The visits that nobody of a group has, though many were there to have them.

    Being there means coming later, since a column may record who dropped out. An arm does not.
    """
    there = present | (present.astype(float) @ np.tril(together, -1) > 0)
    if is_arm:
        there[:, 1:] |= present[:, :-1]
    lacking = np.zeros_like(present)
    for members in (group == level for level in range(group.max() + 1)):
        rate = present[~members].sum(axis=0) / (there[~members].sum(axis=0) + 2)
        unlikely = (1 - rate) ** there[members].sum(axis=0) < _CHANCE
        lacking[members] = unlikely & ~present[members].any(axis=0)
    return lacking
