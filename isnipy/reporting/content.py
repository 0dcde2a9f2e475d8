"""What a report says, in the order in which a reader needs it."""

import platform
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from importlib import metadata

from isnipy._version import __version__
from isnipy.display.call import write_argument
from isnipy.display.summary import Paragraph, Table
from isnipy.errors import InputError, joined, listing, suggestion
from isnipy.notes import Note
from isnipy.patterns import MissingPatterns
from isnipy.reporting import finding, missingness
from isnipy.reporting.comparison import compare, name_analyses
from isnipy.reporting.document import Document, Element, Heading, Text
from isnipy.reporting.pictures import picture
from isnipy.sensitivity.result import Presentation, Result

_LIBRARIES = ("numpy", "scipy", "pandas", "formulaic", "statsmodels", "matplotlib")


@dataclass(frozen=True)
class Run:
    """What the command line adds to a report."""

    command: str
    data: str
    steps: tuple[str, ...]
    notes: tuple[Note, ...]
    tipping: Table | None


def present(results: Sequence[Result], term: str | None, null: float | None) -> list[Presentation]:
    """Each result for the report's term, if it has that, and for the report's null value.

    Without a null value, a trial's own margin holds for every analysis of the same quantity.
    """
    shown, found = [], term is None
    for result in results:
        own_null = None if isinstance(result, MissingPatterns) else null
        shown.append(Presentation.of(result, None, own_null))
        if term is not None:
            with suppress(InputError):
                shown[-1], found = Presentation.of(result, term, own_null), True
    if not found:
        names = (name for one in shown for name in one.estimand.roles.names)
        raise InputError(f"There is no term {term!r}.", suggestion(term, names))
    margins = {s.estimand.quantity(): s.estimand.null for s in shown[::-1] if s.estimand.has_margin}
    for position, one in enumerate(shown):
        if (
            not one.estimand.has_margin
            and (margin := margins.get(one.estimand.quantity())) is not None
        ):
            shown[position] = replace(one, estimand=one.estimand.ask(None, margin))
    return shown


def compose(
    every: Sequence[Presentation], title: object, run: Run | None, raster: bool
) -> Document:
    fits = [one for one in every if not isinstance(one.result, MissingPatterns)]
    numbers = {one: number for number, one in enumerate(fits, 1)}
    leading = [one for one in fits if not any(_refines(other, one) for other in fits)]
    leading.sort(key=lambda one: one.estimand.asked is None)
    entries = [
        finding.Entry(numbers[one], one, headline)
        for one in leading
        if (headline := one.headline())
    ]
    given = [*(run.notes if run else ()), *(note for one in every for note in one.result.notes)]
    notes, data = list(dict.fromkeys(given)), [one.facts for one in every]

    written = datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z")
    elements: list[Element] = [Text(f"Written {written} by isnipy {__version__}.", "quiet")]
    described = dict.fromkeys(facts.provenance.outcome_described for facts in data)
    elements += (Text(words, "quiet") for words in described if words)
    elements += finding.first_page(entries, (leading or every)[0], notes, raster)
    elements += missingness.first_page(data, [*map(numbers.get, every)], run.steps if run else ())
    figures = list(_mirrored(leading))
    for one in leading:
        prefix = f"Analysis {numbers[one]}. " if len(fits) > 1 else ""
        figures += _figures(one, False, raster, prefix)
    figures += missingness.mean_profiles(data, raster)
    if figures:
        elements += [Heading("How the estimate moves"), *figures]
    elements += _methods({numbers[one]: one for one in leading})
    elements += [Heading("Appendix", new_page=True), *cautions(notes)]
    elements += _analyses(fits, raster, elements)
    if run and run.tipping:
        elements.append(run.tipping)
    elements += _side_by_side(fits)
    elements += missingness.appendix(data)
    elements += to_repeat(every, run)
    outcomes = dict.fromkeys(one.estimand.outcome for one in every if one.estimand.outcome)
    default = "Sensitivity to missing data"
    if 0 < len(outcomes) < 4:
        default += f": {listing(outcomes)}"
    return Document(default if title in (None, "") else str(title), tuple(elements))


def _refines(one: Presentation, other: Presentation) -> bool:
    """Whether `one` is the exact curve of the other's linear approximation."""
    same_fit = one.facts.provenance is other.facts.provenance
    same_terms = one.estimand.roles.names == other.estimand.roles.names
    return same_fit and same_terms and other.facts.linear and not one.facts.linear


def _mirrored(shown: Sequence[Presentation]) -> Iterator[Element]:
    """A remark where some figures run one way and some the other."""
    names: dict[int, dict[str, None]] = {-1: {}, 0: {}, 1: {}}
    for one in shown:
        if (surface := one.facts.surface) is not None:
            names[surface.parameter.large_missing][surface.parameter.name] = None
    if names[1] and names[-1]:
        yield Text(
            "Each method keeps the sign of its paper, so these curves mirror each other: larger "
            f"values go missing where {joined([*names[1]], 'or')} is positive, but where "
            f"{joined([*names[-1]], 'or')} is negative."
        )


