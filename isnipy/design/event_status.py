"""Read which times end in an event, and notice a status that is coded the other way round."""

import re
from dataclasses import dataclass

import numpy as np

from isnipy.arrays import Indices, Mask
from isnipy.design.source import Source
from isnipy.errors import InputError, counted, listing
from isnipy.formula import tree, values
from isnipy.formula.evaluate import Variable

_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")  # in snake_case, camelCase or CAPITALS
_MEANS_NO_EVENT = re.compile(r"\b((is|was|right)?censored|(is)?alive|survived|event ?free)\b")
_MEANS_EITHER = re.compile(r"\b(is)?cens(or|oring)?\b")  # many data sets have 1 for an event here
_NEGATION = re.compile(r"\b(not?|non|un)\b")
_NO = ("no", "n", "false")
_MOST_REASONS = 99  # for censoring, which ADaM numbers from 1


@dataclass(frozen=True, eq=False)
class CensoringFlag:
    """A column whose name says that it marks censored times, and is 0 at an event.

    `condition` is the expression for an event, and `is_event` and `is_censored` mark the rows.
    """

    name: str
    condition: str
    is_event: Mask
    is_censored: Mask
    is_adam: bool


def find_censoring_flag(source: Source, status: tree.Node) -> CensoringFlag | None:
    """The first column in the status expression that is named like a flag for censoring."""
    for name in tree.names_in(status):
        words = " ".join(_WORD.findall(name)).casefold()
        is_adam = "cnsr" in name.casefold()
        # To write cens == 1 is to say which code is the event, so only a bare name is in doubt.
        in_doubt = isinstance(status, tree.Name) and _MEANS_EITHER.search(words)
        named_so = (_MEANS_NO_EVENT.search(words) or in_doubt) and not _NEGATION.search(words)
        if (is_adam or named_so) and (flag := _read_flag(source, tree.Name(name), is_adam)):
            return flag
    return None


def _read_flag(source: Source, name: tree.Name, is_adam: bool) -> CensoringFlag | None:
    """None if the column is not a flag after all, but for instance the date of censoring."""
    variable = source.scope.evaluate(name)
    value = variable.value
    if isinstance(value, values.Factor):
        codes = values.label_codes(value) or values.level_numbers(value.levels)
        pairs = zip(value.levels, codes, strict=True)
        zeros = [level for level, code in pairs if code == 0 or level.casefold() in _NO]
        if not zeros:
            return None
        condition = f"{name} == {tree.single_quoted(zeros[0])}"
        is_event = value.codes == value.levels.index(zeros[0])
    else:
        numbers = values.as_numbers(value)
        allowed = np.arange(_MOST_REASONS + 1) if is_adam else (0, 1)
        if not np.isin(numbers[~variable.missing], allowed).all():
            return None
        condition, is_event = f"{name} == 0", numbers == 0
    return CensoringFlag(str(name), condition, is_event, ~is_event & ~variable.missing, is_adam)


def read_events(source: Source, status: Variable, flag: CensoringFlag | None) -> Mask:
    """The events in every row of the frame, so that no subset changes what a code means."""
    value, label = status.value, status.label

    def example(code: str) -> str:
        condition = flag.condition if flag else f"{label} == {code}"
        return f"Surv(time, {condition})"

    if isinstance(value, values.Factor):
        levels = value.drop_unused().levels
        level = "'1'" if "1" in levels else "'...'"
        raise InputError(
            f"The status ({label}) holds the categories {listing(levels, quote=True)}.",
            f"Say which is the event, as in {example(level)}.",
        )
    codes = source.numbers(status, np.flatnonzero(~status.invalid))
    found = np.unique(codes[~np.isnan(codes)]).tolist()
    if not ({*found} <= {0, 1} or {*found} <= {1, 2}):
        raise InputError(
            f"The status ({label}) must be TRUE/FALSE, 0/1, or 1/2 with 2 the event, but "
            f"holds {listing(f'{code:g}' for code in found)}.",
            f"Say which code is the event, as in {example(f'{found[-1]:g}')}.",
        )
    return values.as_numbers(value) == (2 if 2 in found else 1)


def warn_of_censored_events(
    source: Source, flag: CensoringFlag, events: Indices, time: Variable, status: Variable
) -> None:
    """Warn if some of the rows that count as `events` are censored according to the flag."""
    wrong = events[flag.is_censored[events]]
    if not len(wrong):
        return
    if flag.is_adam:
        meaning = f"In ADaM, {flag.name} is 0 for an event, and 1 or more for a censored time."
    else:
        meaning = f"The name suggests that {flag.name} marks the rows without an event."
    source.warn(
        "event-status",
        f"With {status.label} as the status, {len(wrong):,} of the "
        f"{counted(len(events), 'event')} may really be censored times. {meaning}",
        f"If so, write Surv({time.label}, {flag.condition}).",
    )
