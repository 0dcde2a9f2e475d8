"""The analyst's assumptions in words, and the digits that a region deserves."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from isnipy.bounds.assumptions import DOMAINS, Assumed, Assumptions
from isnipy.bounds.means import Pair
from isnipy.bounds.study import Study
from isnipy.bounds.targets import Target
from isnipy.errors import listing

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
            for r in np.flatnonzero(what.unseen):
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
    units = " and ".join(["group"] * study.grouped + ["missingness pattern"] * several)
    if used and units:
        sentences.append(f"Each {units} takes its own values within these ranges.")
    return sentences


def number(value: float, target: Target) -> str:
    """A value to the second significant digit of its target's standard error."""
    precision = max(target.errors) or max(map(abs, target.ends)) / 100 or 1.0
    place = math.floor(math.log10(precision)) - 1
    if target.parameter == "correlation":
        place = min(max(place, -4), -3)
    if 10.0 ** (place - 3) < abs(value) < 10.0**place / 2:  # show which side of zero it is on
        place = math.floor(math.log10(abs(value)))
    if -9 <= place <= 9:
        return f"{value:z.{max(0, -place)}f}"
    return f"{value:.5g}"


def interval(limits: Pair, target: Target) -> str:
    return f"[{number(limits[0], target)}, {number(limits[1], target)}]"


def excludes_zero(limits: Pair) -> bool:
    return limits[0] > 0 or limits[1] < 0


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


def headlines(targets: Sequence[Target]) -> list[Target]:
    """What a reader most likely wants: the differences, else correlations, else means."""
    present = {target.parameter for target in targets}
    first = next(p for p in ("mean_difference", "correlation", "mean", "sd") if p in present)
    return [target for target in targets if target.parameter == first]
