"""A binary outcome at one visit, and what all binary endpoints share."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np

from isnipy.arrays import Array, Indices, Mask
from isnipy.caller import Option, advice
from isnipy.design import options
from isnipy.design.categories import read_binary
from isnipy.design.events import Texts
from isnipy.design.source import Source
from isnipy.errors import InputError, joined
from isnipy.formula import tree
from isnipy.formula.values import Logical
from isnipy.methods.refmi.predictive import ImputationDesign
from isnipy.methods.refmi.trial_arrays import Layout, read_layout
from isnipy.sensitivity import citations
from isnipy.sensitivity.analysis import Analysis, Departures
from isnipy.sensitivity.rates import Rates
from isnipy.trials import subjects
from isnipy.trials.endpoint import Prepared, comparisons
from isnipy.trials.endpoints import predictors
from isnipy.trials.endpoints.categorical import CategoricalEndpoint
from isnipy.trials.endpoints.categorical_models import (
    ODDS_RATIO,
    ONE_VISIT_MEANINGS,
    RISK_DIFFERENCE,
    RISK_RATIO,
    CategoricalCompletion,
    Imputation,
    impute_one_visit,
)
from isnipy.trials.endpoints.completed import Analyser, EndpointWords, one_visit
from isnipy.trials.specification import Specification
from isnipy.trials.strategies import SINGLE_IMPUTATIONS

_MEASURES = {"risk_difference": RISK_DIFFERENCE, "risk_ratio": RISK_RATIO, "odds_ratio": ODDS_RATIO}


class BinaryEndpoint(CategoricalEndpoint):
    """`labels` name the failure and the success, and `categories` say them in full."""

    limit = 12.0

    def __init__(
        self,
        source: Source,
        specification: Specification,
        chosen: subjects.Chosen,
        layout: Layout,
        y: Array,
        labels: Sequence[str],
        categories: Sequence[str],
    ) -> None:
        effect = options.choice(specification.effect or "risk_difference", "effect", _MEASURES)
        trial, success = chosen.attended, categories[1]
        prepared = Prepared(
            subjects=trial,
            visits=chosen.visits,
            estimand=comparisons(trial, chosen.visits, success, _MEASURES[effect], specification),
            provenance=layout.provenance,
            methods=chosen.methods,
            events=chosen.events,
            observed=chosen.observed,
            measured=f"probability of {success}",
            success=success,
        )
        self._check_margin(prepared)
        if isinstance(given := specification.strategies, list | tuple):  # these are always run
            kept = [name for name in given if name not in SINGLE_IMPUTATIONS]
            specification = replace(specification, strategies=kept)
        super().__init__(source, specification, prepared, y, categories)
        self.layout, self.labels, self.success = layout, labels, success
        self.observed_counts = np.eye(len(self.arms))[self.arm].T @ self.analysis.observed
        self.imputation_terms = joined(
            predictors.terms_of(source, trial, predictors.with_auxiliaries(specification.formula))
        )

    @staticmethod
    def _check_margin(prepared: Prepared) -> None:
        null = prepared.estimand.null
        if prepared.estimand.measure == RISK_DIFFERENCE and abs(null) >= 1:
            raise InputError(
                f"A risk difference lies between -1 and 1, so the null value cannot be {null:g}.",
                f"For {null:g} percentage points, give {null / 100:g}.",
            )

    @abstractmethod
    def imputation(self, strategies: Texts) -> Imputation: ...

    def analyser(self, strategies: Texts) -> Analyser:
        return CategoricalCompletion(self.analysis, self.imputation(strategies))

    def describe(self, imputation: str, assumption: str) -> EndpointWords:
        """The words of an endpoint whose δ is on the logit scale."""
        measure, where = self.prepared.estimand.measure, self.prepared.where
        analysis = (
            f"The probability of {self.success}{where} was analysed by logistic regression on "
            f"{self.terms}. Each arm's probability is the mean of its predictions for all subjects "
            "(standardisation), with the variance of Ye et al. (2023)."
        )
        if self.success != self.labels[1]:
            analysis = f"The success is {self.success}. {analysis}"
        if measure == ODDS_RATIO:
            analysis += f" The odds ratio is conditional on any covariates.{self.averaging}"
        return EndpointWords(
            analysis=analysis,
            imputation=imputation,
            assumption=assumption,
            shifted=self.missing_outcomes,
            meaning=f"amount added to the log odds of {self.success} in {self.missing_outcomes}",
            ends=("fewer successes", "more successes"),
            references=(citations.YE,),
        )

    def primary(self) -> Analysis:
        analysis = super().primary()
        failures, successes = self.observed_counts.T
        self.warn_of_few(successes, f"observed outcomes with {self.success}")
        self.warn_of_few(failures, f"observed outcomes with {self.analysis.categories[0]}")
        certain = [row for row in analysis.by_arm if row.estimate in (0, 1)]
        if certain and len(analysis.withheld) < len(analysis.estimates):
            names = dict(zip(self.arms, self.arm_names, strict=True))
            found = joined([f"{row.estimate:.0%} in {names[row.arm]}" for row in certain])
            self.source.warn(
                "small-sample",
                f"The probability of {self.success} is estimated as {found}, with no standard "
                "error. The interval of any comparison with such an arm reflects only the other "
                "arm's uncertainty, and is too narrow.",
            )
        return analysis

    def instead(self) -> str:
        if self.prepared.estimand.measure == RISK_DIFFERENCE:
            return ""
        return advice("{} may be estimable.", Option("effect", "risk_difference"))

    def further_analyses(self) -> Iterator[Analysis]:
        for value, label in enumerate(SINGLE_IMPUTATIONS):
            outcomes = self.analysis.observed.copy()
            outcomes[self.missing, value] = 1
            title = f"imputation of every missing outcome as {self.labels[value]}"
            analysis = self.analysis_of(label, title, self.analysis.fit(outcomes)[1])
            has_missing = {*self.arm[self.missing]}
            yield replace(
                analysis,
                name=f"missing as {self.labels[value]}",
                same_as_mar=frozenset(
                    arm for k, arm in enumerate(self.arms) if k and not has_missing & {0, k}
                ),
                methods=(
                    f"Every missing outcome was also counted as {self.labels[0]}, and then as "
                    f"{self.labels[1]}, as if it had been observed.",
                ),
            )

    def refine(self, departures: Departures, analyser: Analyser) -> Departures:
        assert isinstance(analyser, CategoricalCompletion)
        at = partial(_rates, analyser.imputation, self.arm, self.after_event)
        rates = Rates(self.success, at, self.observed_counts[:, 1] / self.observed_counts.sum(1))
        low, high = (at(np.full(len(self.arms), end)) for end in (-self.limit, self.limit))
        fixed = frozenset(name for k, name in enumerate(self.arms) if low[k] == high[k])
        return replace(departures, rates=rates, certain=fixed)


def _rates(imputation: Imputation, arm: Indices, shifted: Mask, point: Array) -> Array:
    """Each arm's mean probability of success among its `shifted` subjects; NaN without any."""
    imputed = imputation(point[arm] * shifted)
    own = shifted[imputed.subjects]
    arms = arm[imputed.subjects[own]]
    sums, sizes = (
        np.bincount(arms, weights, len(point)) for weights in (imputed.probabilities[own, 1], None)
    )
    return sums / np.where(sizes > 0, sizes, np.nan)


