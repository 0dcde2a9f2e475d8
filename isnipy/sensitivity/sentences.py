"""Sentences on how far an estimate moves, and on its tipping points."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from isnipy.arrays import Array
from isnipy.caller import Option, advice, sentences
from isnipy.design.terms_of_interest import INTERCEPTS
from isnipy.display.numbers import format_level, format_number, format_ratio
from isnipy.errors import joined, listing
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.parameter import Parameter
from isnipy.sensitivity.report_data import Range
from isnipy.sensitivity.surface import Surface
from isnipy.sensitivity.tipping import APART, BOTH, GAINED, LOST, NONE_IN_RANGE, SIGN, TOGETHER

UNDER_MAR = "Under missing at random (MAR)"
NO_VERDICT = (
    "Robustness cannot be judged from this analysis, because the rows that were left out hold a "
    "large share of the missing values."
)
_MOST_DESCRIBED = 6


def capitalised(text: str) -> str:
    """Start a sentence, and leave the case of its other letters alone."""
    return text[:1].upper() + text[1:]


def p_statement(p: float) -> str:
    """Write ``p = 0.0312`` or ``p < 0.0001``."""
    return "p < 0.0001" if p < 1e-4 else f"p = {p:.4f}"


def with_interval(lines: Array | Sequence[float], level: float) -> str:
    """Write an estimate and its limits as ``1.2 (95% CI 0.4 to 2)``."""
    estimate, low, high = map(format_number, lines)
    if low == "NA":
        return estimate
    return f"{estimate} ({format_level(level)} CI {low} to {high})"


def under_mar(name: str, lines: Array, estimand: Estimand, assumed: str = UNDER_MAR) -> str:
    """The estimate from which the sensitivity analysis starts."""
    if np.isnan(lines[0]):
        return f"{name} has no estimate."
    estimate = f"{assumed} the estimate of {name} is {with_interval(lines, estimand.level)}."
    return sentences([estimate, _as_ratio(lines, estimand), estimand.null_statement])


def _as_ratio(lines: Array, estimand: Estimand) -> str:
    """The estimate just given as a ratio, with any margin."""
    if (ratio := estimand.ratio) is None or not np.isfinite(lines).all():
        return ""
    estimate, low, high = ratio.written(lines)
    opening = f"For {' against '.join(ratio.between)}, that" if ratio.between else "That"
    said = f"{opening} is {ratio.with_article} of {estimate} ({low} to {high}){ratio.where}"
    if estimand.null:
        said += f", and the null value is a ratio of {format_ratio(ratio.scale * estimand.null)}"
    return f"{said}."


def ratio_under_mar(lines: Array, estimand: Estimand) -> str:
    """A summary's line on the term of interest as a ratio; empty if it is not one."""
    if (ratio := estimand.ratio) is None or not np.isfinite(lines).all():
        return ""
    estimate, low, high = ratio.written(lines)
    subject = " against ".join(ratio.between) or estimand.term
    return (
        f"Under MAR the {ratio.name} for {subject} is {estimate} ({estimand.percent} CI {low} to "
        f"{high}){ratio.where}."
    )


def ratio_range(span: Range, estimand: Estimand) -> str:
    """Write ``the odds ratio runs from 1.2 to 1.5``; nothing if the term is not a ratio."""
    if (ratio := estimand.ratio) is None or not span.low < span.high:
        return ""
    low, high = ratio.written(np.array([span.low, span.high]))
    return f"the {ratio.name} runs from {low} to {high}"


def movement(name: str, span: Range, over: str, estimand: Estimand) -> str:
    """How far an estimate moves `over` some assumptions, such as "rho from -1 to 1"."""
    low, high, lower, upper = map(
        format_number, (span.low, span.high, span.conf_low, span.conf_high)
    )
    moves = f"is {low}" if low == high else f"runs from {low} to {high}"
    if np.isnan(span.conf_low):
        return f"For {over}, the estimate of {name} {moves}."
    verb = "excludes" if estimand.side(span.conf_low, span.conf_high) else "includes"
    spans = "interval is" if span.low == span.high else "intervals together span"
    if as_ratio := ratio_range(span, estimand):
        moves += f" ({as_ratio})"
    return (
        f"For {over}, the estimate of {name} {moves}, and the {estimand.percent} "
        f"{spans} {lower} to {upper}, which {verb} {estimand.null_name}."
    )


