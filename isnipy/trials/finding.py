"""The finding on one comparison: its estimate, whether other assumptions agree, and what tips it.

A sentence says on which side of the null value an interval lies. That is true whether the trial
hoped for superiority or for non-inferiority.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from isnipy.design.events import STRATEGIES
from isnipy.errors import joined
from isnipy.sensitivity.analysis import DELTA, GAMMA, MAR, Analysis
from isnipy.sensitivity.headline import Row
from isnipy.sensitivity.sentences import capitalised, p_statement
from isnipy.trials.comparison import ArmComparison
from isnipy.trials.tipping_sentences import TippingSentences


@dataclass(frozen=True, eq=False)
class Finding(ArmComparison):
    """The sentences and the forest plot's rows for the estimand's term."""

    @cached_property
    def tipping(self) -> TippingSentences:
        return TippingSentences(self.analyses, self.estimand)

    def primary(self) -> str:
        analyses, estimand = self.analyses, self.estimand
        prepared = analyses.prepared
        what = f"the {estimand.measure.name} {estimand.term} for {estimand.outcome}{prepared.where}"
        if reason := analyses.primary.withheld.get(self.arm):
            return f"{capitalised(what)} cannot be estimated, because {reason}."
        opening = "In the primary analysis"
        if not analyses.nothing_missing:
            opening += f", which assumes that {prepared.assumption},"
        return f"{opening} {what} is {self._result(self.figures(analyses.primary))}."

    @property
    def is_estimable(self) -> bool:
        return self.arm not in self.analyses.primary.withheld

    def _result(self, figures: Sequence[str]) -> str:
        estimand, (estimate, low, high) = self.estimand, figures
        test = p_statement(self.estimate.p_value(estimand.measure.analysed(estimand.null)))
        if estimand.has_margin:
            test += f" against {estimand.null:g}"
        return (
            f"{estimate} ({estimand.percent} CI {low} to {high}; {test}), so the interval "
            f"{self.stands(self.side)}{self._favours()}"
        )

    def for_a_report(self) -> str:
        """The primary result, after a heading that names the variable and the arms."""
        analyses, name = self.analyses, self.estimand.measure.name
        if reason := analyses.primary.withheld.get(self.arm):
            return f"the {name} cannot be estimated, because {reason}."
        said = f"the {name} is {self._result(analyses.cells(self.estimate, self.estimand))}"
        if self.side and analyses.better is None and not self.estimand.has_margin:
            measured = analyses.prepared.measured or "mean"
            side = "higher" if self.side > 0 else "lower"
            said += f": the {measured} is {side} in {analyses.arm_names[self.arm]}"
        return f"{said}."

    def _favours(self) -> str:
        """What the primary interval says of the arms, given which outcomes are better."""
        if (better := self.analyses.better) is None:
            return ""
        estimand, upwards = self.estimand, 1 if better == "higher" else -1
        arm, reference = (self.analyses.arm_names[name] for name in self.pair)
        benefit, given = upwards * self.side, ""
        if measured := self.analyses.prepared.measured:
            given = f", given that a {better} {measured} is better"
        if not estimand.has_margin:
            if not benefit:
                return ", and favours neither arm significantly"
            return f", which favours {arm if benefit > 0 else reference}{given}"
        claim = f"that {arm} is better than {reference} by more than that margin"
        if upwards * (estimand.null - estimand.measure.no_effect) < 0:
            claim = f"that {arm} is non-inferior to {reference} at that margin"
        return f", which {'shows' if benefit > 0 else 'does not show'} {claim}{given}"

    def other_assumptions(self) -> list[str]:
        """Under which assumptions the conclusion holds, and which could not test it."""
        analyses, said = self.analyses, []
        alternatives = [analysis for analysis in analyses.alternatives if analysis.label != MAR]
        idle = [analysis for analysis in alternatives if self.arm in analysis.same_as_mar]
        titles: dict[int, list[str]] = {self.side: []}
        for analysis in alternatives:
            if reason := analysis.withheld.get(self.arm):
                said.append(f"Under {analysis.title} there is no estimate, because {reason}.")
            elif analysis not in idle:
                titles.setdefault(self.side_under(analysis), []).append(analysis.title)
        clauses = [
            f"{'still ' if side == self.side else ''}{self.stands(side)} under {joined(own)}"
            for side, own in titles.items()
            if own
        ]
        if clauses:
            said.insert(0, f"The interval {', but '.join(clauses)}.")
        if idle:
            said.append(
                f"Under {joined([analysis.title for analysis in idle], 'or')}, no value in this "
                "comparison is imputed differently from MAR, so that is not a test of its "
                "robustness."
            )
        failed = [part.title for part in analyses.not_run if part.label not in (MAR, DELTA, GAMMA)]
        if failed:
            said.append(f"Imputation under {joined(failed)} could not be run.")
        return said

    def sensitivity(self) -> list[str]:
        if self.analyses.nothing_missing:
            return [f"{self.analyses.prepared.complete}, so no assumption can matter."]
        if self.arm in self.analyses.primary.withheld:
            return []
        return [*self.other_assumptions(), *self.tipping.by_delta(), *self.tipping.by_gamma()]

    def _row(self, label: str, analysis: Analysis) -> Row:
        figures = "not estimable"
        if self.arm not in analysis.withheld:
            figures = "{} ({} to {})".format(
                *self.analyses.cells(analysis.estimates[self.arm], self.estimand)
            )
        return replace(Row.at(label, *self.lines(analysis)), figures=figures)

    def estimate_rows(self) -> list[Row]:
        analyses = self.analyses
        rows = [self._row("Primary analysis (MAR)", analyses.primary)]
        for analysis in analyses.alternatives:
            if analysis.label != MAR:
                rows.append(self._row(row_name(analysis), analysis))
        return rows

    def forest(self) -> list[Row]:
        rows = [replace(row, figures="") for row in self.estimate_rows()]
        if self.tipping.delta_points:
            rows.append(Row.at("Nearest tipping point in δ", *self.tipping.delta_points[0].lines))
        if self.tipping.gamma_point:
            rows.append(Row.at("Nearest tipping point in γ", *self.tipping.gamma_point.lines))
        return rows


def row_name(analysis: Analysis) -> str:
    """The name of an analysis in a figure: the user's own label, or else the strategy in words."""
    return capitalised(analysis.name or STRATEGIES.get(analysis.label, analysis.label))
