"""R's two printouts of an ISNI analysis, and what it means in words."""

import json

import numpy as np
import pandas as pd

from isnipy.arrays import Array
from isnipy.design.treatment_terms import level_names
from isnipy.display import numbers
from isnipy.display.summary import Block, NamedVector, Paragraph, Table
from isnipy.errors import joined, listing
from isnipy.methods.isni.fit_interface import BaseDetails
from isnipy.methods.isni.surfaces import Sweep
from isnipy.methods.isni.table import DEFAULT_LIMIT, IsniTable
from isnipy.models.estimates import p_value
from isnipy.sensitivity import sentences
from isnipy.sensitivity.levels import Levels
from isnipy.sensitivity.maps import map_table
from isnipy.sensitivity.surface import wald_lines

_MOST_DESCRIBED = 6


def coefficient_table(
    names: tuple[str, ...], estimates: Array, errors: Array, index: Array, c: Array, heading: str
) -> Table:
    """The table of R's ``summary``; `heading` is ISNI or MISNI."""
    estimate_cells, error_cells = numbers.format_estimates(estimates, errors)
    columns = {
        "": names,
        "MAR Est.": estimate_cells,
        "Std. Err": error_cells,
        heading: numbers.format_column(index),
        "c": numbers.format_statistics(c),
    }
    return Table.of(columns, gap=1)


def inference(table: IsniTable, level: float = 0.95) -> dict[str, Array]:
    """The columns that t intervals add to a tidy table."""
    _, low, high = wald_lines(table.estimates, table.se, level, table.df)
    p = p_value(table.estimates, table.se, table.df)
    return {"df": table.df, "conf_low": low, "conf_high": high, "p_value": p}


def _full_tables(table: IsniTable, rows: slice) -> list[Table]:
    """With intervals, or with a column for each level, which R's table has no room for."""
    heading, names = "MISNI" if table.misni else "ISNI", table.names[rows]
    estimates, errors = numbers.format_estimates(table.estimates[rows], table.se[rows])
    columns = [("MAR Est.", estimates), ("Std. Err", errors)]
    if table.errors.has_df:
        tidy = {"estimate": table.estimates, "std_error": table.se, **inference(table)}
        frame = pd.DataFrame(tidy)[rows]
        low, high, (head, p) = sentences.estimate_columns(frame, 0.95)[2:]
        p = [cell * (name in table.roles.effects) for name, cell in zip(names, p, strict=True)]
        columns += [("df", numbers.format_beside(frame.df, [10])), low, high, (head, p)]
    first, scales = len(columns), table.unit * table.se[rows]
    heads = [f"{heading} {level}" for level in table.levels] or [heading]
    columns += zip(
        heads, (numbers.format_beside(x[rows], scales) for x in table.index_by), strict=True
    )
    ratios = {"c": table.c} | ({"c apart": table.c_apart} if table.levels else {})
    columns += [(head, numbers.format_beside(c[rows], [1.0])) for head, c in ratios.items()]
    return Table.of([("", names), *columns]).wrapped(first)


def tables(table: IsniTable, term: str | None) -> tuple[list[Table], str]:
    """The table of every term or of one, and which of them are sensitive."""
    rows = slice(None) if term is None else slice(row := table.roles.index(term), row + 1)
    names, c, judge = table.names[rows], table.c_apart[rows], "c apart" if table.levels else "c"
    verdict = f"No term has {judge} < 1." if term is None else ""
    if (c < 1).any():
        verdict = f"Sensitive ({judge} < 1): {listing(np.array(names)[c < 1], 40)}."
    if table.levels or table.errors.has_df:
        return _full_tables(table, rows), verdict
    columns = (table.estimates[rows], table.se[rows], table.index[rows], c)
    return [coefficient_table(names, *columns, "MISNI" if table.misni else "ISNI")], verdict


def footer(table: IsniTable, details: BaseDetails, term: str | None, verdict: str) -> Paragraph:
    return Paragraph(
        *details.counts,
        *details.fitted.remarks,
        *table.remarks,
        details.gamma(table.unit, shifts=False).direction(),
        *_about_levels(details),
        verdict,
        hidden(table, details, term),
    )


def _about_levels(details: BaseDetails) -> list[str]:
    if (levels := Levels.of(details.design.arms, details.unseen)) is None:
        return []
    names = level_names(levels.label, levels.complete)
    whole = [f"{details.words.nothing} in {name}, so its ISNI is zero." for name in names]
    apart = f"c has one gamma for all; c apart lets it differ between the levels of {levels.label}."
    return [apart, *whole]


def hidden(table: IsniTable, details: BaseDetails, term: str | None) -> str:
    """Where one γ₁ for all hides the sensitivity of an arm's effect."""
    arm, found = details.design.arms.splitter, details.hidden(table, table.roles.ordered(term))
    if arm is None or found is None:
        return ""
    argument = json.dumps(arm.label, ensure_ascii=False)
    return f"But {found[0]} has c = {found[1]:.2f} if gamma differs by group: add by={argument}."


