"""Every subject's predictors as they would be in each arm."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from isnipy.arrays import Array, Indices, Mask, frozen
from isnipy.design.outcome import check_not_a_predictor
from isnipy.design.predictors import Predictors, check_full_rank, read_predictors
from isnipy.design.randomised import name_ids
from isnipy.design.source import Source
from isnipy.errors import InputError, listing
from isnipy.formula import tree, values
from isnipy.formula.evaluate import Scope, Variable
from isnipy.formula.matrix import model_matrix
from isnipy.formula.parser import parse


@dataclass(frozen=True, eq=False)
class Placer:
    """Evaluates a model's variables with the column `arm` set to each of its levels.

    `source` has a row for each subject and visit, and `codes` are the subjects' own arms.
    Matrices are (arms, subjects, visits, columns).
    """

    source: Source
    time: str
    arm: str
    codes: Indices
    ids: pd.Index
    visits: tuple[str, ...]

    def mentions(self, node: tree.Node, column: str) -> bool:
        return column in map(self.source.scope.column_name, tree.names_in(node))

    def refuse(self, rows: Mask, problem: str, remedy: str) -> None:
        if (cells := rows.reshape(len(self.ids), -1)).any():
            visits = listing(np.array(self.visits)[cells.any(axis=0)], 8)
            subjects = name_ids(self.ids[cells.any(axis=1)])
            raise InputError(f"{problem} for {subjects}, at the visits {visits}. {remedy}")

    def imputation_model(
        self, model: Predictors, response: Variable
    ) -> tuple[Array, tuple[str, ...]]:
        if not any(self.mentions(node, self.arm) for node in model.terms.variables):
            raise InputError(
                f"The formula does not hold the arm, {self.arm}, so no arm could follow another. "
                f"Add {tree.Name(self.arm)}*{tree.Name(self.time)} to it."
            )
        return self._matrices(model, response)

    def baseline(self, model: Predictors) -> tree.Node:
        """The variables, but for the arm and the visit, that change within no subject."""
        firsts = np.arange(len(self.source)) // len(self.visits) * len(self.visits)
        constant = (
            str(node)
            for node, variable in zip(model.terms.variables, model.variables, strict=True)
            if not (self.mentions(node, self.arm) or self.mentions(node, self.time))
            and _same(variable.value, values.take(variable.value, firsts))
        )
        return parse(" + ".join(constant) or "1")

    def analysis_model(self, covariates: tree.Node, response: Variable, left: list[str]) -> Array:
        """The arm and the `covariates`, which must be estimable at every visit."""
        model = read_predictors(self.source, parse(f"{tree.Name(self.arm)} + ({covariates})"), left)
        if any(self.mentions(node, self.time) for node in model.terms.variables):
            raise InputError(
                f"Each visit has its own ANCOVA: leave {self.time} out of covariates=."
            )
        placed, names = self._matrices(model, response)
        own = placed[self.codes, np.arange(len(self.codes))]
        for visit, X in zip(self.visits, own.swapaxes(0, 1), strict=True):
            try:
                check_full_rank(X, names)
            except InputError as error:
                raise InputError(
                    f"The analysis at {self.time} {visit}, with covariates='{covariates}', cannot "
                    f"be fitted. {error}"
                ) from None
        return placed

    def _matrices(self, model: Predictors, response: Variable) -> tuple[Array, tuple[str, ...]]:
        """Only what names the arm is evaluated again, so knots and scalings stay as they are."""
        model.refuse_offsets("refmi")
        check_not_a_predictor(response, model.variables)
        frame, size = self.source.frame, len(self.source)
        arms = frame[self.arm].cat.categories
        copies = np.tile(np.arange(size), len(arms))
        own = self.codes.repeat(len(self.visits)) * size + np.arange(size)
        placed = pd.Categorical.from_codes(np.arange(len(arms)).repeat(size), arms)
        scope = Scope(frame.take(copies).assign(**{self.arm: placed}), self.source.scope.context)
        variables = []
        for node, variable in zip(model.terms.variables, model.variables, strict=True):
            self.refuse(variable.invalid, f"{node} is infinite or undefined", "Correct it.")
            self.refuse(
                variable.missing,
                f"{node} is missing",
                "No randomised subject is dropped, so a predictor must be known at missed visits "
                "too: fill it in, or leave it out of the model.",
            )
            value = variable.value
            if isinstance(value, values.Factor) and len(value.drop_unused().levels) == 1:
                raise InputError(f"{node} has one level in the rows used. Leave it out.")
            moved = scope.evaluate(node) if self.mentions(node, self.arm) else variable.take(copies)
            unknown = (moved.missing | moved.invalid).any()
            if unknown or not _same(value, values.take(moved.value, own)):
                raise InputError(
                    f"{node} has no fixed value for a subject placed in another arm. Write "
                    f"{self.arm} as a term of its own, and combine it with others by ':' or '*'."
                )
            variables.append(moved)
        matrix = model_matrix(model.terms, variables, len(copies))
        shape = (len(arms), len(self.ids), len(self.visits), -1)
        return frozen(np.ascontiguousarray(matrix.values).reshape(shape)), matrix.names


def _same(first: values.Value, second: values.Value) -> bool:
    if isinstance(first, values.Factor) or isinstance(second, values.Factor):
        return bool((values.as_factor(first).labels() == values.as_factor(second).labels()).all())
    a, b = (x if isinstance(x, np.ndarray) else x.values for x in (first, second))
    return bool(np.abs(a - b).max() <= 1e-10 * np.ptp(a))
