"""The result of `heckman`."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from isnipy.design import options
from isnipy.design.provenance import Provenance
from isnipy.design.terms_of_interest import Roles
from isnipy.display.figures import Axes
from isnipy.display.summary import Block, Paragraph
from isnipy.methods.heckman import plots, text
from isnipy.methods.heckman.likelihood import HeckmanFit
from isnipy.models.estimates import critical_value, p_value
from isnipy.sensitivity import citations, parameter
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.figures import finish_curve
from isnipy.sensitivity.report_data import Facts, View, ranges
from isnipy.sensitivity.result import Result
from isnipy.sensitivity.surface import wald_lines
from isnipy.user_analysis import Fit


@dataclass(frozen=True, eq=False, repr=False)
class HeckmanResult(Result):
    """A fitted selection model. A positive rho means that small values go missing.

    Attributes
    ----------
    outcome, method : str
        The outcome's name, and "ml" or "twostep".
    level : float
        The confidence level.

    Examples
    --------
    >>> import isnipy
    >>> mroz = isnipy.datasets.load("mroz")
    >>> fit = isnipy.heckman("lwage ~ educ | educ + kidslt6 + age", mroz, method="twostep")
    >>> list(fit.selection_coef.index)
    ['(Intercept)', 'educ', 'kidslt6', 'age']
    >>> fit.rho_p_value > 0.05
    True
    """

    outcome: str
    method: str
    level: float
    _fit: HeckmanFit
    _selection_terms: tuple[str, ...]
    _has_exclusion: bool
    _complete_cases: Fit
    _roles: Roles
    _provenance: Provenance

    @property
    def coef(self) -> pd.Series:
        """The coefficients of the outcome equation."""
        return pd.Series(self._fit.coef, self._complete_cases.terms, name="coef", copy=True)

    @property
    def se(self) -> pd.Series:
        """The standard errors of `coef`."""
        return pd.Series(self._fit.se, self._complete_cases.terms, name="se", copy=True)

    @property
    def selection_coef(self) -> pd.Series:
        """The probit coefficients for being observed."""
        return pd.Series(self._fit.selection_coef, self._selection_terms, name="coef", copy=True)

    @property
    def selection_se(self) -> pd.Series:
        """The standard errors of `selection_coef`."""
        return pd.Series(self._fit.selection_se, self._selection_terms, name="se", copy=True)

    @property
    def sigma(self) -> float:
        """The SD of the outcome's error. `tidy` has its standard error."""
        return float(self._fit.sigma[0])

    @property
    def rho(self) -> float:
        """The correlation of the two errors. `tidy` has its standard error."""
        return float(self._fit.rho[0])

    @property
    def rho_statistic(self) -> float:
        """The chi-square(1) test of rho = 0: likelihood ratio for "ml", Wald for "twostep"."""
        return float(self._fit.statistic)

    @property
    def rho_p_value(self) -> float:
        """The p-value of `rho_statistic`."""
        return float(special.chdtrc(1, self._fit.statistic))

    @property
    def loglik(self) -> float:
        """The log-likelihood, NaN for "twostep"."""
        return float(self._fit.loglik)

    def tidy(self) -> pd.DataFrame:
        """One row for each estimate.

        The columns are ``term, estimate, std_error, statistic, p_value, conf_low, conf_high,
        equation``. The equation is "outcome", "selection" or "error". The last has the terms
        sigma, rho and lambda (their product). The intervals of sigma and rho come from the log and
        Fisher scales; `rho_p_value` is the test of rho = 0.
        """
        fit, terms = self._fit, self._complete_cases.terms
        errors = np.array([fit.sigma, fit.rho, fit.mills])
        estimate = np.concatenate([fit.coef, fit.selection_coef, errors[:, 0]])
        error = np.concatenate([fit.se, fit.selection_se, errors[:, 1]])
        statistic = estimate / error
        sigma_row, rho_row = -3, -2
        statistic[[sigma_row, rho_row]] = np.nan
        half = critical_value(self.level) * np.outer(error, [-1, 1])
        limits = estimate[:, None] + half
        if self.method == "ml":
            limits[sigma_row] = self.sigma * np.exp(half[sigma_row] / self.sigma)
            limits[rho_row] = np.tanh(np.arctanh(self.rho) + half[rho_row] / (1 - self.rho**2))
        sizes = [len(terms), len(self._selection_terms), 3]
        return pd.DataFrame(
            {
                "term": [*terms, *self._selection_terms, "sigma", "rho", "lambda"],
                "estimate": estimate,
                "std_error": error,
                "statistic": statistic,
                "p_value": p_value(statistic, np.ones(1)),
                "conf_low": limits[:, 0],
                "conf_high": limits[:, 1],
                "equation": np.repeat(["outcome", "selection", "error"], sizes),
            }
        )

    @property
    def _estimand(self) -> Estimand:
        return Estimand(self.outcome, self._roles, self.level)

    def _blocks(self, estimand: Estimand) -> Iterable[Block]:
        return (
            *text.tables(self.tidy(), self.method, estimand),
            Paragraph(
                parameter.rho(self.outcome).definition(),
                *text.test(self._fit, self.method, self.rho_p_value),
                self._provenance.counts,
            ),
        )

    def _sentences(self, estimand: Estimand) -> list[str]:
        said = text.interpretation(self.tidy(), self._complete_cases, self.rho_p_value, estimand)
        return [*said, text.caveat(self._has_exclusion)]

    def plot(
        self,
        ax: Axes | None = None,
        *,
        kind: str = "estimate",
        term: str | None = None,
        null: float = 0.0,
    ) -> Axes:
        """Draw a coefficient, or the likelihood, against rho.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; the default is a new figure.
        kind : {"estimate", "likelihood"}
            "estimate" shows a coefficient from the model and from complete cases and, for "ml",
            at each fixed rho. "likelihood", for "ml" only, is the profile log-likelihood.
        term : str, optional
            A term of the outcome equation; the default is the term of interest.
        null : float, default 0
            The value at which a line is drawn. "likelihood" does not show it.
        """
        kind = options.choice(kind, "kind", ("estimate", "likelihood"))
        estimand, rho = self._ask(term, null), parameter.rho(self.outcome)
        if kind == "likelihood":
            return finish_curve(
                plots.likelihood(self._fit, self.level, ax), rho, "Profile log-likelihood"
            )
        ax = plots.estimate(self._fit, self._complete_cases, estimand, ax)
        return finish_curve(ax, rho, estimand.axis_label())

    def _facts(self, estimand: Estimand) -> Facts:
        lines = wald_lines(self._fit.coef, self._fit.se, self.level)[None]
        views = [View("The estimate from the selection model, beside that from complete cases.")]
        if self.method == "ml":
            caption = "The profile log-likelihood of rho."
            views.append(View(caption, {"kind": "likelihood"}, appendix=True, shows_null=False))
        caveat = text.caveat(self._has_exclusion)
        meaning = parameter.rho(self.outcome).definition()
        return Facts(
            method=text.TITLE,
            estimand=estimand,
            provenance=self._provenance,
            assumptions=(meaning, "Rows are independent.", caveat),
            examined=f"rho estimated as {self.rho:.2f}",
            ranges=ranges(self._roles.names, self._complete_cases.estimates, lines),
            views=tuple(views),
            caveats=(caveat,),
            procedure=text.procedure(self.outcome, self.method),
            references=(citations.HECKMAN,),
        )
