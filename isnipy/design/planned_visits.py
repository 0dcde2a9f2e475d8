"""Which visits were planned for whom, judged from who has a row or a value at each."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from isnipy.arrays import Array, Indices, Mask
from isnipy.caller import Option, advice
from isnipy.design.duplicates import value_codes
from isnipy.design.patterns import wide
from isnipy.design.schedule import Schedule, visit_columns
from isnipy.design.source import Source
from isnipy.design.visit_labels import UNSCHEDULED
from isnipy.errors import counted, listing
from isnipy.formula import values

_RARE = 0.2  # a visit is rare if it has less than this share of the subjects still in the study
_THIN = 0.5  # and thinly attended below this share of both an earlier visit and a later one
_FEWEST = 20  # subjects at those other visits; with fewer, chance could explain the difference
_CHANCE = 1e-5  # a whole group's absence from a visit is taken as planned if it is this unlikely
_MOST_GROUPS = 20
_FIRST_ROWS = 1_000
_ARM_COLUMN = re.compile(r"(act)?arm.*|trt.*|treat.*|therapy|group|grp|cohort", re.I)


def planned_visits(source: Source, schedule: Schedule) -> tuple[Mask, list[str]]:
    """Which visits were planned for each subject, as (subjects, visits).

    Also returns a sentence for each reason why some visits seem not to be planned for everyone.
    """
    present = wide(schedule, np.ones(len(schedule.rows), dtype=bool), False)
    names = np.array(schedule.visits)
    planned = _separate_schedules(present)
    said = []
    if not planned.all():
        own = [listing(names[row], 4) for row in np.unique(planned, axis=0)[::-1]]
        said.append(
            f"Groups of subjects have schedules of their own, with no visit in common "
            f"({'; '.join(own[:3])}). If the names carry the arm, give both arms the same names."
        )
        return planned, said
    rare = (_rare(present) | _unscheduled(source, schedule)) & ~present.all(axis=0)
    if rare.any():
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
    """Warn of blank rows at a visit that may not have been planned for those subjects.

    Such rows count as missed visits. `seen` and `missed` are both (subjects, visits).
    """
    if not (schedule.shared and missed.any()):
        return
    counts, said = seen.sum(axis=0), []
    most_before = np.maximum.accumulate(counts)
    most_after = np.maximum.accumulate(counts[::-1])[::-1]
    around = np.minimum(most_before, most_after)
    thin = ((counts < _THIN * around) & (around >= _FEWEST)) | _rare(seen, _FEWEST)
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
            "visit-unplanned",
            f"{sentence} The others count as having missed it. If it was not planned for them, "
            "the results are wrong.",
            advice("In that case leave it out with {}.", Option("subset"))
            or "In that case leave its rows out.",
        )


def _together(present: Mask) -> Mask:
    """A (visits, visits) matrix that marks the pairs of which some subject has both."""
    return present.T.astype(float) @ present > 0


def _separate_schedules(present: Mask) -> Mask:
    """Each subject's visits, where groups of subjects share none; otherwise all visits for all."""
    from scipy.sparse.csgraph import connected_components

    label = connected_components(_together(present))[1]
    own = label[present.argmax(axis=1)]
    if min(np.bincount(label).min(), np.bincount(own).min()) < 2:
        return np.ones_like(present)
    return label == own[:, None]


def _rare(present: Mask, fewest: int = 0) -> Mask:
    """The visits that far fewer subjects have than the visit before, or than remain in the study.

    Dropout lowers attendance gradually, whereas an unscheduled visit is a sudden dip.
    """
    counts = present.sum(axis=0)
    remaining = np.logical_or.accumulate(present[:, ::-1], axis=1).sum(axis=0)[::-1]
    rare, before = np.zeros(len(counts), dtype=bool), 0
    for visit, count in enumerate(counts):
        beside = max(remaining[visit], before)
        rare[visit] = count < _RARE * beside and beside >= fewest
        before = before if rare[visit] else count
    return rare


