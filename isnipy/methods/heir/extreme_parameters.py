"""The values of the sensitivity parameters at which each bound is reached."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from isnipy.arrays import Array
from isnipy.methods.heir import pattern_ranges
from isnipy.methods.heir.assumptions import Assumed, Assumptions
from isnipy.methods.heir.study import Group, Study, pattern_name
from isnipy.methods.heir.targets import Target

BOUNDS = ("lower", "upper")


class Setting(NamedTuple):
    """One argument's value for one variable, or pair, in one pattern of one group."""

    in_group: str
    pattern: str
    of_variable: str
    argument: str
    value: float


def _mean_parameters(group: Group, variable: int, mean: Assumed, position: Array) -> Array:
    """The parameter's value at each pattern's `position`.

    A position is linear in the missing mean, and so in every parameter except a probability.
    """
    parameters = pattern_ranges.point(mean.ends, position)
    parameters[np.abs(parameters) < 1e-12 * np.abs(mean.ends).max(axis=0)] = 0  # rounding error
    inside = (mean.kinds == "quantile") & (position > 0) & (position < 1)
    if inside.any():
        means = pattern_ranges.point(
            group.quantile(variable, mean.ends[:, inside]), position[inside]
        )
        found = group.distributions[variable].probability(means)
        parameters[inside] = found.clip(*mean.ends[:, inside])
    return parameters


def settings_at(
    study: Study, assumptions: Sequence[Assumptions], target: Target, side: int
) -> Iterator[Setting]:
    """The parameters that `target` depends on, at its lower (0) or upper (1) bound."""
    group, assumed = study.groups[target.group], assumptions[target.group]
    names = [study.variables[j] for j in target.variables]
    parts: list[tuple[Group, str, Assumed, Array]] = []
    if target.positions is None:
        mean = assumed.means[target.variables[0]]
        parts.append((group, names[0], mean, mean.ends[side]))
        if target.parameter == "mean_difference":
            mean = assumptions[0].means[target.variables[0]]
            parts.append((study.groups[0], names[0], mean, mean.ends[1 - side]))
    else:
        by_variable = zip(
            target.variables, names, *np.split(target.positions[side], 2), strict=True
        )
        for j, name, mean_position, sd_position in by_variable:
            mean, sd = assumed.means[j], assumed.sds[j]
            parts.append((group, name, mean, _mean_parameters(group, j, mean, mean_position)))
            parts.append((group, name, sd, pattern_ranges.point(sd.ends, sd_position)))
        if target.parameter == "correlation":
            correlation = assumed.correlations[target.variables[0], target.variables[1]]
            parts.append((group, ":".join(names), correlation, correlation.ends[side]))
    for owner, name, what, values in parts:
        for r in np.flatnonzero(what.missing):
            pattern = pattern_name(owner.moments.observed[:, r])
            yield Setting(owner.name, pattern, name, str(what.kinds[r]), float(values[r]))
