"""Each subject's first affected visit, and the strategy that applies from it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from isnipy.arrays import Indices, Mask, frozen
from isnipy.design import options
from isnipy.design.randomised import name_ids
from isnipy.design.source import Source
from isnipy.errors import InputError, listing, suggestion
from isnipy.formula import values
from isnipy.methods.refmi.trial_arrays import Layout

STRATEGIES = {
    "MAR": "missing at random",
    "JR": "jump to reference",
    "CIR": "copy increments in reference",
    "CR": "copy reference",
    "LMCF": "last mean carried forward",
}


@dataclass(frozen=True, eq=False)
class Events:
    """`first` is a position among the visits, one past the last where there is no event.

    `own` names the strategies that ``events=`` gives, and is empty for the other subjects.
    """

    first: Indices
    own: Any
    affected: Mask
    listed: bool

    @property
    def happened(self) -> Mask:
        return self.affected[:, -1]

    def strategies(self, default: str) -> Any:
        """Each subject's strategy, where `default` is that of the call."""
        return np.where(self.happened, np.where(self.own == "", default, self.own), "MAR")


def read_strategy(name: Any, argument: str = "strategy") -> str:
    found = options.choice(name, argument, (*STRATEGIES, "J2R"))
    return "JR" if found == "J2R" else found


def read_strategies(given: Any) -> tuple[str, ...]:
    several = isinstance(given, Iterable) and not isinstance(given, str | dict)
    names = tuple(map(read_strategy, given if several else [given]))
    if not names or len(set(names)) < len(names):
        raise InputError(f"strategy= takes a name or a list of different names, not {given!r}.")
    return names


def read_events(source: Source, layout: Layout, given: Any) -> Events:
    """Without a table, the event is at the visit after the last observation."""
    size, visits = layout.y.shape
    first = (layout.observed * np.arange(1, visits + 1)).max(axis=1)
    own = np.full(size, "", dtype="U4")
    if given is not None:
        left, first = first < visits, np.full(size, visits)
        if not (isinstance(given, pd.DataFrame) and given.empty):
            subjects, at, names = _read_table(layout, given)
            first[subjects], own[subjects] = at, names
        if (unlisted := left & (first == visits)).any():
            source.warn(
                f"events= does not list {layout.name_subjects(unlisted)} who dropped out. They "
                "are imputed under MAR and never shifted: list them if that is not meant."
            )
    affected = np.arange(visits) >= first[:, None]
    return Events(frozen(first), frozen(own), frozen(affected), given is not None)


def _read_table(layout: Layout, given: Any) -> tuple[Indices, Indices, Any]:
    """The listed subjects, their visits and their strategies, less those outside the subset."""
    wanted = f"events= takes a frame with the columns {layout.id} and {layout.time}"
    try:
        table = Source(given)
    except InputError:
        raise InputError(f"{wanted}, and a row for each event.") from None
    found = [table.scope.column_name(name) for name in (layout.id, layout.time)]
    if None in found:
        raise InputError(f"{wanted}, but it has {listing(table.frame.columns, 12, quote=True)}.")
    frame = table.frame[~table.frame[found[0]].isin(layout.outside)]
    ids = pd.Index(frame[found[0]].astype(object))
    if ids.has_duplicates:
        raise InputError(
            f"events= lists {name_ids(ids[ids.duplicated()].unique())} more than once. Keep the "
            "first event of each."
        )
    subjects = layout.ids.astype(object).get_indexer(ids)
    if (subjects < 0).any():
        raise InputError(
            f"events= lists {name_ids(ids[subjects < 0])} not in the data. Check that {layout.id} "
            "is written alike in both, as text or as numbers."
        )
    times = values.as_factor(values.from_column(frame[found[1]]))
    visits = times.with_levels(layout.visits).codes
    if (unknown := visits < 0).any():
        raise InputError(
            f"events= has {layout.time} {listing(dict.fromkeys(times.labels()[unknown]))} for "
            f"{name_ids(ids[unknown])}. Give the first visit that the event affects, one of "
            f"{listing(layout.visits, 30)}; leave out an event after the last."
        )
    column = next((name for name in frame if name.casefold() == "strategy"), None)
    cells = [None] * len(frame) if column is None else frame[column]
    return subjects, visits, [_own_strategy(*pair) for pair in zip(cells, ids, strict=True)]


def _own_strategy(cell: Any, subject: Any) -> str:
    name = "" if pd.isna(cell) else str(cell).strip()
    try:
        return name and read_strategy(name)
    except InputError:
        raise InputError(
            f"events= gives id {subject} the unknown strategy {name!r}. "
            f"{suggestion(name, STRATEGIES)}"
        ) from None
