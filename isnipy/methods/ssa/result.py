"""The result of a simulation-based sensitivity analysis."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from isnipy.arrays import Array, Mask
from isnipy.design import options
from isnipy.display.figures import Axes
from isnipy.display.summary import Block, Table
from isnipy.errors import InputError
from isnipy.methods.ssa import interpretation, plots, text
from isnipy.methods.ssa.engine import EXACT_KS, Scan
from isnipy.methods.ssa.protocol import ModelFit
from isnipy.methods.ssa.scan_summary import Evidence
from isnipy.methods.ssa.unpublished import COUNT, in_words
from isnipy.models.estimates import p_value
from isnipy.sensitivity import citations, tipping
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.headline import Headline
from isnipy.sensitivity.report_data import Facts
from isnipy.sensitivity.result import Result
from isnipy.sensitivity.result_tables import tipping_table
from isnipy.sensitivity.surface import Surface
from isnipy.sensitivity.tidy import as_asked


def _as_eta(surface: Surface) -> Surface:
    """A table of tipping points has the column `eta`, whichever of the grid's parameters varies."""
    return replace(surface, parameter=replace(surface.parameter, name="eta"))


@dataclass(frozen=True, eq=False, repr=False)
class SsaResult(Result):
    """Estimates over a grid of assumptions, and how well each assumption fits the data.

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

    _found: Evidence

    @property
    def _scan(self) -> Scan:
        return self._found.scan

    @property
    def model(self) -> str:
        """The name of the sensitivity model."""
        return self._found.words.model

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
        chance would give, and always False for a model whose distances say nothing about eta.
        """
        return self._found.informative

    @property
    def most_plausible(self) -> float | tuple[float, ...] | None:
        """The plausible eta at the least distance; None if the data cannot tell which is right.

        It is None too if the test rejects every value. A meta-analysis has none, because the seed
        would decide it, unless ``recipe="paper"``.
        """
        best = self._found.best
        return None if best is None else self._scan.grid.value(best)

    @property
    def plausible_set(self) -> pd.DataFrame:
        """One row for each connected piece of the grid that the test does not reject.

        It has the piece's limits, its number of `points`, and whether it is `at_edge` of the
        grid and so may go on beyond. An empty set has no rows.
        """
        return self._found.pieces(self._scan.plausible)

    @property
    def ranges(self) -> pd.DataFrame:
        """For each term, the `low` and `high` estimates over the plausible set.

        These are not confidence limits; `conf_low` and `conf_high`, the ends of the union of
        the set's confidence intervals, allow for sampling error. All are NaN for an empty set.
        `mar` is the estimate at eta = 0, or without selection, and `best` that at
        `most_plausible`.
        """
        return self._found.range_table(self._scan.plausible)

    def tidy(self, *, exponentiate: bool = False, level: float | None = None) -> pd.DataFrame:
        """One row for each grid point and term.

        The columns are `eta` (or `a` and `b`), `term`, `estimate`, `std_error`, `distance`, its
        `mc_error`, `asl` (its p value) and `plausible`; then `conf_low`, `conf_high`, the
        `critical` distance on or below which a value is plausible, and the model's own.

        With an eta for each visit, `eta` holds tuples, which further columns spread out. With
        values by level, a column ``eta_<level>`` for each takes the place of `eta`. Last comes
        `p_value`, which tests whether the term is zero.

        Parameters
        ----------
        exponentiate : bool, default False
            Give the estimates and limits as odds, rate or hazard ratios. The other columns stay on
            the log scale.
        level : float, optional
            The confidence level; by default the fit's.
        """
        table, df = self._table().assign(p_value=self._p_values), self._scan.by_term("df").ravel()
        return as_asked(table, self._estimand, exponentiate, level, df)

    @property
    def _p_values(self) -> Array:
        estimate, std_error, df = map(self._scan.by_term, ("estimate", "std_error", "df"))
        return p_value(estimate, std_error, df).ravel()

    def _table(self) -> pd.DataFrame:
        scan, grid = self._scan, self._scan.grid
        estimate, low, high = self._found.lines.transpose(1, 0, 2)
        details = dict.fromkeys(name for fit in scan.fits for name in fit.details)
        frame = grid.frame(
            scan.terms,
            estimate=estimate,
            std_error=scan.by_term("std_error"),
            **{name: scan.by_point(name)[:, None] for name in ("distance", "mc_error", "asl")},
            plausible=scan.plausible[:, None],
            conf_low=low,
            conf_high=high,
            critical=scan.by_point("critical")[:, None],
            **{name: np.array([[fit.details[name]] for fit in scan.fits]) for name in details},
        )
        if not self._found.in_tuples:
            return frame
        frame.insert(0, "eta", [tuple(point) for point in frame[list(grid.names)].values.tolist()])
        return frame[["eta", *frame.loc[:, "term":], *grid.names]]

    def tipping_point(
        self, term: str | None = None, *, null: float = 0.0, along: Any = None
    ) -> pd.DataFrame:
        """Where, going out from eta = 0, an estimate or a confidence limit crosses `null`.

        Values are interpolated on the grid, which must vary one eta. The columns
        are `term`, `change`, `eta` and `note`; `term` picks one term instead of all.

        With values by level, the search follows each level alone, all "together" and "apart";
        or `along`, which is one of those names or a dict from levels to weights. The columns
        ``along`` and ``eta_<level>`` are added, and `eta` is the multiple of the weights.

        For a meta-analysis, `unpublished` takes the place of `eta`: the least whole number of
        unpublished studies, up to three for each published, at which any of `by_unpublished`'s
        five patterns of selection changes the conclusion.
        """
        if self._found.funnel is not None:
            return self._found.unpublished.tipping_points(term, null, along)
        if (surface := self._found.surface) is None:
            raise InputError(
                "A tipping point needs a grid in which only one parameter varies, and whose range "
                "includes 0."
            )
        return tipping.tipping_points(_as_eta(surface), term, null, tipping.interpolated, along)

    def by_unpublished(self, counts: Any = None, *, null: float = 0.0) -> pd.DataFrame:
        """A meta-analysis by the number of unpublished studies, a row for each number and term.

        Five patterns of selection leave each number unpublished. The row is that least favourable
        to the conclusion without selection: its interval is the nearest to holding `null`, or, if
        that conclusion is not significant, to excluding it.

        Parameters
        ----------
        counts : float or array_like, optional
            By default 0 to three for each published study; thinned beyond 120.
        null : float, default 0
            The value that the conclusion is tested against.

        Returns
        -------
        DataFrame
            ``unpublished, term, estimate, std_error, conf_low, conf_high``; the fit's ``a, b,
            tau, rho``; ``at_bound``, where rho is 1 in size and the standard error too small;
            and ``residual_p``, which tests for asymmetry that this selection leaves unexplained.
            A fit that failed is NaN.

        Examples
        --------
        >>> import isnipy
        >>> studies = isnipy.datasets.load("hackshaw")
        >>> meta = isnipy.ssa("yi ~ 1", studies, se="sei", a=-1, b=0.3, rng=1)
        >>> meta.by_unpublished([0, 19])[["unpublished", "estimate", "residual_p"]].round(3)
           unpublished  estimate  residual_p
        0          0.0     0.217       0.037
        1         19.0     0.099       0.307
        """
        by_count, null = self._found.unpublished, options.number(null, "null")
        if counts is None:
            return by_count.table(by_count.counts(120), null)
        return by_count.table(options.grid(counts, "counts", 0, 1000 * by_count.most), null)

    @property
    def _estimand(self) -> Estimand:
        return self._found.estimand

    def _blocks(self, estimand: Estimand) -> Iterable[Block]:
        return text.ssa_blocks(self._found, estimand)

    def _sentences(self, estimand: Estimand) -> list[str]:
        return interpretation.interpretation(self._found, estimand)

    def _tipping_table(self, points: pd.DataFrame, facts: Facts) -> Table | None:
        found, estimand = self._found, facts.estimand
        if found.funnel is not None:
            searched = f"up to {in_words(found.unpublished.most)}"
            return tipping_table(points, COUNT, estimand, searched)
        surface = found.surface
        if surface is None or points.equals(text.printed_tipping_points(found, estimand)):
            return None
        searched = f"{surface.searched} with {found.held}" if found.held else surface.searched
        return tipping_table(points, _as_eta(surface).parameter, estimand, searched)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        kind: str = "estimate",
        term: str | None = None,
        null: float = 0.0,
    ) -> Axes:
        """Draw one view, with the plausible set shaded, and return its axes.

        Parameters
        ----------
        ax : matplotlib axes, optional
        kind : {"estimate", "distance", "asl", "distance_estimate", "funnel", "unpublished", "map"}
            The first three are curves against eta, or contours where two parameters vary.
            "distance_estimate" sets the distance, and its critical line, against the estimate.
            The funnel plot, and the estimate by the number of unpublished studies, are for a
            meta-analysis. The map shows the conclusion over two levels' eta; where two levels
            vary, "estimate" is the map.
        term : str, optional
            By default the term of interest.
        null : float, default 0
            The value at which the reference line is drawn, and against which tipping points are
            found. "distance" and "asl" ignore it, as does the funnel plot of a meta-regression.
        """
        return plots.draw(self._found, ax, kind, self._ask(term, null))

    def _headline(self, facts: Facts) -> Headline | None:
        return interpretation.first_page(self._found, facts)

    def _facts(self, estimand: Estimand) -> Facts:
        found, words = self._found, self._found.words
        source, cited = "Yin and Shi 2019", [citations.YIN]
        if isinstance(self, GmmdmResult):
            source, cited = "Zhu, Yin and Shi", [citations.ZHU]
        if found.funnel is not None:
            source, cited = f"Copas and Shi 2000; {source}", [citations.COPAS, *cited]
        return Facts(
            method=words.method,
            estimand=estimand,
            provenance=words.provenance,
            assumptions=tuple(filter(None, (*words.assumptions, words.identification))),
            examined=found.examined,
            ranges=found.ranges(found.reported),
            seed=self.seed,
            views=plots.views(found),
            surface=None if found.held else found.surface,  # a report takes its 0 for MAR
            caveats=interpretation.caveats(found, estimand),
            procedure=interpretation.procedure(found, source),
            references=tuple(cited),
            origin=interpretation.origin(found),
            group_warnings=interpretation.same_eta_caution(found, estimand),
        )


