"""Dates, times and durations that a file stores as counts of days or seconds."""

import re
import zoneinfo
from functools import partial

import numpy as np
import pandas as pd

from isnipy.caller import Option, advice
from isnipy.io.columns import ToDates
from isnipy.io.request import ReadRequest

DAY = 86_400

_YEARS_1_TO_9999 = (-62_135_596_800, 253_402_300_800)  # in seconds from 1970
_ORIGINS = {"sas": -3_653 * DAY, "stata": -3_653 * DAY, "spss": -141_428 * DAY}
# Only the display format says what a number counts. For each pattern of formats: the unit in
# seconds, and whether it shows a duration, a time of day, or a date (with or without a time).
_FORMATS: dict[str, list[tuple[str, float, str]]] = {
    "sas": [
        (r"TIME|HHMM|HOUR|MMSS", 1, "duration"),
        (r"TOD|TIMEAMPM|NLTIM(E|AP)|(IS|[BE])8601(TM|TZ|LZ|TX)", 1, "time"),
        (
            r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC|WEEKV)|NLDATM\w*|EURDFDT"
            r"|(IS|[BE])8601(DT|DN|DZ|DX|LX)",
            1,
            "date",
        ),
        (
            r"DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|(IS|[BE])8601DA|NLDATE\w*"
            r"|(WEEK|WORD)DAT[EX]|MONYY|YYMON|YEAR|JULIAN|MINGUO|NENGO|EURDF(DD|DE|MY|WDX|WKX)",
            DAY,
            "date",
        ),
    ],
    "spss": [
        (r"[DM]?TIME", 1, "duration"),
        (r"[AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR", 1, "date"),
    ],
    "stata": [
        (r"%-?t[cC](?:[Hh][Hh]|M[Mm]|mm|SS|ss|[AaPp]\.?[Mm]|[:._s])+", 1e-3, "time"),
        (r"%-?t[cC].*", 1e-3, "date"),
        (r"%-?t?d.*", DAY, "date"),
    ],
}
_SAS_PLAIN = r"\$?(|F|CHAR|UPCASE)|BESTD?|[DEZ]|(COMMA|DOLLAR|EURO)X?|PERCENTN?|PVALUE|NUMX"


def format_name(written: str) -> str:
    """A SAS or SPSS format without its width: ``ARMF`` for ``armf8.``."""
    return written.strip().rstrip("0123456789.").upper()


def is_built_in(name: str) -> bool:
    """Whether a format is one of the common ones built into SAS, which need no catalog."""
    patterns = [_SAS_PLAIN, *(pattern for pattern, _, _ in _FORMATS["sas"])]
    return re.fullmatch("|".join(patterns), name) is not None


def converter(program: str, written: str, request: ReadRequest) -> ToDates | None:
    """The conversion that the display format `written` calls for; None for an ordinary number."""
    form = written if program == "stata" else format_name(written)
    for pattern, unit, shown in _FORMATS[program]:
        if re.fullmatch(pattern, form):
            return partial(_as_shown, form, unit, shown, _ORIGINS[program], request)
    return None


def _as_shown(
    form: str,
    unit: float,
    shown: str,
    origin: int,
    request: ReadRequest,
    name: str,
    counts: pd.Series,
) -> pd.Series:
    seconds = counts.astype(float) * unit
    # A time-of-day format also serves for a full date and time, which is years from the origin.
    if shown == "duration" or (shown == "time" and not seconds.abs().max() > 1e8):
        too_long = seconds.abs() > pd.Timedelta.max.total_seconds()
        if too_long.any():
            _warn_of_impossible(name, counts[too_long].iloc[0], request)
            return counts
        return pd.Series(pd.to_timedelta((seconds * 1e6).round(), unit="us"))
    if form.replace("-", "").startswith("%tC"):
        request.warn(
            "time-zone",
            f"{name} is stored with leap seconds, which are not taken out, so its times are read "
            "as up to 27 seconds too late.",
        )
    return to_datetimes(name, counts, unit, request, origin)


def to_datetimes(
    name: str, counts: pd.Series, unit: float, request: ReadRequest, origin: int = 0
) -> pd.Series:
    """Dates and times from counts of `unit` seconds since `origin` (in seconds from 1970)."""
    numbers = counts.to_numpy(dtype=float, na_value=np.nan)
    seconds = numbers * unit + origin
    beyond = (seconds < _YEARS_1_TO_9999[0]) | (seconds >= _YEARS_1_TO_9999[1])
    if beyond.any():
        _warn_of_impossible(name, numbers[beyond][0], request)
        return counts
    return pd.Series((seconds * 1e6).round().astype("datetime64[us]"))


def _warn_of_impossible(name: str, number: float, request: ReadRequest) -> None:
    request.warn(
        "column-type",
        f"{name} has a date or time format but is read as numbers, because it holds "
        f"{number:.15g}, which cannot be a date or time.",
        "Correct its values or its format.",
        advice("If that number means missing, list it in {}.", Option("na_values")),
    )


def is_zone(name: str) -> bool:
    try:
        return bool(zoneinfo.ZoneInfo(name))
    except (KeyError, ValueError, OSError):
        return False
