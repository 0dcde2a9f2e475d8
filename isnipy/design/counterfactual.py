"""Every subject's predictors as they would be in each arm."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from isnipy.arrays import Array, Mask, frozen
from isnipy.design.analysis_set import AnalysisSet
from isnipy.design.outcome import check_not_a_predictor
from isnipy.design.predictors import Predictors, check_full_rank, read_predictors
from isnipy.design.source import Source
from isnipy.errors import InputError, listing
from isnipy.formula import tree, values
from isnipy.formula.evaluate import Scope, Variable
from isnipy.formula.matrix import model_matrix
from isnipy.formula.parser import parse


@dataclass(frozen=True, eq=False)
class Placer:
    """Evaluates a model's variables with every subject placed in each arm in turn.

    `source` has the rows of the `trial`. Matrices are (arms, subjects, visits, columns).
    """

    source: Source
    trial: AnalysisSet

    def mentions(self, node: tree.Node, column: str) -> bool:
        return column in map(self.source.scope.column_name, tree.names_in(node))

    def _refuse(self, rows: Mask, problem: str, remedy: str) -> None:
        if (cells := self.trial.by_subject(rows)).any():
            visits = listing(np.array(self.trial.visits)[cells.any(axis=0)], 8)
            subjects = self.trial.name_subjects(cells.any(axis=1))
            where = f", at the visits {visits}" if self.trial.has_visits else ""
            raise InputError(f"{problem} for {subjects}{where}.", remedy)

    def imputation_model(
        self, model: Predictors, response: Variable
    ) -> tuple[Array, tuple[str, ...]]:
        if not any(self.mentions(node, self.trial.arm) for node in model.terms.variables):
            raise InputError(
                f"The formula does not include the arm, {self.trial.arm}.",
                f"Add {self.trial.arm_terms} to it.",
            )
        return self._matrices(model, response)

    def analysis_model(self, covariates: tree.Node, response: Variable, left: list[str]) -> Array:
        """The ANCOVA's predictors: the arm and the `covariates`, estimable at every visit."""
        model = read_predictors(
            self.source, parse(f"{tree.Name(self.trial.arm)} + ({covariates})"), left
        )
        if any(self.mentions(node, self.trial.time) for node in model.terms.variables):
            raise InputError(
                f"Each visit has its own ANCOVA: leave {self.trial.time} out of its covariates."
            )
        placed, names = self._matrices(model, response)
        own = placed[self.trial.arms.codes, np.arange(len(self.trial.arms.codes))]
        for visit, X in zip(self.trial.visits, own.swapaxes(0, 1), strict=True):
            try:
                check_full_rank(X, names)
            except InputError as error:
                where = f" at {self.trial.time} {visit}" if self.trial.has_visits else ""
                raise InputError(
                    f"The analysis{where}, adjusted for {covariates}, cannot be fitted.", str(error)
                ) from None
        return placed

    def _matrices(self, model: Predictors, response: Variable) -> tuple[Array, tuple[str, ...]]:
        """The model matrix with every subject in each arm.

        Only terms that use the arm are evaluated again, so knots and scalings stay as they are.
        """
        model.refuse_offsets("an imputation model")
        check_not_a_predictor(response, model.variables)
        frame, size = self.source.frame, len(self.source)
        arms = frame[self.trial.arm].cat.categories
        copies = np.tile(np.arange(size), len(arms))
        own = self.trial.arms.codes.repeat(len(self.trial.visits)) * size + np.arange(size)
        placed = pd.Categorical.from_codes(np.arange(len(arms)).repeat(size), arms)
        scope = Scope(
            frame.take(copies).assign(**{self.trial.arm: placed}), self.source.scope.context
        )
        variables = []
        for node, variable in zip(model.terms.variables, model.variables, strict=True):
            self._refuse(variable.invalid, f"{node} is infinite or undefined", "Correct it.")
            self._refuse(
                variable.missing,
                f"{node} is missing",
                "Imputation needs every predictor at every visit, also where the outcome is "
                "missing: enter its planned or baseline value there, or leave it out of the model.",
            )
            value = variable.value
            if isinstance(value, values.Factor) and len(value.drop_unused().levels) == 1:
                raise InputError(f"{node} has one level in the rows used. Leave it out.")
            moved = (
                scope.evaluate(node)
                if self.mentions(node, self.trial.arm)
                else variable.take(copies)
            )
            unknown = (moved.missing | moved.invalid).any()
            if unknown or not _same(value, values.take(moved.value, own)):
                raise InputError(
                    f"{node} has no fixed value for a subject placed in another arm. Write "
                    f"{self.trial.arm} as a term of its own, and combine it with others by ':' or "
                    "'*'."
                )
            variables.append(moved)
        matrix = model_matrix(model.terms, variables, len(copies))
        shape = (len(arms), len(self.trial.ids), len(self.trial.visits), -1)
        return frozen(np.ascontiguousarray(matrix.values).reshape(shape)), matrix.names


def _same(first: values.Value, second: values.Value) -> bool:
    if isinstance(first, values.Factor) or isinstance(second, values.Factor):
        return bool((values.as_factor(first).labels() == values.as_factor(second).labels()).all())
    a, b = (x if isinstance(x, np.ndarray) else x.values for x in (first, second))
    return bool(np.abs(a - b).max() <= 1e-10 * np.ptp(a))
