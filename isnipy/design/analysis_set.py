"""The analysis set of a randomised trial: who is analysed, and who was left out and why."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from isnipy import limits
from isnipy.arrays import Indices, Mask
from isnipy.caller import Option, advice
from isnipy.design.outcome import check_observed, filled_in
from isnipy.design.panel_checks import nobody_observed, warn_of_copied_visit
from isnipy.design.patterns import PatternCounts, count_patterns, wide
from isnipy.design.planned_visits import warn_of_unplanned
from isnipy.design.schedule import Schedule, read_schedule
from isnipy.design.source import ONE_VISIT, ROW_LABEL, DerivedRows, Source, name_visit
from isnipy.design.subject_table import name_ids
from isnipy.design.treatment_terms import level_label, position, read_by
from isnipy.design.visits import completed
from isnipy.errors import InputError, counted, joined, listing
from isnipy.formula import tree, values
from isnipy.formula.parser import Formula, parse

_TO_NUMBERS = ("as.numeric", "as.integer")


@dataclass(frozen=True, eq=False)
class LeftOut:
    """Subjects who are not analysed. `reason` completes "left out because"."""

    reason: str
    ids: pd.Index


@dataclass(frozen=True, eq=False)
class AnalysisSet:
    """The subjects that every part of a trial's analysis uses.

    Attributes
    ----------
    frame
        A row for each subject and visit, sorted by subject and then by visit.
    id, time, arm
        The names of three of its columns. A trial with a row for each subject has one visit, in a
        column that is added, as is the id if it has none.
    attended
        For each of `visits`, whether anybody has an outcome there.
    arms
        Each subject's arm, with the reference as the first level.
    added
        For (subjects, visits), whether the user's data lacked the row.
    as_numbers
        The columns among `time` and `arm` that the formula turns back into numbers.
    filled
        The baseline covariates whose missing values were filled in.
    set_aside
        For (subjects, visits), the outcomes that were made missing because they follow an event.
    """

    frame: pd.DataFrame
    id: str
    time: str
    arm: str
    ids: pd.Index
    visits: tuple[str, ...]
    attended: Mask
    arms: values.Factor
    added: Mask
    left_out: tuple[LeftOut, ...]
    as_numbers: tuple[str, ...] = ()
    filled: tuple[str, ...] = ()
    set_aside: Mask | None = None

    @property
    def has_visits(self) -> bool:
        return self.time != ONE_VISIT

    @property
    def arm_terms(self) -> str:
        """What a formula needs for a mean in each arm, at each visit."""
        arm = tree.Name(self.arm)
        return f"{arm}*{tree.Name(self.time)}" if self.has_visits else str(arm)

    @property
    def outside(self) -> list[Any]:
        """The ids of all who were left out."""
        return [subject for group in self.left_out for subject in group.ids]

    @property
    def times(self) -> list[Any]:
        """The visits as the data hold them."""
        return list(self.frame[self.time].iloc[: len(self.visits)].tolist())

    def position(self, visit: Any) -> int:
        """Where the visit that the user names stands among `visits`."""
        if isinstance(visit, pd.Timedelta | pd.Timestamp) and visit in self.times:
            return self.times.index(visit)
        return position(visit, self.visits, "visit")

    def name_visit(self, visit: int) -> str:
        if not self.has_visits:
            return "the one visit"
        time = self.times[visit]
        if isinstance(time, pd.Timedelta):
            return f"{self.time} {level_label(time / pd.Timedelta(days=1))} days"
        return name_visit(self.time, self.visits[visit])

    def at_visits(self, visits: Sequence[int]) -> str:
        """Write ``at Week 6``, or ``averaged over Week 6 and Week 8``; nothing without visits."""
        if not self.has_visits:
            return ""
        names = [self.name_visit(visit) for visit in visits]
        return f"at {names[0]}" if len(names) == 1 else f"averaged over {joined(names)}"

    def label_of(self, visits: Sequence[int]) -> str:
        """The label of one visit, or of the mean of several."""
        if not self.has_visits:
            return ""
        labels = [self.visits[visit] for visit in visits]
        return labels[0] if len(labels) == 1 else f"mean of {joined(labels)}"

    def time_of(self, visits: Sequence[int]) -> Any:
        """What a tidy table's column ``visit`` holds."""
        if not self.has_visits:
            return None
        return self.times[visits[0]] if len(visits) == 1 else self.label_of(visits)

    def name_subjects(self, chosen: Any) -> str:
        return self._name_ids(self.ids[chosen])

    def _name_ids(self, ids: pd.Index) -> str:
        if self.id == ROW_LABEL:
            return f"{counted(len(ids), 'row')} (index {listing(ids[:6])})"
        return name_ids(ids)

    def by_subject(self, rows: Any) -> Any:
        """One value for each row of the frame, as (subjects, visits)."""
        return np.asarray(rows).reshape(len(self.ids), len(self.visits))

    def model_rows(self) -> DerivedRows:
        """The frame as the models take it, in which the visit and the arm are factors."""
        factors = {
            self.time: (np.tile(np.arange(len(self.visits)), len(self.ids)), self.visits),
            self.arm: (self.arms.codes.repeat(len(self.visits)), self.arms.levels),
        }
        columns = {}
        for name, (codes, levels) in factors.items():
            if name in self.as_numbers:
                levels = self._with_numbers(name, codes, levels)
            columns[name] = pd.Categorical.from_codes(codes, pd.Index(levels, dtype=object))
        return DerivedRows(self.frame.assign(**columns), self.id, self.time)

    def _with_numbers(self, name: str, codes: Any, levels: tuple[str, ...]) -> tuple[str, ...]:
        """Levels for which as.numeric() gives what it gives in the user's own column."""
        numbers = Source(self.frame).scope.evaluate(parse(f"as.numeric({tree.Name(name)})")).value
        labels = tuple(map(values.ValueLabel, levels))
        for code, label in enumerate(labels):
            label.code = float(values.as_numbers(numbers)[np.argmax(codes == code)])
        return labels

    def as_attended(self) -> "AnalysisSet":
        """Without the visits at which nobody has an outcome."""
        return replace(
            self,
            frame=self.frame[np.tile(self.attended, len(self.ids))].reset_index(drop=True),
            visits=tuple(np.array(self.visits)[self.attended].tolist()),
            attended=np.ones(self.attended.sum(), dtype=bool),
            added=self.added[:, self.attended],
            set_aside=None if self.set_aside is None else self.set_aside[:, self.attended],
        )

    def at_visit(self, visit: int) -> "AnalysisSet":
        """With the rows of one visit alone."""
        return replace(self, attended=np.arange(len(self.visits)) == visit).as_attended()

    def without(self, subjects: Mask, reason: str) -> "AnalysisSet":
        kept = ~subjects
        arms = replace(self.arms, codes=self.arms.codes[kept])
        if emptied := [level for level in arms.levels if level not in arms.drop_unused().levels]:
            raise InputError(f"No subject is left in {listing(emptied)}, because {reason}.")
        return replace(
            self,
            frame=self.frame[kept.repeat(len(self.visits))].reset_index(drop=True),
            ids=self.ids[kept],
            arms=arms,
            added=self.added[kept],
            left_out=(*self.left_out, LeftOut(reason, self.ids[subjects])),
        )

    def patterns(self, y: Any, head: str = "Missing") -> PatternCounts:
        """The patterns of the outcomes `y`, which are (subjects, visits), in each arm.

        `head` names the one column of a trial without visits.
        """
        groups = replace(self.arms, levels=tuple(f"{self.arm} {k}" for k in self.arms.levels))
        if not self.has_visits:
            return count_patterns(~np.isnan(y), [head], groups)
        return count_patterns(~np.isnan(y), self.visits, groups, outcome=y, over_visits=True)

    def counts(self, outcome: str, missing: Mask, state: str = "missing") -> str:
        """Sentences on the subjects, and on the (subjects, visits) that are `missing`."""
        text = (
            f"{counted(len(missing), 'subject')} at {counted(missing.shape[1], 'visit')}; "
            f"{outcome} is {state} in {missing.sum():,} of {counted(missing.size, 'row')} "
            f"({missing.mean():.1%})"
        )
        if not self.has_visits:
            text = (
                f"{counted(len(missing), 'subject')}; {outcome} is {state} for {missing.sum():,} "
                f"({missing.mean():.1%})"
            )
        kinds = []
        if self.added.any():
            kinds.append(f"{self.added.sum():,} added for missed visits")
        if self.set_aside is not None and self.set_aside.any():
            kinds.append(f"{self.set_aside.sum():,} observed after an event and set to missing")
        if kinds:
            text += f", counting {joined(kinds)}"
        said = [f"{text}."]
        # Without ids, the rows outside a subset may be other visits of the same subjects.
        unit = "row" if self.id == ROW_LABEL else "subject"
        if self.left_out:
            said.append(f"The data have {counted(len(self.ids) + len(self.outside), unit)} in all.")
        for group in self.left_out:
            said.append(f"Left out because {group.reason}: {self._name_ids(group.ids)}.")
        return " ".join(said)


