"""The linear approximation and the exact curve of an ISNI table, as surfaces."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from isnipy import parallel
from isnipy.arrays import Array
from isnipy.design import options
from isnipy.methods.isni.curve import Curve
from isnipy.methods.isni.fit_interface import BaseDetails
from isnipy.methods.isni.pooled import PooledCurve
from isnipy.methods.isni.table import DEFAULT_LIMIT, IsniTable
from isnipy.sensitivity import tipping
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.grid import Grid
from isnipy.sensitivity.parameter import Parameter
from isnipy.sensitivity.report_data import Facts, View, ranges
from isnipy.sensitivity.surface import Surface, wald_lines

# Where an exact search looks, in standardised units: the default grid, then ever wider steps.
_SEARCH_STEPS = DEFAULT_LIMIT * np.r_[0.25, 0.5, 0.75, 1.3 ** np.arange(12)]


def default_values(table: IsniTable) -> Array:
    return np.linspace(-DEFAULT_LIMIT, DEFAULT_LIMIT, 9) / table.unit


@dataclass(frozen=True, eq=False)
class Sweep:
    """A table over values of γ₁: on the exact `curve`, or else by linear approximation.

    `axes` are the values that a search covers, and `grid` the points that are shown.
    """

    table: IsniTable
    details: BaseDetails
    parameter: Parameter
    grid: Grid
    axes: tuple[Array, ...]
    level: float
    curve: Curve | PooledCurve | None = None

    @classmethod
    def shown(
        cls, table: IsniTable, details: BaseDetails, gamma: Any, level: Any, term: str | None = None
    ) -> "Sweep":
        """The sweep over the user's grid, or else over the two levels that `term` compares."""
        term = table.roles.choose(term)
        if gamma is None:
            gamma = default_values(table)
            if table.levels:
                gamma = dict.fromkeys(details.compared(table, term), gamma)
        parameter = details.gamma(table.unit, isinstance(gamma, Mapping))
        parameter, grid = parameter.grid(gamma, -details.reach, details.reach)
        return cls(table, details, parameter, grid, grid.axes, options.probability(level, "level"))

    @classmethod
    def searched(cls, table: IsniTable, details: BaseDetails, gamma: Any, level: Any) -> "Sweep":
        """The sweep for tipping points, in which a plain list is the range of every level."""
        if not table.levels or isinstance(gamma, Mapping):
            return cls.shown(table, details, gamma, level)
        gamma = default_values(table) if gamma is None else gamma
        values = options.grid(gamma, "gamma", -details.reach, details.reach)
        return replace(cls.shown(table, details, None, level), axes=(values,) * len(table.levels))

    def exact(self) -> "Sweep":
        """The same sweep on the exact curve, whose points are fitted as they are asked for."""
        models = (part.nonignorable(bool(self.parameter.levels)) for part in self.details.each)
        curves = tuple(map(Curve, models, self.table.each))
        return replace(self, curve=curves[0] if len(curves) == 1 else PooledCurve(curves))

    @property
    def slopes(self) -> Array:
        return self.table.slope_by if self.parameter.levels else self.table.slope[None]

    def linear(self, points: Array) -> Array:
        return self.table.estimates + points @ self.slopes

    def at(self, point: Array) -> tuple[Array, Array]:
        """The estimates and their standard errors."""
        return (self.linear(point), self.table.se) if self.curve is None else self.curve.at(point)

    def df(self, point: Array) -> Array:
        return self.table.df if self.curve is None else self.curve.df(point)

    def lines(self, point: Array) -> Array:
        return wald_lines(*self.at(point), self.level, self.df(point))

    def fitting(self) -> AbstractContextManager[object]:
        """Show progress during work on the exact curve, where each new point costs a fit."""
        return nullcontext() if self.curve is None else parallel.working("fits in gamma", None)

    @property
    def on_grid(self) -> Array:
        """The estimates and their limits on the grid, as (points, 3, terms)."""
        with self.fitting():
            return np.array([self.lines(point) for point in self.grid.points])

    @property
    def surface(self) -> Surface:
        roles = self.table.roles
        surface = Surface(self.parameter, roles, self.axes, self.level, self.lines, self.slopes)
        if self.curve is None:
            return surface
        # Each point costs a fit, so the search is less precise.
        return replace(surface, precision=2e-4, extra_steps=tuple(_SEARCH_STEPS / self.table.unit))

    def tipping_points(
        self, term: str | None, null: float = 0.0, along: Any = None
    ) -> pd.DataFrame:
        table, slopes = self.table, self.slopes
        mar = wald_lines(table.estimates, table.se, self.level, table.df)

        def approximately(
            row: int, direction: Array, crossing: tipping.TippingPoint
        ) -> dict[str, Any]:
            slope = direction @ slopes[:, row]
            return {"linear": (null - mar[crossing.line, row]) / slope if slope else np.nan}

        with self.fitting():
            return tipping.tipping_points(self.surface, term, null, approximately, along)

    def facts(self, estimand: Estimand, method: str, caveat: str, *views: View) -> Facts:
        table, details, lines = self.table, self.details, self.on_grid
        reached = np.flatnonzero(np.isfinite(lines).any(axis=(1, 2)))
        spans = ranges(table.names, table.estimates, lines)[: len(table.roles.effects)]
        return Facts(
            method=method,
            estimand=estimand,
            provenance=details.design.provenance,
            assumptions=(
                f"The model for the complete data is right: {details.fitted.description}.",
                f"{details.words.assumption} The data cannot tell what gamma is; 0 is missing at "
                "random.",
                self.parameter.direction(),
                caveat,
            ),
            examined=self.grid.describe(reached if len(reached) else None),
            ranges=tuple(replace(s, definition=table.definition(s.term)) for s in spans),
            views=views,
            surface=self.surface,
            linear=self.curve is None,
            procedure=details.procedure(self.grid.describe(), self.curve is not None),
            references=details.references,
        )
