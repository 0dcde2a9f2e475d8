"""The results that make up a trial's analysis, and their numbers side by side."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from isnipy.methods.isni import text
from isnipy.methods.isni.profile import IsniProfile
from isnipy.methods.isni.result import IsniResult
from isnipy.methods.refmi.result import RefmiResult
from isnipy.sensitivity.result import Result

PRIMARY, STRATEGIES = "primary", ("JR", "CR", "CIR")
IMPUTED, DELTA, GAMMA = "reference-based imputation", "the delta map", "the gamma map"
NUMBERS = ["estimate", "std_error", "conf_low", "conf_high", "p_value"]
_SEARCHED_SDS = 10


@dataclass(frozen=True, eq=False)
class Parts:
    """`effects` has each arm less the reference, the first of `arms`; `maps` has one for each."""

    fit: IsniResult
    effects: IsniResult
    arms: tuple[str, ...]
    visit: Any
    visit_name: str
    counts: str
    subset: str
    null: float
    level: float
    imputed: RefmiResult | None = None
    shifted: RefmiResult | None = None
    maps: Mapping[str, IsniProfile] = field(default_factory=dict)
    not_run: Mapping[str, str] = field(default_factory=dict)

    @property
    def terms(self) -> tuple[str, ...]:
        return self.effects._table.names

    @property
    def outcome(self) -> str:
        return self.fit._details.design.provenance.outcome

    @property
    def complete(self) -> bool:
        return not (self.imputed or self.shifted or self.maps or self.not_run)

    @property
    def results(self) -> list[Result]:
        every = (self.fit, self.effects, *self.maps.values(), self.imputed, self.shifted)
        return [result for result in every if result is not None]

    @property
    def reach(self) -> float:
        """How far the search for a delta goes."""
        return float(f"{_SEARCHED_SDS * self.effects._table.unit:.2g}")

    def pair(self, term: str) -> tuple[str, str]:
        """The arm that a term compares, and the reference."""
        return self.arms[1 + self.terms.index(term)], self.arms[0]

    @cached_property
    def estimates(self) -> pd.DataFrame:
        primary = self.effects.tidy().assign(**text.inference(self.effects._table, self.level))
        found = [primary.assign(analysis=PRIMARY)]
        if self.imputed:
            rows = self.imputed.tidy().rename(columns={"strategy": "analysis"})
            found.append(rows[(rows.visit == self.visit) & rows.term.isin(self.terms)])
        table = pd.concat(found).assign(visit=self.visit)[["analysis", "term", "visit", *NUMBERS]]
        return table.iloc[np.argsort(table.term.map(self.terms.index), kind="stable")].reset_index(
            drop=True
        )

    def at_delta(self, term: str, delta: Mapping[str, float]) -> pd.Series:
        assert self.shifted is not None
        return self.shifted.tipping_map(dict(delta), term=term, visit=self.visit).iloc[0]

    def tipping_points(self, term: str, null: float) -> pd.DataFrame:
        found, shifts = [], [f"shift_{arm}" for arm in self.arms]
        if term in self.maps:
            points = self.maps[term].tipping_point(term, null=null)
            found.append(points.assign(parameter="gamma"))
        for arm in self.pair(term) if self.shifted else ():
            assert self.shifted is not None
            span = (-self.reach, self.reach)
            points = self.shifted.tipping_point(
                term, null=null, visit=self.visit, arm=arm, delta=span
            )
            own = {f"shift_{other}": points.delta * (other == arm) + 0.0 for other in self.arms}
            found.append(points.assign(parameter="delta", along=arm, **own))
        columns = ["term", "change", "parameter", "along", "gamma", "delta"]
        columns += [*(f"gamma_{arm}" for arm in self.arms), *shifts, "note"]
        stacked = pd.concat(found, ignore_index=True) if found else pd.DataFrame()
        return stacked.reindex(columns=columns)

    @cached_property
    def points(self) -> dict[str, pd.DataFrame]:
        """Each term's tipping points against the trial's own null value."""
        return {term: self.tipping_points(term, self.null) for term in self.terms}
