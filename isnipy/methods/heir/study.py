"""The groups and variables of one analysis, read from raw data."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from isnipy import limits
from isnipy.arrays import Array, Indices, Mask, row_codes
from isnipy.design.missing_values import MissingValues
from isnipy.design.outcome import NOTHING_MISSING, Outcome, check_not_a_predictor, read_outcome
from isnipy.design.patterns import PatternCounts, count_patterns
from isnipy.design.predictors import read_predictors
from isnipy.design.provenance import Provenance
from isnipy.design.sample import choose_rows
from isnipy.design.source import Source
from isnipy.design.treatment_terms import group_terms, level_names
from isnipy.errors import InputError, counted, listing
from isnipy.formula import tree, values
from isnipy.formula.evaluate import Variable
from isnipy.formula.matrix import INTERCEPT
from isnipy.formula.parser import Formula
from isnipy.methods.heir.moments import Moments, pattern_moments
from isnipy.methods.heir.quantiles import Distribution

MOST_VARIABLES = 30
MOST_GROUPS = 200
MOST_PATTERNS = 2_000
_MOST_NUMERIC_GROUPS = 10
_FEWER_VARIABLES = "Analyse fewer variables at a time."


@dataclass(frozen=True, eq=False)
class Group:
    """One group's data.

    `term` is a regression's name for its difference from the first group. `distributions` has an
    entry for each variable, and is empty where only summaries are known.
    """

    name: str
    term: str
    moments: Moments
    distributions: tuple[Distribution, ...] = ()

    @property
    def patterns(self) -> list[str]:
        return [pattern_name(seen) for seen in self.moments.observed.T]

    def quantile(self, variable: int, probabilities: Array) -> Array:
        return self.distributions[variable].quantile(probabilities)


@dataclass(frozen=True, eq=False)
class Study:
    """The variables and groups of one analysis.

    `grouping` names the variable whose levels are the groups, if there is one. `events` has, for
    each binary variable, what counts as 1, such as ``cured = yes``; and "" for any other.
    `remarks` are sentences on how the data were read, for the foot of the summary.
    """

    variables: tuple[str, ...]
    groups: tuple[Group, ...]
    grouping: str
    events: tuple[str, ...]
    remarks: tuple[str, ...] = ()
    provenance: Provenance = field(default_factory=Provenance)

    @property
    def grouped(self) -> bool:
        return len(self.groups) > 1

    @property
    def from_summaries(self) -> bool:
        return not self.groups[0].distributions

    @cached_property
    def has_numbered_groups(self) -> bool:
        """Whether the groups' names are numbers or truth values, which say little on their own."""
        names = [group.name for group in self.groups]
        return level_names("group", names) != names

    def spoken(self, group_name: str) -> str:
        """A group's name in a sentence: ``TAU``, or ``group 0``."""
        return f"group {group_name}" if self.has_numbered_groups else group_name

    def place(self, variable: str, group: Group) -> str:
        """Write ``bdi in the group 'TAU'``."""
        return f"{variable} in the group '{group.name}'" if self.grouped else variable

    def pattern_counts(self) -> PatternCounts:
        parts = [group.moments for group in self.groups]
        codes = np.repeat(np.arange(len(parts)), [len(part.counts) for part in parts])
        found = count_patterns(
            np.vstack([part.observed.T for part in parts]),
            self.variables,
            values.Factor(codes, tuple(group.name for group in self.groups)),
            np.concatenate([part.counts for part in parts]),
        )
        return PatternCounts(found.columns, found.groups, found.observed, found.counts.astype(int))


def pattern_name(observed: Mask) -> str:
    """A letter for each variable: O for observed, M for missing."""
    return "".join("O" if seen else "M" for seen in observed)


