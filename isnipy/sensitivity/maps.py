"""Two levels' values against each other: the two-way tipping-point map, drawn and as a table."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from isnipy.arrays import Array
from isnipy.caller import Option, advice
from isnipy.display import figures, numbers
from isnipy.display.figures import Axes
from isnipy.display.summary import Table
from isnipy.errors import InputError
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.grid import spread
from isnipy.sensitivity.rates import Rates
from isnipy.sensitivity.surface import ESTIMATE, HIGH, LOW, Surface

_MOST_ROWS, _MOST_COLUMNS = 11, 9
_SMOOTH_POINTS = 61
_SHADES: dict[int, dict[str, Any]] = {  # the same conclusion as under MAR, another, or its opposite
    0: {"facecolor": "white"},
    1: {"facecolor": "#D9D9D9"},
    2: {"facecolor": "#A6A6A6", "hatch": "//"},
}


def no_map(name: str) -> InputError:
    """The error for a grid of the parameter `name` in which fewer than two levels vary."""
    return InputError(
        "A map needs two levels that each vary.",
        advice("Name the groups with {}.", Option("by")),
        advice("Give each level a list of values in {}.", Option(name)),
    )


@dataclass(frozen=True, eq=False)
class Plane:
    """One term where two levels vary and the others stay nearest MAR. `lines` is (3, y, x)."""

    surface: Surface
    term: str
    pair: tuple[int, int]
    lines: Array

    @classmethod
    def of(cls, surface: Surface, term: str | None, most: tuple[int, int] | None = None) -> "Plane":
        """If more than two levels vary, take the two that move the term most.

        `most` limits the number of values on each axis.
        """
        index, name = surface.roles.index(term), surface.parameter.name
        varied = [k for k, axis in enumerate(surface.axes) if len(axis) > 1]
        if not surface.parameter.levels or len(varied) < 2:
            raise no_map(name)
        reach = np.nan_to_num(np.abs(surface.slopes_of(index))) if len(varied) > 2 else None
        across, up = varied if reach is None else sorted(sorted(varied, key=reach.item)[-2:])
        axes = [axis[[np.abs(axis).argmin()]] for axis in surface.axes]
        for k, count in zip((across, up), most or (None, None), strict=True):
            axes[k] = surface.axes[k][spread(len(surface.axes[k]), count)]
        points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
        lines = np.array([surface.lines(point)[:, index] for point in points])
        lines = lines.reshape(len(axes[across]), len(axes[up]), 3).T
        return cls(surface.over(axes), surface.roles.names[index], (across, up), lines)

    @property
    def x(self) -> Array:
        return self.surface.axes[self.pair[0]]

    @property
    def y(self) -> Array:
        return self.surface.axes[self.pair[1]]

    def refined(self) -> "Plane":
        """The plane on a fine grid, by cubic splines; unchanged if it is small or has gaps."""
        from scipy.interpolate import RectBivariateSpline

        if np.isnan(self.lines).any() or min(len(self.x), len(self.y)) < 4:
            return self
        axes = list(self.surface.axes)
        for k in self.pair:
            axes[k] = np.linspace(axes[k][0], axes[k][-1], _SMOOTH_POINTS)
        x, y = (axes[k] for k in self.pair)
        lines = np.array([RectBivariateSpline(self.y, self.x, line)(y, x) for line in self.lines])
        return replace(self, surface=self.surface.over(axes), lines=lines)

    @property
    def others(self) -> str:
        """The parameter's values in the levels that the map does not show."""
        parameter, axes = self.surface.parameter, self.surface.axes
        held = [k for k in range(len(axes)) if k not in self.pair]
        moved = [f"{axes[k][0]:.3g} for {parameter.level_names[k]}" for k in held if axes[k][0]]
        if len(moved) < len(held):
            moved.append("0 for any other level")
        return f"{parameter.name} = {', '.join(moved)}" if held else ""


def map_table(surface: Surface, estimand: Estimand, name: str = "") -> Table:
    """One term's estimates over the map, with the significant ones marked."""
    for count in range(_MOST_COLUMNS, 2, -2):
        plane = Plane.of(surface, estimand.term, (count, _MOST_ROWS))
        if (table := _table(plane, estimand, name)).fits:
            break
    return table


def _axis_labels(axis: Array) -> list[str]:
    labels = numbers.format_beside(axis, [np.abs(axis).max()])
    while all(re.fullmatch(r".*\.\d+0", label) for label in labels):
        labels = [label[:-1] for label in labels]
    return labels


def _table(plane: Plane, estimand: Estimand, name: str) -> Table:
    parameter = plane.surface.parameter
    estimate, low, high = plane.lines
    cells = np.array(numbers.format_beside(estimate.ravel(), (high - low).ravel() / 4, 2))
    marks = np.where((low > estimand.null) | (high < estimand.null), "*", " ")
    heads, rows = _axis_labels(plane.x), _axis_labels(plane.y)
    marked = np.char.add(cells.reshape(marks.shape), marks)
    columns = [("", rows), *zip((f"{head} " for head in heads), marked.T, strict=True)]
    across, up = (parameter.level_names[k] for k in plane.pair)
    title = (
        f"{name or plane.term}, by {parameter.name} for {up} (rows) and {across} (columns)"
        f"{f', with {plane.others}' if plane.others else ''}; * where the "
        f"{estimand.percent} interval excludes {estimand.null_name}:"
    )
    return Table.of(columns, title=title, labels=0, gap=1)


