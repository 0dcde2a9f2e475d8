"""Intercurrent events: the first visit that each affects, its reason, and strategies for it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from isnipy.arrays import Indices, Mask, frozen
from isnipy.caller import Option, advice
from isnipy.design import options
from isnipy.design.analysis_set import AnalysisSet
from isnipy.design.source import ROW_LABEL, Source
from isnipy.design.subject_table import name_ids
from isnipy.errors import InputError, joined, listing, suggestion
from isnipy.formula import values

STRATEGIES = {
    "MAR": "missing at random",
    "JR": "jump to reference",
    "CIR": "copy increments in reference",
    "CR": "copy reference",
    "LMCF": "last mean carried forward",
    "RD": "retrieved dropouts",
    "RD_visit": "retrieved dropouts by visit",
}
# What each assumes, with {} for the reference arm.
STRATEGY_MEANINGS = {
    "MAR": "after an event, a subject's outcomes are like those of comparable subjects in the "
    "same arm who remained",
    "JR": "at an event, any effect of treatment is lost at once, and the mean becomes that of {}",
    "CIR": "the effect gained before an event is kept, and the mean then changes as that of {} "
    "does",
    "CR": "a subject with an event is imputed as if randomised to {} from the start",
    "LMCF": "in every arm, the mean stays where it was at the visit before an event",
    "RD": "after an event, a subject's outcomes are like those observed after such events in the "
    "same arm, which differ from the others by one shift",
    "RD_visit": "after an event, a subject's outcomes are like those observed after such events in "
    "the same arm at the same visit",
}
OWN_STRATEGIES = "the strategies in the table of events"
REFERENCE_BASED = ("JR", "CIR", "CR")
RETRIEVED = ("RD", "RD_visit")

Texts = NDArray[np.object_]


@dataclass(frozen=True, eq=False)
class Events:
    """Each subject's intercurrent event.

    Attributes
    ----------
    first
        The position of the first visit affected; one past the last where there is no event.
    affected
        For (subjects, visits), whether the visit is at or after the event.
    own, reasons
        The strategy and the reason that the user's table gives each subject, or else "".
    listed
        Whether the events come from such a table, and not from the pattern of dropout.
    every_reason
        The reasons in the table, also those of subjects who are not analysed. None without them.
    """

    first: Indices
    affected: Mask
    own: Texts
    reasons: Texts
    listed: bool
    every_reason: tuple[str, ...] | None = None

    @property
    def happened(self) -> Mask:
        return self.affected[:, -1]

    def strategies(self, default: str) -> Texts:
        """Each subject's strategy: their own, or else `default`, and MAR without an event."""
        return self.only_after_events(np.where(self.own == "", default, self.own))

    def at_visit(self, visit: int) -> "Events":
        """The events with only `visit` kept. It is affected by any event at or before it."""
        first = (self.first > visit).astype(np.intp)
        return replace(self, first=first, affected=self.affected[:, [visit]])

    def changes_comparison(self, strategies: Texts, arms: Indices, arm: int) -> Mask:
        """The (subjects, visits) at which an imputation would differ from MAR, for one comparison.

        `arms` has each subject's arm, and `arm` is the one that is compared with the reference.
        """
        own, compared = strategies[:, None], (arms == arm)[:, None]
        # Copy reference also changes the gaps before an event.
        borrows = (np.isin(own, ("JR", "CIR")) & self.affected) | (own == "CR")
        within_arm = np.isin(own, ("LMCF", *RETRIEVED)) & self.affected
        return (borrows & compared) | (within_arm & (compared | (arms == 0)[:, None]))

    def off_model(self, strategies: Texts) -> Mask:
        """The (subjects, visits) whose outcomes an imputation model must not be fitted to."""
        return self.affected & ~np.isin(strategies, ("MAR", *RETRIEVED))[:, None]

    @property
    def after(self) -> str:
        """When the values that a strategy applies to are missing, for a sentence."""
        return "after an intercurrent event" if self.listed else "after dropout"

    def only_after_events(self, strategies: Any) -> Texts:
        return np.where(self.happened, strategies, "MAR").astype(object)


@dataclass(frozen=True, eq=False)
class Strategy:
    """The strategy of each of the `subjects`, in one analysis.

    `title` names it in a sentence, and `rule` says how it follows from the events' reasons.
    """

    title: str
    subjects: Texts
    rule: str = ""

    @property
    def used(self) -> list[str]:
        """The strategies that some subject has."""
        return [name for name in STRATEGIES if (self.subjects == name).any()]


def read_strategy(name: Any, argument: str = "strategy") -> str:
    found = options.choice(name, argument, (*STRATEGIES, "J2R"))
    return "JR" if found == "J2R" else found


def read_strategies(given: Any, argument: str = "strategy") -> tuple[str, ...]:
    several = isinstance(given, Iterable) and not isinstance(given, str | dict)
    names = tuple(read_strategy(name, argument) for name in (given if several else [given]))
    if not names or len(set(names)) < len(names):
        raise InputError(
            f"{Option(argument)} takes a name or a list of different names, not {given!r}."
        )
    return names


def after_last_observed(observed: Mask) -> Indices:
    """For (subjects, visits), the position after each subject's last observed outcome."""
    return np.asarray((observed * np.arange(1, observed.shape[1] + 1)).max(axis=1))


