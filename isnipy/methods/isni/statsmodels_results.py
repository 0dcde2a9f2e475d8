"""The MAR fits as statsmodels results, at the optimum already found."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from statsmodels.base import wrapper
from statsmodels.base.model import (
    GenericLikelihoodModelResults,
    LikelihoodModel,
    LikelihoodModelResults,
    LikelihoodResultsWrapper,
)
from statsmodels.genmod.generalized_linear_model import GLMResults, GLMResultsWrapper
from statsmodels.regression import mixed_linear_model as mixed

from isnipy.arrays import Array
from isnipy.design.options import choice
from isnipy.design.regression import Regression
from isnipy.errors import InputError
from isnipy.formula.matrix import ModelMatrix
from isnipy.methods.isni.fitted import Details
from isnipy.methods.isni.prediction import FittedColumns
from isnipy.models.estimates import MarFit, critical_value, p_value
from isnipy.models.families import Family
from isnipy.models.glm import statsmodels_glm
from isnipy.models.logistic_mixed import LogisticMixedModel
from isnipy.models.newton import Derivatives
from isnipy.models.normal import NormalModel
from isnipy.models.small_sample import SmallSample
from isnipy.threads import silenced

_AS_NORMAL = 1e15  # degrees of freedom, since older scipy gives NaN for infinitely many


def results(details: Details, aic: float, bic: float) -> Any:
    """The MAR fit as a statsmodels result, for the observed rows and with their index labels."""
    design, index, fitted = details.design, details.index, details.fitted
    model: Any = fitted.model
    fit, small = fitted.fit.finite_only(), fitted.errors.small
    if small:  # the table's errors, which treat the fixed effects as independent of the variances
        inverse, p = fit.inverse_information, len(small.plain)
        fit = replace(fit, inverse_information=block_diag(small.adjusted, inverse[p:, p:]))
    seen = design.outcome.observed
    labels = index[design.sample.rows[seen]]

    def frame(matrix: ModelMatrix) -> pd.DataFrame:
        return pd.DataFrame(matrix.values[seen], labels, list(matrix.names))

    y = pd.Series(design.outcome.values[seen], labels, name=design.outcome.label)
    X = frame(design.X)
    offset = design.offset[seen]
    with silenced():  # statsmodels would repeat warnings that the fit has given
        if isinstance(design, Regression):
            wrapped = _glm_results(details, y, X)
        elif isinstance(model, LogisticMixedModel):
            derivatives = partial(model.derivatives, nodes=model.nodes)
            working = (derivatives, fit, model.signed_transform(fit.x))
            wrapped = LogisticMixed(y, X, offset, fitted.family, *working).results()
        elif design.Z is None:
            working = (model.derivatives, fit, fit.reported.jacobian)
            wrapped = MarginalNormal(y, X, offset, fitted.family, *working).results()
        else:
            groups = design.schedule.ids.to_numpy()[design.schedule.subject[seen]]
            parts = (y, pd.Series(offset, labels), X, frame(design.Z), groups)
            wrapped = _mixed_results(model, fit, *parts, small is not None)
    vars(wrapped._results).update(
        _formula=FittedColumns(design.X, design.offset), _criteria=(aic, bic)
    )
    if small and small.method:
        wrapped._results._use_small_sample(small)
    elif fitted.errors.has_df:  # a survey's, which are the same for every coefficient
        wrapped._results.use_t, wrapped._results.df_resid = True, fitted.errors.df
    return wrapped


class AsFitted:
    """A mixin that gives statsmodels' results isnipy's AIC, BIC and formula for predictions."""

    _formula: FittedColumns
    _criteria: tuple[float, float]

    @property
    def aic(self) -> float:
        return self._criteria[0]

    @property
    def bic(self) -> float:
        return self._criteria[1]

    def _new_rows(self, exog: Any, transform: bool, offset: Any) -> tuple[Any, Any]:
        """The model matrix and offset of new rows. An array is taken as the matrix itself."""
        if exog is None or not transform or isinstance(exog, np.ndarray | list | tuple):
            return exog, offset
        return self._formula.apply(exog, offset)

    def predict(
        self, exog: Any = None, transform: bool = True, *, offset: Any = None, **options: Any
    ) -> Any:
        """The mean in each row of the frame `exog`, where any random effects are zero."""
        exog, offset = self._new_rows(exog, transform, offset)
        return super().predict(exog, False, offset=offset, **options)  # type: ignore[misc]


class SmallSampleTests:
    """Tests and intervals with each fixed effect's own degrees of freedom, if the fit has them.

    statsmodels has one `df_resid` for all. It is set to the smallest, and serves for F tests.
    """

    params: Array
    bse: Array
    _small: SmallSample | None = None

    def _use_small_sample(self, small: SmallSample) -> None:
        self._small, self.use_t = small, True
        self.df_resid = float(self._df(np.eye(len(small.plain))).min())

    def _df(self, contrasts: Any) -> Array:
        """For each row of weights on the parameters; infinite where its interval is normal."""
        rows = np.atleast_2d(np.asarray(contrasts, dtype=float))
        df = np.full(len(rows), np.inf)
        if self._small is not None:
            effects, variances = np.hsplit(rows, [len(self._small.plain)])
            fixed = effects.any(axis=1) & ~variances.any(axis=1)
            df[fixed] = self._small.degrees_of_freedom(effects[fixed])
        return df

    @property
    def pvalues(self) -> Array:
        return p_value(self.params, self.bse, self._df(np.eye(len(self.params))))

    def conf_int(self, alpha: float = 0.05, cols: Any = None) -> Array:
        """The lower and upper confidence limits of each parameter."""
        half = critical_value(1 - alpha, self._df(np.eye(len(self.params)))) * self.bse
        limits = np.column_stack([self.params - half, self.params + half])
        return limits if cols is None else limits[np.asarray(cols)]

    def t_test(self, r_matrix: Any, *args: Any, **options: Any) -> Any:
        """A matrix of contrasts gets their own degrees of freedom, and text gets `df_resid`."""
        test = super().t_test(r_matrix, *args, **options)  # type: ignore[misc]
        if test.distribution == "t" and self._small and isinstance(r_matrix, np.ndarray):
            test.df_denom = np.minimum(self._df(r_matrix), _AS_NORMAL).squeeze()
            test.dist_args = (test.df_denom,)
            test.pvalue = p_value(np.squeeze(test.tvalue), np.ones(()), test.df_denom)
        return test


class GlmResults(AsFitted, GLMResults):
    """A GLM's results, with the log-likelihood and standard errors of the ISNI table."""

    bic_llf = AsFitted.bic

    @property
    def llnull(self) -> float:
        return float(self.llf - (self.null_deviance - self.deviance) / (2 * self.scale))

    def get_prediction(
        self,
        exog: Any = None,
        exposure: Any = None,
        offset: Any = None,
        transform: bool = True,
        **options: Any,
    ) -> Any:
        exog, offset = self._new_rows(exog, transform, offset)
        return super().get_prediction(exog, exposure, offset, False, **options)


