"""Least-squares means and their differences, as one result."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import pandas as pd

from isnipy.display.figures import Axes
from isnipy.display.summary import Block, Table
from isnipy.methods.isni import text
from isnipy.methods.isni.tabulated import Tabulated
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.report_data import Facts
from isnipy.sensitivity.result import Result

Part = TypeVar("Part", bound=Tabulated)


@dataclass(frozen=True, eq=False, repr=False)
class IsniMeans(Result, Generic[Part]):
    """What `IsniResult.emmeans` returns. Without ``term=``, its outputs are about the differences.

    Examples
    --------
    >>> from isnipy import datasets, isniglm
    >>> fit = isniglm("sexact ~ gender*faculty", family="binomial", data=datasets.load("sos"))
    >>> fit.emmeans("faculty", by="gender").differences.coef.round(2)
    mdv - other | gender male     -0.73
    mdv - other | gender female   -0.63
    Name: coef, dtype: float64
    """

    means: Part
    """An `IsniResult` with a row for each mean."""
    differences: Part | None
    """An `IsniResult` with each later level less each earlier one; None for a single mean."""

    def _part(self, term: str | None) -> Part:
        """The part that has a term."""
        if self.differences is None or self.means._table.roles.find(term):
            return self.means
        return self.differences

    @property
    def _estimand(self) -> Estimand:
        return self._part(None)._estimand

    def _ask(self, term: str | None, null: float | None) -> Estimand:
        return self._part(term)._ask(term, null)

    def tidy(self) -> pd.DataFrame:
        """The rows of the means, then those of the differences."""
        parts = [part.tidy() for part in (self.means, self.differences) if part is not None]
        return pd.concat(parts, ignore_index=True)

    def plot(self, ax: Axes | None = None, *, term: str | None = None, **options: Any) -> Axes:
        """As `IsniResult.plot`, whose ``kind`` and ``null`` it takes."""
        return self._part(term).plot(ax, term=term, **options)

    def _blocks(self, estimand: Estimand) -> Iterable[Block]:
        if estimand.asked is not None:
            return self._part(estimand.asked)._blocks(estimand)
        last = self._part(None)
        if self.differences is None:
            footer = text.footer(last._table, last._details, estimand, "mean")
            return [*_titled(last, estimand, "Means:"), footer]
        return [
            *_titled(self.means, self.means._estimand, "Means:"),
            *_titled(last, estimand, "Differences:"),
            text.footer(last._table, last._details, estimand, "difference"),
        ]

    def _sentences(self, estimand: Estimand) -> list[str]:
        return self._part(estimand.asked)._sentences(estimand)

    def _facts(self, estimand: Estimand) -> Facts:
        return self._part(estimand.asked)._facts(estimand)


def _titled(part: Tabulated, estimand: Estimand, title: str) -> list[Table]:
    first, *others = text.tables(part._table, estimand)
    return [replace(first, title=title), *others]