def read_binary_outcome(
    source: Source, specification: Specification
) -> tuple[subjects.Chosen, Layout, Array, Sequence[str], Sequence[str]]:
    """The further arguments of a `BinaryEndpoint`, for an outcome that is binary as recorded."""
    formula = predictors.with_auxiliaries(specification.formula)
    chosen = subjects.choose(source, specification, formula, continuous=False)
    rows = source.beside(chosen.attended.model_rows())
    variable = rows.scope.evaluate(formula.outcome)
    found = read_binary(rows, variable)
    y = chosen.attended.by_subject(found.codes)
    layout = read_layout(source, chosen.attended, formula, None, y)
    categories = [f"{variable.label} = {label}" for label in found.labels]
    if isinstance(formula.outcome, tree.Parentheses) and isinstance(variable.value, Logical):
        categories = [f"!{formula.outcome}", str(formula.outcome.inner)]
    return chosen, layout, y[:, one_visit(chosen)], found.labels, categories


class OneVisitBinary(BinaryEndpoint):
    name = "a binary endpoint at one visit"
    default_strategies = ("JR",)
    meanings = ONE_VISIT_MEANINGS

    @classmethod
    def prepare(cls, source: Source, specification: Specification) -> Self:
        endpoint = cls(source, specification, *read_binary_outcome(source, specification))
        endpoint.words = endpoint.describe(
            f"Missing outcomes were imputed from a logistic regression on "
            f"{endpoint.imputation_terms}, fitted to the observed ones.",
            "The log odds of success are linear in the imputation model's terms.",
        )
        return endpoint

    def imputation(self, strategies: Texts) -> Imputation:
        warn = self.source.warn
        return impute_one_visit(
            ImputationDesign.of(self.layout, self.events, strategies, warn), 2, warn
        )
