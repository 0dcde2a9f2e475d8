"""The result of an ISNI analysis."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from isnipy.arrays import Array
from isnipy.design import options
from isnipy.display.call import write_call
from isnipy.display.patterns import draw_patterns
from isnipy.display.summary import Summary
from isnipy.errors import InputError, listing, warn
from isnipy.isni import plots, printing, sentences, tipping
from isnipy.isni.contrast import read_contrasts
from isnipy.isni.curve import Curve
from isnipy.isni.profile import IsniProfile, grid_frame, overview
from isnipy.isni.table import COMPONENTS, DEFAULT_LIMIT, Facts, IsniTable
from isnipy.results import Overview, Result, cautioned, choose_term

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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

    call: str
    _table: IsniTable
    _facts: Facts
    _weights: Array | None = None  # of the model's parameters in each contrast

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
        return self._facts.mar()

    @property
    def notes(self) -> tuple[str, ...]:
        """The warnings that the fit gave."""
        return self._facts.notes

    @property
    def loglik(self) -> float:
        """The log-likelihood of the MAR model."""
        return self._facts.loglik

    @property
    def aic(self) -> float:
        """Its AIC."""
        return self._facts.aic

    @property
    def bic(self) -> float:
        """Its BIC, with the observed outcomes, counted by weight, as the sample size."""
        return self._facts.bic

    @property
    def deviance(self) -> float | None:
        """Its residual deviance, for `isniglm`; otherwise None."""
        return self._facts.deviance

    def __repr__(self) -> str:
        if self._weights is not None:
            return repr(self.summary())
        return repr(printing.brief(self.call, self._table, self._facts))

    def summary(self) -> Summary:
        """R's table, under the call and above a count of what was missing."""
        return printing.summary(self.call, self._table, self._facts)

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
            _weights=weights if self._weights is None else weights @ self._weights,
        )

    def _grid(self, gamma: Any) -> Array:
        if gamma is None:
            return np.linspace(-DEFAULT_LIMIT, DEFAULT_LIMIT, 9) / self._table.unit
        return options.grid(gamma, "gamma")

    def profile(
        self,
        gamma: Any = None,
        *,
        contrast: Any = None,
        level: float = 0.95,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> IsniProfile:
        """Refit the full selection model at fixed values of γ₁.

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
        gammas, level = self._grid(gamma), options.probability(level, "level")
        if isinstance(self._facts.selection, str):
            raise InputError(f"There is no exact curve for this fit: {self._facts.selection}")
        weights = np.eye(len(self._table.names)) if self._weights is None else self._weights
        curve = Curve(self._facts.selection(), weights)
        curve.solve(gammas.tolist(), n_jobs, progress)
        if failed := [f"{value:.4g}" for value in gammas if not curve.points[value].converged]:
            warn(
                f"The selection model did not converge at gamma = {listing(failed, 9)}. Those rows "
                "have no estimates; values of gamma nearer zero may serve."
            )
        return IsniProfile(call, self._table, self._facts, curve, gammas, level)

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
            One term, in place of every coefficient of the mean model.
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
        if contrast is not None:
            return self.contrast(contrast).tipping_point(
                term, null=null, exact=exact, gamma=gamma, level=level
            )
        grid, level = self._grid(gamma), options.probability(level, "level")
        if not options.switch(exact, "exact"):
            return tipping.tipping_points(self._table, grid, level, None, term, null)
        steps = [np.linspace(0, end, 5) for end in (grid[0], grid[-1])] if len(grid) < 9 else []
        return self.profile(np.concatenate([grid, *steps]), level=level).tipping_point(
            term, null=null
        )

    def plot(
        self, ax: "Axes | None" = None, *, kind: str | None = None, term: str | None = None
    ) -> "Axes":
        """Draw the analysis, and return the axes.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        kind : {"c", "curve", "tangent", "patterns"}
            ``"c"``, the default, shows c by term. ``"curve"``, the default if `term` is given,
            shows one term against γ₁: the exact curve beside the tangent. ``"tangent"`` shows
            the tangent alone, and needs no refit. ``"patterns"`` shows the missingness patterns.
        term : str, optional
            By default the first after the intercept.
        """
        if kind is None:
            kind = (
                "c"
                if term is None
                else "tangent"
                if isinstance(self._facts.selection, str)
                else "curve"
            )
        kind = options.choice(kind, "kind", ("c", "curve", "tangent", "patterns"))
        if kind == "c":
            return plots.draw_c(self._table, ax)
        if kind == "patterns":
            patterns = self._facts.patterns()
            return draw_patterns(patterns, ax, "Visit" if len(patterns.columns) > 1 else "Outcome")
        term = choose_term(term, self._table.names)
        if kind == "curve":
            return self.profile().plot(ax, term=term)
        frame, points = (
            grid_frame(self._table, self._grid(None), 0.95, None),
            self.tipping_point(term),
        )
        return plots.draw_curve(frame[frame.term == term], points, self._facts.wording, 0.95, ax)

    def interpret(self) -> str:
        """Say which estimates and conclusions are sensitive, at what strength and direction."""
        table, facts = self._table, self._facts
        if not facts.missing:
            return cautioned("The data show no missing outcome.", facts.notes)
        common = " with one odds ratio for all kinds of missingness" * table.misni
        points = self.tipping_point()
        parts = [
            sentences.missing_share(facts),
            *sentences.sensitivity(table, facts.wording),
            *sentences.conclusions(points, table, facts.wording, self._grid(None), 0.95),
            f"These tipping points are linear approximations near missing at random{common}.",
        ]
        return cautioned(" ".join(parts), facts.notes)

    def _overview(self) -> Overview:
        frame = grid_frame(self._table, self._grid(None), 0.95, None)
        extra = (
            "ISNI is a slope at gamma = 0; far from there the exact curve can bend away from it."
        )
        return overview("ISNI", self.call, self._table, self._facts, frame, extra)
