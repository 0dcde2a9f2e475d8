"""A condition that makes a score binary, and each subject's threshold on that score."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from isnipy.arrays import Array
from isnipy.caller import Option
from isnipy.design.analysis_set import AnalysisSet
from isnipy.design.source import Source
from isnipy.errors import InputError, joined
from isnipy.formula import tree, values
from isnipy.formula.parser import Formula, parse

_PROBED_QUANTILES = 41
_HALVINGS = 50


@dataclass(frozen=True, eq=False)
class Response:
    """Each subject's response, as 0 or 1, and NaN where the score is missing.

    A subject responds where ``sign * (outcome - threshold)`` is positive. The threshold is infinite
    for a subject whose response does not depend on the score.
    """

    condition: str
    y: Array
    threshold: Array
    sign: Array


class _Condition:
    """Evaluates the condition and the outcome with other values in the `measured` column."""

    def __init__(self, rows: Source, formula: Formula, node: tree.Node, measured: str) -> None:
        self.scope, self.node, self.outcome = rows.scope, node, formula.outcome
        names = tree.names_in(node) + formula.left_names
        self.spellings = {name for name in names if rows.scope.column_name(name) == measured}
        self.spellings.add(measured)

    def at(self, scores: Array) -> tuple[Array, Array]:
        """The response and the outcome, both NaN where either is undefined."""
        for name in self.spellings:
            self.scope.define(name, scores)
        response, outcome = (
            values.as_numbers(self.scope.evaluate(node).value) for node in (self.node, self.outcome)
        )
        defined = np.isfinite(response) & np.isfinite(outcome)
        return np.where(defined, response, np.nan), np.where(defined, outcome, np.nan)


def read_response(source: Source, trial: AnalysisSet, formula: Formula, condition: Any) -> Response:
    """`trial` has the one visit at which the response is judged."""
    if not isinstance(condition, str):
        raise InputError(f'{Option("responder")} takes a condition, such as "CHG <= -0.5*BASE".')
    rows, node = source.beside(trial.model_rows()), parse(condition)
    measured = _measured_column(rows, trial, formula, node)
    response = rows.scope.evaluate(node).value
    if not isinstance(response, values.Logical):
        raise InputError(f"{Option('responder', condition)} is not a condition, TRUE or FALSE.")
    outcome = values.as_numbers(rows.scope.evaluate(formula.outcome).value)
    y = np.where(np.isnan(outcome), np.nan, response.values)
    scores = values.as_numbers(rows.scope.lookup(measured))
    found = _thresholds(_Condition(rows, formula, node, measured), scores)
    if found is not None:
        threshold, sign = found
        margin = sign * (outcome - threshold)
        clear = np.abs(margin) > 1e-9 * np.nanmax(np.abs(outcome))
        if ((margin > 0) == y)[clear].all():
            return Response(str(node), y, threshold, sign)
    raise InputError(
        f"{Option('responder', condition)} is not a cut-off on {measured}: for each subject it "
        "must hold on one side of some value, and fail on the other.",
        "Write it with <, <=, > or >=, against a number or the subject's baseline values.",
    )


def _measured_column(rows: Source, trial: AnalysisSet, formula: Formula, node: tree.Node) -> str:
    """The outcome's column, once it is checked that the condition's others are always known."""
    scope = rows.scope
    scope.evaluate(node)  # explains a misspelt name
    missing = scope.evaluate(formula.outcome).missing
    left, named = (
        {
            column: values.is_missing(scope.lookup(column))
            for name in tree.names_in(part)
            if (column := scope.column_name(name))
        }
        for part in (formula.outcome, node)
    )
    measured = max(left, key=lambda column: left[column].sum())
    others = {column: gaps for column, gaps in named.items() if column != measured}
    also_missing = [c for c, gaps in others.items() if missing.any() and gaps[missing].all()]
    if measured not in named or also_missing:
        raise InputError(
            f"{Option('responder')} names {joined(also_missing or [*others] or ['no column'])}, "
            f"but the formula imputes {formula.outcome}.",
            f"Write the condition with {measured} and baseline values alone.",
        )
    for column, gaps in others.items():
        if gaps.any():
            raise InputError(
                f"{Option('responder')} needs {column}, which is missing for "
                f"{trial.name_subjects(gaps)}. Enter it in the data, or add it to the formula."
            )
    return measured


def _probes(scores: Array) -> Array:
    """Observed scores, and others far beyond them, at which to look for a change of response."""
    seen = scores[~np.isnan(scores)]
    low, high = seen.min(), seen.max()
    beyond = ((high - low) or 1.0) * np.array([0.1, 1, 30])
    inside = np.quantile(seen, np.linspace(0, 1, _PROBED_QUANTILES), method="nearest")
    near_zero = low * np.array([0.1, 1e-3, 1e-9])  # for an outcome that is a logarithm
    return np.unique(np.concatenate([inside, low - beyond, high + beyond, near_zero]))


def _thresholds(condition: _Condition, scores: Array) -> tuple[Array, Array] | None:
    """Each subject's threshold and sign, by bisection; None if a response changes twice."""
    size = len(scores)
    last_score, last, low, high, below = np.full((5, size), np.nan)
    for probe in _probes(scores):
        response = condition.at(np.full(size, probe))[0]
        changed = np.abs(response - last) == 1
        if np.isfinite(low[changed]).any():
            return None
        low[changed], high[changed], below[changed] = last_score[changed], probe, last[changed]
        defined = ~np.isnan(response)
        last_score[defined], last[defined] = probe, response[defined]
    if np.isnan(last).any():
        return None
    constant = np.isnan(low)
    rises = np.sign(condition.at(high)[1] - condition.at(low)[1])
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        as_below = condition.at(middle)[0] == below
        low, high = np.where(as_below, middle, low), np.where(as_below, high, middle)
    threshold = np.where(constant, np.where(last == 1, -np.inf, np.inf), condition.at(high)[1])
    return threshold, np.where(constant, 1.0, rises * (1 - 2 * below))
