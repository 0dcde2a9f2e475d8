"""Read Parquet files through pyarrow."""

from contextlib import suppress
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from isnipy.design.source import is_polars_categorical
from isnipy.io import size
from isnipy.io.columns import are_row_names, typed_frame
from isnipy.io.container import Content
from isnipy.io.request import ReadRequest

_TEXT = (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())
_BATCH_ROWS = 1_000


def read_parquet(content: Content, request: ReadRequest) -> pd.DataFrame:
    file = pq.ParquetFile(pa.BufferReader(content.data))
    meta, schema = file.metadata, file.schema_arrow
    size.check_shape(meta.num_rows, meta.num_columns)
    groups = [meta.row_group(index) for index in range(meta.num_row_groups)]
    parts = [group.column(index) for group in groups for index in range(meta.num_columns)]
    size.check_shape(sum(part.num_values for part in parts), 1)  # a cell may hold a list
    size.check_bytes(sum(part.total_uncompressed_size for part in parts))

    # A repeated text, or its start, is stored once, so measure it before it is written out.
    delta = {p.path_in_schema for p in parts if any("DELTA" in name for name in p.encodings)}
    texts = {field.name for field in schema if field.type in _TEXT}
    total = 0
    for batch in file.iter_batches(_BATCH_ROWS, columns=texts & delta) if texts & delta else ():
        size.check_bytes(total := total + batch.nbytes)
    table = pq.ParquetFile(
        pa.BufferReader(content.data),
        read_dictionary=list(texts - delta),
        coerce_int96_timestamp_unit="us",  # in nanoseconds, the year 9999 wraps round to 1816
    ).read()
    stored = zip(schema, table.columns, strict=True)
    size.check_bytes(total + sum(_text_bytes(c) for f, c in stored if f.name in texts - delta))

    noted = schema.pandas_metadata or {}
    notes = {note.get("field_name"): note for note in noted.get("columns", [])}
    names, columns = [], []
    for field, column in zip(schema, table.columns, strict=True):
        series = _to_series(field, column, notes.get(field.name, {}))
        if not field.name.startswith("__index_level_"):
            names.append(field.name)
            columns.append(series)
        elif are_row_names(series) and notes.get(field.name, {}).get("name") not in names:
            names.insert(0, "")
            columns.insert(0, series)
    for index in noted.get("index_columns", []):  # pandas keeps a range in its notes alone
        if isinstance(index, dict) and index["name"] is not None and index["name"] not in names:
            labels = range(index["start"], index["stop"], index["step"])
            if len(labels) == len(table):
                names.append(index["name"])
                columns.append(pd.Series(labels))
    return typed_frame(names, columns, [{}] * len(names), request)


def _text_bytes(column: pa.ChunkedArray) -> int:
    if not pa.types.is_dictionary(column.type):
        return int(column.nbytes)
    lengths = (pc.binary_length(chunk.dictionary).take(chunk.indices) for chunk in column.chunks)
    return sum(pc.sum(length).as_py() or 0 for length in lengths)


def _to_series(field: pa.Field, column: pa.ChunkedArray, note: dict[str, Any]) -> pd.Series:
    if field.type in _TEXT or is_polars_categorical(field):
        with suppress(pa.ArrowInvalid):  # some writers do not mark their text as text
            column = column.cast(pa.large_string())
    if pa.types.is_dictionary(kind := column.type):  # pandas takes only signed codes
        column = column.cast(pa.dictionary(pa.int32(), kind.value_type, kind.ordered))
    nullable = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
    series = column.to_pandas(types_mapper=nullable.get)
    # Parquet keeps the categories of text alone; pandas notes the others beside the data.
    if note.get("pandas_type") == "categorical" and series.dtype != "category":
        ordered = (note["metadata"] or {}).get("ordered", False)
        return series.astype(pd.CategoricalDtype(ordered=ordered))
    return series
