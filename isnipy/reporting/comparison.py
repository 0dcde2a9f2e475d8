"""The ranges that several analyses give for one term of one outcome."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass
from itertools import combinations
from statistics import NormalDist
from typing import TYPE_CHECKING, NamedTuple

from isnipy.display import figures
from isnipy.display.numbers import format_column, format_level
from isnipy.display.summary import Table
from isnipy.formula.matrix import INTERCEPT
from isnipy.reporting.meaning import Meaning, meaning_of, outcome_and_term
from isnipy.results import Overview, Range

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Entry(NamedTuple):
    """One analysis's range; `number` is its number in the report."""

    number: int
    overview: Overview
    meaning: Meaning
    span: Range

    @property
    def name(self) -> str:
        return f"{self.number}. {self.overview.method}"

    @property
    def std_error(self) -> float:
        """Roughly: from how far the confidence limits reach beyond the range."""
        span, z = self.span, NormalDist().inv_cdf((1 + self.meaning.level) / 2)
        return (span.conf_high - span.high + span.low - span.conf_low) / (2 * z)


@dataclass(frozen=True)
class Comparison:
    outcome: str
    term: str
    scale: str
    entries: tuple[Entry, ...]

    def cautions(self) -> list[str]:
        """Why the term may not mean the same in every row."""
        found = []
        for facet in dict.fromkeys(name for e in self.entries for name in e.meaning.facets):
            answers = [(e.number, e.meaning.facets.get(facet)) for e in self.entries]
            if differences := _differences(answers):
                found.append(f"They differ in {facet}. {differences}")
        if not found and any(
            abs(a.span.mar - b.span.mar) > max(a.std_error, b.std_error)
            for a, b in combinations(self.entries, 2)
        ):
            found.append(
                "Their estimates under MAR differ by more than a standard error, so they use "
                "other data, another coding or other predictors of missingness."
            )
        return found

    def table(self) -> Table:
        size = len(self.entries)
        spans = [entry.span for entry in self.entries]
        names = ("mar", "low", "high", "conf_low", "conf_high")
        cells = self._format([getattr(span, name) for name in names for span in spans])
        mar, low, high, lower, upper = (cells[i : i + size] for i in range(0, len(cells), size))
        columns = {
            "Analysis": [entry.name for entry in self.entries],
            "Examined": [entry.overview.examined for entry in self.entries],
            "MAR": mar,
            "Range": [a if a == b else f"{a} to {b}" for a, b in zip(low, high, strict=True)],
            "With sampling error": [f"{a} to {b}" for a, b in zip(lower, upper, strict=True)],
            "Level": [format_level(entry.meaning.level) for entry in self.entries],
        }
        return Table.of(columns, labels=2)

    def _format(self, values: list[float]) -> list[str]:
        """One number of decimals, enough for three digits of the smallest standard error."""
        errors = [e.std_error for e in self.entries if 0 < e.std_error < math.inf]
        decimals = 2 - math.floor(math.log10(min(errors))) if errors else None
        if decimals is None or abs(decimals) > 8:
            return format_column(values, 4)
        return [f"{x:.{max(decimals, 0)}f}" if math.isfinite(x) else "NA" for x in values]

    def draw(self, ax: "Axes") -> None:
        ax, rows = figures.axes(ax), range(len(self.entries))
        _, mar, low, high, lower, upper = zip(
            *(astuple(entry.span) for entry in self.entries), strict=True
        )
        ax.hlines(rows, lower, upper, figures.GREY, linewidth=1.2, label="With sampling error")
        ax.hlines(rows, low, high, figures.BLUE, linewidth=7, label="Range of the estimate")
        ax.plot([*low, *high], [*rows, *rows], "|", color=figures.BLUE, ms=12, mew=1.5)
        ax.plot(mar, rows, "o", color="black", markerfacecolor="white", label="MAR")
        left, right = ax.get_xlim()
        if 2 * left - right < 0 < 2 * right - left:  # zero is near enough to show
            figures.reference(ax, x=0)
        ax.set_yticks(rows, [figures.plain(entry.name) for entry in self.entries])
        ax.set_ylim(len(rows) - 0.5, -0.5)
        figures.label(ax, f"Estimate of {self.term}, on {self.scale}", "")
        ax.legend(
            frameon=False, fontsize="small", ncols=3, loc="lower right", bbox_to_anchor=(1, 1)
        )


def _name(numbers: Sequence[int]) -> str:
    return f"{'Analyses' if len(numbers) > 1 else 'Analysis'} {', '.join(map(str, numbers))}"


def _differences(answers: Sequence[tuple[int, str | None]]) -> str:
    """Write ``Analyses 1, 2: this. Analysis 3: that.``, or nothing if all who answer agree."""
    groups = defaultdict(list)
    for number, answer in answers:
        if answer is not None:
            groups[answer].append(number)
    parts = (f"{_name(numbers)}: {answer}." for answer, numbers in groups.items())
    return " ".join(parts) if len(groups) > 1 else ""


def _entries(analyses: Sequence[Overview]) -> Iterator[tuple[str, str, Entry]]:
    for number, overview in enumerate(analyses, 1):
        meanings: dict[str, Meaning] = {}
        for span in overview.ranges if overview.outcome else ():
            outcome, term = outcome_and_term(overview, span.term)
            if outcome not in meanings:
                meanings[outcome] = meaning_of(overview, outcome)
            yield outcome, term, Entry(number, overview, meanings[outcome], span)


def compare(analyses: Sequence[Overview]) -> tuple[list[Comparison], list[str]]:
    """The comparisons, intercepts last, and sentences on what could not be compared."""
    groups: dict[tuple[str, str, str], list[Entry]] = defaultdict(list)
    scales: dict[str, dict[int, str]] = defaultdict(dict)
    for outcome, term, entry in _entries(analyses):
        groups[outcome, term, entry.meaning.scale].append(entry)
        scales[outcome][entry.number] = entry.meaning.scale
    found = [Comparison(*key, tuple(rows)) for key, rows in groups.items() if len(rows) > 1]
    remarks = [
        f"Estimates for {outcome} that are on different scales are not set side by side. {words}"
        for outcome, own in scales.items()
        if (words := _differences(list(own.items())))
    ]
    compared = {entry.number for comparison in found for entry in comparison.entries}
    alone = [number for number in range(1, len(analyses) + 1) if number not in compared]
    if alone and len(analyses) > 1:
        remarks.append(f"{_name(alone)}: no other analysis has the same outcome, term and scale.")
    return sorted(found, key=lambda comparison: comparison.term == INTERCEPT), remarks
