"""The analyst's ranges, in words."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from isnipy.errors import joined, listing
from isnipy.methods.heir.assumptions import DOMAINS, Assumed, Assumptions
from isnipy.methods.heir.means import Pair
from isnipy.methods.heir.study import Study

_MEANINGS = {
    "mean": "The {missing_mean} is set directly, with {ranges}. A value above the {observed_mean} "
    "means that {larger} are more often missing.",
    "alpha": "The {missing_mean} is the {observed_mean} plus alpha, with {ranges}. alpha > 0 means "
    "that {larger} are more often missing.",
    "beta": "The {missing_mean} is beta times the {observed_mean}, with {ranges}. beta > 1 means "
    "that {larger} are more often missing.",
    "quantile": "The {missing_mean} is a quantile of the observed values, with {ranges}. A high "
    "quantile means that {larger} are more often missing.",
    "sd": "The SD of the missing values is set directly, with {ranges}.",
    "lam": "The SD of the missing values is lam times the observed SD, with {ranges}.",
    "corr": "Where either of two variables is missing, their correlation is corr, with {ranges}.",
}
_SPOKEN = {"mean": "missing mean", "sd": "missing SD"}  # alone, these would be read as estimates
_MOST_RANGES = 12


class _Place(NamedTuple):
    """Where a range applies."""

    variable: str
    group: str
    pattern: str


_Range = tuple[str, Pair]  # an argument, such as "alpha", and its two ends


def argument_name(kind: str) -> str:
    """A sensitivity argument's name in a sentence."""
    return _SPOKEN.get(kind, kind)


def _span(kind: str, low: float, high: float) -> str:
    name = argument_name(kind)
    return f"{name} = {low:g}" if low == high else f"{name} from {low:g} to {high:g}"


def _families(study: Study, assumed: Assumptions, parameter: str) -> list[dict[str, Assumed]]:
    """The assumed means by variable, then the SDs and correlations if `parameter` needs them."""
    families = [dict(zip(study.variables, assumed.means, strict=True))]
    if parameter in ("sd", "correlation"):
        families.append(dict(zip(study.variables, assumed.sds, strict=True)))
    if parameter == "correlation":
        names = study.variables
        families.append({f"{names[j]}:{names[k]}": x for (j, k), x in assumed.correlations.items()})
    return families


def _scopes(ranges: dict[_Place, _Range]) -> dict[_Range, list[str]]:
    """Each range and the places where it applies, named by as few of their fields as will do."""
    for fields in ((0,), (1,), (2,), (0, 1), (0, 2), (1, 2), (0, 1, 2)):
        pairs = dict.fromkeys(
            (" ".join(place[field] for field in fields), own) for place, own in ranges.items()
        )
        each_name_has_one_range = len({name for name, _ in pairs}) == len(pairs)
        if each_name_has_one_range:
            break
    scopes: dict[_Range, list[str]] = {}
    for name, own in pairs:
        scopes.setdefault(own, []).append(name)
    return scopes


def ranges_in_use(
    study: Study, assumptions: Sequence[Assumptions], parameter: str
) -> dict[str, str]:
    """A phrase such as ``alpha from 0 to 5 for BtheB`` for each argument behind `parameter`."""
    by_family: dict[int, dict[_Place, _Range]] = {}
    for group, assumed in zip(study.groups, assumptions, strict=True):
        patterns, group_name = group.patterns, study.spoken(group.name)
        for number, family in enumerate(_families(study, assumed, parameter)):
            ranges = by_family.setdefault(number, {})
            for name, part in family.items():
                for r in np.flatnonzero(part.missing):
                    place = _Place(name, group_name, patterns[r])
                    ranges[place] = (part.kinds[r], tuple(part.ends[:, r]))

    phrases: dict[str, list[str]] = {kind: [] for kind in DOMAINS}
    for ranges in by_family.values():
        scopes = _scopes(ranges)
        for (kind, ends), names in scopes.items():
            phrase = _span(kind, *ends)
            if len(scopes) > 1:
                phrase += f" for {listing(names, 6)}"
            phrases[kind].append(phrase)
    return {kind: _first_few(found) for kind, found in phrases.items() if found}


def _first_few(phrases: list[str]) -> str:
    if len(phrases) > _MOST_RANGES:
        phrases = [*phrases[:_MOST_RANGES], "..."]
    return "; ".join(phrases)


def sentences(
    study: Study, assumptions: Sequence[Assumptions], parameter: str = "correlation"
) -> list[str]:
    """The assumptions behind `parameter`; a correlation rests on all of them."""
    several = len(study.variables) > 1
    words = {
        "missing_mean": "mean of the missing values",
        "observed_mean": "observed mean",
        "larger": "larger values",
    }
    if not several and (event := study.events[0]):
        words = {
            "missing_mean": f"proportion with {event} among the missing values",
            "observed_mean": "observed proportion",
            "larger": f"rows with {event}",
        }
    used = ranges_in_use(study, assumptions, parameter)
    said = [_MEANINGS[kind].format(ranges=ranges, **words) for kind, ranges in used.items()]

    units = []
    if study.grouped:
        units.append("group")
    if several:
        units.append("missingness pattern")
    families = [family for own in assumptions for family in _families(study, own, parameter)]
    if units and any(part.varies for family in families for part in family.values()):
        said.append(f"Each {joined(units)} takes its own values within these ranges.")
    return said
