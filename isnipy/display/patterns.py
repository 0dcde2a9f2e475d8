"""Missingness patterns as tables and as figures."""

import textwrap
from typing import Any

import numpy as np

from isnipy.arrays import Indices
from isnipy.design.patterns import PatternCounts
from isnipy.display import figures
from isnipy.display.figures import Axes
from isnipy.display.summary import Table

_MOST_DRAWN = 25
_MOST_LISTED = 6  # columns that fit across a page
_FEWEST_AVERAGED = 3


def _count(value: float) -> str:
    return f"{value:,.0f}" if value == round(value) else f"{value:,.1f}"


def _by_frequency(patterns: PatternCounts) -> Indices:
    return np.argsort(-patterns.counts.sum(axis=1), kind="stable")


def pattern_table(patterns: PatternCounts) -> Table:
    """A row for each pattern, the commonest first, with P for present and A for absent."""
    order = _by_frequency(patterns)
    columns = [
        (name, ["P" if seen else "A" for seen in flags])
        for name, flags in zip(patterns.columns, patterns.observed[order].T, strict=True)
    ]
    for group, counts in zip(patterns.groups, patterns.counts[order].T, strict=True):
        columns.append((f"{group} (n = {_count(counts.sum())})", [_count(n) for n in counts]))
        columns.append(("%", [f"{100 * n / counts.sum():.1f}" for n in counts]))
    title = "Missingness patterns (P present, A absent):"
    return Table.of(columns, title=title, labels=len(patterns.columns))


def _with_share(count: float, size: float) -> str:
    """Write ``17 (4%)``. A share is rounded to 0% or 100% only if it is none or all."""
    share = f"{count / size:.0%}"
    if count > 0 and not np.isclose(count, size, rtol=1e-12, atol=0):
        share = {"0%": "<1%", "100%": ">99%"}.get(share, share)
    return f"{_count(count)} ({share})"


def amount_table(patterns: PatternCounts, outcome: str) -> Table:
    """The number missing by group and column. Of many columns, an evenly spaced few are shown."""
    visits = patterns.over_visits
    sizes, absent = patterns.counts.sum(axis=0), ~patterns.observed.T @ patterns.counts
    count = len(patterns.columns)
    shown = np.unique(np.linspace(0, count - 1, min(count, _MOST_LISTED)).round().astype(int))
    columns = [("", patterns.groups), ("Subjects" if visits else "Rows", [*map(_count, sizes)])]
    for j in shown:
        cells = [_with_share(n, size) for n, size in zip(absent[j], sizes, strict=True)]
        columns.append((patterns.columns[j], cells))
    title = f"Missing values of {outcome}"
    if visits:
        title = f"Missing values by visit, for {outcome}"
    elif patterns.any_variable:
        title = f"Missing values in the analysis of {outcome}"
    if len(shown) < count:
        title += f", {len(shown)} of {count} shown"
    return Table.of(columns, title=f"{title}:")


def draw_mean_profiles(patterns: PatternCounts, outcome: str, ax: Axes | None) -> Axes:
    """Each group's observed means, for those seen at the last visit and for the others."""
    assert patterns.sums is not None
    ax, x, handles = figures.axes(ax), np.arange(len(patterns.columns)), []
    kinds = (
        ("Completers", patterns.observed[:, -1], "-"),
        ("Dropouts", ~patterns.observed[:, -1], "--"),
    )
    for group, name in enumerate(patterns.groups):
        style: dict[str, Any] = {"color": figures.SERIES[group], "marker": figures.MARKERS[group]}
        for _, own, dashes in kinds:
            sizes = patterns.counts[own, group] @ patterns.observed[own]
            means = patterns.sums[own, group].sum(axis=0) / np.maximum(sizes, 1e-9)
            means[sizes < _FEWEST_AVERAGED] = np.nan
            ax.plot(x, means, dashes, markersize=4, linewidth=1.3, **style)
        handles += ax.plot([], [], linestyle="", label=figures.plain(name), **style)
    for name, own, dashes in kinds:
        name += f" (n = {_count(patterns.counts[own].sum())})"
        handles += ax.plot([], [], dashes, color="black", linewidth=1.3, label=name)
    ticks = x[:: 1 + len(x) // 14]
    slant = 45 if sum(len(patterns.columns[i]) for i in ticks) > 55 else 0
    ax.set_xticks(ticks, [figures.plain(patterns.columns[i]) for i in ticks], rotation=slant)
    figures.label(ax, "Visit", f"Observed mean of {outcome}", handles=handles)
    return ax


def _heading_lines(group: str) -> list[str]:
    """Break a heading between words early, so that neighbouring headings do not touch."""
    return textwrap.wrap(group, 12, break_long_words=False)


def draw_patterns(patterns: PatternCounts, ax: Axes | None, x_label: str) -> Axes:
    """A grid of the commonest patterns, with each group's count and share beside it."""
    shown = _by_frequency(patterns)[:_MOST_DRAWN]
    seen, (rows, width) = patterns.observed[shown], (len(shown), len(patterns.columns))
    ax = figures.axes(ax, (7.0, 1.7 + 0.3 * rows))
    for flag, name, face in ((True, "Observed", figures.BLUE), (False, "Missing", "white")):
        row, column = np.nonzero(seen == flag)
        if len(row):
            edge = figures.BLUE if flag else figures.VERMILION
            ax.bar(column, 0.76, 0.86, row - 0.38, color=face, edgecolor=edge, label=name)
    step = max(1.3, width / 3.2)
    centres = width - 0.4 + step * (np.arange(len(patterns.groups)) + 0.5)
    for centre, group, counts in zip(centres, patterns.groups, patterns.counts.T, strict=True):
        name = "\n".join(textwrap.fill(line, 16) for line in _heading_lines(figures.plain(group)))
        heading = f"{name}\nn = {_count(counts.sum())}"
        ax.text(centre, -0.6, heading, ha="center", va="bottom", fontsize="small", weight="bold")
        for line, count in enumerate(counts[shown]):
            cell = f"{_count(count)} ({100 * count / counts.sum():.1f}%)"
            ax.text(centre, line, cell, ha="center", va="center", fontsize="small")
    ax.set(xlim=(-0.6, centres[-1] + step / 2), ylim=(rows - 0.4, -0.6), yticks=[])
    ticks = np.arange(0, width, 1 + width // 14)
    slanted = width > 2 and max(map(len, patterns.columns)) > 5
    ax.set_xticks(
        ticks, [figures.plain(patterns.columns[i]) for i in ticks], rotation=45 if slanted else 0
    )
    ax.spines[["left", "bottom"]].set_visible(False)
    left_out = len(patterns.counts) - rows
    figures.label(ax, x_label, f"Pattern ({left_out} rarer not drawn)" if left_out else "Pattern")
    ax.legend(frameon=False, fontsize="small", ncols=2, loc="lower left", bbox_to_anchor=(0, 1))
    return ax