def read_analysis_set(
    source: Source,
    formula: Formula,
    id: Any,
    time: Any,
    arm: Any,
    reference: Any,
    subset: Any,
    *,
    continuous: bool = True,
) -> AnalysisSet:
    """Take the subset, and then add the rows of missed visits.

    In that order, a subset can remove rows that were carried forward, and they return as missed.
    An outcome that is not `continuous` is left for the caller to read.
    """
    id, time, arm = (
        source.column_name(*pair) for pair in ((id, "id"), (time, "time"), (arm, "arm"))
    )
    if len({id, time, arm}) < 3:
        raise InputError(
            f"{Option('id')}, {Option('time')} and {Option('arm')} must name three different "
            "columns."
        )
    wanted = source.subset(subset)
    kept = source.beside(with_context(source)[wanted])
    original = read_schedule(kept, id, time, planned=True)
    names = [arm, *formula.left_names]
    names += tree.names_in(formula.predictors) + tree.names_in(formula.missingness)
    used = {column for name in names if (column := kept.scope.column_name(name))}
    frame = completed(kept, id, time, str(formula.outcome), used=used)
    planned = source.beside(DerivedRows(frame, id, time))
    schedule = read_schedule(planned, id, time)
    remedy = advice("Keep fewer with {}.", Option("subset"))
    limits.check_limit(len(schedule.visits), limits.UNSTRUCTURED_VISITS, "visits", remedy)

    read_by(kept, arm, *_rows_with_an_arm(kept, original, arm), "arm")
    if (unknown := planned.column(arm, "arm").missing).any():
        raise InputError(f"The arm, {arm}, is missing for {schedule.name_subjects(unknown)}.")
    groups = read_by(planned, arm, schedule.rows, schedule, "arm")
    assert groups is not None
    arms = values.Factor(groups.factor.codes[schedule.first], groups.factor.levels)

    response = planned.scope.evaluate(formula.outcome)
    check_observed(planned, response, schedule.rows)
    if continuous:
        warn_of_copied_visit(planned, schedule, planned.numbers(response, schedule.rows))
    if (empty := schedule.unattended(~response.missing)).any():
        nobody = nobody_observed(response.label, schedule, empty)
        source.warn("visit-unattended", f"{nobody}. Its rows are left out.")
    seen = ~response.missing.reshape(len(schedule.ids), -1)
    warn_of_unplanned(planned, schedule, seen, ~seen)
    warn_of_lost_subjects(source, formula, id, time, subset, wanted)

    everyone = pd.Index(source.frame[id].dropna().unique())
    outside = everyone[~everyone.isin(schedule.ids)]
    left_out = (LeftOut("they are outside the subset", outside),) if len(outside) else ()
    return AnalysisSet(
        frame=frame,
        id=id,
        time=time,
        arm=arm,
        ids=schedule.ids,
        visits=schedule.visits,
        attended=~empty,
        arms=reference_first(arms, reference),
        added=~wide(original, np.ones(len(original.rows), dtype=bool), False),
        left_out=left_out,
        as_numbers=tuple(name for name in (time, arm) if is_made_numeric(kept, formula, name)),
    )


