"""Completed data sets as frames, built one at a time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from isnipy.arrays import Array, Indices
from isnipy.design.regression import Regression
from isnipy.design.source import Source
from isnipy.formula import tree
from isnipy.formula.parser import Formula
from isnipy.methods.nnmi.strata import Strata
from isnipy.sensitivity.grid import Grid
from isnipy.user_analysis import LazyFrames


def name_point(names: Sequence[str], point: Array) -> str:
    return ", ".join(f"{name} = {rho:g}" for name, rho in zip(names, point, strict=True))


@dataclass(frozen=True, eq=False)
class Incomplete:
    """A copy of the rows used, in which `column` lacks its values at the positions `missing`."""

    frame: pd.DataFrame
    column: str
    missing: Indices

    @classmethod
    def of(cls, source: Source, formula: Formula, design: Regression) -> "Incomplete":
        """Find the column to impute, which for ``log(y)`` is ``y``.

        An outcome made from several columns, such as ``y - baseline``, gets a column of its own,
        because copying a donor's ``y`` would not give the donor's difference.
        """
        frame = source.frame.take(design.sample.rows).copy()
        names = tree.names_in(formula.outcome)
        column = names[0] if len(names) == 1 and names[0] in frame else design.outcome.label
        if names != [column] or column not in frame:
            frame[column] = design.outcome.values.copy()
        return cls(frame, column, np.flatnonzero(~design.outcome.observed))

    def fill(self, donors: Indices) -> pd.DataFrame:
        """A completed frame, in which each missing row has the value of its donor row."""
        origin = np.arange(len(self.frame))
        origin[self.missing] = donors
        frame = self.frame.copy()
        frame[self.column] = frame[self.column].take(origin).set_axis(frame.index)
        return frame

    def complete_cases(self) -> pd.DataFrame:
        return self.frame.take(np.delete(np.arange(len(self.frame)), self.missing)).copy()


@dataclass(frozen=True, eq=False, repr=False)
class CompletedData(LazyFrames):
    """The `m` completed frames at a grid of one point. Each is built when it is asked for."""

    _incomplete: Incomplete
    _strata: Strata
    _point: Grid
    m: int

    @property
    def rho(self) -> float | tuple[float, ...]:
        return self._point.value(0)

    def __len__(self) -> int:
        return self.m

    def _build(self, imputation: int) -> pd.DataFrame:
        donors = self._strata.resample(imputation).donors(self._point.points)
        return self._incomplete.fill(donors[0])

    def __repr__(self) -> str:
        point = name_point(self._point.names, self._point.points[0])
        return f"<{self.m} completed data sets at {point}>"
