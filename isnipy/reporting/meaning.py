"""What an analysis's terms mean, so that like is set beside like."""

import re
from dataclasses import dataclass

from isnipy.errors import counted, listing
from isnipy.formula.matrix import INTERCEPT
from isnipy.results import Overview

_STRING = r'"(?:[^"\\]|\\.)*"'
_ARGUMENT = re.compile(rf"(\w+)=({_STRING}|<[^>]*>|[^,()]*)|{_STRING}")
_CONTRAST = re.compile(r"\)\.contrast\((.*?)\)(?:\.profile\(.*)?$")


@dataclass(frozen=True)
class Meaning:
    """Estimates on different scales share no axis; other differences need a caution.

    `facets` maps what may differ, such as "model", to this analysis's answer in words.
    """

    scale: str
    level: float
    facets: dict[str, str]


def meaning_of(overview: Overview, outcome: str) -> Meaning:
    arguments = {name: value for name, value in _ARGUMENT.findall(overview.call) if name}
    formula = found[0] if (found := re.search(_STRING, overview.call)) else ""
    offsets = re.findall(r"\boffset\(.*?\)+", formula)
    offsets += [f"offset({arguments['offset']})"] if "offset" in arguments else []
    facets = {
        "model": _model(overview, formula),
        "data": _size(overview, outcome),
        "subset": arguments.get("subset", ""),
        "weights": arguments.get("weights", "none"),
        "offset": " + ".join(offsets).replace('"', "") or "none",
    }
    known = {name: answer for name, answer in facets.items() if answer}
    scale = "the scale of your own analysis" if "analysis" in arguments else overview.scale
    return Meaning(scale, overview.level, known)


def outcome_and_term(overview: Overview, term: str) -> tuple[str, str]:
    """An analysis of several variables writes the variable first, as in ``y1:armB``."""
    variables = overview.patterns.columns if overview.patterns else ()
    if len(variables) > 1 and " + ".join(variables) == overview.outcome:
        for variable in variables:
            if term.startswith(f"{variable}:"):
                return variable, term.removeprefix(f"{variable}:")
    return overview.outcome, term


def _model(overview: Overview, formula: str) -> str:
    """A coefficient's meaning depends on every other term beside it."""
    if contrast := _CONTRAST.search(overview.call):
        return f"the contrast {contrast[1]} of {formula}"
    terms = {outcome_and_term(overview, span.term)[1] for span in overview.ranges}
    others = sorted(terms - {INTERCEPT})
    if not others:
        return "a mean alone"
    return (
        "a regression on "
        + listing(others, len(others))
        + ", no intercept" * (INTERCEPT not in terms)
    )


def _size(overview: Overview, outcome: str) -> str:
    """Counts that tell most different selections of rows apart."""
    if (patterns := overview.patterns) is None:
        return ""
    counts = patterns.counts.sum(axis=1)
    seen, size = counts @ patterns.observed, counted(round(counts.sum()), "unit")
    if outcome in patterns.columns:
        seen = seen[patterns.columns.index(outcome)]
    elif len(patterns.columns) > 1:
        size += f" at {len(patterns.columns)} visits"
    return f"{size} with {counted(round(seen.sum()), 'observed value')}"
