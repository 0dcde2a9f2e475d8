"""The time order of visits that have names."""

import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from isnipy.errors import InputError, listing
from isnipy.formula.collation import collation_key
from isnipy.formula.values import Factor, level_numbers

UNSCHEDULED = r"un-?sch\w*|unplanned"

_NUMBER = re.compile(r"(?:(?<!\S)-)?\d+(?:\.\d+)?")
_DAYS = {"hour": 1 / 24, "day": 1.0, "week": 7.0, "month": 30.44, "year": 365.25}
_UNIT = re.compile(rf"({'|'.join(_DAYS)})s?")
_SPANS = (  # within each of which the later ones may start again
    r"period|cycle|phase|course|year|[pcy]",
    r"month|mo?",
    r"week|wk?",
    r"day|d",
    r"hour|hr?",
)
_OPENING = (r"screening", r"baseline|enrol+ment|randomi[sz]ation")
_CLOSING = r"end of (treatment|study|trial)|eot|eos|final( visit)?"
_REMARK = re.compile(  # what may follow a number, and starts no new count
    rf"\b({_CLOSING}|{UNSCHEDULED}|et|early termination|primary|interim|end ?point|(tele)?phone"
    rf"|visit|{_UNIT.pattern})\b|[\W\d]"
)
_EARLIER = re.compile(rf"\b({'|'.join(_OPENING)}|pre|before|prior|run.?in)")
_LATER = re.compile(r"\b(follow.?up|fu\b|post|after|extension)")
_COUNTDOWN = re.compile(r"\b(before|prior|pre.?(op|surg))")
_SORTS_ITSELF = r"\w|\d{4}-\d\d-\d\d.*"  # a letter, or an ISO date
_REMEDY = "Number the visits, or make them a pandas Categorical with its categories in time order."


def in_time_order(factor: Factor, warn: Callable[[str], None]) -> Factor:
    """Sorting puts "Week 12" before "Week 2", so an alphabetical order is nobody's choice."""
    labels = list(factor.levels)
    if len(labels) < 2:
        return factor
    order, sure = _evident_order(labels)
    if labels not in (sorted(labels), sorted(labels, key=collation_key)):
        return factor.with_levels(_checked(labels, order if sure else None, warn))
    if order and all(_COUNTDOWN.search(_plain(label)) for label in labels):
        warn(f"{_taken(order)}. If their numbers count down, the results are wrong. {_REMEDY}")
    elif factor.kind == "text" and not sure:
        raise InputError(
            f"The order of the visits {listing(labels, 8, quote=True)} is not evident. {_REMEDY}"
        )
    elif order is None:
        if not all(re.fullmatch(_SORTS_ITSELF, label) for label in labels):
            warn(
                f"{_taken(labels)}, which is merely alphabetical. If that is not their time "
                f"order, the results are wrong. {_REMEDY}"
            )
    elif order != labels and (not sure or factor.kind == "ordered"):
        warn(
            f"{_taken(order)}, not in the alphabetical order of their categories. Number the "
            "visits to give another."
        )
    return factor.with_levels(order or labels)


def _taken(order: Sequence[str]) -> str:
    return f"The visits are taken in the order {listing(order, 8, quote=True)}"


def _checked(labels: list[str], order: list[str] | None, warn: Callable[[str], None]) -> list[str]:
    """Categories may be in the order of their appearance, or have a reference level first.

    They give way to times. A visit's number may be a mere code, so that gets only a warning.
    """
    numbered = [label for label in labels if _NUMBER.search(label)]
    timed = all(_UNIT.search(_plain(x)) or not any(_words(x)) for x in numbered)
    if order and timed and _out_of_order(numbered):
        warn(
            f"{_taken(order)}, which their labels give, not in that of their categories. Number "
            "the visits to give another."
        )
        return order
    alike: dict[tuple[str, ...], list[str]] = {}
    for label in numbered:
        alike.setdefault(_words(label), []).append(label)
    ends = {label for label in labels if re.fullmatch(rf"{_CLOSING}|follow.?up", _plain(label))}
    others = [label for label in labels if label not in ends]
    if (others and labels[0] in ends) or any(map(_out_of_order, (others, *alike.values()))):
        warn(
            f"{_taken(labels)}, that of their categories, though the labels suggest another. If "
            f"it is not their time order, the results are wrong. {_REMEDY}"
        )
    return labels


def _out_of_order(labels: list[str]) -> bool:
    counts_down = any(_COUNTDOWN.search(_plain(label)) for label in labels)
    return not counts_down and _evident_order(labels)[0] not in (None, labels)


