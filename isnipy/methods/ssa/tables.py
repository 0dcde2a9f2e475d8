"""The printed tables of `ssa` and `gmmdm`: the grid, the ranges and the conventional fits."""

from dataclasses import replace

import numpy as np
import pandas as pd

from isnipy.arrays import Indices, Mask
from isnipy.display import numbers
from isnipy.display.summary import Table
from isnipy.formula.matrix import INTERCEPT
from isnipy.methods.ssa.engine import Scan
from isnipy.methods.ssa.scan_summary import Evidence
from isnipy.sensitivity import sentences
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.grid import spread
from isnipy.sensitivity.result_tables import Column

_MOST_ROWS = 11
_ROOM = 38  # characters that the other columns leave for estimates


def _shown(found: Evidence) -> Indices:
    """The grid points that get a row: all of a short grid, or else an even spread and the best."""
    grid = found.scan.grid
    if len(grid) <= _MOST_ROWS:
        return np.arange(len(grid))
    most = _MOST_ROWS if len(grid.shape) == 1 or len(grid.varied) == 1 else 3
    steps = [spread(size, most) for size in grid.shape]
    shown = np.ravel_multi_index(np.ix_(*steps), grid.shape).ravel()
    return shown if found.best is None else np.union1d(shown, found.best)


def _parameter_columns(found: Evidence, shown: Indices) -> list[Column]:
    """The parameters' values. Levels and visits that stay at 0 are left out."""
    grid = found.scan.grid
    axes = np.arange(len(grid.names))
    if (found.by_level is not None or len(axes) > 2) and grid.points.any():
        axes = axes[grid.points.any(axis=0)]
    return [(grid.names[i], numbers.format_column(grid.points[shown, i], 3)) for i in axes]


def _estimate_columns(scan: Scan, shown: Indices, estimand: Estimand) -> tuple[str, list[Column]]:
    """A title and columns: several terms' estimates if they fit, or else one with its error."""
    estimate, error = (scan.by_term(name)[shown] for name in ("estimate", "std_error"))
    cells = {
        name: numbers.format_estimates(estimate[:, i], error[:, i], 3)
        for i, name in enumerate(scan.terms)
    }
    slopes = [(name, cells[name][0]) for name in estimand.terms if name != INTERCEPT]
    width = sum(2 + max(len(name), *map(len, column)) for name, column in slopes)
    if len(slopes) > 1 and len(scan.grid.names) == 1 and width <= _ROOM:
        return "Estimates", slopes
    estimates, errors = cells[estimand.term]
    return f"Estimate of {estimand.term}", [("Estimate", estimates), ("Std. Err", errors)]


def grid_table(found: Evidence, estimand: Estimand) -> Table:
    """The estimates and the test at some of the grid's points."""
    scan, shown = found.scan, _shown(found)
    columns = _parameter_columns(found, shown)
    if found.funnel is not None:
        details = [scan.fits[i].details for i in shown]
        columns.append(("Unpublished", [f"{own['unpublished']:,.0f}" for own in details]))
        columns.append(("rho", [f"{own['rho']:.2f}" for own in details]))
    heading, estimates = _estimate_columns(scan, shown, estimand)
    columns += estimates
    for head, name in (("Distance", "distance"), ("MC err", "mc_error"), ("ASL", "asl")):
        columns.append((head, [f"{value:.3f}" for value in scan.by_point(name)[shown]]))
    columns.append(("Plausible", ["yes" if kept else "no" for kept in scan.plausible[shown]]))
    title = f"{heading} by {found.symbol}"
    if len(shown) < len(scan.grid):
        title += f" ({len(shown)} of {len(scan.grid)} grid points)"
    table = Table.of(columns, title=f"{title}:", labels=0)
    return table if table.fits else replace(table, gap=1)


def range_table(
    found: Evidence, estimand: Estimand, chosen: Mask, over: str, *, only_ranges: bool = False
) -> Table:
    """Each term's range `over` the `chosen` points, beside its baseline and best estimates."""
    frame = found.range_table(chosen).set_index("term").loc[found.words.roles.ordered()]
    heads = {"mar": found.words.baseline, "low": "Lowest", "high": "Highest", "best": "Best fit"}
    heads |= {"conf_low": f"{estimand.percent} from", "conf_high": "to"}
    if only_ranges or found.baseline is None:
        del heads["mar"]
    if only_ranges or found.best is None:
        del heads["best"]
    columns = zip(heads.values(), numbers.format_rows(frame[list(heads)].to_numpy()), strict=True)
    limits = zip(frame.conf_low, frame.conf_high, strict=True)
    marks = ["*" if estimand.side(low, high) else "" for low, high in limits]
    marked = f"* where the span of the {estimand.percent} intervals excludes {estimand.null_name}"
    title = f"Estimates over {over}; {marked}:"
    return Table.of([("", frame.index), *columns, ("", marks)], title=title)


def conventional_fits(comparators: pd.DataFrame) -> Table:
    """The table of ``GmmdmResult.comparators``, with a pair of columns for each method."""
    columns: list[Column] = [("", list(comparators.term.unique()))]
    for method, fit in comparators.groupby("method", sort=False):
        cells = numbers.format_estimates(fit.estimate.to_numpy(), fit.std_error.to_numpy(), 3)
        columns += zip((sentences.capitalised(str(method)), "Std. Err"), cells, strict=True)
    return Table.of(columns, title="Conventional fits:")
