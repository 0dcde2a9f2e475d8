"""Read SAS, SPSS and Stata files through pyreadstat."""

import codecs
import io
import re
from typing import Any

import pandas as pd

from isnipy.errors import InputError
from isnipy.io import size
from isnipy.io.characters import ASK_FOR_ENCODING
from isnipy.io.columns import Labels, typed_frame
from isnipy.io.container import Content, read_bytes
from isnipy.io.request import Request

_CARD = 80  # a transport file is a deck of records of this length
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER RECORD")
_ICONV_NAMES = {"mac-roman": "MACINTOSH", "shift_jis": "SHIFT_JIS"}


def read_statistical(content: Content, request: Request) -> pd.DataFrame:
    import pyreadstat

    data = _transport_member(content.data, request) if content.format == "xpt" else content.data
    reader = getattr(
        pyreadstat, "read_xport" if content.format == "xpt" else f"read_{content.format}"
    )
    # Only a reading that keeps SPSS's user-missing codes says which they are.
    declared = {"user_missing": True} if content.format == "sav" else {}
    _, header = _call(reader, data, request, metadataonly=True, **declared)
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

    formats = dict(meta.value_labels)
    if request.catalog is not None:
        _, catalog = _call(pyreadstat.read_sas7bcat, read_bytes(request.catalog), request)
        formats |= catalog.value_labels
    labels = [
        _without_declared(
            formats.get(meta.variable_to_label.get(name), {}), header.missing_ranges.get(name, [])
        )
        for name in frame.columns
    ]
    return typed_frame(frame.columns, [column for _, column in frame.items()], labels, request)


def _call(reader: Any, data: bytes, request: Request, **options: Any) -> tuple[pd.DataFrame, Any]:
    if request.encoding is not None:
        name = codecs.lookup(request.encoding).name
        spelt = name.upper().replace("_", "-").replace("ISO8859", "ISO-8859")
        options["encoding"] = _ICONV_NAMES.get(name, spelt)
    try:
        frame, meta = reader(io.BytesIO(data), **options)
    except Exception as error:
        if isinstance(error, UnicodeError) or re.search("encoding|character set", str(error)):
            raise InputError(f"The file's text cannot be decoded. {ASK_FOR_ENCODING}") from None
        raise
    return frame, meta


def _without_declared(labels: Labels, ranges: list[dict[str, Any]]) -> Labels:
    """The labels, less those of user-missing codes."""
    return {
        code: label
        for code, label in labels.items()
        if not any(span["lo"] <= code <= span["hi"] for span in ranges)
    }


def _transport_member(data: bytes, request: Request) -> bytes:
    """One data set of a transport file. Left together, the second would be read as rows."""
    if len(data) % _CARD:
        raise InputError("The SAS transport file is cut short or damaged. Copy it again.")
    starts = [found for found in _MEMBER.finditer(data) if found.start() % _CARD == 0]
    ends = [found.start() for found in starts[1:]] + [len(data)]
    members = {}
    for found, end in zip(starts, ends, strict=False):
        at = found.start() + 2 * _CARD + 8
        name = data[at : at + (8 if found[1] == b"ER" else 32)].decode("latin-1").strip()
        members[name] = slice(found.start(), end)
    chosen = request.choose_table(list(members), list(members), "data set")
    return data if len(starts) == 1 else data[: starts[0].start()] + data[members[chosen]]
