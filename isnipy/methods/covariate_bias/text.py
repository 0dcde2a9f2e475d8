"""The summary and the sentences of a `covariate_bias` result."""

from dataclasses import replace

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
    "The bound on the bias holds to first order. The interval with doubled variance allows only "
    "for a misspecification too small to detect, and not for a visible correlation between the "
    "covariates."
)
_MOST_ETAS = 5


def first_order() -> str:
    """The limits of the adjustment."""
    limits = (
        "The adjustment is a first-order approximation, and its interval takes the biases as "
        "known. It fails when eta is large or the covariates are strongly correlated, above all "
        "for the incomplete covariate's own slope."
    )
    remedy = advice("{} imputes instead, and is then the better guide.", Function("gmmdm"))
    return caller.sentences([limits, remedy])


def working_model(design: CovariateDesign) -> str:
    """The working model's assumptions, and the names of their biases."""
    return (
        f"The working model assumes that {design.label} is missing at random (MAR), and that it is "
        "independent of the other covariates. b_R is the bias from the first assumption, and b_XC "
        "the bias from the second. The adjustment for them requires that whether "
        f"{design.label} is missing does not depend on {design.outcome}, given the covariates."
    )


def opening(design: CovariateDesign) -> tuple[Paragraph, ...]:
    """The head of the summary."""
    meaning = (
        "The sensitivity parameter eta measures the departure from MAR. It is the "
        f"{parameter.eta(design.label).meaning}."
    )
    return (
        Paragraph(TITLE),
        Paragraph(design.provenance.counts),
        Paragraph(working_model(design)),
        Paragraph(meaning, parameter.eta_size(design.label, design.sd)),
    )


def adjustments(frame: pd.DataFrame, estimand: Estimand) -> Table:
    """The tidy table for printing. Of a long grid it shows the ends and the middle."""
    etas = frame.eta.unique()
    shown = etas if len(etas) <= _MOST_ETAS else etas[[0, len(etas) // 2, -1]]
    rows = frame[frame.eta.isin(shown)].set_index("term").loc[estimand.terms]
    heads = {"working": "Working", "b_r": "b_R", "b_xc": "b_XC", "estimate": "Adjusted"}
    heads |= {"conf_low": f"{estimand.percent} from", "conf_high": "to"}
    # A further column with each term's largest number gives all its rows the same decimals.
    largest = rows[list(heads)].abs().max(axis=1).groupby("term").transform("max")
    *cells, _ = format_rows(rows[list(heads)].assign(largest=largest).to_numpy())
    limits = zip(rows.conf_low, rows.conf_high, strict=True)
    columns = [
        ("", rows.index.where(~rows.index.duplicated(), "")),
        ("eta", format_column(rows.eta, 3)),
        *zip(heads.values(), cells, strict=True),
        ("", ["*" if estimand.side(low, high) else "" for low, high in limits]),
    ]
    title = "Adjusted estimate = working estimate - b_R - b_XC"
    if len(shown) < len(etas):
        title += f" ({len(shown)} of {len(etas)} values of eta)"
    table = Table.of(columns, title=f"{title}; * where the interval excludes {estimand.null_name}:")
    return table if table.fits else replace(table, gap=1)


def worst_case(
    frame: pd.DataFrame, estimand: Estimand, epsilon: float | None, least: float
) -> tuple[Table, Paragraph]:
    """The table of the worst case, and its legend. `least` is the lowest efficiency of all."""
    rows = frame.set_index("term").loc[estimand.terms]
    if epsilon is None:
        bound = "Bound/epsilon"
        meaning = "Bound/epsilon is the largest bias for each unit of the misspecification's size."
    else:
        bound = "Bias bound"
        meaning = f"Bias bound is the largest bias from a misspecification of size {epsilon:g}."
    heads = {"bound": bound, "conf_low": f"Doubled {estimand.percent} from", "conf_high": "to"}
    columns = [
        ("", estimand.terms),
        ("Efficiency", rows.efficiency.map("{:.3f}".format)),
        ("Direction", rows.direction.map("{:.3f}".format)),
        *zip(heads.values(), format_rows(rows[list(heads)].to_numpy()), strict=True),
    ]
    legend = Paragraph(
        "Efficiency is the share of the complete-data information that is left. Direction gives "
        f"the weights of the contrast that keeps the least, {least:.1%}.",
        f"{meaning} That size is the SD of the log ratio of the true density to the working one, "
        "and cannot be estimated from the data.",
        f"The last two columns are the {estimand.percent} interval with the variance doubled.",
        WORST_CASE,
    )
    return Table.of(columns, title="Worst case for the working estimate at eta = 0:"), legend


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
