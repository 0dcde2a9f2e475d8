"""The widest range of the mean parameter over which a region still excludes the null value."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from isnipy.methods.heir import means, uncertainty_regions
from isnipy.methods.heir.assumptions import DOMAINS, MEAN_KINDS, Assumed, Assumptions
from isnipy.methods.heir.means import Pair
from isnipy.methods.heir.study import Group, Study
from isnipy.methods.heir.targets import Target
from isnipy.sensitivity.tipping import LOST, NONE_IN_RANGE, SIGN, roots

_NARROWER = np.linspace(1, 0, 33)
_WIDER = 1.4 ** np.arange(63)  # to a billion times the range given
_DOMAINS = DOMAINS | {"quantile": (0.001, 0.999)}


def _neutral(groups: Sequence[Group], variable: int) -> dict[str, float]:
    """Each parameter's value at which missing and observed means agree, averaged over groups."""
    centres = [group.moments.mean(variable) for group in groups]
    neutral = {"": 0.0, "mean": float(np.mean(centres)), "alpha": 0.0, "beta": 1.0}
    if groups[0].distributions:
        pairs = zip(groups, centres, strict=True)
        ranks = [group.distributions[variable].probability(centre) for group, centre in pairs]
        neutral["quantile"] = float(np.mean(ranks))
    return neutral


def _cells(mean: Assumed) -> set[tuple[str, float, float]]:
    """The distinct ranges, each as its argument, low end and high end."""
    return set(zip(mean.kinds[mean.missing].tolist(), *mean.ends[:, mean.missing], strict=True))


def _stretcher(mean: Assumed, neutral: dict[str, float]) -> Callable[[float], Assumed]:
    """A function that stretches the ranges by a factor, about their point nearest `neutral`."""
    anchor = np.clip([neutral[kind] for kind in mean.kinds], *mean.ends)
    least, most = np.array([_DOMAINS[kind or "alpha"] for kind in mean.kinds]).T
    least, most = np.minimum(least, mean.ends[0]), np.maximum(most, mean.ends[1])
    return lambda by: Assumed(mean.kinds, (anchor + by * (mean.ends - anchor)).clip(least, most))


class _Search:
    """The search for the tipping points of one difference or mean, by stretching the ranges."""

    def __init__(
        self,
        study: Study,
        assumptions: Sequence[Assumptions],
        target: Target,
        level: float,
        null: float,
    ) -> None:
        self.variable, self.level, self.null = target.variables[0], level, null
        indices = [target.group, 0] if target.group else [0]
        self.groups = [study.groups[index] for index in indices]
        given = [assumptions[index].means[self.variable] for index in indices]
        shared = _cells(given[0]) == _cells(given[-1])  # a shared range stays shared
        self.stretchers = [
            _stretcher(mean, _neutral(self.groups if shared else [group], self.variable))
            for group, mean in zip(self.groups, given, strict=True)
        ]
        self.bounds = cache(self._bounds)

    def ranges(self, stretch: float) -> list[Assumed]:
        return [stretcher(stretch) for stretcher in self.stretchers]

    def _bounds(self, stretch: float) -> tuple[Pair, Pair]:
        pairs = zip(self.groups, self.ranges(stretch), strict=True)
        own, *reference = (means.mean_bounds(group, self.variable, mean) for group, mean in pairs)
        return means.difference(own, reference[0]) if reference else own

    def limits(self, stretch: float, region: str) -> Pair:
        """The region's ends, less the null value."""
        low, high = uncertainty_regions.limits_of(region, *self.bounds(stretch), self.level)
        return low - self.null, high - self.null

    def margin(self, stretch: float, region: str) -> float:
        """The distance by which the region excludes the null value; negative where it does not."""
        low, high = self.limits(stretch, region)
        return float(max(low, -high))

    def tip(self, region: str) -> tuple[float, str]:
        """The stretch at which a region touches the null value, and a note.

        The ranges are widened, or narrowed if the region already includes that value.
        """
        excluded = self.margin(1.0, region) > 0
        null = f"{self.null:g}" if self.null else "zero"
        steps = _WIDER if excluded else _NARROWER
        for found, _, _ in roots(partial(self.margin, region=region), steps):
            if self.margin(0.0, region) <= 0:
                return found, f"the narrowest range also includes {null}"
            return found, ""
        if excluded:
            return np.nan, NONE_IN_RANGE
        return np.nan, f"{NONE_IN_RANGE}: even the narrowest includes {null}"

    def describe(self, stretch: float, region: str) -> tuple[dict[str, float], str]:
        """The parameters' values where a region touches the null value, the range, and a note."""
        low, high = self.limits(stretch, region)
        # The reference group is subtracted, so its parameter is at the opposite end of its range.
        side = int(abs(high) < abs(low))
        columns, spans = {}, set()
        ranges = zip(("", "reference_"), (side, 1 - side), self.ranges(stretch), strict=False)
        for prefix, end, mean in ranges:
            cells = _cells(mean)
            spans.update(cells)
            if len(values := {(kind, ends[end]) for kind, *ends in cells}) == 1:
                kind, value = values.pop()
                columns[prefix + kind] = value
        kinds, lows, highs = zip(*spans, strict=True)
        if len(set(kinds)) > 1:
            return columns, "the parameters are of several kinds: see stretch"
        columns |= {"low": min(lows), "high": max(highs)}
        if len(spans) > 1:
            return columns, "the ranges differ: low and high span them all"
        return columns, ""


def tipping_table(
    study: Study,
    assumptions: Sequence[Assumptions],
    targets: Sequence[Target],
    level: float,
    null: float,
) -> pd.DataFrame:
    """One row for each target and region."""
    rows: list[dict[str, Any]] = []
    used: set[str] = set()
    for target in targets:
        search = _Search(study, assumptions, target, level, null)
        given = search.ranges(1.0)
        used.update(kind for mean in given for kind in mean.kinds)
        movable = any(mean.varies for mean in given)
        for region in uncertainty_regions.REGIONS:
            stretch, note = np.nan, f"{NONE_IN_RANGE}: there is no range to widen"
            if movable:
                stretch, note = search.tip(region)
            values, remark = ({}, "") if np.isnan(stretch) else search.describe(stretch, region)
            rows.append(
                {
                    "term": target.term(study),
                    "change": SIGN if region == "heir" else LOST,
                    "region": region,
                    "stretch": stretch,
                    "note": "; ".join(filter(None, (note, remark))),
                    **values,
                }
            )
    kinds = [kind for kind in MEAN_KINDS if kind in used]
    parameters = list(kinds)
    if study.grouped:
        parameters += [f"reference_{kind}" for kind in kinds]
    columns = ["term", "change", *parameters, "region", "low", "high", "stretch", "note"]
    return pd.DataFrame(rows, columns=columns)
