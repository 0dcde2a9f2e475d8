"""One strategy's estimates at one visit, as further deltas move them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from isnipy import limits
from isnipy.arrays import Array
from isnipy.design import options
from isnipy.design.terms_of_interest import Roles
from isnipy.design.treatment_terms import position
from isnipy.errors import InputError, warn
from isnipy.methods.refmi.delta_adjustment import check_by_arm
from isnipy.methods.refmi.scenarios import ImputedTrial
from isnipy.sensitivity import tipping
from isnipy.sensitivity.grid import Grid
from isnipy.sensitivity.parameter import Parameter
from isnipy.sensitivity.surface import Surface

_LINES = ("estimate", "conf_low", "conf_high")
_COLUMNS = ("estimate", "std_error", "conf_low", "conf_high", "p_value", "df", "mc_error")
_SEARCHED_SDS = 10
_SEARCH_POINTS, _DRAWN_POINTS = 101, 41
_REANALYSED_ON_A_CURVE, _REANALYSED_ON_A_MAP = 9, 5


@dataclass(frozen=True, eq=False)
class Outlook:
    """A point has a further delta for each arm. The user's own analysis has no use for `visit`."""

    study: ImputedTrial
    strategy: str
    visit: int
    level: float

    @property
    def arms(self) -> tuple[str, ...]:
        return self.study.plan.layout.arms

    @property
    def time(self) -> Any:
        return None if self.study.analysis else self.study.plan.layout.times[self.visit]

    def name(self, term: str) -> str:
        """Write ``DRUG - PLACEBO at week 6``."""
        at = f" at {self.study.plan.layout.name_visit(self.visit)}"
        return term if self.study.analysis else term + at

    @property
    def parameter(self) -> Parameter:
        plan = self.study.plan
        meaning = f"{'further ' * bool(plan.shifts.delta.any())}shift of the missing values of "
        meaning += plan.layout.outcome + ", added up over visits" * plan.shifts.cumulative
        ends = ("imputed lower", "imputed higher")
        delta = Parameter("delta", "δ", meaning, ends, "", self.arms, verb="")
        return replace(delta, origin=self.strategy, group=plan.layout.arm_column)

    def columns(self, points: Array | None = None, terms: Any = slice(None)) -> dict[str, Array]:
        """The numbers of a tidy table as (points, terms), by default with no further delta."""
        scenario, analysis = self.study.scenarios[self.strategy], self.study.analysis
        if analysis and scenario.pooled:
            pooled = (
                scenario.pooled if points is None else analysis.pool(scenario.data, points, warn)
            )
            found = {name: x[:, terms] for name, x in pooled.columns(self.level).items()}
        else:
            points = np.zeros((1, len(self.arms))) if points is None else points
            found = scenario.form.columns(points, self.visit, self.level, terms)
        return {name: found[name] for name in _COLUMNS if name in found}

    def lines(self, points: Array | None = None) -> Array:
        """(points, 3, terms)."""
        columns = self.columns(points)
        return np.stack([columns[name] for name in _LINES], axis=1)

    def rows(self, grid: Grid | None = None, term: str | None = None) -> pd.DataFrame:
        """The tidy table of every term, or of one over a grid."""
        roles = self.study.roles
        if grid is None:
            numbers = {name: x[0] for name, x in self.columns().items()}
            frame = pd.DataFrame({"term": roles.names, **numbers})
        else:
            frame = grid.frame(
                [roles.choose(term)], **self.columns(grid.points, [roles.index(term)])
            )
        frame.insert(0, "strategy", self.strategy)
        frame.insert(1, "visit", self.time)
        return frame

    def compared(self, term: str | None, arm: Any = None) -> int:
        """The arm whose missing values are shifted."""
        if arm is not None:
            return position(arm, self.arms, "arm")
        if not self.study.analysis:
            return self.study.ancova.shifted[self.study.roles.index(term)]
        if len(self.arms) > 2:
            raise InputError(
                "With analysis= and more than two arms, say which to shift: arm= for a tipping "
                "point or a curve, and delta= for a map."
            )
        return 1

    def _surface(self, parameter: Parameter, axes: tuple[Array, ...], arms: Array) -> Surface:
        """`arms` takes a point of the surface to a delta for each arm."""
        roles = self.study.roles
        if not self.study.analysis:
            return Surface(
                parameter, roles, axes, self.level, lambda point: self.lines(point[None] @ arms)[0]
            )
        grid = Grid.product(dict(zip(parameter.columns, axes, strict=True))).with_mar()
        return Surface.known(
            parameter, roles, grid.axes, self.level, self.lines(grid.points @ arms)
        )

    @property
    def _sd(self) -> float:
        return float(np.nanstd(self.study.plan.layout.y[:, self.visit], ddof=1))

    def curve(self, term: str | None, arm: int, null: float, delta: Any = None) -> Surface:
        """Along one arm's delta: by default, so far that the estimate passes the `null`."""
        if isinstance(delta, Mapping):
            raise InputError(
                "Here delta= takes a list of values, and arm= the arm that they shift."
            )
        if delta is not None:
            values = options.grid(delta, "delta")
            if not self.study.analysis:  # so that the values given are only the range
                values = np.linspace(min(values[0], 0), max(values[-1], 0), _SEARCH_POINTS)
        elif self.study.analysis:
            values = _around_zero(2 * self._sd, _REANALYSED_ON_A_CURVE)
        else:
            form = self.study.scenarios[self.strategy].form
            estimate, *slopes = form.linear[self.visit, self.study.roles.index(term)]
            sign = abs((estimate - null) / slopes[arm]) if abs(slopes[arm]) > 1e-9 else 0
            values = _around_zero(max(_SEARCHED_SDS * self._sd, 2 * sign), _SEARCH_POINTS)
        parameter = replace(self.parameter, levels=())
        return self._surface(parameter, (np.unique(values),), np.eye(len(self.arms))[[arm]])

    def tipping_points(self, curve: Surface, term: str, null: float) -> pd.DataFrame:
        note = tipping.interpolated if self.study.analysis else None
        return tipping.tipping_points(curve, term, null, note)

    def near(self, term: str, arm: int, null: float) -> Array:
        """Values to draw: one SD either way, or as far as shows the nearest change."""
        found = self.tipping_points(self.curve(term, arm, null), term, null).delta.abs()
        return _around_zero(np.fmax(self._sd, 1.5 * found.min()), _DRAWN_POINTS)

    def grid(self, term: str, null: float, delta: Any) -> Grid:
        """The user's values by arm, or else some for the compared arm and the reference."""
        if delta is None:
            arm = self.compared(term)
            values = _around_zero(self._sd, _REANALYSED_ON_A_MAP)
            values = values if self.study.analysis else self.near(term, arm, null)
            delta = dict.fromkeys((self.arms[0], self.arms[arm or 1]), values)
        check_by_arm(delta, self.arms, "[0, 1, 2]")
        return self.parameter.grid(delta, most=limits.CLOSED_FORM_POINTS)[1]

    def plane(self, grid: Grid) -> Surface:
        """The surface of a map, whose terms say where and under what they are estimated."""
        if len(grid.varied) < 2:
            raise InputError("A map needs two arms that vary: give each a list in delta=.")
        surface = self._surface(self.parameter, grid.axes, np.eye(len(self.arms)))
        return replace(surface, roles=Roles.of([*map(self.title, surface.roles.names)]))

    def title(self, term: str) -> str:
        return f"{self.name(term)}, under {self.strategy}"


def _around_zero(reach: float, count: int) -> Array:
    """Even steps, to a round number no nearer than `reach`."""
    unit = 10.0 ** math.floor(math.log10(reach))
    half = count // 2
    return np.arange(-half, half + 1) * (math.ceil(reach / unit) * unit) / half
