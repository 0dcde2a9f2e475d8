"""The part of an ISNI result that shows its table."""

from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

from isnipy.arrays import Array
from isnipy.caller import Option, advice
from isnipy.display.summary import Block
from isnipy.errors import NeedsOption
from isnipy.methods.isni import text
from isnipy.methods.isni.fit_interface import BaseDetails
from isnipy.methods.isni.table import COMPONENTS, DEFAULT_LEVEL, IsniTable
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.result import Result
from isnipy.sensitivity.tidy import as_asked


@dataclass(frozen=True, eq=False, repr=False)
class Tabulated(Result):
    """Estimates under MAR with their ISNI and c, as columns and as a printout."""

    _table: IsniTable
    _details: BaseDetails
    level: float = DEFAULT_LEVEL
    """The confidence level."""

    def _series(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, index=list(self._table.names), name=name, copy=True)

    @property
    def coef(self) -> pd.Series:
        """The estimates under missing at random (MAR)."""
        return self._series(self._table.estimates, "coef")

    @property
    def se(self) -> pd.Series:
        """The standard errors of the MAR estimates."""
        return self._series(self._table.se, "se")

    @property
    def isni(self) -> pd.Series:
        """The derivative of each estimate by γ₁ at zero; MISNI with ``misni=True``."""
        return self._series(self._table.index, "isni")

    @property
    def c(self) -> pd.Series:
        """The standardised γ₁ that moves each estimate by one SE; below 1 is sensitive."""
        return self._series(self._table.c, "c")

    @property
    def isni_by(self) -> pd.DataFrame:
        """With ``by=``: ISNI, or MISNI, with a column for each level's own γ₁."""
        table = self._by_level("isni_by")
        return pd.DataFrame(table.index_by.T, list(table.names), list(table.levels))

    @property
    def c_apart(self) -> pd.Series:
        """With ``by=``: c when each level's γ₁ takes the sign that moves the estimate most."""
        return self._series(self._by_level("c_apart").c_apart, "c_apart")

    def _by_level(self, name: str) -> IsniTable:
        if not self._table.levels:
            raise NeedsOption(
                f"{name} needs a gamma for each group.", advice("Fit again with {}.", Option("by"))
            )
        return self._table

    @property
    def df(self) -> pd.Series:
        """The degrees of freedom of each estimate; infinite where its interval is normal."""
        return self._series(self._table.df, "df")

    @property
    def isnivec(self) -> pd.DataFrame:
        """ISNI by kind of step: observed to intermittent, observed to dropout, and a gap going on.

        The columns are ``ISNI_IO``, ``ISNI_DO`` and ``ISNI_II``. For `isniglm`, and where only
        probabilities were given as ``predprobobs``, there is the one column ``ISNI``.
        """
        slopes = self._table.slopes.sum(axis=1)
        columns = list(COMPONENTS) if slopes.shape[1] > 1 else ["ISNI"]
        return pd.DataFrame(slopes, index=list(self._table.names), columns=columns, copy=True)

    def tidy(self, *, exponentiate: bool = False, level: float | None = None) -> pd.DataFrame:
        """The table, with the columns ``term, estimate, std_error, isni, c``.

        ``by=`` adds ``isni_<level>`` and ``c_apart``, and t intervals add ``df``. Last come the
        limits ``conf_low`` and ``conf_high``, and ``p_value``, which tests zero.

        Parameters
        ----------
        exponentiate : bool, default False
            Give the estimates and limits as odds, rate or hazard ratios. The other columns stay on
            the log scale.
        level : float, optional
            The confidence level; by default the fit's.
        """
        table = self._table
        columns = {"estimate": table.estimates, "std_error": table.se}
        columns |= {"isni": table.index, "c": table.c}
        if table.levels:
            columns |= {f"isni_{k}": x for k, x in zip(table.levels, table.index_by, strict=True)}
            columns["c_apart"] = table.c_apart
        columns |= text.inference(table, self.level)
        frame = pd.DataFrame({"term": list(table.names), **columns}, copy=True)
        return as_asked(frame, self._estimand, exponentiate, level)

    @property
    def _estimand(self) -> Estimand:
        return self._details.estimand(self._table, self.level)

    def _blocks(self, estimand: Estimand) -> Iterable[Block]:
        footer = text.footer(self._table, self._details, estimand)
        return [*text.tables(self._table, estimand), footer]
