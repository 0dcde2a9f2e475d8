"""What moved, and where the conclusion turns, in sentences and in tables."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from isnipy.arrays import Array
from isnipy.display.numbers import format_beside, format_level, format_number, format_p_values
from isnipy.display.summary import Table
from isnipy.errors import joined, listing
from isnipy.formula.matrix import INTERCEPT
from isnipy.sensitivity.parameter import Parameter
from isnipy.sensitivity.report_data import Range
from isnipy.sensitivity.surface import Surface
from isnipy.sensitivity.tipping import APART, GAINED, LOST, NONE_IN_RANGE, SIGN, TOGETHER

_MOST_DESCRIBED = 6
_CHANGES = {
    SIGN: "the estimate changes sign",
    LOST: "significance is lost",
    GAINED: "significance is gained",
}


def with_interval(lines: Array | Sequence[float], level: float) -> str:
    """Write ``1.2 (95% CI 0.4 to 2)``."""
    estimate, low, high = map(format_number, lines)
    if low == "NA":
        return estimate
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


def _nearest_first(parameter: Parameter, points: pd.DataFrame) -> pd.DataFrame:
    """The changes found, by their largest coordinate, with the first test before any sign."""
    found = points.dropna(subset=parameter.name)
    size = found[list(parameter.columns)].abs().max(axis=1)
    found = found.iloc[np.argsort(size, kind="stable")]
    tests = (found.change != SIGN).groupby(
        [found[key] for key in ("term", "along") if key in found]
    )
    return found.iloc[np.argsort((tests.cumsum() != 1) | (found.change == SIGN), kind="stable")]


def nearest(parameter: Parameter, points: pd.DataFrame) -> pd.Series | None:
    """The least departure that changes the first term's significance, or else its sign."""
    found = _nearest_first(parameter, points[points.term == points.term.iloc[0]])
    return found.iloc[0] if len(found) else None


def _changes(parameter: Parameter, rows: pd.DataFrame) -> str:
    """Only the first change is translated."""
    points = rows[list(parameter.columns)].to_numpy(float)
    return "; ".join(
        f"{_CHANGES[change]} at {parameter.describe(point, fully=not position)}"
        for position, (change, point) in enumerate(zip(rows.change, points, strict=True))
    )


def nearest_change(parameter: Parameter, points: pd.DataFrame) -> str:
    """Write ``significance is lost at gamma = 0.2, as if ...`` for the `nearest` departure."""
    return _changes(parameter, _nearest_first(parameter, points)[:1])


def _along_rays(parameter: Parameter, own: pd.DataFrame, searched: str) -> Iterator[str]:
    """One term's nearest change on each ray. The first ray has its change of sign too."""
    found, words = _nearest_first(parameter, own), {APART: "the groups apart"}
    words |= {TOGETHER: f"one {parameter.name} for all"}
    words |= {k: f"{n} alone" for k, n in zip(parameter.levels, parameter.level_names, strict=True)}
    turned = found.along.unique()
    for position, ray in enumerate(turned[:_MOST_DESCRIBED]):
        rows = found[found.along == ray]
        rows = rows[~(rows.change == SIGN).duplicated()][: 1 if position else 2]
        yield f"With {words.get(ray, ray)}, {_changes(parameter, rows)}."
    if len(turned) > _MOST_DESCRIBED:
        yield f"It also changes along {listing(turned[_MOST_DESCRIBED:], 20)}."
    settled = own[(own.note == NONE_IN_RANGE).groupby(own.along).transform("all")].along.unique()
    if len(settled):
        rays = joined([words.get(ray, ray) for ray in settled], "or")
        yield f"Neither its sign nor its significance changes with {rays}, within {searched}."


def one_for_all(surface: Surface | None, term: str) -> str:
    """A departure that all groups share moves them together, and flatters their difference."""
    if surface is None or surface.parameter.levels or not any(map(np.any, surface.axes)):
        return ""
    return (
        f"That is with one {surface.parameter.name} for all groups; their difference can be far "
        "more sensitive if each has its own (by=)."
    ) * (term in surface.roles.comparisons)


