"""The result of a simulation-based sensitivity analysis."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from isnipy.arrays import Array, Mask
from isnipy.display.summary import Summary
from isnipy.errors import InputError
from isnipy.results import Overview, Range, Result, cautioned, choose_term
from isnipy.simulation import plots, printout
from isnipy.simulation.engine import Scan
from isnipy.simulation.protocol import Description, Fit
from isnipy.simulation.publication import Funnel
from isnipy.simulation.tipping import tipping_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class SsaResult(Result):
    """Estimates over a grid of assumptions, and how well each assumption mimics the data.

    Attributes
    ----------
    call : str
        The call, with the seed that repeats it.
    notes : tuple of str
        The warnings given.

    Examples
    --------
    >>> import isnipy
    >>> trial = isnipy.datasets.load("help6m")
    >>> result = isnipy.ssa("cesd ~ treat + cesd_0", trial, eta=[-0.1, 0, 0.1], rng=1)
    >>> result.informative, result.most_plausible
    (False, None)
    >>> result.plausible_set
       eta_low  eta_high  points  at_edge
    0     -0.1       0.1       3     True
    """

    call: str
    notes: tuple[str, ...]
    _scan: Scan
    _words: Description
    _baseline: Fit | None
    _funnel: Funnel | None = None

    @property
    def model(self) -> str:
        """The name of the sensitivity model."""
        return self._words.model

    @property
    def seed(self) -> int:
        """The value of ``rng=`` that repeats this result."""
        return self._scan.settings.seed

    @property
    def level(self) -> float:
        """The confidence level."""
        return self._scan.settings.level

    @property
    def informative(self) -> bool:
        """Whether the data tell the grid's values apart.

        False when the test treats them all alike and the distances differ by no more than
        chance would give, and always False for a model whose distances cannot hold evidence.
        """
        plausible = self._scan.plausible
        split = plausible.any() and not plausible.all()
        return not self._words.blind and bool(split or self._scan.distances_differ)

    @property
    def _best(self) -> int | None:
        plausible = self._scan.plausible
        if not (self.informative and plausible.any()):
            return None
        return int(np.where(plausible, self._scan.by_point("distance"), np.inf).argmin())

    @property
    def most_plausible(self) -> float | tuple[float, ...] | None:
        """The plausible eta, or (a, b), at the least distance; None if the data favour none."""
        return None if self._best is None else self._scan.grid.value(self._best)

    @property
    def plausible_set(self) -> pd.DataFrame:
        """One row for each connected piece of the grid that the test does not reject.

        It has the piece's limits, its number of `points`, and whether it is `at_edge` of the
        grid and so may go on beyond. An empty set has no rows.
        """
        return self._pieces(self._scan.plausible)

    def _pieces(self, chosen: Mask) -> pd.DataFrame:
        grid = self._scan.grid
        pieces = grid.pieces(chosen)
        columns: dict[str, Any] = {}
        for name, values in zip(grid.names, grid.points.T, strict=True):
            columns[f"{name}_low"] = np.array([values[piece].min() for piece in pieces])
            columns[f"{name}_high"] = np.array([values[piece].max() for piece in pieces])
        columns["points"] = np.array([len(piece) for piece in pieces], dtype=int)
        columns["at_edge"] = np.array([grid.edge[piece].any() for piece in pieces], dtype=bool)
        return pd.DataFrame(columns)

    @property
    def ranges(self) -> pd.DataFrame:
        """For each term, the `low` and `high` estimates over the plausible set.

        These are not confidence limits; `conf_low` and `conf_high`, the ends of the union of
        the set's confidence intervals, allow for sampling error. All are NaN for an empty set.
        `mar` is the estimate at eta = 0, or without selection, and `best` that at
        `most_plausible`.
        """
        return self._ranges(self._scan.plausible)

    def _ranges(self, chosen: Mask) -> pd.DataFrame:
        estimate, (low, high) = self._scan.by_term("estimate"), self._intervals

        def extreme(pick: np.ufunc, values: Array) -> Any:
            return pick.reduce(values[chosen], axis=0) if chosen.any() else np.nan

        return pd.DataFrame(
            {
                "term": self._scan.terms,
                "mar": np.nan if self._baseline is None else self._baseline.estimate,
                "low": extreme(np.minimum, estimate),
                "high": extreme(np.maximum, estimate),
                "conf_low": extreme(np.minimum, low),
                "conf_high": extreme(np.maximum, high),
                "best": np.nan if self._best is None else estimate[self._best],
            }
        )

    @property
    def _reported(self) -> Mask:
        """The points that printed ranges cover: the plausible set, or all if that says nothing."""
        plausible = self._scan.plausible
        return plausible if self.informative and plausible.any() else np.ones_like(plausible)

    @property
    def _intervals(self) -> tuple[Array, Array]:
        scan = self._scan
        df = np.minimum(scan.by_term("df"), 1e15)
        half = special.stdtrit(df, (1 + scan.settings.level) / 2) * scan.by_term("std_error")
        return scan.by_term("estimate") - half, scan.by_term("estimate") + half

    def tidy(self) -> pd.DataFrame:
        """One row for each grid point and term.

        The columns are `eta` (or `a` and `b`), `term`, `estimate`, `std_error`, `distance`, its
        `mc_error`, `asl` and `plausible`; then `conf_low`, `conf_high` and the model's own. With
        one eta a visit, `eta` holds tuples, which the last columns spread out.
        """
        scan, grid, count = self._scan, self._scan.grid, len(self._scan.terms)
        axes = dict(zip(grid.names, np.repeat(grid.points, count, axis=0).T, strict=True))
        by_visit = grid.names[0].startswith("eta_")
        tuples = [tuple(point) for point in grid.points.tolist() for _ in range(count)]
        low, high = self._intervals
        details = dict.fromkeys(name for fit in scan.fits for name in fit.details)
        return pd.DataFrame(
            {
                **({"eta": tuples} if by_visit else axes),
                "term": list(scan.terms) * len(grid),
                **{name: scan.by_term(name).ravel() for name in ("estimate", "std_error")},
                **{n: scan.by_point(n).repeat(count) for n in ("distance", "mc_error", "asl")},
                "plausible": scan.plausible.repeat(count),
                "conf_low": low.ravel(),
                "conf_high": high.ravel(),
                **{n: np.repeat([fit.details[n] for fit in scan.fits], count) for n in details},
                **(axes if by_visit else {}),
            }
        )

    def tipping_point(self, term: str | None = None, *, null: float = 0.0) -> pd.DataFrame:
        """Where, going out from eta = 0, an estimate or a confidence limit crosses `null`.

        Values are interpolated on the grid, which must vary one eta and reach zero. The columns
        are `term`, `change`, `eta` and `note`; `term` picks one term instead of all.
        """
        if self._funnel is not None:
            raise InputError(
                "Publication bias has no one parameter to tip. plot() shows the estimate over a "
                "and b, and tidy() the intervals."
            )
        lines = np.array([self._scan.by_term("estimate"), *self._intervals])
        return tipping_table(self._scan.grid, self._scan.terms, lines, term, null)

    def summary(self, term: str | None = None) -> Summary:
        """The printout; `term` picks the estimate to follow along the grid."""
        return printout.ssa_summary(self, term)

    def interpret(self, term: str | None = None) -> str:
        """A few sentences on one term; by default the first after the intercept."""
        return cautioned(
            printout.interpretation(self, choose_term(term, self._scan.terms)), self.notes
        )

    def plot(
        self, ax: "Axes | None" = None, *, kind: str = "estimate", term: str | None = None
    ) -> "Axes":
        """Draw one view, with the plausible set shaded, and return its axes.

        Parameters
        ----------
        ax : matplotlib axes, optional
        kind : {"estimate", "distance", "asl", "funnel"}
            The first three are curves against eta, or contours where two parameters vary. The
            funnel plot, with its fitted curve, is for a meta-analysis.
        term : str, optional
            By default the first after the intercept.
        """
        return plots.draw(self, ax, kind, choose_term(term, self._scan.terms))

    def _overview(self) -> Overview:
        chosen = self._reported
        ranges = self._ranges(chosen).drop(columns="best")
        span = self._scan.grid.describe(np.flatnonzero(chosen))
        return Overview(
            method=printout.title(self),
            outcome=self._words.outcome,
            call=self.call,
            level=self.level,
            assumptions=self._words.assumptions,
            examined=span if chosen.all() else f"the plausible set, within {span}",
            ranges=tuple(Range(*row) for row in ranges.itertuples(index=False)),
            patterns=self._words.patterns,
            seed=self.seed,
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GmmdmResult(SsaResult):
    """An `SsaResult` whose `plausible_set` is the non-implausible set, beside the KS set.

    Examples
    --------
    >>> import isnipy
    >>> air = isnipy.datasets.load("airquality")
    >>> result = isnipy.gmmdm("temp ~ wind + log(ozone)", air, rng=1)
    >>> result.comparators().head(3).round(2)
               method         term  estimate  std_error
    0  complete cases  (Intercept)     57.51       4.17
    1  complete cases         wind     -0.42       0.20
    2  complete cases   log(ozone)      7.17       0.81
    """

    _complete_case: Fit

    @property
    def _in_ks_set(self) -> Mask:
        return self._scan.by_point("distance") < self._scan.settings.critical_ks

    @property
    def ks_set(self) -> pd.DataFrame:
        """As `plausible_set`, for the values whose mean distance is below the KS critical value."""
        return self._pieces(self._in_ks_set)

    @property
    def ks_ranges(self) -> pd.DataFrame:
        """As `ranges`, over the KS set."""
        return self._ranges(self._in_ks_set)

    def comparators(self) -> pd.DataFrame:
        """The estimates from complete cases and from multiple imputation under MAR.

        The columns are ``method, term, estimate, std_error``.
        """
        fits = {"complete cases": self._complete_case, "MAR imputation": self._baseline}
        rows = [
            (method, *row)
            for method, fit in fits.items()
            if fit is not None
            for row in zip(self._scan.terms, fit.estimate, fit.std_error, strict=True)
        ]
        return pd.DataFrame(rows, columns=["method", "term", "estimate", "std_error"])

    def tidy(self) -> pd.DataFrame:
        """The columns of `SsaResult.tidy`, and `in_ks_set`."""
        return super().tidy().assign(in_ks_set=self._in_ks_set.repeat(len(self._scan.terms)))

    def summary(self, term: str | None = None) -> Summary:
        """The printout; `term` adds that estimate along the grid."""
        return printout.gmmdm_summary(self, term)
