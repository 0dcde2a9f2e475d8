"""The survival fits under MAR as statsmodels results, at the optimum already found."""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.duration.hazard_regression import PHReg, PHRegResults

from isnipy.isni.mar import Likelihood
from isnipy.isni.prediction import Formula
from isnipy.isni.survival.cox import Cox
from isnipy.isni.survival.fitted import SurvivalDetails
from isnipy.models.families import Family


class AcceleratedFailureTime(Likelihood):
    """The Weibull or exponential regression, with survreg's parameters and predictions."""


def results(details: SurvivalDetails, aic: float, bic: float) -> Any:
    design, model, fit = details.design, details.fitted.model, details.fitted.fit
    labels = details.index[design.sample.rows]
    X = pd.DataFrame(design.X.values, labels, list(design.X.names))
    if not isinstance(model, Cox):
        time, offset = pd.Series(design.time, labels, name=design.clock), np.zeros(len(X))
        working = (model.derivatives, fit, model.transform)
        log_link = Family("gaussian", "log")  # only its link is used
        wrapped = AcceleratedFailureTime(time, X, offset, log_link, *working).results()
        vars(wrapped._results).update(_formula=Formula(design.X, offset), _criteria=(aic, bic))
        return wrapped
    time = pd.Series(model.steps.time, labels, name=design.clock)
    strata = design.stratum if design.stratum.any() else None
    cox = PHReg(time, X, design.event.astype(int), strata=strata, ties=details.fitted.ties)
    cox.groups = None  # as PHReg.fit sets it
    return PHRegResults(cox, fit.reported.estimates.copy(), fit.covariance)
