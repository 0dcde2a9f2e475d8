"""A trial as arrays of subjects by visits, with every subject's predictors in every arm."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from isnipy.arrays import Array, Indices, Mask, frozen, independent_columns
from isnipy.design.analysis_set import AnalysisSet
from isnipy.design.counterfactual import Placer
from isnipy.design.covariates import Covariates, refuse_stray_changes
from isnipy.design.provenance import Provenance
from isnipy.design.source import Source
from isnipy.design.treatment_terms import Arm
from isnipy.formula import tree
from isnipy.formula.parser import Formula, parse, parse_one_sided


@dataclass(frozen=True, eq=False)
class Layout:
    """A trial as arrays.

    Attributes
    ----------
    trial
        The analysis set. Its frame is in the order of ``y.ravel()``.
    column
        The column that takes the completed outcome: a new one, if the outcome is an expression.
    y
        (subjects, visits), NaN where missing.
    X, ancova
        The predictors of the imputation model and of the analysis, with every subject placed in
        each arm in turn: (arms, subjects, visits, columns).
    names
        The names of the columns of X. The last `retrieved` of them are for retrieved dropouts.
    """

    trial: AnalysisSet
    column: str
    outcome: str
    y: Array
    X: Array
    names: tuple[str, ...]
    ancova: Array
    covariates: str
    provenance: Provenance
    retrieved: int = 0

    @property
    def arms(self) -> tuple[str, ...]:
        """The names of the arms, with the reference first."""
        return self.trial.arms.levels

    @property
    def arm(self) -> Indices:
        return self.trial.arms.codes

    @property
    def visits(self) -> tuple[str, ...]:
        return self.trial.visits

    @property
    def observed(self) -> Mask:
        return ~np.isnan(self.y)

    def own(self, placed: Array) -> Array:
        """Each subject's predictors in the arm to which they were randomised."""
        return placed[self.arm, np.arange(len(self.arm))]

    def as_arm(self) -> Arm:
        """The arm as R would name its terms, for finding it among those of a user's analysis."""
        label = self.trial.arm
        terms = tuple(label + level for level in self.arms)
        return Arm(label, self.trial.arms, terms)


def read_layout(
    source: Source, trial: AnalysisSet, formula: Formula, covariates: Any, y: Array | None = None
) -> Layout:
    """Build both models' predictors. `covariates` are those of the ANCOVA, if the user gave any.

    `y` has the outcomes, where the caller has had to code them as numbers.
    """
    adjusted = None if covariates is None else parse_one_sided(covariates, "covariates")
    model = Covariates.of(source, trial, formula)
    refuse_stray_changes(model)
    rows, placer = model.source, Placer(model.source, trial)
    right = {*tree.names_in(formula.predictors), *(tree.names_in(adjusted) if adjusted else ())}
    unfilled = [n for n in formula.left_names if n not in right and rows.scope.column_name(n)]
    response = rows.scope.evaluate(formula.outcome)
    if y is None:
        y = trial.by_subject(rows.numbers(response, np.arange(len(rows))))
    X, names = placer.imputation_model(model.predictors, response)
    if adjusted is None:
        adjusted = parse(" + ".join(model.baseline_terms) or "1")
    ancova = placer.analysis_model(adjusted, response, unfilled)

    own = X[trial.arms.codes, np.arange(len(y))].reshape(y.size, -1)
    provenance = Provenance.of(
        source,
        {response.label: y.ravel()},
        zip(names, own.T, strict=True),
        patterns=trial.patterns(y),
        counts=trial.counts(response.label, np.isnan(y)),
    )
    left = formula.outcome
    column = rows.scope.column_name(left.name) if isinstance(left, tree.Name) else None
    layout = Layout(
        trial=trial,
        column=column or response.label,
        outcome=response.label,
        y=frozen(y),
        X=X,
        names=names,
        ancova=ancova,
        covariates=str(adjusted),
        provenance=provenance,
    )
    _warn_of_the_mean(source, layout)
    return layout


def _warn_of_the_mean(source: Source, layout: Layout) -> None:
    visits, trial = len(layout.visits), layout.trial
    cells = np.eye(len(layout.arms) * visits)[layout.arm[:, None] * visits + np.arange(visits)]
    both = np.concatenate([layout.own(layout.X), cells], axis=2).reshape(layout.y.size, -1)
    if independent_columns(both)[len(layout.names) :].any():
        source.warn(
            "mean-structure",
            "The formula has no separate mean for each arm and visit, so the imputations rest on "
            "the shape that it imposes.",
            f"Unless that is meant, add {trial.arm_terms}.",
        )
