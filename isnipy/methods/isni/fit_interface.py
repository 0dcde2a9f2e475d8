"""What an ISNI result needs of its fit, whether outcomes are missing or times are censored."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from isnipy.arrays import Array, Mask
from isnipy.design.treatment_terms import Arm
from isnipy.methods.isni.table import IsniTable
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.parameter import Parameter
from isnipy.sensitivity.ratios import Ratios


@dataclass(frozen=True, eq=False)
class Solution:
    """The fit at one `gamma`. `estimates` and `covariance` are NaN unless it `converged`."""

    gamma: Array
    converged: bool
    estimates: Array
    covariance: Array


class Path(Protocol):
    """The exact fits as γ leaves zero."""

    def origin(self) -> Solution: ...

    def follow(self, targets: Iterable[Array], known: Any) -> Sequence[Solution]:
        """The fits at `targets`, given one of its own solutions near the first."""


@dataclass(frozen=True)
class Words:
    """The phrases of the printouts that depend on what γ is.

    `refit` follows "Each row", and `ratio_head` heads the column of e^γ. The `Parameter` is put
    into `definition` by ``format``. `nothing` and `none` say that γ has nothing to act on, in a
    level and in the data.
    """

    refit: str
    ratio_head: str
    definition: str
    nothing: str
    none: str
    assumption: str
    caveat: str


@dataclass(frozen=True, eq=False)
class BaseDetails(ABC):
    """The fit behind an ISNI table.

    `design` has `X`, `arms` and `provenance`, and `fitted` has `description`, `scale`, `ratio`
    and `remarks`. `no_curve` is the reason why there is no exact curve, if there is none.
    """

    design: Any
    fitted: Any
    counts: tuple[str, ...]
    loglik: float
    parameters: int
    observations: float
    deviance: float | None = None
    no_curve: str = ""
    is_imputation: bool = False  # one of several, whose results are pooled

    @property
    def each(self) -> tuple["BaseDetails", ...]:
        """The fit to each imputation; this one alone if the data were not imputed."""
        return (self,)

    @property
    def aic(self) -> float:
        return 2 * self.parameters - 2 * self.loglik

    @property
    def bic(self) -> float:
        return float(np.log(self.observations) * self.parameters - 2 * self.loglik)

    @property
    @abstractmethod
    def words(self) -> Words: ...

    @property
    def reach(self) -> float:
        """The largest γ that may be asked for."""
        return np.inf

    @property
    @abstractmethod
    def unseen(self) -> Mask:
        """The rows that γ acts on."""

    @property
    @abstractmethod
    def extent(self) -> str:
        """A sentence on how much is missing or censored; empty if nothing is."""

    @property
    @abstractmethod
    def references(self) -> tuple[str, ...]: ...

    @abstractmethod
    def procedure(self, examined: str, exact: bool) -> str:
        """The sentences of a methods paragraph."""

    @abstractmethod
    def gamma(self, unit: float, by_level: bool = False, shifts: bool = True) -> Parameter: ...

    @abstractmethod
    def nonignorable(self, by_level: bool) -> Path: ...

    @abstractmethod
    def slopes_by(self, arm: Arm) -> Array | None:
        """The slopes that ``by=`` would give for this variable; None if they are not known."""

    def estimand(self, table: IsniTable, level: float) -> Estimand:
        outcome, fitted = self.design.provenance.outcome, self.fitted
        if table.responses is not None:
            return Estimand(outcome, table.roles, level, table.responses.scale)
        ratios = Ratios(fitted.ratio, self.design.X, table.weights) if fitted.ratio else None
        return Estimand(outcome, table.roles, level, fitted.scale, ratios=ratios)

    def benchmark(self) -> tuple[float, float] | None:
        """The log-odds of dropout per unit of the last observed outcome, and their SE."""
        return None

    def sensitive_by_group(
        self, table: IsniTable, terms: list[str]
    ) -> Iterator[tuple[str, str, float]]:
        """The effects that look robust (c >= 1) only because their groups share one γ₁.

        Each variable that could serve as ``by=`` gives at most one: the variable, the term, and
        its c when each group has its own γ₁. The term of interest goes first, then the least c.
        """
        c = dict(zip(table.names, table.c, strict=True))
        for arm in () if self.design.arms.by else self.design.arms.groupings:
            robust = [t for t in terms if c[t] >= 1 and {*table.made_of(t)} & {*arm.terms}]
            if not robust or (slopes := self.slopes_by(arm)) is None:
                continue
            by_group = replace(table, slopes=table.own(slopes)).c_apart
            c_by_group = {term: float(by_group[table.roles.index(term)]) for term in robust}
            if sensitive := [term for term in robust if c_by_group[term] < 1]:
                term = min(sensitive, key=lambda t: (t != table.roles.lead, c_by_group[t]))
                yield arm.label, term, c_by_group[term]

    def compared(self, table: IsniTable, term: str) -> list[str]:
        """The two levels of ``by=`` that a term compares; else the two that move it most."""
        X, arm = self.design.X, self.design.arms.by
        assert arm is not None
        levels = arm.factor.levels
        codes = arm.factor.codes
        within = {name: np.unique(codes[(x != 0) & (codes >= 0)]) for name, x in X.columns()}
        owner = {name: int(own[0]) for name, own in within.items() if len(own) == 1}
        pair = {owner[name] for name in table.made_of(term) if name in owner}
        references = set(range(len(levels))) - set(owner.values())
        if len(pair) == len(references) == 1:
            pair |= references
        if len(pair) != 2:
            reach = np.nan_to_num(np.abs(table.slope_by[:, table.roles.index(term)]))
            pair = set(np.argsort(-reach, kind="stable")[:2].tolist())
        return [levels[level] for level in sorted(pair)]