def _figures(
    one: Presentation, appendix: bool, raster: bool, prefix: str = ""
) -> Iterator[Element]:
    for view in one.facts.views:
        if view.appendix != appendix:
            continue
        options: dict[str, object] = {"term": one.estimand.asked, **view.options}
        if view.shows_null:
            options["null"] = one.estimand.null
        try:
            draw = partial(one.result.plot, **options)  # type: ignore[arg-type]
            yield picture(draw, prefix + view.caption, raster, spare_rows=view.spare_rows)
        except InputError as error:  # such as a grid of three parameters
            yield Text(f"{prefix}A plot is left out. {error}", "quiet")


def _methods(shown: Mapping[int, Presentation]) -> Iterator[Element]:
    """A paragraph for each procedure. Of several, each names the analyses that followed it."""
    procedures: dict[str, list[int]] = {}
    for number, one in shown.items():
        if one.facts.procedure:
            procedures.setdefault(one.facts.procedure, []).append(number)
    if not procedures:
        return
    paragraphs = [*procedures]
    if len(procedures) > 1:
        paragraphs = [f"{name_analyses(own)}: {text}" for text, own in procedures.items()]
    paragraphs[-1] += f" The software was isnipy {__version__}."
    yield Heading("Methods")
    yield from map(Text, paragraphs)
    papers = sorted({paper for one in shown.values() for paper in one.facts.references})
    yield from (Text(paper, "quiet") for paper in papers)


def cautions(notes: Sequence[Note]) -> Iterator[Element]:
    if notes:
        yield Heading("Cautions", 2)
    for note in notes:
        yield Text(f"{note} (Silenced by the analyst.)" if note.silenced else note, "bullet")


def _analyses(
    fits: Sequence[Presentation], raster: bool, earlier: Sequence[Element]
) -> Iterator[Element]:
    """The printout of every analysis and of its parts, less the `earlier` tables and findings."""
    tables = {element for element in earlier if isinstance(element, Table)}
    findings = {e.text for e in earlier if isinstance(e, Text) and e.style == "finding"}

    def printout(one: Presentation) -> Iterator[Element]:
        yield Text(one.result.call, "code")
        for block in one.blocks():
            if isinstance(block, Table) and block not in tables:
                tables.add(block)
                yield block
            elif isinstance(block, Paragraph):
                text = " ".join(block.lines)
                if text not in ("", one.facts.method, *findings):
                    yield Text(text)

    for number, one in enumerate(fits, 1):
        method = one.facts.method
        yield Heading(f"Analysis {number}. {method}" if len(fits) > 1 else method, 2)
        if not (parts := one.parts()):  # else its printout begins with its finding
            yield Text(" ".join(one.sentences()))
        yield from printout(replace(one, estimand=replace(one.estimand, asked=None)))
        yield from _figures(one, True, raster)
        for part in parts:
            yield Heading(part.facts.method, 3)
            yield from printout(part)
        if assumptions := [line for line in one.facts.assumptions if line]:
            yield Heading("Assumptions", 3)
            yield from (Text(line, "bullet") for line in assumptions)


def _side_by_side(fits: Sequence[Presentation]) -> Iterator[Element]:
    comparisons, remarks = compare({number: one.facts for number, one in enumerate(fits, 1)})
    if comparisons or remarks:
        yield Heading("Ranges side by side", 2)
    if comparisons:
        yield Text(
            "The methods' parameters have scales and signs of their own, so a wider range may only "
            "mean that stronger departures from MAR were examined. For HEIR and Heckman's model, "
            "the MAR estimate is that of the complete cases."
        )
    yield from map(Text, remarks)
    if doubts := dict.fromkeys(line for c in comparisons for line in c.cautions()):
        opening = "These analyses may not estimate the same quantity."
        yield Text(" ".join([opening, *doubts]), "caution")
    yield from (comparison.table() for comparison in comparisons if comparison.is_of_interest)


def to_repeat(shown: Sequence[Presentation], run: Run | None) -> Iterator[Element]:
    yield Heading("To repeat this", 2)
    if run:
        yield from (Text(run.command, "code"), Text(f"Data: {run.data}"))
    for one in shown:
        yield Text(one.result.call, "code")
        if one.facts.seed is not None:
            yield Text(f"Seed: {write_argument('rng', one.facts.seed)}")
    yield versions()


def versions() -> Text:
    found = [f"isnipy {__version__}", f"Python {platform.python_version()}"]
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            found.append(f"{name} {metadata.version(name)}")
    return Text(f"Versions: {', '.join(found)}.")
