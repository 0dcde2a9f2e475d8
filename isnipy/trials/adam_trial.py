"""A trial straight from its ADaM data, as the command and a plan run it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from isnipy.caller import Option, advice
from isnipy.design.adam import ID, from_adam
from isnipy.design.find_events import find_events
from isnipy.design.source import Source
from isnipy.errors import InputError
from isnipy.formula.parser import parse_formula

CHOOSING_ROWS = ("subjects", "parameter", "population")
FINDING_EVENTS = ("reason", "stopped", "day")


def is_adam(arguments: Mapping[str, Any]) -> bool:
    return any(name in arguments for name in CHOOSING_ROWS)


def prepare(formula: str, data: Any, arguments: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Apply the arguments of `from_adam` and `find_events`, and return what `trial` takes."""
    rest = dict(arguments)
    if is_adam(rest):
        data = from_adam(data, **_taken(rest, *CHOOSING_ROWS, "subset"))
        rest.setdefault("id", ID)
        if time := next((name for name in ("AVISIT", "AVISITN") if name in data), None):
            rest.setdefault("time", time)
    if finding := _taken(rest, *FINDING_EVENTS):
        if "events" in rest:
            raise InputError(
                f"{Option('events')} and {Option(next(iter(finding)))} each give the events. "
                "Use one of them."
            )
        rest["events"] = _events(formula, data, rest, finding)
    return data, rest


def _taken(arguments: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: arguments.pop(name) for name in names if name in arguments}


def _events(
    formula: str, data: Any, arguments: Mapping[str, Any], finding: Mapping[str, Any]
) -> pd.DataFrame:
    if arguments.get("time") is None:
        raise InputError(
            f"{Option(next(iter(finding)))} finds the visit that each event affects, but these "
            "data have no visits.",
            advice("List the subjects and their reasons in {}.", Option("events")),
        )
    source = Source(data)
    rows = source.frame.iloc[np.flatnonzero(source.subset(arguments.get("subset")))]
    outcome = str(parse_formula(formula).outcome)
    id, time = (source.column_name(arguments.get(name), name) for name in ("id", "time"))
    return find_events(rows, id, time, outcome, **finding)