def brief(table: IsniTable, statistics: dict[str, float]) -> tuple[Block, ...]:
    """The output of R's ``print``."""
    title = "MISNIs:" if table.misni else "ISNIs:"
    apart = NamedVector("c apart:", table.names, tuple(numbers.format_column(table.c_apart)))
    return (
        NamedVector(title, table.names, tuple(numbers.format_column(table.index))),
        NamedVector("c statistics:", table.names, tuple(numbers.format_column(table.c))),
        *[apart] * bool(table.levels),
        *(
            Paragraph(f"{name} of the MAR model: {numbers.format_number(value, 5)}")
            for name, value in statistics.items()
        ),
    )


def profile_tables(sweep: Sweep, frame: pd.DataFrame, term: str | None) -> tuple[Block, ...]:
    """A table for each effect, with γ₁ down its rows; or one term's map and tipping points."""
    parameter, grid, words, blocks = sweep.parameter, sweep.grid, sweep.details.words, []
    if len(grid.varied) > 1:
        term = sweep.table.roles.choose(term)
        points = sweep.tipping_points(term)
        blocks = [map_table(sweep.surface, term), sentences.tipping_table(sweep.surface, points)]
        how = f"Each cell {words.refit} at a fixed gamma for each level."
        return *blocks, Paragraph(how, parameter.direction())
    across = grid.names[grid.across]
    for name in sweep.table.roles.ordered(term):
        rows = frame[frame.term == name]
        columns = [
            (across, numbers.format_column(rows[across], 3)),
            (words.ratio_head, list(map(numbers.format_ratio, rows[across] * parameter.unit))),
            *sentences.estimate_columns(rows, sweep.level),
            ("Linear", numbers.format_beside(rows.linear, rows.std_error)),
        ]
        title = f"{name}, with {grid.held}:" if grid.held else f"{name}:"
        blocks.append(Table.of(columns, title=title, labels=0))
    return *blocks, Paragraph(
        f"Each row {words.refit} at a fixed gamma. Linear is the MAR estimate plus gamma times "
        "ISNI.",
        parameter.direction(),
        words.ratio_note.format(parameter),
    )


def interpretation(sweep: Sweep, term: str | None) -> list[str]:
    table, details, surface = sweep.table, sweep.details, sweep.surface
    lead = table.roles.choose(term)
    opening = sentences.under_mar(lead, surface.mar[:, table.roles.index(lead)], sweep.level)
    if not details.extent:
        return [opening, f"{details.words.none}."]
    common = " with one odds ratio for all kinds of missingness" * table.misni
    how = ["The model was refitted at each gamma to find this."]
    if sweep.curve is None:
        how = [f"These tipping points are linear approximations near missing at random{common}."]
        how += _sensitivity(sweep, table.roles.ordered(term))
    points = sweep.tipping_points(term)
    return [
        opening,
        *sentences.conclusions(surface, points, hidden(table, details, term)),
        yardstick(sweep, points),
        *how,
        details.words.definition.format(sweep.parameter),
        details.extent,
    ]


def yardstick(sweep: Sweep, points: pd.DataFrame) -> str:
    """The nearest tipping point, beside what the data show of the last observed outcome."""
    details, nearest = sweep.details, sentences.nearest(sweep.parameter, points)
    if nearest is None or not (known := details.yardstick()):
        return ""
    (slope, error), reach = known, nearest[list(sweep.parameter.columns)].abs().max()
    ratio = numbers.format_number(reach / abs(slope), 2)
    return (
        f"For scale, the log-odds of dropout {'rise' if slope > 0 else 'fall'} by {abs(slope):.2g} "
        f"(SE {error:.2g}) per unit of the last observed value: to reach gamma = {reach:.3g}, the "
        f"unseen value would have to matter {ratio} times as much as the last seen one does."
    )


def _sensitivity(sweep: Sweep, terms: list[str]) -> list[str]:
    """Which estimates a modest departure from MAR would move, and which way."""
    table, parameter = sweep.table, sweep.parameter
    positive = sweep.details.words.if_positive.format(parameter)
    c, ratio = dict(zip(table.names, table.c_apart, strict=True)), numbers.format_ratio
    sensitive, found = [term for term in terms if c[term] < 1], []
    differing = ["group"] * bool(table.levels) + ["kind of missingness"] * table.misni
    name, described = ("c apart", 1) if table.levels else ("c", _MOST_DESCRIBED)
    for term in sensitive[:described]:
        move = "rise" if table.slope[table.roles.index(term)] > 0 else "fall"
        effect = (
            f"{parameter.ratio}s between {ratio(-c[term])} and {ratio(c[term])}, differing by "
            f"{joined(differing)}, could move it by one standard error"
            if differing
            else f"it would {move} by one standard error if {positive}, "
            f"{parameter.with_ratio(c[term])}"
        )
        found.append(f"The estimate of {term} is sensitive ({name} = {c[term]:.2g}): {effect}.")
    if others := sensitive[described:]:
        found.append(f"Also sensitive: {listing(others, 40)}.")
    if robust := [c[term] for term in terms if c[term] >= 1]:
        reach = min(*robust, DEFAULT_LIMIT)
        subject = f"No {'other ' * bool(sensitive)}coefficient moves"
        found.append(
            f"{subject if len(terms) > 1 else 'It does not move'} by a standard error for "
            f"{parameter.ratio}s between {ratio(-reach)} and {ratio(reach)} "
            f"({'least ' * (len(robust) > 1)}{name} = {min(robust):.3g})."
        )
    return found
