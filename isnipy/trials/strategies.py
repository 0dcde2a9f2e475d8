"""The argument ``strategies=``: how each subject is imputed in each sensitivity analysis."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from isnipy.caller import Option, advice
from isnipy.design.events import (
    OWN_STRATEGIES,
    STRATEGIES,
    Events,
    Strategy,
    read_strategies,
    read_strategy,
)
from isnipy.errors import InputError, suggestion
from isnipy.sensitivity.analysis import DELTA, GAMMA, MAR, PRIMARY

FROM_EVENTS = "From events"
SINGLE_IMPUTATIONS = ("as_0", "as_1")


def assign_strategies(given: Any, events: Events, default: Sequence[str]) -> dict[str, Strategy]:
    """Each analysis's strategy by its label, with MAR last."""
    all_have_their_own = events.happened.any() and (events.own[events.happened] != "").all()
    if all_have_their_own and given is not None:
        raise InputError(
            f"The table of events gives every event a strategy, so {Option('strategies')} would "
            "apply to nobody.",
            "Leave out either that or the table's column 'strategy'.",
        )
    if all_have_their_own:
        found = {FROM_EVENTS: Strategy(OWN_STRATEGIES, events.strategies(MAR))}
    elif isinstance(given, Mapping):
        found = {_label(label): _labelled(label, rule, events) for label, rule in given.items()}
    elif isinstance(given, list | tuple) and not given:
        found = {}
    else:
        names = default if given is None else read_strategies(given, "strategies")
        found = {name: _for_all(name, events) for name in names if name != MAR}
    at_random = Strategy(STRATEGIES[MAR], events.only_after_events(MAR))
    if found.pop(MAR, at_random).used != [MAR]:
        raise InputError("The label 'MAR' is kept for imputation under MAR. Choose another.")
    return found | {MAR: at_random}


def check_names(given: Any) -> None:
    """Refuse an unknown strategy anywhere in the argument."""
    if isinstance(given, Mapping | list | tuple):
        for part in given.values() if isinstance(given, Mapping) else given:
            check_names(part)
    elif given is not None and given not in SINGLE_IMPUTATIONS:
        read_strategy(given, "strategies")


def _label(label: Any) -> str:
    if not isinstance(label, str) or not label.strip() or label in (PRIMARY, DELTA, GAMMA):
        raise InputError(f"{label!r} cannot be the label of a strategy. Choose other words.")
    return label


def _for_all(name: str, events: Events) -> Strategy:
    title = STRATEGIES[name]
    if (events.own != "").any():
        title += " (where the table of events names no strategy)"
    return Strategy(title, events.strategies(name))


def _labelled(label: str, rule: Any, events: Events) -> Strategy:
    """`rule` is a strategy's name, or a dict from reasons to such names."""
    if not isinstance(rule, Mapping):
        name = read_strategy(rule, "strategies")
        if label in STRATEGIES and label != name:
            raise InputError(f"The label '{label}' names another strategy than its own, {name}.")
        return _for_all(name, events)
    if events.every_reason is None:
        raise InputError(
            f"'{label}' chooses strategies by reason, but the events have no reasons.",
            advice(
                "Give {} a table with the column 'reason', as find_events makes.", Option("events")
            ),
            advice("Name the column of reasons as {}.", Option("reason")),
        )
    known, by_reason = {_folded(reason) for reason in events.every_reason}, {}
    for reason, name in rule.items():
        if _folded(reason) not in known:
            hint = "No event has a reason."
            if events.every_reason:
                hint = suggestion(reason, events.every_reason)
            raise InputError(f"'{label}' names the reason {reason!r}, which no event has.", hint)
        if _folded(reason) in by_reason:
            raise InputError(f"'{label}' names the reason {reason!r} twice. Give it once.")
        by_reason[_folded(reason)] = read_strategy(name, "strategies")
    chosen = np.array([by_reason.get(_folded(reason), MAR) for reason in events.reasons], object)
    subjects = events.only_after_events(np.where(events.own == "", chosen, events.own))
    rules = "; ".join(f"{reason}: {by_reason[_folded(reason)]}" for reason in rule)
    return Strategy(f"the strategies '{label}'", subjects, f"{rules}; any other reason: MAR")


def _folded(reason: Any) -> str:
    return " ".join(str(reason).split()).casefold()


def starting_label(given: str | None, strategies: Mapping[str, Strategy]) -> str:
    """The analysis from which δ starts."""
    if given is None:
        return MAR
    for label in strategies:
        if isinstance(given, str) and given.casefold() == label.casefold():
            return label
    raise InputError(
        f"{Option('tipping_from', given)} names no analysis.", suggestion(given, strategies)
    )
