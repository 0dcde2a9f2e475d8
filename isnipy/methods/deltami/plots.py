"""The figures that check an imputation: its values beside the observed ones, and its chains."""

from typing import Any

import numpy as np

from isnipy.arrays import Array
from isnipy.display import figures
from isnipy.display.figures import Axes
from isnipy.methods.deltami.variables import BINARY, NUMERIC, IncompleteVariable

_MOST_BINS = 30
_MOST_CHAINS_DRAWN = 20
_LINES = ("--", "-.", ":")


def draw_imputed(variable: IncompleteVariable, imputed: dict[str, Array], ax: Axes | None) -> Axes:
    """The distribution of the observed values, and of those `imputed` under each assumption."""
    ax, observed = figures.axes(ax), variable.numbers[~variable.missing]
    name = f"Observed (n = {len(observed):,})"
    colours = (figures.BLUE, figures.VERMILION, figures.GREEN)
    if variable.kind == NUMERIC:
        edges = _bin_edges(observed, np.concatenate([observed, *imputed.values()]))
        shares = _shares(observed, edges)
        ax.stairs(shares, edges, fill=True, color=figures.LIGHT_GREY, label=name)
        for (label, own), colour, line in zip(imputed.items(), colours, _LINES, strict=False):
            style: dict[str, Any] = {"color": colour, "linestyle": line, "linewidth": 1.6}
            ax.stairs(_shares(own, edges), edges, label=figures.plain(label), **style)
    else:
        x, series = np.arange(len(variable.levels)), {name: observed, **imputed}
        width = 0.8 / len(series)
        styles = zip((figures.LIGHT_GREY, *colours), (None, None, "//", "xx"), strict=True)
        for k, ((label, own), (colour, hatch)) in enumerate(
            zip(series.items(), styles, strict=False)
        ):
            heights = _shares(own, np.append(x, len(x)) - 0.5)
            style = {"color": colour, "hatch": hatch, "edgecolor": "white"}
            ax.bar(x - 0.4 + (k + 0.5) * width, heights, width, label=figures.plain(label), **style)
        ax.set_xticks(x, [figures.plain(level) for level in variable.levels])
    figures.label(ax, variable.name, "Per cent of the values")
    return ax


def _bin_edges(observed: Array, every: Array) -> Array:
    """Equal bins. For whole-number scores each holds as many scores, so that none looks rare."""
    low, high = every.min(), every.max()
    if (observed % 1).any():
        return np.linspace(low, high, min(_MOST_BINS, max(6, int(np.sqrt(len(observed))))) + 1)
    width = np.ceil((high - low + 1) / min(_MOST_BINS, max(12, np.sqrt(len(observed)))))
    return np.arange(np.floor(low) - 0.5, high + width, width)


def _shares(numbers: Array, edges: Array) -> Array:
    return 100 * np.histogram(numbers, edges)[0] / len(numbers)


def draw_trace(variable: IncompleteVariable, means: Array, where: str, ax: Axes | None) -> Axes:
    """The mean of the imputed values after each iteration, from `means` as (chains, iterations)."""
    from matplotlib.ticker import MaxNLocator

    ax, x = figures.axes(ax), np.arange(1, means.shape[1] + 1)
    shown = means[:_MOST_CHAINS_DRAWN]
    marker = "." if len(x) == 1 else None
    lines = ax.plot(x, shown.T, color=figures.SKY, linewidth=0.8, alpha=0.8, marker=marker)
    lines[0].set_label(
        "Each chain" if len(shown) == len(means) else f"The first {len(shown)} chains"
    )
    figures.curve(ax, x, means.mean(axis=0), f"Mean of all {len(means):,} chains", colour="black")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    what = f"Mean of the imputed {variable.name}"
    if variable.kind == BINARY:
        what = f"Share of the imputed {variable.name} that is '{variable.levels[1]}'"
    elif variable.levels:
        what += ", with its levels numbered from 0"
    figures.label(ax, "Iteration", what, where)
    return ax
