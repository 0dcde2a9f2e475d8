"""The printout of a `heir` result, with the tables of Poleto et al."""

from collections.abc import Iterator, Sequence

import pandas as pd

from isnipy.caller import on_command_line
from isnipy.display.numbers import format_column
from isnipy.display.summary import Block, Paragraph, Table
from isnipy.errors import counted, listing
from isnipy.methods.heir import assumption_text, names, text
from isnipy.methods.heir.assumptions import MEAN_KINDS, Assumptions
from isnipy.methods.heir.extreme_parameters import BOUNDS, Setting, settings_at
from isnipy.methods.heir.study import Study, pattern_name
from isnipy.methods.heir.targets import Target
from isnipy.methods.heir.uncertainty_regions import REGION_NAMES
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.result_tables import tipping_table
from isnipy.sensitivity.sentences import capitalised

_MOST_PATTERNS = 16


def blocks(
    study: Study, assumptions: Sequence[Assumptions], targets: Sequence[Target], estimand: Estimand
) -> Iterator[Block]:
    title = "Ignorance and uncertainty regions"
    yield Paragraph(f"{title}, from summaries" if study.from_summaries else title)
    yield _observed_table(study)
    yield _pattern_line(study)
    yield Paragraph(*assumption_text.sentences(study, assumptions))
    yield _key(estimand)
    yield from _region_tables(study, targets, estimand)
    yield Paragraph(
        f"* The region excludes {estimand.null_name}.",
        *text.verdicts(study, assumptions, targets, estimand),
    )
    if len(study.variables) == 1:
        yield _bounds_table(study, assumptions, targets, estimand)
    elif not on_command_line():
        yield Paragraph(
            "bounds() gives the standard error at each end of each HEIR, and at_bounds() the "
            "assumptions that lead to it."
        )


def _key(estimand: Estimand) -> Paragraph:
    percent = estimand.percent
    return Paragraph(
        "HEIR (honestly estimated ignorance region): the range of an estimate over the "
        "assumptions, without sampling error.",
        "EURO (estimated uncertainty region): the HEIR with sampling error. The weak EURO is "
        f"expected to cover {percent} of the true range. With {percent} confidence, the pointwise "
        "EURO covers the true value, and the strong EURO the whole true range.",
    )


def _observed_table(study: Study) -> Table:
    cells = [(group, j) for group in study.groups for j in range(len(study.variables))]
    observed = [int(group.moments.seen(j)) for group, j in cells]
    totals = [int(group.moments.counts.sum()) for group, _ in cells]
    labels = {"Variable": [study.variables[j] for _, j in cells]}
    if study.grouped:
        labels = {study.grouping: [group.name for group, _ in cells], **labels}
    numbers = {
        "Observed": [f"{count:,}" for count in observed],
        "Missing": [f"{total - count:,}" for total, count in zip(totals, observed, strict=True)],
        "Mean": format_column((float(group.moments.mean(j)) for group, j in cells), 4),
        "SD": format_column((float(group.moments.sd(j)) for group, j in cells), 4),
    }
    columns = [*labels.items(), *numbers.items()]
    return Table.of(columns, title="Observed values:", labels=len(labels))


def _pattern_line(study: Study) -> Paragraph:
    """The missingness patterns, from the most frequent."""
    if len(study.variables) == 1:
        return Paragraph()
    patterns = study.pattern_counts()
    totals = patterns.counts.sum(axis=1)
    order = (-totals).argsort(kind="stable")
    items = (f"{pattern_name(patterns.observed[r])} {totals[r]:,}" for r in order)
    return Paragraph(
        f"Rows in {counted(len(totals), 'missingness pattern')}, with a letter for each variable "
        f"(O observed, M missing): {listing(items, _MOST_PATTERNS)}"
    )


def _region_tables(study: Study, targets: Sequence[Target], estimand: Estimand) -> Iterator[Table]:
    sections: dict[str, list[Target]] = {}
    for target in targets:
        sections.setdefault(_section_title(study, target), []).append(target)
    for title, own in sections.items():
        columns = [("", [names.row_name(study, target) for target in own])]
        for region, name in REGION_NAMES.items():
            cells = [_cell(study, target, region, estimand) for target in own]
            columns.append((f"{capitalised(name)} ", cells))
        yield from Table.of(columns, title=title, gap=1).wrapped(2)


def _section_title(study: Study, target: Target) -> str:
    group, variable, parameter = target.labels(study)
    is_difference = parameter == "mean_difference"
    if len(study.variables) == 1:
        if is_difference:
            return f"Regions for the {names.quantity(study, target)}:"
        return f"Regions for {variable}:"
    if is_difference:
        return f"Regions for the difference between groups, {group}:"
    return f"Regions for {study.spoken(group)}:" if study.grouped else "Regions:"


def _cell(study: Study, target: Target, region: str, estimand: Estimand) -> str:
    marked = _is_tested(study, target, estimand) and text.excludes_null(target, region, estimand)
    return names.interval(target, region, estimand) + ("*" if marked else " ")


def _is_tested(study: Study, target: Target, estimand: Estimand) -> bool:
    """Whether a quantity is compared with the null value.

    An SD never is, nor a group's mean unless it was asked for. A correlation is compared with zero
    alone, since any other null value is in the outcome's units.
    """
    if target.parameter == "mean":
        return not study.grouped or estimand.asked is not None
    if target.parameter == "correlation":
        return not estimand.null
    return target.parameter == "mean_difference"


def _bounds_table(
    study: Study, assumptions: Sequence[Assumptions], targets: Sequence[Target], estimand: Estimand
) -> Table:
    rows = []
    for target in targets:
        for side, bound in enumerate(BOUNDS):
            name = names.row_name(study, target) if side == 0 else ""
            assumed = _settings(study, target, list(settings_at(study, assumptions, target, side)))
            estimate = names.number(target.ends[side], target, estimand.null)
            rows.append((name, bound, assumed, estimate, names.number(target.errors[side], target)))
    heads = ("", "End", "Assuming", "Estimate", "SE")
    columns = list(zip(heads, zip(*rows, strict=True), strict=True))
    return Table.of(columns, title="The two ends of each HEIR:", labels=3)


def _settings(study: Study, target: Target, settings: Sequence[Setting]) -> str:
    """Write ``alpha = 0, lam = 1``; or for a difference, ``alpha = 0 in BtheB, 5 in TAU``."""
    parts, previous = [], None
    for setting in settings:
        part = f"{setting.value:.4g}"
        if setting.argument != previous:
            part = f"{assumption_text.argument_name(setting.argument)} = {part}"
        if target.parameter == "mean_difference":
            part += f" in {study.spoken(setting.in_group)}"
        parts.append(part)
        previous = setting.argument
    return ", ".join(parts) or "nothing (no value is missing)"


def tipping_points(study: Study, points: pd.DataFrame, estimand: Estimand) -> Table:
    """The table of `HeirResult.tipping_point`, with its columns and regions named in words."""
    heads = {"low": "Range low", "high": "Range high", "stretch": "Stretch factor"}
    for kind in MEAN_KINDS:
        name = assumption_text.argument_name(kind)
        heads[kind] = name
        heads[f"reference_{kind}"] = f"{name} in {study.spoken(study.groups[0].name)}"
    readable = points.assign(region=points.region.map(REGION_NAMES)).rename(columns=heads)
    return tipping_table(readable, None, estimand)
