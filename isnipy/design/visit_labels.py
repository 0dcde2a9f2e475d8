"""Put visits that have labels, such as "Week 2" or "Baseline", in time order."""

import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from isnipy.errors import InputError, listing
from isnipy.formula.collation import collation_key
from isnipy.formula.values import Factor, level_numbers
from isnipy.notes import Warn

UNSCHEDULED = r"un-?sch\w*|unplanned"

_NUMBER = re.compile(r"(?:(?<!\S)-)?\d+(?:\.\d+)?")
_DAYS = {"hour": 1 / 24, "day": 1.0, "week": 7.0, "month": 30.44, "year": 365.25}
_UNIT = re.compile(rf"({'|'.join(_DAYS)})s?")
_SPANS = (  # longest first; each count may start again within the ones above it
    r"period|cycle|phase|course|year|[pcy]",
    r"month|mo?",
    r"week|wk?",
    r"day|d",
    r"hour|hr?",
)
_OPENING = (r"screening", r"baseline|enrol+ment|randomi[sz]ation")
_CLOSING = r"end of (treatment|study|trial)|eot|eos|final( visit)?"
_REMARK = re.compile(  # words that may follow a visit's number without changing its meaning
    rf"\b({_CLOSING}|{UNSCHEDULED}|et|early termination|primary|interim|end ?point|(tele)?phone"
    rf"|visit|{_UNIT.pattern})\b|[\W\d]"
)
_EARLIER = re.compile(rf"\b({'|'.join(_OPENING)}|pre|before|prior|run.?in)")
_LATER = re.compile(r"\b(follow.?up|fu\b|post|after|extension)")
_COUNTDOWN = re.compile(r"\b(before|prior|pre.?(op|surg))")
_SORTS_ITSELF = r"\w|\d{4}-\d\d-\d\d.*"  # a letter, or an ISO date
_TO_OVERRULE = "Number the visits if you want another order."


def in_time_order(
    factor: Factor, warn: Warn, remedies: Callable[[], Sequence[str]] = tuple
) -> Factor:
    """The factor with its levels in time order. `remedies` tell the user how to set the order.

    Levels in alphabetical order were not chosen by anyone: sorting puts "Week 12" before "Week 2".
    Their order is therefore read from the labels. Any other order is the user's, and is checked.
    """
    labels = list(factor.levels)
    if len(labels) < 2:
        return factor
    order, sure = _evident_order(labels)
    if labels not in (sorted(labels), sorted(labels, key=collation_key)):
        return factor.with_levels(
            _check_users_order(labels, order if sure else None, warn, remedies)
        )
    if order and all(_COUNTDOWN.search(_plain(label)) for label in labels):
        warn(
            "visit-order",
            f"{_taken(order)}. If their numbers count down, the results are wrong.",
            *remedies(),
        )
    elif factor.kind == "text" and not sure:
        raise InputError(
            f"The order of the visits {listing(labels, 8, quote=True)} is not evident.", *remedies()
        )
    elif order is None:
        if not all(re.fullmatch(_SORTS_ITSELF, label) for label in labels):
            warn(
                "visit-order",
                f"{_taken(labels)}, which is merely alphabetical. If that is not their time "
                "order, the results are wrong.",
                *remedies(),
            )
    elif order != labels and (not sure or factor.kind == "ordered"):
        warn(
            "visits-read" if sure else "visit-order",
            f"{_taken(order)}, not in the alphabetical order of their categories.",
            _TO_OVERRULE,
        )
    return factor.with_levels(order or labels)


def _taken(order: Sequence[str]) -> str:
    return f"The visits are taken in the order {listing(order, 8, quote=True)}"


def _check_users_order(
    labels: list[str], order: list[str] | None, warn: Warn, remedies: Callable[[], Sequence[str]]
) -> list[str]:
    """The order to use, for categories that are not alphabetical. `order` is the labels' own.

    The categories may merely be in order of appearance, or have a reference level first. Labels
    that state a time ("Week 4") therefore overrule them. A visit's number ("V99") may be only a
    code, so a conflict with that gives just a warning.
    """
    numbered = [label for label in labels if _NUMBER.search(label)]
    are_times = all(_UNIT.search(_plain(x)) or not any(_words(x)) for x in numbered)
    if order and are_times and _out_of_order(numbered):
        warn(
            "visits-read",
            f"{_taken(order)}, which their labels give, not in that of their categories.",
            _TO_OVERRULE,
        )
        return order
    by_wording: dict[tuple[str, ...], list[str]] = {}
    for label in numbered:
        by_wording.setdefault(_words(label), []).append(label)
    ends = {label for label in labels if re.fullmatch(rf"{_CLOSING}|follow.?up", _plain(label))}
    others = [label for label in labels if label not in ends]
    starts_at_the_end = others and labels[0] in ends
    if starts_at_the_end or any(map(_out_of_order, (others, *by_wording.values()))):
        warn(
            "visit-order",
            f"{_taken(labels)}, that of their categories, though the labels suggest another. If "
            "it is not their time order, the results are wrong.",
            *remedies(),
        )
    return labels


