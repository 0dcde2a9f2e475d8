"""The outcome model's columns and offset for new rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from isnipy.arrays import Array
from isnipy.caller import Option, advice
from isnipy.design.source import Source
from isnipy.errors import InputError
from isnipy.formula import tree, values
from isnipy.formula.matrix import ModelMatrix


@dataclass(frozen=True, eq=False)
class FittedColumns:
    """The fit's model matrix `X` and its total `offset`, in every row that it used."""

    X: ModelMatrix
    offset: Array

    def apply(self, data: Any, offset: Any) -> tuple[pd.DataFrame, Any]:
        """The model matrix and the total offset of new rows.

        `offset` stands for the fit's argument of that name. Any offset in the formula is added.
        """
        if isinstance(data, pd.Series):  # one variable, or else one row
            data = data.to_frame() if data.name in self.X.recipe.columns else dict(data)
        if isinstance(data, dict) and not any(map(np.ndim, data.values())):
            data = {name: [value] for name, value in data.items()}
        source, names = Source(data), list(self.X.names)
        frame, needed = source.frame, self.X.recipe.columns
        rows = np.arange(len(frame))
        if set(names) <= set(frame) and not all(map(source.scope.column_name, needed)):
            columns, own, covered = frame[names].to_numpy(float), 0.0, not self.offset.any()
        else:
            new = {name: source.scope.evaluate(tree.Name(name)).value for name in needed}
            columns, own = self.X.recipe.build(new, self.X.values)
            covered = self._offset_is_in_formula()
        if offset is None and not covered:
            raise InputError(
                "The fit has an offset that these columns do not give.",
                advice(
                    "Pass its values for the new rows as {}, or {} to leave it out.",
                    Option("offset"),
                    Option("offset", 0),
                ),
            )
        if isinstance(offset, str) or np.ndim(offset):
            offset = source.numbers(source.column(offset, "offset"), rows)
        columns = np.broadcast_to(columns, (len(frame), len(names)))
        return pd.DataFrame(columns, frame.index, names), own + (0.0 if offset is None else offset)

    def _offset_is_in_formula(self) -> bool:
        recipe = self.X.recipe
        if not recipe.terms.offsets:
            return not self.offset.any()
        old = {name: values.take(column, recipe.rows) for name, column in recipe.columns.items()}
        return np.allclose(recipe.build(old, self.X.values)[1], self.offset, rtol=1e-12, atol=0)
