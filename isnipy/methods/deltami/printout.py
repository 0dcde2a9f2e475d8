"""The printout of a `deltami` result."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from isnipy.caller import Option, advice, on_command_line
from isnipy.display.numbers import format_beside
from isnipy.display.summary import Block, Paragraph, Table
from isnipy.errors import counted
from isnipy.methods.deltami import text
from isnipy.methods.deltami.text import Procedure
from isnipy.sensitivity.estimand import OWN_SCALE, Estimand
from isnipy.sensitivity.grid import spread
from isnipy.sensitivity.imputed_curves import ImputedCurves
from isnipy.sensitivity.imputed_tables import KEY, labelled_rows, pooled_columns, scope
from isnipy.sensitivity.maps import map_table
from isnipy.sensitivity.result_tables import Column
from isnipy.sensitivity.sentences import capitalised, ratio_under_mar

_MOST_ROWS = 21


def opening(run: Procedure) -> Iterator[Block]:
    yield Paragraph(text.title(run))
    if run.incomplete:
        columns = {
            "Variable": [variable.name for variable in run.incomplete],
            "Imputed by": [run.method_of(variable) for variable in run.incomplete],
            "Missing": [f"{variable.missing.sum():,}" for variable in run.incomplete],
            "%": [f"{100 * variable.missing.mean():.1f}" for variable in run.incomplete],
        }
        yield Table.of(columns, labels=2)


def under_mar(curves: ImputedCurves, frame: pd.DataFrame, estimand: Estimand) -> Iterator[Block]:
    """Every term under MAR, or the one that was asked for."""
    rows = frame[~frame[list(curves.grid.names)].any(axis=1)]
    if estimand.asked is not None:
        rows = rows[rows.term == estimand.asked]
    by_term = [
        pooled_columns(rows.assign(label=rows.term).iloc[[k]], estimand) for k in range(len(rows))
    ]
    columns = [(head, [own[j][1][0] for own in by_term]) for j, (head, _) in enumerate(by_term[0])]
    scale = "" if estimand.scale == OWN_SCALE else f", on {estimand.scale}"
    title = f"Estimates under missing at random (MAR){scale}:"
    yield from Table.of(columns, title=title).wrapped(5)
    yield Paragraph(ratio_under_mar(curves.surface.mar[:, estimand.index], estimand))


def by_delta(
    run: Procedure,
    curves: ImputedCurves,
    frame: pd.DataFrame,
    cases: pd.DataFrame,
    estimand: Estimand,
) -> Iterator[Block]:
    """One term in the complete cases and at each delta; or, where two deltas vary, its map."""
    asked, term = run.asked, estimand.term
    shown = [axis[spread(len(axis), _MOST_ROWS)] for axis in asked.axes]
    rows = pd.concat(
        [cases.assign(label="Complete cases"), labelled_rows(frame, "delta", asked, shown)]
    )
    rows = rows[rows.term == term]
    yield Paragraph(run.delta.definition() if run.shifted else "", *text.about_groups(run))
    title = f"Estimates of {term}{scope(run.delta, asked)}:"
    yield from Table.of(_columns(rows, estimand), title=title).wrapped(6)
    key = list(KEY)
    if len(asked.varied) > 1:
        yield map_table(curves.surface.over(asked.axes), estimand)
    elif (count := len(shown[asked.across])) < len(asked):
        rest = "" if on_command_line() else "; tidy() has them all"
        key.append(f"{count} of the {len(asked):,} values of delta are shown{rest}.")
    if len(estimand.roles.names) > 1 and estimand.asked is None:
        key.append(advice("To see another term, name it with {}.", Option("term")))
    yield Paragraph(*key)


def _columns(rows: pd.DataFrame, estimand: Estimand) -> list[Column]:
    """If the term is a log ratio, the ratio and its limits take the place of the log's limits."""
    columns = pooled_columns(rows, estimand)
    if (ratio := estimand.ratio) is None:
        return columns
    logs = rows[["estimate", "conf_low", "conf_high"]].to_numpy()
    with np.errstate(over="ignore"):
        ratios = np.exp(ratio.scale * logs)
    cells = [
        format_beside(column, ratios[:, 0] * ratio.scale * rows.std_error, 2) for column in ratios.T
    ]
    heads = (capitalised(ratio.name), columns[3][0], columns[4][0])
    return [*columns[:3], *zip(heads, cells, strict=True), columns[5]]


def footer(run: Procedure, counts: str, seed: int) -> Paragraph:
    said = [counts, f"The analysis is {run.analysis}."]
    if run.survey is not None:
        said.append(f"Standard errors are by linearisation, over {run.survey.description}.")
    if run.incomplete:
        said += [
            f"{run.m:,} imputations of {counted(run.iterations, 'iteration')}, seed {seed}; "
            "Barnard and Rubin's degrees of freedom.",
            text.predictors(run),
        ]
    return Paragraph(*said, *text.caveats(run))
