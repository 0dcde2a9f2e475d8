"""The time order of visits that have names."""

import re
from collections.abc import Callable, Sequence

from isnipy.errors import InputError, listing
from isnipy.formula.collation import collation_key
from isnipy.formula.values import Factor

_NUMBER = re.compile(r"(?:(?<!\S)-)?\d+(?:\.\d+)?")
_DAYS = {"hour": 1 / 24, "day": 1.0, "week": 7.0, "month": 30.44, "year": 365.25}
_UNIT = re.compile(rf"({'|'.join(_DAYS)})s?")
_OPENING = (r"screening", r"baseline|enrol+ment|randomi[sz]ation")
_CLOSING = r"end of (treatment|study|trial)|eot|eos|final( visit)?"
_SORTS_ITSELF = r"\w|\d{4}-\d\d-\d\d.*"  # a letter, or an ISO date


def in_time_order(factor: Factor, warn: Callable[[str], None]) -> Factor:
    """Sorting puts "Week 12" before "Week 2", so an alphabetical order is nobody's choice."""
    labels = list(factor.levels)
    if len(labels) < 2 or labels not in (sorted(labels), sorted(labels, key=collation_key)):
        return factor
    order = _evident_order(labels)
    units = {unit[1] for label in labels if (unit := _UNIT.search(_plain(label)))}
    guessed = len(units) > 1 or any(re.fullmatch(_CLOSING, _plain(label)) for label in labels)
    remedy = (
        "Number the visits, or make them a pandas Categorical with its categories in time order."
    )
    if factor.kind == "text" and (order is None or guessed):
        raise InputError(
            f"The order of the visits {listing(labels, 8, quote=True)} is not evident. {remedy}"
        )
    if order is None:
        if not all(re.fullmatch(_SORTS_ITSELF, label) for label in labels):
            warn(
                f"The visits are taken in the order {listing(labels, 8, quote=True)}, which is "
                f"merely alphabetical. If that is not their time order, the results are wrong. "
                + remedy
            )
        return factor
    if order != labels and (guessed or factor.kind == "ordered"):
        warn(
            f"The visits' categories are in alphabetical order. They are taken in the order "
            f"{listing(order, 8, quote=True)}; number the visits to give another."
        )
    return factor.with_levels(order)


def _plain(label: str) -> str:
    return " ".join(label.casefold().replace("_", " ").split())


def _evident_order(labels: Sequence[str]) -> list[str] | None:
    """Screening and baseline, the numbered visits, and then an end of treatment."""
    first, second, last = (
        [label for label in labels if re.fullmatch(words, _plain(label))]
        for words in (*_OPENING, _CLOSING)
    )
    others = [label for label in labels if label not in (*first, *second, *last)]
    times = _times([_plain(label) for label in others])
    if times is None or len(set(times)) < len(times) or max(map(len, (first, second, last))) > 1:
        return None
    if times and ((second and min(times)[0] <= 0) or (first and min(times)[0] < 0)):
        return None
    return [
        *first,
        *second,
        *(label for _, label in sorted(zip(times, others, strict=True))),
        *last,
    ]


def _times(labels: Sequence[str]) -> list[tuple[float, ...]] | None:
    """Numbers that sort as the labels' times do."""
    numbers = [tuple(map(float, _NUMBER.findall(label))) for label in labels]
    words = [tuple(part.strip() for part in _NUMBER.split(label)) for label in labels]
    if not all(numbers):
        return None
    if len(set(words)) <= 1:  # "Week 2", or "Cycle 2 Day 8"; but no date
        named = all(len(own) == 2 or all(word[-1:].isalpha() for word in own[:-1]) for own in words)
        return numbers if named else None
    units = [_UNIT.fullmatch(own[0] or own[1]) for own in words]
    if all(len(own) == 1 for own in numbers) and all(units):  # "Day 3" and "Week 24 (EOT)"
        return [
            (own[0] * _DAYS[unit[1]],) for own, unit in zip(numbers, units, strict=True) if unit
        ]
    if len({own[0] for own in words}) == 1 and words[0][0]:  # "Visit 2" and "Visit 3 (Week 4)"
        return [own[:1] for own in numbers]
    return None
