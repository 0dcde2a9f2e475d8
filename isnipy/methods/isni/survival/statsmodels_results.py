"""The survival fits under MAR as statsmodels results, at the optimum already found."""

from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodResultsWrapper
from statsmodels.duration.hazard_regression import PHReg, PHRegResults

from isnipy.arrays import Array
from isnipy.design.options import choice
from isnipy.design.survival import Survival
from isnipy.design.treatment_terms import position
from isnipy.errors import InputError
from isnipy.methods.isni.prediction import FittedColumns
from isnipy.methods.isni.statsmodels_results import AsFitted, ReportedLikelihood
from isnipy.methods.isni.survival.cox import Cox
from isnipy.methods.isni.survival.fitted import SurvivalDetails
from isnipy.models.families import Family
from isnipy.models.risk_sets import HazardJumps


class AcceleratedFailureTime(ReportedLikelihood):
    """The Weibull or exponential regression, with survreg's parameters and predictions."""


class CoxResults(AsFitted, PHRegResults):
    """A Cox model's results, with coxph's residuals and baseline hazard.

    Those of ``PHReg`` ignore Efron's ties, and its hazard leaves out the events at the time itself.
    """

    _design: Survival
    _jumps: HazardJumps

    @cached_property
    def _risk_sets(self) -> tuple[Array, Array, Array]:
        """Each subject's relative risk, each jump's hazard, and each risk set's mean of X."""
        X, jumps = self.model.exog, self._jumps
        risk = np.exp((X - X.mean(axis=0)) @ self.params)
        size = jumps.over_subjects(risk[:, None])
        return risk, jumps.events / size[:, 0], jumps.over_subjects(risk[:, None] * X) / size

    @property
    def martingale_residuals(self) -> Array:
        risk, hazard, _ = self._risk_sets
        return self._design.event - risk * self._jumps.over_jumps(hazard)

    resid = martingale_residuals

    @property
    def schoenfeld_residuals(self) -> Array:
        """The Schoenfeld residuals, with NaN for a censored subject."""
        residuals = self.model.exog - self._jumps.at_events(self._risk_sets[2])
        return np.where(self._design.event[:, None], residuals, np.nan)

    @property
    def score_residuals(self) -> Array:
        (risk, hazard, mean), over_jumps = self._risk_sets, self._jumps.over_jumps
        drift = self.model.exog * over_jumps(hazard)[:, None] - over_jumps(hazard[:, None] * mean)
        return np.nan_to_num(self.schoenfeld_residuals) - risk[:, None] * drift

    def _cumulative(self, stratum: Any, time: Any, linear: Any = 0.0) -> Array:
        jumps, centre = self._jumps, self.model.exog.mean(axis=0) @ self.params
        passed = jumps.until(stratum, np.asarray(time, dtype=float))
        sums = np.append(0.0, jumps.accumulate(self._risk_sets[1][:, None]))[passed]
        sums = np.where(passed > jumps.until(stratum, np.array(-np.inf)), sums, 0.0)
        return np.where(np.isnan(time), np.nan, sums * np.exp(linear - centre))

    @property
    def baseline_cumulative_hazard_function(self) -> dict[str, Any]:
        """Each stratum's cumulative hazard as a function of time, with every predictor at zero."""
        return {name: partial(self._cumulative, k) for k, name in enumerate(self._design.strata)}

    @property
    def baseline_cumulative_hazard(self) -> list[list[Array]]:
        """For each stratum: its event times, and the cumulative hazard and survival at them."""
        design, curves = self._design, []
        for k in range(len(design.strata)):
            times = np.unique(self.model.endog[design.event & (design.stratum == k)])
            curves.append([times, hazard := self._cumulative(k, times), np.exp(-hazard)])
        return curves

    @property
    def fittedvalues(self) -> Array:
        return self.predict()

    def predict(  # type: ignore[override]
        self,
        exog: Any = None,
        transform: bool = True,
        *,
        pred_type: str = "lhr",
        endog: Any = None,
        strata: Any = None,
    ) -> Any:
        """x'β in each row of the frame `exog`, or with ``pred_type="hr"`` its exponential.

        ``"cumhaz"`` and ``"surv"`` are at the times `endog`, in the `strata` named by their levels.
        """
        kind = choice(pred_type, "pred_type", ("lhr", "hr", "cumhaz", "surv"))
        own = exog is None
        rows = self._new_rows(exog, transform, None)[0]
        linear = np.atleast_2d(self.model.exog if own else rows) @ self.params
        if kind in ("lhr", "hr"):
            found = linear if kind == "lhr" else np.exp(linear)
        else:
            names, codes = self._design.strata, self._design.stratum if own else 0
            if not own and (endog is None or (strata is None and len(names) > 1)):
                needed, example = "times", "predict(new, pred_type='surv', endog=365)"
                if len(names) > 1:
                    needed = "times and strata"
                    example = "predict(new, pred_type='surv', endog=365, strata=new.stage)"
                raise InputError(f"For '{kind}', give the new rows' {needed}, as in {example}.")
            if strata is not None:
                codes = np.array([position(s, names, "strata") for s in np.atleast_1d(strata)])
            hazard = self._cumulative(codes, self.model.endog if endog is None else endog, linear)
            found = hazard if kind == "cumhaz" else np.exp(-hazard)
        labelled = isinstance(rows, pd.DataFrame) and len(rows) == len(found)
        return pd.Series(found, rows.index) if labelled else found


def results(details: SurvivalDetails, aic: float, bic: float) -> Any:
    design, model, fit = details.design, details.fitted.model, details.fitted.fit.finite_only()
    labels, offset = details.index[design.sample.rows], np.zeros(len(design.time))
    X = pd.DataFrame(design.X.values, labels, list(design.X.names))
    if isinstance(model, Cox):
        time = pd.Series(model.jumps.time, labels, name=design.clock)
        strata = design.stratum if design.stratum.any() else None
        cox = PHReg(time, X, design.event.astype(int), strata=strata, ties=details.fitted.ties)
        cox.groups = None  # as PHReg.fit sets it
        plain = CoxResults(cox, fit.reported.estimates.copy(), fit.covariance)
        plain.__dict__.update(_design=design, _jumps=model.jumps, _cache={"llf": fit.loglik})
        wrapped = LikelihoodResultsWrapper(plain)
    else:
        time = pd.Series(design.time, labels, name=design.clock)
        working = (model.derivatives, fit, model.transform)
        log_link = Family("gaussian", "log")  # only its link is used
        wrapped = AcceleratedFailureTime(time, X, offset, log_link, *working).results()
    vars(wrapped._results).update(_formula=FittedColumns(design.X, offset), _criteria=(aic, bic))
    return wrapped
