"""One endpoint's section, for a reader who knows neither this package nor the data's columns."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

from isnipy.errors import InputError
from isnipy.note_codes import SERIOUS
from isnipy.notes import Note
from isnipy.reporting.document import Element, Heading, Text
from isnipy.reporting.pictures import picture
from isnipy.reporting.trial import labels, tables
from isnipy.reporting.trial.delta_grid import delta_table
from isnipy.sensitivity.analysis import DELTA, GAMMA, MAR
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.headline import Row, draw_forest
from isnipy.sensitivity.sentences import NO_VERDICT, capitalised
from isnipy.trials import plots, text
from isnipy.trials.analyses import Analyses
from isnipy.trials.finding import Finding


def _after(opening: str, sentences: Sequence[str]) -> str:
    said = " ".join(sentences)
    return said and f"{opening} {said[0].lower()}{said[1:]}"


@dataclass(frozen=True, eq=False)
class Section:
    """`level` is that of its headings, and `delta` has a plan's values of δ to tabulate."""

    analyses: Analyses
    estimand: Estimand
    notes: Sequence[Note]
    raster: bool
    level: int = 1
    delta: Mapping[str, Any] | None = None

    @cached_property
    def findings(self) -> list[Finding]:
        """One for each comparison, with any that was asked for first."""
        terms = dict.fromkeys([self.estimand.term, *self.estimand.roles.names])
        return [Finding(self.analyses, self.estimand.ask(term)) for term in terms]

    @property
    def variable(self) -> str:
        return labels.variable(self.analyses.prepared)

    @property
    def hides_missing(self) -> bool:
        return any(note.code == "missing-outcomes-dropped" for note in self.notes)

    def _name(self, finding: Finding) -> str:
        names = self.analyses.arm_names
        return f"{names[finding.arm]} against {names[self.analyses.arms[0]]}"

    def elements(self) -> Iterator[Element]:
        analyses, estimand = self.analyses, self.estimand
        yield Heading("Finding", self.level)
        yield from self._finding()
        yield self._forest()
        yield Heading("The estimand", self.level, new_page=True)
        yield tables.estimand_table(analyses, estimand)
        yield Heading("Subjects and missing data", self.level)
        yield from (tables.subjects_table(analyses), tables.visits_table(analyses))
        yield Heading("The primary analysis", self.level)
        yield from tables.primary_tables(analyses, estimand)
        if not analyses.nothing_missing:
            yield Heading("Sensitivity analyses", self.level)
            yield tables.sensitivity_table(analyses, estimand)
            yield from self._by_delta()
            yield from self._by_gamma()
        yield Heading("Methods", self.level)
        yield from self._methods()

    def _each(self, said: Iterable[Sequence[str]]) -> str:
        """Each comparison's sentences. Those that all start or end with are given once."""
        own = [list(sentences) for sentences in said]
        if len(own) == 1:
            return " ".join(own[0])
        if all(sentences == own[0] for sentences in own):
            return _after("For each comparison:", own[0])
        opening: list[str] = []
        if all(len(sentences) > 1 and sentences[0] == own[0][0] for sentences in own):
            opening, own = own[0][:1], [sentences[1:] for sentences in own]
        shared: list[str] = []
        while all(len(sentences) > 1 and sentences[-1] == own[0][-1] for sentences in own):
            shared.insert(0, own[0][-1])
            own = [sentences[:-1] for sentences in own]
        names = (self.analyses.arm_names[finding.arm] for finding in self.findings)
        parts = [_after(f"{name}:", x) for name, x in zip(names, own, strict=True) if x]
        return " ".join([*opening, *parts, *shared])

    def _finding(self) -> Iterator[Element]:
        analyses, prepared = self.analyses, self.analyses.prepared
        opening = f"{self.variable}{prepared.where}"
        if not analyses.nothing_missing:
            opening += f", assuming that {prepared.assumption}"
        results = (f"{self._name(finding)}: {finding.for_a_report()}" for finding in self.findings)
        yield Text(" ".join([f"{opening}.", *results]), "finding", "Primary result")
        if analyses.nothing_missing or self.hides_missing:
            words = NO_VERDICT if self.hides_missing else self.findings[0].sensitivity()[0]
            yield Text(words, "finding", "Other assumptions")
        else:
            others = self._each(
                f.other_assumptions() if f.is_estimable else [] for f in self.findings
            )
            margin = [note.statement for note in self.notes if note.code == "non-inferiority"]
            yield Text(
                " ".join([others or "None were examined.", *margin]), "finding", "Other assumptions"
            )
            tipping = self._each(
                f.tipping.by_delta() if f.is_estimable else [] for f in self.findings
            )
            yield Text(tipping or "There is no estimate to tip.", "finding", "Tipping point")
        for note in self.notes:
            is_in_finding = note.code == "not-estimable"
            if note.severity == SERIOUS and not note.silenced and not is_in_finding:
                yield Text(note.statement, "caution", "Caution")

    def _forest(self) -> Element:
        estimand, rows = self.estimand, []
        for finding in self.findings:
            rows += [Row(self._name(finding)), *finding.estimate_rows()]
        label = capitalised(estimand.measure.name) + self.analyses.prepared.where
        if estimand.measure.is_ratio:
            label += " (logarithmic axis)"
        null = f"the margin, {estimand.null:g}" if estimand.has_margin else "no effect"
        caption = (
            f"{self.variable}: the {estimand.measure.name} under each assumption, "
            f"with {estimand.percent} confidence intervals. The dotted line marks {null}."
        )
        return picture(partial(draw_forest, rows, estimand, label), caption, self.raster, width=2.9)

    def _map(self, label: str, finding: Finding, varied: str) -> Element:
        caption = (
            f"{self._name(finding)}: the {self.estimand.measure.name} (thin contours) {varied}. "
            "Shading marks a conclusion other than that at the open circle."
        )
        draw = partial(plots.draw_departures, self.analyses, label, finding.estimand, title="")
        try:
            return picture(draw, caption, self.raster, width=4.6, height=2.6)
        except InputError as error:
            return Text(f"A plot is left out. {error}", "quiet")

    def _by_delta(self) -> Iterator[Element]:
        if (analysis := self.analyses.find(DELTA)) is None:
            return
        shown = [f for f in self.findings if f.is_estimable and f.arm not in analysis.withheld]
        if shown:
            yield Heading("Tipping-point analysis", self.level + 1)
            yield Text(f"δ{analysis.meaning.removeprefix(DELTA)} Zero is {analysis.start}.")
        for finding in shown:
            yield self._map(DELTA, finding, f"as δ changes {analysis.subject} in each arm")
            yield delta_table(finding, self.delta)

    def _by_gamma(self) -> Iterator[Element]:
        if (analysis := self.analyses.find(GAMMA)) is None:
            return
        yield Heading("If missing a visit depends on the missing value", self.level + 1)
        yield Text(f"In this selection model, γ₁{analysis.meaning.removeprefix(GAMMA)}")
        if not self.hides_missing:
            yield Text(self._each(finding.tipping.by_gamma() for finding in self.findings))
        for finding in self.findings:
            yield self._map(GAMMA, finding, "by γ₁ in each arm")

    def _methods(self) -> Iterator[Element]:
        analyses, prepared = self.analyses, self.analyses.prepared
        imputed = [
            own for own in analyses.alternatives if own.label != MAR
        ] or analyses.alternatives
        delta, gamma = analyses.find(DELTA), analyses.find(GAMMA)
        paragraphs = {
            "Subjects": [*prepared.methods],
            "Primary analysis": [*analyses.primary.methods],
            "Other assumptions": [line for analysis in imputed for line in analysis.methods],
            "What they assume": [line for analysis in imputed for line in analysis.assumptions],
            "Tipping points": [*delta.methods] if delta else [],
            "Selection model": [*gamma.methods, *gamma.assumptions] if gamma else [],
        }
        for label, said in paragraphs.items():
            if said:
                yield Text(" ".join(dict.fromkeys(said)), label=label)
        everything = " ".join(line for said in paragraphs.values() for line in said)
        if names := labels.glossary(prepared.provenance, everything):
            yield Text(names, label="Variables")

    def references(self) -> tuple[str, ...]:
        return text.references(self.analyses)

    def appendix(self) -> Iterator[Element]:
        """How the rows were chosen, and the model's coefficients."""
        provenance = self.analyses.prepared.provenance
        yield Text(" ".join([*provenance.steps, provenance.counts]), "quiet")
        if self.analyses.primary.coefficients:
            yield tables.coefficients_table(self.analyses)
