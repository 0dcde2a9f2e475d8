"""The table of missingness patterns."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from isnipy import limits
from isnipy.arrays import Indices
from isnipy.caller import Option, advice
from isnipy.design.missing_values import MissingValues
from isnipy.design.panel_checks import nobody_observed
from isnipy.design.patterns import PatternCounts, count_patterns, wide
from isnipy.design.planned_visits import warn_of_unplanned
from isnipy.design.predictors import read_predictors
from isnipy.design.provenance import Provenance
from isnipy.design.sample import choose_rows
from isnipy.design.schedule import read_schedule
from isnipy.design.source import Source
from isnipy.design.terms_of_interest import Roles
from isnipy.design.treatment_terms import group_terms
from isnipy.display.call import write_call
from isnipy.display.figures import Axes
from isnipy.display.patterns import draw_patterns, pattern_table
from isnipy.display.summary import Block
from isnipy.errors import InputError, public
from isnipy.formula import tree, values
from isnipy.formula.evaluate import Variable
from isnipy.formula.matrix import INTERCEPT
from isnipy.formula.parser import parse_formula
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.report_data import Facts
from isnipy.sensitivity.result import Result

_MOST_GROUPS = 50


@dataclass(frozen=True, eq=False, repr=False)
class MissingPatterns(Result):
    """How many subjects have each pattern of observed values; see `missing_patterns`."""

    _outcome: str
    _counts: PatternCounts
    _axis: str
    _terms: tuple[str, ...]

    @property
    def _estimand(self) -> Estimand:
        """The groups as terms, each named by its heading or by its term in a regression."""
        headings = dict(zip(self._counts.groups, self._terms, strict=True))
        roles = replace(Roles.of(self._terms), aliases=headings)
        return Estimand(self._outcome, roles, level=math.nan)

    def _ask(self, term: str | None, null: float | None) -> Estimand:
        if null is not None:
            raise InputError(f"A table of patterns tests nothing. Leave {Option('null')} out.")
        return super()._ask(term, null)

    def _of(self, estimand: Estimand) -> PatternCounts:
        """The counts of every group, or of the one that was asked for."""
        found = self._counts
        if estimand.asked is None:
            return found
        group = estimand.index
        return replace(found, groups=(found.groups[group],), counts=found.counts[:, [group]])

    def _blocks(self, estimand: Estimand) -> Iterable[Block]:
        return (pattern_table(self._of(estimand)),)

    def tidy(self) -> pd.DataFrame:
        """The columns ``group, pattern, count, percent``; P is present and A absent."""
        found = self._counts
        patterns = ["".join(np.where(row, "P", "A")) for row in found.observed]
        return pd.DataFrame(
            {
                "group": np.repeat(found.groups, len(patterns)),
                "pattern": patterns * len(found.groups),
                "count": found.counts.T.flatten(),
                "percent": (100 * found.counts / found.counts.sum(axis=0)).T.flatten(),
            }
        )

    def plot(self, ax: Axes | None = None, *, term: str | None = None) -> Axes:
        """Draw the patterns as a grid, with the groups' counts beside it."""
        return draw_patterns(self._of(self._ask(term, None)), ax, self._axis)

    def _sentences(self, estimand: Estimand) -> list[str]:
        found, parts = self._of(estimand), []
        complete = found.counts[found.observed.all(axis=1)].sum(axis=0)
        for group, count, size in zip(
            found.groups, complete, found.counts.sum(axis=0), strict=True
        ):
            share = f"{count:,.0f} of {size:,.0f} ({count / size:.1%})"
            parts.append(f"{share} with {group}" if len(self._counts.groups) > 1 else share)
        return [f"Every value of {self._outcome} is present for {'; '.join(parts)}."]

    def _facts(self, estimand: Estimand) -> Facts:
        return Facts("Missingness patterns", estimand, Provenance(self._outcome, self._counts))


