"""Read a data frame from an ``.rds`` or ``.rda`` file, as rdata parses it.

Only the chosen frame is converted, so a workspace may hold models and functions beside it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from rdata.conversion import convert_char
from rdata.parser import DEFAULT_ALTREP_MAP, RObject, RObjectType, parse_data

from isnipy.errors import InputError, listing
from isnipy.io import size
from isnipy.io.characters import ASK_FOR_ENCODING
from isnipy.io.columns import Labels, typed_frame
from isnipy.io.container import Content
from isnipy.io.request import Request

_VECTORS = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL, RObjectType.STR)
_SECONDS = {"Date": 86_400, "POSIXct": 1}


def read_r(content: Content, request: Request) -> pd.DataFrame:
    parsed = parse_data(content.data, altrep_constructor_dict=_bounded_constructors())
    reader = _Reader(request.encoding or parsed.extra.encoding or "utf-8")
    top = parsed.object
    if reader.is_frame(top):
        objects = {request.path.name.split(".")[0]: top}
    elif top.info.type is RObjectType.VEC and not reader.attribute(top, "class"):
        # A plain list only: the frame inside a fitted model has lost its incomplete rows.
        objects = dict(zip(reader.attribute(top, "names"), top.value, strict=False))
    else:
        objects = reader.pairs(top)
    frames = [name for name, item in objects.items() if reader.is_frame(item)]
    frame = objects[request.choose_table(frames, frames, "data frame")]

    names, columns, labels, nested = [], [], [], []
    vectors = zip(reader.attribute(frame, "names"), frame.value, strict=True)
    for name, vector in vectors:
        shape = reader.attribute(vector, "dim")
        if vector.info.type not in _VECTORS or np.prod(shape[1:]) != 1:
            nested.append(name)
            continue
        size.check_shape(len(vector.value), len(frame.value))
        column, own = reader.column(vector)
        names.append(name)
        columns.append(column)
        labels.append(own)
    if nested:
        request.warn(f"Left out {listing(nested)}: a column must hold one number or text a row.")
    return typed_frame(names, columns, labels, request)


def _bounded_constructors() -> dict[bytes, Any]:
    """rdata's constructors, with a count of the cells that a range such as 1:1e9 unpacks to."""
    cells = 0

    def bounded(expand: Callable[[RObject], Any]) -> Callable[[RObject], Any]:
        def construct(state: RObject) -> Any:
            nonlocal cells
            cells += int(state.value[0])
            size.check_shape(cells, 1)
            return expand(state)

        return construct

    def integers(state: RObject) -> Any:  # rdata's own loses the end of a falling range
        count, start, step = state.value
        info, _ = DEFAULT_ALTREP_MAP[b"compact_realseq"](state)
        info.type = RObjectType.INT
        return info, (start + step * np.arange(int(count))).astype(np.int32)

    return {
        **DEFAULT_ALTREP_MAP,
        b"compact_intseq": bounded(integers),
        b"compact_realseq": bounded(DEFAULT_ALTREP_MAP[b"compact_realseq"]),
    }


class _Reader:
    """Reads R's objects; `encoding` is that of the text which states none."""

    def __init__(self, encoding: str) -> None:
        self.encoding = encoding

    def text(self, item: RObject) -> str | None:
        text = convert_char(item, default_encoding=self.encoding)
        if isinstance(text, bytes):
            try:  # R in the C locale calls all text ASCII
                return text.decode()
            except UnicodeDecodeError:
                raise InputError(f"The text {text!r} is not UTF-8. {ASK_FOR_ENCODING}") from None
        return text

    def pairs(self, node: RObject | None) -> dict[str, RObject]:
        """A pair list, which is how R stores both attributes and a workspace."""
        found = {}
        while node is not None and node.info.type is RObjectType.LIST and node.tag is not None:
            symbol = node.tag.referenced_object or node.tag
            item, node = node.value
            found[self.text(symbol.value) or ""] = item
        return found

    def values(self, vector: RObject) -> Any:
        if vector.info.type is RObjectType.STR:
            return np.array([self.text(item) for item in vector.value], dtype=object)
        return np.ma.filled(np.ma.asarray(vector.value).astype(float), np.nan)

    def attribute(self, item: RObject, name: str) -> list[Any]:
        found = self.pairs(item.attributes).get(name)
        return [] if found is None else list(self.values(found))

    def is_frame(self, item: RObject) -> bool:
        return item.info.type is RObjectType.VEC and "data.frame" in self.attribute(item, "class")

    def column(self, vector: RObject) -> tuple[pd.Series, Labels]:
        values, classes = self.values(vector), self.attribute(vector, "class")
        if "factor" in classes:
            return self._factor(vector, values, "ordered" in classes), {}
        for name, seconds in _SECONDS.items():
            if name in classes:
                return pd.Series((values * seconds * 1e6).round().astype("datetime64[us]")), {}
        if "integer64" in classes:  # 64-bit integers in the bits of doubles
            whole = np.asarray(vector.value, dtype=float).view(np.int64)
            return pd.Series(pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)), {}
        kinds = {RObjectType.LGL: "boolean", RObjectType.INT: "Int64"}
        column = pd.Series(values, dtype=values.dtype).astype(
            kinds.get(vector.info.type, values.dtype)
        )
        return self._labelled(vector, column)

    def _labelled(self, vector: RObject, column: pd.Series) -> tuple[pd.Series, Labels]:
        """Take up the value labels and user-missing codes that the R package haven keeps."""
        coded = self.pairs(vector.attributes).get("labels")
        if coded is None or coded.info.type not in _VECTORS:
            labels = {}
        else:
            labels = dict(zip(self.values(coded), self.attribute(coded, "names"), strict=False))
        codes, span = self.attribute(vector, "na_values"), self.attribute(vector, "na_range")
        if span:
            codes += [x for x in [*column.dropna().unique(), *labels] if span[0] <= x <= span[1]]
        kept = {code: label for code, label in labels.items() if code not in codes}
        return column.mask(column.isin(codes)) if codes else column, kept

    def _factor(self, vector: RObject, values: Any, ordered: bool) -> pd.Series:
        positions, levels = pd.factorize(np.array(self.attribute(vector, "levels"), dtype=object))
        codes = np.append(-1, positions)[np.nan_to_num(values).astype(int)]
        return pd.Series(pd.Categorical.from_codes(codes, levels, ordered))
