"""R's two printouts of an ISNI analysis, and what it means in words."""

import numpy as np
import pandas as pd

from isnipy.arrays import Array
from isnipy.display import numbers
from isnipy.display.summary import Block, NamedVector, Paragraph, Table
from isnipy.errors import listing
from isnipy.isni.surfaces import Sweep
from isnipy.isni.table import DEFAULT_LIMIT, Details, IsniTable
from isnipy.sensitivity import sentences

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


def coefficients(table: IsniTable, details: Details, term: str | None) -> tuple[Block, ...]:
    rows = slice(None) if term is None else slice(row := table.roles.index(term), row + 1)
    names, c = table.names[rows], table.c[rows]
    columns = (table.estimates[rows], table.se[rows], table.index[rows], c)
    body = coefficient_table(names, *columns, "MISNI" if table.misni else "ISNI")
    verdict = "No term has c < 1." if term is None else ""
    if (c < 1).any():
        verdict = f"Sensitive (c < 1): {listing(np.array(names)[c < 1], 40)}."
    footer = Paragraph(*details.counts, details.parameter.direction(), verdict)
    return body, footer


def brief(table: IsniTable, statistics: dict[str, float]) -> tuple[Block, ...]:
    """The output of R's ``print``."""
    title = "MISNIs:" if table.misni else "ISNIs:"
    return (
        NamedVector(title, table.names, tuple(numbers.format_column(table.index))),
        NamedVector("c statistics:", table.names, tuple(numbers.format_column(table.c))),
        *(
            Paragraph(f"{name} of the MAR model: {numbers.format_number(value, 5)}")
            for name, value in statistics.items()
        ),
    )


def profile_tables(sweep: Sweep, frame: pd.DataFrame, term: str | None) -> tuple[Block, ...]:
    """A table for each effect, with γ₁ down its rows."""
    parameter, tables = sweep.details.parameter, []
    for name in sweep.table.roles.ordered(term):
        rows = frame[frame.term == name]
        columns = [
            ("gamma", numbers.format_column(rows.gamma, 3)),
            ("Odds ratio", list(map(numbers.format_ratio, rows.gamma * parameter.unit))),
            *sentences.estimate_columns(rows, sweep.level),
            ("Linear", numbers.format_beside(rows.linear, rows.std_error)),
        ]
        tables.append(Table.of(columns, title=f"{name}:", labels=0))
    footer = Paragraph(
        "Each row maximises the full nonignorable model at a fixed gamma. Linear is the MAR "
        "estimate plus gamma times ISNI.",
        parameter.direction(),
        f"The odds ratio is for being missing, {parameter.per}.",
    )
    return *tables, footer


def interpretation(sweep: Sweep, term: str | None) -> list[str]:
    table, details, surface = sweep.table, sweep.details, sweep.surface
    lead = table.roles.choose(term)
    opening = sentences.under_mar(lead, surface.mar[:, table.roles.index(lead)], sweep.level)
    if (seen := details.design.outcome.observed).all():
        return [opening, "The data show no missing outcome."]
    share = f"{(~seen).sum():,} of {len(seen):,} rows ({(~seen).mean():.1%})"
    common = " with one odds ratio for all kinds of missingness" * table.misni
    how = "The model was refitted at each gamma to find this."
    if sweep.curve is None:
        how = f"These tipping points are linear approximations near missing at random{common}."
    return [
        opening,
        *sentences.conclusions(surface, sweep.tipping_points(term)),
        how,
        *(_sensitivity(table, details, table.roles.ordered(term)) if sweep.curve is None else []),
        f"Odds ratios are for being missing, {details.parameter.per}; 1 is missing at random "
        f"(MAR). {details.design.outcome.label} is missing in {share}.",
    ]


def _sensitivity(table: IsniTable, details: Details, terms: list[str]) -> list[str]:
    """Which estimates a modest departure from MAR would move, and which way."""
    c, ratio = dict(zip(table.names, table.c, strict=True)), numbers.format_ratio
    sensitive, found = [term for term in terms if c[term] < 1], []
    for term in sensitive[:_MOST_DESCRIBED]:
        move = "rise" if table.slope[table.roles.index(term)] > 0 else "fall"
        effect = (
            f"odds ratios between {ratio(-c[term])} and {ratio(c[term])}, differing by kind of "
            "missingness, could move it by one standard error"
            if table.misni
            else f"it would {move} by one standard error if {details.parameter.missed[1]} were "
            f"more often missing, with an odds ratio of {ratio(c[term])}"
        )
        found.append(f"The estimate of {term} is sensitive (c = {c[term]:.2g}): {effect}.")
    if others := sensitive[_MOST_DESCRIBED:]:
        found.append(f"Also sensitive: {listing(others, 40)}.")
    if robust := [c[term] for term in terms if c[term] >= 1]:
        reach = min(*robust, DEFAULT_LIMIT)
        subject = f"No {'other ' * bool(sensitive)}coefficient moves"
        found.append(
            f"{subject if len(terms) > 1 else 'It does not move'} by a standard error for odds "
            f"ratios between {ratio(-reach)} and {ratio(reach)} "
            f"({'least ' * (len(robust) > 1)}c = {min(robust):.3g})."
        )
    return found
