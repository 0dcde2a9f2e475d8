"""Missingness statuses: observed, intermittently missing, dropped out."""

from dataclasses import dataclass

import numpy as np

from isnipy.arrays import Array, Indices, Mask
from isnipy.caller import Function, Option, advice
from isnipy.design.schedule import Schedule, starts
from isnipy.design.source import Source
from isnipy.errors import InputError, listing
from isnipy.formula import tree, values

PREVIOUS_OUTCOME = "yp_"
LETTERS = ("O", "I", "D", "U")
OBSERVED, INTERMITTENT, DROPOUT, FIRST_VISIT = range(4)


@dataclass(frozen=True, eq=False)
class Statuses:
    """Each row's status and its subject's previous one, as positions in `LETTERS`."""

    current: Indices
    prior: Indices

    @property
    def modelled(self) -> Mask:
        """Rows that the transitional model explains: not after D, and not a step from I to D."""
        after_gap = (self.prior == INTERMITTENT) & (self.current == DROPOUT)
        return (self.prior != DROPOUT) & ~after_gap

    def take(self, rows: Indices | Mask) -> "Statuses":
        return Statuses(self.current[rows], self.prior[rows])


def previous(current: Indices, subject: Indices) -> Indices:
    return np.where(starts(subject), FIRST_VISIT, np.roll(current, 1))


def derive_statuses(observed: Mask, subject: Indices) -> Statuses:
    """Statuses of rows sorted by subject and visit."""
    index = np.arange(len(subject))
    last_seen = np.full(subject.max() + 1, -1)
    np.maximum.at(last_seen, subject[observed], index[observed])
    missing = np.where(index < last_seen[subject], INTERMITTENT, DROPOUT)
    current = np.where(observed, OBSERVED, missing)
    return Statuses(current, previous(current, subject))


def independent(observed: Mask) -> Statuses:
    """Statuses of independent rows, each treated as a subject with one visit."""
    return Statuses(np.where(observed, OBSERVED, DROPOUT), np.full(len(observed), FIRST_VISIT))


def previous_outcome(y: Array, subject: Indices) -> Array:
    """The subject's latest earlier observed outcome, NaN where there is none."""
    latest = np.maximum.accumulate(np.where(np.isnan(y), -1, np.arange(len(y))))
    earlier = np.concatenate([[-1], latest[:-1]])
    return np.where((earlier >= 0) & (subject[earlier] == subject), y[earlier], np.nan)


def read_codes(source: Source, node: tree.Node, rows: Indices, *, prior: bool) -> Indices:
    """Read a column of status letters. Only a `prior` status can be U, for the first visit."""
    variable = source.scope.evaluate(node)
    letters = LETTERS if prior else LETTERS[:FIRST_VISIT]
    factor = values.as_factor(values.take(variable.value, rows))
    codes = factor.with_levels(letters).codes
    if (bad := codes < 0).any():
        found = dict.fromkeys(label or "missing" for label in factor.labels()[bad])
        raise InputError(
            f"{variable.label} must hold the statuses {listing(letters, quote=True)}, but is "
            f"{listing(found, quote=True)} in {source.name_rows(rows[bad])}.",
            advice("{} derives them.", Function("definemissingstatus")),
            "Write the current status first: 'y | g + gp ~ x'.",
        )
    return codes


def supplied_statuses(
    source: Source, node: tree.Node, schedule: Schedule, observed: Mask
) -> Statuses:
    """Read ``g`` or ``g + gp`` in the schedule's rows, and check them against the outcome."""
    parts, rows, subject = tree.split(node, "+"), schedule.rows, schedule.subject
    if len(parts) > 2:
        raise InputError(f"The statuses are 'g' or 'g + gp' (current, previous), not '{node}'.")
    current = read_codes(source, parts[0], rows, prior=False)
    implied = previous(current, subject)
    prior = read_codes(source, parts[1], rows, prior=True) if len(parts) == 2 else implied

    def refuse(wrong: Mask, problem: str, *remedies: str) -> None:
        if wrong.any():
            raise InputError(f"{problem}. See {source.name_rows(rows[wrong])}.", *remedies)

    refuse(
        (current == OBSERVED) != observed,
        f"{parts[0]} contradicts the outcome: it must be 'O' exactly where that is observed",
    )
    refuse(
        (prior == FIRST_VISIT) & ~schedule.first,
        f"{parts[-1]} is 'U' (first visit) in a later row, so the rows are not in visit order",
        advice("Name the column of the visit as {}.", Option("time")),
    )
    refuse(
        ((prior == DROPOUT) | (implied == DROPOUT)) & (current != DROPOUT),
        f"{parts[0]} returns from dropout: only 'D' can follow 'D'",
    )
    adjacent = ~schedule.first & (np.diff(schedule.position, prepend=0) == 1)
    if (differs := adjacent & (prior != implied)).any():
        where = source.name_rows(rows[differs])
        source.warn(
            "status-mismatch",
            f"{parts[-1]} is not the status of the row before in {where}. It is used as given.",
            advice("If rows were removed, keep them and use {} instead.", Option("subset")),
        )
    return Statuses(current, prior)
