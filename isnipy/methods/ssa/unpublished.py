"""Copas's model by the number of unpublished studies, which a reader can judge (Copas & Shi).

Many (a, b) leave the same number unpublished. Five are fitted, from nearly all of the selection
falling on imprecise studies to little of it. Each term reports the one least favourable to its
conclusion without selection, and that conclusion changes as soon as it does in any of them.
"""

import math
from collections.abc import Iterable, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from isnipy import parallel
from isnipy.arrays import Array
from isnipy.design import options
from isnipy.design.terms_of_interest import Roles
from isnipy.errors import InputError, counted
from isnipy.methods.ssa.copas import ALL_PUBLISHED, CopasFit, fit_copas
from isnipy.methods.ssa.publication import LOWEST_PROBIT, MOST_UNPUBLISHED, Funnel, unpublished
from isnipy.models.basis import whitening
from isnipy.sensitivity import tipping
from isnipy.sensitivity.parameter import Parameter
from isnipy.sensitivity.surface import Surface, wald_lines


def in_words(count: float) -> str:
    """Write ``11 unpublished studies``."""
    return counted(int(count), "unpublished study", "unpublished studies")


class _Count(Parameter):
    """The number of unpublished studies, which a sentence gives as a count."""

    def describe(self, point: Array, fully: bool = True) -> str:
        return in_words(point[0])


class _CountSurface(Surface):
    """The least favourable estimate and limits against that number."""

    @property
    def searched(self) -> str:
        return f"up to {in_words(self.axes[0].max())}"


COUNT = _Count("unpublished", "Number of unpublished studies", style=".0f")
EXPLAINED = 0.1  # the residual p-value above which selection explains the funnel's asymmetry
_AT_BOUND = "rho at its bound here or just before"
_SHARES = (0.01, 0.1, 0.25, 0.5, 0.75)  # see ByUnpublished._selection


class _Point(NamedTuple):
    """One pattern of selection, with its fit."""

    a: float
    b: float
    fit: CopasFit


