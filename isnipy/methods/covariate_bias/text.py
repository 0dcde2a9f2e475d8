"""The summary and the sentences of a `covariate_bias` result."""

from typing import Any

import pandas as pd

from isnipy import caller
from isnipy.caller import Function, advice
from isnipy.design.covariate import CovariateDesign
from isnipy.display.numbers import format_column, format_number, format_rows
from isnipy.display.summary import Paragraph, Table
from isnipy.sensitivity import parameter, sentences, tipping
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.grid import Grid
from isnipy.sensitivity.report_data import Facts
from isnipy.sensitivity.surface import Surface

TITLE = "Bias from an incomplete covariate"
WORST_CASE = (
    "The worst case holds to first order, for a misspecification of size epsilon, which the data "
    "cannot estimate. Doubling the variance presumes one too small to detect: it does not cover a "
    "visible correlation between the covariates."
)


def first_order() -> str:
    """The limits of the adjustment."""
    limits = (
        "The adjustment is first-order, and its interval takes the biases as known. It fails for a "
        "large eta or a strong correlation between the covariates, worst for the incomplete "
        "covariate's own slope."
    )
    remedy = advice("{} imputes instead, and is then the better guide.", Function("gmmdm"))
    return caller.sentences([limits, remedy])


def assumptions(design: CovariateDesign) -> tuple[str, str]:
    return (
        f"The working model takes {design.label} as missing at random, which gives the bias "
        "b_R, and as independent of the other covariates, which gives b_XC. Missingness must "
        f"not depend on {design.outcome}, given the covariates.",
        first_order(),
    )


def adjustments(frame: pd.DataFrame, estimand: Estimand) -> Table:
    etas = frame.eta.unique()
    shown = etas if len(etas) <= 5 else etas[[0, len(etas) // 2, -1]]
    rows = frame[frame.eta.isin(shown)].set_index("term").loc[estimand.terms]
    heads = {"working": "Working", "b_r": "b_R", "b_xc": "b_XC", "estimate": "Adjusted"}
    heads |= {"conf_low": f"{estimand.percent} from", "conf_high": "to"}
    sizes = rows[list(heads)].abs().max(axis=1).groupby("term").transform("max")
    columns = [
        ("", rows.index.where(~rows.index.duplicated(), "")),
        ("eta", format_column(rows.eta, 3)),
        *zip(
            heads.values(), format_rows(rows[list(heads)].assign(size=sizes).values), strict=False
        ),
        ("", [_mark(row, estimand) for row in rows.itertuples()]),
    ]
    part = f" ({len(shown)} of {len(etas)} values of eta)" * (len(shown) < len(etas))
    marked = f"* where the interval excludes {estimand.null_name}"
    return Table.of(columns, title=f"Adjusted = working - b_R - b_XC{part}; {marked}:")


def _mark(row: Any, estimand: Estimand) -> str:
    return "*" if estimand.side(row.conf_low, row.conf_high) else ""


def worst_case(
    frame: pd.DataFrame, estimand: Estimand, epsilon: float | None, least: float
) -> tuple[Table, Paragraph]:
    rows = frame.set_index("term").loc[estimand.terms]
    heads = {"bound": "Bias bound" if epsilon else "Bound/epsilon"}
    heads |= {"conf_low": f"Doubled {estimand.percent} from", "conf_high": "to"}
    columns = [
        ("", estimand.terms),
        ("Efficiency", rows.efficiency.map("{:.3f}".format)),
        ("Direction", rows.direction.map("{:.3f}".format)),
        *zip(heads.values(), format_rows(rows[list(heads)].values), strict=True),
    ]
    remark = f"The contrast under Direction keeps the least information, {least:.1%}. {WORST_CASE}"
    title = "Worst case for the working estimate at eta = 0:"
    return Table.of(columns, title=title), Paragraph(remark)


def not_examined(grid: Grid) -> str:
    """Why the analysis cannot show that an estimate is robust; empty if it can."""
    if not grid.points.any():
        return "Only MAR (eta = 0) was fitted, so the sensitivity to eta was not examined."
    if len(grid) == 1:
        return "Only one value of eta was examined, and others may change the conclusion."
    return ""


def at_one_value(surface: Surface, grid: Grid, estimand: Estimand) -> str:
    """The adjusted estimate at the one value of a grid."""
    lines = surface.lines(grid.points[0])[:, estimand.index]
    estimate = sentences.with_interval(lines, estimand.level)
    return f"At {grid.describe()}, the bias-adjusted estimate of {estimand.term} is {estimate}."


def _definition(covariate: str) -> str:
    eta = parameter.eta(covariate)
    meaning = f"The sensitivity parameter eta is the {eta.meaning}, and 0 is missing at random."
    return f"{meaning} {eta.direction()}"


def interpretation(
    surface: Surface, grid: Grid, facts: Facts, covariate: str, working: float
) -> list[str]:
    """The sentences of ``interpret()``. `working` is the working model's estimate at eta = 0."""
    estimand = facts.estimand
    said = [
        f"The estimate of {estimand.term} is {format_number(working)} in a working model that "
        f"takes {covariate} to be missing at random (MAR) and unrelated to the other covariates.",
        "The estimates that follow are adjusted for the bias from both assumptions.",
        estimand.null_statement,
        _definition(covariate),
    ]
    if len(grid) == 1:
        return [*said, at_one_value(surface, grid, estimand), not_examined(grid), first_order()]
    span = facts.ranges[estimand.index]
    said.append(sentences.movement(estimand.term, span, facts.examined, estimand))
    points = tipping.tipping_points(surface, estimand.asked, estimand.null)
    said += sentences.conclusions(surface, points, estimand)
    if points.eta.notna().any():
        said.append("Tipping points are interpolated between the values of the grid.")
    return [*said, first_order()]


def procedure(design: CovariateDesign, grid: Grid, moments: tuple[float, float] | None) -> str:
    """The methods paragraph."""
    covariate = design.label
    said = [
        f"We fitted a linear regression of {design.outcome} under a working model in which "
        f"{covariate} is missing at random (MAR) and independent of the other covariates.",
        "Its estimates were adjusted, to first order, for the bias from both assumptions (Zhu, "
        f"Yin and Shi), for {grid.describe()}.",
        _definition(covariate),
    ]
    if moments is not None:
        mean, variance = moments
        said.append(
            f"The mean and variance of {covariate} were fixed at {mean:g} and {variance:g}."
        )
    said.append("The confidence intervals treat the biases as known.")
    return " ".join(said)
