"""Pooled estimates over a grid of rho, and the Monte Carlo error of their tipping points."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from isnipy.arrays import Array
from isnipy.design.terms_of_interest import Roles
from isnipy.models.pooling import Pooled, rubin
from isnipy.sensitivity.grid import Grid
from isnipy.sensitivity.parameter import Parameter
from isnipy.sensitivity.surface import Surface, wald_lines
from isnipy.sensitivity.tipping import TippingPoint, tipping_points

UNDERCOVERS_FROM = 0.5
UNRELIABLE, REFINE = "method unreliable here", "refine the grid"
_JACKKNIFE_GROUPS = 20
_WIDEST_STEP = 0.2 + 1e-9  # interpolation over any wider step of the grid is pointed out


def read_rho(parameter: Parameter, rho: Any) -> tuple[Parameter, Grid]:
    """The values asked for, rounded so that linspace's 0.49999999999999994 is 0.5."""
    parameter, grid = parameter.grid(rho, -1, 1)
    axes = zip(grid.names, grid.axes, strict=True)
    return parameter, Grid.product({name: axis.round(12) for name, axis in axes})


@dataclass(frozen=True, eq=False)
class Curves:
    """Every imputation's fits over a grid of rho that includes 0, and their pooled estimates.

    `estimates` and `variances` are (imputations, grid points, terms). A `binary` outcome is imputed
    from the selection model itself, so its intervals keep their level at any rho.
    """

    parameter: Parameter
    roles: Roles
    grid: Grid
    level: float
    estimates: Array
    variances: Array
    complete_df: Array | float | None
    binary: bool = False

    def undercovers(self, rho: Any) -> Any:
        """Whether the intervals at each rho miss the true value too often."""
        return (np.abs(rho) >= UNDERCOVERS_FROM) & (not self.binary)

    @property
    def coarse_step(self) -> float | None:
        """The grid's widest step, if that is too wide to interpolate over without remark."""
        widest = max(np.diff(axis).max(initial=0) for axis in self.grid.axes)
        return widest if widest > _WIDEST_STEP else None

    @cached_property
    def pooled(self) -> Pooled:
        return rubin(self.estimates, self.variances, self.complete_df)

    def _surface(self, pooled: Pooled) -> Surface:
        lines = wald_lines(pooled.estimate, pooled.std_error, self.level, pooled.df)
        return Surface.known(self.parameter, self.roles, self.grid.axes, self.level, lines)

    @cached_property
    def surface(self) -> Surface:
        return self._surface(self.pooled)

    def lines(self, grid: Grid) -> Array:
        """The estimates and their limits at each of some points, as (points, 3, terms)."""
        return np.array([self.surface.lines(point) for point in grid.points])

    @cached_property
    def _jackknifed(self) -> list[Surface]:
        """The surfaces of a jackknife that leaves out one group of imputations at a time."""
        count = min(len(self.estimates), _JACKKNIFE_GROUPS)
        kept = np.arange(len(self.estimates)) % count != np.arange(count)[:, None]
        pooled = (rubin(self.estimates[k], self.variances[k], self.complete_df) for k in kept)
        return list(map(self._surface, pooled)) if count > 2 else []

    def tipping_points(
        self, term: str | None, null: float = 0.0, along: Any = None
    ) -> pd.DataFrame:
        return self.flagged_tipping_points(term, null, along).drop(columns=["unreliable", "coarse"])

    def flagged_tipping_points(
        self, term: str | None, null: float, along: Any = None
    ) -> pd.DataFrame:
        """The same, with two further columns that say what each row's note warns of."""
        return tipping_points(self.surface, term, null, self._own_columns, along)

    def _own_columns(self, term: int, direction: Array, crossing: TippingPoint) -> dict[str, Any]:
        """A tipping point's Monte Carlo error, and any reasons to doubt it."""

        def height(surface: Surface, rho: float) -> float:
            """The estimate or limit that meets the null value."""
            return surface.lines(rho * direction)[crossing.line, term]

        # The error in rho is the jackknife error of that height, divided by its slope in rho.
        inner, outer, error = crossing.inner, crossing.outer, np.nan
        if abs(outer - inner) > 0 and (others := self._jackknifed):
            noise = np.sqrt((len(others) - 1) * np.var([height(s, crossing.at) for s in others]))
            rise = height(self.surface, outer) - height(self.surface, inner)
            error = noise * abs((outer - inner) / rise)
        largest_rho, step = np.abs(direction).max() * np.abs([crossing.at, outer - inner])
        unreliable, coarse = bool(self.undercovers(largest_rho)), bool(step > _WIDEST_STEP)
        notes = []
        if unreliable:
            notes.append(UNRELIABLE)
        if coarse:
            notes.append(f"between {inner:g} and {outer:g}: {REFINE}")
        return {
            "mc_error": error,
            "unreliable": unreliable,
            "coarse": coarse,
            "note": "; ".join(notes),
        }
