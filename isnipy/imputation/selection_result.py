"""The result of `heckman`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from isnipy.design import options
from isnipy.design.patterns import PatternCounts
from isnipy.display import figures
from isnipy.display.numbers import (
    format_estimates,
    format_level,
    format_number,
    format_p_values,
    format_statistics,
)
from isnipy.display.summary import CallLine, Paragraph, Summary, Table, notes
from isnipy.errors import InputError, counted
from isnipy.imputation import wording
from isnipy.imputation.fits import Fit
from isnipy.models.estimates import critical_value
from isnipy.models.heckman import HeckmanFit
from isnipy.results import Overview, Range, Result, cautioned, choose_term

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_METHODS = {"ml": "maximum likelihood", "twostep": "two steps"}
_TESTS = {"ml": "Likelihood-ratio", "twostep": "Wald"}
_DRAWN = 0.91  # nearer to -1 and 1 the fits at fixed rho run off the page
_CAVEAT = (
    "The estimate of rho rests on normal errors and on selection variables that do not affect "
    "the outcome; the data cannot confirm either."
)


@dataclass(frozen=True, eq=False, repr=False)
class HeckmanResult(Result):
    """A fitted selection model. A positive rho means that small values go missing.

    Attributes
    ----------
    outcome, method, call : str
        The outcome's name, "ml" or "twostep", and the call that made the result.
    level : float
        The confidence level.
    notes : tuple of str
        The warnings that the fit gave.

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
    call: str
    notes: tuple[str, ...]
    _fit: HeckmanFit
    _selection_terms: tuple[str, ...]
    _complete_cases: Fit
    _patterns: PatternCounts
    _exclusions: str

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

    @property
    def _z(self) -> float:
        return critical_value(self.level)

    def tidy(self) -> pd.DataFrame:
        """``term, estimate, std_error, statistic, p_value, conf_low, conf_high, equation``.

        The equation is "outcome", "selection" or "error". The last has the terms sigma, rho and
        lambda (their product). The intervals of sigma and rho come from the log and Fisher
        scales; `rho_p_value` is the test of rho = 0.
        """
        fit, terms = self._fit, self._complete_cases.terms
        errors = np.array([fit.sigma, fit.rho, fit.mills])
        estimate = np.concatenate([fit.coef, fit.selection_coef, errors[:, 0]])
        error = np.concatenate([fit.se, fit.selection_se, errors[:, 1]])
        statistic = estimate / error
        statistic[-3:-1] = np.nan
        half = self._z * np.outer(error, [-1, 1])
        limits = estimate[:, None] + half
        if self.method == "ml":
            limits[-3] = self.sigma * np.exp(half[-3] / self.sigma)
            limits[-2] = np.tanh(np.arctanh(self.rho) + half[-2] / (1 - self.rho**2))
        sizes = [len(terms), len(self._selection_terms), 3]
        return pd.DataFrame(
            {
                "term": [*terms, *self._selection_terms, "sigma", "rho", "lambda"],
                "estimate": estimate,
                "std_error": error,
                "statistic": statistic,
                "p_value": 2 * special.ndtr(-np.abs(statistic)),
                "conf_low": limits[:, 0],
                "conf_high": limits[:, 1],
                "equation": np.repeat(["outcome", "selection", "error"], sizes),
            }
        )

    def _equation(self, name: str) -> pd.DataFrame:
        return self.tidy().loc[lambda table: table.equation == name].set_index("term")

    def summary(self) -> Summary:
        """The printout: both equations, sigma, rho and the test of rho = 0."""
        observed, missing = self._patterns.counts[:, 0]
        errors = self._equation("error")
        return Summary(
            CallLine(self.call),
            Paragraph(f"Heckman selection model, by {_METHODS[self.method]}"),
            _coefficients(self._equation("outcome"), f"Outcome equation, for {self.outcome}:"),
            _coefficients(
                self._equation("selection"), "Selection equation, a probit for being observed:"
            ),
            Table.of(
                [
                    ("", ["sigma", "rho", "lambda = rho * sigma"]),
                    *wording.estimate_columns(errors, self.level)[:-1],
                ],
                title="Error terms:",
            ),
            Paragraph(
                f"{_TESTS[self.method]} test of rho = 0: chi-square(1) = "
                f"{format_number(self.rho_statistic, 4)}, {_p(self.rho_p_value)}",
                f"Log-likelihood: {self.loglik:.4f}" if self.method == "ml" else "",
                wording.rho_sentence(self.outcome),
                f"{counted(observed + missing, 'row')}, {missing:,} with {self.outcome} missing. "
                f"{self._exclusions}",
            ),
            notes(self.notes),
        )

    def interpret(self) -> str:
        """A few sentences on rho and on how far the model moves the estimates."""
        row = self._equation("error").loc["rho"]
        rho = wording.with_interval(row, self.level) if self.method == "ml" else f"{self.rho:.3g}"
        if self.rho_p_value < 1 - self.level:
            size = "small" if self.rho > 0 else "large"
            finding = f"Under this model {size} values of {self.outcome} tend to go missing"
        else:
            finding = "This does not contradict missingness at random, but neither does it show it"
        sentences = [
            f"Heckman's model estimates the correlation between {self.outcome} and the "
            f"propensity to be observed as rho = {rho}.",
            f"{finding} ({_p(self.rho_p_value)}).",
        ]
        table, cases = self._equation("outcome"), self._complete_cases
        for term in wording.main_terms(cases.terms)[: wording.TERMS_IN_WORDS]:
            sentences.append(
                f"The estimate of {term} is {wording.with_interval(table.loc[term], self.level)}, "
                f"against {format_number(cases.estimates[cases.terms.index(term)])} from complete "
                "cases."
            )
        return cautioned(" ".join([*sentences, _CAVEAT]), self.notes)

    def plot(
        self, ax: "Axes | None" = None, *, kind: str = "estimate", term: str | None = None
    ) -> "Axes":
        """Draw a coefficient, or the likelihood, against rho.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; the default is a new figure.
        kind : {"estimate", "likelihood"}
            A coefficient from complete cases and from the model, with "ml" on the curve of
            fits at fixed rho; or, for "ml", the profile log-likelihood.
        term : str, optional
            A term of the outcome equation; the default is the first after the intercept.
        """
        kind = options.choice(kind, "kind", ("estimate", "likelihood"))
        term = choose_term(term, self._complete_cases.terms)
        profile = self._fit.profile
        if kind == "estimate":
            ax, y = self._draw_estimate(figures.axes(ax), term), f"Estimate of {term}"
        elif profile is None:
            raise InputError('The two-step method has no likelihood. Fit with method="ml".')
        else:
            ax, y = figures.axes(ax), "Log-likelihood"
            figures.curve(ax, profile.rho, profile.loglik, "Maximum at fixed ρ")
            ax.plot(self.rho, self.loglik, "D", color=figures.VERMILION, label="Estimate")
            cut = self.loglik - self._z**2 / 2
            figures.reference(ax, y=cut, name=f"Limit of the {format_level(self.level)} region")
            bottom = max(profile.loglik.min(), self.loglik - max(30, self.rho_statistic))
            margin = (self.loglik - min(bottom, cut)) / 20
            ax.set_ylim(min(bottom, cut) - margin, profile.loglik.max() + margin)
        figures.reference(ax, x=0)
        figures.label(ax, wording.rho_axis(self.outcome), y)
        return ax

    def _draw_estimate(self, ax: "Axes", term: str) -> "Axes":
        fit, cases = self._fit, self._complete_cases
        index = cases.terms.index(term)
        if fit.profile is not None:
            rho = fit.profile.rho
            shown = (min(self.rho, -_DRAWN) <= rho) & (rho <= max(self.rho, _DRAWN))
            rho, coef = rho[shown], fit.profile.coef[shown, index]
            half = self._z * fit.profile.se[shown, index]
            figures.curve(ax, rho, coef, "Estimate at fixed ρ")
            name = f"{format_level(self.level)} interval"
            figures.band(ax, rho, coef - half, coef + half, name)
        t = special.stdtrit(cases.df, (1 + self.level) / 2)
        points = [
            (0, cases.estimates[index], t * np.sqrt(cases.variances[index]), "Complete cases"),
            (self.rho, fit.coef[index], self._z * fit.se[index], "Selection model"),
        ]
        styles = zip("sD", (figures.GREEN, figures.VERMILION), strict=True)
        for (x, y, half, name), (marker, colour) in zip(points, styles, strict=True):
            ax.errorbar(x, y, half, fmt=marker, color=colour, capsize=3, label=name)
        reach = 1.05 * max(1, abs(self.rho))
        ax.set_xlim(-reach, reach)
        return ax

    def _overview(self) -> Overview:
        rows = zip(
            self._equation("outcome").itertuples(), self._complete_cases.estimates, strict=True
        )
        return Overview(
            method="Heckman selection model",
            outcome=self.outcome,
            call=self.call,
            level=self.level,
            assumptions=(wording.rho_sentence(self.outcome), "Rows are independent.", _CAVEAT),
            examined=f"rho estimated as {self.rho:.2f}",
            ranges=tuple(
                Range(
                    row.Index, float(mar), row.estimate, row.estimate, row.conf_low, row.conf_high
                )
                for row, mar in rows
            ),
            patterns=self._patterns,
        )


def _p(value: float) -> str:
    return "p < 0.0001" if value < 1e-4 else f"p = {value:.4f}"


def _coefficients(rows: pd.DataFrame, title: str) -> Table:
    estimates, errors = format_estimates(rows.estimate.to_numpy(), rows.std_error.to_numpy(), 4)
    columns = {
        "": rows.index,
        "Estimate": estimates,
        "Std. Err": errors,
        "z": format_statistics(rows.statistic.to_numpy(), 3),
        "p": format_p_values(rows.p_value),
    }
    return Table.of(columns, title=title)
