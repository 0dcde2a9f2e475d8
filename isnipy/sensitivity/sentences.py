"""What moved, and where the conclusion turns, in sentences and in tables."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from isnipy.arrays import Array
from isnipy.display.numbers import format_beside, format_level, format_number, format_p_values
from isnipy.errors import listing
from isnipy.formula.matrix import INTERCEPT
from isnipy.sensitivity.crossings import GAINED, LOST, NONE_IN_RANGE, SIGN
from isnipy.sensitivity.facts import Range
from isnipy.sensitivity.grid import Grid
from isnipy.sensitivity.surface import Surface

_MOST_DESCRIBED = 6
_CHANGES = {
    SIGN: "the estimate changes sign",
    LOST: "significance is lost",
    GAINED: "significance is gained",
}


def with_interval(lines: Array | Sequence[float], level: float) -> str:
    """Write ``1.2 (95% CI 0.4 to 2)``."""
    estimate, low, high = map(format_number, lines)
    return f"{estimate} ({format_level(level)} CI {low} to {high})"


def under_mar(name: str, lines: Array, level: float, assumed: str = "Under MAR") -> str:
    if np.isnan(lines[0]):
        return f"{name} has no estimate."
    return f"{assumed} the estimate of {name} is {with_interval(lines, level)}."


def movement(name: str, span: Range, over: str, level: float) -> str:
    """How far an estimate moves `over` some assumptions, such as "rho from -1 to 1"."""
    low, high, lower, upper = map(
        format_number, (span.low, span.high, span.conf_low, span.conf_high)
    )
    moves = f"is {low}" if low == high else f"runs from {low} to {high}"
    if np.isnan(span.conf_low):
        return f"For {over}, the estimate of {name} {moves}."
    zero = "includes" if span.conf_low <= 0 <= span.conf_high else "excludes"
    return (
        f"For {over}, the estimate of {name} {moves}, and the {format_level(level)} "
        f"intervals together span {lower} to {upper}, which {zero} zero."
    )


def conclusions(surface: Surface, points: pd.DataFrame) -> list[str]:
    """Every change of the table's first term, then the nearest of each other but the intercept."""
    parameter, (lead, *others) = surface.parameter, points.term.unique()
    searched = Grid.spanning(parameter.columns, surface.axes).describe()
    reached = points.dropna(subset=parameter.name).sort_values(parameter.name, key=abs)
    unsettled = set(points.term[points[parameter.name].isna() & (points.note != NONE_IN_RANGE)])

    def changes(rows: pd.DataFrame) -> str:
        pairs = rows[["change", parameter.name]].to_numpy()
        return "; ".join(f"{_CHANGES[kind]} at {parameter.describe(at)}" for kind, at in pairs)

    sentences = []
    if text := changes(reached[reached.term == lead]):
        sentences.append(f"{text[0].upper()}{text[1:]}.")
    elif lead not in unsettled:
        sentences.append(f"Neither its sign nor its significance changes for {searched}.")
    others = [term for term in others if term != INTERCEPT]
    tests = reached[reached.term.isin(others) & (reached.change != SIGN)].drop_duplicates("term")
    for term in tests.term[:_MOST_DESCRIBED]:
        sentences.append(f"For {term}, {changes(tests[tests.term == term])}.")
    lists = {
        "Significance also changes for {}.": list(tests.term[_MOST_DESCRIBED:]),
        "The sign of {} could change, but not its significance.": [
            term for term in others if term in {*reached.term} - {*tests.term} - unsettled
        ],
        "Whether the conclusion on {} could change is not known.": [
            term for term in (lead, *others) if term in unsettled
        ],
    }
    sentences += [words.format(listing(terms, 40)) for words, terms in lists.items() if terms]
    if set(others) - {*reached.term} - unsettled:
        sentences.append(f"No other slope changes its sign or significance for {searched}.")
    return sentences


def estimate_columns(rows: pd.DataFrame, level: float) -> list[tuple[str, list[str]]]:
    """The printed columns for rows of a tidy table that share their units."""
    heads = {"estimate": "Estimate", "std_error": "Std. Err"}
    heads |= {"conf_low": f"{format_level(level)} low", "conf_high": f"{format_level(level)} high"}
    columns = [(head, format_beside(rows[name], rows.std_error)) for name, head in heads.items()]
    return columns + ([("p", format_p_values(rows.p_value))] if "p_value" in rows else [])
