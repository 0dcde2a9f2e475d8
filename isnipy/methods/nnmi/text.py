"""The summary and the sentences of an `nnmi` result."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from isnipy.arrays import Array
from isnipy.caller import Option, advice, on_command_line
from isnipy.display.numbers import format_beside
from isnipy.display.summary import Block, Paragraph, Table
from isnipy.errors import counted, joined
from isnipy.formula.matrix import INTERCEPT
from isnipy.methods.nnmi.cells import THIN
from isnipy.methods.nnmi.choices import Choices
from isnipy.methods.nnmi.curves import REFINE, UNDERCOVERS_FROM, UNRELIABLE, Curves
from isnipy.sensitivity import sentences
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.grid import spread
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


def opening(curves: Curves, choices: Choices) -> Iterator[Block]:
    yield Paragraph(f"{title(curves)} of {choices.outcome.label}")
    said = [curves.parameter.definition()]
    if levels := choices.levels:
        said += [_separately(levels), *levels.remarks("rho", choices.asked)]
    yield Paragraph(*said, _about_the_regression(curves, choices))


def _about_the_regression(curves: Curves, choices: Choices) -> str:
    """What a reader must know to read the estimates of the built-in analysis."""
    if choices.own_analysis:
        return ""
    if curves.binary:
        return choices.outcome.coding
    if choices.levels is None:
        return ""
    said = (
        f"The standard errors allow each level of {choices.levels.label} its own residual variance"
    )
    if choices.pooled_levels:
        said += f", except that {joined(choices.pooled_levels)} had too few rows for one"
    return f"{said}."


def _nothing_examined(choices: Choices) -> str:
    """Why a run that never departed from MAR shows nothing about sensitivity."""
    outcome = choices.outcome.label
    if not choices.missing:
        return f"No value of {outcome} is missing, so nothing was imputed and rho has no effect."
    return (
        f"Every missing value of {outcome} was imputed under MAR (rho = 0), so this run does not "
        "show how sensitive the estimates are to that assumption."
    )


def tables(
    curves: Curves,
    choices: Choices,
    frame: pd.DataFrame,
    comparators: pd.DataFrame,
    estimand: Estimand,
) -> Iterator[Block]:
    """`frame` has the rows of MAR too, where `asked` lacks them. By level, one term is shown."""
    asked = choices.asked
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
    if choices.departs_from_mar:
        yield from _tipping(curves, estimand)
    else:
        yield Paragraph(_nothing_examined(choices))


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


def footer(curves: Curves, choices: Choices, seed: int, fell_back: int) -> list[str]:
    cells, missing, m = choices.cells, choices.missing, len(curves.estimates)
    if not missing:
        return []
    crossed = " x ".join(f"{g.name} ({len(g.labels)})" for g in cells.groupings)
    rule = "Rubin's" if curves.complete_df is None else "Barnard and Rubin's"
    donors = np.bincount(cells.lender, cells.observed).astype(int)
    fewest = donors[cells.lender][cells.missing > 0].min(initial=len(cells.of_row))
    how = f"{m:,} imputations, seed {seed}; {rule} degrees of freedom."
    if curves.binary:
        return [_imputation_rule(curves, choices), how]
    return [
        _imputation_rule(curves, choices),
        how,
        f"{counted(len(cells.observed), 'cell')}: {crossed or 'all rows'}. "
        f"{cells.empty.sum():,} empty, {cells.thin.sum():,} thin (under {THIN} observed)"
        + (f"; the smallest source of donors has {fewest:,}." if missing else "."),
        f"The residuals of {cells.pooled.sum():,} sparse cells are pooled within their categories."
        * bool(cells.pooled.any()),
        f"For {fell_back:,} of {missing * m:,} imputed values the bootstrap sample had no donor in "
        "the cell, so the cell's original rows were used." * bool(fell_back),
    ]


def interpretation(curves: Curves, choices: Choices, facts: Facts) -> list[str]:
    estimand = facts.estimand
    index, name = estimand.index, name_of(estimand.term, estimand)
    said = [sentences.under_mar(name, curves.surface.mar[:, index], estimand)]
    if choices.departs_from_mar:
        points = curves.tipping_points(estimand.asked, estimand.null)
        said.append(sentences.movement(name, facts.ranges[index], facts.examined, estimand))
        said += sentences.conclusions(curves.surface, points, estimand)
        said.append(curves.parameter.direction())
        if choices.levels:
            said += choices.levels.remarks("rho", choices.asked)
    said.append(_about_the_regression(curves, choices))
    if choices.missing:
        rows = len(choices.outcome.values)
        said.append(f"{estimand.outcome} is missing in {choices.missing:,} of {rows:,} rows.")
    return [*said, *caveats(curves, choices)]


def caveats(curves: Curves, choices: Choices) -> tuple[str, ...]:
    """The sentences that must stand beside the finding."""
    if not choices.departs_from_mar:
        return (_nothing_examined(choices),)
    said = []
    if curves.undercovers(curves.grid.points).any():
        said.append(_UNDERCOVERAGE)
    if step := curves.coarse_step:
        said.append(
            f"The values of rho examined are up to {step:.2g} apart, and the results between them "
            "are interpolated."
        )
    return tuple(said)


def _imputation_rule(curves: Curves, choices: Choices) -> str:
    if curves.binary:
        return (
            "The chance of the event and the chance of being observed each follow a logistic "
            "regression, and rho is the correlation of two latent normal variables behind them."
        )
    donor = "a donor (an observed row with similar covariates)"
    if all(
        choices.levels and split.name == choices.levels.label for split in choices.cells.groupings
    ):
        donor = "a donor (an observed row)"
    if choices.residuals:
        return (
            f"Each imputed value is a linear prediction plus the residual of {donor}, rounded to "
            "the nearest observed value."
        )
    return f"Each imputed value is the value of {donor}."


def assumptions(curves: Curves, choices: Choices) -> tuple[str, ...]:
    said = [curves.parameter.definition(), "Rows are independent."]
    if choices.levels and curves.parameter.levels:
        said.append(f"One rho holds for all rows in a level of {choices.levels.label}.")
    else:
        said.append("One rho holds for all rows, whatever their group or covariates.")
    if choices.missing:
        said.append(_imputation_rule(curves, choices))
    if choices.levels and choices.missing:
        said.append(_separately(choices.levels))
    return tuple(said)


def procedure(curves: Curves, choices: Choices) -> str:
    """The sentences of a methods paragraph."""
    outcome, m = choices.outcome.label, len(curves.estimates)
    analysis = "logistic regression" if curves.binary else "linear regression"
    if choices.own_analysis:
        analysis = "a model that the analyst supplied"
    if not choices.missing:
        return (
            f"No value of {outcome} was missing, so none was imputed. The data were analysed by "
            f"{analysis}."
        )

    # Hsu et al. take rho from Heckman's model, but do not impute under that model.
    method = (
        "by a nearest-neighbour hot deck (Hsu et al. 2020), with a sensitivity parameter motivated "
        "by Heckman's (1979) selection model"
    )
    if curves.binary:
        method = "under a selection model for a binary outcome, after Heckman (1979)"
    said = [
        f"Missing values of {outcome} were imputed {m:,} times {method}.",
        f"The sensitivity parameter rho is the {curves.parameter.meaning}, given the covariates; "
        f"the imputation was done for {choices.asked.describe()}.",
        _imputation_rule(curves, choices),
    ]
    if choices.levels:
        said.append(_separately(choices.levels))
    rules = "Rubin's rules"
    if curves.complete_df is not None:
        rules += ", with the small-sample degrees of freedom of Barnard and Rubin (1999)"
    said.append(
        f"Each completed data set was analysed by {analysis}, and the results were combined by "
        f"{rules}."
    )
    said.append(_about_the_regression(curves, choices))
    return " ".join(filter(None, said))
