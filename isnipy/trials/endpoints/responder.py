"""A response that is defined by a cut-off on a score. The score is imputed, not the response."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from isnipy.arrays import Array, Indices
from isnipy.caller import Option
from isnipy.design.events import STRATEGY_MEANINGS, Texts
from isnipy.design.responder import Response, read_response
from isnipy.design.source import Source
from isnipy.errors import InputError
from isnipy.methods.refmi.predictive import ImputationDesign
from isnipy.methods.refmi.reml import Reml
from isnipy.methods.refmi.trial_arrays import read_layout
from isnipy.models.completion import Distributions
from isnipy.trials import subjects
from isnipy.trials.endpoints import predictors
from isnipy.trials.endpoints.binary import BinaryEndpoint
from isnipy.trials.endpoints.categorical_models import Imputation
from isnipy.trials.endpoints.completed import EndpointWords, one_visit
from isnipy.trials.specification import Specification

_SEARCHED_SDS = 8
_FAR = 40.0  # SDs from the threshold, at which a probability is exactly 0 or 1


@dataclass(frozen=True, eq=False)
class _NormalScores:
    """An `Imputation` in which δ is added to a normal score.

    `moments` and `jacobian` are as `ImputationDesign.normal_moments` gives them.
    """

    subjects: Indices
    moments: Array
    jacobian: Array
    threshold: Array
    sign: Array

    def __call__(self, delta: Array) -> Distributions:
        mean, sd = self.moments.T
        z = np.clip(self.sign * (mean + delta[self.subjects] - self.threshold) / sd, -_FAR, _FAR)
        density = np.exp(-(z**2) / 2) / (np.sqrt(2 * np.pi) * sd)
        slopes = np.column_stack([density * self.sign, -density * z])
        return Distributions(
            self.subjects,
            np.column_stack([special.ndtr(-z), special.ndtr(z)]),
            np.stack([-slopes, slopes], axis=1),
            self.jacobian,
            np.eye(self.jacobian.shape[2]),
        )


class Responder(BinaryEndpoint):
    name = "a responder endpoint"
    default_strategies = ("JR", "CR", "CIR")
    meanings = STRATEGY_MEANINGS
    response: Response
    _fits: dict[bytes, Reml]

    @classmethod
    def prepare(cls, source: Source, specification: Specification) -> Self:
        formula = predictors.with_auxiliaries(specification.formula)
        chosen = subjects.choose(source, specification, formula)
        if len(chosen.attended.visits) == 1 and specification.strategies is None:
            specification = replace(specification, strategies=["JR"])  # the others equal it
        at_visit = chosen.attended.at_visit(one_visit(chosen))
        layout = read_layout(source, chosen.attended, formula, None)
        response = read_response(source, at_visit, formula, specification.responder)
        if len(seen := np.unique(response.y[~np.isnan(response.y)])) == 1:
            raise InputError(
                f"{'Every' if seen[0] else 'No'} observed subject has {response.condition}, so the "
                "arms cannot be compared.",
                "Check the condition's direction and its units.",
            )
        low_scores_respond = (response.sign[np.isfinite(response.threshold)] < 0).all()
        if specification.better == "lower" and low_scores_respond:
            specification = replace(specification, better="higher")
            source.warn(
                "direction-of-benefit",
                f"{Option('better', 'lower')} is taken to describe {formula.outcome}, so that a "
                "higher rate of response is better.",
                "If a response is a bad outcome, write the opposite condition.",
            )
        labels = ("non-response", "response")
        endpoint = cls(source, specification, chosen, layout, response.y, labels, labels)
        endpoint.response, endpoint._fits = response, {}
        endpoint.limit = float(f"{_SEARCHED_SDS * np.nanstd(layout.y, ddof=1):.2g}")
        endpoint.words = endpoint._describe_score()
        estimand = replace(endpoint.prepared.estimand, outcome=f"response ({response.condition})")
        endpoint.prepared = replace(endpoint.prepared, estimand=estimand, success=estimand.outcome)
        return endpoint

    def _describe_score(self) -> EndpointWords:
        score, by_arm = self.layout.outcome, self.specification.covariance == "by_arm"
        spread = "an unstructured covariance" if self.layout.trial.has_visits else "a variance"
        imputation = (
            f"Missing values of {score} were imputed from a normal model with the terms "
            f"{self.imputation_terms} and {spread} "
            f"{'for each arm' if by_arm else 'common to the arms'}, fitted by REML; the response "
            "follows from the imputed value, which is not rounded."
        )
        scores, cuts = self.layout.y[self.layout.observed], self.response.threshold
        cuts = cuts[np.isfinite(cuts)]
        if (scores % 1 == 0).all() and np.allclose(cuts, cuts.round(), rtol=0, atol=1e-6):
            imputation += (
                " The scores are whole numbers, so a cut-off halfway between two of them would "
                "treat observed and imputed values more alike."
            )
        words = self.describe(imputation, f"{score} is normal given the predictors.")
        return replace(
            words,
            analysis=f"A response is {self.response.condition}. {words.analysis}",
            meaning=f"amount added to the values of {score} that are missing {self.events.after}",
            ends=("imputed lower", "imputed higher"),
        )

    def imputation(self, strategies: Texts) -> Imputation:
        by_arm = self.specification.covariance == "by_arm"
        assumed = ImputationDesign.of(
            self.layout, self.events, strategies, self.source.warn, by_arm
        )
        if assumed.model not in self._fits:
            self._fits[assumed.model] = assumed.fit_normal()
        missing, response = np.flatnonzero(self.missing), self.response
        moments = assumed.normal_moments(
            self._fits[assumed.model], self.prepared.visits[0], missing
        )
        return _NormalScores(missing, *moments, response.threshold[missing], response.sign[missing])