def conclusions(surface: Surface, points: pd.DataFrame, hidden: str = "") -> list[str]:
    """The changes of the table's first term, then the nearest of each other but the intercept.

    `hidden` takes the place of the general caution on one departure for all groups.
    """
    parameter, (lead, *others) = surface.parameter, points.term.unique()
    searched, reached = surface.searched, _nearest_first(parameter, points)
    unsettled = set(points.term[points[parameter.name].isna() & (points.note != NONE_IN_RANGE)])
    sentences: list[str] = []
    if parameter.levels:
        sentences += _along_rays(parameter, points[points.term == lead], searched)
    elif text := _changes(parameter, reached[reached.term == lead]):
        sentences.append(f"{text[0].upper()}{text[1:]}.")
    elif lead not in unsettled:
        sentences.append(f"Neither its sign nor its significance changes for {searched}.")
    if shared := hidden or one_for_all(surface, lead) * bool(sentences):
        sentences.append(shared)
    others = [term for term in others if term != INTERCEPT]
    tests = reached[reached.term.isin(others) & (reached.change != SIGN)].drop_duplicates("term")
    described = 0 if parameter.levels else _MOST_DESCRIBED
    briefly = replace(parameter, as_if=())
    for term in tests.term[:described]:
        sentences.append(f"For {term}, {_changes(briefly, tests[tests.term == term])}.")
    also = " also" * bool(described or lead in {*reached.term})
    lists = {
        f"Significance{also} changes for {{}}.": list(tests.term[described:]),
        "The sign of {} could change, but not its significance.": [
            term for term in others if term in {*reached.term} - {*tests.term} - unsettled
        ],
        "Whether the conclusion on {} could change is not known.": [
            term for term in (lead, *others) if term in unsettled
        ],
    }
    sentences += [words.format(listing(terms, 40)) for words, terms in lists.items() if terms]
    if set(others) - {*reached.term} - unsettled:
        sentences.append(f"No other term changes its sign or significance for {searched}.")
    return sentences


def tipping_table(surface: Surface, points: pd.DataFrame) -> Table:
    """Tipping points as a printed table, with their Monte Carlo errors where they have some."""
    parameter = surface.parameter
    found = points[parameter.name].notna()
    columns = {"Term": points.term} if points.term.nunique() > 1 or not parameter.levels else {}
    columns |= {"Along": points.along} if parameter.levels else {}
    columns["Change"], labels = points.change, len(columns) + 1
    shown = dict.fromkeys((*parameter.columns, "mc_error"), parameter.style)
    heads = dict(zip(parameter.columns, parameter.levels, strict=False)) | {"mc_error": "MC err"}
    cells = [
        (heads.get(name, name), [format(x, style) if x == x else "" for x in points[name]])
        for name, style in shown.items()
        if name in points
    ]
    about = "" if "Term" in columns else f" of {points.term.iloc[0]}"

    def table(cells: list[tuple[str, list[str]]], order: str = "") -> Table:
        (head, first), *rest = cells
        where = list(pd.Series(first, points.index).where(found, points.note))
        parts = [*columns.items(), (head, where), *rest, ("", points.note.where(found, ""))]
        title = f"Tipping points{about}, for {surface.searched}{order}:"
        return Table.of(parts, title=title, labels=labels)

    if (spread := table(cells)).fits or not (count := len(parameter.levels)):
        return spread
    # The levels' names are too long for a column each.
    together = [", ".join(row) for row in zip(*(own for _, own in cells[:count]), strict=True)]
    order = f"; values in the order {', '.join(parameter.levels)}"
    return table([(parameter.name, together), *cells[count:]], order)


def estimate_columns(rows: pd.DataFrame, level: float) -> list[tuple[str, list[str]]]:
    """The printed columns for rows of a tidy table that share their units."""
    heads = {"estimate": "Estimate", "std_error": "Std. Err"}
    heads |= {"conf_low": f"{format_level(level)} low", "conf_high": f"{format_level(level)} high"}
    columns = [(head, format_beside(rows[name], rows.std_error)) for name, head in heads.items()]
    return columns + ([("p", format_p_values(rows.p_value))] if "p_value" in rows else [])
