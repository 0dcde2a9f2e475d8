"""R's two printouts of an ISNI analysis, and what it means in words."""

import numpy as np
import pandas as pd

from isnipy.arrays import Array
from isnipy.caller import Option, advice
from isnipy.design.treatment_terms import level_names
from isnipy.display import numbers
from isnipy.display.summary import Block, NamedVector, Paragraph, Table
from isnipy.errors import joined, listing
from isnipy.methods.isni.fit_interface import BaseDetails
from isnipy.methods.isni.surfaces import Sweep
from isnipy.methods.isni.table import DEFAULT_LEVEL, DEFAULT_LIMIT, IsniTable
from isnipy.sensitivity import sentences
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.levels import Levels
from isnipy.sensitivity.maps import map_table
from isnipy.sensitivity.result_tables import estimate_columns, tipping_table
from isnipy.sensitivity.surface import wald_columns, wald_lines

C_BY_GROUP = "c by group"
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


def inference(table: IsniTable, level: float) -> dict[str, Array]:
    """The limits and p values of a tidy table, after the degrees of freedom if there are any."""
    columns = wald_columns(table.estimates, table.se, level, table.df)
    return {"df": table.df, **columns} if table.errors.has_df else columns


def _shows_intervals(table: IsniTable, estimand: Estimand) -> bool:
    """R's table has none. They are added when the user has asked for something that they show."""
    return table.errors.has_df or bool(estimand.null) or estimand.level != DEFAULT_LEVEL


def _full_tables(table: IsniTable, rows: slice, estimand: Estimand) -> list[Table]:
    """The table with intervals, or with a column for each level, cut to the page's width."""
    heading, names = "MISNI" if table.misni else "ISNI", table.names[rows]
    estimates, errors = numbers.format_estimates(table.estimates[rows], table.se[rows])
    columns = [("MAR Est.", estimates), ("Std. Err", errors)]
    if table.errors.has_df:
        columns.append(("df", numbers.format_beside(table.df[rows], [10])))
    if _shows_intervals(table, estimand):
        tidy = {"estimate": table.estimates, "std_error": table.se}
        frame = pd.DataFrame(tidy | inference(table, estimand.level))[rows]
        low, high, (head, p) = estimate_columns(frame, estimand)[2:]
        tested = [name in table.roles.effects for name in names]
        p = [cell if is_tested else "" for cell, is_tested in zip(p, tested, strict=True)]
        columns += [low, high, (head, p)]
    first, scales = len(columns), table.unit * table.se[rows]
    heads = [f"{heading} {level}" for level in table.levels] or [heading]
    for head, index in zip(heads, table.index_by, strict=True):
        columns.append((head, numbers.format_beside(index[rows], scales)))
    columns.append(("c", numbers.format_beside(table.c[rows], [1.0])))
    if table.levels:
        columns.append((C_BY_GROUP, numbers.format_beside(table.c_apart[rows], [1.0])))
    return Table.of([("", names), *columns]).wrapped(first)


def _rows(estimand: Estimand) -> slice:
    return slice(None) if estimand.asked is None else slice(estimand.index, estimand.index + 1)


def tables(table: IsniTable, estimand: Estimand) -> list[Table]:
    """The table of every term, or of the one that was asked for."""
    rows = _rows(estimand)
    if table.levels or _shows_intervals(table, estimand):
        return _full_tables(table, rows, estimand)
    columns = (table.estimates[rows], table.se[rows], table.index[rows], table.c[rows])
    return [coefficient_table(table.names[rows], *columns, "MISNI" if table.misni else "ISNI")]


def _verdict(table: IsniTable, details: BaseDetails, estimand: Estimand, noun: str) -> str:
    """Which terms are sensitive. `noun` is what the table's rows are."""
    if details.design.sample.hides_missing:
        return sentences.NO_VERDICT
    rows, judged_by = _rows(estimand), C_BY_GROUP if table.levels else "c"
    sensitive = np.array(table.names[rows])[table.c_apart[rows] < 1]
    if len(sensitive):
        return f"Sensitive ({judged_by} < 1): {listing(sensitive, 40)}."
    return f"No {noun} has {judged_by} < 1." if estimand.asked is None else ""


