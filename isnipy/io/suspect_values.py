"""Warn of values that were read as they stand, but may not mean what they say."""

import unicodedata

import numpy as np
import pandas as pd

from isnipy.errors import counted, listing
from isnipy.io import missing, numerals
from isnipy.io.request import ReadRequest

_TOTALS = ["Total", "TOTAL", "Subtotal", "SUBTOTAL"]


def raise_doubts(frame: pd.DataFrame, request: ReadRequest) -> None:
    _sentinels(frame, request)
    may_be_void = frame.shape[1] > 1 and all(column.hasnans for _, column in frame.items())
    if may_be_void and (void := frame.isna().all(axis=1)).any():
        request.warn(
            f"Every value is missing in {counted(void.sum(), 'row')} (index "
            f"{listing(frame.index[void])}). Such rows are kept; if they stand for nobody, "
            "remove them with .dropna(how='all')."
        )


def doubt_text(
    name: str, column: pd.Series, levels: pd.Series, first: bool, request: ReadRequest
) -> None:
    """`levels` holds each text of the column at least once."""
    texts = levels.dropna() if levels.hasnans else levels
    _spellings(name, numerals.listed(texts), request)
    _levels(name, column, texts, first, request)


def _sentinels(frame: pd.DataFrame, request: ReadRequest) -> None:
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


def _levels(
    name: str, column: pd.Series, texts: pd.Series, first: bool, request: ReadRequest
) -> None:
    """Levels that may be no levels: a code among words, or subtotals in the first column."""
    if codes := missing.sentinels_among_words(texts):
        request.warn(
            f"{name} holds {listing(dict.fromkeys(codes))} among its words, read as text. If that "
            "is a code for a missing value, list it in na_values=."
        )
    if first and texts.isin(_TOTALS).any():
        totals = column.isin(_TOTALS)
        request.warn(
            f"{name} is '{column[totals].iloc[0]}' in {counted(totals.sum(), 'row')} (index "
            f"{listing(column.index[totals])}), read as data. Remove any that sum up other rows."
        )


def _spellings(name: str, texts: list[str], request: ReadRequest) -> None:
    """Texts that differ only in letter case, width, spacing or a final full stop."""
    joined = "".join(unicodedata.normalize("NFKC", "\0".join(texts)).casefold().split())
    keys = joined.split("\0")
    if ".\0" in f"{joined}\0":
        keys = [key.rstrip(".") for key in keys]
    if len(set(keys)) == len(keys):
        return
    groups: dict[str, dict[str, None]] = {}
    for key, text in zip(keys, texts, strict=True):
        groups.setdefault(key, {})[text] = None
    if alike := [" and ".join(map(repr, group)) for group in groups.values() if len(group) > 1]:
        request.warn(
            f"{name} holds {listing(alike, 3)}, which count as different values. If they are "
            "the same, spell them one way."
        )