def _unscheduled(source: Source, schedule: Schedule) -> Mask:
    """The visits that are labelled as unscheduled, in the time or in another column of visits."""
    called = re.compile(UNSCHEDULED, re.I).search
    found = np.array([bool(called(label)) for label in schedule.visits])
    for column in visit_series(source):
        if column.dtype.kind in "iuf":
            continue
        codes, labels = pd.factorize(column.iloc[schedule.rows].dropna().astype(str))
        position = schedule.position[column.notna().to_numpy()[schedule.rows]]
        marked = np.array([bool(called(label)) for label in labels], dtype=bool)[codes]
        found[np.setdiff1d(position[marked], position[~marked])] = True
    return found


def visit_series(source: Source) -> Iterator[pd.Series]:
    """The contents of the columns that are named like a visit, of which some may share a name."""
    for name in dict.fromkeys(visit_columns(source)):
        found = source.scope.stored(name)
        if found.ndim == 1:
            yield found
        else:
            yield from (column for _, column in found.items())


def _groups(source: Source, schedule: Schedule) -> Iterator[tuple[str, Indices]]:
    """The columns that sort the subjects into a few groups, with each subject's group."""
    subject = np.cumsum(schedule.first) - 1
    first_rows = np.flatnonzero(schedule.first)
    names = source.frame.columns.tolist()
    unique_names = len(set(names)) == len(names)
    for index, name in enumerate(names):
        # Most columns vary within subjects, and their first rows are enough to show it.
        value = source.scope.already_read(name)
        if value is not None and _varies_at_once(value, schedule):
            continue
        column = source.scope.stored(name) if unique_names else source.frame.iloc[:, index]
        is_numpy = isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf"
        if value is None and is_numpy and _varies_at_once(column.to_numpy(), schedule):
            continue
        if is_numpy and _has_many_values(column.to_numpy()[schedule.rows[first_rows]]):
            continue
        codes = value_codes(column)[schedule.rows]
        own = np.maximum.reduceat(codes, first_rows)
        if 0 < own.max() < _MOST_GROUPS and ((codes == own[subject]) | (codes < 0)).all():
            yield name, own


def _has_many_values(numbers: Array) -> bool:
    """Whether the first subjects already have too many values for a grouping, as ids do."""
    first = numbers[: 2 * _MOST_GROUPS]
    return len(set(first[~np.isnan(first)].tolist())) > _MOST_GROUPS


def _varies_at_once(value: values.Value, schedule: Schedule) -> bool:
    """Whether two known values of one subject differ in the first rows of the schedule."""
    value = values.take(value, schedule.rows[:_FIRST_ROWS])
    numbers = value.codes if isinstance(value, values.Factor) else values.as_numbers(value)
    known = ~values.is_missing(value)
    changes = (numbers[1:] != numbers[:-1]) & known[1:] & known[:-1]
    return bool((changes & ~schedule.first[1 : len(numbers)]).any())


def _lacked_by_groups(
    source: Source, schedule: Schedule, present: Mask
) -> Iterator[tuple[str, Mask]]:
    """For each grouping column, the (subjects, visits) at which a whole group is absent.

    The absence counts only if many of the group were still in the study, as shown by a later
    visit, since a column may simply record who dropped out. An arm cannot record that, so for an
    arm it is enough to have had the visit before.
    """
    if present.all():
        return
    comes_later = present.astype(float) @ np.tril(_together(present), -1) > 0
    in_study = present | comes_later
    attendance = present.sum(axis=0)
    for column, group in _groups(source, schedule):
        members = (np.arange(group.max() + 1)[:, None] == group).astype(float)
        attended = members @ present
        if attended.all():
            continue
        eligible = in_study.copy()
        if _ARM_COLUMN.fullmatch(column):
            eligible[:, 1:] |= present[:, :-1]
        could_attend = members @ eligible
        rate_of_others = (attendance - attended) / (eligible.sum(axis=0) - could_attend + 2)
        lacking = ((1 - rate_of_others) ** could_attend < _CHANCE) & (attended == 0)
        yield column, lacking[group] & (group >= 0)[:, None]
