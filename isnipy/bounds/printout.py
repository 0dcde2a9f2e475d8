"""Lay out a result as the tables of Poleto et al., and as sentences."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from isnipy.bounds import wording
from isnipy.bounds.euro import REGION_NAMES, REGIONS
from isnipy.bounds.settings import BOUNDS, settings_at
from isnipy.bounds.study import Study, pattern_name
from isnipy.bounds.targets import Target
from isnipy.display.numbers import format_column, format_level
from isnipy.display.summary import Block, CallLine, Paragraph, Summary, Table, notes
from isnipy.errors import counted, listing

if TYPE_CHECKING:
    from isnipy.bounds.result import HeirResult

TITLE = "Ignorance and uncertainty regions"
_SHORT = {"mean": "Mean", "sd": "SD", "correlation": "Corr", "mean_difference": "Difference"}
_MOST_PATTERNS = 16
_MOST_SENTENCES = 4


def _observed_table(study: Study) -> Table:
    cells = [(group, j) for group in study.groups for j in range(len(study.variables))]
    seen = [int(group.moments.seen(j)) for group, j in cells]
    totals = [int(group.moments.counts.sum()) for group, _ in cells]
    columns = {"Group": [group.name for group, _ in cells]} if study.grouped else {}
    columns |= {
        "Variable": [study.variables[j] for _, j in cells],
        "Observed": [f"{count:,}" for count in seen],
        "Missing": [f"{total - count:,}" for total, count in zip(totals, seen, strict=True)],
        "Mean": format_column((float(group.moments.mean(j)) for group, j in cells), 4),
        "SD": format_column((float(group.moments.sd(j)) for group, j in cells), 4),
    }
    return Table.of(columns, title="Observed values:", labels=1 + study.grouped)


def _pattern_line(study: Study) -> Paragraph:
    if len(study.variables) == 1:
        return Paragraph()
    patterns = study.pattern_counts()
    totals = patterns.counts.sum(axis=1)
    order = (-totals).argsort(kind="stable")
    items = (f"{pattern_name(patterns.observed[r])} {totals[r]:,}" for r in order)
    return Paragraph(
        f"{counted(len(totals), 'pattern')} (O observed, M missing): "
        f"{listing(items, _MOST_PATTERNS)}"
    )


def _row_name(study: Study, target: Target) -> str:
    group, variable, parameter = target.labels(study)
    if len(study.variables) > 1:
        return f"{_SHORT[parameter]} {variable}"
    if parameter == "mean_difference":
        return group
    return _SHORT[parameter] + f" {group}" * study.grouped


def _region_table(result: "HeirResult", targets: Sequence[Target], title: str) -> Table:
    columns = [("", [_row_name(result._study, target) for target in targets])]
    for region, name in REGION_NAMES.items():
        cells = []
        for target in targets:
            limits = target.region(region, result.level)
            marked = _is_tested(result._study, target) and wording.excludes_zero(limits)
            cells.append(wording.interval(limits, target) + ("*" if marked else " "))
        columns.append((f"{name[0].upper()}{name[1:]} ", cells))
    return Table.of(columns, title=title, gap=1)


def _is_tested(study: Study, target: Target) -> bool:
    """Whether zero is of interest: never for an SD, nor for the means of groups compared."""
    return target.parameter != "sd" and not (target.parameter == "mean" and study.grouped)


def _region_tables(result: "HeirResult") -> list[Table]:
    study = result._study
    sections: dict[str, list[Target]] = {}
    for target in result._targets:
        group, variable, parameter = target.labels(study)
        if len(study.variables) > 1:
            title = f"Regions for {group}:" if study.grouped else "Regions:"
        elif parameter == "mean_difference":
            title = f"Regions for the difference in mean {variable}:"
        else:
            title = f"Regions for {variable}:"
        sections.setdefault(title, []).append(target)
    return [_region_table(result, targets, title) for title, targets in sections.items()]


def _bounds_table(result: "HeirResult") -> Block:
    study = result._study
    if len(study.variables) > 1:
        return Paragraph("bounds() gives the standard errors, at_bounds() the parameter values.")
    rows = []
    for target in result._targets:
        for side, bound in enumerate(BOUNDS):
            settings = list(settings_at(study, result._assumptions, target, side))
            named = target.parameter == "mean_difference"
            reached = ", ".join(
                f"{s.argument} = {s.value:.4g}" + f" ({s.in_group})" * named for s in settings
            )
            numbers = (wording.number(x[side], target) for x in (target.ends, target.errors))
            rows.append((_row_name(study, target) * (side == 0), bound, reached, *numbers))
    heads = ("", "Bound", "Reached at", "Value", "SE")
    columns = list(zip(heads, zip(*rows, strict=True), strict=True))
    return Table.of(columns, title="Ends of the HEIRs:", labels=3)


def _join(names: Sequence[str], word: str) -> str:
    return f" {word} ".join(filter(None, (", ".join(names[:-1]), names[-1])))


def _verdict(target: Target, level: float) -> str:
    excluded = [r for r in REGIONS if wording.excludes_zero(target.region(r, level))]
    if len(excluded) in (0, len(REGIONS)):
        return f"all four regions {'exclude' if excluded else 'include'} zero"
    names = [f"the {REGION_NAMES[r]}" for r in excluded]
    others = [f"the {REGION_NAMES[r]}" for r in REGIONS if r not in excluded]
    return f"zero is excluded by {_join(names, 'and')}, but not by {_join(others, 'or')}"


def summarise(result: "HeirResult") -> Summary:
    study, level = result._study, format_level(result.level)
    headlines = wording.headlines(result._targets)
    verdicts = [
        f"For the {wording.subject(study, target)}, {_verdict(target, result.level)}."
        for target in headlines * (len(headlines) <= _MOST_SENTENCES)
    ]
    return Summary(
        CallLine(result.call),
        Paragraph(TITLE + ", from summaries" * study.from_summaries),
        _observed_table(study),
        _pattern_line(study),
        Paragraph(*wording.assumption_sentences(study, result._assumptions)),
        *_region_tables(result),
        Paragraph("* excludes zero.", *verdicts),
        _bounds_table(result),
        Paragraph(
            "The HEIR is the range of the estimate over the assumptions. The EUROs add sampling "
            f"error: the weak one is expected to cover {level} of the true range; with {level} "
            "confidence, the pointwise one covers the true value and the strong one the whole "
            "range.",
            *result._remarks,
        ),
        notes(result.notes),
    )


def interpret(result: "HeirResult") -> str:
    study, headlines = result._study, wording.headlines(result._targets)
    sentences = wording.assumption_sentences(study, result._assumptions, headlines[0].parameter)
    opening = "Under these assumptions, the" if sentences else "With no value missing, the"
    for target in headlines[:_MOST_SENTENCES]:
        low, high = (wording.number(end, target) for end in target.ends)
        estimate = f"at {low}" if low == high else f"between {low} and {high}"
        pointwise = wording.interval(target.region("pointwise", result.level), target)
        sentences.append(
            f"{opening} {wording.subject(study, target)} is estimated {estimate}. With sampling "
            f"error, the {format_level(result.level)} pointwise EURO is {pointwise}; "
            f"{_verdict(target, result.level)}."
        )
        opening = "The"
    if len(headlines) > _MOST_SENTENCES:
        clear = sum(wording.excludes_zero(t.region("pointwise", result.level)) for t in headlines)
        what = headlines[0].parameter.replace("_", " ")
        sentences.append(
            f"The pointwise EURO excludes zero for {clear} of all {len(headlines)} {what}s."
        )
    return " ".join(sentences)