def outcome_nodes(formula: Formula) -> tuple[tree.Node, ...]:
    """The variables left of the tilde: ``y1 + y2`` or R's ``cbind(y1, y2)``."""
    if formula.status is not None or formula.two_part:
        raise InputError(
            "heir has no model for missingness, so its formula has no '|'. Write 'y ~ 1', "
            "'y ~ group' or 'y1 + y2 ~ group'."
        )
    left = formula.outcome
    if isinstance(left, tree.Chain) and set(left.operators) == {"+", "-"}:
        raise InputError(
            f"'+' separates the variables in {left}. Put arithmetic inside I(), as in I(a - b)."
        )
    nodes = tree.split(left, "+")
    if isinstance(left, tree.Call) and left.function == "cbind" and left.operands:
        nodes = left.operands
    limits.check_limit(len(nodes), MOST_VARIABLES, "variables", _FEWER_VARIABLES)
    if repeated := [node for node in nodes if nodes.count(node) > 1]:
        raise InputError(f"{repeated[0]} stands twice left of '~'. Name each variable once.")
    return nodes


def read_grouping(source: Source, formula: Formula) -> list[Variable]:
    """The grouping variable, if the formula has one."""
    predictors = read_predictors(source, formula.predictors, formula.left_names)
    predictors.refuse_offsets("heir")
    if len(predictors.variables) > 1 or not predictors.terms.intercept:
        raise InputError(
            f"heir compares groups and fits no regression, so it cannot use '~ "
            f"{formula.predictors}'. Write '~ 1', '~ group', or '~ interaction(a, b)' to cross "
            "two factors."
        )
    return list(predictors.variables)


def grouping_name(source: Source, formula: Formula) -> str:
    """The grouping variable as a regression names it, which is without any ``factor()``."""
    nodes = read_predictors(source, formula.predictors, formula.left_names).terms.variables
    if not nodes:
        return ""
    node = nodes[0]
    if isinstance(node, tree.Call) and node.function in ("factor", "as.factor"):
        node = node.operands[0] if len(node.operands) == 1 else node
    return node.name if isinstance(node, tree.Name) else str(node)


def split_groups(grouping: list[Variable], rows: Indices) -> list[tuple[str, str, Indices]]:
    """Each group's name, its term and its positions in `rows`; the reference comes first."""
    if not grouping:
        return [("All", INTERCEPT, np.arange(len(rows)))]
    label, value = grouping[0].label, values.take(grouping[0].value, rows)
    if isinstance(value, values.Basis):
        raise InputError(f"{label} gives several columns, but the groups must be one column.")
    distinct = np.unique(value) if isinstance(value, np.ndarray) else np.empty(0)
    if len(distinct) > _MOST_NUMERIC_GROUPS:
        raise InputError(
            f"{label} holds {len(distinct):,} different numbers, but heir compares groups. "
            f"Write cut({label}, ...) for bands, or factor({label}) for a group for each value."
        )
    factor = values.as_factor(value).drop_unused()
    if len(factor.levels) == 1:
        raise InputError(
            f"{label} has the one level '{factor.levels[0]}' in the rows used. Write '~ 1'."
        )
    limits.check_limit(len(factor.levels), MOST_GROUPS, f"groups in {label}", "Merge some.")
    terms = group_terms(label, value, factor.levels)
    return [
        (level, terms[code], np.flatnonzero(factor.codes == code))
        for code, level in enumerate(factor.levels)
    ]


