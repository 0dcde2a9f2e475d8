"""Pooled estimates along a grid of rho, and the points at which a conclusion changes."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from isnipy.arrays import Array, frozen
from isnipy.models.pooling import Pooled, rubin

UNDERCOVERS_FROM = 0.5
SIGN, LOST, GAINED = "sign", "significance lost", "significance gained"
_JACKKNIFE_GROUPS = 20
_ESTIMATE, _LOW, _HIGH = range(3)


@dataclass(frozen=True)
class Tipping:
    """A change between the grid points `inner` (nearer to zero) and `outer`; NaN for none."""

    change: str
    rho: float = np.nan
    mc_error: float = np.nan
    inner: float = np.nan
    outer: float = np.nan


def _lines(pooled: Pooled, level: float) -> Array:
    return np.stack([pooled.estimate, *pooled.interval(level)])


@dataclass(frozen=True, eq=False)
class Curves:
    """`estimates` and `variances` are (imputations, rho, terms). `rho` is sorted and holds 0."""

    rho: Array
    estimates: Array
    variances: Array
    complete_df: float | None
    pooled: Pooled

    @classmethod
    def of(
        cls, rho: Array, estimates: Array, variances: Array, complete_df: float | None
    ) -> "Curves":
        pooled = rubin(estimates, variances, complete_df)
        return cls(frozen(rho), frozen(estimates), frozen(variances), complete_df, pooled)

    @property
    def zero(self) -> int:
        return int(np.searchsorted(self.rho, 0))

    def tipping_points(self, term: int, level: float, null: float) -> list[Tipping]:
        """The first change of each kind on either side of zero, nearest first within a kind."""
        lines = _lines(self.pooled, level)[..., term] - null
        found = []
        for path in (range(self.zero, -1, -1), range(self.zero, len(self.rho))):
            first: dict[str, tuple[int, list[int]]] = {}
            for change, line, ends in _crossings(lines, path):
                first.setdefault(change, (line, ends))
            for change, (line, ends) in first.items():
                (inner, outer), (before, after) = self.rho[ends], lines[line, ends]
                share = before / (before - after)
                noise = self._jackknife(term, level, ends, share)[line]
                error = noise * abs((outer - inner) / (after - before))
                found.append(Tipping(change, inner + share * (outer - inner), error, inner, outer))
        significant = lines[_LOW, self.zero] > 0 or lines[_HIGH, self.zero] < 0
        order = [SIGN, LOST, GAINED] if significant else [SIGN, GAINED, LOST]
        found += [Tipping(kind) for kind in order[:2] if all(t.change != kind for t in found)]
        return sorted(found, key=lambda point: (order.index(point.change), abs(point.rho)))

    def _jackknife(self, term: int, level: float, ends: list[int], share: float) -> Array:
        """Monte Carlo errors of the estimate and its limits, `share` of the way between `ends`."""
        estimates, variances = self.estimates[:, ends, term], self.variances[:, ends, term]
        if len(estimates) < 3:
            return np.full(3, np.nan)
        count = min(len(estimates), _JACKKNIFE_GROUPS)
        kept = np.arange(len(estimates)) % count != np.arange(count)[:, None]
        lines = [_lines(rubin(estimates[k], variances[k], self.complete_df), level) for k in kept]
        return np.sqrt((count - 1) * (np.array(lines) @ [1 - share, share]).var(axis=0))


def _crossings(lines: Array, path: range) -> Iterator[tuple[str, int, list[int]]]:
    """Each change along `path`, with the line that crosses zero and the points on either side."""
    side = np.sign(lines[_ESTIMATE, path[0]])
    for inner, outer in pairwise(path):
        if side * lines[_ESTIMATE, inner] > 0 >= side * lines[_ESTIMATE, outer]:
            yield SIGN, _ESTIMATE, [inner, outer]
        for line, away in ((_LOW, 1), (_HIGH, -1)):
            was, now = away * lines[line, [inner, outer]] > 0
            if was != now:
                yield LOST if was else GAINED, line, [inner, outer]
