"""The tables of Poleto et al., and sentences on the assumptions and the regions."""

from collections.abc import Iterator, Sequence

import numpy as np

from isnipy.caller import on_command_line
from isnipy.display.numbers import format_beside, format_column
from isnipy.display.summary import Block, Paragraph, Table
from isnipy.errors import counted, joined, listing
from isnipy.methods.heir.assumptions import DOMAINS, Assumed, Assumptions
from isnipy.methods.heir.extreme_parameters import BOUNDS, settings_at
from isnipy.methods.heir.means import Pair
from isnipy.methods.heir.study import Study, pattern_name
from isnipy.methods.heir.targets import Target
from isnipy.methods.heir.uncertainty_regions import REGION_NAMES, REGIONS
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.sentences import capitalised

_MEANINGS = {
    "mean": "The mean of the missing values is set directly (above the observed mean: high "
    "values go missing; below it: low ones do)",
    "alpha": "The mean of the missing values is the observed mean plus alpha (alpha > 0: high "
    "values go missing; alpha < 0: low ones do)",
    "beta": "The mean of the missing values is beta times the observed mean (beta > 1: high "
    "values go missing; beta < 1: low ones do)",
    "quantile": "The mean of the missing values is a quantile of the observed values (a high "
    "quantile: high values go missing; a low one: low ones do)",
    "sd": "The SD of the missing values is set directly",
    "lam": "The SD of the missing values is lam times the observed SD",
    "corr": "Where either of two variables is missing, their correlation is corr",
}
_MOST_RANGES = 12
_FAMILIES = {"sd": 2, "correlation": 3}  # how many of means, SDs and correlations matter

_Cell = tuple[str, str, str]  # variable, group and pattern
_Choice = tuple[str, Pair]  # an argument and its range

QUOTED_REGION = "strong"  # as it matches the span of the intervals that other methods report
TITLE = "Ignorance and uncertainty regions"
_SHORT = {"mean": "Mean", "sd": "SD", "correlation": "Corr", "mean_difference": "Difference"}
_MOST_PATTERNS = 16
_MOST_SENTENCES = 4


def span(kind: str, low: float, high: float) -> str:
    return f"{kind} = {low:g}" if low == high else f"{kind} from {low:g} to {high:g}"


def _named(study: Study, assumed: Assumptions) -> Iterator[tuple[str, Assumed]]:
    yield from zip(study.variables, assumed.means, strict=True)
    yield from zip(study.variables, assumed.sds, strict=True)
    for (j, k), correlation in assumed.correlations.items():
        yield f"{study.variables[j]}:{study.variables[k]}", correlation


def _scopes(cells: dict[_Cell, _Choice]) -> dict[_Choice, list[str]]:
    """Each range and where it applies, named by no more than tells the ranges apart."""
    for axes in ((0,), (1,), (2,), (0, 1), (0, 2), (1, 2), (0, 1, 2)):
        named = dict.fromkeys((tuple(cell[a] for a in axes), ends) for cell, ends in cells.items())
        if len({name for name, _ in named}) == len(named):
            break
    scopes: dict[_Choice, list[str]] = {}
    for name, ends in named:
        scopes.setdefault(ends, []).append(" ".join(name))
    return scopes


