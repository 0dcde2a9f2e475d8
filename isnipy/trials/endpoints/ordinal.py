"""An ordinal outcome, by proportional odds."""

from collections.abc import Sequence
from typing import Self

from isnipy.design import options
from isnipy.design.categories import read_ordinal
from isnipy.design.events import Texts
from isnipy.design.source import Source
from isnipy.errors import joined
from isnipy.methods.refmi.predictive import ImputationDesign
from isnipy.methods.refmi.trial_arrays import Layout, read_layout
from isnipy.trials import subjects
from isnipy.trials.endpoint import Prepared, comparisons
from isnipy.trials.endpoints import predictors
from isnipy.trials.endpoints.categorical import CategoricalEndpoint
from isnipy.trials.endpoints.categorical_models import (
    ODDS_RATIO,
    ONE_VISIT_MEANINGS,
    CategoricalCompletion,
    impute_one_visit,
)
from isnipy.trials.endpoints.completed import Analyser, EndpointWords, one_visit
from isnipy.trials.specification import Specification


class Ordinal(CategoricalEndpoint):
    """With visits, only the rows of the visit of the comparison are used."""

    name = "an ordinal endpoint"
    default_strategies = ("JR",)
    meanings = ONE_VISIT_MEANINGS
    limit = 5.0
    layout: Layout

    @classmethod
    def prepare(cls, source: Source, specification: Specification) -> Self:
        options.choice(specification.effect or "odds_ratio", "effect", ("odds_ratio",))
        formula = predictors.with_auxiliaries(specification.formula)
        chosen = subjects.choose(source, specification, formula, continuous=False)
        trial = chosen.attended
        predictors.refuse_changing_covariates(source, trial, formula)
        at_visit = trial.at_visit(one_visit(chosen))
        rows = source.beside(at_visit.model_rows())
        found = read_ordinal(rows, rows.scope.evaluate(formula.outcome))
        outcome = subjects.column_within(formula.outcome)
        measured = f"a higher {outcome}"
        prepared = Prepared(
            subjects=trial,
            visits=chosen.visits,
            estimand=comparisons(trial, chosen.visits, measured, ODDS_RATIO, specification),
            provenance=subjects.one_visit_provenance(source, at_visit, outcome, found.codes),
            methods=chosen.methods,
            events=chosen.events,
            observed=chosen.observed,
            measured="category",
        )
        categories = [f"category {label}" for label in found.labels]
        endpoint = cls(source, specification, prepared, found.codes, categories)
        imputing = predictors.at_subject_level(source, trial, formula)
        endpoint.layout = read_layout(source, at_visit, imputing, None, found.codes[:, None])
        terms = joined(predictors.terms_of(source, at_visit, imputing))
        endpoint.words = endpoint._describe(outcome, found.labels, terms)
        return endpoint

    def _describe(
        self, outcome: str, labels: Sequence[str], imputation_terms: str
    ) -> EndpointWords:
        return EndpointWords(
            analysis=f"{outcome} was analysed by proportional-odds regression on {self.terms}"
            f"{subjects.that_visit_alone(self.prepared)}. Its categories, from lowest to highest, "
            f"are {joined(labels)}, and an odds ratio above 1 means higher "
            f"categories.{self.averaging}",
            imputation=f"Missing outcomes were imputed from a proportional-odds regression on "
            f"{imputation_terms}, fitted to the observed ones.",
            assumption="Each predictor has the same odds ratio at every cut of the scale.",
            shifted=f"the odds of a higher category in {self.missing_outcomes}",
            meaning=f"amount added to the log odds of a higher category in {self.missing_outcomes}",
            ends=("lower categories", "higher categories"),
        )

    def analyser(self, strategies: Texts) -> Analyser:
        events, warn = self.events.at_visit(self.prepared.visits[0]), self.source.warn
        assumed = ImputationDesign.of(
            self.layout, events, events.only_after_events(strategies), warn
        )
        return CategoricalCompletion(
            self.analysis, impute_one_visit(assumed, len(self.analysis.categories), warn)
        )
