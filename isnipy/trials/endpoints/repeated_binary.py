"""A binary outcome at repeated visits, imputed from a random-intercept logistic model."""

from typing import ClassVar, Self

import numpy as np
from scipy import special

from isnipy.arrays import Array, Indices, blocks
from isnipy.caller import Option, advice
from isnipy.design.events import STRATEGY_MEANINGS, Texts
from isnipy.design.source import Source
from isnipy.errors import ConvergenceError
from isnipy.methods.refmi.predictive import ImputationDesign
from isnipy.models.estimates import MarFit
from isnipy.models.logistic_mixed import LogisticMixedModel, PaddedRows, Posterior
from isnipy.models.quadrature import gauss_hermite
from isnipy.trials.endpoints.binary import BinaryEndpoint, read_binary_outcome
from isnipy.trials.endpoints.categorical_models import (
    Imputation,
    LogOdds,
    warn_of_certain_imputations,
)
from isnipy.trials.specification import Specification

_FEWEST_NODES = 61  # for a subject with few observed visits, whose distribution is wide


class RepeatedBinary(BinaryEndpoint):
    name = "a repeated binary endpoint"
    default_strategies = ("JR", "CR")
    meanings: ClassVar = {
        name: STRATEGY_MEANINGS[name] for name in ("MAR", "JR", "CR", "RD", "RD_visit")
    }
    _fits: dict[bytes, tuple[LogisticMixedModel, MarFit]]

    @classmethod
    def prepare(cls, source: Source, specification: Specification) -> Self:
        endpoint = cls(source, specification, *read_binary_outcome(source, specification))
        endpoint._fits = {}
        endpoint.words = endpoint.describe(
            "Missing outcomes were imputed, given the subject's observed visits, from a logistic "
            f"model with a random intercept and the terms {endpoint.imputation_terms}.",
            "A subject's outcomes are independent given a normal random intercept. If nearby "
            "visits are more alike than distant ones, and dropout depends on the last outcome, "
            "some bias remains.",
        )
        return endpoint

    def imputation(self, strategies: Texts) -> Imputation:
        assumed = ImputationDesign.of(self.layout, self.events, strategies, self.source.warn)
        if assumed.model not in self._fits:
            self._fits[assumed.model] = _fit(assumed)
        model, fit = self._fits[assumed.model]
        subjects, visit = np.flatnonzero(self.missing), self.prepared.visits[0]
        log_odds, jacobian = _predict(model, fit, assumed, subjects, visit)
        if fit.separation is not None:
            certain = fit.separation.affects(
                np.pad(assumed.imputer.X[subjects, visit], (0, 1))[:-1]
            )
            log_odds[certain], jacobian[certain] = np.copysign(np.inf, log_odds[certain]), 0
            if certain.any():
                warn_of_certain_imputations(self.source.warn)
        return LogOdds(subjects, log_odds[:, None], jacobian[:, None], fit.inverse_information)


def _fit(assumed: ImputationDesign) -> tuple[LogisticMixedModel, MarFit]:
    layout = assumed.layout
    y, ones = np.where(assumed.fitted, layout.y, np.nan).ravel(), np.ones(layout.y.size)
    subject = np.arange(len(layout.y)).repeat(len(layout.visits))
    X = layout.own(layout.X).reshape(len(y), -1)
    model = LogisticMixedModel(y, X, ones[:, None], 0 * ones, subject, ones, (*layout.names, "sd"))
    try:
        return model, model.fit(np.zeros((len(y), 1)), None)
    except ConvergenceError:
        raise ConvergenceError(
            "The random-intercept model that imputes the outcomes did not converge. That happens "
            "when few subjects have both a success and a failure.",
            advice(
                "To analyse one visit alone, keep its rows with {} and leave out {}.",
                Option("subset"),
                Option("time"),
            ),
        ) from None


def _predict(
    model: LogisticMixedModel, fit: MarFit, assumed: ImputationDesign, subjects: Indices, visit: int
) -> tuple[Array, Array]:
    """The subjects' log odds at a visit, given their observed outcomes, and their derivatives."""
    rule = gauss_hermite(max(model.nodes, _FEWEST_NODES), 1)
    log_odds, jacobian = np.empty(len(subjects)), np.empty((len(subjects), len(fit.x)))
    for part in blocks(len(subjects), len(rule.log_weights)):
        X = assumed.imputer.X[subjects[part]] @ model.transform[:-1, :-1]
        signs = np.nan_to_num(2 * assumed.layout.y[subjects[part]] - 1)
        rows = PaddedRows(np.zeros(signs.shape, np.intp), 0 * signs, X, np.ones((*signs.shape, 1)))
        posterior = Posterior(rows, signs, fit.x, rule)
        weights, u = posterior.weights, posterior.u[:, 0]
        linear = (X[:, visit] @ fit.x[:-1])[:, None] + fit.x[-1] * u
        success, failure = special.expit(linear), special.expit(-linear)
        p, q = (weights * success).sum(axis=1), (weights * failure).sum(axis=1)
        slopes = weights * success * failure
        direct = np.column_stack([slopes.sum(axis=1)[:, None] * X[:, visit], (slopes * u).sum(1)])
        reweighted = np.einsum("npg,ng->np", posterior.scores, weights * (success - p[:, None]))
        log_odds[part], jacobian[part] = np.log(p / q), (direct + reweighted) / (p * q)[:, None]
    return log_odds, jacobian
