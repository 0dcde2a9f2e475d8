"""The result of an ISNI analysis of informative censoring."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from isnipy.caller import Option
from isnipy.design import options
from isnipy.display.figures import Axes
from isnipy.errors import InputError
from isnipy.methods.isni.result import IsniResult
from isnipy.methods.isni.surfaces import Sweep
from isnipy.methods.isni.survival import plots, text
from isnipy.methods.isni.survival.fitted import SurvivalDetails
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.levels import MAP
from isnipy.sensitivity.report_data import Facts, View

_KINDS = ("c", "curve", "map", "tangent", "survival")


@dataclass(frozen=True, eq=False, repr=False)
class IsniSurvResult(IsniResult):
    """The `IsniResult` that `isnisurv` returns.

    Here γ is the log hazard ratio after an informative censoring, so γ > 0 means that censored
    subjects have the event sooner. It has no unit, and may go as far as ±10. `profile` completes
    the censored records at each γ, with Rubin's standard errors. There is no `emmeans` and no
    `missingness`.

    Examples
    --------
    >>> from isnipy import datasets, isnisurv
    >>> udca = datasets.load("udca")
    >>> fit = isnisurv("Surv(time, status) ~ trt", udca, informative="time < cutoff", end="cutoff")
    >>> fit.profile([0, 1]).tidy().estimate.round(3).tolist()
    [-0.862, -0.931]
    """

    @cached_property
    def mar(self) -> Any:
        """The MAR fit as a statsmodels result, built on first use.

        Its ``predict`` takes a frame of new rows. For a Cox model that gives x'β, and the residuals
        and baseline hazard are ``coxph``'s. Otherwise it gives exp(x'β), as ``survreg``'s does.
        For imputed predictors it is a list, with the fit to each imputation.
        """
        return super().mar

    def _as_statsmodels(self, details: Any) -> Any:
        from isnipy.methods.isni.survival import statsmodels_results

        return statsmodels_results.results(details, details.aic, details.bic)

    @property
    def bic(self) -> float:
        """The MAR model's BIC. The sample size is the subjects or, for Cox, the events."""
        return super().bic

    def tipping_point(
        self,
        term: str | None = None,
        *,
        null: float = 0.0,
        exact: bool = True,
        gamma: Any = None,
        along: Any = None,
        contrast: Any = None,
        level: float | None = None,
    ) -> pd.DataFrame:
        """As `IsniResult.tipping_point`, with ``hazard_ratio``, e^γ, in place of ``odds_ratio``.

        The search is on the exact curve, which flattens; ``exact=False`` uses the linear
        approximation.
        `null` is on the scale of the coefficients: ``log(1.3)`` for a Cox model's margin of 1.3.
        """
        return super().tipping_point(
            term, null=null, exact=exact, gamma=gamma, along=along, contrast=contrast, level=level
        )

    def plot(
        self,
        ax: Axes | None = None,
        *,
        kind: str | None = None,
        term: str | None = None,
        null: float = 0.0,
        gamma: Any = None,
    ) -> Axes:
        """Draw the analysis, and return the axes.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        kind : {"c", "curve", "map", "tangent", "survival"}
            ``"survival"``, the default if `gamma` is given, shows each arm's Kaplan-Meier curve
            had the censored been followed, under MAR and at `gamma`. The others are those of
            `IsniResult.plot`.
        term : str, optional
            By default the term of interest.
        null : float
            The value that the tipping points test.
        gamma : float or dict, optional
            For the survival curves; by default 1. With ``by=``, a dict from levels to values, in
            which a level left out stays at 0.

        Examples
        --------
        >>> from isnipy import datasets, isnisurv
        >>> fit = isnisurv("Surv(time, status) ~ trt", datasets.load("udca"), by="trt")
        >>> fit.plot(gamma={"UDCA": 2}).get_legend_handles_labels()[1]
        ['placebo, MAR', 'UDCA, MAR', 'UDCA, γ = 2']
        """
        if kind is not None or gamma is not None:
            kind = options.choice("survival" if kind is None else kind, "kind", _KINDS)
        if kind == "survival":
            self._table.roles.choose(term)
            fits = [own for own in self._details.each if isinstance(own, SurvivalDetails)]
            return plots.draw_survival(fits, 1.0 if gamma is None else gamma, ax)
        if gamma is not None:
            raise InputError(
                f"{Option('gamma')} is for {Option('kind', 'survival')}.",
                "Use profile(gamma).plot() for a grid.",
            )
        return super().plot(ax, kind=kind, term=term, null=null)

    def _sweep(self) -> Sweep:
        return super()._sweep() if self._details.no_curve else super()._sweep().exact()

    def _facts(self, estimand: Estimand) -> Facts:
        if self._details.no_curve:
            return super()._facts(estimand)
        curves = View(
            "Survival if the informatively censored subjects had been followed: under MAR, and "
            "with their hazard multiplied by 2.72.",
            {"kind": "survival"},
            shows_null=False,
        )
        exact = MAP if self._table.levels else View(options={"kind": "curve"})
        return self._described(estimand, "Informative censoring", text.WORDS.caveat, exact, curves)
