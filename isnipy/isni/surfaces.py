"""The tangent and the exact curve of an ISNI table, as surfaces."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from isnipy.arrays import Array
from isnipy.isni.curve import Curve
from isnipy.isni.table import Details, IsniTable
from isnipy.sensitivity import crossings
from isnipy.sensitivity.facts import Facts, View, ranges
from isnipy.sensitivity.grid import Grid
from isnipy.sensitivity.surface import Surface, wald_lines


@dataclass(frozen=True, eq=False)
class Sweep:
    """A table over a grid of γ₁: on the exact `curve`, or without one on the tangent."""

    table: IsniTable
    details: Details
    grid: Grid
    level: float
    curve: Curve | None = None

    def linear(self, points: Array) -> Array:
        return self.table.estimates + points @ self.table.slope[None]

    def at(self, point: Array) -> tuple[Array, Array]:
        """The estimates and their standard errors."""
        if self.curve is None:
            return self.linear(point), self.table.se
        return self.curve.at(float(point[0]))

    def lines(self, point: Array) -> Array:
        return wald_lines(*self.at(point), self.level)

    @property
    def on_grid(self) -> Array:
        """(points, 3, terms)."""
        return np.array([self.lines(point) for point in self.grid.points])

    @property
    def surface(self) -> Surface:
        parameter = self.details.parameter
        return Surface(parameter, self.table.roles, self.grid.axes, self.level, self.lines)

    def tipping_points(self, term: str | None, null: float = 0.0) -> pd.DataFrame:
        mar = wald_lines(self.table.estimates, self.table.se, self.level)

        def on_tangent(row: int, direction: Array, crossing: crossings.Crossing) -> dict[str, Any]:
            slope = self.table.slope[row]
            return {"linear": (null - mar[crossing.line, row]) / slope if slope else np.nan}

        return crossings.tipping_points(self.surface, term, null, on_tangent)

    def facts(self, method: str, caveat: str, *views: View) -> Facts:
        table, details, lines = self.table, self.details, self.on_grid
        reached = np.flatnonzero(np.isfinite(lines).any(axis=(1, 2)))
        spans = ranges(table.names, table.estimates, lines)[: len(table.roles.effects)]
        return Facts(
            method=method,
            roles=table.roles,
            provenance=details.design.provenance,
            assumptions=(
                f"The model for the complete data is right: {details.model}.",
                "Given its predictors, the log-odds that a value is missing are linear in that "
                "value, with slope gamma. The data cannot tell what gamma is; 0 is missing at "
                "random.",
                details.parameter.direction(),
                caveat,
            ),
            examined=self.grid.describe(reached if len(reached) else None),
            ranges=tuple(replace(s, definition=table.definition(s.term)) for s in spans),
            level=self.level,
            scale=details.scale,
            views=views,
        )
