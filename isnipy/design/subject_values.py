"""Fill in a predictor that belongs to the subject, such as a baseline, where it was left blank.

Exports often leave such a column blank at missed visits. Dropping those rows would drop the very
missing values that the analysis is about.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from isnipy.arrays import Array, Indices, Mask
from isnipy.design.schedule import Schedule
from isnipy.design.source import Source
from isnipy.design.statuses import PREVIOUS_OUTCOME
from isnipy.errors import counted, listing
from isnipy.formula import tree, values
from isnipy.formula.evaluate import Variable
from isnipy.formula.parser import Formula
from isnipy.formula.terms import expand

_FEW_SUBJECTS = 0.05  # the share in which a change looks like an exception, or a typing error


class _Values(NamedTuple):
    """What one column holds within each subject, over the rows of a schedule."""

    donor: Indices  # a row of the frame in which the subject's value is known; -1 if there is none
    known: Mask
    differs: Mask  # known, and not equal to the donor's value


def carry_subject_values(
    source: Source,
    formula: Formula,
    planned: Schedule,
    wanted: Mask,
    others: Sequence[tree.Node] = (),
) -> list[str]:
    """Copy each predictor that is constant within subjects to their blank rows, with a note.

    The source's scope then holds the filled columns; the user's frame is not changed. `planned`
    has all rows, `wanted` marks the subset, and `others` are expressions beside the formula.
    Return a sentence on each column that was not filled because it changes in a few subjects.
    """
    carried, explanations = [], []
    for name in _predictor_columns(source, formula, others):
        variable = source.scope.evaluate(tree.Name(name))
        blank = variable.missing & wanted
        if not blank.any():
            continue
        schedule, found = planned, _within_subjects(variable, planned)
        if found.differs.any():  # a subset may choose one of several endpoints or periods
            schedule = planned.keep(wanted[planned.rows])
            found = _within_subjects(variable, schedule)
        if found.differs.any():
            explanations += _few_exceptions(variable, schedule, found.differs)
        elif _belongs_to_subject(variable, schedule, found, allow_once=schedule is planned):
            donors = np.arange(len(source))
            fillable = ~found.known & (found.donor >= 0)
            donors[schedule.rows[fillable]] = found.donor[fillable]
            if count := int((blank & ~variable.missing[donors]).sum()):
                source.scope.define(name, values.take(variable.value, donors))
                carried.append(f"{variable.label} ({counted(count, 'row')})")
    if carried:
        source.warn(
            "values-carried",
            f"Carried {listing(carried, 30)} to the rows where it was blank. Its value never "
            "changes within an id, so it was taken from other rows with the same id.",
        )
    return explanations


def _predictor_columns(source: Source, formula: Formula, others: Sequence[tree.Node]) -> list[str]:
    """The columns in which a blank would make a predictor missing."""
    nodes = [formula.predictors, formula.missingness, *others]
    names = [name for node in nodes for name in _needed_names(node)]
    if "." in names:
        rest = [name for name in source.frame.columns if name not in formula.left_names]
        nodes = [variable for node in nodes for variable in expand(node, rest).variables]
        names += [name for node in nodes for name in _needed_names(node)]
    # Where the formula asks is.na(x), a blank has a meaning of its own.
    excluded = {name for node in nodes for name in tree.names_in(node, ("is.na",))}
    excluded.add(PREVIOUS_OUTCOME)
    if len(outcome := tree.names_in(formula.outcome)) == 1:
        excluded.update(outcome)
    return [
        name
        for name in dict.fromkeys(names)
        if name not in excluded and source.scope.column_name(name) is not None
    ]


def _needed_names(node: tree.Node, in_call: bool = False) -> Iterator[str]:
    """The names in an expression, except where ``%in%`` or ``na.rm`` allows them to be blank."""
    match node:
        case tree.Name(name):
            yield name
        case tree.Parentheses(inner) | tree.Prefix(_, inner):
            yield from _needed_names(inner, in_call)
        case tree.Call(_, operands, keywords) if "na.rm" not in keywords:
            for operand in operands:
                yield from _needed_names(operand, True)
        case tree.Chain(operands, operators) if not (in_call and "%in%" in operators):
            for operand in operands:
                yield from _needed_names(operand, in_call)


def _numbers(variable: Variable) -> Array:
    """Numbers that are equal where the column's values are."""
    value = variable.value
    return value.codes if isinstance(value, values.Factor) else values.as_numbers(value)


def _within_subjects(variable: Variable, schedule: Schedule) -> _Values:
    rows, numbers = schedule.rows, _numbers(variable)
    known = ~variable.missing[rows]
    by_subject = np.maximum.reduceat(np.where(known, rows, -1), np.flatnonzero(schedule.first))
    donor = by_subject[np.cumsum(schedule.first) - 1]
    return _Values(donor, known, known & (numbers[rows] != numbers[donor]))


def _belongs_to_subject(
    variable: Variable, schedule: Schedule, found: _Values, allow_once: bool
) -> bool:
    """Whether a column that changes within no subject can be taken for a subject's attribute.

    The rules are those of `complete_visits`. In a column with one value, such as a flag, a blank
    means "no". A value that is written once may be a baseline, but not if it is always at the last
    visit, as a final outcome or a lagged one would be.
    """
    known_values = _numbers(variable)[schedule.rows[found.known]]
    if not len(known_values) or (known_values == known_values[0]).all():
        return False
    if (found.known & (found.donor != schedule.rows)).any():  # some subject has it twice
        return True
    return allow_once and bool((schedule.position[found.known] < schedule.position.max()).any())


def _few_exceptions(variable: Variable, schedule: Schedule, differs: Mask) -> list[str]:
    changing = len(np.unique(schedule.subject[differs]))
    if changing > max(1, _FEW_SUBJECTS * schedule.first.sum()):
        return []
    return [
        f"{variable.label} was not copied from each subject's other rows, because it changes "
        f"within {schedule.name_subjects(differs)}."
    ]
