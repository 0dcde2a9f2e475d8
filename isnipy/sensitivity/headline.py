"""What a result puts on a report's first page: its finding, and its rows of the forest plot."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from isnipy.display import figures
from isnipy.display.figures import Axes
from isnipy.display.numbers import format_beside, format_level, format_number
from isnipy.errors import listing
from isnipy.sensitivity import sentences, tipping
from isnipy.sensitivity.report_data import Facts, Range

_FURTHER_LINE = 0.65  # of a forest plot's row, for a label that wraps


@dataclass(frozen=True)
class Row:
    """An estimate from `low` to `high`, with its limits. A heading has no numbers."""

    label: str
    low: float = np.nan
    high: float = np.nan
    conf_low: float = np.nan
    conf_high: float = np.nan

    @classmethod
    def at(cls, label: str, estimate: float, conf_low: float, conf_high: float) -> "Row":
        return cls(label, estimate, estimate, conf_low, conf_high)


@dataclass(frozen=True)
class Brief:
    """`effect` states the estimate of `term` under MAR, and `start` draws it, if that is apart.

    `survival` holds the further sentences, the one that matters most first.
    """

    term: str
    effect: str
    survival: tuple[str, ...]
    rows: tuple[Row, ...]
    start: Row | None = None
    null: float = 0.0


def side(low: float, high: float, null: float) -> int:
    return int(low > null) - int(high < null)


def stands(where: int, null: float, verb: str = "{}s") -> str:
    """Write ``lies below 0`` or, with another `verb`, ``would include 0``."""
    word, rest = {-1: ("lie", " below"), 0: ("include", ""), 1: ("lie", " above")}[where]
    return f"{verb.format(word)}{rest} {null:g}"


def brief(facts: Facts, term: str | None) -> Brief | None:
    """From the range and the surface alone; None where the term has no range."""
    term = facts.roles.choose(term)
    span = next((span for span in facts.ranges if span.term == term), None)
    if span is None:
        return None
    name, surface = f"{term} for {facts.outcome}" if facts.outcome else term, facts.surface
    lines = np.array([span.mar, np.nan, np.nan])
    if surface is not None:
        lines = surface.mar[:, surface.roles.index(term)]
    assumed = "Under missing at random (MAR)" if facts.origin == "MAR" else facts.origin
    effect = sentences.under_mar(name, lines, facts.level, assumed)
    label = facts.method + " (linear)" * facts.linear
    row = Row(f"{label}: {facts.examined}", span.low, span.high, span.conf_low, span.conf_high)
    moves = f"{label}: {_moves(facts, span)}{_turns(facts, span)}."
    shared = facts.hidden or sentences.one_for_all(surface, term)
    found = (moves, shared, _interacts(facts.roles.effects, term), *facts.caveats)
    return Brief(term, effect, tuple(filter(None, found)), (row,), Row.at(facts.origin, *lines))


def _moves(facts: Facts, span: Range) -> str:
    if np.isnan(span.low):
        return "there is no estimate"
    low, high = map(format_number, (span.low, span.high))
    moves = f"is {low}" if low == high else f"runs from {low} to {high}"
    text = f"with {facts.examined} the estimate {moves}"
    if np.isnan(span.conf_low):
        return text
    limits = " to ".join(map(format_number, (span.conf_low, span.conf_high)))
    return f"{text}, or {limits} with {format_level(facts.level)} limits"


def _interacts(effects: Sequence[str], term: str) -> str:
    parts = set(term.split(":"))
    if not (others := [name for name in effects if parts < set(name.split(":"))]):
        return ""
    return (
        f"As the model also has {listing(others, 2)}, this is the effect only where the other "
        "variables in those terms are at zero or at their reference level."
    )


def _turns(facts: Facts, span: Range) -> str:
    if (surface := facts.surface) is None or not any(axis.any() for axis in surface.axes):
        return ""
    points = tipping.tipping_points(surface, span.term)
    if change := sentences.nearest_change(surface.parameter, points):
        return f"; {change}"
    _, low, high = surface.mar[:, surface.roles.index(span.term)]
    if side(low, high, 0) and span.conf_low <= 0 <= span.conf_high:
        return "; its significance is lost at some of those values"
    if (points.note == tipping.NONE_IN_RANGE).all():
        within = f" for {surface.searched}" * (surface.searched != facts.examined)
        return f"; neither its sign nor its significance changes{within}"
    return f"; whether its significance could change is not known ({max(points.note, key=len)})"


def draw_forest(rows: Sequence[Row], null: float | None, label: str, ax: Axes | None) -> Axes:
    """Each row's estimate or range within its limits, which are also written at the right."""
    names = [textwrap.fill(figures.plain(row.label), 44) for row in rows]
    heights = np.array([1 + _FURTHER_LINE * name.count("\n") for name in names])
    ax, y = figures.axes(ax, (8.0, 1.3 + 0.3 * heights.sum())), heights.cumsum() - (heights + 1) / 2
    numbers = np.array([(row.low, row.high, row.conf_low, row.conf_high) for row in rows])
    low, high, lower, upper = numbers.T
    ax.hlines(y, lower, upper, figures.GREY, linewidth=1.2)
    ax.hlines(y, low, high, figures.BLUE, linewidth=6)
    ax.plot(np.where(low == high, low, np.nan), y, "s", color=figures.BLUE, markersize=6)
    if null is not None:
        ax.axvline(null, color="black", linewidth=0.9, linestyle=":")
    for tick, row in zip(ax.set_yticks(y, names), rows, strict=True):
        tick.label1.set_fontweight("bold" if row == Row(row.label) else "normal")
    cells = np.reshape(format_beside(numbers.ravel(), (upper - high) / 2), numbers.shape)
    words = [
        "" if a == "NA" else (a if a == b else f"{a} to {b}") + f" ({c}, {d})" * (c != "NA")
        for a, b, c, d in cells.tolist()
    ]
    right = ax.secondary_yaxis("right")
    right.set_yticks(y, words)
    for own in (ax, right):
        own.tick_params(axis="y", length=0)
        own.spines[["left", "right"]].set_visible(False)
    ax.set_ylim(heights.sum() - 0.5, -0.5)
    figures.label(ax, label, "")
    return ax