def reference_first(arms: values.Factor, reference: Any) -> values.Factor:
    first = arms.levels[position(reference, arms.levels, "reference")]
    return arms.with_levels([first, *(level for level in arms.levels if level != first)])


def _rows_with_an_arm(source: Source, schedule: Schedule, arm: str) -> tuple[Indices, Schedule]:
    """The user's rows in which the arm is written. It may be written only once for a subject."""
    variable = source.column(arm, "arm")
    known = schedule.keep(~variable.missing[schedule.rows])
    if len(found := source.frame[arm].dropna().unique()) < 2:
        raise InputError(
            f"The rows used have only the arm {listing(found, quote=True) or 'NA'}, and so nothing "
            "to compare."
        )
    return known.rows, known


def is_made_numeric(source: Source, formula: Formula, column: str) -> bool:
    """Whether the formula has ``as.numeric(column)``."""

    def within(node: tree.Node) -> bool:
        if isinstance(node, tree.Parentheses | tree.Prefix):
            return within(node.inner)
        if not isinstance(node, tree.Call | tree.Chain):
            return False
        if isinstance(node, tree.Call) and node.function in _TO_NUMBERS:
            names = [part.name for part in node.operands if isinstance(part, tree.Name)]
            if column in map(source.scope.column_name, names):
                return True
        return any(map(within, node.operands))

    return within(formula.predictors) or within(formula.missingness)


