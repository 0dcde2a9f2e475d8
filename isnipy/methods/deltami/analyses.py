"""The analysis of a completed data set: a GLM, a Cox model, or the user's own function."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from isnipy.arrays import Array, Mask
from isnipy.design.regression import Regression
from isnipy.design.source import Source
from isnipy.design.survival import Survival
from isnipy.errors import InputError, IsnipyError
from isnipy.glm_analysis.errors import covariance
from isnipy.glm_analysis.few_clusters import warn_of_few_clusters
from isnipy.glm_analysis.overdispersion import warn_of_overdispersion
from isnipy.methods.deltami.completed import FrameBuilder
from isnipy.methods.deltami.design import CompletedDesign, DataSet, Imputed
from isnipy.models.cox import PartialLikelihood
from isnipy.models.estimates import MarFit
from isnipy.models.families import Family
from isnipy.models.glm import Glm
from isnipy.models.least_squares import least_squares
from isnipy.models.risk_sets import HazardJumps
from isnipy.models.survival_fit import fit_mar
from isnipy.user_analysis import Fit, Fits, UserAnalysis

LINEAR = Family("gaussian", "identity")
_ALIASED = "A term of the analysis is aliased in a completed data set, as when a cell is empty."


def _finite_only(fit: MarFit, variances: Array) -> tuple[Array, Array]:
    """The estimates and their variances, with NaN for those that are infinite."""
    estimates = fit.finite_only().reported.estimates
    return estimates, np.where(np.isnan(estimates), np.nan, variances)


@dataclass(frozen=True, eq=False)
class GlmAnalysis:
    """A generalised linear model. Its dispersion is Pearson's, as in R's ``glm``.

    `start` holds starting values, if any are known to be safe.
    """

    design: Regression
    family: Family
    start: Array | None = None

    @property
    def description(self) -> str:
        return self.family.description

    def df(self, rows: Mask) -> float:
        """The degrees of freedom of a fit to some rows."""
        survey = self.design.survey
        return survey.df if survey else float(rows.sum() - len(self.design.X.names))

    @property
    def uses_t(self) -> bool:
        return self.design.survey is not None or self.family.quasi or not self.family.discrete

    def fit(self, data: DataSet, rows: Mask) -> tuple[Array, Array]:
        survey, family, X = self.design.survey, self.family, data.X.values
        if family == LINEAR and survey is None:
            used = slice(None) if rows.all() else rows
            linear = least_squares(X[used], (data.response - data.offset)[used])
            if linear.root.shape[1] < X.shape[1] or linear.df < 1:
                raise InputError(_ALIASED)
            return linear.coef, linear.std_error**2
        model = self._model(data, rows)
        fit, dispersion = model.fit(self.start), 1.0
        if survey is None and self.uses_t:
            dispersion = model.pearson_dispersion(fit.x, int(rows.sum()))
        return _finite_only(fit, np.diag(covariance(model, fit, survey, dispersion)))

    def _model(self, data: DataSet, rows: Mask) -> Glm:
        impossible, needs = self.family.impossible(data.response)
        if impossible.any():
            raise InputError(
                f"The {self.family.name} family needs {needs}, but an imputed value of "
                f"{self.design.outcome.label} is {data.response[impossible][0]:.3g}."
            )
        y, weights = np.where(rows, data.response, np.nan), self.design.sample.weights
        model = Glm(y, data.X.values, data.offset, weights, self.family, data.X.names)
        if model.transform.shape[1] < len(data.X.names):
            raise InputError(_ALIASED)
        return model

    def tried_on(self, source: Source, data: DataSet) -> "GlmAnalysis":
        """Warn of overdispersion and of too few clusters, and take starting values from the fit."""
        if self.family == LINEAR and self.design.survey is None:
            return self
        model = self._model(data, np.ones(len(data.response), dtype=bool))
        fit = model.fit()
        warn_of_overdispersion(source, self.design, model, fit, with_isni=False)
        if self.design.survey:
            warn_of_few_clusters(source, self.design, model, fit)
        # With other links, these coefficients could give an impossible mean in another data set.
        is_safe = self.family.discrete and self.family.canonical and fit.separation is None
        return replace(self, start=fit.reported.estimates) if is_safe else self


@dataclass(frozen=True, eq=False)
class CoxAnalysis:
    """A Cox model. As in R's mice, its degrees of freedom are the events less the coefficients."""

    design: Survival

    description = "a Cox model with Efron's method for ties"
    uses_t = False

    def df(self, rows: Mask) -> float:
        return float(max(self.design.event[rows].sum() - len(self.design.X.names), 1))

    def fit(self, data: DataSet, rows: Mask) -> tuple[Array, Array]:
        time, event, stratum = self.design.time[rows], self.design.event[rows], data.response[rows]
        if not event.any():
            raise InputError("There is no event.")
        jumps = HazardJumps(time, event, stratum, efron=True)
        X = replace(data.X, values=data.X.values[rows])
        fit = fit_mar(PartialLikelihood(X, jumps, event, stratum))
        return _finite_only(fit, np.diag(fit.covariance))


