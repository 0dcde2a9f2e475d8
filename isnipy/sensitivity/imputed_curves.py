"""Multiple imputation over a grid: the pooled estimates, and a tipping point's error."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isnipy.arrays import Array
from isnipy.design.terms_of_interest import Roles
from isnipy.models.pooling import Pooled, rubin
from isnipy.sensitivity.grid import Grid
from isnipy.sensitivity.parameter import Parameter
from isnipy.sensitivity.surface import Surface, wald_lines
from isnipy.sensitivity.tipping import TippingPoint

_JACKKNIFE_GROUPS = 20


@dataclass(frozen=True, eq=False)
class ImputedCurves:
    """Every imputation's fits over a grid that includes 0, and their pooled estimates.

    `estimates` and `variances` are (imputations, grid points, terms).
    """

    parameter: Parameter
    roles: Roles
    grid: Grid
    level: float
    estimates: Array
    variances: Array
    complete_df: Array | float | None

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

    def monte_carlo_error(self, term: int, direction: Array, crossing: TippingPoint) -> float:
        """A tipping point's error: the jackknife error of its estimate or limit, over the slope."""

        def height(surface: Surface, distance: float) -> float:
            return surface.lines(distance * direction)[crossing.line, term]

        inner, outer = crossing.inner, crossing.outer
        if not (abs(outer - inner) > 0 and (others := self._jackknifed)):
            return np.nan
        noise = np.sqrt((len(others) - 1) * np.var([height(s, crossing.at) for s in others]))
        rise = height(self.surface, outer) - height(self.surface, inner)
        return noise * abs((outer - inner) / rise)
