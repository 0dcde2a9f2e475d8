"""The result of an ISNI analysis."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from isnipy.arrays import Array
from isnipy.design import options
from isnipy.design.reference_grid import Combinations, reference_grid
from isnipy.display.call import write_call
from isnipy.display.figures import Axes
from isnipy.display.patterns import draw_patterns
from isnipy.display.summary import Block, CallLine, Summary, notes
from isnipy.errors import InputError, NeedsOption, listing
from isnipy.methods.isni import plots, text
from isnipy.methods.isni.contrast import read_contrasts
from isnipy.methods.isni.fit_interface import BaseDetails
from isnipy.methods.isni.fitted import Details
from isnipy.methods.isni.means import IsniMeans
from isnipy.methods.isni.profile import IsniProfile
from isnipy.methods.isni.surfaces import Sweep, default_values
from isnipy.methods.isni.table import COMPONENTS, IsniTable
from isnipy.notes import Note, warn
from isnipy.sensitivity.levels import MAP
from isnipy.sensitivity.maps import draw_map
from isnipy.sensitivity.report_data import OWN_SCALE, Facts, View
from isnipy.sensitivity.result import Result

C_VIEW = View(
    "How strong nonignorability must be to move each estimate by one standard error.",
    {"kind": "c"},
    appendix=True,
)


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
    _details: BaseDetails

    def _series(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, index=list(self._table.names), name=name, copy=True)

    def _outcomes(self, member: str, remedy: str = "") -> Details:
        if not isinstance(self._details, Details):
            raise InputError(f"{member} is for missing outcomes, not censored times. {remedy}")
        return self._details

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
    def isni_by(self) -> pd.DataFrame:
        """With ``by=``: ISNI, or MISNI, with a column for each level's own γ₁."""
        table = self._by_level("isni_by")
        return pd.DataFrame(table.index_by.T, list(table.names), list(table.levels))

    @property
    def c_apart(self) -> pd.Series:
        """With ``by=``: c when each level's γ₁ takes the sign that moves the estimate most."""
        return self._series(self._by_level("c_apart").c_apart, "c_apart")

    def _by_level(self, name: str) -> IsniTable:
        if not self._table.levels:
            raise NeedsOption(f"{name} needs a gamma for each group: fit again with by=.")
        return self._table

    @property
    def df(self) -> pd.Series:
        """The degrees of freedom of each estimate; infinite where its interval is normal."""
        return self._series(self._table.df, "df")

    @property
    def isnivec(self) -> pd.DataFrame:
        """ISNI by kind of step: observed to intermittent, observed to dropout, and a gap going on.

        The columns are ``ISNI_IO``, ``ISNI_DO`` and ``ISNI_II``. For `isniglm`, and where only
        probabilities were given as ``predprobobs``, there is the one column ``ISNI``.
        """
        slopes = self._table.slopes.sum(axis=1)
        columns = list(COMPONENTS) if slopes.shape[1] > 1 else ["ISNI"]
        return pd.DataFrame(slopes, index=list(self._table.names), columns=columns, copy=True)

    @cached_property
    def mar(self) -> Any:
        """The MAR fit as a statsmodels result. Its ``predict`` takes a frame of new rows."""
        from isnipy.methods.isni import statsmodels_results

        return statsmodels_results.results(self._outcomes("mar"), self.aic, self.bic)

    @property
    def loglik(self) -> float:
        """The log-likelihood of the MAR model; the restricted one under REML."""
        return self._details.loglik

    @property
    def aic(self) -> float:
        """Its AIC. Under REML only the covariance parameters count. NaN for a survey."""
        return 2 * self._details.parameters - 2 * self.loglik

    @property
    def bic(self) -> float:
        """Its BIC. The sample size is the observed outcomes or, under REML, subjects."""
        return float(
            np.log(self._details.observations) * self._details.parameters - 2 * self.loglik
        )

    @property
    def deviance(self) -> float | None:
        """Its residual deviance, for `isniglm`; otherwise None."""
        return self._details.deviance

    def __repr__(self) -> str:
        if self._table.weights is not None:
            return repr(self.summary())
        statistics = {"logLik": self.loglik, "AIC": self.aic, "BIC": self.bic}
        if self.deviance is not None:
            statistics = {"Residual Deviance": self.deviance, "AIC": self.aic}
        known = {name: value for name, value in statistics.items() if not np.isnan(value)}
        blocks = text.brief(self._table, known)
        return repr(Summary(CallLine(self.call), *blocks, notes(self.notes)))

    def _blocks(self, term: str | None) -> Iterable[Block]:
        tables, verdict = text.tables(self._table, term)
        return *tables, text.footer(self._table, self._details, term, verdict)

    def tidy(self) -> pd.DataFrame:
        """The table, with the columns ``term, estimate, std_error, isni, c``.

        ``by=`` adds ``isni_<level>`` and ``c_apart``. ``df=`` adds ``df``, the 95% limits
        ``conf_low`` and ``conf_high``, and ``p_value``.
        """
        table = self._table
        columns = {"estimate": table.estimates, "std_error": table.se}
        columns |= {"isni": table.index, "c": table.c}
        if table.levels:
            columns |= {f"isni_{k}": x for k, x in zip(table.levels, table.index_by, strict=True)}
            columns["c_apart"] = table.c_apart
        columns |= text.inference(table) if table.errors.has_df else {}
        return pd.DataFrame({"term": list(table.names), **columns}, copy=True)

    def missingness(self) -> pd.DataFrame:
        """The coefficients of the model for missingness under MAR, as a yardstick for γ₁.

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
        details = self._outcomes("missingness()", "Censoring is not modelled.")
        survey = getattr(details.design, "survey", None)
        return details.missingness.coefficients(details.design.sample.weights, survey)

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

    def emmeans(
        self, specs: Any, by: Any = None, weights: str = "equal", at: Any = None
    ) -> IsniMeans:
        """Least-squares means and their differences, on the scale of the linear predictor.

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
        design = self._outcomes("emmeans()", "Compare groups with contrast().").design
        grid = reference_grid(design, specs, by, weights, at)

        scale = self._details.fitted.scale
        said = [*grid.remarks, f"Estimates are on {scale}." * (scale != OWN_SCALE)]
        said.append("Means are at an offset of zero." * bool(design.offset.any()))

        def result(part: str, rows: Combinations) -> IsniResult:
            padded = np.pad(rows.weights, ((0, 0), (0, len(table.names) - len(design.X.names))))
            own = table.combinations(rows.names, padded, rows.lead, *said)
            return replace(self, call=f"{call}.{part}", _table=own)

        differences = grid.differences and result("differences", grid.differences)
        return IsniMeans(call, self.notes, result("means", grid.means), differences)

    def profile(
        self,
        gamma: Any = None,
        *,
        term: str | None = None,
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
        level : float
            The level of the confidence intervals.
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
        sweep, said = Sweep.shown(table, self._details, gamma, level).exact(), self.notes
        assert sweep.curve is not None
        sweep.curve.solve(sweep.axes, n_jobs, progress)
        failed = [p for p in sweep.grid.points if not sweep.curve.points[tuple(p)].converged]
        if failed:
            places = (", ".join(f"{value:.4g}" for value in point) for point in failed)
            places = (f"({place})" if sweep.parameter.levels else place for place in places)
            note = Note(
                "not-converged",
                f"The nonignorable model did not converge at gamma = {listing(places, 9)}. Those "
                "rows have no estimates; values of gamma nearer zero may serve.",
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
        gamma : list of float or dict, optional
            How far from 0 to search, such as ``(-1, 1)``, or a dict of such by level; by default
            as far as `profile` goes.
        along : str or dict, optional
            With ``by=``, the search follows rays on which each level's γ₁ is ``t * d``. The default
            is each level alone; "together"; and "apart", where each takes the sign that raises the
            estimate. Name one of these, or give d as a dict from levels to numbers.
        contrast : optional
            Contrasts, written as for `contrast`, in place of the coefficients.
        level : float
            An effect is significant when its interval at this level excludes zero.

        Returns
        -------
        DataFrame
            The columns are ``term``; ``change``; ``gamma``; ``odds_ratio``, of being missing per SD
            of the outcome (per unit if binomial or Poisson); ``linear``, where the tangent crosses,
            in range or not; ``shift``, for a continuous outcome: how far that γ₁ moves the missing
            values; and ``note``, which is "none in range" where ``gamma`` is NaN. With ``by=``,
            ``gamma`` is t, beside ``along``, ``gamma_<level>`` and ``shift_<level>``.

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
        sweep = Sweep.searched(fit._table, fit._details, gamma, level)
        if options.switch(exact, "exact"):  # in steps, so as to pass over no change and its return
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
            all: the exact curve beside the tangent. ``"map"``, with ``by=``, shows it over two
            levels' γ₁. If `term` is given, the default is the map, or else the curve.
            ``"tangent"`` needs no refit. ``"patterns"`` shows the missingness patterns.
        term : str, optional
            By default the term of interest.
        null : float
            The value that the tipping points test.
        """
        table, details = self._table, self._details
        if kind is None and term is not None:
            kind = "map" if table.levels else "tangent" if details.no_curve else "curve"
        kind = options.choice(kind or "c", "kind", ("c", "curve", "map", "tangent", "patterns"))
        term = table.roles.choose(term)
        if kind == "c":
            return plots.draw_c(table, term, ax, details.gamma(table.unit, shifts=False).symbol)
        if kind == "patterns":
            patterns = details.design.provenance.patterns
            assert patterns is not None
            return draw_patterns(patterns, ax, "Visit" if len(patterns.columns) > 1 else "Outcome")
        if kind == "map" and (details.no_curve or not table.levels):
            surface = Sweep.shown(table, details, None, 0.95, term).surface
            return draw_map(surface, term, ax, null, remark="on the tangent")
        gamma = None if kind == "map" else default_values(table)
        if kind == "tangent":
            return plots.draw_sweep(Sweep.shown(table, details, gamma, 0.95), term, ax, null)
        return self.profile(gamma, term=term).plot(ax, null=null)

    def _sweep(self) -> Sweep:
        return Sweep.searched(self._table, self._details, None, 0.95)

    def _sentences(self, term: str | None) -> list[str]:
        return text.interpretation(self._sweep(), term)

    def _facts(self) -> Facts:
        tangent = View("The estimate near MAR, by linear approximation.", {"kind": "tangent"})
        return self._sweep().facts(
            "ISNI",
            "ISNI is a slope at gamma = 0; far from there the exact curve can bend away from it.",
            C_VIEW,
            MAP if self._table.levels else tangent,
            hidden=text.hidden(self._table, self._details, None),
        )