class ByUnpublished:
    """A meta-analysis by the number of unpublished studies. Fits are made once, when needed."""

    def __init__(self, studies: Funnel, roles: Roles, level: float) -> None:
        self.studies, self.roles, self.level = studies, roles, level
        self.most = MOST_UNPUBLISHED * len(studies.y)
        self._known: dict[float, list[_Point]] = {}

    @property
    def possible(self) -> bool:
        """Whether the studies differ in precision, without which b has no effect of its own."""
        return bool(np.ptp(self.studies.se) > 1e-6 * self.studies.se.max())

    def counts(self, whole: int) -> Array:
        """The numbers to examine: each up to `whole`, then steps of a fifth up to `most`."""
        steps = max(0, math.ceil(5 * np.log(self.most / whole)))
        thinned = np.geomspace(whole, self.most, steps + 1)
        return np.unique(np.append(np.arange(whole), thinned.round()).clip(None, self.most))

    def _selection(self, count: float, share: float) -> tuple[float, float]:
        """The (a, b) that leaves `count` studies unpublished.

        The most precise study's probability of going unpublished is `share` times the overall rate.
        """
        if not count:
            return np.inf, 0.0
        precision = 1 / self.studies.se
        top = -special.ndtri(share * count / (len(precision) + count))
        behind = (precision.max() - precision) / np.ptp(precision)
        drop = optimize.brentq(
            lambda d: unpublished(top - d * behind) - count, 0, top - LOWEST_PROBIT
        )
        return top - drop * precision.max() / np.ptp(precision), drop / np.ptp(precision)

    def _fit(self, points: Array, X: Array, signs: Array | None = None) -> list[CopasFit | None]:
        """Copas's model with the design `X`, at each row (a, b) of `points`."""
        u = np.minimum(points[:, :1] + points[:, 1:] / self.studies.se, ALL_PUBLISHED)
        with parallel.one_thread():
            return fit_copas(self.studies.y, X, self.studies.se, u, signs)

    def _patterns(self, counts: Iterable[float]) -> list[list[_Point]]:
        """For each count, the five fits; none if any failed, or if that without selection did."""
        if not self.possible:
            raise InputError(
                "All studies have the same standard error, so the funnel cannot show how "
                "selection depends on it.",
                "The summary has the number unpublished at each a and b.",
            )
        counts = list(counts)
        if new := sorted({0, *counts} - {*self._known}):
            places = np.array([[self._selection(n, share) for share in _SHARES] for n in new])
            fits = iter(self._fit(places.reshape(-1, 2), self.studies.X))
            for count, own in zip(new, places, strict=True):
                found = [_Point(a, b, fit) for a, b in own if (fit := next(fits))]
                self._known[count] = found if len(found) == len(own) else []
        return [self._known[count] if self._known[0] else [] for count in counts]

    def _lines(self, points: Sequence[_Point | None], term: int) -> Array:
        """The estimates and their limits, (3, points)."""
        estimate, std_error = np.full((2, len(points)), np.nan)
        for index, point in enumerate(points):
            if point is not None:
                estimate[index], std_error[index] = point.fit.coef[term], point.fit.std_error[term]
        return wald_lines(estimate, std_error, self.level)

    def _conclusion(self, term: int, null: float) -> tuple[float, bool]:
        """Without selection: the estimate's side of `null`, and whether it is significant."""
        estimate, low, high = self._lines(self._known[0], term)[:, 0] - null
        return -1.0 if estimate < 0 else 1.0, bool(low > 0 or high < 0)

    def points(self, counts: Iterable[float], term: int, null: float) -> list[_Point | None]:
        """For each count, the fit that is nearest to the other conclusion, or furthest into it."""

        def least_favourable(points: list[_Point]) -> _Point:
            side, significant = self._conclusion(term, null)
            _, low, high = self._lines(points, term) - null
            if not significant:
                return points[np.maximum(low, -high).argmax()]
            return points[low.argmin() if side > 0 else high.argmax()]

        return [least_favourable(own) if own else None for own in self._patterns(counts)]

    def _envelope(self, count: float, term: int, null: float) -> Array:
        """The estimate and each limit, from whichever fit would take it across `null` first."""
        if not (points := self._patterns([count])[0]):
            return np.full(3, np.nan)
        side, significant = self._conclusion(term, null)
        # 1 takes the lowest over the five fits, and -1 the highest.
        towards = np.array([side, side, side] if significant else [side, -1, 1])
        return towards * (towards[:, None] * self._lines(points, term)).min(axis=1)

    def _residual_p(self, points: list[_Point | None]) -> Array:
        """The p value for the funnel asymmetry that each point's selection leaves unexplained.

        It is the likelihood-ratio test of adding the standard error as a predictor. rho keeps its
        sign, because selection in the other direction, offset by a steeper slope, would explain
        nothing.
        """
        wider, p = np.column_stack([self.studies.X, self.studies.se]), np.full(len(points), np.nan)
        known = {index: point for index, point in enumerate(points) if point}
        if known and whitening(wider).shape[1] == wider.shape[1]:
            places = np.array([(a, b, np.sign(fit.rho)) for a, b, fit in known.values()])
            for index, fit in zip(
                known, self._fit(places[:, :2], wider, places[:, 2]), strict=True
            ):
                if fit:
                    p[index] = special.chdtrc(1, max(0, 2 * (fit.loglik - known[index].fit.loglik)))
        return p

    def table(self, counts: Array, null: float = 0.0) -> pd.DataFrame:
        """The table of ``SsaResult.by_unpublished``."""
        rows, names = [], self.roles.names
        by_term = (self.points(counts.tolist(), term, null) for term in range(len(names)))
        points = [point for own in zip(*by_term, strict=True) for point in own]
        for (count, term), point in zip(product(counts, range(len(names))), points, strict=True):
            estimate, low, high = self._lines([point], term)[:, 0]
            row = {COUNT.name: count, "term": names[term], "estimate": estimate}
            row |= {"std_error": np.nan, "conf_low": low, "conf_high": high}
            row |= dict.fromkeys(("a", "b", "tau", "rho"), np.nan) | {"at_bound": False}
            if point:
                a, b, fit = point
                row |= {"std_error": fit.std_error[term], "a": a, "b": b, "tau": fit.tau}
                row |= {"rho": fit.rho, "at_bound": fit.at_bound}
            rows.append(row)
        return pd.DataFrame(rows).assign(residual_p=self._residual_p(points))

    def surface(self, null: float = 0.0) -> Surface:
        """The least favourable estimate and limits, interpolated between whole numbers."""

        def at(count: float) -> Array:
            terms = range(len(self.roles.names))
            return np.column_stack([self._envelope(count, term, null) for term in terms])

        def lines(point: Array) -> Array:
            low, share = divmod(float(point[0]), 1)
            below = at(low)
            return below + share * (at(low + 1) - below) if share else below

        steps = self.counts(12)
        self._patterns(steps.tolist())  # fitting them together is faster than one by one
        return _CountSurface(COUNT, self.roles, (steps,), self.level, lines)

    def near_bound(self, count: float) -> bool:
        """Whether rho is at its bound in any fit for this number of studies, or for one fewer."""
        if np.isnan(count) or count == 0:
            return False
        return any(fit.at_bound for own in self._patterns([count, count - 1]) for *_, fit in own)

    def tipping_points(self, term: str | None, null: Any = 0.0, along: Any = None) -> pd.DataFrame:
        """The least whole numbers of unpublished studies that change each conclusion."""
        null = options.number(null, "null")

        def whole(term: int, direction: Array, crossing: tipping.TippingPoint) -> dict[str, Any]:
            count = np.ceil(crossing.at)
            point = None if np.isnan(count) else self.points([count], term, null)[0]
            note = _AT_BOUND if self.near_bound(count) else ""
            return {COUNT.name: count, "residual_p": self._residual_p([point])[0], "note": note}

        return tipping.tipping_points(self.surface(null), term, null, whole, along)

    def least_explaining(self, term: int, null: float) -> float:
        """The fewest unpublished studies that explain the funnel's asymmetry.

        That is where the residual p value first exceeds `EXPLAINED`. It is infinite if no number
        examined does so, and NaN if a fit failed first.
        """

        def tested(counts: Array) -> tuple[Array, int]:
            """The p values, and the position of the first that is large or unknown."""
            p = self._residual_p(self.points(counts.tolist(), term, null))
            return p, int(np.append(~(p <= EXPLAINED), True).argmax())

        before = -1.0  # the largest number known not to explain it
        for steps in np.array_split(self.counts(12), 5):
            p, first = tested(steps)
            if first < len(steps):
                before = steps[first - 1] if first else before
                if steps[first] > before + 1:
                    steps = np.arange(before, steps[first]) + 1
                    p, first = tested(steps)
                return np.nan if np.isnan(p[first]) else float(steps[first])
            before = steps[-1]
        return np.inf
