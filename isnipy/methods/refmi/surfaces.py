"""One strategy's estimates at one visit, as further deltas move them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from isnipy import limits
from isnipy.arrays import Array
from isnipy.caller import Option, advice
from isnipy.design import options
from isnipy.design.treatment_terms import position
from isnipy.errors import InputError
from isnipy.methods.refmi.delta_adjustment import check_by_arm
from isnipy.methods.refmi.imputations import pool_own
from isnipy.methods.refmi.scenarios import ImputedTrial
from isnipy.notes import Note, warn
from isnipy.sensitivity import tipping
from isnipy.sensitivity.grid import Grid, around_zero
from isnipy.sensitivity.parameter import Parameter
from isnipy.sensitivity.surface import Surface

_LINES = ("estimate", "conf_low", "conf_high")
_COLUMNS = ("estimate", "std_error", "conf_low", "conf_high", "p_value", "df", "mc_error")
SEARCHED_SDS = 10
SEARCH_POINTS, _DRAWN_POINTS = 101, 41
_REANALYSED_ON_A_CURVE, _REANALYSED_ON_A_MAP = 9, 5


@dataclass(frozen=True, eq=False)
class Outlook:
    """One strategy's estimates at one visit. A point has a further delta for each arm.

    `visit` is a position, where one past the last stands for the mean of the averaged visits.
    It does not apply to the user's own analysis.
    """

    study: ImputedTrial
    strategy: str
    visit: int
    level: float

    @property
    def arms(self) -> tuple[str, ...]:
        return self.study.plan.layout.arms

    @property
    def visits(self) -> list[int]:
        """The positions of the visits that the estimates are of."""
        is_mean = self.visit == len(self.study.plan.layout.visits)
        return list(self.study.plan.averaged) if is_mean else [self.visit]

    @property
    def time(self) -> Any:
        if self.study.analysis:
            return None
        return self.study.plan.layout.trial.time_of(self.visits)

    @property
    def title(self) -> str:
        """The strategy in words."""
        return self.study.plan.strategies[self.strategy].title

    def name(self, term: str) -> str:
        """Write ``DRUG - PLACEBO at week 6``."""
        if self.study.analysis:
            return term
        return f"{term} {self.study.plan.layout.trial.at_visits(self.visits)}"

    @property
    def parameter(self) -> Parameter:
        plan = self.study.plan
        meaning = f"amount added to the imputed values of {plan.layout.outcome}"
        if plan.shifts.delta.any():
            meaning = f"further {meaning}"
        if plan.shifts.cumulative:
            meaning += ", cumulatively over visits"
        ends = ("imputed lower", "imputed higher")
        group = plan.layout.trial.arm
        return Parameter(
            "delta", "δ", meaning, ends, levels=self.arms, origin=self.strategy, group=group
        )

    @property
    def shifted(self) -> dict[str, int]:
        """For each arm, how many imputed values at the visit a delta changes."""
        units = self.study.plan.shifts.units
        if not self.study.analysis:
            units = units[..., self.visits]
        return dict(zip(self.arms, np.count_nonzero(units, axis=(1, 2)).tolist(), strict=True))

    def equals_mar(self, arm: int) -> bool:
        """Whether the strategy changes no imputed value in this arm's comparison at the visit."""
        plan = self.study.plan
        layout, strategies = plan.layout, plan.strategies[self.strategy].subjects
        changed = plan.events.changes_comparison(strategies, layout.arm, arm)
        return not (changed & ~layout.observed)[:, self.visits].any()

    def columns(self, points: Array | None = None, terms: Any = slice(None)) -> dict[str, Array]:
        """The numbers of a tidy table as (points, terms), by default with no further delta."""
        scenario, analysis = self.study.scenarios[self.strategy], self.study.analysis
        if analysis and scenario.pooled:
            pooled = scenario.pooled
            if points is not None:
                pooled = pool_own(analysis, scenario.data, points, self.study.plan.workers, _warn)
            found = {name: x[:, terms] for name, x in pooled.columns(self.level).items()}
        else:
            points = np.zeros((1, len(self.arms))) if points is None else points
            found = scenario.form.columns(points, self.visit, self.level, terms)
        return {name: found[name] for name in _COLUMNS if name in found}

    def lines(self, points: Array | None = None) -> Array:
        """The estimates and their confidence limits, as (points, 3, terms)."""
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
                "With your own analysis and more than two arms, say which arm to shift.",
                advice("Name it as {}.", Option("arm")),
                advice("For a map, give {} by arm.", Option("delta")),
            )
        return 1

    def _lines_at(self, arms: Array, point: Array) -> Array:
        return self.lines(point[None] @ arms)[0]

    def _surface(self, parameter: Parameter, axes: tuple[Array, ...], arms: Array) -> Surface:
        """`arms` takes a point of the surface to a delta for each arm."""
        roles = self.study.roles
        if not self.study.analysis:
            return Surface(parameter, roles, axes, self.level, partial(self._lines_at, arms))
        grid = Grid.product(dict(zip(parameter.columns, axes, strict=True))).with_mar()
        return Surface.known(
            parameter, roles, grid.axes, self.level, self.lines(grid.points @ arms)
        )

    @property
    def sd(self) -> float:
        return float(np.nanstd(self.study.plan.layout.y[:, self.visits], ddof=1))

    def curve(self, term: str | None, arm: int, null: float, delta: Any = None) -> Surface:
        """The curve in one arm's delta. By default it goes on until the estimate passes `null`."""
        if isinstance(delta, Mapping):
            raise InputError(
                f"Here {Option('delta')} takes a list of values for one arm.",
                advice("Name the arm as {}.", Option("arm")),
            )
        if delta is not None:
            values = options.grid(delta, "delta")
            if not self.study.analysis:  # so that the values given are only the range
                values = np.linspace(min(values[0], 0), max(values[-1], 0), SEARCH_POINTS)
        elif self.study.analysis:
            values = around_zero(2 * self.sd, _REANALYSED_ON_A_CURVE)
        else:
            form = self.study.scenarios[self.strategy].form
            estimate, *slopes = form.linear[self.visit, self.study.roles.index(term)]
            sign = abs((estimate - null) / slopes[arm]) if abs(slopes[arm]) > 1e-9 else 0
            values = around_zero(max(SEARCHED_SDS * self.sd, 2 * sign), SEARCH_POINTS)
        parameter = replace(self.parameter, levels=())
        return self._surface(parameter, (np.unique(values),), np.eye(len(self.arms))[[arm]])

    def tipping_points(self, curve: Surface, term: str, null: float) -> pd.DataFrame:
        note = tipping.interpolated if self.study.analysis else None
        return tipping.tipping_points(curve, term, null, note)

    def near(self, term: str, arm: int, null: float) -> Array:
        """The deltas to draw: one SD either way, or more to show the nearest tipping point."""
        found = self.tipping_points(self.curve(term, arm, null), term, null).delta.abs()
        return around_zero(np.fmax(self.sd, 1.5 * found.min()), _DRAWN_POINTS)

    def grid(self, term: str, null: float, delta: Any) -> Grid:
        """The user's deltas by arm, or a default grid for the compared arm and the reference."""
        if delta is None:
            arm = self.compared(term)
            values = around_zero(self.sd, _REANALYSED_ON_A_MAP)
            values = values if self.study.analysis else self.near(term, arm, null)
            delta = dict.fromkeys((self.arms[0], self.arms[arm or 1]), values)
        check_by_arm(delta, self.arms, [0, 1, 2])
        return self.parameter.grid(delta, most=limits.CLOSED_FORM_POINTS)[1]

    def over(self, axes: tuple[Array, ...]) -> Surface:
        """The surface with a coordinate for each arm."""
        return self._surface(self.parameter, axes, np.eye(len(self.arms)))


def _warn(code: str, *parts: str) -> None:
    warn(Note(code, *parts))
