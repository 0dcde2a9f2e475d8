"""Completed data sets as frames, each built when it is asked for."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from isnipy import parallel
from isnipy.arrays import Array, Indices
from isnipy.methods.deltami.design import Imputed
from isnipy.methods.deltami.imputer import ChainImputer
from isnipy.methods.deltami.variables import IncompleteVariable
from isnipy.user_analysis import LazyFrames


@dataclass(frozen=True, eq=False)
class FrameBuilder:
    """A copy of the `rows` used, into which imputed values are written."""

    frame: pd.DataFrame
    rows: Indices
    incomplete: Sequence[IncompleteVariable]

    def build(
        self, imputed: Imputed, chain: int, left_missing: Collection[str] = ()
    ) -> pd.DataFrame:
        frame = self.frame.copy()
        for variable, drawn in zip(self.incomplete, imputed, strict=True):
            if variable.name not in left_missing:
                frame[variable.name] = self._column(variable, drawn[chain])
        return frame

    def _column(self, variable: IncompleteVariable, drawn: Array) -> pd.Series:
        """Categories keep the column's type. Numbers become floats, unless they are times."""
        column = self.frame[variable.name]
        if variable.levels:
            origin = np.arange(len(column))
            row_of_level = self.rows.searchsorted(variable.examples)
            origin[variable.missing] = row_of_level[drawn.astype(np.intp)]
            return column.take(origin).set_axis(column.index)
        numbers = variable.numbers.copy()
        numbers[variable.missing] = drawn
        if column.dtype.kind not in "mM":
            return pd.Series(numbers, column.index)
        known = int(variable.missing.argmin())
        days = pd.to_timedelta(numbers - numbers[known], unit="D").round("s")
        return pd.Series(column.iloc[known] + days, column.index)


@dataclass(frozen=True, eq=False, repr=False)
class ChainedFrames(LazyFrames):
    """The `m` completed frames at one point, which `where` describes."""

    _builder: FrameBuilder
    _imputer: ChainImputer
    _point: Array
    _left_missing: tuple[str, ...]
    _where: str
    m: int

    def __len__(self) -> int:
        return self.m

    def _build(self, imputation: int) -> pd.DataFrame:
        with parallel.one_thread():
            imputed = self._imputer.impute(range(imputation, imputation + 1), self._point)
        return self._builder.build(imputed, 0, self._left_missing)

    def __repr__(self) -> str:
        return f"<{self.m} completed data sets at {self._where}>"
