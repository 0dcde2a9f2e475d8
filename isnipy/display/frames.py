"""A data frame as a rounded table for people, and as JSON or CSV for programs."""

import json
import math
import re
from typing import Any

import pandas as pd

from isnipy.display.numbers import format_column, format_p_values
from isnipy.display.summary import Table

_DIGITS = 4
_FORMULA_START = re.compile(r"[\t\r\n]|\s*[-=+@＝＋－＠]")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')  # some spreadsheets split at semicolons or tabs


def is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf"


def rounded_cells(column: pd.Series) -> list[str]:
    """A column's cells as a reader should see them."""
    if not is_numeric(column):
        return ["" if pd.isna(value) is True else str(value) for value in column]
    return format_p_values(column) if column.name == "p_value" else format_column(column, _DIGITS)


def as_table(frame: pd.DataFrame, title: str = "") -> Table:
    """A block for a summary, with the text columns before the first number flush left."""
    numeric = [is_numeric(column) for _, column in frame.items()]
    columns = [(str(name), rounded_cells(column)) for name, column in frame.items()]
    return Table.of(columns, title=title, labels=[*numeric, True].index(True))


def _strict(value: Any) -> Any:
    if isinstance(value, tuple | list):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_json(frame: pd.DataFrame) -> str:
    """A list of rows at full precision. JSON has no NaN or infinity, so they become null."""
    rows = [{name: _strict(x) for name, x in row.items()} for row in frame.to_dict("records")]
    return json.dumps(rows, indent=2, allow_nan=False)


def _csv_cell(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, int | float):
        return repr(value).replace("inf", "Inf")
    text = str(value)
    if _FORMULA_START.match(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def as_csv(frame: pd.DataFrame) -> str:
    """Full precision. Text that a spreadsheet would run as a formula gets an apostrophe first."""
    rows = [frame.columns, *(row.values() for row in frame.to_dict("records"))]
    return "\n".join(",".join(map(_csv_cell, row)) for row in rows)