def _glm_results(details: Details, y: pd.Series, X: pd.DataFrame) -> Any:
    """A `GLMResults` put together as `GLM.fit` does after its own search."""
    model: Any = details.fitted.model
    x, seen = details.fitted.fit.x, model.observed
    frequencies, trials = model.weights[seen], None
    if model.family.name == "binomial" and (y % 1).any():  # then a row is one observation
        frequencies, trials = None, frequencies
    glm = statsmodels_glm(y, X, model.offset[seen], frequencies, model.family, var_weights=trials)
    glm.scale = glm.scaletype = scale = model.printed_dispersion(x)
    glm.mu = model.mean(x)[0][seen]
    glm.weights = glm.iweights * glm.family.weights(glm.mu)
    covariance = details.fitted.errors.covariance.copy()
    infinite = np.isin(X.columns, details.fitted.fit.infinite)
    covariance[infinite] = covariance[:, infinite] = np.nan
    results = GlmResults(glm, model.transform @ x, covariance / scale, scale)
    results.__dict__.update(
        method="Newton",
        converged=True,
        mle_settings={"optimizer": "newton"},
        fit_history={"iteration": 0},
    )
    results._cache["llf"] = details.loglik
    return GLMResultsWrapper(results)


class _Mean:
    """A model whose first parameters are the coefficients of its mean."""

    exog: Array
    offset: Array
    family: Family

    def predict(
        self, params: Any, exog: Any = None, offset: Any = None, which: str = "mean"
    ) -> Any:
        if offset is None:
            offset = self.offset if exog is None else 0.0
        effects = getattr(params, "fe_params", params)[: self.exog.shape[1]]
        linear = np.dot(self.exog if exog is None else exog, effects) + offset
        if choice(which, "which", ("mean", "linear")) == "linear":
            return linear
        return self.family.statsmodels.fitted(linear)


