"""Read a data frame from an ``.rds`` or ``.rda`` file.

Only the chosen frame is converted, so a workspace may hold models and functions beside it.
"""

import math
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from isnipy.caller import on_command_line
from isnipy.errors import InputError, listing
from isnipy.formula.tree import number_label
from isnipy.io import numeric_dates, size
from isnipy.io import r_serialization as r
from isnipy.io.characters import ask_for_encoding
from isnipy.io.columns import Labels, StoredColumn, are_row_names, typed_frame
from isnipy.io.container import Content
from isnipy.io.request import ReadRequest

_VECTORS = (r.LOGICAL, r.INTEGER, r.REAL, r.TEXT)


def read_r(content: Content, request: ReadRequest) -> pd.DataFrame:
    top, encoding = r.unserialize(content.data)
    reader = _Reader(request, encoding)
    frame = reader.choose_frame(top)
    columns, nested = [], []
    vectors = _expand(frame).value
    for name, stored in zip(reader.attribute(frame, "names"), vectors, strict=True):
        vector = _expand(stored, len(vectors))
        if vector.kind not in _VECTORS or np.prod(reader.attribute(vector, "dim")[1:]) != 1:
            nested.append(name)
            continue
        size.check_shape(len(vector.value), len(vectors))
        columns.append(reader.column(name, vector))
    if nested:
        request.warn(
            "file-content-left-out",
            f"Left out {listing(nested)}: a column must hold a single number or text in each row.",
        )
    if len({len(column.values) for column in columns}) > 1:
        raise ValueError("its columns differ in length")
    rows = _expand(frame.attributes.get("row.names", top))
    if columns and rows.kind == r.TEXT and are_row_names(row_names := reader.series(rows)):
        columns.insert(0, StoredColumn("", row_names))
    return typed_frame(columns, request)


def _expand(item: r.Item, columns: int = 1) -> r.Item:
    """The plain vector that one of R's compact forms stands for."""
    if item.kind != r.COMPACT:
        return item
    description, state = item.value
    form, package = (part.value for _, part in description.value[:2])
    if form in ("compact_intseq", "compact_realseq"):
        count, start, step = state.value
        size.check_shape(int(count), columns)
        kind = r.INTEGER if form == "compact_intseq" else r.REAL
        return r.Item(kind, start + step * np.arange(int(count)), item.attributes)
    if form == "deferred_string":  # as.character() of numbers, not yet carried out
        (_, numbers), (_, penalty) = state.value
        texts = _as_character(_expand(numbers, columns), int(penalty.value[0]))
        return r.Item(r.TEXT, texts, item.attributes)
    if form.startswith("wrap_") or package == "arrow":
        inner = _expand(state.value[0][1] if state.kind == r.PAIRS else state, columns)
        return r.Item(inner.kind, inner.value, item.attributes)
    return item


def _as_character(vector: r.Item, penalty: int) -> list[str | None]:
    """What R's ``as.character`` gives; `penalty` is its option scipen."""
    if vector.kind == r.INTEGER:
        return [None if x == r.NA_INTEGER else str(int(x)) for x in vector.value.tolist()]
    positions, bits = pd.factorize(vector.value.astype(float).view(np.uint64))
    texts: list[str | None] = []
    for number, pattern in zip(bits.view(float).tolist(), bits.tolist(), strict=True):
        if not math.isnan(number):
            texts.append(number_label(number, penalty=penalty))
        elif pattern & 0xFFFFFFFF == r.NA_REAL_BITS:
            texts.append(None)
        else:
            texts.append("NaN")
    return [texts[position] for position in positions.tolist()]


