"""The printed tables that methods share: estimates with their limits, and tipping points."""

import numpy as np
import pandas as pd

from isnipy.arrays import Array
from isnipy.display.numbers import format_beside, format_number, format_p_values
from isnipy.display.summary import Table
from isnipy.models.estimates import p_value
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.parameter import Parameter
from isnipy.sensitivity.tipping import APART, SIGN, TOGETHER

Column = tuple[str, list[str]]

_DIRECTIONS = {TOGETHER: "all, equally", APART: "all, separately"}
_LABELS = {
    "term": "Term",
    "strategy": "Strategy",
    "arm": "Varied in",
    "along": "Varied in",
    "region": "Region",
    "change": "Change",
}
_NUMBERS = {
    "mc_error": "MC err",
    "linear": "Linear",
    "residual_p": "Residual p",
    "rate": "Rate among missing",
    "factor": "Factor",
}


def estimate_columns(
    rows: pd.DataFrame, estimand: Estimand, p: pd.Series | None = None
) -> list[Column]:
    """The printed columns for rows of a tidy table that share their units.

    A table's ``p_value`` tests no effect, and is printed for the estimand's null value. `p` gives
    the p values for that value where the table has them.
    """
    heads = {"estimate": "Estimate", "std_error": "Std. Err"}
    if estimand.measure.is_ratio:
        heads["std_error"] = "SE of log"
    heads |= {"conf_low": f"{estimand.percent} low", "conf_high": f"{estimand.percent} high"}
    columns = [(head, format_beside(rows[name], rows.std_error)) for name, head in heads.items()]
    if p is None and "p_value" not in rows:
        return columns
    head = f"p vs {estimand.null:g}" if estimand.has_margin else "p"
    return [*columns, (head, format_p_values(p_values(rows, estimand) if p is None else p))]


def p_values(rows: pd.DataFrame, estimand: Estimand) -> Array:
    """The p value of each row of a tidy table, for the estimand's null value."""
    if not estimand.has_margin:
        return np.asarray(rows.p_value)
    analysed = estimand.measure.analysed
    distance = analysed(rows.estimate.to_numpy()) - analysed(estimand.null)
    df = rows.df.to_numpy() if "df" in rows else np.inf
    return p_value(distance, rows.std_error.to_numpy(), df)


def tipping_table(
    points: pd.DataFrame, parameter: Parameter | None, estimand: Estimand, searched: str = ""
) -> Table:
    """The table of a `tipping_point`, for printing.

    Without a `parameter`, every column of numbers is shown. `searched` is the range of the search.
    """
    shown = [name for name in _LABELS if name in points]
    one_term = points.term.nunique() == 1
    if one_term:
        shown.remove("term")
    words = dict(_DIRECTIONS)
    if parameter is not None:
        words |= zip(parameter.levels, parameter.level_names, strict=True)
    heads = _LABELS | ({"along": "Varied for"} if parameter and parameter.scales else {})
    renamed = {"along": words, "arm": _DIRECTIONS}
    if estimand.null:
        renamed["change"] = {SIGN: f"estimate crosses {estimand.null:g}"}
    labels = [(heads[name], list(points[name].replace(renamed.get(name, {})))) for name in shown]
    title = "Tipping points"
    if one_term:
        title += f" of {points.term.iloc[0]}"
    if estimand.has_margin:
        title += f" against {estimand.null:g}"
    if searched:
        title += f", for {searched}"

    if parameter is None:
        names = points.select_dtypes("number").columns.drop("visit", errors="ignore")
        numbers = [(name, _cells(points[name])) for name in names]
        columns = [*labels, *numbers, ("", list(points.note))]
        return Table.of(columns, title=f"{title}:", labels=len(labels))

    found = points[parameter.name].notna()

    def table(numbers: list[Column], explanation: str = "") -> Table:
        """A row without a tipping point says why, in place of its first number."""
        (head, first), *rest = numbers
        first = list(pd.Series(first, points.index).where(found, points.note))
        columns = [*labels, (head, first), *rest, ("", list(points.note.where(found, "")))]
        return Table.of(columns, title=f"{title}{explanation}:", labels=len(labels))

    further = [(head, _cells(points[name])) for name, head in _NUMBERS.items() if name in points]
    if "along" not in points:
        own = [(parameter.name, _cells(points[parameter.name], parameter.style))]
        for name in (parameter.ratio_column, "shift"):
            if name in points:
                own.append((name.replace("_", " ").capitalize(), _cells(points[name])))
        return table(own + further)

    levels = _levels_that_vary(points, parameter)
    name = parameter.name
    values = [(f"{name} {k}", _cells(points[f"{name}_{k}"], parameter.style)) for k in levels]
    shifts = [(f"shift {k}", _cells(points[f"shift_{k}"])) for k in levels if parameter.shifts]
    further = [column for column in further if column[0] != _NUMBERS["linear"]]
    if (wide := table(values + shifts + further)).fits:
        return wide
    narrow = [_in_one_column(parameter.name, values)]
    if shifts:
        narrow.append(_in_one_column("shift", shifts))
    return table(narrow + further, f"; values are in the order {', '.join(levels)}")


def _levels_that_vary(points: pd.DataFrame, parameter: Parameter) -> list[str]:
    """All but the levels that stay at zero in every row, unless that would leave only one."""
    prefix = f"{parameter.name}_"
    levels = [name.removeprefix(prefix) for name in points if name.startswith(prefix)]
    varied = [k for k in levels if points[prefix + k].any() or (points.along == k).any()]
    return varied if len(varied) > 1 else levels


def _cells(values: pd.Series, style: str = "") -> list[str]:
    if style:
        return ["" if np.isnan(x) else format(x, style) for x in values]
    return ["" if np.isnan(x) else format_number(x) for x in values]


def _in_one_column(head: str, columns: list[Column]) -> Column:
    rows = zip(*(cells for _, cells in columns), strict=True)
    return head, [", ".join(row) if any(row) else "" for row in rows]