@public
def missing_patterns(
    formula: str,
    data: Any,
    *,
    id: Any = None,
    time: Any = None,
    subset: Any = None,
    context: Mapping[str, Any] | None = None,
) -> MissingPatterns:
    """Count the patterns in which an outcome is observed.

    Parameters
    ----------
    formula : str
        ``y ~ arm`` counts by arm, and ``y ~ 1`` counts everyone together. Without `id`, several
        variables may stand on the left: ``y1 + y2 ~ arm``.
    data : DataFrame
    id, time : str or array, optional
        Subjects and visits, for patterns over visits. A visit with no row counts as missing,
        and one at which nobody has a value is left out.
    subset : str or array, optional
        A condition on the rows.
    context : dict, optional
        Values and functions that the formula may use.

    Returns
    -------
    MissingPatterns

    Examples
    --------
    >>> from isnipy import datasets, missing_patterns
    >>> btheb = datasets.load("btheb")
    >>> print(missing_patterns("bdi ~ treatment", btheb, id="id", time="month").interpret())
    Every value of bdi is present for 25 of 48 (52.1%) with treatment TAU;
    27 of 52 (51.9%) with treatment BtheB.
    """
    call = write_call(missing_patterns, locals())
    parsed, source = parse_formula(formula), Source(data, context)
    outcomes = [source.scope.evaluate(node) for node in tree.split(parsed.outcome, "+")]
    grouping = read_predictors(source, parsed.predictors, parsed.left_names).variables
    missing = [MissingValues.of(outcome) for outcome in outcomes]
    wanted = source.subset(subset)
    rows = choose_rows(source, grouping, wanted, missing=missing, condition=subset).rows
    source.check_finite(outcomes, rows)
    if id is None:
        if time is not None:
            raise InputError(
                f"{Option('time')} needs {Option('id')}, to tell whose visits they are."
            )
        observed = np.column_stack([~outcome.missing[rows] for outcome in outcomes])
        counts = count_patterns(observed, [v.label for v in outcomes], _groups(grouping, rows))
        terms, name = _terms(grouping, rows, counts), str(parsed.outcome)
        return MissingPatterns(call, tuple(source.notes), name, counts, "Variable", terms)
    if len(outcomes) > 1:
        raise InputError(f"With {Option('id')}, the patterns are over visits: give one outcome.")
    wanted = np.isin(np.arange(len(source)), rows)
    planned = read_schedule(source, id, time, wanted)
    schedule = planned.keep(wanted[planned.rows]).without_empty_visits()
    limits.check_limit(
        len(schedule.visits),
        limits.VISITS,
        "visits of one subject",
        advice("Check {}.", Option("id")),
    )
    group = _groups(grouping, schedule.rows)
    if group is not None:
        if (changes := ~schedule.first & (group.codes != np.roll(group.codes, 1))).any():
            raise InputError(
                f"{parsed.predictors} changes within {schedule.name_subjects(changes)}. "
                "Count patterns by something constant within a subject, such as the arm."
            )
        group = values.Factor(group.codes[schedule.first], group.levels)
    seen = ~outcomes[0].missing[schedule.rows]
    observed, empty = wide(schedule, seen, False), schedule.unattended(seen) & seen.any()
    if empty.any():
        nobody = nobody_observed(outcomes[0].label, schedule, empty)
        source.warn("visit-unattended", f"{nobody}. It is left out.")
    warn_of_unplanned(source, schedule, observed, ~observed)
    axis = time if isinstance(time, str) and schedule.shared else "Visit"
    visits = np.array(schedule.visits)[~empty].tolist()
    counts = count_patterns(observed[:, ~empty], visits, group, over_visits=True)
    terms = _terms(grouping, rows, counts)
    return MissingPatterns(call, tuple(source.notes), outcomes[0].label, counts, axis, terms)


def _terms(
    variables: tuple[Variable, ...], rows: Indices, counts: PatternCounts
) -> tuple[str, ...]:
    if len(variables) != 1:
        return counts.groups if variables else (INTERCEPT,)
    value = variables[0].take(rows).value
    return group_terms(variables[0].label, value, values.as_factor(value).drop_unused().levels)


def _groups(variables: tuple[Variable, ...], rows: Indices) -> values.Factor | None:
    """The combinations of the variables' levels that occur."""
    if not variables:
        return None
    factors = [values.as_factor(variable.take(rows).value) for variable in variables]
    found, codes = np.unique(
        np.column_stack([f.codes for f in factors]), axis=0, return_inverse=True
    )
    remedy = (
        "The right side of the formula takes categories, such as the arm. To count the patterns of "
        "several variables, put them all on the left, as in 'y + x1 + x2 ~ 1'."
    )
    limits.check_limit(len(found), _MOST_GROUPS, "groups", remedy)
    labels = tuple(
        ", ".join(
            f"{v.label} {f.levels[code]}"
            for v, f, code in zip(variables, factors, row, strict=True)
        )
        for row in found
    )
    return values.Factor(codes.ravel(), labels)
