"""The summary and the sentences of an `nnmi` result."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from isnipy.arrays import Array
from isnipy.caller import Option, advice, on_command_line
from isnipy.display.numbers import format_beside
from isnipy.display.summary import Block, Paragraph, Table
from isnipy.errors import counted
from isnipy.formula.matrix import INTERCEPT
from isnipy.methods.nnmi.cells import THIN, Cells
from isnipy.methods.nnmi.curves import REFINE, UNDERCOVERS_FROM, UNRELIABLE, Curves
from isnipy.sensitivity import sentences
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.grid import Grid, spread
from isnipy.sensitivity.levels import Levels
from isnipy.sensitivity.maps import map_table
from isnipy.sensitivity.report_data import Facts
from isnipy.sensitivity.result_tables import estimate_columns, tipping_table

TITLE = "Nearest-neighbour multiple imputation"
_ROWS_FOR_ONE_TERM, _ROWS_FOR_SEVERAL = 21, 11
_UNDERCOVERAGE = (
    f"At |rho| >= {UNDERCOVERS_FROM} the method is biased and its intervals cover too rarely, "
    "even when rho is right."
)


def name_of(term: str, estimand: Estimand) -> str:
    """A term's name in a sentence. A lone intercept reads better as "the mean of y"."""
    if estimand.roles.names != (INTERCEPT,):
        return term
    return next(iter(estimand.roles.aliases), term)


def tipped_term(curves: Curves, estimand: Estimand) -> str | None:
    """The term whose tipping points the summary prints, or None for all. By level there is one."""
    return estimand.term if curves.parameter.levels else estimand.asked


def rows_at(frame: pd.DataFrame, names: Sequence[str], axes: Sequence[Array]) -> pd.DataFrame:
    """The rows of a tidy table where the axes cross."""
    return frame[frame[list(names)].isin(dict(zip(names, axes, strict=True))).all(axis=1)]


def _separately(levels: Levels) -> str:
    return f"Each level of {levels.label} is imputed from its own rows alone."


def title(curves: Curves) -> str:
    return "Heckman-model multiple imputation" if curves.binary else TITLE


def opening(
    curves: Curves, asked: Grid, levels: Levels | None, outcome: str, remarks: Sequence[str]
) -> Iterator[Block]:
    yield Paragraph(f"{title(curves)} of {outcome}")
    own = [_separately(levels), *levels.remarks("rho", asked)] if levels else []
    yield Paragraph(curves.parameter.definition(), *own, *remarks)


def tables(
    curves: Curves,
    asked: Grid,
    frame: pd.DataFrame,
    comparators: pd.DataFrame,
    estimand: Estimand,
) -> Iterator[Block]:
    """`frame` has the rows of MAR too, where `asked` lacks them. By level, one term is shown."""
    levels, mapped, axis = curves.parameter.levels, len(asked.varied) > 1, asked.across
    terms = [estimand.term] if levels else estimand.terms
    most = _ROWS_FOR_ONE_TERM if len(terms) == 1 else _ROWS_FOR_SEVERAL
    shown = [values[spread(len(values), most)] for values in asked.axes]
    mar, curve = ~frame[list(asked.names)].any(axis=1), rows_at(frame, asked.names, shown)
    if mapped or asked.held:  # MAR is not a point of the curve
        parts = [frame[mar].assign(rho=np.nan), curve.assign(rho=curve[asked.names[axis]])]
        curve = pd.concat(parts[: 1 if mapped else 2]).assign(mar=False)
    else:
        curve = frame[mar | frame.index.isin(curve.index)]
        curve = curve.assign(rho=curve[asked.names[axis]], mar=mar)
    which = f", by rho for {levels[axis]}" if levels and not mapped else ""
    which += f", with {asked.held}" * bool(which and asked.held)
    for name in terms:
        subject = name_of(name, estimand)
        own = (table[table.term == name] for table in (curve, comparators))
        columns = _columns(next(own), next(own), estimand)
        yield Table.of(columns, title=f"Estimates of {subject}{which}:")
        if mapped:
            heading = subject if subject == name else subject[4].upper() + subject[5:]
            yield map_table(curves.surface.over(asked.axes), estimand, heading)
    key = [
        "PMM: predictive mean matching. FMI: fraction of missing information.",
        "MC err: Monte Carlo error of the estimate, which more imputations reduce.",
    ]
    if curves.undercovers(asked.points).any():
        key.insert(0, f"! {_UNDERCOVERAGE}")
    if not mapped and len(shown[axis]) < len(asked):
        rest = "" if on_command_line() else "; tidy() has them all"
        key.append(f"{len(shown[axis])} of the {len(asked):,} values of rho are shown{rest}.")
    if levels and len(curves.roles.names) > 1:
        key.append(advice("{} shows another term.", Option("term")))
    yield Paragraph(*key)
    yield from _tipping(curves, estimand)


