"""Read Parquet files through pyarrow."""

from contextlib import suppress
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from isnipy.design.source import is_polars_categorical, is_polars_enum
from isnipy.io import size
from isnipy.io.columns import StoredColumn, are_row_names, typed_frame
from isnipy.io.container import Content
from isnipy.io.request import ReadRequest

_TEXT = (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())
_BATCH_ROWS = 1_000


def read_parquet(content: Content, request: ReadRequest) -> pd.DataFrame:
    table, schema = _read_table(content)
    return typed_frame(_columns(table, schema, request), request)


def _read_table(content: Content) -> tuple[pa.Table, pa.Schema]:
    """The table, if it is within the size limit, and its schema as the file states it."""
    # pandas registers its own Arrow types, periods and intervals, when it first converts one.
    # Until then, Arrow reads a period as a number and an interval as a dict.
    pa.array(pd.array([], dtype="period[D]"))
    file = pq.ParquetFile(pa.BufferReader(content.data))
    meta, schema = file.metadata, file.schema_arrow
    size.check_shape(meta.num_rows, meta.num_columns)
    groups = [meta.row_group(index) for index in range(meta.num_row_groups)]
    parts = [group.column(index) for group in groups for index in range(meta.num_columns)]
    size.check_shape(sum(part.num_values for part in parts), 1)  # a cell may hold a list
    size.check_bytes(sum(part.total_uncompressed_size for part in parts))

    # Parquet stores a repeated text, or a shared start of texts, only once. So measure the texts
    # before expanding them: as dictionaries or, under a delta encoding, a few rows at a time.
    delta = {p.path_in_schema for p in parts if any("DELTA" in name for name in p.encodings)}
    texts = {field.name for field in schema if field.type in _TEXT}
    total = 0
    if texts & delta:
        for batch in file.iter_batches(_BATCH_ROWS, columns=texts & delta):
            total += batch.nbytes
            size.check_bytes(total)
    table = pq.ParquetFile(
        pa.BufferReader(content.data),
        read_dictionary=list(texts - delta),
        coerce_int96_timestamp_unit="us",  # in nanoseconds, the year 9999 wraps round to 1816
    ).read()
    for field, column in zip(schema, table.columns, strict=True):
        if field.name in texts - delta:
            total += _text_bytes(column)
    size.check_bytes(total)
    return table, schema


def _columns(table: pa.Table, schema: pa.Schema, request: ReadRequest) -> list[StoredColumn]:
    """The table's columns, with those of pandas's index that hold more than row numbers."""
    noted = schema.pandas_metadata or {}
    notes = {note.get("field_name"): note for note in noted.get("columns", [])}
    columns: list[StoredColumn] = []
    for field, column in zip(schema, table.columns, strict=True):
        note = notes.get(field.name, {})
        series = _to_series(field, column, note)
        _warn_of_unknown_type(field, request)
        if not field.name.startswith("__index_level_"):
            columns.append(StoredColumn(field.name, series))
        elif are_row_names(series) and note.get("name") not in schema.names:
            columns.insert(0, StoredColumn("", series))
    for index in noted.get("index_columns", []):  # a range index is stored only in the metadata
        if isinstance(index, dict) and index["name"] not in (None, *schema.names):
            labels = range(index["start"], index["stop"], index["step"])
            if len(labels) == len(table):
                columns.append(StoredColumn(index["name"], pd.Series(labels)))
    return columns


def _warn_of_unknown_type(field: pa.Field, request: ReadRequest) -> None:
    """Arrow reads a type that another library defined as the plain numbers that store it."""
    own_type = (field.metadata or {}).get(b"ARROW:extension:name")
    if own_type and (pa.types.is_integer(field.type) or pa.types.is_floating(field.type)):
        request.warn(
            "column-type",
            f"{field.name} has the unknown type '{own_type.decode(errors='replace')}', and is read "
            "as the numbers that store it.",
            "Check that those numbers are its values.",
        )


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
        ordered = kind.ordered and not is_polars_enum(field)
        column = column.cast(pa.dictionary(pa.int32(), kind.value_type, ordered))
    if isinstance(column.type, pa.ExtensionType):  # with a types_mapper, Arrow ignores the type
        return column.to_pandas()
    nullable = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
    series = column.to_pandas(types_mapper=nullable.get)
    # Other writers store periods as plain integers, and name the type only in pandas's metadata.
    if str(note.get("numpy_type")).startswith("period[") and series.dtype.kind == "i":
        ordinals = series.to_numpy(dtype="int64", na_value=pd.NaT.value)
        return pd.Series(
            pd.arrays.PeriodArray(ordinals, pd.api.types.pandas_dtype(note["numpy_type"]))
        )
    # Parquet restores only categories of text. pandas records other categoricals in its metadata.
    if note.get("pandas_type") == "categorical" and series.dtype != "category":
        ordered = (note["metadata"] or {}).get("ordered", False)
        return series.astype(pd.CategoricalDtype(ordered=ordered))
    return series