def footer(
    table: IsniTable, details: BaseDetails, estimand: Estimand, noun: str = "term"
) -> Paragraph:
    mar = wald_lines(table.estimates, table.se, estimand.level, table.df)
    return Paragraph(
        *details.counts,
        *details.fitted.remarks,
        *table.remarks,
        sentences.ratio_under_mar(mar[:, estimand.index], estimand),
        _key(table),
        details.gamma(table.unit, shifts=False).direction(),
        *_about_levels(details),
        _verdict(table, details, estimand, noun),
        *group_warnings(table, details, estimand),
    )


def _key(table: IsniTable) -> str:
    index = (
        "ISNI, the index of local sensitivity to nonignorability, is the change in an estimate per "
        "unit of gamma, the departure from missing at random (MAR)."
    )
    if table.misni:
        index = (
            "MISNI, the multiple index of local sensitivity to nonignorability, is the largest "
            "change in an estimate when each kind of missingness departs from missing at random "
            "(MAR) by up to one unit of gamma."
        )
    return f"{index} If c < 1, a modest departure moves the estimate by one standard error."


def _about_levels(details: BaseDetails) -> list[str]:
    if (levels := Levels.of(details.design.arms, details.unseen)) is None:
        return []
    key = (
        f"c assumes the same gamma in every level of {levels.label}; {C_BY_GROUP} lets each level "
        "have its own."
    )
    names = level_names(levels.label, levels.complete)
    return [key, *(f"{details.words.nothing} in {name}, so its ISNI is zero." for name in names)]


def _focused(estimand: Estimand, details: BaseDetails) -> Estimand:
    """The estimand for the term of interest alone, if the fit named one."""
    return estimand.ask(estimand.term) if details.design.arms.term else estimand


def group_warnings(table: IsniTable, details: BaseDetails, estimand: Estimand) -> tuple[str, ...]:
    """A sentence for each variable whose effect looks robust only because its groups share γ₁."""
    said, terms = [], _focused(estimand, details).terms
    for variable, term, c in details.sensitive_by_group(table, terms):
        warning = (
            f"{term} is sensitive (c = {c:.2f} by group) if the levels of {variable} depart from "
            "MAR in different ways."
        )
        remedy = advice("To examine that, add {}.", Option("by", variable))
        in_words = "To examine that, repeat the analysis by group."  # a report has no such option
        said.append(f"{warning} {remedy or in_words}")
    return tuple(said)


def brief(table: IsniTable, statistics: dict[str, float]) -> list[Block]:
    """The output of R's ``print``."""
    vectors = {"MISNIs:" if table.misni else "ISNIs:": table.index, "c statistics:": table.c}
    if table.levels:
        vectors[f"{C_BY_GROUP}:"] = table.c_apart
    blocks: list[Block] = [
        NamedVector(title, table.names, tuple(numbers.format_column(values)))
        for title, values in vectors.items()
    ]
    for name, value in statistics.items():
        blocks.append(Paragraph(f"{name} of the MAR model: {numbers.format_number(value, 5)}"))
    return blocks


def profile_tables(sweep: Sweep, frame: pd.DataFrame, estimand: Estimand) -> list[Block]:
    """A table for each effect, with γ₁ down its rows; or one term's map and tipping points."""
    parameter, grid, words = sweep.parameter, sweep.grid, sweep.details.words
    if len(grid.varied) > 1:
        surface, points = sweep.surface, sweep.tipping_points(estimand.term, estimand.null)
        how = f"Each cell {words.refit} at a fixed gamma for each level."
        return [
            map_table(surface, estimand),
            tipping_table(points, parameter, estimand, surface.searched),
            Paragraph(how, parameter.direction(), shift_key(sweep)),
        ]
    across, blocks = grid.names[grid.across], list[Block]()
    for name in estimand.terms:
        rows = frame[frame.term == name]
        columns = [
            (across, numbers.format_column(rows[across], 3)),
            (words.ratio_head, list(map(numbers.format_ratio, rows[across] * parameter.unit))),
            *estimate_columns(rows.drop(columns="p_value"), estimand),
            ("Linear", numbers.format_beside(rows.linear, rows.std_error)),
        ]
        title = f"{name}, with {grid.held}:" if grid.held else f"{name}:"
        blocks.append(Table.of(columns, title=title, labels=0))
    key = Paragraph(
        f"Each row {words.refit} at a fixed gamma. Linear is the linear approximation: the MAR "
        "estimate plus gamma times the index of local sensitivity to nonignorability (ISNI).",
        parameter.direction(),
        f"In each row {parameter.ratio_clause('the ratio shown')}.",
    )
    return [*blocks, key]


