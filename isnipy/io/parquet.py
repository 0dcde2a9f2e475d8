"""Read Parquet files through pyarrow."""

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from isnipy.io import size
from isnipy.io.columns import typed_frame
from isnipy.io.container import Content
from isnipy.io.request import Request

_TEXT = (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())


def read_parquet(content: Content, request: Request) -> pd.DataFrame:
    file = pq.ParquetFile(pa.BufferReader(content.data))
    meta, schema = file.metadata, file.schema_arrow
    size.check_shape(meta.num_rows, meta.num_columns)
    groups = [meta.row_group(index) for index in range(meta.num_row_groups)]
    parts = [group.column(index) for group in groups for index in range(meta.num_columns)]
    size.check_shape(sum(part.num_values for part in parts), 1)  # a cell may hold a list
    size.check_bytes(sum(part.total_uncompressed_size for part in parts))

    # A repeated text is stored once, so measure it before it is written out for every row.
    texts = [field.name for field in schema if field.type in _TEXT]
    table = pq.ParquetFile(pa.BufferReader(content.data), read_dictionary=texts).read()
    size.check_bytes(sum(_text_bytes(table[name]) for name in set(texts)))

    # Parquet keeps the categories of text alone; pandas notes the others beside the data.
    noted = (schema.pandas_metadata or {}).get("columns", [])
    factors = {c["field_name"]: c["metadata"] for c in noted if c["pandas_type"] == "categorical"}
    names, columns = [], []
    for field, column in zip(schema, table.columns, strict=True):
        if not field.name.startswith("__index_level_"):  # pandas' unnamed row labels
            names.append(field.name)
            series = _to_series(column.cast(field.type))
            if field.name in factors and not isinstance(series.dtype, pd.CategoricalDtype):
                ordered = (factors[field.name] or {}).get("ordered", False)
                series = series.astype(pd.CategoricalDtype(ordered=ordered))
            columns.append(series)
    return typed_frame(names, columns, [{}] * len(names), request)


def _text_bytes(column: pa.ChunkedArray) -> int:
    lengths = (pc.binary_length(chunk.dictionary).take(chunk.indices) for chunk in column.chunks)
    return sum(pc.sum(length).as_py() or 0 for length in lengths)


def _to_series(column: pa.ChunkedArray) -> pd.Series:
    if pa.types.is_dictionary(column.type):  # pandas takes only signed codes
        kind = pa.dictionary(pa.int32(), column.type.value_type, column.type.ordered)
        column = column.cast(kind)
    nullable = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
    return column.to_pandas(types_mapper=nullable.get)
