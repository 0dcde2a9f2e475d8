"""The summary and the sentences of an `nnmi` result."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from isnipy.arrays import Array
from isnipy.display.numbers import format_beside
from isnipy.display.summary import Block, Paragraph, Table
from isnipy.errors import counted
from isnipy.formula.matrix import INTERCEPT
from isnipy.imputation.cells import THIN, Cells
from isnipy.imputation.curves import UNDERCOVERS_FROM, Curves
from isnipy.sensitivity import sentences
from isnipy.sensitivity.facts import Facts
from isnipy.sensitivity.grid import spread

TITLE = "Nearest-neighbour multiple imputation"
_ROWS_FOR_ONE_TERM, _ROWS_FOR_SEVERAL = 21, 11
_UNDERCOVERAGE = (
    f"At |rho| >= {UNDERCOVERS_FROM} the method is biased and its intervals cover too rarely, "
    "even when rho is right."
)


def name_of(term: str, terms: tuple[str, ...], outcome: str) -> str:
    """A lone intercept is the mean, and reads better as that."""
    return f"the mean of {outcome}" if terms == (INTERCEPT,) else term


def tables(
    curves: Curves,
    rho: Array,
    frame: pd.DataFrame,
    comparators: pd.DataFrame,
    outcome: str,
    term: str | None,
) -> Iterator[Block]:
    """`frame` has the rows of MAR too, where `rho` lacks them."""
    terms = curves.roles.ordered(term)
    most = _ROWS_FOR_ONE_TERM if len(terms) == 1 else _ROWS_FOR_SEVERAL
    shown = rho[spread(len(rho), most)]
    frame = frame[frame.rho.isin([*shown, 0])]
    yield Paragraph(f"{TITLE} of {outcome}")
    yield Paragraph(curves.parameter.definition())
    for name in terms:
        title = f"Estimates of {name_of(name, curves.roles.names, outcome)}:"
        own = (table[table.term == name] for table in (frame, comparators))
        yield Table.of(_columns(next(own), next(own), curves.level), title=title)
    yield Paragraph(
        f"! {_UNDERCOVERAGE}" if frame.undercovers.any() else "",
        "PMM: predictive mean matching. FMI: fraction of missing information.",
        "MC err: Monte Carlo error of the estimate; a larger m reduces it.",
        f"tidy() has all {len(rho):,} values of rho." * (len(shown) < len(rho)),
    )
    yield sentences.tipping_table(curves.surface, curves.tipping_points(term))


def _columns(
    curve: pd.DataFrame, comparators: pd.DataFrame, level: float
) -> list[tuple[str, list[str]]]:
    decimals = max(len(f"{rho:.4f}".rstrip("0").partition(".")[2]) for rho in curve.rho)
    labels = [
        f"rho = {rho: .{decimals}f}" + (" !" if marked else " MAR" if rho == 0 else "")
        for rho, marked in zip(curve.rho, curve.undercovers, strict=True)
    ]
    rows = pd.concat([comparators, curve])
    return [
        ("", ["Complete cases", "PMM", *labels]),
        *sentences.estimate_columns(rows, level),
        ("FMI", ["" if np.isnan(fmi) else f"{fmi:.2f}" for fmi in rows.fmi]),
        ("MC err", ["", *format_beside(rows.mc_error.iloc[1:], rows.std_error)]),
    ]


def footer(curves: Curves, cells: Cells, seed: int, fell_back: int) -> list[str]:
    missing, m = int(cells.missing.sum()), len(curves.estimates)
    crossed = " x ".join(f"{g.name} ({len(g.labels)})" for g in cells.groupings)
    rule = "Rubin's" if curves.complete_df is None else "Barnard and Rubin's"
    fewest = cells.observed[cells.lender][cells.missing > 0].min(initial=len(cells.of_row))
    return [
        f"{m:,} imputations, seed {seed}; {rule} degrees of freedom.",
        f"{counted(len(cells.observed), 'cell')}: {crossed or 'all rows'}. "
        f"{cells.empty.sum():,} empty, {cells.thin.sum():,} thin (under {THIN} observed)"
        + (f"; the smallest source of donors has {fewest:,}." if missing else "."),
        f"For {fell_back:,} of {missing * m:,} imputed values the bootstrap sample had no donor in "
        "the cell, so the cell's original rows were used." * bool(fell_back),
    ]


def interpretation(curves: Curves, facts: Facts, cells: Cells, term: str | None) -> list[str]:
    index, missing = curves.roles.index(term), int(cells.missing.sum())
    name = name_of(curves.roles.choose(term), curves.roles.names, facts.outcome)
    found = [sentences.under_mar(name, curves.surface.mar[:, index], curves.level)]
    if not missing:
        return [*found, f"No value of {facts.outcome} is missing, so it does not depend on rho."]
    if len(curves.grid) > 1:
        found.append(sentences.movement(name, facts.ranges[index], facts.examined, curves.level))
        found += sentences.conclusions(curves.surface, curves.tipping_points(term))
    return [
        *found,
        f"{facts.outcome} is missing in {missing:,} of {len(cells.of_row):,} rows.",
        curves.parameter.direction(),
        _UNDERCOVERAGE * bool(np.abs(curves.grid.points).max() >= UNDERCOVERS_FROM),
    ]


def assumptions(curves: Curves) -> tuple[str, ...]:
    return (
        curves.parameter.definition(),
        "Rows are independent, and one rho holds in every cell, and so in every treatment arm.",
        "Every missing value lies within the range observed in its cell.",
        _UNDERCOVERAGE,
    )