def _tipping(curves: Curves, estimand: Estimand) -> Iterator[Block]:
    points = curves.flagged_tipping_points(tipped_term(curves, estimand), estimand.null)
    searched = curves.surface.searched
    points["term"] = [name_of(term, estimand) for term in points.term]
    if not curves.parameter.levels:
        yield tipping_table(points, curves.parameter, estimand, searched)
        return
    # A column for each level leaves no room to spell the notes out.
    unreliable, coarse = points.unreliable, points.coarse
    marks = np.char.add(np.where(unreliable, "!", ""), np.where(coarse, "~", ""))
    marked = points.assign(note=points.note.where(points.rho.isna(), marks))
    yield tipping_table(marked, curves.parameter, estimand, searched)
    legend = [f"! {UNRELIABLE}."] * bool(unreliable.any())
    legend += [f"~ interpolated over a wide step: {REFINE}."] * bool(coarse.any())
    yield Paragraph(" ".join(legend))


def _columns(
    curve: pd.DataFrame, comparators: pd.DataFrame, estimand: Estimand
) -> list[tuple[str, list[str]]]:
    decimals = max(len(f"{rho:.4f}".rstrip("0").partition(".")[2]) for rho in curve.rho)
    labels = [
        "MAR (every rho 0)"
        if np.isnan(rho)
        else f"rho = {rho: .{decimals}f}" + (" !" if marked else " MAR" if mar else "")
        for rho, marked, mar in zip(curve.rho, curve.undercovers, curve.mar, strict=True)
    ]
    rows = pd.concat([comparators, curve])
    return [
        ("", ["Complete cases", "PMM", *labels]),
        *estimate_columns(rows, estimand),
        ("FMI", ["" if np.isnan(fmi) else f"{fmi:.2f}" for fmi in rows.fmi]),
        ("MC err", ["", *format_beside(rows.mc_error.iloc[1:], rows.std_error)]),
    ]


def footer(curves: Curves, cells: Cells, seed: int, fell_back: int) -> list[str]:
    missing, m = int(cells.missing.sum()), len(curves.estimates)
    crossed = " x ".join(f"{g.name} ({len(g.labels)})" for g in cells.groupings)
    rule = "Rubin's" if curves.complete_df is None else "Barnard and Rubin's"
    donors = np.bincount(cells.lender, cells.observed).astype(int)
    fewest = donors[cells.lender][cells.missing > 0].min(initial=len(cells.of_row))
    how = f"{m:,} imputations, seed {seed}; {rule} degrees of freedom."
    if curves.binary:
        return [how]
    return [
        how,
        f"{counted(len(cells.observed), 'cell')}: {crossed or 'all rows'}. "
        f"{cells.empty.sum():,} empty, {cells.thin.sum():,} thin (under {THIN} observed)"
        + (f"; the smallest source of donors has {fewest:,}." if missing else "."),
        f"The residuals of {cells.pooled.sum():,} sparse cells are pooled within their categories."
        * bool(cells.pooled.any()),
        f"For {fell_back:,} of {missing * m:,} imputed values the bootstrap sample had no donor in "
        "the cell, so the cell's original rows were used." * bool(fell_back),
    ]


def interpretation(curves: Curves, facts: Facts, cells: Cells, remarks: Sequence[str]) -> list[str]:
    estimand, missing = facts.estimand, int(cells.missing.sum())
    index, name = estimand.index, name_of(estimand.term, estimand)
    found = [sentences.under_mar(name, curves.surface.mar[:, index], estimand)]
    if not missing:
        return [*found, f"No value of {estimand.outcome} is missing, so it does not depend on rho."]
    if len(curves.grid) > 1:
        found.append(sentences.movement(name, facts.ranges[index], facts.examined, estimand))
        points = curves.tipping_points(estimand.asked, estimand.null)
        found += sentences.conclusions(curves.surface, points, estimand)
    return [
        *found,
        *remarks,
        f"{estimand.outcome} is missing in {missing:,} of {len(cells.of_row):,} rows.",
        curves.parameter.direction(),
        *caveats(curves),
    ]


def donation(binary: bool, residuals: bool) -> str:
    if binary:
        return (
            "The event and being observed follow logistic regressions, and rho is the correlation "
            "of two normal variables behind them."
        )
    if residuals:
        return (
            "A missing value is its linear prediction plus a donor's residual, moved to the "
            "nearest value observed."
        )
    return "A missing value is a donor's, and so lies within the range observed in its cell."


def assumptions(curves: Curves, levels: Levels | None, donated: str) -> tuple[str, ...]:
    cells = "every cell, and so in every treatment arm."
    if levels:
        cells = f"every cell{' of a level' * bool(curves.parameter.levels)}. {_separately(levels)}"
    return (
        curves.parameter.definition(),
        f"Rows are independent, and one rho holds in {cells}",
        donated,
        *[_UNDERCOVERAGE] * (not curves.binary),
    )


def caveats(curves: Curves) -> tuple[str, ...]:
    return (_UNDERCOVERAGE,) * bool(curves.undercovers(curves.grid.points).any())


def procedure(curves: Curves, outcome: str, examined: str, donated: str) -> str:
    return (
        f"Missing values of {outcome} were imputed {len(curves.estimates):,} times under Heckman's "
        f"(1979) selection model, for {examined}, where rho is the {curves.parameter.meaning}"
        f"{'' if curves.binary else ' (Hsu et al. 2020)'}. {donated} The analyses were combined "
        "by Rubin's rules."
    )
