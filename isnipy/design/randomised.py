"""A randomised trial's export, as a row for every subject and visit."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from isnipy import limits
from isnipy.arrays import Mask
from isnipy.design.outcome import filled_in, read_outcome
from isnipy.design.panel_checks import nobody_observed
from isnipy.design.planned_visits import warn_of_unplanned
from isnipy.design.schedule import read_schedule
from isnipy.design.source import Source
from isnipy.design.treatment_terms import check_known, position, read_by
from isnipy.design.visits import completed
from isnipy.errors import InputError, counted, listing
from isnipy.formula import tree, values
from isnipy.formula.parser import Formula, parse


@dataclass(frozen=True, eq=False)
class Randomised:
    """`frame` is sorted by subject and visit, and `added` of its rows are new.

    `arms` has each subject's, with the reference first. `outside` holds the ids that the subset
    removed. A visit is not `attended` if nobody has an outcome there.
    """

    frame: pd.DataFrame
    id: str
    time: str
    arm: str
    ids: pd.Index
    outside: pd.Index
    visits: tuple[str, ...]
    attended: Mask
    arms: values.Factor
    added: int

    def with_factors(self) -> pd.DataFrame:
        visits = np.tile(np.arange(len(self.visits)), len(self.ids))
        arms = self.arms.codes.repeat(len(self.visits))
        factors = {
            self.time: pd.Categorical.from_codes(visits, self.visits),
            self.arm: pd.Categorical.from_codes(arms, self.arms.levels),
        }
        return self.frame.assign(**factors)

    def as_attended(self) -> "Randomised":
        frame = self.frame[np.tile(self.attended, len(self.ids))].reset_index(drop=True)
        visits = tuple(np.array(self.visits)[self.attended].tolist())
        return replace(self, frame=frame, visits=visits, attended=self.attended[self.attended])

    def counts(self, outcome: str, missing: Mask) -> str:
        """Sentences on the subjects, and on which of their (subjects, visits) are `missing`."""
        text = (
            f"{counted(len(missing), 'subject')} at {counted(missing.shape[1], 'visit')}; "
            f"{outcome} is missing in {missing.sum():,} of {counted(missing.size, 'row')} "
            f"({missing.mean():.1%})"
        )
        text += f", counting {self.added:,} added for missed visits." if self.added else "."
        return text + f" The subset leaves out {name_ids(self.outside)}." * bool(len(self.outside))


def name_ids(ids: pd.Index) -> str:
    return f"{counted(len(ids), 'subject')} (id {listing(ids[:6])})"


def name_visit(time: str, label: str) -> str:
    """Write ``Week 6`` or ``month 8``."""
    return label if label[:1].isalpha() else f"{time} {label}"


def read_randomised(
    source: Source, formula: Formula, id: Any, time: Any, arm: Any, reference: Any, subset: Any
) -> Randomised:
    """The subset comes first, so that rows carried forward can be dropped and return as missed."""
    id, time, arm = (_column(source, *pair) for pair in ((id, "id"), (time, "time"), (arm, "arm")))
    if len({id, time, arm}) < 3:
        raise InputError("id=, time= and arm= must name three different columns.")
    wanted = source.subset(subset)
    kept = source.beside(_with_context(source)[wanted])
    if kept.frame.groupby(id, observed=True)[arm].count().max() != 1:  # else it is written once
        check_known(source, arm, wanted, "arm")
    names = (arm, *formula.left_names, *tree.names_in(formula.predictors))
    used = {column for name in names if (column := kept.scope.column_name(name))}
    planned = source.beside(completed(kept, id, time, str(formula.outcome), used=used))
    schedule = read_schedule(planned, id, time)
    remedy = "Keep fewer with subset=."
    limits.check_limit(len(schedule.visits), limits.UNSTRUCTURED_VISITS, "visits", remedy)
    if (unknown := planned.column(arm, "arm").missing).any():
        raise InputError(f"arm='{arm}' is missing for {schedule.name_subjects(unknown)}.")
    if len(found := planned.frame[arm].unique()) < 2:
        raise InputError(f"The rows used have the one arm '{found[0]}', and nothing to compare.")
    groups = read_by(planned, arm, schedule.rows, schedule, "arm")
    assert groups is not None
    arms = replace(groups.factor, codes=groups.factor.codes[schedule.first])
    first = arms.levels[position(reference, arms.levels, "reference")]
    arms = arms.with_levels(sorted(arms.levels, key=first.__ne__))

    response = planned.scope.evaluate(formula.outcome)
    read_outcome(planned, response, schedule.rows[~response.invalid])
    if (empty := schedule.unattended(~response.missing)).any():
        source.warn(f"{nobody_observed(response.label, schedule, empty)}. Its rows are left out.")
    seen = ~response.missing.reshape(len(schedule.ids), -1)
    warn_of_unplanned(planned, schedule, seen, ~seen)
    warn_of_lost_subjects(source, formula, id, time, subset, wanted)
    everyone = pd.Index(source.frame[id].dropna().unique())
    subjects = (schedule.ids, everyone[~everyone.isin(schedule.ids)])
    original = read_schedule(kept, id, time, planned=True)
    added = int(len(schedule.ids) * (~empty).sum() - (~empty[original.position]).sum())
    return Randomised(planned.frame, id, time, arm, *subjects, schedule.visits, ~empty, arms, added)


def warn_of_lost_subjects(
    source: Source, formula: Formula, id: Any, time: Any, subset: Any, wanted: Mask
) -> None:
    """A subset that chooses among each subject's rows may leave some subject none.

    A condition that is the same in all rows of each subject chooses a population instead.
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
    else:  # its parts are hidden, so a subject with a value at a kept visit was not chosen
        visit, outcome = source.labels(time, "time"), source.scope.evaluate(formula.outcome)
        measured = visit.isin(visit[wanted]).to_numpy() & ~outcome.missing
        lost &= ~anywhere(measured & (filled_in(source, np.arange(len(source))).codes < 0))
    for holds in conditions:
        if not (anywhere(holds) & anywhere(~holds)).any():
            lost &= anywhere(holds)
    if lost.any():
        source.warn(
            f"The subset leaves {name_ids(pd.Index(ids)[lost])} with no row, so they are not "
            "analysed and do not count as missing. If they belong in the analysis, keep their "
            f"rows and make {formula.outcome} missing in them."
        )


def _column(source: Source, argument: Any, name: str) -> str:
    found = source.scope.column_name(argument) if isinstance(argument, str) else None
    if found is None:
        source.labels(argument, name)  # explains a misspelt name
        raise InputError(f"A trial needs the name of a column as {name}=.")
    return found


def _with_context(source: Source) -> pd.DataFrame:
    """Values a row in ``context=`` become columns, so that they move with their rows."""
    columns = {}
    for name, value in source.scope.context.items():
        size = len(value) if isinstance(value, list | tuple) else (*np.shape(value), 0)[0]
        if name not in source.frame and size == len(source):
            if np.ndim(value) > 1:
                raise InputError(f"{name} in context= is a matrix. Put its columns in the data.")
            columns[name] = pd.Series(value).array
    return source.frame.assign(**columns) if columns else source.frame