def ranges_in_use(
    study: Study, assumptions: Sequence[Assumptions], parameter: str
) -> dict[str, str]:
    """A phrase such as ``alpha from 0 to 5 for BtheB`` for each argument behind `parameter`."""
    families: dict[int, dict[_Cell, _Choice]] = {}
    for group, assumed in zip(study.groups, assumptions, strict=True):
        patterns = group.patterns
        for number, (name, what) in enumerate(_named(study, assumed)):
            family = families.setdefault(min(number // len(study.variables), 2), {})
            for r in np.flatnonzero(what.missing):
                family[name, group.name, patterns[r]] = (what.kinds[r], tuple(what.ends[:, r]))
    phrases: dict[str, list[str]] = {kind: [] for kind in DOMAINS}
    for family in list(families.values())[: _FAMILIES.get(parameter, 1)]:
        scopes = _scopes(family)
        for (kind, ends), names in scopes.items():
            where = f" for {listing(names, 6)}" * (len(scopes) > 1)
            phrases[kind].append(span(kind, *ends) + where)
    return {
        kind: "; ".join(found[:_MOST_RANGES] + ["..."] * (len(found) > _MOST_RANGES))
        for kind, found in phrases.items()
        if found
    }


def assumption_sentences(
    study: Study, assumptions: Sequence[Assumptions], parameter: str = "correlation"
) -> list[str]:
    """The assumptions behind `parameter`; a correlation rests on all of them."""
    used = ranges_in_use(study, assumptions, parameter)
    sentences = [f"{_MEANINGS[kind]}, with {phrase}." for kind, phrase in used.items()]
    several = len(study.variables) > 1
    units = []
    if study.grouped:
        units.append("group")
    if several:
        units.append("missingness pattern")
    if units and any(part.varies for own in assumptions for part in own.behind(parameter)):
        sentences.append(f"Each {joined(units)} takes its own values within these ranges.")
    return sentences


def number(value: float, target: Target, null: float = 0.0) -> str:
    """A value to the second significant digit of its target's standard error.

    A value that would then look equal to `null` gets the digits that show on which side it lies.
    """
    precision = max(target.errors) or max(map(abs, target.ends)) / 100 or 1.0
    if target.parameter == "correlation":
        precision = min(max(precision, 0.001), 0.01)
    shown, null_shown = format_beside([value, null], [precision], 2)
    if shown == null_shown and precision / 1e5 < abs(value - null):
        precision = 10 * abs(value - null)
    return format_beside([value], [precision], 2)[0]


def interval(target: Target, region: str, estimand: Estimand) -> str:
    limits = target.region(region, estimand.level)
    low, high = (number(limit, target, estimand.null) for limit in limits)
    return f"[{low}, {high}]"


def _excludes_null(target: Target, region: str, estimand: Estimand) -> bool:
    return bool(estimand.side(*target.region(region, estimand.level)))


def not_examined(target: Target, assumptions: Sequence[Assumptions]) -> str:
    """Why a quantity's regions show nothing about its sensitivity; empty if they do."""
    parts = target.depends_on(assumptions)
    if not any(part.missing.any() for part in parts):
        return "None of the values behind it is missing, so there is nothing to be sensitive to."
    if not any(part.varies for part in parts):
        return (
            "Only one assumption about the missing values was examined, so this does not show how "
            "sensitive the estimate is."
        )
    return ""


def caveat(target: Target, assumptions: Sequence[Assumptions], estimand: Estimand) -> str:
    """The sentence that must stand beside a report's range and limits."""
    return not_examined(target, assumptions) or (
        "Those limits are the strong uncertainty region (EURO), which covers the whole true range "
        f"with {estimand.percent} confidence."
    )


def procedure(study: Study, assumptions: Sequence[Assumptions], estimand: Estimand) -> str:
    """The sentences of a methods paragraph, which are about the means and their differences."""
    means = [mean for own in assumptions for mean in own.means]
    said = assumption_sentences(study, assumptions, "mean")
    if not said:
        said = [f"No value of {joined(study.variables, 'or')} was missing."]
    if any(mean.varies for mean in means):
        said.append(
            "The estimates over these assumptions form the honestly estimated ignorance region "
            f"(HEIR). Its limits are those of the {estimand.percent} strong estimated uncertainty "
            "region (EURO), which covers the whole true range with that confidence (Poleto et al. "
            "2011)."
        )
    else:
        said.append(
            f"Means were estimated with {estimand.percent} confidence intervals from the normal "
            "approximation (Poleto et al. 2011); no assumption was varied."
        )
    if study.from_summaries:
        said.append("The analysis used summary statistics, not individual data.")
    return " ".join(said)


def subject(study: Study, target: Target) -> str:
    """Write ``difference in mean bdi (BtheB - TAU)``."""
    group, variable, parameter = target.labels(study)
    names = " and ".join(study.variables[j] for j in target.variables)
    what = {
        "mean": f"mean of {variable}",
        "sd": f"SD of {variable}",
        "correlation": f"correlation of {names}",
        "mean_difference": f"difference in mean {variable}",
    }[parameter]
    return what + f" ({group})" * study.grouped


def headlines(targets: Sequence[Target], estimand: Estimand) -> list[Target]:
    """What a reader most likely wants: the differences, else correlations, else means.

    A null value is in the outcome's units, so with one the means come before the correlations.
    """
    order = ["mean_difference", "correlation", "mean", "sd"]
    if estimand.null:
        order = ["mean_difference", "mean", "correlation", "sd"]
    present = {target.parameter for target in targets}
    first = next(parameter for parameter in order if parameter in present)
    return [target for target in targets if target.parameter == first]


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


def row_name(study: Study, target: Target) -> str:
    group, variable, parameter = target.labels(study)
    if len(study.variables) > 1:
        return f"{_SHORT[parameter]} {variable}"
    if parameter == "mean_difference":
        return group
    return _SHORT[parameter] + f" {group}" * study.grouped


def _region_table(study: Study, targets: Sequence[Target], estimand: Estimand, title: str) -> Table:
    columns = [("", [row_name(study, target) for target in targets])]
    for region, name in REGION_NAMES.items():
        cells = []
        for target in targets:
            marked = _is_tested(study, target, estimand) and _excludes_null(
                target, region, estimand
            )
            cells.append(interval(target, region, estimand) + ("*" if marked else " "))
        columns.append((f"{name[0].upper()}{name[1:]} ", cells))
    return Table.of(columns, title=title, gap=1)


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


def _region_tables(study: Study, targets: Sequence[Target], estimand: Estimand) -> list[Table]:
    sections: dict[str, list[Target]] = {}
    for target in targets:
        group, variable, parameter = target.labels(study)
        if len(study.variables) > 1:
            title = f"Regions for {group}:" if study.grouped else "Regions:"
        elif parameter == "mean_difference":
            title = f"Regions for the difference in mean {variable}:"
        else:
            title = f"Regions for {variable}:"
        sections.setdefault(title, []).append(target)
    return [_region_table(study, own, estimand, title) for title, own in sections.items()]


def _bounds_table(
    study: Study, assumptions: Sequence[Assumptions], targets: Sequence[Target]
) -> Block:
    if len(study.variables) > 1:
        if on_command_line():
            return Paragraph()
        return Paragraph("bounds() gives the standard errors, at_bounds() the parameter values.")
    rows = []
    for target in targets:
        for side, bound in enumerate(BOUNDS):
            settings = list(settings_at(study, assumptions, target, side))
            named = target.parameter == "mean_difference"
            reached = ", ".join(
                f"{s.argument} = {s.value:.4g}" + f" ({s.in_group})" * named for s in settings
            )
            numbers = (number(x[side], target) for x in (target.ends, target.errors))
            rows.append((row_name(study, target) * (side == 0), bound, reached, *numbers))
    heads = ("", "Bound", "Reached at", "Value", "SE")
    columns = list(zip(heads, zip(*rows, strict=True), strict=True))
    return Table.of(columns, title="Ends of the HEIRs:", labels=3)


def _verdict(target: Target, estimand: Estimand) -> str:
    excluded = [r for r in REGIONS if _excludes_null(target, r, estimand)]
    if len(excluded) in (0, len(REGIONS)):
        return f"all four regions {'exclude' if excluded else 'include'} {estimand.null_name}"
    names = [f"the {REGION_NAMES[r]}" for r in excluded]
    others = [f"the {REGION_NAMES[r]}" for r in REGIONS if r not in excluded]
    null = estimand.null_name
    return f"{null} is excluded by {joined(names)}, but not by {joined(others, 'or')}"


def _summary_sentence(
    study: Study, assumptions: Sequence[Assumptions], target: Target, estimand: Estimand
) -> str:
    if not_examined(target, assumptions):
        return _finding(study, assumptions, target, estimand)
    return f"For the {subject(study, target)}, {_verdict(target, estimand)}."


def _finding(
    study: Study, assumptions: Sequence[Assumptions], target: Target, estimand: Estimand
) -> str:
    """One quantity's range and limits, and how they lie to the null value."""
    name, limits = subject(study, target), interval(target, QUOTED_REGION, estimand)
    low, high = (number(end, target, estimand.null) for end in target.ends)
    if reason := not_examined(target, assumptions):  # the three EUROs are then one interval
        verb = "excludes" if _excludes_null(target, QUOTED_REGION, estimand) else "includes"
        return (
            f"The {name} is estimated as {low}, and its {estimand.percent} confidence interval "
            f"{limits} {verb} {estimand.null_name}. {reason}"
        )
    estimate = f"is {low}" if low == high else f"runs from {low} to {high}"
    return (
        f"Over the assumptions that follow, the estimate of the {name} {estimate}; this is its "
        f"ignorance region (HEIR). With sampling error, the {estimand.percent} strong uncertainty "
        f"region (EURO) is {limits}. {capitalised(_verdict(target, estimand))}."
    )


def blocks(
    study: Study,
    assumptions: Sequence[Assumptions],
    targets: Sequence[Target],
    estimand: Estimand,
    remarks: Sequence[str],
) -> tuple[Block, ...]:
    percent, leading = estimand.percent, headlines(targets, estimand)
    verdicts = []
    if len(leading) <= _MOST_SENTENCES:
        verdicts = [_summary_sentence(study, assumptions, target, estimand) for target in leading]
    return (
        Paragraph(TITLE + ", from summaries" * study.from_summaries),
        _observed_table(study),
        _pattern_line(study),
        Paragraph(*assumption_sentences(study, assumptions)),
        *_region_tables(study, targets, estimand),
        Paragraph(f"* excludes {estimand.null_name}.", *verdicts),
        _bounds_table(study, assumptions, targets),
        Paragraph(
            "The HEIR is the range of the estimate over the assumptions. The EUROs add sampling "
            f"error: the weak one is expected to cover {percent} of the true range; with {percent} "
            "confidence, the pointwise one covers the true value and the strong one the whole "
            "range.",
            *remarks,
        ),
    )


def interpretation(
    study: Study, assumptions: Sequence[Assumptions], targets: Sequence[Target], estimand: Estimand
) -> list[str]:
    leading = headlines(targets, estimand)
    assumed = assumption_sentences(study, assumptions, leading[0].parameter)
    sentences = [_finding(study, assumptions, t, estimand) for t in leading[:_MOST_SENTENCES]]
    if len(leading) > _MOST_SENTENCES:
        clear = sum(_excludes_null(t, QUOTED_REGION, estimand) for t in leading)
        what = leading[0].parameter.replace("_", " ")
        fixed = any(not_examined(target, assumptions) for target in leading)
        region = (
            "strong EURO or, where nothing was varied, the confidence interval"
            if fixed
            else "strong EURO"
        )
        sentences.append(
            f"The {region} excludes {estimand.null_name} for {clear} of all {len(leading)} {what}s."
        )
    return sentences + assumed
