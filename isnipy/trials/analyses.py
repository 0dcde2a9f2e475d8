"""A trial's analyses together: their estimates side by side, and their tipping points."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from isnipy import parallel
from isnipy.arrays import Array
from isnipy.caller import Option
from isnipy.design.terms_of_interest import Roles
from isnipy.design.treatment_terms import level_names
from isnipy.display.numbers import format_for_a_report
from isnipy.errors import InputError
from isnipy.sensitivity import tipping
from isnipy.sensitivity.analysis import DELTA, GAMMA, MAR, Analysis, ArmEstimate, Estimate, NotRun
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.grid import Grid, around_zero
from isnipy.sensitivity.surface import Surface
from isnipy.trials.endpoint import Prepared

NOTHING_TO_SHIFT = "no missing value to shift"
IMPUTED_WITH_CERTAINTY = "imputed with certainty"
_FARTHEST_LOG_RATIO = 10


@dataclass(frozen=True, eq=False)
class Analyses:
    """The `primary` analysis, the `sensitivity` analyses that ran, and those that did not.

    δ starts from the analysis labelled `tipping_from`. `better` is "lower" or "higher", if
    the user said which outcomes are better. `handling` is that of values observed after events, and
    `randomised` counts each arm before anybody was left out. `progress` is the user's choice of
    progress bars.
    """

    prepared: Prepared
    primary: Analysis
    sensitivity: tuple[Analysis, ...]
    not_run: tuple[NotRun, ...]
    tipping_from: str
    better: str | None
    seed: int | None
    handling: str
    randomised: tuple[int, ...]
    progress: bool | None
    _searched: dict[tuple[str, str, float, bool], pd.DataFrame] = field(default_factory=dict)

    @property
    def arms(self) -> tuple[str, ...]:
        """The reference is the first."""
        return self.prepared.subjects.arms.levels

    @property
    def arm_names(self) -> dict[str, str]:
        """The arms as sentences name them."""
        return dict(zip(self.arms, level_names(self.prepared.subjects.arm, self.arms), strict=True))

    @property
    def nothing_missing(self) -> bool:
        return not (self.sensitivity or self.not_run)

    @property
    def alternatives(self) -> list[Analysis]:
        """The analyses that give an estimate under one assumption each, with MAR last."""
        return [analysis for analysis in self.sensitivity if not analysis.departures]

    def arm(self, term: str) -> str:
        """The arm that a term compares with the reference."""
        return self.prepared.estimand.roles.differences[term].level

    def find(self, label: str) -> Analysis | None:
        return next((analysis for analysis in self.sensitivity if analysis.label == label), None)

    def needed(self, label: str) -> Analysis:
        """The analysis with this label, or else an error that says why there is none."""
        if (analysis := self.find(label)) is not None:
            return analysis
        reason = "No value is missing." if self.nothing_missing else "It was not asked for."
        reason = next((part.reason for part in self.not_run if part.label == label), reason)
        raise InputError(f"The analysis by {label} was not run.", reason)

    def estimates(self, estimand: Estimand) -> pd.DataFrame:
        """A row for each term and analysis, and after them all a row for each term under MAR."""
        visit = self.prepared.subjects.time_of(self.prepared.visits)
        analyses = [self.primary, *self.alternatives]
        pairs = [(analysis, term) for term in estimand.roles.names for analysis in analyses]
        rows = [
            {"analysis": analysis.label, "term": term, "visit": visit}
            | numbers(analysis.estimates[self.arm(term)], estimand)
            for analysis, term in sorted(pairs, key=lambda pair: pair[0].label == MAR)
        ]
        return pd.DataFrame(rows)

    def cells(self, estimate: Estimate, estimand: Estimand, widen: bool = True) -> list[str]:
        """An estimate and its limits as a study report gives them, all with the same decimals.

        With `widen`, they get more decimals where a limit would look like the null value.
        """
        found = self.primary.estimates.values()
        errors = [own.std_error for own in found]
        if estimand.measure.is_ratio:
            errors = [min(own.std_error * np.exp(own.value), 0.5) for own in found]
        shown = [*estimand.measure.shown(estimate.lines(estimand.level)), estimand.null]
        for further in range(7):
            *cells, null = format_for_a_report(shown, errors, further)
            if null not in cells[1:] or not widen:
                break
        return cells

    def surface(self, analysis: Analysis, estimand: Estimand) -> Surface:
        """The surface of the estimand's term, on the scale on which it is shown."""
        surface = analysis.departures[self.arm(estimand.term)].surface
        surface = replace(surface, roles=Roles.of([estimand.term]))
        return surface.exponentiated() if estimand.measure.is_ratio else surface

    @contextmanager
    def shown_surface(self, analysis: Analysis, estimand: Estimand, task: str) -> Iterator[Surface]:
        """The same surface, for a `task` whose progress is shown by counting the points solved."""
        surface = self.surface(analysis, estimand)
        label = f"{task} in {analysis.label}"
        with parallel.working(label, self.progress, counted="points") as advance:

            def lines(point: Array) -> Array:
                advance()
                return surface.lines(point)

            yield replace(surface, lines=lines)

    def search(self, analysis: Analysis, estimand: Estimand, nearest: bool = False) -> pd.DataFrame:
        """One analysis's tipping points for the estimand's term. Each search is made once.

        With `nearest`, only each direction's nearest change of significance is sought.
        """
        key = (analysis.label, estimand.term, estimand.null, nearest)
        if key not in self._searched:
            departures = analysis.departures[self.arm(estimand.term)]
            with self.shown_surface(analysis, estimand, "tipping points") as surface:
                found = [
                    tipping.tipping_points(
                        surface, estimand.term, estimand.null, along=direction, nearest=nearest
                    )
                    for direction in departures.directions or [None]
                ]
            points = pd.concat(found, ignore_index=True)
            unmoved = [arm for arm, count in departures.acts_on.items() if not count]
            idle = points.along.isin(unmoved) & (points.note == tipping.NONE_IN_RANGE)
            notes = points.note.mask(idle, NOTHING_TO_SHIFT)
            notes = notes.mask(points.along.isin(departures.certain), IMPUTED_WITH_CERTAINTY)
            self._searched[key] = points.assign(note=notes)
        return self._searched[key]

    def delta_grid(self, estimand: Estimand, delta: Any) -> Grid:
        """The user's values of δ by arm, or else some for the two arms of the estimand's term."""
        analysis = self.needed(DELTA)
        departures = analysis.departures[self.arm(estimand.term)]
        if delta is None:
            delta = self.steps_of_rates(estimand)
        if delta is None:
            # One SD or one log unit either way, or far enough to show the nearest tipping point.
            points = self.search(analysis, estimand, nearest=True)
            nearest = points.delta[points.change != tipping.SIGN].abs().min()
            least = 1.0 if departures.sd is None else departures.sd
            limit = np.fmin(np.fmax(least, 1.5 * nearest), departures.surface.ends.max())
            values = around_zero(float(limit), departures.drawn_points)
            delta = dict.fromkeys((self.arms[0], self.arm(estimand.term)), values)
        if not isinstance(delta, Mapping):
            example = Option("delta", {self.arms[-1]: [0, 1, 2]})
            raise InputError(f"Name the arms to shift, as in {example}.")
        return departures.surface.parameter.grid(delta)[1]

    def steps_of_rates(self, estimand: Estimand) -> dict[str, Array] | None:
        """For a binary outcome, the δ that take two arms' missing subjects from 0 to 100%."""
        arm = self.arm(estimand.term)
        departures = self.needed(DELTA).departures[arm]
        if departures.rates is None:
            return None
        limit, found = float(departures.surface.ends.max()), {}
        for name in (self.arms[0], arm):
            steps = departures.rates.even_steps(
                self.arms.index(name), limit, departures.drawn_points
            )
            if steps is None:
                return None
            found[name] = steps
        return found

    def rates_at(self, points: pd.DataFrame) -> pd.DataFrame:
        """For a binary outcome, the columns ``rate_<arm>`` for some tipping points in δ."""
        rates = self.needed(DELTA).departures[self.arms[1]].rates
        if rates is None:
            return pd.DataFrame(index=points.index)
        places = points[[f"delta_{arm}" for arm in self.arms]].to_numpy(float)
        found = [place if np.isnan(place).any() else rates.at(place) for place in places]
        return pd.DataFrame(found, points.index, [f"rate_{arm}" for arm in self.arms])

    def by_arm(self) -> pd.DataFrame:
        """Each arm's own estimates in the primary analysis."""
        return pd.DataFrame(self.primary.by_arm, columns=[f.name for f in fields(ArmEstimate)])

    def tipping_map(self, estimand: Estimand, delta: Any) -> pd.DataFrame:
        """The estimand's term at every combination of the arms' δ."""
        analysis, grid = self.needed(DELTA), self.delta_grid(estimand, delta)
        departures = analysis.departures[self.arm(estimand.term)]
        farthest = np.abs(grid.points).max()
        if departures.sd is None and departures.rates is None and farthest > _FARTHEST_LOG_RATIO:
            raise InputError(
                f"{Option('delta')} is the logarithm of a ratio, and {farthest:g} is too far from "
                f"zero. Give values between {-_FARTHEST_LOG_RATIO} and {_FARTHEST_LOG_RATIO}."
            )
        found = []
        with parallel.working("map in delta", self.progress, len(grid.points)) as advance:
            for point in grid.points:
                found.append(numbers(departures.at(point), estimand))
                advance()
        rows = pd.DataFrame(found).drop(columns="p_null")
        table = grid.frame([estimand.term], **{name: rows[[name]].to_numpy() for name in rows})
        table.insert(0, "strategy", self.tipping_from)
        table.insert(1, "visit", self.prepared.subjects.time_of(self.prepared.visits))
        return table

    def tipping_points(self, estimand: Estimand) -> pd.DataFrame:
        """The tipping points in γ₁ and then in δ, for each of the estimand's terms."""
        found = []
        for term in estimand.terms:
            for analysis in filter(None, map(self.find, (GAMMA, DELTA))):
                points = self.search(analysis, estimand.ask(term)).assign(parameter=analysis.label)
                if analysis.label == DELTA:
                    shifts = points.delta.to_numpy()[:, None] * np.equal.outer(
                        points.along.to_numpy(), self.arms
                    )
                    points[[f"shift_{arm}" for arm in self.arms]] = shifts + 0.0
                    points = points.join(self.rates_at(points))
                found.append(points)
        columns = ["term", "change", "parameter", "along", "gamma", "delta"]
        columns += [f"{kind}_{arm}" for kind in ("gamma", "shift") for arm in self.arms]
        stacked = pd.concat(found, ignore_index=True) if found else pd.DataFrame()
        rates = [name for name in stacked if name.startswith("rate_")]
        return stacked.reindex(columns=[*columns, "note", *rates])


def numbers(estimate: Estimate, estimand: Estimand) -> dict[str, float]:
    """An estimate as columns of a tidy table. The standard error of a ratio is that of its log."""
    measure = estimand.measure
    value, low, high = measure.shown(estimate.lines(estimand.level))
    return {
        "estimate": value,
        "std_error": estimate.std_error,
        "conf_low": low,
        "conf_high": high,
        "p_value": estimate.p_value(),
        "p_null": estimate.p_value(measure.analysed(estimand.null)),
    }
