"""Warn of values that were read as written, but may mean something else, such as -99."""

import unicodedata

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from isnipy.caller import Option, advice, on_command_line
from isnipy.errors import counted, listing
from isnipy.io import missing, numerals, twins
from isnipy.io.request import ReadRequest

_TOTALS = ["Total", "TOTAL", "Subtotal", "SUBTOTAL"]


def warn_of_suspect_values(frame: pd.DataFrame, request: ReadRequest) -> None:
    """Warn of likely codes for a missing value, and of rows in which every value is missing."""
    _sentinels(frame, request)
    if frame.shape[1] == 1 or not all(column.hasnans for _, column in frame.items()):
        return
    empty = frame.isna().all(axis=1)
    if empty.any():
        if on_command_line():
            remedy = "If they stand for no subject, delete them from the file."
        else:
            remedy = "If they stand for no subject, remove them with .dropna(how='all')."
        request.warn(
            "file-layout",
            f"Every value is missing in {_rows(frame.index[empty])}. Such rows are kept.",
            remedy,
        )


def _rows(index: pd.Index) -> str:
    """Count some rows and say where they are. A command's user never sees the frame's index."""
    if on_command_line():
        return f"{counted(len(index), 'row')} (number {listing(index + 1)} among the rows of data)"
    return f"{counted(len(index), 'row')} (index {listing(index)})"


def warn_of_suspect_text(
    name: str, column: pd.Series, levels: pa.Array, first: bool, request: ReadRequest
) -> None:
    """Warn of suspect values in a column of text, which may be the `first` of its table.

    `levels` holds each text of the column at least once, and no missing value.
    """
    _spellings(name, numerals.listed(levels), request)
    _levels(name, column, levels, first, request)


def _sentinels(frame: pd.DataFrame, request: ReadRequest) -> None:
    found: dict[str, list[float]] = {}
    places = []
    for name, column in frame.items():
        if column.dtype.kind not in "if":
            continue
        count = 0
        for code in missing.likely_sentinels(column):
            rows = column.to_numpy(dtype=float, na_value=np.nan).round(4) == code
            if not twins.is_named_category(frame, name, rows):
                found.setdefault(name, []).append(code)
                count += int(rows.sum())
        if name in found:
            written = ", ".join(f"{code:.10g}" for code in found[name])
            places.append(f"{name} holds {written} in {counted(count, 'row')}")
    if found:
        request.warn(
            "missing-code",
            "These look like codes for a missing value, but are read as numbers: "
            f"{'; '.join(places)}.",
            advice("If they mean missing, give {}.", Option("na_values", found)),
        )


def warn_of_codes_among_dates(name: str, stored: pd.Series, request: ReadRequest) -> None:
    """Warn of numbers such as 9999 under a date or time format, which would pass for dates."""
    # A time of 9 or -1 seconds is ordinary, although such a score would be suspect.
    codes = [code for code in missing.likely_sentinels(stored) if abs(code) >= 99]
    if codes:
        request.warn(
            "missing-code",
            f"{name} holds {listing(f'{code:.10g}' for code in codes)} under a date or time "
            "format. It is read as a date or time, but looks like a code for a missing value.",
            advice("If it means missing, give {}.", Option("na_values", {name: codes})),
        )


def _levels(
    name: str, column: pd.Series, texts: pa.Array, first: bool, request: ReadRequest
) -> None:
    """Warn of texts that may not be data: a code among words, or "Total" in the first column."""
    if codes := missing.sentinels_among_words(texts):
        codes = list(dict.fromkeys(codes))
        request.warn(
            "missing-code",
            f"{name} holds {listing(codes)} among its words, read as text.",
            advice("If that means missing, give {}.", Option("na_values", {name: codes})),
        )
    if first and pc.is_in(texts, pa.array(_TOTALS, texts.type)).true_count:
        totals = column.isin(_TOTALS)
        request.warn(
            "file-layout",
            f"{name} is '{column[totals].iloc[0]}' in {_rows(column.index[totals])}, read as data.",
            "Remove any rows that are totals of other rows.",
        )


def _spellings(name: str, texts: list[str], request: ReadRequest) -> None:
    """Warn of texts that differ only in letter case, width, spacing or a final full stop."""
    written = "\0".join(texts)
    in_one_case = written.isascii() and written in (written.upper(), written.lower())
    if in_one_case and "." not in written and written.split() == [written]:  # as most ids are
        return
    joined = "".join(unicodedata.normalize("NFKC", written).casefold().split())
    keys = joined.split("\0")
    if ".\0" in f"{joined}\0":
        keys = [key.rstrip(".") for key in keys]
    if len(set(keys)) == len(keys):
        return
    groups: dict[str, dict[str, None]] = {}
    for key, text in zip(keys, texts, strict=True):
        groups.setdefault(key, {})[text] = None
    alike = [" and ".join(map(repr, group)) for group in groups.values() if len(group) > 1]
    if alike:
        request.warn(
            "similar-values",
            f"{name} holds {listing(alike, 3)}, which count as different values.",
            "If they mean the same, give them the same spelling.",
        )