def nothing_changes(estimand: Estimand) -> str:
    """The clause for a search that found no tipping point."""
    if estimand.null:
        return f"the estimate does not cross {estimand.null:g} and its significance does not change"
    return "neither its sign nor its significance changes"


def _nearest_first(parameter: Parameter, points: pd.DataFrame) -> pd.DataFrame:
    """The tipping points that were found, from the nearest to MAR.

    The first change of significance in each direction comes before any change of sign.
    """
    found = points.dropna(subset=parameter.name)
    distance = (found[list(parameter.columns)].abs() / np.array(parameter.scales or 1)).max(axis=1)
    found = found.iloc[np.argsort(distance, kind="stable")]
    is_test = found.change != SIGN
    searches = [found[key] for key in ("term", "along") if key in found]
    is_first_test = is_test & (is_test.groupby(searches).cumsum() == 1)
    return found.iloc[np.argsort(~is_first_test, kind="stable")]


def nearest(parameter: Parameter, points: pd.DataFrame) -> pd.Series | None:
    """The smallest departure that changes the first term's significance, or else its sign."""
    found = _nearest_first(parameter, points[points.term == points.term.iloc[0]])
    return found.iloc[0] if len(found) else None


def _changes(parameter: Parameter, rows: pd.DataFrame, estimand: Estimand) -> list[str]:
    """A clause for each tipping point. Only the first says what its value means."""
    words = {
        SIGN: f"the estimate crosses {estimand.null:g}",
        LOST: "significance is lost",
        GAINED: "significance is gained",
    }
    if not estimand.null:
        words[SIGN] = "the estimate changes sign"
    points = rows[list(parameter.columns)].to_numpy(float)
    return [
        f"{words[change]} at {parameter.describe(point, fully=position == 0)}"
        for position, (change, point) in enumerate(zip(rows.change, points, strict=True))
    ]


def changes(parameter: Parameter, points: pd.DataFrame, estimand: Estimand) -> list[str]:
    """A clause for each of one term's tipping points, the nearest change of significance first."""
    return _changes(parameter, _nearest_first(parameter, points), estimand)


def nearest_change(parameter: Parameter, points: pd.DataFrame, estimand: Estimand) -> str:
    """Write ``significance is lost at gamma = 0.2, as if ...`` for the `nearest` departure."""
    return "".join(changes(parameter, points, estimand)[:1])


def _direction_names(parameter: Parameter) -> dict[str, str]:
    """Each search direction, in words that can follow "with"."""
    names = {
        APART: f"a separate {parameter.name} in each group",
        BOTH: f"the shifts of {joined(parameter.levels)} varied at once"
        if parameter.levels
        else "",
        TOGETHER: f"the same {parameter.name} in every group",
    }
    for level, name in zip(parameter.levels, parameter.level_names, strict=True):
        names[level] = f"{parameter.name} varied {parameter.preposition} {name} alone"
    return names


