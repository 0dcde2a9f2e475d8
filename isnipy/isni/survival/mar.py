"""The survival fits under MAR as statsmodels results, at the optimum already found."""

from typing import Any

import pandas as pd
from statsmodels.duration.hazard_regression import PHReg, PHRegResults

from isnipy.isni.mar import Likelihood
from isnipy.isni.survival.cox import Cox
from isnipy.isni.survival.fitted import SurvivalDetails


class AcceleratedFailureTime(Likelihood):
    """The Weibull or exponential regression, with survreg's parameters."""


def results(details: SurvivalDetails) -> Any:
    design, model, fit = details.design, details.fitted.model, details.fitted.fit
    labels = details.index[design.sample.rows]
    X = pd.DataFrame(design.X.values, labels, list(design.X.names))
    if not isinstance(model, Cox):
        time = pd.Series(design.time, labels, name=design.clock)
        return AcceleratedFailureTime(time, X, model.derivatives, fit, model.transform).results()
    time = pd.Series(model.steps.time, labels, name=design.clock)
    strata = design.stratum if design.stratum.any() else None
    cox = PHReg(time, X, design.event.astype(int), strata=strata, ties=details.fitted.ties)
    cox.groups = None  # as PHReg.fit sets it
    return PHRegResults(cox, fit.reported.estimates.copy(), fit.covariance)
