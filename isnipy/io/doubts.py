"""Warn of values that were read as they stand, but may not mean what they say."""

import unicodedata

import numpy as np
import pandas as pd

from isnipy.errors import counted, listing
from isnipy.io import missing
from isnipy.io.request import Request

_TOTALS = ["Total", "TOTAL", "Subtotal", "SUBTOTAL"]


def raise_doubts(frame: pd.DataFrame, request: Request) -> None:
    _sentinels(frame, request)
    confirmed = request.text_columns(list(frame.columns))
    for name, column in frame.items():
        if name not in confirmed and pd.api.types.infer_dtype(column) == "string":
            _spellings(name, column, request)
            _levels(name, column, name == frame.columns[0], request)
    if frame.shape[1] > 1 and (void := frame.isna().all(axis=1)).any():
        request.warn(
            f"Every value is missing in {counted(void.sum(), 'row')} (index "
            f"{listing(frame.index[void])}). Such rows are kept; if they stand for nobody, "
            "remove them with .dropna(how='all')."
        )


def _sentinels(frame: pd.DataFrame, request: Request) -> None:
    found = {
        name: codes
        for name, column in frame.items()
        if column.dtype.kind in "if" and (codes := missing.likely_sentinels(column))
    }
    if found:
        written = {name: ", ".join(f"{x:.10g}" for x in codes) for name, codes in found.items()}
        places = [
            f"{name} holds {written[name]} in "
            + counted(np.isin(frame[name].astype(float).round(4), codes).sum(), "row")
            for name, codes in found.items()
        ]
        first = next(iter(found))
        request.warn(
            f"These look like codes for a missing value, but are read as numbers: "
            f"{'; '.join(places)}. If they are codes, list them in na_values=, as in "
            f"na_values={{{first!r}: [{written[first]}]}}."
        )


def _levels(name: str, column: pd.Series, first: bool, request: Request) -> None:
    """Levels that may be no levels: a code among words, or subtotals in the first column."""
    if codes := missing.sentinels_among_words(column):
        request.warn(
            f"{name} holds {listing(codes)} among its words, read as text. If that is a code for "
            "a missing value, list it in na_values=."
        )
    if first and (totals := column.isin(_TOTALS)).any():
        request.warn(
            f"{name} is '{column[totals].iloc[0]}' in {counted(totals.sum(), 'row')} (index "
            f"{listing(column.index[totals])}), read as data. Remove any that sum up other rows."
        )


def _spellings(name: str, column: pd.Series, request: Request) -> None:
    """Texts that differ only in letter case, width, spacing or a final full stop."""
    groups: dict[str, list[str]] = {}
    for text in column.dropna().unique().tolist():
        key = "".join(unicodedata.normalize("NFKC", text).casefold().split()).rstrip(".")
        groups.setdefault(key, []).append(text)
    if alike := [" and ".join(map(repr, group)) for group in groups.values() if len(group) > 1]:
        request.warn(
            f"{name} holds {listing(alike, 3)}, which count as different values. If they are "
            "the same, spell them one way."
        )