@dataclass(frozen=True, eq=False, repr=False)
class GmmdmResult(SsaResult):
    """An `SsaResult` whose `plausible_set` is the paper's non-implausible set.

    The Kolmogorov-Smirnov (KS) set holds the values whose mean distance is below the KS
    critical value.

    Examples
    --------
    >>> import isnipy
    >>> air = isnipy.datasets.load("airquality")
    >>> result = isnipy.gmmdm("temp ~ wind + sqrt(ozone)", air, rng=1)
    >>> result.comparators().head(3).round(2)
               method         term  estimate  std_error
    0  complete cases  (Intercept)     64.68       3.49
    1  complete cases         wind     -0.28       0.21
    2  complete cases  sqrt(ozone)      2.65       0.30
    """

    _complete_case: ModelFit

    @property
    def _in_ks_set(self) -> Mask:
        if self._scan.settings.test != EXACT_KS:
            raise InputError(
                "With the nearest-neighbour distance there is no Kolmogorov-Smirnov (KS) set.",
                "Use plausible_set and ranges.",
            )
        return self._scan.in_ks_set

    @property
    def ks_set(self) -> pd.DataFrame:
        """As `plausible_set`, for the values whose mean distance is below the KS critical value."""
        return self._found.pieces(self._in_ks_set)

    @property
    def ks_ranges(self) -> pd.DataFrame:
        """As `ranges`, over the KS set."""
        return self._found.range_table(self._in_ks_set)

    def comparators(self) -> pd.DataFrame:
        """The estimates from complete cases and from multiple imputation under MAR.

        The columns are ``method, term, estimate, std_error``.
        """
        fits = {"complete cases": self._complete_case, "MAR imputation": self._found.baseline}
        rows = [
            (method, *row)
            for method, fit in fits.items()
            if fit is not None
            for row in zip(self._scan.terms, fit.estimate, fit.std_error, strict=True)
        ]
        return pd.DataFrame(rows, columns=["method", "term", "estimate", "std_error"])

    def tidy(self, *, exponentiate: bool = False, level: float | None = None) -> pd.DataFrame:
        """As `SsaResult.tidy`, with `in_ks_set` before `p_value` if the distance is KS.

        `critical` is then the limit of that set.
        """
        table = super().tidy(exponentiate=exponentiate, level=level)
        if self._scan.settings.test == EXACT_KS:
            in_set = self._scan.in_ks_set.repeat(len(self._scan.terms))
            table.insert(len(table.columns) - 1, "in_ks_set", in_set)
        return table

    def _blocks(self, estimand: Estimand) -> Iterable[Block]:
        return text.gmmdm_blocks(self._found, self.comparators(), estimand)
