"""What a report says, in the order in which a reader needs it."""

import platform
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from importlib import metadata

from isnipy._version import __version__
from isnipy.design.terms_of_interest import Roles
from isnipy.display.numbers import format_level
from isnipy.display.summary import Paragraph, Table
from isnipy.errors import InputError, counted, listing
from isnipy.patterns import MissingPatterns
from isnipy.reporting import missingness
from isnipy.reporting.comparison import compare
from isnipy.reporting.document import Document, Element, Heading, Text
from isnipy.reporting.pictures import Picture, picture
from isnipy.sensitivity.headline import Brief, Row, draw_forest
from isnipy.sensitivity.report_data import Facts
from isnipy.sensitivity.result import Result

_LIBRARIES = ("numpy", "scipy", "pandas", "formulaic", "statsmodels", "matplotlib")
_MOST_SENTENCES = 5


@dataclass(frozen=True)
class Run:
    """What the command line adds to a report."""

    command: str
    data: str
    steps: tuple[str, ...]
    warnings: tuple[str, ...]
    tipping: Table | None


@dataclass(frozen=True, eq=False)
class _Analysis:
    result: Result
    facts: Facts
    term: str | None

    def refines(self, other: "_Analysis") -> bool:
        """Whether this is the exact curve of the other's tangent."""
        ours, theirs = self.facts, other.facts
        same = ours.provenance is theirs.provenance and ours.roles.names == theirs.roles.names
        return same and theirs.linear and not ours.linear

    def figures(self, appendix: bool, raster: bool, prefix: str = "") -> Iterator[Element]:
        for view in (view for view in self.facts.views if view.appendix == appendix):
            draw = partial(self.result.plot, **{"term": self.term, **view.options})
            try:
                yield picture(draw, prefix + view.caption, raster, spare_rows=view.spare_rows)
            except InputError as error:  # such as a grid of three parameters
                yield Text(f"{prefix}A plot is left out. {error}", "quiet")


def compose(
    results: Sequence[Result], title: str | None, term: str | None, run: Run | None, raster: bool
) -> Document:
    pairs = [(result, result._facts()) for result in results]
    every = [_Analysis(r, facts, term if term in facts.roles.names else None) for r, facts in pairs]
    fits = [a for a in every if not isinstance(a.result, MissingPatterns)]
    if term is not None:
        Roles.of([name for a in fits or every for name in a.facts.roles.names]).choose(term)
    leading = [a for a in fits if not any(other.refines(a) for other in fits)]
    leading.sort(key=lambda a: a.term != term)
    said = [*(run.warnings if run else ()), *(note for a in every for note in a.result.notes)]
    cautions, data = list(dict.fromkeys(said)), [a.facts for a in every]
    written = datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z")
    elements: list[Element] = [Text(f"Written {written} by isnipy {__version__}.", "quiet")]
    elements += _answer(leading, fits, every, len(cautions), raster)
    elements += missingness.first_page(data, run.steps if run else ())
    figures = [
        figure
        for a in leading
        for figure in a.figures(False, raster, f"Analysis {fits.index(a) + 1}. " * (len(fits) > 1))
    ]
    figures += missingness.course(data, raster)
    elements += [Heading("How the estimate moves"), *figures] if figures else []
    elements += _methods(leading)
    elements += [Heading("Appendix", new_page=True)]
    if cautions:
        elements += [Heading("Cautions", 2), *(Text(note, "bullet") for note in cautions)]
    elements += _analyses(fits, run, raster, tuple(elements))
    elements += _side_by_side(fits, term)
    elements += missingness.appendix(data)
    elements += _to_repeat(every, run)
    outcomes = dict.fromkeys(facts.outcome for facts in data if facts.outcome)
    default = "Sensitivity to missing data" + f": {listing(outcomes)}" * (0 < len(outcomes) < 4)
    return Document(title or default, tuple(elements))


def _answer(
    leading: Sequence[_Analysis],
    fits: Sequence[_Analysis],
    every: Sequence[_Analysis],
    cautions: int,
    raster: bool,
) -> Iterator[Element]:
    """The finding and the forest plot, of the analyses that share the first one's question."""
    briefs = [(a, brief) for a in leading if (brief := a.result._brief(a.term))]
    yield Heading("Finding")
    if not briefs:
        first = (leading or every)[0]
        yield Text(" ".join(first.result._sentences(first.term)[:_MOST_SENTENCES]), "finding")
        return
    (first, head), facts = briefs[0], briefs[0][0].facts
    question = _question(facts, head)
    alike = [(a, brief) for a, brief in briefs if _question(a.facts, brief) == question]
    doubts = [line for c in compare([a.facts for a, _ in alike])[0][:1] for line in c.cautions()]
    if len(alike) > 1 and (doubts or not all(brief.start for _, brief in alike)):
        alike = [(a, _apart(brief, fits.index(a) + 1, a, a is first)) for a, brief in alike]
    yield Text(" ".join(_finding([brief for _, brief in alike])), "finding")
    remarks = []
    if others := len(briefs) - len(alike):
        remarks.append(
            f"{counted(others, 'analysis', 'analyses')} of another term, outcome or scale"
        )
    if cautions:
        remarks.append(f"{counted(cautions, 'caution')} that may qualify this finding")
    if doubts:
        remarks.append("reasons why these analyses may not estimate the same quantity")
    if remarks:
        yield Text(f"The appendix holds {'; and '.join(remarks)}.", "caution")
    starts = [brief.start for _, brief in alike if brief.start]
    rows = sorted(starts, key=lambda row: row.conf_low != row.conf_low)[:1]
    rows += [row for _, brief in alike for row in brief.rows]
    yield _forest(rows, first.facts, head, {a.facts.level for a, _ in alike}, raster)


