"""Excel's dates and durations, which are counts of days under a date or time format.

Both kinds of workbook are converted here and not by their libraries, so that the stored number
is kept: it may be the user's code for a missing value.
"""

import datetime
import re
from enum import IntEnum
from typing import NamedTuple


class Shows(IntEnum):
    """What a number format shows: 2024-01-31, 10:30 on a clock, or 25:00 elapsed hours."""

    DATE = 1
    CLOCK = 2
    ELAPSED = 3


# Formats that a workbook gives by number alone. From 27 to 36 and from 50 they are East Asian or
# Thai. Some of those show a date in one country and a time in another, and CLOCK serves both.
_BUILT_IN = {
    Shows.DATE: (
        14,
        15,
        16,
        17,
        22,
        *range(27, 32),
        36,
        50,
        51,
        54,
        57,
        58,
        *range(71, 75),
        77,
        81,
    ),
    Shows.CLOCK: (18, 19, 20, 21, *range(32, 36), 45, 47, 52, 53, 55, 56, 75, 76, 78, 80),
    Shows.ELAPSED: (46, 79),
}
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[(?![hms]+\])[^]]*\]|general|standard')
_FIRST_OF_1905 = 1_827
_LAST_OF_9999 = 2_958_465
_DAYS_FROM_1900_TO_1904 = 1_462
_LONGEST_DURATION = 40_000  # days, so that the hours have at most six digits
_MILLISECONDS_A_DAY = 86_400_000


class DayCount(NamedTuple):
    """A cell's stored number, and the date or duration that it stands for, as text."""

    days: float
    text: str


def shown_by(number: int, written: str | None) -> Shows | None:
    """What the format with this number and text shows; None for an ordinary number."""
    if written is None:
        return next((shows for shows, numbers in _BUILT_IN.items() if number in numbers), None)
    symbols = _LITERAL.sub("", written.lower()).partition(";")[0]
    if "[" in symbols:
        return Shows.ELAPSED
    if "yy" in symbols:
        return Shows.DATE
    if re.search("[0#?]", re.sub(r"s[.,]0+", "s", symbols)):  # digits, other than of seconds
        return None
    if re.search("[hs]", symbols):
        return Shows.CLOCK
    # In Japanese formats, aaa is the weekday and gg the era.
    return Shows.DATE if re.search("[dmy]|aaa|gg", symbols) else None


def convert(days: float, shows: Shows, from_1904: bool) -> DayCount | float:
    """The date or duration, or the number itself where it can be neither."""
    if shows is Shows.ELAPSED:
        return _duration(days) if abs(days) < _LONGEST_DURATION else days
    # A clock format also serves for a full date and time, which is a much larger number.
    if 0 < days < 1 or (shows is Shows.CLOCK and abs(days) < _FIRST_OF_1905):
        return _duration(days)
    if days < 1:
        return days
    if from_1904:
        count = days + _DAYS_FROM_1900_TO_1904
    elif days < 60:  # Excel counts a 29 February 1900, which did not exist
        count = days + 1
    else:
        count = days
    if not count < _LAST_OF_9999 + 1 - 1 / _MILLISECONDS_A_DAY:
        return days
    elapsed = datetime.timedelta(milliseconds=round(count * _MILLISECONDS_A_DAY))
    return DayCount(days, date_text(datetime.datetime(1899, 12, 30) + elapsed))


def date_text(moment: datetime.datetime) -> str:
    return moment.isoformat(" ").removesuffix(" 00:00:00")


def _duration(days: float) -> DayCount:
    minutes, milliseconds = divmod(round(abs(days) * _MILLISECONDS_A_DAY), 60_000)
    sign = "-" if days < 0 else ""
    clock = f"{sign}{minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"
    return DayCount(days, clock.removesuffix(".000"))
