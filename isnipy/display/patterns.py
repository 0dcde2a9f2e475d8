"""Missingness patterns as a table and as a figure."""

import textwrap

import numpy as np

from isnipy.design.patterns import PatternCounts
from isnipy.display import figures
from isnipy.display.figures import Axes
from isnipy.display.summary import Table

_MOST_DRAWN = 25


def _count(value: float) -> str:
    return f"{value:,.0f}" if value == round(value) else f"{value:,.1f}"


def pattern_table(patterns: PatternCounts) -> Table:
    """One row a pattern: P where a value is present, A where it is absent."""
    columns = [
        (name, ["P" if seen else "A" for seen in flags])
        for name, flags in zip(patterns.columns, patterns.observed.T, strict=True)
    ]
    for group, counts in zip(patterns.groups, patterns.counts.T, strict=True):
        columns.append((f"{group} (n = {_count(counts.sum())})", [_count(n) for n in counts]))
        columns.append(("%", [f"{100 * n / counts.sum():.1f}" for n in counts]))
    title = "Missingness patterns (P present, A absent):"
    return Table.of(columns, title=title, labels=len(patterns.columns))


def draw_patterns(patterns: PatternCounts, ax: Axes | None, x_label: str) -> Axes:
    """A grid of the commonest patterns, with each group's count and share beside it."""
    shown = np.sort(np.argsort(-patterns.counts.sum(axis=1), kind="stable")[:_MOST_DRAWN])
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
        heading = f"{textwrap.fill(figures.plain(group), 16)}\nn = {_count(counts.sum())}"
        ax.text(centre, -0.6, heading, ha="center", va="bottom", fontsize="small", weight="bold")
        for line, count in enumerate(counts[shown]):
            cell = f"{_count(count)} ({100 * count / counts.sum():.1f}%)"
            ax.text(centre, line, cell, ha="center", va="center", fontsize="small")
    ax.set(xlim=(-0.6, centres[-1] + step / 2), ylim=(rows - 0.4, -0.6), yticks=[])
    ticks = np.arange(0, width, 1 + width // 14)
    slanted = width > 2 and max(map(len, patterns.columns)) > 5
    ax.set_xticks(ticks, [figures.plain(patterns.columns[i]) for i in ticks], rotation=45 * slanted)
    ax.spines[["left", "bottom"]].set_visible(False)
    left_out = len(patterns.counts) - rows
    figures.label(ax, x_label, f"Pattern ({left_out} rarer not drawn)" if left_out else "Pattern")
    ax.legend(frameon=False, fontsize="small", ncols=2, loc="lower left", bbox_to_anchor=(0, 1))
    return ax
