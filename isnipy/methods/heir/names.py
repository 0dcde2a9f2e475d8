"""How sentences, tables and plots name a quantity, and how they write its numbers."""

from isnipy.display.numbers import format_beside
from isnipy.methods.heir.study import Study
from isnipy.methods.heir.targets import Target
from isnipy.sensitivity.estimand import Estimand

_SHORT = {"mean": "Mean", "sd": "SD", "correlation": "Corr", "mean_difference": "Difference"}


def quantity(study: Study, target: Target) -> str:
    """Write ``difference in mean bdi``, without the groups."""
    variable, event = study.variables[target.variables[0]], study.events[target.variables[0]]
    if target.parameter == "correlation":
        return f"correlation of {variable} and {study.variables[target.variables[1]]}"
    if target.parameter == "sd":
        return f"SD of {variable}"
    if target.parameter == "mean":
        return f"proportion with {event}" if event else f"mean of {variable}"
    if event:
        return f"difference in the proportion with {event}"
    return f"difference in mean {variable}"


def subject(study: Study, target: Target) -> str:
    """Write ``mean of bdi in TAU``, or ``difference in mean bdi (BtheB - TAU)``."""
    name = quantity(study, target)
    if target.parameter == "mean_difference":
        if study.has_numbered_groups:
            name += " between groups"
        return f"{name} ({target.labels(study)[0]})"
    if study.grouped:
        return f"{name} in {study.spoken(study.groups[target.group].name)}"
    return name


def row_name(study: Study, target: Target) -> str:
    """A quantity's label in a table. With several variables, the table's title has the group."""
    group, variable, parameter = target.labels(study)
    if len(study.variables) > 1:
        return f"{_SHORT[parameter]} {variable}"
    if parameter == "mean_difference":
        return group
    if study.grouped:
        return f"{_SHORT[parameter]} {study.spoken(group)}"
    return _SHORT[parameter]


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
