"""The result of refitting the nonignorable model over a grid of γ₁."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from isnipy.design import options
from isnipy.display.figures import Axes
from isnipy.display.summary import Block
from isnipy.methods.isni import plots, text
from isnipy.methods.isni.surfaces import Sweep
from isnipy.models.estimates import p_value
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.levels import MAP
from isnipy.sensitivity.maps import draw_map
from isnipy.sensitivity.report_data import Facts, View
from isnipy.sensitivity.result import Result
from isnipy.sensitivity.tidy import as_asked


@dataclass(frozen=True, eq=False, repr=False)
class IsniProfile(Result):
    """Maximum-likelihood estimates of the nonignorable model at fixed values of γ₁.

    `IsniResult.profile` returns one.

    Examples
    --------
    >>> from isnipy import datasets, isniglm
    >>> fit = isniglm("sexact ~ faculty", family="binomial", data=datasets.load("sos"))
    >>> fit.profile([1]).tidy()[["gamma", "term", "estimate", "linear"]].round(3)
       gamma         term  estimate  linear
    0    1.0  (Intercept)     1.417   1.488
    1    1.0   facultymdv    -0.796  -0.836
    """

    level: float
    _sweep: Sweep

    def tidy(self, *, exponentiate: bool = False, level: float | None = None) -> pd.DataFrame:
        """One row for each γ₁ and term.

        The columns are ``gamma, term, estimate, std_error, conf_low, conf_high, linear,
        converged`` and ``p_value``, which tests zero. ``linear`` is the MAR estimate plus γ₁ times
        ISNI. Where a fit did not converge, its estimates are NaN. A grid by level has
        ``gamma_<level>`` in place of ``gamma``.

        Parameters
        ----------
        exponentiate : bool, default False
            Give the estimates and limits as odds, rate or hazard ratios. The other columns stay on
            the log scale.
        level : float, optional
            The confidence level; by default the fit's.
        """
        sweep, points = self._sweep, self._sweep.grid.points
        estimate, low, high = sweep.on_grid.transpose(1, 0, 2)
        std_error = np.array([sweep.at(point)[1] for point in points])
        df = np.array([sweep.df(point) for point in points])
        table = sweep.grid.frame(
            sweep.table.names,
            estimate=estimate,
            std_error=std_error,
            conf_low=low,
            conf_high=high,
            linear=sweep.linear(points),
            converged=np.isfinite(estimate).any(axis=1, keepdims=True),
            p_value=p_value(estimate, std_error, df),
        )
        return as_asked(table, self._estimand, exponentiate, level, df.ravel())

    def tipping_point(
        self, term: str | None = None, *, null: float = 0.0, along: Any = None
    ) -> pd.DataFrame:
        """The exact tipping points within this grid; see `IsniResult.tipping_point`."""
        return self._sweep.tipping_points(term, null, along)

    @property
    def _estimand(self) -> Estimand:
        return self._sweep.details.estimand(self._sweep.table, self.level)

    def _blocks(self, estimand: Estimand) -> Iterable[Block]:
        return text.profile_tables(self._sweep, self.tidy(), estimand)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        kind: str | None = None,
        term: str | None = None,
        null: float = 0.0,
    ) -> Axes:
        """Draw one `term`, with the tipping points against `null`.

        `kind` is "curve", the estimate and interval against γ₁ beside their linear approximation;
        or "map", the default where two levels vary.
        """
        sweep, estimand = self._sweep, self._ask(term, null)
        kind = kind or ("map" if len(sweep.grid.varied) > 1 else "curve")
        if options.choice(kind, "kind", ("curve", "map")) == "map":
            with sweep.fitting():
                return draw_map(sweep.surface, estimand, ax)
        return plots.draw_sweep(sweep, estimand, ax)

    def _sentences(self, estimand: Estimand) -> list[str]:
        return text.interpretation(self._sweep, estimand)

    def _facts(self, estimand: Estimand) -> Facts:
        caveat = self._sweep.details.words.caveat
        if len(self._sweep.grid.varied) > 1:
            return self._sweep.facts(estimand, "Exact sensitivity map", caveat, MAP)
        return self._sweep.facts(estimand, "Exact sensitivity curve", caveat, View())
