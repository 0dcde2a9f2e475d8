"""The summary and the sentences of an `nnmi` result."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from isnipy.arrays import Array
from isnipy.display.numbers import format_number
from isnipy.display.summary import CallLine, Paragraph, Summary, Table, notes
from isnipy.errors import counted
from isnipy.formula.matrix import INTERCEPT
from isnipy.imputation import wording
from isnipy.imputation.cells import THIN
from isnipy.imputation.curves import GAINED, LOST, SIGN, UNDERCOVERS_FROM

if TYPE_CHECKING:
    from isnipy.imputation.result import NnmiResult

_ROWS_FOR_ONE_TERM, _ROWS_FOR_SEVERAL = 21, 11
_UNDERCOVERAGE = (
    f"At |rho| >= {UNDERCOVERS_FROM} the method is biased and its intervals cover too rarely, "
    "even when rho is right."
)
_CHANGES = {
    SIGN: "the estimate changes sign",
    LOST: "significance is lost",
    GAINED: "significance is gained",
}


def span(rho: Array) -> str:
    return f"rho = {rho[0]:g}" if len(rho) == 1 else f"rho from {rho[0]:g} to {rho[-1]:g}"


def name_of(result: "NnmiResult", term: str) -> str:
    """A lone intercept is the mean, and reads better as that."""
    return f"the mean of {result.outcome}" if result.terms == (INTERCEPT,) else term


def summarise(result: "NnmiResult") -> Summary:
    most = _ROWS_FOR_ONE_TERM if len(result.terms) == 1 else _ROWS_FOR_SEVERAL
    shown = result.rho[np.unique(np.linspace(0, len(result.rho) - 1, most).round().astype(int))]
    table, comparators = result._at(np.union1d(shown, 0.0)), result.comparators()
    thinned = f"tidy() has all {len(result.rho):,} values of rho." * (len(shown) < len(result.rho))
    return Summary(
        CallLine(result.call),
        Paragraph(f"Nearest-neighbour multiple imputation of {result.outcome}"),
        Paragraph(wording.rho_sentence(result.outcome)),
        *(
            _term_table(result, table[table.term == term], comparators[comparators.term == term])
            for term in result.terms
        ),
        Paragraph(
            f"! {_UNDERCOVERAGE}" if table.undercovers.any() else "",
            "PMM: predictive mean matching. FMI: fraction of missing information.",
            "MC err: Monte Carlo error of the estimate; a larger m reduces it.",
            thinned,
        ),
        _tipping_table(result),
        Paragraph(*_footer(result)),
        notes(result.notes),
    )


def _term_table(result: "NnmiResult", curve: pd.DataFrame, comparators: pd.DataFrame) -> Table:
    decimals = max(len(f"{rho:.4f}".rstrip("0").partition(".")[2]) for rho in curve.rho)
    labels = [
        f"rho = {rho: .{decimals}f}" + (" !" if marked else " MAR" if rho == 0 else "")
        for rho, marked in zip(curve.rho, curve.undercovers, strict=True)
    ]
    rows = pd.concat([comparators, curve])
    name = name_of(result, rows.term.iloc[0])
    return Table.of(
        [
            ("", ["Complete cases", "PMM", *labels]),
            *wording.estimate_columns(rows, result.level),
            ("FMI", ["" if np.isnan(fmi) else f"{fmi:.2f}" for fmi in rows.fmi]),
            ("MC err", ["", *wording.in_units(rows.mc_error.iloc[1:], rows.std_error)]),
        ],
        title=f"Estimates of {name}:",
    )


def _tipping_table(result: "NnmiResult") -> Table:
    points = result.tipping_point()
    found = points.rho.notna()
    columns = {
        "Term": points.term,
        "Change": points.change,
        "rho": points.rho.map("{:z.2f}".format).where(found, points.note),
        "MC err": points.mc_error.map("{:.2f}".format).where(points.mc_error.notna(), ""),
        "": points.note.where(found, ""),
    }
    return Table.of(columns, title=f"Tipping points, for {span(result._curves.rho)}:", labels=2)


def _footer(result: "NnmiResult") -> list[str]:
    cells = result._cells
    missing, rows = int(cells.missing.sum()), len(cells.of_row)
    crossed = " x ".join(f"{g.name} ({len(g.labels)})" for g in cells.groupings)
    rule = "Rubin's" if result._curves.complete_df is None else "Barnard and Rubin's"
    fewest = cells.observed[cells.lender][cells.missing > 0].min(initial=rows)
    lines = [
        f"{counted(rows, 'row')}, {missing:,} with {result.outcome} missing "
        f"({missing / rows:.1%}). {result._exclusions}",
        f"{result.m:,} imputations, seed {result.seed}; {rule} degrees of freedom.",
        f"{counted(len(cells.observed), 'cell')}: {crossed or 'all rows'}. "
        f"{cells.empty.sum():,} empty, {cells.thin.sum():,} thin (under {THIN} observed)"
        + (f"; the smallest source of donors has {fewest:,}." if missing else "."),
    ]
    if result._fell_back:
        lines.append(
            f"For {result._fell_back:,} of {missing * result.m:,} imputed values the bootstrap "
            "sample had no donor in the cell, so the cell's original rows were used."
        )
    return lines


def interpret(result: "NnmiResult") -> str:
    missing, rows = int(result._cells.missing.sum()), len(result._cells.of_row)
    if not missing:
        return f"No value of {result.outcome} is missing, so the estimates do not depend on rho."
    sentences = [
        f"{result.outcome} is missing in {missing:,} of {rows:,} rows.",
        "A positive rho supposes that small values go missing, and a negative rho that large "
        "values do.",
    ]
    terms, mar = wording.main_terms(result.terms), result._at_mar()
    ranges = {extent.term: extent for extent in result._ranges()}
    for term in terms[: wording.TERMS_IN_WORDS]:
        low, high = format_number(ranges[term].low), format_number(ranges[term].high)
        moves = f"it is {low}" if len(result.rho) == 1 else f"it ranges from {low} to {high}"
        sentences.append(
            f"Under MAR (rho = 0) the estimate of {name_of(result, term)} is "
            f"{wording.with_interval(mar.loc[term], result.level)}"
            + (f"; for {span(result.rho)} {moves}." if result.rho.any() else ".")
        )
        if result.rho.any():
            sentences.append(_tipping_sentence(result.tipping_point(term)))
    if others := terms[wording.TERMS_IN_WORDS :]:
        sentences.append(f"The summary has {counted(len(others), 'more term')}.")
    if np.abs(result.rho).max() >= UNDERCOVERS_FROM:
        sentences.append(_UNDERCOVERAGE)
    return " ".join(sentences)


def _tipping_sentence(points: pd.DataFrame) -> str:
    found = points.dropna(subset="rho")
    if found.empty:
        return "Neither its sign nor its significance changes there."
    text = "; ".join(f"{_CHANGES[p.change]} at rho = {p.rho:z.2f}" for p in found.itertuples())
    return f"{text[0].upper()}{text[1:]}."


def assumptions(result: "NnmiResult") -> tuple[str, ...]:
    return (
        wording.rho_sentence(result.outcome),
        "Rows are independent, and one rho holds in every cell, and so in every treatment arm.",
        "Every missing value lies within the range observed in its cell.",
        _UNDERCOVERAGE,
    )
