"""A table with one row for each subject, such as ADSL, beside a frame of their visits."""

from typing import Any

import numpy as np
import pandas as pd

from isnipy.arrays import Indices, Mask
from isnipy.design.planned_visits import value_codes
from isnipy.design.source import Source
from isnipy.errors import InputError, counted, listing
from isnipy.formula import values


def name_ids(ids: pd.Index) -> str:
    """Write ``2 subjects (id 4, 17)``."""
    return f"{counted(len(ids), 'subject')} (id {listing(ids[:6])})"


def blank(column: pd.Series) -> Mask:
    """Where a cell is missing, or is empty text."""
    if column.dtype.kind in "biufmM":
        return np.asarray(column.isna())
    return values.is_missing(values.from_column(column))


def read_subjects(subjects: Any, id: str) -> pd.DataFrame:
    """The user's table, or list of ids, with its column of ids under the name `id`."""
    if isinstance(subjects, list | tuple | pd.Series | pd.Index | np.ndarray):
        subjects = pd.DataFrame({id: list(subjects)})
    table = Source(subjects)
    if (name := table.scope.column_name(id)) is None:
        raise InputError(
            f"The table of subjects has no column {id}, only "
            f"{listing(table.frame.columns, 12, quote=True)}."
        )
    ids = table.frame[name]
    if (unknown := blank(ids)).any():
        rows = table.name_rows(np.flatnonzero(unknown))
        raise InputError(
            f"{id} is missing in {rows} of the table of subjects. Enter the ids, or delete those "
            "rows."
        )
    if (repeated := ids.duplicated()).any():
        raise InputError(
            "The table of subjects has several rows for "
            f"{name_ids(pd.Index(ids[repeated].unique()))}.",
            "Keep one row for each subject, as in ADSL.",
        )
    return table.frame.rename(columns={name: id}).reset_index(drop=True)


def positions(frame: pd.DataFrame, table: pd.DataFrame, id: str) -> Indices:
    """Each row's subject in the table, which must hold them all."""
    found = pd.Index(table[id].astype(object)).get_indexer(pd.Index(frame[id].astype(object)))
    if (found < 0).any():
        strangers = pd.Index(frame[id][found < 0].unique())
        raise InputError(
            f"The data have {name_ids(strangers)} not in the table of subjects.",
            f"Check that {id} is written alike in both, and that the table has not been filtered.",
        )
    return np.asarray(found)


def joined_to_rows(frame: pd.DataFrame, table: pd.DataFrame, id: str) -> pd.DataFrame:
    """The frame with the table's columns. A column that both have must agree where both know it."""
    spread = table.iloc[positions(frame, table, id)].set_axis(frame.index).drop(columns=id)
    for name in (name for name in spread if name in frame):
        ours, theirs = frame[name], spread[name]
        if (differs := _differ(ours, theirs)).any():
            row = int(differs.argmax())
            raise InputError(
                f"The data and the table of subjects disagree on {name} for "
                f"{name_ids(pd.Index(frame[id][differs].unique()))}: the first has "
                f"'{ours.iloc[row]}' and '{theirs.iloc[row]}'.",
                "Correct one, or leave the column out of the other.",
            )
        if (only_ours := blank(theirs) & ~blank(ours)).any():
            spread[name] = (
                theirs.astype(object).mask(only_ours, ours.astype(object)).infer_objects()
            )
    return frame.assign(**{name: spread[name] for name in spread})


def _differ(first: pd.Series, second: pd.Series) -> Mask:
    known = ~blank(first) & ~blank(second)
    a, b = values.from_column(first), values.from_column(second)
    if isinstance(a, np.ndarray) and isinstance(b, np.ndarray):
        return np.asarray(known & ~np.isclose(a, b, rtol=1e-7, atol=0))  # a file's rounding
    texts = (pd.Series(values.as_factor(value).labels()).str.strip() for value in (a, b))
    return np.asarray(known & (next(texts) != next(texts)).to_numpy())


def row_of_each(column: pd.Series, group: Indices, groups: int) -> Indices | None:
    """For each group, a row that holds its one value, or -1 if it has none.

    None if some group has two different values.
    """
    codes = np.where(blank(column), -1, value_codes(column))
    known = np.flatnonzero(codes >= 0)
    rows = np.full(groups, -1)
    rows[group[known]] = known
    return rows if (codes[known] == codes[rows[group[known]]]).all() else None


def take(column: pd.Series, rows: Indices) -> pd.Series:
    """The values in `rows`, which are missing where a row is -1."""
    return column.reset_index(drop=True).reindex(rows).reset_index(drop=True)
