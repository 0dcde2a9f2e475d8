"""A trial's analyses together: their estimates side by side, and their tipping points."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from isnipy.caller import Option
from isnipy.design.terms_of_interest import Roles
from isnipy.design.treatment_terms import level_names
from isnipy.errors import InputError
from isnipy.sensitivity import tipping
from isnipy.sensitivity.analysis import DELTA, GAMMA, MAR, Analysis, Estimate, NotRun
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.grid import Grid, around_zero
from isnipy.sensitivity.surface import Surface
from isnipy.trials.endpoint import Prepared

NOTHING_TO_SHIFT = "no missing value to shift"
_DRAWN_POINTS = 41


@dataclass(frozen=True, eq=False)
class Analyses:
    """The `primary` analysis, the `sensitivity` analyses that ran, and those that did not.

    δ starts from the analysis labelled `tipping_from`. `better` is "lower" or "higher", if
    the user said which outcomes are better.
    """

    prepared: Prepared
    primary: Analysis
    sensitivity: tuple[Analysis, ...]
    not_run: tuple[NotRun, ...]
    tipping_from: str
    better: str | None
    seed: int | None
    _searched: dict[tuple[str, str, float], pd.DataFrame] = field(default_factory=dict)

    @property
    def arms(self) -> tuple[str, ...]:
        """The reference is the first."""
        return self.prepared.subjects.arms.levels

    @property
    def arm_names(self) -> dict[str, str]:
        """The arms as sentences name them."""
        return dict(zip(self.arms, level_names(self.prepared.subjects.arm, self.arms), strict=True))

    @property
    def where(self) -> str:
        """The visit of the comparison, as in "at week 6"."""
        return self.prepared.subjects.at_visits(self.prepared.visits)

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

    def surface(self, analysis: Analysis, estimand: Estimand) -> Surface:
        """The surface of the estimand's term, on the scale on which it is shown."""
        surface = analysis.departures[self.arm(estimand.term)].surface
        surface = replace(surface, roles=Roles.of([estimand.term]))
        return surface.exponentiated() if estimand.measure.is_ratio else surface

    def search(self, analysis: Analysis, estimand: Estimand) -> pd.DataFrame:
        """One analysis's tipping points for the estimand's term. Each search is made once."""
        key = (analysis.label, estimand.term, estimand.null)
        if key not in self._searched:
            departures = analysis.departures[self.arm(estimand.term)]
            surface = self.surface(analysis, estimand)
            found = [
                tipping.tipping_points(surface, estimand.term, estimand.null, along=direction)
                for direction in departures.directions or [None]
            ]
            points = pd.concat(found, ignore_index=True)
            unmoved = [arm for arm, count in departures.acts_on.items() if not count]
            idle = points.along.isin(unmoved) & (points.note == tipping.NONE_IN_RANGE)
            self._searched[key] = points.assign(note=points.note.mask(idle, NOTHING_TO_SHIFT))
        return self._searched[key]

    def delta_grid(self, estimand: Estimand, delta: Any) -> Grid:
        """The user's values of δ by arm, or else some for the two arms of the estimand's term."""
        analysis = self.needed(DELTA)
        departures = analysis.departures[self.arm(estimand.term)]
        if delta is None:
            # One SD either way, or as far as it takes to show the nearest tipping point.
            nearest = self.search(analysis, estimand).delta.abs().min()
            limit = np.fmin(
                np.fmax(departures.sd or 0, 1.5 * nearest), departures.surface.ends.max()
            )
            values = around_zero(float(limit), _DRAWN_POINTS)
            delta = dict.fromkeys((self.arms[0], self.arm(estimand.term)), values)
        if not isinstance(delta, Mapping):
            example = Option("delta", {self.arms[-1]: [0, 1, 2]})
            raise InputError(f"Name the arms to shift, as in {example}.")
        return departures.surface.parameter.grid(delta)[1]

    def tipping_map(self, estimand: Estimand, delta: Any) -> pd.DataFrame:
        """The estimand's term at every combination of the arms' δ."""
        analysis, grid = self.needed(DELTA), self.delta_grid(estimand, delta)
        departures = analysis.departures[self.arm(estimand.term)]
        rows = pd.DataFrame([numbers(departures.at(point), estimand) for point in grid.points])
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
                found.append(points)
        columns = ["term", "change", "parameter", "along", "gamma", "delta"]
        columns += [f"{kind}_{arm}" for kind in ("gamma", "shift") for arm in self.arms]
        stacked = pd.concat(found, ignore_index=True) if found else pd.DataFrame()
        return stacked.reindex(columns=[*columns, "note"])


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
