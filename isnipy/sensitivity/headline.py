"""What a result puts on a report's first page: its finding, and its rows of the forest plot."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from isnipy.design.terms_of_interest import INTERCEPTS
from isnipy.display import figures
from isnipy.display.figures import Axes
from isnipy.display.numbers import format_beside, format_number
from isnipy.errors import listing
from isnipy.sensitivity import sentences, tipping
from isnipy.sensitivity.estimand import OWN_SCALE, Estimand
from isnipy.sensitivity.report_data import Facts, Range

_FURTHER_LINE = 0.65  # the height that each further line of a label adds, in rows


@dataclass(frozen=True)
class Row:
    """A row of a forest plot: estimates from `low` to `high`, with limits. A heading has none."""

    label: str
    low: float = np.nan
    high: float = np.nan
    conf_low: float = np.nan
    conf_high: float = np.nan
    figures: str = ""  # written at the right, in place of the row's own numbers

    @classmethod
    def at(cls, label: str, estimate: float, conf_low: float, conf_high: float) -> "Row":
        return cls(label, estimate, estimate, conf_low, conf_high)


@dataclass(frozen=True)
class Headline:
    """A result's part of a report's first page.

    Attributes
    ----------
    label
        The forest plot's axis label.
    effect
        A sentence on the estimate from which the analysis starts.
    further
        Sentences on its sensitivity, the most important first.
    rows
        Its rows of the forest plot.
    start
        The row of the MAR estimate, where that is not among `rows`.
    """

    label: str
    effect: str
    further: tuple[str, ...]
    rows: tuple[Row, ...]
    start: Row | None = None


def headline(facts: Facts) -> Headline | None:
    """The headline that follows from a range and a surface; None if the term has no range."""
    if (span := facts.range) is None:
        return None
    estimand, surface = facts.estimand, facts.surface
    term = estimand.term
    outcome, name = estimand.outcome_and_term(term)
    if outcome:
        name = f"the mean of {outcome}" if _is_mean(estimand) else f"{name} for {outcome}"
    lines = np.array([span.mar, np.nan, np.nan])
    if surface is not None:
        lines = surface.mar[:, surface.roles.index(term)]
    assumed = sentences.UNDER_MAR if facts.origin == "MAR" else facts.origin
    effect = sentences.under_mar(name, lines, estimand, assumed)
    method = f"{facts.method}, by linear approximation" if facts.linear else facts.method
    row = Row(f"{method}: {facts.examined}", span.low, span.high, span.conf_low, span.conf_high)
    as_ratio = sentences.ratio_range(span, estimand)
    clauses = filter(None, (_movement(facts, span), as_ratio, _tipping_point(facts, span)))
    moves = f"{method}: {'; '.join(clauses)}."
    groups = facts.group_warnings or (sentences.one_for_all(surface, term),)
    further = (moves, *groups, _interaction(estimand.roles.effects, term), *facts.caveats)
    start = Row.at(facts.origin, *lines)
    return Headline(estimand.axis_label(), effect, tuple(filter(None, further)), (row,), start)


def _is_mean(estimand: Estimand) -> bool:
    """Whether the term is the intercept of a linear model that has no other."""
    effects = estimand.roles.effects
    return len(effects) == 1 and effects[0] in INTERCEPTS and estimand.scale == OWN_SCALE


def _movement(facts: Facts, span: Range) -> str:
    if np.isnan(span.low):
        return "there is no estimate"
    low, high = map(format_number, (span.low, span.high))
    moves = f"is {low}" if low == high else f"runs from {low} to {high}"
    text = f"with {facts.examined} the estimate {moves}"
    if np.isnan(span.conf_low):
        return text
    limits = " to ".join(map(format_number, (span.conf_low, span.conf_high)))
    return f"{text} ({facts.estimand.percent} limits from {limits})"


def _interaction(effects: Sequence[str], term: str) -> str:
    parts = set(term.split(":"))
    if not (others := [name for name in effects if parts < set(name.split(":"))]):
        return ""
    return (
        f"As the model also has {listing(others, 2)}, this is the effect only where the other "
        "variables in those terms are at zero or at their reference level."
    )


def _tipping_point(facts: Facts, span: Range) -> str:
    """A clause on the nearest tipping point, or on why there is none."""
    estimand, surface = facts.estimand, facts.surface
    if surface is None or not any(axis.any() for axis in surface.axes):
        return ""
    points = tipping.tipping_points(surface, span.term, estimand.null)
    if change := sentences.nearest_change(surface.parameter, points, estimand):
        return change
    _, low, high = surface.mar[:, surface.roles.index(span.term)]
    if estimand.side(low, high) and not estimand.side(span.conf_low, span.conf_high):
        return "significance is lost at some of those values"
    if (points.note == tipping.NONE_IN_RANGE).all():
        if surface.searched == facts.examined:
            return sentences.nothing_changes(estimand)
        return f"{sentences.nothing_changes(estimand)} for {surface.searched}"
    reason = max(points.note, key=len)
    return f"whether its significance could change is not known ({reason})"


def draw_forest(rows: Sequence[Row], estimand: Estimand, label: str, ax: Axes | None) -> Axes:
    """Draw each row's estimate or range within its limits, and write the numbers at the right."""
    names = [textwrap.fill(figures.plain(row.label), 44) for row in rows]
    heights = np.array([1 + _FURTHER_LINE * name.count("\n") for name in names])
    ax, y = figures.axes(ax, (8.0, 1.3 + 0.3 * heights.sum())), heights.cumsum() - (heights + 1) / 2
    numbers = np.array([(row.low, row.high, row.conf_low, row.conf_high) for row in rows])
    low, high, lower, upper = numbers.T
    ax.hlines(y, lower, upper, figures.GREY, linewidth=1.2)
    ax.hlines(y, low, high, figures.BLUE, linewidth=6)
    ax.plot(np.where(low == high, low, np.nan), y, "s", color=figures.BLUE, markersize=6)
    ax.axvline(estimand.null, color="black", linewidth=0.9, linestyle=":")
    if estimand.measure.is_ratio:
        figures.logarithmic(ax)
    for tick, row in zip(ax.set_yticks(y, names), rows, strict=True):
        tick.label1.set_fontweight("bold" if row == Row(row.label) else "normal")
    cells = np.reshape(format_beside(numbers.ravel(), (upper - high) / 2), numbers.shape)
    words = [
        row.figures or _in_figures(*own) for row, own in zip(rows, cells.tolist(), strict=True)
    ]
    right = ax.secondary_yaxis("right")
    right.set_yticks(y, words)
    for own in (ax, right):
        own.tick_params(axis="y", length=0)
        own.spines[["left", "right"]].set_visible(False)
    ax.set_ylim(heights.sum() - 0.5, -0.5)
    figures.label(ax, label, "")
    return ax


def _in_figures(low: str, high: str, conf_low: str, conf_high: str) -> str:
    if low == "NA":
        return ""
    estimate = low if low == high else f"{low} to {high}"
    return estimate if conf_low == "NA" else f"{estimate} ({conf_low}, {conf_high})"
