"""Pooled estimates over a grid of rho, with the reasons to doubt a tipping point."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from isnipy.arrays import Array
from isnipy.sensitivity.grid import Grid
from isnipy.sensitivity.imputed_curves import ImputedCurves
from isnipy.sensitivity.parameter import Parameter
from isnipy.sensitivity.tipping import TippingPoint, tipping_points

UNDERCOVERS_FROM = 0.5
UNRELIABLE, REFINE = "method unreliable here", "refine the grid"
_WIDEST_STEP = 0.2 + 1e-9  # interpolation over any wider step of the grid is pointed out


def read_rho(parameter: Parameter, rho: Any) -> tuple[Parameter, Grid]:
    """The values asked for, rounded so that linspace's 0.49999999999999994 is 0.5."""
    parameter, grid = parameter.grid(rho, -1, 1)
    axes = zip(grid.names, grid.axes, strict=True)
    return parameter, Grid.product({name: axis.round(12) for name, axis in axes})


@dataclass(frozen=True, eq=False)
class Curves(ImputedCurves):
    """The estimates over a grid of rho.

    A `binary` outcome is imputed from the selection model itself, so its intervals keep their level
    at any rho.
    """

    binary: bool = False

    def undercovers(self, rho: Any) -> Any:
        """Whether the intervals at each rho miss the true value too often."""
        return (np.abs(rho) >= UNDERCOVERS_FROM) & (not self.binary)

    @property
    def coarse_step(self) -> float | None:
        """The grid's widest step, if that is too wide to interpolate over without remark."""
        widest = max(np.diff(axis).max(initial=0) for axis in self.grid.axes)
        return widest if widest > _WIDEST_STEP else None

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
        inner, outer = crossing.inner, crossing.outer
        largest_rho, step = np.abs(direction).max() * np.abs([crossing.at, outer - inner])
        unreliable, coarse = bool(self.undercovers(largest_rho)), bool(step > _WIDEST_STEP)
        notes = []
        if unreliable:
            notes.append(UNRELIABLE)
        if coarse:
            notes.append(f"between {inner:g} and {outer:g}: {REFINE}")
        return {
            "mc_error": self.monte_carlo_error(term, direction, crossing),
            "unreliable": unreliable,
            "coarse": coarse,
            "note": "; ".join(notes),
        }
