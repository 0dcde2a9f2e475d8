"""The ranges that several analyses give for one term of one outcome."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from statistics import NormalDist
from typing import NamedTuple

from isnipy.display.numbers import format_beside
from isnipy.display.summary import Table
from isnipy.errors import counted, listing
from isnipy.formula.matrix import INTERCEPT
from isnipy.sensitivity.report_data import Facts, Range


class _Numbered(NamedTuple):
    """One analysis's range; `number` is its number in the report."""

    number: int
    facts: Facts
    span: Range

    @property
    def name(self) -> str:
        return f"{self.number}. {self.facts.method}"

    @property
    def std_error(self) -> float:
        """A rough standard error, from how far the confidence limits reach beyond the range."""
        span, z = self.span, NormalDist().inv_cdf((1 + self.facts.estimand.level) / 2)
        return (span.conf_high - span.high + span.low - span.conf_low) / (2 * z)


@dataclass(frozen=True)
class Comparison:
    """The ranges that several analyses give for one `quantity`."""

    quantity: Hashable
    entries: tuple[_Numbered, ...]

    @property
    def _outcome_and_term(self) -> tuple[str, str]:
        return outcome_and_term(self.entries[0].facts, self.entries[0].span)

    @property
    def outcome(self) -> str:
        return self._outcome_and_term[0]

    @property
    def term(self) -> str:
        return self._outcome_and_term[1]

    def cautions(self) -> list[str]:
        """Why the term may not mean the same in every row."""
        found, own = [], {e.number: facets(e.facts, e.span) for e in self.entries}
        for facet in dict.fromkeys(name for answers in own.values() for name in answers):
            if differences := _differences([(n, answers.get(facet)) for n, answers in own.items()]):
                found.append(f"They differ in {facet}. {differences}")
        apart = [
            f"{a.number} and {b.number}"
            for a, b in combinations(self.entries, 2)
            if not found and other_values(a.facts, b.facts, self.outcome)
        ]
        if not found and any(
            abs(a.span.mar - b.span.mar) > max(a.std_error, b.std_error)
            for a, b in combinations(self.entries, 2)
        ):
            found.append(
                "Their estimates under MAR differ by more than a standard error. The methods "
                "themselves may differ that much; or they use other data, another coding or "
                "other predictors of missingness."
            )
        if apart:
            found.append(f"Analyses {listing(apart)} were fitted to different data.")
        return found

    def table(self) -> Table:
        size = len(self.entries)
        spans = [entry.span for entry in self.entries]
        names = ("mar", "low", "high", "conf_low", "conf_high")
        values = [getattr(span, name) for name in names for span in spans]
        cells = format_beside(values, (entry.std_error for entry in self.entries))
        mar, low, high, lower, upper = (cells[i : i + size] for i in range(0, len(cells), size))
        columns = {
            "Analysis": [entry.name for entry in self.entries],
            "Examined": [entry.facts.examined for entry in self.entries],
            "MAR": mar,
            "Range": [a if a == b else f"{a} to {b}" for a, b in zip(low, high, strict=True)],
            "With sampling error": [f"{a} to {b}" for a, b in zip(lower, upper, strict=True)],
            "Level": [entry.facts.estimand.percent for entry in self.entries],
        }
        scale = self.entries[0].facts.estimand.scale
        return Table.of(columns, title=f"{self.term} for {self.outcome}, on {scale}", labels=2)

    @property
    def is_lead(self) -> bool:
        """Whether this is the term of interest of some analysis."""
        return any(entry.span.term == entry.facts.estimand.term for entry in self.entries)

    @property
    def is_of_interest(self) -> bool:
        """Whether to show the table: for an intercept, only if it is the term of interest."""
        return self.term != INTERCEPT or self.is_lead


def name_analyses(numbers: Sequence[int]) -> str:
    return f"{'Analyses' if len(numbers) > 1 else 'Analysis'} {', '.join(map(str, numbers))}"