def read_study(
    source: Source, formula: Formula, subset: Any
) -> tuple[Study, list[tuple[Array, ...]]]:
    """The study, and for each group the rows of each pattern, for the bootstrap."""
    responses = [source.scope.evaluate(node) for node in outcome_nodes(formula)]
    grouping = read_grouping(source, formula)
    for response in responses:
        check_not_a_predictor(response, grouping)
    missing = [MissingValues.of(response) for response in responses]
    sample = choose_rows(source, grouping, source.subset(subset), missing=missing, condition=subset)
    outcomes = [read_outcome(source, r, sample.rows, categories=True) for r in responses]
    groups, rows, indicators = [], [], []
    for name, term, members in split_groups(grouping, sample.rows):
        data = np.column_stack([outcome.values[members] for outcome in outcomes])
        observed, blocks = _split_patterns(data)
        distributions = tuple(Distribution(np.sort(y[~np.isnan(y)])) for y in data.T)
        groups.append(Group(name, term, pattern_moments(observed, blocks), distributions))
        rows.append(blocks)
        indicators.append((term, members))
    remarks = [f"{o.label} counts as 1 where it is '{o.event}'." for o in outcomes if o.event]
    labels = tuple(outcome.label for outcome in outcomes)
    size = len(sample.rows)
    columns = ((term, np.bincount(own, minlength=size)) for term, own in indicators[1:])
    provenance = Provenance.of(source, {o.label: o.values for o in outcomes}, columns)
    name = grouping_name(source, formula)
    events = tuple(map(_event, outcomes))
    study = Study(labels, tuple(groups), name, events, (*remarks, sample.exclusions()), provenance)
    check_study(source, study)
    return study, rows


def _event(outcome: Outcome) -> str:
    """What counts as 1 in a binary outcome; empty for any other."""
    observed = outcome.values[outcome.observed]
    if outcome.event or (observed.any() and np.isin(observed, (0, 1)).all()):
        return f"{outcome.label} = {outcome.event or 1}"
    return ""


def _split_patterns(data: Array) -> tuple[Mask, tuple[Array, ...]]:
    """Which variables each pattern has, as (variables, patterns), and each pattern's values."""
    missing = np.isnan(data)
    first, pattern = row_codes(np.packbits(missing, axis=1))
    limits.check_limit(len(first), MOST_PATTERNS, "missingness patterns", _FEWER_VARIABLES)
    members = np.split(np.argsort(pattern, kind="stable"), np.cumsum(np.bincount(pattern))[:-1])
    members.sort(key=lambda rows: missing[rows[0]].tolist())
    observed = ~missing[[rows[0] for rows in members]]
    blocks = (data[np.ix_(rows, seen)] for rows, seen in zip(members, observed, strict=True))
    return observed.T, tuple(blocks)


def check_study(source: Source, study: Study) -> None:
    """Refuse groups that cannot give an SD, and warn of what the data cannot show."""
    single_rows = []
    for group in study.groups:
        moments = group.moments
        for index, variable in enumerate(study.variables):
            place, seen = study.place(variable, group), int(moments.seen(index))
            if seen < 2:
                raise InputError(
                    f"{place} has {counted(seen, 'observed value')}, but an SD needs at least "
                    "two. Merge that group with another, or leave it or the variable out."
                )
            if moments.sd(index) > 1e-14 * abs(moments.mean(index)):
                continue
            constant = f"Every observed value of {place} is {moments.mean(index):g}"
            if len(study.variables) > 1:
                raise InputError(f"{constant}, so it has no correlation. Analyse it on its own.")
            source.warn(
                "outcome-type", f"{constant}, so the standard errors understate the sampling error."
            )
        single = np.flatnonzero((moments.counts == 1) & moments.observed.any(axis=0))
        single_rows += [study.place(pattern_name(moments.observed[:, r]), group) for r in single]
    if single_rows:
        source.warn(
            "small-sample",
            f"Only one row has the pattern {listing(single_rows)} (O observed, M missing). "
            "One row has no SD or correlation of its own, so it adds to the overall ones only "
            "through its distance from the overall mean.",
        )
    dropped = any(note.code == "missing-outcomes-dropped" for note in source.notes)
    if all(group.moments.observed.all() for group in study.groups) and not dropped:
        problem = f"No value of {listing(study.variables)} is missing, {NOTHING_MISSING}."
        remedy = (
            "Count the missing units in a row with empty means." if study.from_summaries else ""
        )
        source.warn("nothing-missing", problem, remedy)