def warn_of_lost_subjects(
    source: Source, formula: Formula, id: Any, time: Any, subset: Any, wanted: Mask
) -> None:
    """Warn if a subset that chooses among each subject's rows leaves some subject with none.

    A condition that is the same in all rows of each subject chooses a population, which is meant.
    """
    subject, ids = pd.factorize(source.labels(id, "id"))
    known = subject >= 0

    def anywhere(rows: Mask) -> Mask:
        return np.bincount(subject[known & rows], minlength=len(ids)) > 0

    lost, conditions = ~anywhere(wanted), [wanted]
    if not lost.any():
        return
    if isinstance(subset, str) and source.scope.column_name(subset) is None:
        parts = (source.scope.evaluate(node).value for node in tree.split(parse(subset), "&"))
        conditions = [np.nan_to_num(values.as_numbers(part)) != 0 for part in parts]
    else:
        # The subset is a mask, and cannot be split into conditions. Treat subjects who were
        # observed at a retained visit as excluded on purpose.
        visit, outcome = source.labels(time, "time"), source.scope.evaluate(formula.outcome)
        measured = visit.isin(visit[wanted]).to_numpy() & ~outcome.missing
        lost &= ~anywhere(measured & (filled_in(source, np.arange(len(source))).codes < 0))
    for holds in conditions:
        if not (anywhere(holds) & anywhere(~holds)).any():
            lost &= anywhere(holds)
    if lost.any():
        source.warn(
            "subjects-left-out",
            f"The subset leaves {name_ids(pd.Index(ids)[lost])} with no row, so they are not "
            "analysed and do not count as missing. If they belong in the analysis, keep their "
            f"rows and make {formula.outcome} missing in them.",
        )


def with_context(source: Source) -> pd.DataFrame:
    """The frame with a column for each array in ``context=``, to be sorted with the rows."""
    columns = {}
    for name, value in source.scope.context.items():
        size = len(value) if isinstance(value, list | tuple) else (*np.shape(value), 0)[0]
        if name not in source.frame and size == len(source):
            if np.ndim(value) > 1:
                raise InputError(
                    f"{name}, in the context, is a matrix. Put its columns in the data."
                )
            columns[name] = pd.Series(value).array
    return source.frame.assign(**columns) if columns else source.frame
