"""The results of an ISNI analysis: the table, and its exact curve."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from isnipy.arrays import Array
from isnipy.design import options
from isnipy.display.call import write_call
from isnipy.display.figures import Axes
from isnipy.display.patterns import draw_patterns
from isnipy.display.summary import Block, CallLine, Summary, notes
from isnipy.errors import InputError, listing, warn
from isnipy.isni import plots, text
from isnipy.isni.contrast import read_contrasts
from isnipy.isni.curve import Curve
from isnipy.isni.surfaces import Sweep
from isnipy.isni.table import COMPONENTS, DEFAULT_LIMIT, Details, IsniTable
from isnipy.sensitivity.facts import Facts, View
from isnipy.sensitivity.grid import Grid
from isnipy.sensitivity.result import Result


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

    def tidy(self) -> pd.DataFrame:
        """One row for each γ₁ and term.

        The columns are ``gamma, term, estimate, std_error, conf_low, conf_high, linear`` and
        ``converged``. ``linear`` is the MAR estimate plus γ₁ times ISNI. Where a fit did not
        converge, its estimates are NaN.
        """
        sweep, points = self._sweep, self._sweep.grid.points
        estimate, low, high = sweep.on_grid.transpose(1, 0, 2)
        return sweep.grid.frame(
            sweep.table.names,
            estimate=estimate,
            std_error=np.array([sweep.at(point)[1] for point in points]),
            conf_low=low,
            conf_high=high,
            linear=sweep.linear(points),
            converged=np.isfinite(estimate).any(axis=1, keepdims=True),
        )

    def tipping_point(self, term: str | None = None, *, null: float = 0.0) -> pd.DataFrame:
        """The exact tipping points within this grid; see `IsniResult.tipping_point`."""
        return self._sweep.tipping_points(term, null)

    def _blocks(self, term: str | None) -> Iterable[Block]:
        return text.profile_tables(self._sweep, self.tidy(), term)

    def plot(self, ax: Axes | None = None, *, term: str | None = None) -> Axes:
        """Draw the estimate and interval of one `term` against γ₁, beside the tangent."""
        return plots.draw_sweep(self._sweep, self._sweep.table.roles.choose(term), ax)

    def _sentences(self, term: str | None) -> list[str]:
        return text.interpretation(self._sweep, term)

    def _facts(self) -> Facts:
        caveat = "Away from gamma = 0 the estimates also rest on the outcome's distribution."
        return self._sweep.facts("Exact sensitivity curve", caveat, View())


@dataclass(frozen=True, eq=False, repr=False)
class IsniResult(Result):
    """MAR estimates with their local sensitivity to nonignorable missingness.

    `isniglm`, `isnimgm`, `isnilmm` and `isniglmmbin` return one. γ₁ is the change in the
    log-odds of being missing per unit of the outcome, so γ₁ > 0 means that large values go missing.

    Examples
    --------
    >>> from isnipy import datasets, isniglm
    >>> fit = isniglm("sexact ~ gender*faculty", family="binomial", data=datasets.load("sos"))
    >>> list(fit.c.index[fit.c < 1])
    ['(Intercept)', 'facultymdv']
    """

    _table: IsniTable
    _details: Details

    def _series(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, index=list(self._table.names), name=name, copy=True)

    @property
    def coef(self) -> pd.Series:
        """The estimates under missing at random (MAR)."""
        return self._series(self._table.estimates, "coef")

    @property
    def se(self) -> pd.Series:
        """Their standard errors."""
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
    def isnivec(self) -> pd.DataFrame:
        """ISNI by kind of step: observed to intermittent, observed to dropout, and a gap going on.

        The columns are ``ISNI_IO``, ``ISNI_DO`` and ``ISNI_II``. For `isniglm`, and where only
        probabilities were given as ``predprobobs``, there is the one column ``ISNI``.
        """
        slopes = self._table.slopes
        columns = list(COMPONENTS) if slopes.shape[1] > 1 else ["ISNI"]
        return pd.DataFrame(slopes, index=list(self._table.names), columns=columns, copy=True)

    @cached_property
    def mar(self) -> Any:
        """The MAR fit as a statsmodels result, built on first use."""
        from isnipy.isni import mar

        return mar.results(*self._details.mar)

    @property
    def loglik(self) -> float:
        """The log-likelihood of the MAR model."""
        return self._details.loglik

    @property
    def aic(self) -> float:
        """Its AIC."""
        return 2 * self._details.parameters - 2 * self.loglik

    @property
    def bic(self) -> float:
        """Its BIC, with the observed outcomes, counted by weight, as the sample size."""
        design = self._details.design
        size = design.sample.weights[design.outcome.observed].sum()
        return float(np.log(size) * self._details.parameters - 2 * self.loglik)

    @property
    def deviance(self) -> float | None:
        """Its residual deviance, for `isniglm`; otherwise None."""
        return self._details.deviance

    def __repr__(self) -> str:
        if self._table.contrasts:
            return repr(self.summary())
        statistics = {"logLik": self.loglik, "AIC": self.aic, "BIC": self.bic}
        if self.deviance is not None:
            statistics = {"Residual Deviance": self.deviance, "AIC": self.aic}
        blocks = text.brief(self._table, statistics)
        return repr(Summary(CallLine(self.call), *blocks, notes(self.notes)))

    def _blocks(self, term: str | None) -> Iterable[Block]:
        return text.coefficients(self._table, self._details, term)

    def tidy(self) -> pd.DataFrame:
        """The table, with the columns ``term, estimate, std_error, isni, c``."""
        table = self._table
        columns = {
            "estimate": table.estimates,
            "std_error": table.se,
            "isni": table.index,
            "c": table.c,
        }
        return pd.DataFrame({"term": list(table.names), **columns}, copy=True)

    def contrast(self, /, *contrasts: Any, **named: Any) -> "IsniResult":
        """The analysis of linear combinations of the coefficients.

        Parameters
        ----------
        *contrasts : str, dict or list
            Text written with coefficient names, such as ``"group + 6*time:group"``; a dict from
            names to weights; a list of these; or a dict from labels to these.
        **named : str or dict
            Contrasts with their labels.

        Returns
        -------
        IsniResult
            With one row a contrast, and every method of the fit itself.

        Examples
        --------
        >>> from isnipy import datasets, isniglm
        >>> fit = isniglm("sexact ~ gender*faculty", family="binomial", data=datasets.load("sos"))
        >>> fit.contrast(women="facultymdv + genderfemale:facultymdv").tidy().round(3)
            term  estimate  std_error   isni      c
        0  women    -0.632      0.143 -0.142  1.005
        """
        labels, weights = read_contrasts(contrasts, named, self._table.names)
        written = [*map(repr, contrasts), *(f"{label}={item!r}" for label, item in named.items())]
        return replace(
            self,
            call=f"{self.call}.contrast({', '.join(written)})",
            _table=self._table.combinations(labels, weights),
        )

    def _sweep(self, gamma: Any = None, level: float = 0.95) -> Sweep:
        if gamma is None:
            gamma = np.linspace(-DEFAULT_LIMIT, DEFAULT_LIMIT, 9) / self._table.unit
        grid = Grid.product({"gamma": gamma})
        return Sweep(self._table, self._details, grid, options.probability(level, "level"))

    def profile(
        self,
        gamma: Any = None,
        *,
        contrast: Any = None,
        level: float = 0.95,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> IsniProfile:
        """Refit the full nonignorable model at fixed values of γ₁.

        The missingness model is re-estimated at each value, and the standard errors come from
        the observed information of the whole model. One γ₁ serves all kinds of missingness.

        Parameters
        ----------
        gamma : list of float, optional
            Values of γ₁, per unit of the outcome. The default is nine from -2 to 2 per SD of the
            outcome, or per unit for a binomial or Poisson one.
        contrast : optional
            Profile these contrasts, written as for `contrast`, in place of the coefficients.
        level : float
            The level of the confidence intervals.
        n_jobs : int, optional
            Workers. Negative and positive γ₁ run apart, so two are the most that help.
        progress : bool, optional
            Show a progress bar; by default only for a long run on a terminal.

        Returns
        -------
        IsniProfile

        Examples
        --------
        >>> from isnipy import datasets, isniglm
        >>> fit = isniglm("sexact ~ 1", family="binomial", data=datasets.load("sos"))
        >>> fit.profile([-1, 0, 1]).tidy().estimate.round(3).tolist()
        [0.598, 1.005, 1.314]
        """
        if contrast is not None:
            return self.contrast(contrast).profile(
                gamma, level=level, n_jobs=n_jobs, progress=progress
            )
        call = f"{self.call}.{write_call(self.profile, locals())}"
        sweep = self._sweep(gamma, level)
        if isinstance(self._details.nonignorable, str):
            raise InputError(f"There is no exact curve for this fit: {self._details.nonignorable}")
        curve, said = Curve(self._details.nonignorable(), self._table.weights), self.notes
        gammas = sweep.grid.points[:, 0].tolist()
        curve.solve(gammas, n_jobs, progress)
        if failed := [f"{value:.4g}" for value in gammas if not curve.points[value].converged]:
            said += (
                f"The nonignorable model did not converge at gamma = {listing(failed, 9)}. Those "
                "rows have no estimates; values of gamma nearer zero may serve.",
            )
            warn(said[-1])
        return IsniProfile(call, said, sweep.level, replace(sweep, curve=curve))

    def tipping_point(
        self,
        term: str | None = None,
        *,
        null: float = 0.0,
        exact: bool = False,
        gamma: Any = None,
        contrast: Any = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Find the γ₁ at which each effect changes sign, and loses or gains significance.

        Parameters
        ----------
        term : str, optional
            One term, in place of every coefficient of the mean model with the term of
            interest first.
        null : float
            The value to compare with in place of zero, such as a non-inferiority margin.
        exact : bool
            Search the exact curve. By default the search follows the tangent, with the standard
            error held at its MAR value.
        gamma : list of float, optional
            How far from 0 to search, such as ``(-1, 1)``; by default as far as `profile` goes.
        contrast : optional
            Contrasts, written as for `contrast`, in place of the coefficients.
        level : float
            An effect is significant when its interval at this level excludes zero.

        Returns
        -------
        DataFrame
            The columns are ``term``; ``change``; ``gamma``; ``odds_ratio``, of being missing per SD
            of the outcome (per unit if binomial or Poisson); ``linear``, where the tangent crosses,
            in range or not; and ``note``, which is "none in range" where ``gamma`` is NaN.

        Examples
        --------
        >>> from isnipy import datasets, isniglm
        >>> fit = isniglm("sexact ~ 1", family="binomial", data=datasets.load("sos"))
        >>> fit.tipping_point(gamma=(-3, 3), exact=True).round(2)
                  term             change  gamma  odds_ratio  linear           note
        0  (Intercept)               sign    NaN         NaN   -2.67  none in range
        1  (Intercept)  significance lost  -2.72        0.07   -2.48
        """
        fit = self if contrast is None else self.contrast(contrast)
        sweep = fit._sweep(gamma, level)
        if not options.switch(exact, "exact"):
            return sweep.tipping_points(term, null)
        (grid,) = sweep.grid.axes
        steps = [np.linspace(0, end, 5) for end in (grid[0], grid[-1])] if len(grid) < 9 else []
        curve = fit.profile(np.concatenate([grid, *steps]), level=level)
        return curve.tipping_point(term, null=null)

    def plot(
        self, ax: Axes | None = None, *, kind: str | None = None, term: str | None = None
    ) -> Axes:
        """Draw the analysis, and return the axes.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        kind : {"c", "curve", "tangent", "patterns"}
            ``"c"``, the default, shows c by term. ``"curve"``, the default if `term` is given,
            shows one term against γ₁: the exact curve beside the tangent. ``"tangent"`` shows
            the tangent alone, and needs no refit. ``"patterns"`` shows the missingness patterns.
        term : str, optional
            By default the term of interest.
        """
        if kind is None and term is not None:
            kind = "tangent" if isinstance(self._details.nonignorable, str) else "curve"
        kind = options.choice(kind or "c", "kind", ("c", "curve", "tangent", "patterns"))
        term = self._table.roles.choose(term)
        if kind == "c":
            return plots.draw_c(self._table, term, ax)
        if kind == "patterns":
            patterns = self._details.design.provenance.patterns
            assert patterns is not None
            return draw_patterns(patterns, ax, "Visit" if len(patterns.columns) > 1 else "Outcome")
        if kind == "curve":
            return self.profile().plot(ax, term=term)
        return plots.draw_sweep(self._sweep(), term, ax)

    def _sentences(self, term: str | None) -> list[str]:
        return text.interpretation(self._sweep(), term)

    def _facts(self) -> Facts:
        return self._sweep().facts(
            "ISNI",
            "ISNI is a slope at gamma = 0; far from there the exact curve can bend away from it.",
            View(
                "How strong nonignorability must be to move each estimate by one standard error.",
                {"kind": "c"},
            ),
            View("The estimate near MAR, by linear approximation.", {"kind": "tangent"}),
        )