def read_events(source: Source, trial: AnalysisSet, observed: Mask, given: Any) -> Events:
    """The events of the user's table. Without one, an event follows the last observed outcome."""
    size, visits = observed.shape
    first, every_reason = after_last_observed(observed), None
    own, reasons = np.full(size, "", dtype=object), np.full(size, "", dtype=object)
    if given is not None:
        dropped_out, first = first < visits, np.full(size, visits)
        if not (isinstance(given, pd.DataFrame) and given.empty):
            table = _Table(source, trial, given)
            subjects = table.subjects()
            first[subjects], own[subjects] = table.first_visits(), table.strategies()
            reasons[subjects], every_reason = table.reasons()
        if (unlisted := dropped_out & (first == visits)).any():
            source.warn(
                "events-unlisted",
                f"The table of events does not list {trial.name_subjects(unlisted)} who dropped "
                "out. They are imputed under MAR, and no delta is added to their values.",
                "List them if that is not meant.",
            )
    affected = np.arange(visits) >= first[:, None]
    return Events(frozen(first), frozen(affected), own, reasons, given is not None, every_reason)


class _Table:
    """The user's table of events. `rows` are those of the subjects who are analysed."""

    def __init__(self, source: Source, trial: AnalysisSet, given: Any) -> None:
        if trial.id == ROW_LABEL:
            raise InputError(
                f"{Option('events')} lists subjects, but the data have no column of ids.",
                advice("Name it as {}.", Option("id")),
            )
        needed = [trial.id, trial.time] if trial.has_visits else [trial.id]
        wanted = f"{Option('events')} takes a table with the columns {joined(needed)}"
        try:
            table = Source(given)
        except InputError:
            raise InputError(f"{wanted}, and a row for each event.") from None
        names = [table.scope.column_name(name) for name in needed]
        if None in names:
            columns = listing(table.frame.columns, 12, quote=True)
            raise InputError(f"{wanted}, but it has {columns}.")
        self.source, self.trial, self.whole = source, trial, table.frame.drop(columns=names)
        analysed = ~table.frame[names[0]].isin(trial.outside).to_numpy()
        self.rows, self.times = self.whole[analysed], table.frame[names[-1]][analysed]
        self.ids = pd.Index(table.frame[names[0]][analysed].astype(object))

    def _column(self, wanted: str) -> str | None:
        return next((name for name in self.rows if name.casefold() == wanted), None)

    def subjects(self) -> Indices:
        """Their positions in the analysis set."""
        ids = self.ids
        if ids.has_duplicates:
            raise InputError(
                f"The table of events lists {name_ids(ids[ids.duplicated()].unique())} more than "
                "once. Keep the first event of each."
            )
        subjects = self.trial.ids.astype(object).get_indexer(ids)
        if (subjects < 0).any():
            raise InputError(
                f"The table of events lists {name_ids(ids[subjects < 0])} not in the data. Check "
                f"that {self.trial.id} is written alike in both, as text or as numbers."
            )
        return np.asarray(subjects)

    def first_visits(self) -> Indices:
        if not self.trial.has_visits:
            return np.zeros(len(self.ids), dtype=np.intp)
        trial, times = self.trial, values.as_factor(values.from_column(self.times))
        visits = times.with_levels(trial.visits).codes
        if (unknown := visits < 0).any():
            raise InputError(
                f"The table of events has {trial.time} "
                f"{listing(dict.fromkeys(times.labels()[unknown]))} for "
                f"{name_ids(self.ids[unknown])}. Give the first visit that the event affects, one "
                f"of {listing(trial.visits, 30)}; leave out an event after the last."
            )
        return visits

    def strategies(self) -> list[str]:
        if (column := self._column("strategy")) is not None:
            return list(map(_own_strategy, _texts(self.rows[column]), self.ids))
        names = {name.casefold() for name in (*STRATEGIES, "J2R")}
        for name, cells in self.rows.items():
            written = {text.casefold() for text in _texts(cells) if text}
            if written and written <= names:
                self.source.warn(
                    "column-ignored",
                    f"The column {name} of the table of events holds names of strategies, but is "
                    "not used.",
                    "To use it, rename it 'strategy'.",
                )
        return [""] * len(self.rows)

    def reasons(self) -> tuple[list[str], tuple[str, ...] | None]:
        """Each row's reason, and the distinct reasons of the whole table."""
        if (column := self._column("reason")) is None:
            return [""] * len(self.rows), None
        every = dict.fromkeys(filter(None, _texts(self.whole[column])))
        return _texts(self.rows[column]), tuple(every)


def _texts(column: pd.Series) -> list[str]:
    """The cells as trimmed text, which is empty where they are missing."""
    labels = values.as_factor(values.from_column(column)).labels()
    return [(label or "").strip() for label in labels]


def _own_strategy(name: str, subject: Any) -> str:
    names = {strategy.casefold(): strategy for strategy in STRATEGIES} | {"j2r": "JR", "": ""}
    if name.casefold() not in names:
        raise InputError(
            f"The table of events gives id {subject} the unknown strategy {name!r}.",
            suggestion(name, STRATEGIES),
        )
    return names[name.casefold()]
