"""The printed tables of multiple imputation over a grid."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from isnipy.arrays import Array
from isnipy.display.numbers import format_beside, format_column
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.grid import Grid
from isnipy.sensitivity.parameter import Parameter
from isnipy.sensitivity.result_tables import Column, estimate_columns

KEY = (
    "FMI: fraction of missing information.",
    "MC err: Monte Carlo error, which more imputations would reduce.",
)


def rows_at(frame: pd.DataFrame, names: Sequence[str], axes: Sequence[Array]) -> pd.DataFrame:
    """The rows of a tidy table whose value in each named column is on that column's axis."""
    on_axis = frame[list(names)].isin(dict(zip(names, axes, strict=True)))
    return frame[on_axis.all(axis=1)]


def labelled_rows(
    frame: pd.DataFrame, name: str, asked: Grid, shown: Sequence[Array]
) -> pd.DataFrame:
    """The rows to print, each with a `label`: those of MAR, and of the `shown` values.

    `frame` is the tidy table, with the rows of MAR even where `asked` lacks them. `name` is the
    parameter's. Rows that are marked in a column ``undercovers`` get an exclamation mark.
    """
    is_mar = ~frame[list(asked.names)].any(axis=1)
    mar = frame[is_mar].assign(label=f"MAR (every {name} 0)")
    if len(asked.varied) > 1:  # the map holds the rest
        return mar
    curve = rows_at(frame, asked.names, shown)
    if not asked.held:  # MAR is then a point of the curve
        curve = frame[is_mar | frame.index.isin(curve.index)]
    values = format_column(curve[asked.names[asked.across]], 4)
    width = 1 + max(len(value.lstrip("-")) for value in values)
    marks = np.where(
        curve.get("undercovers", False), " !", np.where(is_mar[curve.index], " MAR", "")
    )
    labels = [f"{name} = {value:>{width}}{mark}" for value, mark in zip(values, marks, strict=True)]
    curve = curve.assign(label=labels)
    return pd.concat([mar, curve]) if asked.held else curve


def scope(parameter: Parameter, asked: Grid) -> str:
    """The end of a curve's title, which says whose parameter varies, if there are several."""
    if not parameter.levels or len(asked.varied) > 1:
        return ""
    varied = f", by {parameter.name} for {parameter.level_names[asked.across]}"
    return f"{varied}, with {asked.held}" if asked.held else varied


def pooled_columns(rows: pd.DataFrame, estimand: Estimand) -> list[Column]:
    """The columns for labelled rows. Those of complete cases have no FMI or Monte Carlo error."""

    def where_imputed(cells: Sequence[str]) -> list[str]:
        return list(pd.Series(cells, rows.index).where(rows.fmi.notna().to_numpy(), ""))

    return [
        ("", list(rows.label)),
        *estimate_columns(rows, estimand),
        ("FMI", where_imputed([f"{fmi:.2f}" for fmi in rows.fmi])),
        ("MC err", where_imputed(format_beside(rows.mc_error, rows.std_error))),
    ]