def _apart(brief: Brief, number: int, analysis: _Analysis, first: bool) -> Brief:
    """Where analyses do not share one starting point, each is named and gives its own."""
    subset = analysis.facts.provenance.subset
    name = f"Analysis {number}" + f" ({subset})" * bool(subset)
    rows = (Row(name), *filter(None, [brief.start]), *brief.rows)
    effect, said = f"{name}: {brief.effect}", brief.survival
    if not first:  # a sentence on a range holds its own estimates
        said = (f"{name}, {said[0]}", *said[1:]) if brief.start else (effect, *said)
    return replace(brief, effect=effect, survival=said, rows=rows, start=None)


def _question(facts: Facts, brief: Brief) -> tuple[str, ...]:
    own = next((span.alone for span in facts.ranges if span.term == brief.term), None)
    return (*(own or (facts.outcome, brief.term)), facts.scale)


def _finding(briefs: Sequence[Brief]) -> list[str]:
    """The effect, and then each analysis's sentences; its first has first call on the room."""
    ranked = [(k, n) for n, brief in enumerate(briefs) for k in range(len(brief.survival))]
    room, rest = _MOST_SENTENCES - 1, []
    if len(briefs) > room:
        room -= 1
        rest = [f"The figure shows {len(briefs) - room} further analyses."]
    chosen = sorted((n, k) for k, n in sorted(ranked)[:room])
    return [briefs[0].effect, *(briefs[n].survival[k] for n, k in chosen), *rest]


def _forest(
    rows: list[Row], facts: Facts, brief: Brief, levels: set[float], raster: bool
) -> Picture:
    level = f"{format_level(facts.level)} " * (len(levels) == 1)
    bars = " A bar spans the estimates over a range of assumptions." * any(
        r.low < r.high for r in rows
    )
    caption = (
        f"The estimate under each assumption, with {level}confidence limits.{bars} The dotted line "
        f"marks {brief.null:g}."
    )
    draw = partial(draw_forest, rows, brief.null, f"{brief.term}, on {facts.scale}")
    return picture(draw, caption, raster, width=2.9)


def _methods(analyses: Sequence[_Analysis]) -> Iterator[Element]:
    if procedures := dict.fromkeys(a.facts.procedure for a in analyses if a.facts.procedure):
        yield Heading("Methods")
        yield Text(" ".join([*procedures, f"The software was isnipy {__version__}."]))
        papers = sorted({paper for a in analyses for paper in a.facts.references})
        yield from (Text(paper, "quiet") for paper in papers)


def _analyses(
    fits: Sequence[_Analysis], run: Run | None, raster: bool, before: Sequence[Element]
) -> Iterator[Element]:
    """Every table of every analysis, and of its parts. Nothing is said or shown twice."""
    said = " ".join(element.text for element in before if isinstance(element, Text))
    shown = {element.columns for element in before if isinstance(element, Table)}

    def once(lines: Sequence[str]) -> list[str]:
        nonlocal said
        new = [line for line in dict.fromkeys(lines) if line not in said]
        said = " ".join([said, *new])
        return new

    def printout(result: Result, facts: Facts) -> Iterator[Element]:
        yield Text(result.call, "code")
        for block in result._blocks(None):
            if isinstance(block, Table) and block.columns not in shown:
                shown.add(block.columns)
                yield block
            elif isinstance(block, Paragraph):
                lines = once([line for line in block.lines if line != facts.method])
                yield from [Text(" ".join(lines))] if lines else []

    for number, a in enumerate(fits, 1):
        yield Heading(f"Analysis {number}. " * (len(fits) > 1) + a.facts.method, 2)
        if not (parts := a.result._parts()):  # else its finding has said it all
            yield from map(Text, once([" ".join(filter(None, a.result._sentences(a.term)))]))
        yield from printout(a.result, a.facts)
        yield from a.figures(True, raster)
        for part in parts:
            yield Heading((facts := part._facts()).method, 3)
            yield from printout(part, facts)
        if assumptions := once(a.facts.assumptions):
            yield Heading("Assumptions", 3)
            yield from (Text(line, "bullet") for line in assumptions)
    if run and run.tipping:
        yield run.tipping


def _side_by_side(fits: Sequence[_Analysis], term: str | None) -> Iterator[Element]:
    comparisons, remarks = compare([a.facts for a in fits])
    if comparisons or remarks:
        yield Heading("Ranges side by side", 2)
    if comparisons:
        yield Text(
            "The methods' parameters have scales and signs of their own, so a wider range may only "
            "mean that stronger departures from MAR were examined. For HEIR and Heckman's model, "
            "the MAR estimate is that of the complete cases."
        )
    yield from map(Text, remarks)
    cautions = dict.fromkeys(line for c in comparisons for line in c.cautions())
    if cautions:
        yield Text(
            "These analyses may not estimate the same quantity. " + " ".join(cautions), "caution"
        )
    effects = [c for c in comparisons if c.is_effect or c.term == term]
    for c in sorted(effects, key=lambda comparison: comparison.term != term):
        yield replace(c.table(), title=f"{c.term} for {c.outcome}, on {c.scale}")


def _to_repeat(analyses: Sequence[_Analysis], run: Run | None) -> Iterator[Element]:
    yield Heading("To repeat this", 2)
    if run:
        yield from (Text(run.command, "code"), Text(f"Data: {run.data}"))
    for a in analyses:
        yield Text(a.result.call, "code")
        yield from [Text(f"Seed: rng={a.facts.seed}")] * (a.facts.seed is not None)
    versions = [f"isnipy {__version__}", f"Python {platform.python_version()}"]
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions.append(f"{name} {metadata.version(name)}")
    yield Text(f"Versions: {', '.join(versions)}.")