def _by_direction(surface: Surface, own: pd.DataFrame, estimand: Estimand) -> Iterator[str]:
    """One term's nearest tipping point in each search direction, and a second in the first."""
    parameter = surface.parameter
    found, names = _nearest_first(parameter, own), _direction_names(parameter)

    def name(direction: str) -> str:
        return names.get(direction, f"{parameter.name} in the proportions {direction}")

    directions = found.along.unique()
    for position, direction in enumerate(directions[:_MOST_DESCRIBED]):
        rows = found[found.along == direction]
        rows = rows[~(rows.change == SIGN).duplicated()][: 2 if position == 0 else 1]
        yield f"With {name(direction)}, {'; '.join(_changes(parameter, rows, estimand))}."
    if len(directions) > _MOST_DESCRIBED:
        rest = joined([name(direction) for direction in directions[_MOST_DESCRIBED:]], "or")
        yield f"The conclusion also changes with {rest}."
    unchanged = own[(own.note == NONE_IN_RANGE).groupby(own.along).transform("all")].along.unique()
    by_range: dict[str, list[str]] = {}
    for direction in unchanged:
        searched = surface.searched_together if direction == TOGETHER else surface.searched
        by_range.setdefault(searched, []).append(name(direction))
    for searched, ways in by_range.items():
        yield f"For {searched}, {nothing_changes(estimand)} with {joined(ways, 'or')}."


def one_for_all(surface: Surface | None, term: str, *, advise_by: bool = True) -> str:
    """The caution that a departure shared by all groups moves them alike, and so cancels."""
    if surface is None or surface.parameter.by_group or term not in surface.roles.comparisons:
        return ""
    if not any(axis.any() for axis in surface.axes):
        return ""
    name = surface.parameter.name
    caution = (
        f"This assumes the same {name} for all groups. Their difference can be far more sensitive "
        "if they depart from MAR in different ways."
    )
    if not advise_by:
        return caution
    return sentences([caution, advice("{} gives each group its own {}.", Option("by"), name)])


def conclusions(
    surface: Surface, points: pd.DataFrame, estimand: Estimand, group_warnings: Sequence[str] = ()
) -> list[str]:
    """The tipping points of the table's first term, then the nearest of each other term.

    `group_warnings` take the place of the general caution on one departure for all groups.
    """
    parameter, lead = surface.parameter, points.term.iloc[0]
    own = points[points.term == lead]
    unknown = points[parameter.name].isna() & (points.note != NONE_IN_RANGE)
    said: list[str] = []
    if parameter.levels:
        said += _by_direction(surface, own, estimand)
    elif found := changes(parameter, own, estimand):
        said += (f"{capitalised(change)}." for change in found)
    elif not unknown[own.index].any():
        said.append(f"{capitalised(nothing_changes(estimand))} for {surface.searched}.")
    if group_warnings:
        said += group_warnings
    elif said and (caution := one_for_all(surface, lead)):
        said.append(caution)

    others = points[(points.term != lead) & ~points.term.isin(INTERCEPTS)]
    undecided = [term for term in points.term[unknown].unique() if term in (lead, *others.term)]
    has_intercept = lead not in INTERCEPTS and points.term.isin(INTERCEPTS).any()
    said += _other_terms(surface, others, undecided, has_intercept, estimand)
    return said


def _other_terms(
    surface: Surface,
    points: pd.DataFrame,
    undecided: Sequence[str],
    has_intercept: bool,
    estimand: Estimand,
) -> Iterator[str]:
    """Sentences on the terms after the first. `points` leaves out the intercept."""
    parameter = surface.parameter.briefly()
    found = _nearest_first(parameter, points)
    tests = found[found.change != SIGN].drop_duplicates("term")
    described = 0 if parameter.levels else _MOST_DESCRIBED
    for term in tests.term[:described]:
        yield f"For {term}, {_changes(parameter, tests[tests.term == term], estimand)[0]}."
    if listed := list(tests.term[described:]):
        yield f"Among the other terms, significance changes for {listing(listed, 40)}."
    rest = [t for t in points.term.unique() if t not in {*tests.term} and t not in undecided]
    if crossing := [term for term in rest if term in {*found.term}]:
        what = f"cross {estimand.null:g}" if estimand.null else "change sign"
        yield (
            f"The estimate of {listing(crossing, 40)} could {what}, with no change of significance."
        )
    if undecided:
        yield f"Whether the conclusion on {listing(undecided, 40)} could change is not known."
    if len(rest) > len(crossing):
        subject = "Leaving the intercept aside, no" if has_intercept else "No"
        yield f"{subject} other term has a tipping point for {surface.searched}."