@dataclass(frozen=True, eq=False)
class BuiltIn:
    """The formula's own regression, fitted to arrays."""

    model: GlmAnalysis | CoxAnalysis
    completion: CompletedDesign

    @property
    def terms(self) -> tuple[str, ...]:
        return self.model.design.X.names

    @property
    def cases(self) -> Mask:
        """The rows in which no variable of the analysis is missing."""
        return ~self.completion.changed

    @property
    def _all_rows(self) -> Mask:
        return np.ones(len(self.completion.changed), dtype=bool)

    @property
    def df(self) -> float:
        return self.model.df(self._all_rows)

    def analyse(self, imputed: Imputed, chains: range, where: str) -> Fits:
        data_sets = self.completion.data_sets(imputed, len(chains))
        estimates, variances = zip(
            *(self.model.fit(d, self._all_rows) for d in data_sets), strict=True
        )
        return Fits(np.array(estimates), np.array(variances))

    def complete_cases(self) -> Fit | None:
        """The fit to the complete `cases`, if there is one."""
        rows = self.cases
        if rows.sum() <= len(self.terms):
            return None
        try:
            estimates, variances = self.model.fit(self.completion.provisional, rows)
        except IsnipyError:
            return None
        return Fit(self.terms, estimates, variances, self.model.df(rows), self.model.uses_t)


@dataclass(frozen=True, eq=False)
class UsersOwn:
    """The user's function, which is given frames."""

    analysis: UserAnalysis
    frames: FrameBuilder

    @classmethod
    def of(
        cls, function: Callable[[pd.DataFrame], Any], frames: FrameBuilder, first: Imputed
    ) -> "UsersOwn":
        return cls(UserAnalysis.of(function, frames.build(first, 0)), frames)

    @property
    def cases(self) -> Mask:
        """The rows that have every variable of the formula, since the function may use any."""
        gaps = [variable.missing for variable in self.frames.incomplete]
        return ~np.any([np.zeros(len(self.frames.rows), dtype=bool), *gaps], axis=0)

    @property
    def terms(self) -> tuple[str, ...]:
        return self.analysis.first.terms

    @property
    def df(self) -> float:
        return self.analysis.first.df

    def analyse(self, imputed: Imputed, chains: range, where: str) -> Fits:
        return self.analysis.fit_each(
            (self.frames.build(imputed, k), f"on imputation {chain + 1} at {where}")
            for k, chain in enumerate(chains)
        )

    def complete_cases(self) -> Fit | None:
        complete = self.frames.frame[self.cases].copy()
        try:
            return self.analysis.fit(complete, "on the complete cases")[0]
        except IsnipyError:
            return None


Analysis = BuiltIn | UsersOwn
