"""The sentences of a `heir` result: what was found, and what was run."""

from collections.abc import Sequence

from isnipy.errors import joined
from isnipy.methods.heir import assumption_text
from isnipy.methods.heir.assumptions import Assumptions
from isnipy.methods.heir.names import interval, number, subject
from isnipy.methods.heir.study import Study
from isnipy.methods.heir.targets import Target
from isnipy.methods.heir.uncertainty_regions import REGION_NAMES, REGIONS
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.sentences import capitalised

QUOTED_REGION = "strong"  # as it matches the span of the intervals that other methods report
_MOST_DESCRIBED = 4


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


def excludes_null(target: Target, region: str, estimand: Estimand) -> bool:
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


def _verdict(target: Target, estimand: Estimand) -> str:
    """A clause on which of the four regions exclude the null value."""
    null = estimand.null_name
    excluding = [region for region in REGIONS if excludes_null(target, region, estimand)]
    if not excluding:
        return f"all four regions include {null}"
    if len(excluding) == len(REGIONS):
        return f"all four regions exclude {null}"
    these = joined([f"the {REGION_NAMES[region]}" for region in excluding])
    others = joined([f"the {REGION_NAMES[r]}" for r in REGIONS if r not in excluding], "or")
    value = f"the value {null}" if estimand.null else null
    return f"{value} is excluded by {these}, but not by {others}"


def verdicts(
    study: Study, assumptions: Sequence[Assumptions], targets: Sequence[Target], estimand: Estimand
) -> list[str]:
    """The printout's sentence on each of the main quantities, unless they are too many."""
    leading = headlines(targets, estimand)
    if len(leading) > _MOST_DESCRIBED:
        return []
    said = []
    for target in leading:
        if not_examined(target, assumptions):
            said.append(_finding(study, assumptions, target, estimand))
        else:
            said.append(f"For the {subject(study, target)}, {_verdict(target, estimand)}.")
    return said


def _finding(
    study: Study, assumptions: Sequence[Assumptions], target: Target, estimand: Estimand
) -> str:
    """One quantity's range and limits, and how they lie to the null value."""
    name, limits = subject(study, target), interval(target, QUOTED_REGION, estimand)
    low, high = (number(end, target, estimand.null) for end in target.ends)
    if reason := not_examined(target, assumptions):  # the three EUROs are then one interval
        verb = "excludes" if excludes_null(target, QUOTED_REGION, estimand) else "includes"
        return (
            f"The {name} is estimated as {low}, and its {estimand.percent} confidence interval "
            f"{limits} {verb} {estimand.null_name}. {reason}"
        )
    estimate = f"is {low}" if low == high else f"runs from {low} to {high}"
    return (
        f"Over the assumptions examined, the estimate of the {name} {estimate}; this is its "
        f"ignorance region (HEIR). With sampling error, the {estimand.percent} strong uncertainty "
        f"region (EURO) is {limits}. {capitalised(_verdict(target, estimand))}."
    )


def interpretation(
    study: Study, assumptions: Sequence[Assumptions], targets: Sequence[Target], estimand: Estimand
) -> list[str]:
    leading = headlines(targets, estimand)
    parameter = leading[0].parameter
    said = [_finding(study, assumptions, target, estimand) for target in leading[:_MOST_DESCRIBED]]
    if len(leading) > _MOST_DESCRIBED:
        count = sum(excludes_null(target, QUOTED_REGION, estimand) for target in leading)
        region = "strong EURO"
        if any(not_examined(target, assumptions) for target in leading):
            region += " (or, where nothing was varied, the confidence interval)"
        said.append(
            f"The {region} excludes {estimand.null_name} for {count} of the {len(leading)} "
            f"{parameter.replace('_', ' ')}s."
        )
    return said + assumption_text.sentences(study, assumptions, parameter)


def caveat(target: Target, assumptions: Sequence[Assumptions], estimand: Estimand) -> str:
    """The sentence that must stand beside a report's range and limits."""
    return not_examined(target, assumptions) or (
        "The limits around the ignorance region are those of the strong uncertainty region (EURO), "
        f"which covers the whole true range with {estimand.percent} confidence."
    )


def procedure(study: Study, assumptions: Sequence[Assumptions], estimand: Estimand) -> str:
    """The sentences of a methods paragraph, which are about the means and their differences."""
    means = [mean for own in assumptions for mean in own.means]
    said = assumption_text.sentences(study, assumptions, "mean")
    if not said:
        said = [f"No value of {joined(study.variables, 'or')} was missing."]
    if any(mean.varies for mean in means):
        said.append(
            "The estimates over these assumptions form the honestly estimated ignorance region "
            f"(HEIR). Sampling error is added by the {estimand.percent} strong estimated "
            "uncertainty region (EURO), which covers the whole true range with that confidence "
            "(Poleto et al. 2011)."
        )
    else:
        said.append(
            f"Means were estimated with {estimand.percent} confidence intervals from the normal "
            "approximation (Poleto et al. 2011); no assumption was varied."
        )
    if study.from_summaries:
        said.append("The analysis used summary statistics, not individual data.")
    return " ".join(said)
