"""The result of an ISNI analysis."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from isnipy.design import options
from isnipy.design.reference_grid import Combinations
from isnipy.display.call import write_argument, write_call
from isnipy.display.figures import Axes
from isnipy.display.patterns import draw_patterns
from isnipy.display.summary import CallLine, Summary, notes
from isnipy.errors import InputError, listing
from isnipy.methods.isni import plots, text
from isnipy.methods.isni.contrast import read_contrasts
from isnipy.methods.isni.fitted import Details
from isnipy.methods.isni.means import IsniMeans, mean_tables
from isnipy.methods.isni.pooled import pooled_coefficients, pooled_table
from isnipy.methods.isni.profile import IsniProfile
from isnipy.methods.isni.surfaces import Sweep, default_values
from isnipy.methods.isni.tabulated import Tabulated
from isnipy.notes import Note, warn
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.levels import MAP
from isnipy.sensitivity.maps import draw_map
from isnipy.sensitivity.report_data import Facts, View

C_VIEW = View(
    "How large a departure from MAR it takes to move each estimate by one standard error.",
    {"kind": "c"},
    appendix=True,
    shows_null=False,
)


@dataclass(frozen=True, eq=False, repr=False)
class IsniResult(Tabulated):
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

    def _outcomes(self, member: str, remedy: str = "") -> list[Details]:
        """The fit, or that of each imputation."""
        if fits := [details for details in self._details.each if isinstance(details, Details)]:
            return fits
        raise InputError(f"{member} is for missing outcomes, not censored times. {remedy}")

    @cached_property
    def mar(self) -> Any:
        """The MAR fit as a statsmodels result. Its ``predict`` takes a frame of new rows.

        For imputed predictors it is a list, with the fit to each imputation.
        """
        fits = [self._as_statsmodels(details) for details in self._details.each]
        return fits if len(fits) > 1 else fits[0]

    def _as_statsmodels(self, details: Any) -> Any:
        from isnipy.methods.isni import statsmodels_results

        return statsmodels_results.results(details, details.aic, details.bic)

    @property
    def loglik(self) -> float:
        """The log-likelihood of the MAR model; the restricted one under REML. NaN if pooled."""
        return self._details.loglik

    @property
    def aic(self) -> float:
        """The MAR model's AIC; NaN for a survey. REML counts only the covariance parameters."""
        return self._details.aic

    @property
    def bic(self) -> float:
        """The MAR model's BIC, whose n is the observed outcomes or, under REML, the subjects."""
        return self._details.bic

    @property
    def deviance(self) -> float | None:
        """The MAR model's residual deviance, for `isniglm`; otherwise None."""
        return self._details.deviance

    def __repr__(self) -> str:
        if self._table.weights is not None:
            return repr(self.summary())
        statistics = {"logLik": self.loglik, "AIC": self.aic, "BIC": self.bic}
        if self.deviance is not None:
            statistics = {"Residual Deviance": self.deviance, "AIC": self.aic}
        known = {name: value for name, value in statistics.items() if not np.isnan(value)}
        blocks = text.brief(self._table, known)
        return repr(Summary(CallLine(self.call), *blocks, notes(self._audible_notes)))

    def missingness(self) -> pd.DataFrame:
        """The coefficients of the model for missingness under MAR, as a benchmark for γ₁.

        Returns
        -------
        DataFrame
            The columns are ``step``, such as "observed to dropout"; ``term``; and the ``estimate``
            and ``std_error`` of its log-odds against being observed. They are NaN for a term that
            is aliased or separates the statuses.

        Examples
        --------
        >>> from isnipy import datasets, isnimgm
        >>> fit = isnimgm("bdi ~ treatment | yp_", datasets.load("btheb"), id="id", time="month")
        >>> fit.missingness().round(3)
                             step         term  estimate  std_error
        0     observed to dropout  (Intercept)    -1.939      0.300
        1     observed to dropout          yp_     0.033      0.014
        2  first visit to dropout  (Intercept)    -3.476      0.586
        """
        fits = self._outcomes("missingness()", "Censoring is not modelled.")
        return pooled_coefficients([details.missingness_coefficients() for details in fits])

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
            With a row for each contrast, and every method of the fit itself.

        Examples
        --------
        >>> from isnipy import datasets, isniglm
        >>> fit = isniglm("sexact ~ gender*faculty", family="binomial", data=datasets.load("sos"))
        >>> fit.contrast(women="facultymdv + genderfemale:facultymdv").tidy().round(3)
            term  estimate  std_error   isni      c  conf_low  conf_high  p_value
        0  women    -0.632      0.143 -0.142  1.005    -0.912     -0.351      0.0
        """
        labels, weights = read_contrasts(contrasts, named, self._table.names)
        written = [*map(repr, contrasts), *map(write_argument, named, named.values())]
        return replace(
            self,
            call=f"{self.call}.contrast({', '.join(written)})",
            _table=self._table.combinations(Combinations(tuple(labels), weights)),
        )

    def emmeans(
        self,
        specs: Any,
        by: Any = None,
        weights: str = "equal",
        at: Any = None,
        *,
        type: str = "link",
    ) -> "IsniMeans[IsniResult]":
        """Least-squares means and their differences; or standardised risks.

        Parameters
        ----------
        specs : str or list of str
            The variables whose levels are compared, such as the arm. ``"arm | visit"`` gives `by`.
        by : str or list of str, optional
            Compare within each level of these, such as the visit, whose levels come in time order.
        weights : {"equal", "proportional"}
            How to average over the other factors: equally, or by their joint frequencies in the
            rows with an observed outcome.
        at : dict, optional
            Values for variables, one or a list each. By default a covariate is at its mean in
            those rows.
        type : {"link", "response"}
            The scale: that of the linear predictor, or the outcome's own. With "response" and
            proportional weights, each mean is standardised: it is the mean prediction over all rows
            analysed, with the named variables set and the others as they are. With equal weights it
            is the least-squares mean, back-transformed.

        Returns
        -------
        IsniMeans

        Examples
        --------
        >>> from isnipy import datasets, isnimgm
        >>> fit = isnimgm(
        ...     "bdi ~ bdi_pre + treatment*factor(month)", datasets.load("btheb"), "UN", "id",
        ...     time="month", heteroscedastic=True, reml=True, df="kenward-roger", by="treatment",
        ... )
        >>> last = fit.emmeans("treatment", by="month").differences.tidy().iloc[-1]
        >>> print(f"{last.term}: {last.estimate:.2f} (SE {last.std_error:.2f})")
        BtheB - TAU | month 8: -1.05 (SE 2.15)
        """
        call, table = f"{self.call}.{write_call(self.emmeans, locals())}", self._table
        if table.weights is not None:
            raise InputError("emmeans belongs to the fit itself, not to its contrasts.")
        fits = self._outcomes("emmeans()", "Compare groups with contrast().")
        on_response = options.choice(type, "type", ("link", "response")) == "response"
        tables = [
            mean_tables(own, details, specs, by, weights, at, on_response)
            for own, details in zip(table.each, fits, strict=True)
        ]
        means, *differences = (
            replace(self, call=f"{call}.{part}", _table=pooled_table(own))
            for part, own in zip(("means", "differences"), zip(*tables, strict=True), strict=False)
        )
        return IsniMeans(call, self.notes, means, differences[0] if differences else None)

    def profile(
        self,
        gamma: Any = None,
        *,
        term: str | None = None,
        contrast: Any = None,
        level: float | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> IsniProfile:
        """Refit the full nonignorable model at fixed values of γ₁.

        The missingness model is re-estimated at each value, and the standard errors come from
        the observed information of the whole model. One γ₁ serves all kinds of missingness.

        Parameters
        ----------
        gamma : list of float or dict, optional
            Values of γ₁, per unit of the outcome. The default is nine from -2 to 2 per SD of the
            outcome, or per unit for a binomial or Poisson one. With ``by=``, a dict from levels to
            values is crossed, and a level left out stays at 0; the default crosses two levels, and
            a list is still one γ₁ for all.
        term : str, optional
            The term that leads the result. Of more than two levels, the default grid has the two
            that it compares.
        contrast : optional
            Profile these contrasts, written as for `contrast`, in place of the coefficients.
        level : float, optional
            The confidence level; by default the fit's.
        n_jobs : int, optional
            Workers. Each half-line of the grid is one task.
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
            fit = self.contrast(contrast)
            return fit.profile(gamma, term=term, level=level, n_jobs=n_jobs, progress=progress)
        call, roles = f"{self.call}.{write_call(self.profile, locals())}", self._table.roles
        table = replace(self._table, roles=replace(roles, lead=roles.choose(term)))
        level = self.level if level is None else level
        sweep, said = Sweep.shown(table, self._details, gamma, level).exact(), self.notes
        assert sweep.curve is not None
        sweep.curve.solve(sweep.axes, n_jobs, progress)
        failed = [p for p in sweep.grid.points if not sweep.curve.converged(p)]
        if failed:
            places = (", ".join(f"{value:.4g}" for value in point) for point in failed)
            places = (f"({place})" if sweep.parameter.levels else place for place in places)
            note = Note(
                "not-converged",
                f"The nonignorable model did not converge at gamma = {listing(places, 9)}. Those "
                "rows have no estimates; try values of gamma nearer zero.",
            )
            said += (note,)
            warn(note)
        return IsniProfile(call, said, sweep.level, sweep)

    def tipping_point(
        self,
        term: str | None = None,
        *,
        null: float = 0.0,
        exact: bool = False,
        gamma: Any = None,
        along: Any = None,
        contrast: Any = None,
        level: float | None = None,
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
            Search the exact curve. By default the search uses the linear approximation, with the
            standard error held at its MAR value.
        gamma : list of float or dict, optional
            How far from 0 to search, such as ``(-1, 1)``, or a dict of such by level; by default
            as far as `profile` goes.
        along : str or dict, optional
            With ``by=``, the search follows directions in which each level's γ₁ is ``t * d``. The
            default is each level alone; "together"; and "apart", where each takes the sign that
            raises the estimate. Name one of these, or give d as a dict from levels to numbers.
        contrast : optional
            Contrasts, written as for `contrast`, in place of the coefficients.
        level : float, optional
            An effect is significant when its interval at this level excludes `null`. By default
            it is the fit's level.

        Returns
        -------
        DataFrame
            The columns are ``term``; ``change``; ``gamma``; ``odds_ratio``, of being missing per SD
            of the outcome (per unit if binomial or Poisson); ``linear``, the tipping point of the
            linear approximation, in range or not; ``shift``, for a continuous outcome, how far that
            γ₁ moves the missing values on average; and ``note``, which is "none in range" where
            ``gamma`` is NaN. With ``by=``, ``gamma`` is t, beside ``along``, ``gamma_<level>`` and
            ``shift_<level>``.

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
        sweep = Sweep.searched(
            fit._table, fit._details, gamma, self.level if level is None else level
        )
        if options.switch(exact, "exact"):
            # Use a fine grid, so that two nearby tipping points are not missed.
            ends = ([np.linspace(0, end, 5) for end in (x[0], x[-1])] for x in sweep.axes)
            axes = (
                x if len(x) > 8 else np.union1d(x, e) for x, e in zip(sweep.axes, ends, strict=True)
            )
            sweep = replace(sweep, axes=tuple(axes)).exact()
        return sweep.tipping_points(term, null, along)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        kind: str | None = None,
        term: str | None = None,
        null: float = 0.0,
    ) -> Axes:
        """Draw the analysis, and return the axes.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        kind : {"c", "curve", "map", "tangent", "patterns"}
            ``"c"``, the default, shows c by term. ``"curve"`` shows one term against one γ₁ for
            all: the exact curve beside its linear approximation. ``"map"``, with ``by=``, shows it
            over two levels' γ₁. If `term` or `null` is given, the default is the map, or else the
            curve. ``"tangent"`` is the linear approximation alone, which needs no refit.
            ``"patterns"`` shows the missingness patterns.
        term : str, optional
            By default the term of interest.
        null : float
            The value that the tipping points test.
        """
        table, details, estimand = self._table, self._details, self._ask(term, null)
        if kind is None and (term is not None or estimand.null):
            kind = "map" if table.levels else "tangent" if details.no_curve else "curve"
        kind = options.choice(kind or "c", "kind", ("c", "curve", "map", "tangent", "patterns"))
        if kind == "c":
            symbol = details.gamma(table.unit, shifts=False).symbol
            return plots.draw_c(table, estimand.term, ax, symbol)
        if kind == "patterns":
            patterns = details.design.provenance.patterns
            assert patterns is not None
            return draw_patterns(patterns, ax, "Visit" if len(patterns.columns) > 1 else "Outcome")
        if kind == "map" and (details.no_curve or not table.levels):
            surface = Sweep.shown(table, details, None, self.level, term).surface
            return draw_map(surface, estimand, ax, remark="by linear approximation")
        gamma = None if kind == "map" else default_values(table)
        if kind == "tangent":
            return plots.draw_sweep(Sweep.shown(table, details, gamma, self.level), estimand, ax)
        return self.profile(gamma, term=term).plot(ax, null=null)

    def _sweep(self) -> Sweep:
        return Sweep.searched(self._table, self._details, None, self.level)

    def _sentences(self, estimand: Estimand) -> list[str]:
        return text.interpretation(self._sweep(), estimand)

    def _described(self, estimand: Estimand, method: str, caveat: str, *views: View) -> Facts:
        alone = estimand.ask(estimand.term)  # a report's finding is about one term
        return replace(
            self._sweep().facts(estimand, method, caveat, C_VIEW, *views),
            group_warnings=text.group_warnings(self._table, self._details, alone),
        )

    def _facts(self, estimand: Estimand) -> Facts:
        linear = View("The estimate near MAR, by linear approximation.", {"kind": "tangent"})
        return self._described(
            estimand,
            "Index of local sensitivity to nonignorability (ISNI)",
            "ISNI is a slope at gamma = 0; far from there the exact curve can bend away from it.",
            MAP if self._table.levels else linear,
        )
