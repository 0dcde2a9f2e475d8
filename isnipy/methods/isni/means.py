"""Least-squares means and their differences, as one result."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from isnipy.display.figures import Axes
from isnipy.display.summary import Block
from isnipy.methods.isni import text
from isnipy.sensitivity.headline import Brief
from isnipy.sensitivity.report_data import Facts
from isnipy.sensitivity.result import Result


@dataclass(frozen=True, eq=False, repr=False)
class IsniMeans(Result):
    """What `IsniResult.emmeans` returns. Without ``term=``, it speaks of the differences.

    Examples
    --------
    >>> from isnipy import datasets, isniglm
    >>> fit = isniglm("sexact ~ gender*faculty", family="binomial", data=datasets.load("sos"))
    >>> fit.emmeans("faculty", by="gender").differences.coef.round(2)
    mdv - other | gender male     -0.73
    mdv - other | gender female   -0.63
    Name: coef, dtype: float64
    """

    means: Any
    """An `IsniResult` with a row for each mean."""
    differences: Any
    """An `IsniResult` with each later level less each earlier one; None for a single mean."""

    @property
    def _results(self) -> dict[str, Any]:
        parts = {"Means": self.means, "Differences": self.differences}
        return {name: part for name, part in parts.items() if part is not None}

    def _with(self, term: str | None) -> Any:
        return self.means if term in self.means._table.names else [*self._results.values()][-1]

    def tidy(self) -> pd.DataFrame:
        """The rows of the means, then those of the differences."""
        return pd.concat([part.tidy() for part in self._results.values()], ignore_index=True)

    def plot(self, ax: Axes | None = None, *, term: str | None = None, **options: Any) -> Axes:
        """As `IsniResult.plot`."""
        return self._with(term).plot(ax, term=term, **options)

    def _blocks(self, term: str | None) -> Iterable[Block]:
        if term is not None:
            return self._with(term)._blocks(term)
        blocks, last = [], self._with(None)
        for name, part in self._results.items():
            (first, *others), verdict = text.tables(part._table, None)
            blocks += [replace(first, title=f"{name}:"), *others]
        if self.differences is not None:
            verdict = verdict.replace("No term", "No difference", 1)
        return *blocks, text.footer(last._table, last._details, None, verdict)

    def _sentences(self, term: str | None) -> list[str]:
        return self._with(term)._sentences(term)

    def _brief(self, term: str | None) -> Brief | None:
        return self._with(term)._brief(term)

    def _facts(self) -> Facts:
        return self._with(None)._facts()