class LikelihoodResults(AsFitted, SmallSampleTests, GenericLikelihoodModelResults):
    @property
    def fittedvalues(self) -> Array:
        return self.predict()

    @property
    def resid(self) -> Array:
        return self.model.endog - self.fittedvalues

    def get_prediction(
        self, exog: Any = None, transform: bool = True, *, offset: Any = None
    ) -> Any:
        """The means of `predict`, with their intervals."""
        exog, offset = self._new_rows(exog, transform, offset)
        means = super().get_prediction(exog, "mean", False, offset=offset)
        if self._small is not None:
            means.df = np.minimum(self._df(self.model.exog if exog is None else exog), _AS_NORMAL)
            means.dist_args = (means.df,)
        return means


class LikelihoodWrapper(LikelihoodResultsWrapper):
    """statsmodels' own wrapper would call its own `conf_int`, and not that of the results."""


wrapper.populate_wrapper(LikelihoodWrapper, LikelihoodResults)


class ReportedLikelihood(_Mean, LikelihoodModel):
    """A likelihood whose working parameters are a linear function of the reported ones."""

    def __init__(
        self,
        endog: Any,
        exog: Any,
        offset: Array,
        family: Family,
        derivatives: Any,
        fit: MarFit,
        jacobian: Array,
    ) -> None:
        super().__init__(endog, exog)
        self.offset, self.family, self.link = offset, family, family.statsmodels.link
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
        results = LikelihoodResults(self, plain)
        results._cache["llf"] = fit.loglik
        return LikelihoodWrapper(results)


class MarginalNormal(ReportedLikelihood):
    """The marginal multivariate normal model, by maximum likelihood or REML."""


class LogisticMixed(ReportedLikelihood):
    """The logistic mixed model, by adaptive Gauss-Hermite quadrature."""


class MixedLM(_Mean, mixed.MixedLM):
    """statsmodels' model has no offset, so its `endog` is the outcome less the offset."""

    family = Family("gaussian", "identity")


class MixedResults(AsFitted, SmallSampleTests, mixed.MixedLMResults):
    @property
    def fittedvalues(self) -> Array:
        return super().fittedvalues + self.model.offset

    @property
    def resid(self) -> Array:
        return self.model.endog - super().fittedvalues

    def summary(
        self,
        yname: Any = None,
        xname_fe: Any = None,
        xname_re: Any = None,
        title: Any = None,
        alpha: float = 0.05,
    ) -> Any:
        """The summary, with t tests in place of normal ones if the fit has their df."""
        summary = super().summary(yname, xname_fe, xname_re, title, alpha)
        if self._small is not None:
            table = summary.tables[1].rename(columns={"z": "t", "P>|z|": "P>|t|"})
            tests = np.column_stack([self.pvalues, self.conf_int(alpha)])[: self.k_fe]
            table.iloc[: self.k_fe, -3:] = [[f"{value:.3f}" for value in row] for row in tests]
            summary.tables[1] = table
        return summary


class MixedWrapper(mixed.MixedLMResultsWrapper):
    """As `LikelihoodWrapper`."""


wrapper.populate_wrapper(MixedWrapper, MixedResults)


def _mixed_results(
    model: NormalModel,
    fit: MarFit,
    y: pd.Series,
    offset: pd.Series,
    X: pd.DataFrame,
    Z: pd.DataFrame,
    groups: Array,
    adjusted: bool,
) -> Any:
    """A `MixedLMResults` put together as `MixedLM.fit` does after its own search."""
    weights, p = model.weights[model.observed], X.shape[1]
    if (weights % 1).any():
        raise InputError("statsmodels' MixedLM has no weights, so .mar needs whole-number ones.")
    if (weights != 1).any():  # repeat each subject as often as its weight says
        rows = np.repeat(np.arange(len(y)), weights.astype(int))
        copies = np.arange(len(rows)) - np.searchsorted(rows, rows)
        groups = np.array(
            [f"{group} #{copy + 1}" for group, copy in zip(groups[rows], copies, strict=True)]
        )
        y, offset, X, Z = (part.iloc[rows].reset_index(drop=True) for part in (y, offset, X, Z))
    lmm = MixedLM(y - offset.to_numpy(), X, groups, exog_re=Z)
    lmm.offset = offset.to_numpy()
    lmm.reml, lmm._cov_sing = model.restricted, 0
    lmm.cov_pen = lmm.fe_pen = lmm._freepat = None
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
        covariance = np.linalg.inv(-lmm.hessian(params)[0])
    if adjusted:
        covariance = block_diag(fit.covariance[:p, :p], covariance[p:, p:])
    results = MixedResults(lmm, packed, covariance / scale)
    results.__dict__.update(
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
    return MixedWrapper(results)
