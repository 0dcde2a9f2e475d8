"""A trial as arrays of subjects by visits, with every subject's predictors in every arm."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from isnipy.arrays import Array, Indices, Mask, frozen, independent_columns
from isnipy.design.outcome import NOTHING_MISSING, read_outcome
from isnipy.design.patterns import count_patterns
from isnipy.design.predictors import read_predictors
from isnipy.design.provenance import Provenance
from isnipy.design.randomised import name_ids, name_visit, read_randomised
from isnipy.design.source import Source
from isnipy.design.treatment_terms import Arm
from isnipy.errors import InputError
from isnipy.formula import tree, values
from isnipy.formula.parser import Formula, parse_one_sided
from isnipy.methods.refmi.counterfactual_design import Placer


@dataclass(frozen=True, eq=False)
class Layout:
    """`frame` has a row for each subject and visit, in the order of ``y.ravel()``.

    `y` is (subjects, visits), NaN where missing. `arm` indexes `arms`, the reference first.
    `X` and `ancova` are the two models' predictors with everyone placed in each arm in turn:
    (arms, subjects, visits, columns). `outside` holds the ids that the subset removed. `column`
    takes the completed outcome: a new one, where the outcome is an expression.
    """

    frame: pd.DataFrame
    id: str
    time: str
    arm_column: str
    column: str
    outcome: str
    ids: pd.Index
    outside: pd.Index
    visits: tuple[str, ...]
    arms: tuple[str, ...]
    arm: Indices
    y: Array
    X: Array
    names: tuple[str, ...]
    ancova: Array
    covariates: str
    provenance: Provenance

    @property
    def observed(self) -> Mask:
        return ~np.isnan(self.y)

    @property
    def times(self) -> list[Any]:
        """The visits as the data hold them."""
        return list(self.frame[self.time].iloc[: len(self.visits)].tolist())

    def own(self, placed: Array) -> Array:
        """Each subject's predictors in the arm to which they were randomised."""
        return placed[self.arm, np.arange(len(self.arm))]

    def as_arm(self) -> Arm:
        """For finding the arm among the terms of a user's own analysis."""
        named = tuple(self.arm_column + level for level in self.arms)
        return Arm(self.arm_column, values.Factor(self.arm, self.arms), named)

    def name_subjects(self, chosen: Mask | Indices) -> str:
        return name_ids(self.ids[chosen])

    def name_visit(self, visit: int) -> str:
        return name_visit(self.time, self.visits[visit])


def read_layout(
    source: Source,
    formula: Formula,
    *,
    id: Any,
    time: Any,
    arm: Any,
    reference: Any,
    covariates: Any,
    subset: Any,
) -> Layout:
    """Apply the subset, add the rows of missed visits, and make the visit and the arm factors."""
    if formula.two_part or formula.status is not None:
        raise InputError("refmi has no model of missingness, so its formula has no '|'.")
    adjusted = None if covariates is None else parse_one_sided(covariates, "covariates")
    trial = read_randomised(source, formula, id, time, arm, reference, subset).as_attended()
    planned, codes = source.beside(trial.with_factors()), trial.arms.codes
    right = {*tree.names_in(formula.predictors), *(tree.names_in(adjusted) if adjusted else ())}
    unfilled = [n for n in formula.left_names if n not in right and planned.scope.column_name(n)]
    placer = Placer(planned, trial.time, trial.arm, codes, trial.ids, trial.visits)
    response = planned.scope.evaluate(formula.outcome)
    placer.refuse(response.invalid, f"{response.label} is infinite or undefined", "Correct it.")
    outcome = read_outcome(planned, response, np.arange(len(planned)))
    model = read_predictors(planned, formula.predictors, formula.left_names)
    X, names = placer.imputation_model(model, response)
    adjusted = placer.baseline(model) if adjusted is None else adjusted
    ancova = placer.analysis_model(adjusted, response, unfilled)

    y = outcome.values.reshape(len(trial.ids), -1)
    groups = replace(trial.arms, levels=tuple(f"{trial.arm} {k}" for k in trial.arms.levels))
    patterns = count_patterns(~np.isnan(y), trial.visits, groups, outcome=y)
    own = X[codes, np.arange(len(y))].reshape(y.size, -1)
    counts, predictors = trial.counts(outcome.label, np.isnan(y)), zip(names, own.T, strict=True)
    origin = Provenance.of(source, {outcome.label: y.ravel()}, predictors, None, patterns, counts)
    left = formula.outcome
    named = isinstance(left, tree.Name) and planned.scope.column_name(left.name)
    keys = (trial.id, trial.time, trial.arm, named or outcome.label, outcome.label)
    labels = (trial.ids, trial.outside, trial.visits, trial.arms.levels)
    layout = Layout(
        trial.frame, *keys, *labels, frozen(codes), y, X, names, ancova, str(adjusted), origin
    )
    _warn_of_the_model(source, layout, outcome.is_binary)
    return layout


def _warn_of_the_model(source: Source, layout: Layout, binary: bool) -> None:
    visits = len(layout.visits)
    cells = np.eye(len(layout.arms) * visits)[layout.arm[:, None] * visits + np.arange(visits)]
    both = np.concatenate([layout.own(layout.X), cells], axis=2).reshape(layout.y.size, -1)
    if independent_columns(both)[len(layout.names) :].any():
        source.warn(
            "The formula has no separate mean for each arm and visit, so the imputations rest on "
            "the shape that it imposes. Unless that is meant, add "
            f"{layout.arm_column}*{layout.time}."
        )
    if layout.observed.all():
        source.warn(f"No value of {layout.outcome} is missing, {NOTHING_MISSING}.")
    elif binary:
        source.warn(
            f"{layout.outcome} has only two values, but is imputed from a normal model. For a "
            "responder rate, impute the score itself and give analysis=."
        )
