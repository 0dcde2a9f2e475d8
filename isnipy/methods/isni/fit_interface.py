"""What an ISNI result needs of its fit, whether outcomes are missing or times are censored."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Protocol

import numpy as np

from isnipy.arrays import Array, Mask
from isnipy.methods.isni.table import IsniTable
from isnipy.sensitivity.parameter import Parameter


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

    `refit` follows "Each row". `ratio_head` and `ratio_note` head and explain the column of e^γ.
    `nothing` and `none` say that γ has nothing to act on, in a level and in the data. The
    `Parameter` is put into `ratio_note`, `definition` and `if_positive` by ``format``.
    """

    refit: str
    ratio_head: str
    ratio_note: str
    definition: str
    if_positive: str
    nothing: str
    none: str
    assumption: str
    caveat: str


@dataclass(frozen=True, eq=False)
class BaseDetails(ABC):
    """`design` has `X`, `arms` and `provenance`; `fitted` has `description`, `scale` and `remarks`.

    `no_curve` is the reason why there is no exact curve, if any. γ may go as far as `reach`.
    """

    words: ClassVar[Words]
    reach: ClassVar[float] = np.inf

    design: Any
    fitted: Any
    counts: tuple[str, ...]
    loglik: float
    parameters: int
    observations: float
    deviance: float | None = None
    no_curve: str = ""

    @property
    @abstractmethod
    def unseen(self) -> Mask:
        """The rows that γ acts on."""

    @property
    @abstractmethod
    def extent(self) -> str:
        """A sentence on how much is unseen; empty if nothing is."""

    @property
    @abstractmethod
    def references(self) -> tuple[str, ...]: ...

    @abstractmethod
    def procedure(self, examined: str, exact: bool) -> str:
        """For a methods paragraph."""

    @abstractmethod
    def gamma(self, unit: float, by_level: bool = False, shifts: bool = True) -> Parameter: ...

    @abstractmethod
    def nonignorable(self, by_level: bool) -> Path: ...

    @property
    @abstractmethod
    def _split_slopes(self) -> Array | None:
        """The slopes that ``by=`` would give, for the variable that could serve as it."""

    def yardstick(self) -> tuple[float, float] | None:
        """The log-odds of dropout per unit of the last observed outcome, and their SE."""
        return None

    def hidden(self, table: IsniTable, terms: list[str]) -> tuple[str, float] | None:
        """The arm's term that one γ₁ for all most wrongly shows as robust, with its c apart."""
        arm, c = self.design.arms.splitter, dict(zip(table.names, table.c, strict=True))
        own = [t for t in terms if arm and c[t] >= 1 and {*table.made_of(t)} & {*arm.terms}]
        if not own or self._split_slopes is None:
            return None
        apart = replace(table, slopes=table.own(self._split_slopes)).c_apart
        found = [(t, float(apart[table.roles.index(t)])) for t in own]
        found = [(term, value) for term, value in found if value < 1]
        return min(found, key=lambda pair: (pair[0] != table.roles.lead, pair[1]), default=None)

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
