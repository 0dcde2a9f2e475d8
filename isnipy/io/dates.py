"""Dates that are written as text, or as a spreadsheet's count of days."""

import re

import numpy as np
import pandas as pd

from isnipy.arrays import Array
from isnipy.io import numerals
from isnipy.io.columns import text_levels

_TIME = r"(?:[ T][0-9]{2}:[0-9]{2}(?::[0-9]{2}(?:\.[0-9]+)?)?)?"
_DAY, _YEAR = "[0-9]{1,2}", "[0-9]{4}"
_FORMATS = {
    rf"{_YEAR}-[0-9]{{2}}-[0-9]{{2}}{_TIME}": ["ISO8601"],
    f"{_YEAR}/{_DAY}/{_DAY}": ["%Y/%m/%d"],
    rf"{_DAY}\.{_DAY}\.{_YEAR}": ["%d.%m.%Y"],
    f"{_DAY}/{_DAY}/{_YEAR}": ["%d/%m/%Y", "%m/%d/%Y"],
    f"{_DAY}-{_DAY}-{_YEAR}": ["%d-%m-%Y", "%m-%d-%Y"],
    f"{_DAY}[- ]?[A-Za-z]{{3}}[- ]?{_YEAR}": ["%d%b%Y", "%d-%b-%Y", "%d %b %Y"],
}


def readings(texts: numerals.Texts) -> list[pd.Series]:
    """The texts as dates: no reading, one, or two if either day or month may come first."""
    found: list[pd.Series] = []
    for pattern, formats in _FORMATS.items():
        if numerals.all_match(texts, pattern):
            for form in formats:
                dates = pd.to_datetime(text_levels(texts), format=form, errors="coerce")
                if not dates.hasnans and not any(map(dates.equals, found)):
                    found.append(dates)
    return found


def durations(texts: numerals.Texts) -> list[pd.Series]:
    """The texts as durations, such as 25:30:00: one reading, or none if any text is not one."""
    timed = numerals.all_match(texts, r"-?[0-9]{2,6}:[0-5][0-9]:[0-5][0-9](?:\.[0-9]{3})?")
    return [pd.Series(pd.to_timedelta(numerals.listed(texts)))] if timed else []


def are_day_counts(name: str, numbers: Array) -> bool:
    """Whether a column named as a date holds a spreadsheet's numbers for 1927 to 2064."""
    if not re.search(r"date(?![a-z])|^date|datum|^dob$|dt$", name, re.I):
        return False
    known = numbers[~np.isnan(numbers)]
    return len(known) > 0 and bool(((known > 10_000) & (known < 60_000)).all())