def _plain(label: str) -> str:
    return " ".join(label.casefold().replace("_", " ").split())


def _words(label: str) -> tuple[str, ...]:
    """What stands before, between and after the numbers."""
    return tuple(part.strip() for part in _NUMBER.split(_plain(label)))


def _evident_order(labels: Sequence[str]) -> tuple[list[str] | None, bool]:
    """Screening and baseline, the numbered visits, an end of treatment; and whether it is sure."""
    first, second, last = (
        [label for label in labels if re.fullmatch(words, _plain(label))]
        for words in (*_OPENING, _CLOSING)
    )
    others = [label for label in labels if label not in (*first, *second, *last)]
    times = _times([_plain(label) for label in others])
    if times is None or max(map(len, (first, second, last))) > 1:
        return None, False
    if times and ((second and min(times)[0] <= 0) or (first and min(times)[0] < 0)):
        return None, False
    if (stages := _stages(others)) is None:
        return None, False
    keys = list(zip(stages, times, strict=True))
    restarts = len(set(times)) < len(times) or sorted(keys) != sorted(keys, key=lambda k: k[1])
    if len(set(keys)) < len(keys) or (restarts and keys != sorted(keys)):
        return None, False  # "Week 2 Follow-up" may come before or after "Week 4"
    units = {_unit(_words(label)) for label in others}
    middle = (label for _, label in sorted(zip(keys, others, strict=True)))
    return [*first, *second, *middle, *last], not (restarts or last or len(units) > 1)


def _stages(labels: Sequence[str]) -> list[int] | None:
    """From the words after the number: -1 before the main visits, 1 after them, else 0."""
    notes = [" ".join(_words(label)[1:]) for label in labels]
    if len(set(notes)) <= 1:
        return [0] * len(notes)
    stages = [1 if _LATER.search(note) else -bool(_EARLIER.search(note)) for note in notes]
    own = {(stage, _REMARK.sub("", note)) for stage, note in zip(stages, notes, strict=True)}
    unknown = any(note for stage, note in own if not stage)
    early = [_words(label) for label, stage in zip(labels, stages, strict=True) if stage < 0]
    counts_down = len(early) > 1 and len({words[1:] for words in early}) < len(early)
    return None if unknown or counts_down or sum(stage > 0 for stage, _ in own) > 1 else stages


def _times(labels: Sequence[str]) -> list[tuple[float, ...]] | None:
    """Numbers that sort as the labels' times do."""
    if np.isfinite(bare := level_numbers(labels)).all():
        return [(number,) for number in bare]
    numbers = [tuple(map(float, _NUMBER.findall(label))) for label in labels]
    words = list(map(_words, labels))
    if not all(numbers):
        return None
    if len({own[:-1] for own in words}) == 1 and len(numbers[0]) > 1:
        return _nested(numbers, words[0][:-1])
    if all(units := list(map(_unit, words))):  # "Day 3" and "Week 24 (EOT)"
        days = [own[0] * _DAYS[unit] for own, unit in zip(numbers, units, strict=True)]
        return [(day,) for day in days] if all(map(_agrees, labels, days, units)) else None
    if len(set(words)) == 1 or (len({own[0] for own in words}) == 1 and words[0][0]):
        return [own[:1] for own in numbers]  # "V2"; "Visit 2" and "Visit 3 (Week 4)"
    return None


def _unit(words: Sequence[str]) -> str:
    """That of the first number, if it has one."""
    found = _UNIT.fullmatch(words[0]) if words[0] else _UNIT.match(words[1])
    return found[1] if found else ""


def _agrees(label: str, days: float, unit: str) -> bool:
    """Any other time in the label is the same: "Day 28 (Week 4)", but not "Week 1 (Year 2)"."""
    return all(
        abs(float(number) * _DAYS[other] - days) <= max(_DAYS[other], _DAYS[unit])
        for other, number in re.findall(rf"{_UNIT.pattern} ?({_NUMBER.pattern})", label)
    )


def _nested(
    numbers: list[tuple[float, ...]], words: Sequence[str]
) -> list[tuple[float, ...]] | None:
    """The longer span leads, in "Cycle 2 Day 8" as in "Week 1 Period 2". A date is not read."""
    if not all(word[-1:].isalpha() for word in words):
        return None
    if (np.diff(sorted(numbers), axis=0) >= 0).all():  # the numbers rise together
        return numbers
    spans = [
        next((i for i, span in enumerate(_SPANS) if re.search(rf"\b({span})$", word)), math.nan)
        for word in words
    ]
    if np.isnan(spans).any():
        return None
    return [tuple(own[i] for i in np.argsort(spans, kind="stable")) for own in numbers]
