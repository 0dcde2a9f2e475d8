"""Read SAS, SPSS and Stata files through pyreadstat."""

import codecs
import io
import re
from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from isnipy.caller import Option
from isnipy.design.provenance import LABELS
from isnipy.errors import InputError, listing
from isnipy.io import numeric_dates, size
from isnipy.io.characters import ask_for_encoding, clean
from isnipy.io.columns import Labels, StoredColumn, typed_frame
from isnipy.io.container import Content, read_bytes
from isnipy.io.request import ReadRequest

_CARD = 80  # a transport file consists of records of this many bytes
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER RECORD")
_PROGRAMS = {"sas7bdat": "sas", "xpt": "sas", "sav": "spss", "por": "spss", "dta": "stata"}
_ICONV_NAMES = {"mac-roman": "MACINTOSH", "shift_jis": "SHIFT_JIS"}


def read_statistical(content: Content, request: ReadRequest) -> pd.DataFrame:
    import pyreadstat

    data = _transport_member(content.data, request) if content.format == "xpt" else content.data
    name = "xport" if content.format == "xpt" else content.format
    reader = getattr(pyreadstat, f"read_{name}")
    # pyreadstat lists SPSS's user-missing codes only when it is asked to keep them.
    declared = {"user_missing": True} if content.format == "sav" else {}
    # pyreadstat's own conversion would turn a duration of 25 hours into 1 hour.
    reader = partial(reader, disable_datetime_conversion=True)
    _, header = _call(reader, data, request, metadataonly=True, **declared)
    if len(set(header.column_names)) < header.number_columns:  # pyreadstat keeps only two
        name = Counter(header.column_names).most_common(1)[0][0].removesuffix("_duplicated1")
        raise InputError(
            f"Three or more columns are named '{name}'.", "Export them with other names."
        )
    width = max(header.number_columns, 1)
    row_bytes = max(sum(header.variable_storage_width.values()), 1)
    most_rows = min(size.FILE_CELLS // width, size.FILE_BYTES // row_bytes)

    def check_rows(count: int) -> None:
        size.check_shape(count, width)
        size.check_bytes(count * row_bytes)

    check_rows(header.number_rows or 0)
    unknown = {} if header.number_rows else {"row_limit": most_rows + 1}
    frame, meta = _call(reader, data, request, **unknown)
    check_rows(len(frame))

    sets = meta.variable_value_labels
    if request.catalog is not None:
        sets = _catalog_labels(request.catalog, meta.original_variable_types, request)
    columns = []
    for name, values in frame.items():
        to_dates = None
        if meta.readstat_variable_types[name] != "string":
            written = meta.original_variable_types[name] or ""
            to_dates = numeric_dates.converter(_PROGRAMS[content.format], written, request)
        first = name.removesuffix("_duplicated1")  # pyreadstat adds this to a repeated name
        labels = _without_declared(sets.get(name, {}), header.missing_ranges.get(name, []))
        columns.append(StoredColumn(first if first in frame else name, values, labels, to_dates))
    typed = typed_frame(columns, request)
    described = zip(typed.columns, meta.column_labels, strict=True)
    if column_labels := {name: clean(label) for name, label in described if label}:
        typed.attrs[LABELS] = column_labels
    return typed


def _catalog_labels(
    path: Path, formats: dict[str, str | None], request: ReadRequest
) -> dict[str, Labels]:
    """Each column's value labels. Formats are matched whatever their width and letter case."""
    import pyreadstat

    try:
        _, catalog = _call(pyreadstat.read_sas7bcat, read_bytes(path), request)
    except pyreadstat.ReadstatError:
        raise InputError(
            f"{Option('catalog')} takes a SAS catalog (.sas7bcat), but {path.name} cannot be read "
            "as one."
        ) from None
    known = {
        numeric_dates.format_name(name): labels for name, labels in catalog.value_labels.items()
    }
    used = {name: numeric_dates.format_name(written or "") for name, written in formats.items()}
    lacking = [
        f"{name} ({form})"
        for name, form in used.items()
        if form not in known and not numeric_dates.is_built_in(form)
    ]
    if lacking or not known.keys() & set(used.values()):
        request.warn(
            "value-labels",
            f"{path.name} has no labels for {listing(lacking) or 'any column'}, so the codes are "
            f"kept. It defines {listing(known) or 'no format'}.",
            "Check that it is the catalog of this file.",
        )
    return {name: known[form] for name, form in used.items() if form in known}


def _call(
    reader: Any, data: bytes, request: ReadRequest, **options: Any
) -> tuple[pd.DataFrame, Any]:
    if request.encoding is not None:
        name = codecs.lookup(request.encoding).name
        spelt = name.upper().replace("_", "-").replace("ISO8859", "ISO-8859")
        options["encoding"] = _ICONV_NAMES.get(name, spelt)
    try:
        frame, meta = reader(io.BytesIO(data), **options)
    except Exception as error:
        # pyreadstat has one class for all its errors, so only the text tells them apart.
        if isinstance(error, UnicodeError) or re.search("encoding|character set", str(error)):
            raise InputError("The file's text cannot be decoded.", ask_for_encoding()) from None
        raise
    return frame, meta


def _without_declared(labels: Labels, ranges: list[dict[str, Any]]) -> Labels:
    """The labels, without those of user-missing codes."""
    return {
        code: label
        for code, label in labels.items()
        if not any(span["lo"] <= code <= span["hi"] for span in ranges)
    }


def _transport_member(data: bytes, request: ReadRequest) -> bytes:
    """Cut one data set out of a transport file. pyreadstat would read the next as more rows."""
    if len(data) % _CARD:
        raise InputError("The SAS transport file is cut short or damaged.", "Copy it again.")
    starts = [found for found in _MEMBER.finditer(data) if found.start() % _CARD == 0]
    ends = [found.start() for found in starts[1:]] + [len(data)]
    members = {}
    for found, end in zip(starts, ends, strict=False):
        at = found.start() + 2 * _CARD + 8
        name = data[at : at + (8 if found[1] == b"ER" else 32)].decode("latin-1").strip()
        members[name] = slice(found.start(), end)
    chosen = request.choose_table(list(members), list(members), "data set")
    return data if len(starts) == 1 else data[: starts[0].start()] + data[members[chosen]]