def shift_key(sweep: Sweep) -> str:
    if not sweep.parameter.shifts:
        return ""
    before, after = sweep.parameter.as_if
    return f"A shift of x is as if {before} x higher {after}."


def interpretation(sweep: Sweep, estimand: Estimand) -> list[str]:
    table, details, surface = sweep.table, sweep.details, sweep.surface
    estimand = _focused(estimand, details)
    opening = sentences.under_mar(estimand.term, surface.mar[:, estimand.index], estimand)
    if not details.extent:
        return [opening, f"{details.words.none}."]
    how = ["The model was refitted at each gamma to find this."]
    if sweep.curve is None:
        approximate = "These tipping points are linear approximations near MAR"
        if table.misni:
            approximate += ", with the same gamma for all kinds of missingness"
        how = [f"{approximate}.", *_sensitivity(sweep, estimand.terms)]
    points = sweep.tipping_points(estimand.asked, estimand.null)
    return [
        opening,
        f"{details.words.definition.format(sweep.parameter)}",
        *sentences.conclusions(surface, points, estimand, group_warnings(table, details, estimand)),
        _benchmark(sweep, points),
        *how,
        details.extent,
    ]


def _benchmark(sweep: Sweep, points: pd.DataFrame) -> str:
    """The nearest tipping point, beside how strongly dropout depends on the last observed value."""
    details, nearest = sweep.details, sentences.nearest(sweep.parameter, points)
    if nearest is None or not (known := details.benchmark()):
        return ""
    (slope, error), gamma = known, nearest[list(sweep.parameter.columns)].abs().max()
    ratio = numbers.format_number(gamma / abs(slope), 2)
    return (
        f"For comparison, the log-odds of dropout {'rise' if slope > 0 else 'fall'} by "
        f"{abs(slope):.2g} (SE {error:.2g}) per unit of the last observed value. To reach gamma = "
        f"{gamma:.3g}, dropout would have to depend {ratio} times as strongly on the missing value."
    )


def _sensitivity(sweep: Sweep, terms: list[str]) -> list[str]:
    """Which estimates a modest departure from MAR would move, and which way."""
    table, parameter = sweep.table, sweep.parameter
    c, ratio = dict(zip(table.names, table.c_apart, strict=True)), numbers.format_ratio
    sensitive, found = [term for term in terms if c[term] < 1], []
    differing = []
    if table.levels:
        differing.append("group")
    if table.misni:
        differing.append("kind of missingness")

    def within(limit: float) -> str:
        clause = parameter.ratio_clause(f"between {ratio(-limit)} and {ratio(limit)}")
        return f"{clause}, differing by {joined(differing)}" if differing else clause

    name, described = (C_BY_GROUP, 1) if table.levels else ("c", _MOST_DESCRIBED)
    for term in sensitive[:described]:
        move = "rises" if table.slope[table.roles.index(term)] > 0 else "falls"
        effect = f"{move} by one standard error if {parameter.ratio_clause(ratio(c[term]))}"
        if differing:
            effect = f"can move by one standard error if {within(c[term])}"
        found.append(f"The estimate of {term} is sensitive ({name} = {c[term]:.2g}): it {effect}.")
    if others := sensitive[described:]:
        found.append(f"Also sensitive: {listing(others, 40)}.")
    if robust := [c[term] for term in terms if c[term] >= 1]:
        subject = "No other coefficient moves" if sensitive else "No coefficient moves"
        if len(terms) == 1:
            subject = "The estimate does not move"
        least = f"{'the smallest ' if len(robust) > 1 else ''}{name} is {min(robust):.3g}"
        limit = min(*robust, DEFAULT_LIMIT)
        found.append(f"{subject} by a standard error as long as {within(limit)} ({least}).")
    return found