def _differences(answers: Sequence[tuple[int, str | None]]) -> str:
    """Write ``Analyses 1, 2: this. Analysis 3: that.``, or nothing if all who answer agree."""
    groups = defaultdict(list)
    for number, answer in answers:
        if answer is not None:
            groups[answer].append(number)
    parts = (f"{name_analyses(numbers)}: {answer}." for answer, numbers in groups.items())
    return " ".join(parts) if len(groups) > 1 else ""


def compare(analyses: Mapping[int, Facts]) -> tuple[list[Comparison], list[str]]:
    """The comparisons, the term of interest first, and sentences on what cannot be compared.

    `analyses` are by their numbers in the report.
    """
    groups: dict[Hashable, list[_Numbered]] = defaultdict(list)
    scales: dict[str, dict[int, str]] = defaultdict(dict)
    for number, facts in analyses.items():
        for span in facts.ranges if facts.estimand.outcome else ():
            groups[facts.estimand.quantity(span.term)].append(_Numbered(number, facts, span))
            scales[outcome_and_term(facts, span)[0]][number] = facts.estimand.scale
    found = [Comparison(key, tuple(rows)) for key, rows in groups.items() if len(rows) > 1]
    remarks = [
        f"Estimates for {outcome} that are on different scales are not set side by side. {words}"
        for outcome, own in scales.items()
        if (words := _differences(list(own.items())))
    ]
    compared = {entry.number for comparison in found for entry in comparison.entries}
    alone = [number for number in analyses if number not in compared]
    if alone and len(analyses) > 1:
        remarks.append(
            f"{name_analyses(alone)}: no other analysis has the same outcome, term and scale."
        )
    return sorted(found, key=lambda c: (not c.is_lead, c.term == INTERCEPT)), remarks


def outcome_and_term(facts: Facts, span: Range) -> tuple[str, str]:
    return facts.estimand.outcome_and_term(span.term)


def facets(facts: Facts, span: Range) -> dict[str, str]:
    """The model, data, subset, weights and offset in words, for comparing two analyses."""
    provenance = facts.provenance
    model = f"the contrast {span.definition}" if span.definition else _model(facts)
    difference = facts.estimand.roles.differences.get(span.term)
    if difference and (difference.visit or facts.estimand.visit):
        model = ""  # randomised arms at a visit differ by the same amount, however adjusted
    found = {
        "model": model,
        "data": _size(facts, outcome_and_term(facts, span)[0]),
        "subset": provenance.subset,
        "weights": provenance.weights or "none",
        "offset": provenance.offset or "none",
    }
    return {name: answer for name, answer in found.items() if answer}


def other_values(first: Facts, second: Facts, outcome: str) -> bool:
    """Whether the outcome, or a column that both analyses use, holds other values."""
    ours, theirs = first.provenance.fingerprints, second.provenance.fingerprints
    return any(ours[key] != theirs[key] for key in ours.keys() & theirs if key[0] == outcome)


def _model(facts: Facts) -> str:
    """The model in words, since a coefficient's meaning depends on the other terms."""
    terms = {outcome_and_term(facts, span)[1] for span in facts.ranges}
    if not (others := sorted(terms - {INTERCEPT})):
        return "a mean alone"
    ending = "" if INTERCEPT in terms else ", no intercept"
    return f"a regression on {listing(others, len(others))}{ending}"


def _size(facts: Facts, outcome: str) -> str:
    """The size of the data in words, which usually differs if other rows were used."""
    if (patterns := facts.provenance.patterns) is None:
        return ""
    counts = patterns.counts.sum(axis=1)
    seen, size = counts @ patterns.observed, counted(round(counts.sum()), "unit")
    if outcome in patterns.columns:
        seen = seen[patterns.columns.index(outcome)]
    elif patterns.any_variable:  # and the outcome is not among them
        return ""
    elif len(patterns.columns) > 1:
        size += f" at {len(patterns.columns)} visits"
    return f"{size} with {counted(round(seen.sum()), 'observed value')}"
