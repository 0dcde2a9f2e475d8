"""The result of `nnmi`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from isnipy.arrays import Array
from isnipy.caller import sentences
from isnipy.design import options
from isnipy.design.provenance import Provenance
from isnipy.display.figures import Axes
from isnipy.display.summary import Block, Paragraph, Table
from isnipy.errors import InputError
from isnipy.methods.nnmi import plots, printout, text
from isnipy.methods.nnmi.choices import Choices
from isnipy.methods.nnmi.completed import CompletedData, Incomplete
from isnipy.methods.nnmi.curves import Curves, read_rho
from isnipy.methods.nnmi.strata import Strata
from isnipy.models.pooling import Pooled
from isnipy.sensitivity import citations
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.grid import Grid
from isnipy.sensitivity.headline import Headline
from isnipy.sensitivity.imputed_tables import rows_at
from isnipy.sensitivity.levels import MAP
from isnipy.sensitivity.ratios import Ratios
from isnipy.sensitivity.report_data import Facts, View, ranges
from isnipy.sensitivity.result import Result
from isnipy.sensitivity.sentences import ratio_under_mar
from isnipy.sensitivity.tidy import as_asked
from isnipy.user_analysis import Fit


@dataclass(frozen=True, eq=False, repr=False)
class NnmiResult(Result):
    """Estimates by nearest-neighbour multiple imputation over a grid of rho.

    It holds a copy of the rows used, from which `completed` builds the completed data sets.

    Attributes
    ----------
    outcome : str
        The variable that was imputed.
    terms : tuple of str
        The names of the estimates.
    rho : ndarray
        The grid, sorted. A positive rho means that small values go missing. With values by level
        it has a row for each point and a column for each level.
    m : int
        The number of imputations for each rho.
    level : float
        The confidence level.
    seed : int
        The value of ``rng=`` that repeats the run.

    Examples
    --------
    >>> import isnipy
    >>> air = isnipy.datasets.load("airquality")
    >>> result = isnipy.nnmi("ozone ~ 1 | temp", air, rng=1)
    >>> result.completed(0.3)
    <100 completed data sets at rho = 0.3>
    >>> result.tipping_point(null=45)[["change", "rho"]].round(2)
                    change   rho
    0                 sign -0.55
    1  significance gained  0.25
    2  significance gained -0.98
    """

    outcome: str
    terms: tuple[str, ...]
    rho: Array
    m: int
    level: float
    seed: int
    _curves: Curves
    _matching: Pooled
    _complete_cases: Fit
    _choices: Choices
    _fell_back: int
    _incomplete: Incomplete
    _strata: Strata
    _provenance: Provenance
    _cases_df: Array | float
    _ratios: Ratios | None

    @property
    def _asked(self) -> Grid:
        return self._choices.asked

    @property
    def _estimand(self) -> Estimand:
        scale, roles = self._choices.scale, self._curves.roles
        return Estimand(self.outcome, roles, self.level, scale, ratios=self._ratios)

    def _blocks(self, estimand: Estimand) -> Iterable[Block]:
        curves, choices = self._curves, self._choices
        footer = printout.footer(curves, choices, self.seed, self._fell_back)
        return (
            *printout.opening(curves, choices),
            *printout.estimates(curves, self._asked, self._frame(), self.comparators(), estimand),
            *printout.tipping_points(curves, choices, estimand),
            Paragraph(ratio_under_mar(curves.surface.mar[:, estimand.index], estimand)),
            Paragraph(self._provenance.counts, *footer),
        )

    def tidy(self, *, exponentiate: bool = False, level: float | None = None) -> pd.DataFrame:
        """One row for each rho and term.

        The columns are ``rho, term, estimate, std_error, df, conf_low, conf_high, p_value``,
        the fraction of missing information ``fmi``, the estimate's Monte Carlo error
        ``mc_error``, and ``undercovers``, which marks ``abs(rho) >= 0.5`` for a continuous
        outcome. With values by level, a column ``rho_<level>`` for each takes the place of
        ``rho``.

        Parameters
        ----------
        exponentiate : bool, default False
            Give the estimates and limits as odds, rate or hazard ratios. The other columns stay on
            the log scale.
        level : float, optional
            The confidence level; by default the fit's.
        """
        rows = rows_at(self._frame(), self._asked.names, self._asked.axes)
        return as_asked(rows.reset_index(drop=True), self._estimand, exponentiate, level)

    def _frame(self) -> pd.DataFrame:
        """The tidy table over the whole grid, which holds MAR even if that was not asked for."""
        grid, columns = self._curves.grid, self._curves.pooled.columns(self.level)
        largest = np.abs(grid.points).max(axis=1, keepdims=True)
        return grid.frame(self.terms, **columns, undercovers=self._curves.undercovers(largest))

    def comparators(self) -> pd.DataFrame:
        """The estimates from complete cases and from predictive mean matching.

        The columns are ``method`` and then those of `tidy` from ``term`` to ``mc_error``.
        """
        fit, unknown = self._complete_cases, np.full(len(self.terms), np.nan)
        df = np.full(len(self.terms), self._cases_df)
        cases = Pooled(fit.estimates, np.sqrt(fit.variances), df, fmi=unknown, mc_error=unknown)
        first, second = (part.columns(self.level) for part in (cases, self._matching))
        return pd.DataFrame(
            {
                "method": np.repeat(["complete cases", "predictive mean matching"], len(df)),
                "term": list(self.terms) * 2,
                **{name: np.concatenate([first[name], second[name]]) for name in first},
            }
        )

    def cells(self) -> pd.DataFrame:
        """One row for each cell of similar rows, among which donors are drawn.

        The columns are ``cell, observed, missing, status, donors_from``.

        The status is "empty" with no observed outcome, "thin" with fewer than 5 and values to
        impute, and otherwise "ok". An empty cell takes its donors from another, and where
        residuals are donated the sparse cells of a category share theirs. A binary
        outcome needs no cells, and has one for each level of `by`.
        """
        return self._choices.cells.table()

    def completed(self, rho: float | Mapping[Any, float]) -> Sequence[pd.DataFrame]:
        """The `m` completed data sets for any one rho from -1 to 1, or a dict of one by level.

        They are the ones that `tidy` pools. Each frame is built when it is asked for, and has
        the rows used with their index and every column. An outcome computed from several
        columns, such as ``I(y - baseline)``, is added as a column of that name.
        """
        levels = self._choices.levels.names if self._choices.levels else ()
        _, point = read_rho(replace(self._curves.parameter, levels=levels), rho)
        if len(point) != 1:
            raise InputError(f"completed() takes one value of rho, not {len(point)}.")
        return CompletedData(self._incomplete, self._strata, point, self.m)

    def tipping_point(
        self, term: str | None = None, *, null: float = 0.0, along: Any = None
    ) -> pd.DataFrame:
        """The values of rho at which the conclusion at rho = 0 changes.

        The columns are ``term, change, rho, mc_error, note``; otherwise it is as
        `IsniResult.tipping_point`. `rho` is interpolated, and `mc_error` is its Monte Carlo error.

        With values by level, rho is varied in each level alone, equally in all ("together"), and
        with the signs that move the estimate most ("apart"). `along` chooses one of these, or
        gives a direction of your own as a dict from levels to weights. The columns ``along`` and
        ``rho_<level>`` are then added, and each level's rho is `rho` times its weight.
        """
        return self._curves.tipping_points(term, null, along)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        kind: str = "estimate",
        term: str | None = None,
        null: float = 0.0,
    ) -> Axes:
        """Draw one term against rho.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; the default is a new figure.
        kind : {"estimate", "change", "map"}
            The estimate with its interval; its per cent change from complete cases; or its
            conclusion over two levels' rho. Where two levels vary, "estimate" is the map.
        term : str, optional
            The default is the term of interest.
        null : float, default 0
            The value against which the estimate is tested. "change" does not show it.
        """
        kind = options.choice(kind, "kind", ("estimate", "change", "map"))
        estimand = self._ask(term, null)
        if kind == "map" or (kind == "estimate" and len(self._asked.varied) > 1):
            return plots.draw_levels(self._curves, self._asked, estimand, ax)
        cases = self._complete_cases.estimates[estimand.index]
        name = text.name_of(estimand.term, estimand)
        draw = plots.draw_estimate if kind == "estimate" else plots.draw_change
        return draw(self._curves, self._asked, estimand, name, cases, ax)

    def _tipping_table(self, points: pd.DataFrame, facts: Facts) -> Table | None:
        estimand = facts.estimand
        in_summary = self.tipping_point(
            printout.tipped_term(self._curves, estimand), null=estimand.null
        )
        if points.equals(in_summary) or not self._choices.departs_from_mar:
            return None
        return super()._tipping_table(points, facts)

    def _headline(self, facts: Facts) -> Headline | None:
        found = super()._headline(facts)
        if found is None or not self._curves.binary:
            return found
        coding = text.about_the_regression(self._curves, self._choices)
        return replace(found, effect=sentences([coding, found.effect]))

    def _sentences(self, estimand: Estimand) -> list[str]:
        return text.interpretation(self._curves, self._choices, self._facts(estimand))

    def _facts(self, estimand: Estimand) -> Facts:
        curves, choices, surface = self._curves, self._choices, self._curves.surface
        if not choices.departs_from_mar:  # so that a report searches nothing, and claims nothing
            surface = surface.over([np.zeros(1) for _ in surface.axes])
        references = (citations.HECKMAN,) if curves.binary else (citations.HECKMAN, citations.HSU)
        return Facts(
            method=text.title(curves),
            estimand=estimand,
            provenance=self._provenance,
            assumptions=text.assumptions(curves, choices),
            examined=choices.asked.describe() if choices.missing else "no missing values",
            ranges=ranges(self.terms, surface.mar[0], curves.lines(choices.asked)),
            seed=self.seed,
            views=(MAP if len(choices.asked.varied) > 1 else View(),),
            surface=surface,
            caveats=text.caveats(curves, choices),
            procedure=text.procedure(curves, choices),
            references=references,
        )