def _out_of_order(labels: list[str]) -> bool:
    counts_down = any(_COUNTDOWN.search(_plain(label)) for label in labels)
    return not counts_down and _evident_order(labels)[0] not in (None, labels)


def _plain(label: str) -> str:
    return " ".join(label.casefold().replace("_", " ").split())


def _words(label: str) -> tuple[str, ...]:
    """The pieces of text before, between and after a label's numbers."""
    return tuple(part.strip() for part in _NUMBER.split(_plain(label)))


def _evident_order(labels: Sequence[str]) -> tuple[list[str] | None, bool]:
    """The order that the labels suggest, if any, and whether it is beyond doubt.

    Screening and baseline come first, then the numbered visits, and an end of treatment last.
    """
    screening, baseline, closing = (
        [label for label in labels if re.fullmatch(words, _plain(label))]
        for words in (*_OPENING, _CLOSING)
    )
    others = [label for label in labels if label not in (*screening, *baseline, *closing)]
    times = _times([_plain(label) for label in others])
    if times is None or max(map(len, (screening, baseline, closing))) > 1:
        return None, False
    if times and ((baseline and min(times)[0] <= 0) or (screening and min(times)[0] < 0)):
        return None, False  # "Day -7" may come before or after "Baseline"
    if (stages := _stages(others)) is None:
        return None, False
    keys = list(zip(stages, times, strict=True))
    restarts = len(set(times)) < len(times) or sorted(keys) != sorted(keys, key=lambda k: k[1])
    if len(set(keys)) < len(keys) or (restarts and keys != sorted(keys)):
        return None, False  # "Week 2 Follow-up" may come before or after "Week 4"
    units = {_unit(_words(label)) for label in others}
    middle = (label for _, label in sorted(zip(keys, others, strict=True)))
    sure = not (restarts or closing or len(units) > 1)
    return [*screening, *baseline, *middle, *closing], sure


def _stages(labels: Sequence[str]) -> list[int] | None:
    """Each label's stage, judged by the words after its number; None if they cannot be ordered.

    The stage is -1 before the main visits ("pre-op"), 1 after them ("follow-up"), and otherwise 0.
    """
    endings = [" ".join(_words(label)[1:]) for label in labels]
    if len(set(endings)) <= 1:
        return [0] * len(endings)
    stages = [_stage(ending) for ending in endings]
    kinds = {(stage, _REMARK.sub("", end)) for stage, end in zip(stages, endings, strict=True)}
    unknown_words = any(words for stage, words in kinds if stage == 0)
    several_later_stages = sum(stage > 0 for stage, _ in kinds) > 1
    early = [_words(label)[1:] for label, stage in zip(labels, stages, strict=True) if stage < 0]
    may_count_down = len(set(early)) < len(early)  # "Day 14 pre-op" and "Day 7 pre-op"
    return None if unknown_words or several_later_stages or may_count_down else stages


def _stage(ending: str) -> int:
    if _LATER.search(ending):
        return 1
    return -1 if _EARLIER.search(ending) else 0


def _times(labels: Sequence[str]) -> list[tuple[float, ...]] | None:
    """A key for each label that sorts in time order; None if the labels give none."""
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
    """The unit of time that goes with a label's first number, if there is one."""
    found = _UNIT.fullmatch(words[0]) if words[0] else _UNIT.match(words[1])
    return found[1] if found else ""


def _agrees(label: str, days: float, unit: str) -> bool:
    """Whether all times in a label agree, as in "Day 28 (Week 4)" but not "Week 1 (Year 2)"."""
    return all(
        abs(float(number) * _DAYS[other] - days) <= max(_DAYS[other], _DAYS[unit])
        for other, number in re.findall(rf"{_UNIT.pattern} ?({_NUMBER.pattern})", label)
    )


def _nested(
    numbers: list[tuple[float, ...]], words: Sequence[str]
) -> list[tuple[float, ...]] | None:
    """Sort keys for labels with several numbers, such as "Cycle 2 Day 8" or "Week 1 Period 2".

    The number of the longer span comes first. Numbers without a word, as in a date, give None.
    """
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