class _Reader:
    """Reads R's objects; `encoding` is the one that the file states for unmarked text."""

    def __init__(self, request: ReadRequest, encoding: str | None) -> None:
        self.request = request
        self.encoding = request.encoding or encoding or "utf-8"

    def choose_frame(self, top: r.Item) -> r.Item:
        objects: dict[Any, r.Item]
        if self.is_frame(top):
            objects = {self.request.path.name.split(".")[0]: top}
        elif top.kind == r.LIST and not self.attribute(top, "class"):
            # A fitted model is a list too, but the frame inside it has lost its incomplete rows.
            names = self.attribute(top, "names") or [""] * len(top.value)
            named = enumerate(zip(names, top.value, strict=True), 1)
            objects = {}
            for place, (name, item) in named:
                if self.is_frame(item):
                    is_unique = name and names.count(name) == 1
                    objects[name if is_unique else f"{name or ''}[[{place}]]"] = item
        else:
            objects = {self.text(n): item for n, item in top.pairs().items() if self.is_frame(item)}
        return objects[self.request.choose_table(list(objects), list(objects), "data frame")]

    def text(self, text: r.Text) -> str | None:
        if not isinstance(text, bytes):
            return text
        for encoding in (self.encoding, "utf-8"):  # R in the C locale calls all text ASCII
            with suppress(UnicodeDecodeError, LookupError):
                return text.decode(encoding)
        raise InputError(f"The text {text[:40]!r} is not UTF-8.", ask_for_encoding())

    def values(self, vector: r.Item) -> Any:
        if vector.kind == r.TEXT:
            positions, distinct = pd.factorize(np.array(vector.value, dtype=object))
            return np.array([*map(self.text, distinct), None], dtype=object)[positions]
        absent = np.isnan(vector.value) if vector.kind == r.REAL else vector.value == r.NA_INTEGER
        return np.where(absent, np.nan, vector.value)

    def series(self, vector: r.Item) -> pd.Series:
        values = self.values(vector)
        kinds = {r.LOGICAL: "boolean", r.INTEGER: "Int64"}
        return pd.Series(values, dtype=values.dtype).astype(kinds.get(vector.kind, values.dtype))

    def attribute(self, item: r.Item, name: str) -> list[Any]:
        found = _expand(item.attributes[name]) if name in item.attributes else None
        return list(self.values(found)) if found and found.kind in _VECTORS else []

    def is_frame(self, item: r.Item) -> bool:
        return "data.frame" in self.attribute(item, "class") and _expand(item).kind == r.LIST

    def column(self, name: str, vector: r.Item) -> StoredColumn:
        classes = self.attribute(vector, "class")
        if "factor" in classes:
            return StoredColumn(name, self._factor(vector, "ordered" in classes))
        if "Date" in classes:
            to_dates = partial(
                numeric_dates.to_datetimes, unit=numeric_dates.DAY, request=self.request
            )
            return StoredColumn(name, self.series(vector), to_dates=to_dates)
        if "POSIXct" in classes:
            return StoredColumn(name, self.series(vector), to_dates=partial(self._in_zone, vector))
        if "integer64" in classes:  # 64-bit integers in the bits of doubles
            whole = vector.value.astype(float).view(np.int64)
            absent = whole == np.iinfo(np.int64).min
            return StoredColumn(name, pd.Series(pd.arrays.IntegerArray(whole, absent)))
        return StoredColumn(name, *self._labelled(vector, self.series(vector)))

    def _in_zone(self, vector: r.Item, name: str, seconds: pd.Series) -> pd.Series:
        times = numeric_dates.to_datetimes(name, seconds, 1, self.request)
        zones = self.attribute(vector, "tzone")
        zone = zones[0] if zones and zones[0] else ""
        if zone in ("UTC", "GMT") or times.dtype.kind != "M" or not times.count():
            return times
        if numeric_dates.is_zone(zone):
            return times.dt.tz_localize("UTC").dt.tz_convert(zone)
        cause = f"the unknown time zone '{zone}'" if zone else "no time zone"
        if on_command_line():
            remedy = (
                """In R, set the column's time zone with attr(x, "tzone"), and save it again."""
            )
        else:
            remedy = (
                "Convert it to the zone in which it was saved, as in "
                f"data[{name!r}].dt.tz_localize('UTC').dt.tz_convert('Europe/Paris')."
            )
        self.request.warn(
            "time-zone",
            f"{name} has {cause} and is read in UTC, so its hours and days may differ from those "
            "that R showed.",
            remedy,
        )
        return times

    def _labelled(self, vector: r.Item, column: pd.Series) -> tuple[pd.Series, Labels]:
        """The column without user-missing codes, and its value labels, as haven stores both."""
        names = self.attribute(vector.attributes.get("labels", vector), "names")
        labels = dict(zip(self.attribute(vector, "labels"), names, strict=False))
        codes, span = self.attribute(vector, "na_values"), self.attribute(vector, "na_range")
        if span:
            codes += [x for x in [*column.dropna().unique(), *labels] if span[0] <= x <= span[1]]
        kept = {code: label for code, label in labels.items() if code not in codes}
        return column.mask(column.isin(codes)) if codes else column, kept

    def _factor(self, vector: r.Item, ordered: bool) -> pd.Series:
        positions, levels = pd.factorize(np.array(self.attribute(vector, "levels"), dtype=object))
        codes = np.append(-1, positions)[np.nan_to_num(self.values(vector)).astype(int)]
        return pd.Series(pd.Categorical.from_codes(codes, levels, ordered))