def draw_map(
    surface: Surface,
    estimand: Estimand,
    ax: Axes | None,
    marks: Callable[[Axes], list[Any]] | None = None,
    remark: str = "",
    rates: Rates | None = None,
    smooth: bool = False,
) -> Axes:
    """Contours of the estimate, over the regions in which its conclusion holds or changes.

    `marks` draws what is a method's own, and returns its entries for the legend. With `rates`, the
    axes show those in place of the parameter's values. A `smooth` map is interpolated by splines.
    """
    plane = Plane.of(surface, estimand.term)
    if smooth:
        plane = plane.refined()
    ax, parameter = figures.axes(ax, (6.4, 6.4)), surface.parameter

    def placed(across: Any, up: Any) -> tuple[Array, Array]:
        """Where the parameter's values lie on the axes."""
        if rates is None:
            return across, up
        return rates.along(plane.pair[0], across), rates.along(plane.pair[1], up)

    (x, y), lines = placed(plane.x, plane.y), np.ma.masked_invalid(plane.lines)
    ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    handles = _regions(ax, plane, (x, y), estimand)
    if lines[ESTIMATE].count() and np.ptp(lines[ESTIMATE].compressed()) > 0:
        thin: dict[str, Any] = {"colors": figures.BLUE, "linewidths": 0.7, "linestyles": "-"}
        ax.clabel(ax.contour(x, y, lines[ESTIMATE], 8, **thin), fontsize="small")
        handles += ax.plot([], [], color=figures.BLUE, linewidth=0.7, label="Estimate")
    low, high = max(plane.x[0], plane.y[0]), min(plane.x[-1], plane.y[-1])
    if low < high and rates is None and parameter.by_group:
        same = f"The same {parameter.symbol} in both"
        handles += ax.plot(
            [low, high], [low, high], "--", color=figures.GREY, linewidth=1, label=same
        )
    if low <= 0 <= high:
        dot: dict[str, Any] = {"color": "black", "markerfacecolor": "white", "clip_on": False}
        handles += ax.plot(*placed([0], [0]), "o", zorder=4, label=parameter.origin, **dot)
    if (failed := np.isnan(plane.lines[ESTIMATE])).any():
        places = (values[failed] for values in np.meshgrid(x, y))
        ax.plot(*places, "x", color="black", clip_on=False)
        unknown: dict[str, Any] = {
            "facecolor": "none",
            "edgecolor": "black",
            "hatch": "....",
            "zorder": 0,
        }
        name = parameter.no_result.capitalize() or "Did not converge"
        handles.append(ax.fill_between(x, y[0], y[-1], label=name, **unknown))
    handles += marks(ax) if marks else []
    labels = [parameter.axis(brief=True, level=k) for k in plane.pair]
    if rates is not None:
        from matplotlib.ticker import PercentFormatter

        ax.set(xlim=(0, 1), ylim=(0, 1))
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_formatter(PercentFormatter(1))
        observed = rates.observed[list(plane.pair)]
        handles += ax.plot(*observed, "+", color="black", markersize=11, label="Observed rates")
        labels = [
            f"Rate of {rates.success} among the missing in {parameter.level_names[k]}"
            for k in plane.pair
        ]
    parts = (estimand.axis_label(), remark, plane.others and f"with {plane.others}")
    title = ", ".join(filter(None, parts))
    figures.label(ax, labels[0], labels[1], title, handles, below=True)
    for k, second, side in zip(plane.pair, "xy", ("top", "right"), strict=True):
        if parameter.shifts and (v := parameter.shifts[k]) and np.isfinite(v):
            functions = (lambda value, v=v: value * v, lambda shift, v=v: shift / v)
            scale = getattr(ax, f"secondary_{second}axis")(side, functions=functions)
            words = f"Shift of the missing {parameter.variable}, {parameter.level_names[k]}"
            getattr(scale, f"set_{second}label")(figures.plain(words))
    return ax


def _regions(ax: Axes, plane: Plane, axes: tuple[Array, Array], estimand: Estimand) -> list[Any]:
    """Shade by conclusion, draw the boundaries, and return the legend's entries."""
    from matplotlib.patches import Patch

    null = estimand.null
    mar = plane.surface.mar[:, plane.surface.roles.index(plane.term)] - null
    start = int(mar[LOW] > 0) - int(mar[HIGH] < 0)
    names = {0: "Not significant", 1: f"Significantly > {null:g}", -1: f"Significantly < {null:g}"}
    shades = {0: 0, 1: 1, -1: 2}
    if start:
        names = {start: "Conclusion holds", 0: "Significance lost", -start: "Conclusion reversed"}
        if estimand.has_margin:
            names[0] = f"Interval includes {null:g}"
        shades = {start: 0, 0: 1, -start: 2}
    above, below = plane.lines[LOW] - null, null - plane.lines[HIGH]
    margins = {0: 1 + 0 * above, 1: above, -1: below}  # the last two cover the first
    shown, crossed = set(), False
    for side, margin in margins.items():
        if (top := np.nanmax(margin, initial=0)) > 0:
            grid, style = (*axes, np.ma.masked_invalid(margin)), _SHADES[shades[side]]
            fill: dict[str, Any] = {"colors": [style["facecolor"]], "hatches": [style.get("hatch")]}
            ax.contourf(*grid, [0, 2 * top], **fill).set_edgecolor("#666666")
            ax.collections[-1].set_linewidth(0)
            if side and (margin <= 0).any():
                ax.contour(*grid, [0], colors="black", linewidths=1.8)
                crossed = True
            shown.add(side)
    if not crossed and len(shown) > 1:
        shown.remove(0)
    styles = {side: {**_SHADES[shades[side]], "edgecolor": "#666666"} for side in names}
    handles: list[Any] = [Patch(label=n, **styles[s]) for s, n in names.items() if s in shown]
    boundary = f"Tipping points ({numbers.format_level(1 - plane.surface.level)} level)"
    if crossed:
        handles += ax.plot([], [], color="black", linewidth=1.8, label=boundary)
    return handles
