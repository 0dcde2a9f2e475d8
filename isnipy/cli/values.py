"""How lists, grids and ranges of numbers are written on the command line."""

import csv
import json
import math
import re
from collections.abc import Callable, Collection, Sequence
from decimal import Decimal
from typing import Any

import click

from isnipy import limits

_NUMBER = r"[-+−]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?"
_MORE_NUMBERS = re.compile(rf",?{_NUMBER}(?:[,:]{_NUMBER})*,?")


def normalise(name: str) -> str:
    """One spelling for ``--n_jobs`` and ``--n-jobs``, and for ``--nAGQ`` and ``--nagq``."""
    return name.lower().replace("_", "-")


def join_numbers(arguments: Sequence[str], list_options: Collection[str]) -> list[str]:
    """Turn ``--alpha -5 5`` into ``--alpha=-5 5``, since an option takes a single word."""
    joined: list[str] = []
    for position, word in enumerate(arguments):
        if word == "--":
            return [*joined, *arguments[position:]]
        name, equals, _ = joined[-1].partition("=") if joined else ("", "", "")
        if normalise(name) in list_options and not equals:
            joined[-1] += "=" + word
        elif normalise(name) in list_options and _MORE_NUMBERS.fullmatch(word):
            joined[-1] += " " + word
        else:
            joined.append(word)
    return joined


def _decimal(text: str) -> Decimal:
    if not re.fullmatch(_NUMBER, text) or math.isinf(number := Decimal(text.replace("−", "-"))):
        raise click.BadParameter(f"{text!r} is not a number. Write a list like -0.5,0,0.5.")
    return number


def _plain(number: Decimal) -> float:
    return int(number) if number == int(number) and abs(number) < 2**53 else float(number)


def _words(text: str) -> list[str]:
    return re.split(r"\s*,\s*|\s+", text.strip())


def _steps(text: str) -> list[Decimal]:
    """Expand FROM:TO:STEP in decimal arithmetic, so that -1:1:0.1 has exactly 0 and 1."""
    if text.count(":") != 2:
        raise click.BadParameter(f"Write {text!r} as FROM:TO:STEP, like -1:1:0.25.")
    start, stop, step = map(_decimal, text.split(":"))
    if step <= 0 or stop < start:
        raise click.BadParameter(f"In {text!r}, FROM:TO:STEP must rise by a positive step.")
    count = int((stop - start) / step) + 1
    if count > limits.GRID_POINTS:
        raise click.BadParameter(
            f"{text!r} has over {limits.GRID_POINTS:,} values. Take longer steps."
        )
    return [start + index * step for index in range(count)]


def grid(text: str) -> list[float]:
    """Numbers and FROM:TO:STEP sequences, separated by commas or spaces."""
    parts = (_steps(word) if ":" in word else [_decimal(word)] for word in _words(text))
    return [_plain(number) for part in parts for number in part]


def one_or_more(text: str) -> float | list[float]:
    numbers = grid(text)
    return numbers if len(numbers) > 1 else numbers[0]


def names(texts: Sequence[str]) -> list[str]:
    """Words separated by commas or spaces, or from an option that is repeated."""
    return _words(",".join(texts))


def strategies(texts: Sequence[str]) -> dict[str, Any]:
    """Repeated ``JR,CR``, ``LABEL=JR`` or ``LABEL=REASON:JR,REASON:CIR``."""
    found: list[tuple[str, Any]] = []
    for text in texts:
        label, equals, rule = (part.strip() for part in text.partition("="))
        if not equals:
            found += [(name.upper().replace("RD_VISIT", "RD_visit"), name) for name in _words(text)]
        elif ":" not in rule:
            found.append((label, rule))
        else:
            # A reason may hold commas, so each ends at a colon and its strategy's name.
            pairs = re.findall(r"\s*([^:]+):\s*(\w+)\s*(?:,|$)", rule)
            if len(pairs) != rule.count(":") or not re.search(r":\s*\w+\s*$", rule):
                raise click.BadParameter('Write it as "LABEL=REASON:JR,REASON:CIR".')
            found.append((label, {reason.strip(): name for reason, name in pairs}))
    if len(dict(found)) < len(found):
        raise click.BadParameter("Give each strategy or label once.")
    return dict(found)


def span(text: str) -> float | tuple[float, ...]:
    """LOW,HIGH or one number."""
    words = _words(text.replace(":", ","))
    if len(words) > 2:
        raise click.BadParameter(f"{text!r} is not a range. Write LOW,HIGH or one number.")
    ends = tuple(_plain(_decimal(word)) for word in words)
    return ends if len(ends) == 2 else ends[0]


def keyed(texts: Sequence[str], read: Callable[[str], Any]) -> Any:
    """One value; a dict from repeated KEY=VALUE; or, for anything nested, JSON."""
    if len(texts) == 1 and texts[0].lstrip().startswith(("{", "[")):
        try:
            return json.loads(texts[0])
        except (ValueError, RecursionError) as error:
            raise click.BadParameter(f"This is not valid JSON: {error}.") from None
    if len(texts) == 1 and "=" not in texts[0]:
        return read(texts[0])
    found = {}
    for text in texts:
        key, equals, value = text.rpartition("=")
        if not equals or key.strip() in found:
            raise click.BadParameter("Give it once, or once for each key as KEY=NUMBERS.")
        found[key.strip()] = read(value)
    return found


def columns(text: str) -> Any:
    """A stem, a list of names, or NAME=VISIT,..."""
    names = [name.strip() for name in text.split(",")]
    if "=" in text:
        return {name: visits[0] for name, visits in settings(names).items()}
    return names if len(names) > 1 else names[0]


def direction(texts: Sequence[str]) -> Any:
    """The name of a search direction, or repeated LEVEL=WEIGHT."""
    return texts[0] if len(texts) == 1 and "=" not in texts[0] else keyed(texts, span)


def settings(texts: Sequence[str]) -> dict[str, list[Any]]:
    """Repeated NAME=VALUES, where the values are numbers or levels."""
    found = missing_codes(texts)
    if None in found:
        raise click.BadParameter("Write NAME=VALUES, like week=6 or sex=F,M.")
    return {
        str(name): [_plain(_decimal(x)) if re.fullmatch(_NUMBER, x) else x for x in own]
        for name, own in found.items()
    }


def missing_codes(texts: Sequence[str]) -> dict[str | None, list[str]]:
    """Repeated CODES or COLUMN=CODES, as `read_data` takes them."""
    codes: dict[str | None, list[str]] = {}
    for text in texts:
        # An equals sign within parentheses belongs to the column's name, as in "Sex (1=male)".
        named = re.fullmatch(r'((?:\([^()]*\)|[^"=])+?)=(?![^(]*\))(.*)', text)
        column, own = (named[1].strip(), named[2]) if named else (None, text)
        row = next(csv.reader([" ".join(own.splitlines())], skipinitialspace=True))
        codes.setdefault(column, []).extend(row or [""])
    return codes


def contrast(text: str, terms: Collection[str]) -> str | dict[str, str]:
    """TEXT or LABEL=TEXT. An equals sign inside a coefficient's name starts no label."""
    masked = text
    for term in sorted(terms, key=len, reverse=True):
        masked = masked.replace(term, term.replace("=", " "))
    place = masked.find("=")
    return text if place < 1 else {text[:place].strip(): text[place + 1 :].strip()}
