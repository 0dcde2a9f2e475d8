"""The whole document, for one trial result or for all the endpoints of a plan."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

from isnipy._version import __version__
from isnipy.notes import Note, with_opening
from isnipy.plans.result import PlanResults
from isnipy.reporting.content import Run, cautions, to_repeat, versions
from isnipy.reporting.document import Document, Element, Heading, Text
from isnipy.reporting.pictures import picture
from isnipy.reporting.trial import tables
from isnipy.reporting.trial.section import Section
from isnipy.sensitivity.analysis import MAR
from isnipy.sensitivity.estimand import Measure
from isnipy.sensitivity.headline import Row, draw_forest
from isnipy.sensitivity.result import Presentation
from isnipy.trials.finding import Finding, row_name
from isnipy.trials.result import TrialResult, analyses_of

_TITLE = "Missing data and sensitivity analyses"


def _references(sections: Iterable[Section], level: int) -> Iterator[Element]:
    yield Text(f"isnipy {__version__}.", label="Software")
    if papers := sorted({paper for section in sections for paper in section.references()}):
        yield Heading("References", level)
        yield from (Text(paper, "quiet") for paper in papers)


def for_a_trial(shown: Presentation, title: object, run: Run | None, raster: bool) -> Document:
    assert isinstance(shown.result, TrialResult)
    notes = list(dict.fromkeys([*(run.notes if run else ()), *shown.result.notes]))
    section = Section(analyses_of(shown.result), shown.estimand, notes, raster)
    elements = [*section.elements(), *_references([section], 2)]
    elements += [Heading("Appendix", new_page=True), *cautions(notes), Heading("Data and model", 2)]
    elements += [Text(step, "quiet") for step in (run.steps if run else ())]
    elements += [*section.appendix(), *to_repeat([shown], run)]
    default = f"{_TITLE}: {section.variable}"
    return Document(default if title in (None, "") else str(title), tuple(elements))


def for_a_plan(results: PlanResults, title: object, raster: bool) -> Document:
    record, sections = results.record, {}
    plan = record.plan
    grids = {endpoint.name: endpoint.keys.get("delta") for endpoint in plan.endpoints}
    for name, result in results.items():
        analyses = analyses_of(result)
        estimand = analyses.prepared.estimand
        sections[name] = Section(analyses, estimand, result.notes, raster, 2, grids.get(name))
    elements: list[Element] = [Heading("All endpoints")]
    for name, reason in record.failures.items():
        elements.append(Text(f"{name} could not be analysed. {reason}", "caution", "Caution"))
    if sections:
        elements += _overview(sections, raster)
    for name, section in sections.items():
        elements += [Heading(name, new_page=True), *section.elements()]
    elements += _references(sections.values(), 1)

    elements += [Heading("Appendix", new_page=True), *cautions(_notes(record.notes, sections))]
    for name, section in sections.items():
        elements += [Heading(f"{name}: data and model", 2), *section.appendix()]
    elements.append(Heading("To repeat this", 2))
    elements += [Text(f"{name}: SHA-256 {x}", "quiet") for name, x in record.checksums.items()]
    elements += [
        Text(line, "listing") for line in plan.text.expandtabs().splitlines() if line.strip()
    ]
    elements.append(versions())
    return Document(str(title or plan.title or _TITLE), tuple(elements))


def _notes(of_files: Sequence[Note], sections: Mapping[str, Section]) -> list[Note]:
    """Each note once, after the names of the endpoints that have it."""
    names: dict[Note, list[str]] = {}
    for name, section in sections.items():
        for note in section.notes:
            names.setdefault(note, []).append(name)
    return [*of_files, *(with_opening(note, f"{'; '.join(own)}:") for note, own in names.items())]


def _conclusion(section: Section, finding: Finding) -> str:
    """Whether the other assumptions change the primary conclusion."""
    if not finding.is_estimable or section.analyses.nothing_missing:
        return ""
    if section.hides_missing:
        return "Cannot be judged"
    tested = [
        analysis
        for analysis in section.analyses.alternatives
        if analysis.label != MAR and finding.arm not in {*analysis.same_as_mar, *analysis.withheld}
    ]
    if changed := [row_name(own) for own in tested if finding.side_under(own) != finding.side]:
        return f"Changes: {'; '.join(changed)}"
    if not tested:
        return "Not tested"
    lacks_estimate = any(finding.arm in own.withheld for own in section.analyses.alternatives)
    if section.analyses.not_run or lacks_estimate:
        return "Same, but some analyses gave no result"
    return f"Same in all {len(tested)}" if len(tested) > 1 else "Same"


def _overview(sections: Mapping[str, Section], raster: bool) -> Iterator[Element]:
    rows, lines, levels = [], [], {section.estimand.percent for section in sections.values()}
    for name, section in sections.items():
        analyses, estimand = section.analyses, section.estimand
        measure = estimand.measure
        link = "against" if measure.is_ratio else "from"
        described = f"{measure.name} {link} {analyses.arm_names[analyses.arms[0]]}"
        if estimand.has_margin:
            described += f", margin {estimand.null:g}"
        lines.append(Row(name))
        for place, finding in enumerate(section.findings):
            estimate, arm = analyses.primary.estimates[finding.arm], analyses.arm_names[finding.arm]
            value, interval, p = tables.effect_cells(analyses, estimate, estimand)
            shown = interval if len(levels) == 1 or not p else f"{interval} ({estimand.percent})"
            first = f"{name}: {described}" if place == 0 else ""
            rows.append([first, arm, _conclusion(section, finding), value, shown, p])
            z = (
                estimate.lines(estimand.level) - measure.analysed(estimand.null)
            ) / estimate.std_error
            lines.append(replace(Row.at(arm, *z), figures=f"{value} ({interval})" if p else value))
    limits = f"{estimand.percent} CI" if len(levels) == 1 else "CI"
    heads = ["Endpoint", "Arm", "Conclusion under other assumptions", "Estimate", limits, "p"]
    yield tables.from_rows(
        heads, rows, "The primary analyses, without adjustment for multiplicity", 3
    )
    plain = replace(estimand, measure=Measure(), null=0.0)
    draw = partial(draw_forest, lines, plain, "Distance from the null value, in standard errors")
    caption = (
        "The primary estimates with their confidence intervals. The endpoints have different "
        "units, so each is drawn in units of its own standard error; the figures at the right are "
        "as in the table."
    )
    yield picture(draw, caption, raster, width=2.9)
