"""Build a fit's columns for new rows, with its own levels, knots, means and scales."""

import pickle
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from isnipy.arrays import Array, Indices
from isnipy.errors import InputError, listing
from isnipy.formula import tree, values
from isnipy.formula.evaluate import Scope
from isnipy.formula.matrix import ModelMatrix, model_matrix
from isnipy.formula.terms import Terms
from isnipy.formula.values import Factor, Value


@dataclass(frozen=True, eq=False)
class Recipe:
    """What is needed to build a fit's design matrix for new rows.

    `columns` holds the data that `terms` use, in all `size` rows of the frame, of which the fit
    used `rows`. `context` holds the user's constants and functions. The first `dropped` columns of
    the matrix are not in the fit, as the intercept is not in a Cox model.
    """

    terms: Terms
    columns: Mapping[str, Value]
    context: Mapping[str, Any]
    size: int
    rows: Indices
    dropped: int = 0

    @classmethod
    def of(cls, terms: Terms, scope: Scope, rows: Indices, X: ModelMatrix) -> "Recipe":
        """The recipe of `X`. Columns are copied, as the user may change them, unless X has them."""
        names = (
            name for node in (*terms.variables, *terms.offsets) for name in tree.names_in(node)
        )
        found, size = {name: scope.lookup(name) for name in names}, len(scope.frame)
        columns = {name: value for name, value in found.items() if values.length(value) == size}
        in_X = dict(X.columns())
        for name, value in columns.items():
            if isinstance(value, np.ndarray):
                held = name in in_X and np.array_equal(in_X[name], value)
                columns[name] = in_X[name] if held else value.copy()
        context = {name: value for name, value in scope.context.items() if callable(value)}
        context |= {name: values.to_column(x) for name, x in found.items() if name not in columns}
        return cls(terms, columns, context, size, rows)

    def __getstate__(self) -> dict[str, Any]:
        """A lambda in the context must not keep a result from being pickled."""
        return vars(self) | {"context": {k: v for k, v in self.context.items() if _pickles(v)}}

    def build(self, new: Mapping[str, Value], fitted: Array) -> tuple[Array, Array]:
        """The columns and the offset for `new` values of the variables; `fitted` is the fit's X.

        The new rows are appended to the old ones and evaluated with them. If that changes the old
        rows, some function depends on the whole column, and the new values would be wrong.
        """
        count = max(map(values.length, new.values()), default=1)
        scope = Scope(pd.DataFrame(index=range(self.size + count)), self.context, self.size)
        for name, old in self.columns.items():
            scope.define(name, _joined(name, old, new[name]))
        rows = np.append(self.rows, self.size + np.arange(count))
        variables = [scope.evaluate(node).take(rows) for node in self.terms.variables]
        matrix = model_matrix(self.terms, variables, len(rows)).values[:, self.dropped :]
        if matrix.shape[1] != fitted.shape[1]:
            raise InputError(
                "These values give a factor of the formula a level that the fit lacks."
            )
        scales = 1e-9 * np.abs(fitted).max(axis=0)
        if not (np.abs(matrix[:-count] - fitted) <= scales).all():
            raise InputError(
                "A function in the formula depends on the other rows, so it has no value for new "
                "ones. Compute that column beforehand."
            )
        offsets = (values.as_numbers(scope.evaluate(node).value) for node in self.terms.offsets)
        return matrix[-count:], sum((offset[-count:] for offset in offsets), np.zeros(count))


def _pickles(item: object) -> bool:
    try:
        return bool(pickle.dumps(item))
    except (pickle.PicklingError, AttributeError, TypeError):
        return False


def _joined(name: str, old: Value, new: Value) -> Value:
    if isinstance(old, Factor):
        new = values.as_factor(new).drop_unused()
        if unknown := [level for level in new.levels if level not in old.levels]:
            raise InputError(f"{name} has no level {listing(unknown, quote=True)} in the fit.")
        return replace(old, codes=np.append(old.codes, new.with_levels(old.levels).codes))
    if isinstance(new, Factor):
        raise InputError(f"{name} holds numbers in the fit, not {listing(new.levels, quote=True)}.")
    numbers = new if isinstance(new, np.ndarray) else new.values
    if isinstance(old, np.ndarray):
        return np.append(old, numbers)
    return replace(old, values=np.concatenate([old.values, numbers]))
