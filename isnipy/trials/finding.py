"""The answer: where a comparison's interval stands, and the least that would move it.

Every sentence says on which side of the null value an interval lies, so none needs to know whether
higher is better, or whether the trial hoped for superiority.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from isnipy.arrays import Array
from isnipy.design.treatment_terms import level_names
from isnipy.display.numbers import format_beside, format_level, format_number, format_p_values
from isnipy.errors import joined
from isnipy.methods.refmi.events import STRATEGIES
from isnipy.methods.refmi.text import own_strategies
from isnipy.sensitivity.headline import Brief, Row, side, stands
from isnipy.sensitivity.tipping import SIGN
from isnipy.trials.parts import DELTA, GAMMA, IMPUTED, Parts

_LINES = ["estimate", "conf_low", "conf_high"]
_SAME_START = 0.1  # standard errors
_MOST_DRAWN = 3  # comparisons in the forest plot


@dataclass(frozen=True, eq=False)
class Turn:
    """The `shifts` by arm at which an interval, then `lines`, comes to stand on another `side`."""

    shifts: dict[str, float]
    lines: Array
    side: int


class ArmComparison:
    def __init__(self, parts: Parts, term: str) -> None:
        self.parts, self.term, self.null = parts, term, parts.null
        self.rows = parts.estimates[parts.estimates.term == term].set_index("analysis")
        self.primary = self.rows.iloc[0]
        self.side = self._side(self.primary)
        points = parts.points[term]
        self.points = points[
            (points.change != SIGN) & (points.gamma.notna() | points.delta.notna())
        ]
        by = parts.fit._details.design.arms.by
        self.names = dict(
            zip(parts.arms, level_names(by.label if by else "", parts.arms), strict=True)
        )

    def _side(self, row: pd.Series) -> int:
        return side(row.conf_low, row.conf_high, self.null)

    def _turn(self, shifts: dict[str, float], lines: Array) -> Turn:
        """At a tipping point a limit is the null value, so the estimate tells the side."""
        return Turn(shifts, lines, 0 if self.side else int(np.sign(lines[0] - self.null)))

    def interval(self, row: pd.Series, lead: str = "") -> str:
        """With enough digits that no limit seems to be the null value."""
        for digits in range(3, 9):
            *cells, null = format_beside(
                [*row[_LINES], self.null], [self.primary.std_error], digits
            )
            if null not in cells[1:]:
                break
        return f"{cells[0]} ({lead}{cells[1]} to {cells[2]})"

    def effect(self) -> str:
        parts, row = self.parts, self.primary
        estimate = self.interval(row, f"{format_level(parts.level)} CI ")
        if not self.null:
            test = f"p = {format_p_values([row.p_value])[0]}".replace("= <", "< ")
            estimate = f"{estimate[:-1]}; {test})"
        assumed = ", which assumes that values are missing at random (MAR)," * (not parts.complete)
        return (
            f"In the primary analysis{assumed} the difference {self.term} in {parts.outcome} at "
            f"{parts.visit_name} is {estimate}, so the interval {stands(self.side, self.null)}."
        )

    def under_strategies(self) -> str:
        if self.parts.imputed is None:
            return _not_run(IMPUTED)
        groups: dict[int, list[str]] = {self.side: []}
        for name, row in self.rows.iloc[1:].iterrows():
            groups.setdefault(self._side(row), []).append(STRATEGIES[str(name)])
        clauses = [
            f"{'still ' * (where == self.side)}{stands(where, self.null)} under {joined(names)}"
            for where, names in groups.items()
            if names
        ]
        found = f"With reference-based imputation the interval {', but '.join(clauses)}"
        own = own_strategies(self.parts.imputed._study.plan)
        return f"{found}; {own}" if own else f"{found}."

    def delta_turns(self) -> list[Turn]:
        """The nearest for each arm, nearest first; none unless imputation starts on our side."""
        parts, reference = self.parts, self.parts.arms[0]
        if (
            parts.shifted is None
            or self._side(parts.at_delta(self.term, {reference: 0})) != self.side
        ):
            return []
        own = self.points[self.points.parameter == "delta"].sort_values("delta", key=abs)
        shifts = [{row.along: row.delta} for row in own.drop_duplicates("along").itertuples()]
        lines = [parts.at_delta(self.term, shift)[_LINES].to_numpy(float) for shift in shifts]
        return [*map(self._turn, shifts, lines)]

    def _amounts(self, shifts: dict[str, float]) -> str:
        return joined(
            [
                f"{format_number(abs(x), 2)} {'higher' if x > 0 else 'lower'} in {self.names[arm]}"
                for arm, x in shifts.items()
            ]
        )

    def under_deltas(self) -> str:
        parts = self.parts
        if parts.shifted is None:
            return _not_run(DELTA)
        start = parts.at_delta(self.term, {parts.arms[0]: 0})
        if self._side(start) != self.side:
            return (
                f"Imputing under MAR gives {self.interval(start)}, an interval that "
                f"{stands(self._side(start), self.null)} before any value is shifted."
            )
        listed = parts.shifted._study.plan.events.listed
        values = f"values missing after {'an event' if listed else 'dropout'}"
        if turns := self.delta_turns():
            amounts = ", or ".join(
                self._amounts(t.shifts) for t in turns if t.side == turns[0].side
            )
            found = (
                f"the interval {stands(turns[0].side, self.null, 'would {}')} if, compared with "
                f"what MAR predicts, the {values} were {amounts}."
            )
        else:
            found = (
                f"no shift of either arm's {values}, by up to {parts.reach:g} either way, changes "
                "the primary conclusion."
            )
        if abs(start.estimate - self.primary.estimate) > _SAME_START * self.primary.std_error:
            return (
                f"Starting from imputation under MAR, which gives {self.interval(start)}, {found}"
            )
        return found[0].upper() + found[1:]

    def gamma_turn(self) -> Turn | None:
        """The nearest on any ray; else the nearest point of the map that stands otherwise."""
        if (profile := self.parts.maps.get(self.term)) is None:
            return None
        sweep, row = profile._sweep, self.parts.terms.index(self.term)
        points = self.points[list(sweep.parameter.columns)].dropna().to_numpy()
        if not len(points):
            lines = sweep.on_grid[..., row]
            changed = [side(x[1], x[2], self.null) != self.side for x in lines]
            points = sweep.grid.points[np.isfinite(lines[:, 0]) & changed]
        if not len(points):
            return None
        point = points[np.abs(points).max(axis=1).argmin()]
        shifts = zip(sweep.parameter.levels, point * sweep.parameter.shifts, strict=True)
        moved = {arm: x for arm, x in shifts if x and np.isfinite(x)}
        return self._turn(moved, sweep.lines(point)[:, row])

    def under_gammas(self) -> str:
        if (profile := self.parts.maps.get(self.term)) is None:
            return _not_run(GAMMA)
        opening = "If missing a visit depends on the value that would have been seen, "
        if (turn := self.gamma_turn()) is not None:
            return (
                f"{opening}the interval {stands(turn.side, self.null, 'would {}')} once the first "
                f"unseen values were {self._amounts(turn.shifts)} than in like subjects who stayed."
            )
        sweep = profile._sweep
        reach = np.abs(sweep.grid.points).max(axis=0) * sweep.parameter.shifts
        failed = " that could be fitted" * bool(np.isnan(sweep.on_grid[:, 0]).all(axis=1).any())
        if not (reach > 0).any():
            return "Neither of these two arms has a missing value."
        return (
            f"{opening}the interval still {stands(self.side, self.null)} at every point of the "
            f"map{failed}, which takes the first unseen values of each arm up to "
            f"{format_number(reach[reach > 0].min(), 2)} either way from those of like "
            "subjects who stayed."
        )

    def forest(self) -> list[Row]:
        names = {"primary": "Primary analysis (MAR)"} | {
            k: v.capitalize() for k, v in STRATEGIES.items()
        }
        rows = [Row.at(names[str(name)], *row[_LINES]) for name, row in self.rows.iterrows()]
        turns = [("δ", turn) for turn in self.delta_turns()[:1]] + [("γ₁", self.gamma_turn())]
        return rows + [Row.at(f"Nearest tipping point in {k}", *t.lines) for k, t in turns if t]


def _not_run(name: str) -> str:
    return f"{name.capitalize()} could not be run; the cautions say why."


def brief(parts: Parts, term: str) -> Brief:
    """Five sentences at most, on one comparison, with a word on any other."""
    own, others = (
        ArmComparison(parts, term),
        [ArmComparison(parts, t) for t in parts.terms if t != term],
    )
    if parts.complete:
        found = [f"No value of {parts.outcome} is missing, so no assumption can matter."]
    else:
        found = [own.under_strategies(), own.under_deltas(), own.under_gammas()]
    rows = own.forest()
    if others:
        found.append(_others(others))
        drawn = [own, *others[: _MOST_DRAWN - 1]]
        rows = [row for c in drawn for row in (Row(c.term), *c.forest())]
    name = f"{'Difference' if others else term} in {parts.outcome} at {parts.visit_name}"
    return Brief(name, own.effect(), tuple(found), tuple(rows), null=parts.null)


def _others(others: Sequence[ArmComparison]) -> str:
    if len(others) >= _MOST_DRAWN:
        return f"The other {len(others)} comparisons with the reference are in the tables."
    found = [f"{c.term} is {c.interval(c.primary)}" for c in others]
    return f"In the same primary analysis, {joined(found)}."
