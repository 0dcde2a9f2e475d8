"""The MAR fits as statsmodels results, at the optimum already found."""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from statsmodels.base.model import (
    GenericLikelihoodModelResults,
    LikelihoodModel,
    LikelihoodModelResults,
    LikelihoodResultsWrapper,
)
from statsmodels.regression import mixed_linear_model as mixed

from isnipy.arrays import Array
from isnipy.design.regression import Regression
from isnipy.errors import InputError
from isnipy.formula.matrix import ModelMatrix
from isnipy.isni.fitted import Details
from isnipy.models.estimates import MarFit
from isnipy.models.glm import statsmodels_glm
from isnipy.models.logistic_mixed import LogisticMixedModel
from isnipy.models.newton import Derivatives
from isnipy.models.normal import NormalModel


def results(details: Details) -> Any:
    """The fit on the observed rows, under their own labels."""
    design, index, fitted = details.design, details.index, details.fitted
    model: Any = fitted.model
    fit, small = fitted.fit, fitted.errors.small
    if small:  # the fixed effects' errors as printed, which take them as apart from the variances
        inverse, p = fit.inverse_information, len(small.plain)
        fit = replace(fit, inverse_information=block_diag(small.adjusted, inverse[p:, p:]))
    seen = design.outcome.observed
    labels = index[design.sample.rows[seen]]

    def frame(matrix: ModelMatrix) -> pd.DataFrame:
        return pd.DataFrame(matrix.values[seen], labels, list(matrix.names))

    y, X = (
        pd.Series(design.outcome.values[seen], labels, name=design.outcome.label),
        frame(design.X),
    )
    if isinstance(design, Regression):
        glm = statsmodels_glm(y, X, model.offset[seen], model.weights[seen], model.family)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the fit has had its own warnings
            return glm.fit(start_params=model.transform @ fit.x, maxiter=2)
    if isinstance(model, LogisticMixedModel):
        derivatives = partial(model.derivatives, nodes=model.nodes)
        return LogisticMixed(y, X, derivatives, fit, model.signed_transform(fit.x)).results()
    if design.Z is None:
        return MarginalNormal(y, X, model.derivatives, fit, fit.reported.jacobian).results()
    groups = design.schedule.ids.to_numpy()[design.schedule.subject[seen]]
    return _mixed_results(
        model, fit, y - design.offset[seen], X, frame(design.Z), groups, small is not None
    )


class _Likelihood(LikelihoodModel):
    """A likelihood whose working parameters are a linear function of the reported ones."""

    def __init__(
        self, endog: Any, exog: Any, derivatives: Any, fit: MarFit, jacobian: Array
    ) -> None:
        super().__init__(endog, exog)
        self._derivatives, self._fit, self._to_working = derivatives, fit, np.linalg.inv(jacobian)
        self.k_extra = len(fit.names) - exog.shape[1]
        self.df_model, self.df_resid = exog.shape[1] - self.k_constant, len(exog) - len(fit.names)
        self.data.xnames = list(fit.names)

    def _at(self, params: Array) -> Derivatives:
        move = self._to_working @ (np.asarray(params) - self._fit.reported.estimates)
        return self._derivatives(self._fit.x + move)

    def loglike(self, params: Array) -> float:
        return self._at(params)[0]

    def score(self, params: Array) -> Array:
        return self._at(params)[1] @ self._to_working

    def hessian(self, params: Array) -> Array:
        return self._to_working.T @ self._at(params)[2] @ self._to_working

    def results(self) -> Any:
        fit = self._fit
        plain = LikelihoodModelResults(self, fit.reported.estimates.copy(), fit.covariance)
        plain.mle_retvals, plain.mle_settings = {"converged": True}, {"optimizer": "newton"}
        results = GenericLikelihoodModelResults(self, plain)
        results._cache["llf"] = fit.loglik
        return LikelihoodResultsWrapper(results)


class MarginalNormal(_Likelihood):
    """The marginal multivariate normal model, by maximum likelihood or REML."""


class LogisticMixed(_Likelihood):
    """The logistic mixed model, by adaptive Gauss-Hermite quadrature."""


def _mixed_results(
    model: NormalModel,
    fit: MarFit,
    y: pd.Series,
    X: pd.DataFrame,
    Z: pd.DataFrame,
    groups: Array,
    adjusted: bool,
) -> Any:
    """A `MixedLMResults` put together as `MixedLM.fit` does after its own search."""
    weights, p = model.weights[model.observed], X.shape[1]
    if (weights % 1).any():
        raise InputError("statsmodels' MixedLM has no weights, so .mar needs whole-number ones.")
    if (weights != 1).any():  # each subject as often as its weight
        rows = np.repeat(np.arange(len(y)), weights.astype(int))
        copies = np.arange(len(rows)) - np.searchsorted(rows, rows)
        groups = np.array(
            [f"{group} #{copy + 1}" for group, copy in zip(groups[rows], copies, strict=True)]
        )
        y, X, Z = (part.iloc[rows].reset_index(drop=True) for part in (y, X, Z))
    lmm = mixed.MixedLM(y, X, groups, exog_re=Z)
    lmm.reml, lmm.cov_pen, lmm.fe_pen, lmm._cov_sing, lmm._freepat = (
        model.restricted,
        None,
        None,
        0,
        None,
    )
    scale = fit.reported.estimates[-1] ** 2
    cov_re = model.structure.effects_covariance(fit.x[p:], model.scale)  # type: ignore[attr-defined]
    # MixedLM inverts this matrix, so a singular one is moved just inside the boundary.
    interior = cov_re / scale + np.diag(1e-8 / (Z.to_numpy() ** 2).mean(axis=0))
    singular = np.isnan(fit.covariance).any()
    unscaled = interior if singular else cov_re / scale
    params = mixed.MixedLMParams.from_components(np.zeros(p), np.eye(Z.shape[1]), vcomp=np.empty(0))
    params.fe_params, params.cov_re = fit.reported.estimates[:p].copy(), unscaled
    packed = params.get_packed(use_sqrt=False, has_fe=True)
    covariance = np.full((len(packed),) * 2, np.nan)
    covariance[:p, :p] = fit.covariance[:p, :p]
    if not singular:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            covariance = np.linalg.inv(-lmm.hessian(params)[0])
    if adjusted:
        covariance = block_diag(fit.covariance[:p, :p], covariance[p:, p:])
    results = mixed.MixedLMResults(lmm, packed, covariance / scale)
    vars(results).update(
        params_object=params,
        fe_params=params.fe_params,
        cov_re=unscaled * scale,
        cov_re_unscaled=unscaled,
        vcomp=np.empty(0),
        scale=scale,
        method="REML" if model.restricted else "ML",
        converged=True,
        hist=None,
        reml=model.restricted,
        cov_pen=None,
        freepat=None,
        **{name: getattr(lmm, name) for name in ("k_fe", "k_re", "k_re2", "k_vc", "use_sqrt")},
    )
    return mixed.MixedLMResultsWrapper(results)
