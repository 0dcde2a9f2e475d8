"""The printout of an `nnmi` result: its tables, and the paragraphs around them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from isnipy.caller import Option, advice, on_command_line
from isnipy.display.summary import Block, Paragraph, Table
from isnipy.errors import counted, joined
from isnipy.methods.nnmi import text
from isnipy.methods.nnmi.cells import THIN, Cells
from isnipy.methods.nnmi.choices import Choices
from isnipy.methods.nnmi.curves import UNDERCOVERS_FROM, Curves
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.grid import Grid, spread
from isnipy.sensitivity.imputed_tables import KEY, labelled_rows, pooled_columns, scope
from isnipy.sensitivity.maps import map_table
from isnipy.sensitivity.result_tables import tipping_table
from isnipy.sensitivity.sentences import capitalised

_ROWS_FOR_ONE_TERM, _ROWS_FOR_SEVERAL = 21, 11


def opening(curves: Curves, choices: Choices) -> Iterator[Block]:
    yield Paragraph(f"{text.title(curves)} of {choices.outcome.label}")
    said = [curves.parameter.definition()]
    if levels := choices.levels:
        said += [text.imputed_separately(levels), *levels.remarks("rho", choices.asked)]
    yield Paragraph(*said, text.about_the_regression(curves, choices))


def estimates(
    curves: Curves, asked: Grid, frame: pd.DataFrame, comparators: pd.DataFrame, estimand: Estimand
) -> Iterator[Block]:
    """A table for each term, then their key. With a rho for each level, one term is shown.

    `frame` is the tidy table, with the rows of MAR even where `asked` lacks them.
    """
    parameter, is_map = curves.parameter, len(asked.varied) > 1
    terms = [estimand.term] if parameter.levels else estimand.terms
    most = _ROWS_FOR_ONE_TERM if len(terms) == 1 else _ROWS_FOR_SEVERAL
    shown = [values[spread(len(values), most)] for values in asked.axes]
    others = comparators.assign(label=np.repeat(["Complete cases", "PMM"], len(comparators) // 2))
    rows = pd.concat([others, labelled_rows(frame, parameter.name, asked, shown)])
    for term in terms:
        name, columns = (
            text.name_of(term, estimand),
            pooled_columns(rows[rows.term == term], estimand),
        )
        yield Table.of(columns, title=f"Estimates of {name}{scope(parameter, asked)}:")
        if is_map:
            heading = term if name == term else capitalised(name)
            yield map_table(curves.surface.over(asked.axes), estimand, heading)

    key = [
        "PMM: multiple imputation by predictive mean matching, which assumes MAR.",
        *KEY,
    ]
    if curves.undercovers(asked.points).any():
        key.append(text.UNDERCOVERAGE if is_map else f"! {text.UNDERCOVERAGE}")
    if not is_map and (count := len(shown[asked.across])) < len(asked):
        rest = "" if on_command_line() else "; tidy() has them all"
        key.append(f"{count} of the {len(asked):,} values of rho are shown{rest}.")
    if parameter.levels and len(curves.roles.names) > 1:
        key.append(advice("To see another term, name it with {}.", Option("term")))
    yield Paragraph(*key)


def tipped_term(curves: Curves, estimand: Estimand) -> str | None:
    """The term whose tipping points the summary prints, or None for all. By level there is one."""
    return estimand.term if curves.parameter.levels else estimand.asked


def tipping_points(curves: Curves, choices: Choices, estimand: Estimand) -> Iterator[Block]:
    if not choices.departs_from_mar:
        yield Paragraph(text.nothing_examined(choices))
        return
    points = curves.flagged_tipping_points(tipped_term(curves, estimand), estimand.null)
    # The notes are too long for the page, so a tipping point gets a mark for each.
    marks = np.char.add(np.where(points.unreliable, "!", ""), np.where(points.coarse, "~", ""))
    marked = points.assign(
        term=[text.name_of(term, estimand) for term in points.term],
        note=points.note.where(points.rho.isna(), marks),
    )
    yield tipping_table(marked, curves.parameter, estimand, curves.surface.searched)
    key = []
    if points.unreliable.any():
        key.append(f"! At |rho| >= {UNDERCOVERS_FROM}, where the method is unreliable.")
    if points.coarse.any():
        key.append("~ Interpolated between distant values of rho: use a finer grid.")
    yield Paragraph(*key)


def footer(curves: Curves, choices: Choices, seed: int, fell_back: int) -> list[str]:
    """How the values were imputed. `fell_back` counts those whose resample had no donor."""
    if not choices.missing:
        return []
    m = len(curves.estimates)
    rule = "Rubin's" if curves.complete_df is None else "Barnard and Rubin's"
    said = [
        f"{m:,} imputations, seed {seed}; {rule} degrees of freedom.",
        text.imputation_rule(curves, choices),
    ]
    if not curves.binary:
        said += _about_cells(choices.cells)
    if fell_back:
        said.append(
            f"For {fell_back:,} of {choices.missing * m:,} imputed values the bootstrap sample had "
            "no donor in the cell, so the cell's original rows were used."
        )
    return said


def _about_cells(cells: Cells) -> list[str]:
    donors = np.bincount(cells.lender, cells.observed).astype(int)
    fewest = donors[cells.lender][cells.missing > 0].min()
    if not cells.groupings:
        return [f"Donors come from all {fewest:,} observed rows, as one cell."]
    crossed = joined([f"{g.name} ({counted(len(g.labels), 'group')})" for g in cells.groupings])
    said = [
        f"Donors come from {counted(len(cells.observed), 'cell')} of similar rows, formed by "
        f"{crossed}. The smallest cell in use has {counted(fewest, 'observed row')}."
    ]
    if cells.empty.any() or cells.thin.any():
        said.append(
            f"Of the cells, {cells.empty.sum():,} had no observed outcome, and "
            f"{cells.thin.sum():,} had fewer than {THIN}."
        )
    if cells.pooled.any():
        said.append(
            f"{cells.pooled.sum():,} cells with few observed outcomes share their donors with "
            "other such cells of the same category."
        )
    return said
