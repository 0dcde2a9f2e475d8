"""A count of events over each subject's follow-up, by negative binomial regression."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Self

import numpy as np

from isnipy.arrays import Array, Mask
from isnipy.caller import Option
from isnipy.design import options
from isnipy.design.counts import FollowUp, read_follow_up
from isnipy.design.events import Texts
from isnipy.design.source import Source
from isnipy.errors import ConvergenceError, InputError, joined
from isnipy.methods.refmi.model import estimable
from isnipy.methods.refmi.trial_arrays import read_layout
from isnipy.models.completion import CompletedFit
from isnipy.models.negative_binomial import Leavers, NegativeBinomial
from isnipy.sensitivity import citations
from isnipy.sensitivity.analysis import Analysis, ArmEstimate, Estimate
from isnipy.sensitivity.estimand import Measure
from isnipy.trials import subjects
from isnipy.trials.endpoint import Prepared, comparisons
from isnipy.trials.endpoints import predictors
from isnipy.trials.endpoints.completed import (
    NOT_CONVERGED,
    Analyser,
    CompletedEndpoint,
    Effects,
    EndpointWords,
    by_name,
    one_visit,
)
from isnipy.trials.specification import Specification

RATE_RATIO = Measure("rate ratio", is_ratio=True)


@dataclass(frozen=True, eq=False)
class _CountAnalysis:
    """The analysis over the whole of follow-up. `placed` has the working predictors in each arm."""

    model: NegativeBinomial
    placed: Array
    y: Array
    arms: tuple[str, ...]
    without_events: tuple[str, ...]  # for each arm, a clause if it has no observed event
    quantity: str
    names: tuple[str, ...]

    def effects(self, fit: CompletedFit | None) -> Effects:
        values, variances = np.full((2, len(self.arms) - 1), np.nan)
        if fit is not None:
            differences = (self.placed[1:] - self.placed[0]).mean(axis=1)
            values, variances = fit.combinations(self._padded(fit, differences))
        why, by_arm = partial(self._why, fit), partial(self._by_arm, fit)
        return Effects(values, variances, why, by_arm, partial(self._coefficients, fit))

    def _coefficients(self, fit: CompletedFit | None) -> dict[str, Estimate]:
        if fit is None:
            return {}
        return by_name(self.names, *fit.combinations(self._padded(fit, self.model.transform)))

    def _padded(self, fit: CompletedFit, weights: Array) -> Array:
        """Weights on the coefficients, with none on log k."""
        return np.pad(weights, ((0, 0), (0, len(fit.x) - weights.shape[1])))

    def _why(self, fit: CompletedFit | None, row: int) -> str:
        empty = " and ".join(filter(None, (self.without_events[row + 1], self.without_events[0])))
        if fit is None and not empty:
            return NOT_CONVERGED
        return empty or "some combination of the arm and the covariates has no event"

    def _by_arm(self, fit: CompletedFit | None, level: float) -> list[ArmEstimate]:
        return [] if fit is None else list(self._rates(fit, level))

    def _rates(self, fit: CompletedFit, level: float) -> Iterator[ArmEstimate]:
        """Each arm's mean predicted rate over all subjects, by the delta method."""
        for arm, rows, empty in zip(self.arms, self.placed, self.without_events, strict=True):
            if empty:
                yield ArmEstimate(arm, self.quantity, 0.0)
                continue
            rates = np.exp(rows @ self.model.coefficients(fit.x))
            (gradient,) = self._padded(fit, (rates @ rows / rates.sum())[None])
            log_rate = Estimate(np.log(rates.mean()), np.sqrt(gradient @ fit.covariance @ gradient))
            yield ArmEstimate.of(arm, self.quantity, log_rate, level).exponentiated()


@dataclass(frozen=True, eq=False)
class _Completion:
    """An `Analyser`. `model` and `fit` are those of the observed follow-up."""

    analysis: _CountAnalysis
    model: NegativeBinomial
    fit: CompletedFit
    leavers: Leavers

    def __call__(self, delta: Array) -> Effects:
        subjects, further = self.leavers.subjects, None
        if len(subjects):
            further = self.leavers.complete(self.model, self.fit, delta[subjects])
        return self.analysis.effects(self.analysis.model.fit(self.analysis.y, further))


class Count(CompletedEndpoint):
    """With visits, only the rows of the visit of the comparison are used."""

    name = "a count"
    default_strategies = ("JR", "CR")
    meanings: ClassVar = {
        "MAR": "after leaving, a subject keeps the event rate of their own arm",
        "JR": "after leaving, a subject has the event rate of {}, times their own frailty",
        "CR": "a subject who left is imputed as if randomised to {} from the start",
    }
    coefficient_scale = "the log rate scale"
    limit = 3.0

    @classmethod
    def prepare(cls, source: Source, specification: Specification) -> Self:
        options.choice(specification.effect or "rate_ratio", "effect", ("rate_ratio",))
        if specification.end is None or specification.exposure is None:
            raise InputError(
                f"A count needs {Option('exposure')}, the time for which each subject was "
                f"followed, and {Option('end')}, the time that was planned, in the same unit."
            )
        formula = specification.formula
        read = partial(read_follow_up, source, formula, specification.exposure, specification.end)
        chosen = subjects.choose(
            source,
            specification,
            formula,
            continuous=False,
            is_complete=lambda trial: read(trial).complete,
        )
        return cls(source, specification, chosen, read(chosen.attended.at_visit(one_visit(chosen))))

    def __init__(
        self,
        source: Source,
        specification: Specification,
        chosen: subjects.Chosen,
        follow_up: FollowUp,
    ) -> None:
        trial, outcome = chosen.attended, str(specification.formula.outcome)
        at_visit, y = trial.at_visit(chosen.visits[0]), follow_up.counts
        whole = np.where(follow_up.complete, y, np.nan)
        prepared = Prepared(
            subjects=trial,
            visits=chosen.visits,
            estimand=comparisons(trial, chosen.visits, outcome, RATE_RATIO, specification),
            provenance=subjects.one_visit_provenance(
                source, at_visit, outcome, whole, "incomplete"
            ),
            methods=chosen.methods,
            events=chosen.events,
            observed=chosen.observed,
            measured="event rate",
            assumption="the events after a subject left are missing at random (MAR)",
            incomplete="Left before the end",
            all_observed="Every subject was followed until the end",
        )
        super().__init__(source, specification, prepared, ~follow_up.complete)
        follow_up.warn_of_units(source)
        self.follow_up, followed = follow_up, follow_up.followed > 0
        subjects.check_arms_observed(trial, followed, chosen.visits[0])
        if not y.any():
            raise InputError(f"No event is observed: {outcome} is 0 for every subject.")

        predictors.refuse_changing_covariates(source, trial, specification.formula)
        formula = predictors.at_subject_level(source, trial, specification.formula)
        placed, names = predictors.placed_in_each_arm(source, at_visit, formula)
        everyone, self.averaging = np.arange(len(y)), predictors.on_averaging(placed)
        model = NegativeBinomial.of(placed[self.arm, everyone], follow_up.total)
        self.events_by_arm = np.bincount(self.arm, y)
        self.analysis = _CountAnalysis(
            model=model,
            placed=placed @ model.transform,
            y=y,
            arms=self.arms,
            without_events=tuple(
                "" if count else f"no event is observed in {name}"
                for name, count in zip(self.arm_names, self.events_by_arm, strict=True)
            ),
            quantity=f"Rate of {outcome} per unit of {follow_up.label}",
            names=names,
        )
        layout = read_layout(
            source, at_visit, formula, None, np.where(followed, y, np.nan)[:, None]
        )
        self._fit_observed(estimable(layout, layout.observed, source.warn).X[:, :, 0], followed)
        self.words = self._describe(joined(predictors.terms_of(source, at_visit, formula)))

    def _fit_observed(self, placed: Array, followed: Mask) -> None:
        """Fit the imputation model, to the subjects who have some follow-up."""
        own = placed[self.arm, np.arange(len(self.arm))]
        self.model = NegativeBinomial.of(own[followed], self.follow_up.followed[followed])
        if (fit := self.model.fit(self.follow_up.counts[followed])) is None:
            raise ConvergenceError("The negative binomial model did not converge. Use fewer terms.")
        self.fit, self.placed = fit, placed @ self.model.transform

    def _describe(self, terms: str) -> EndpointWords:
        outcome, k = self.prepared.estimand.outcome, self.model.size(self.fit.x)
        dispersion = f"The variance is mean + mean²/{k:.3g}."
        if np.isinf(k):
            dispersion = "The counts are not overdispersed, so the model is at its Poisson limit."
        return EndpointWords(
            analysis=f"{outcome} was analysed by negative binomial regression on {terms}"
            f"{subjects.that_visit_alone(self.prepared)}, with log({self.follow_up.label}) as the "
            "offset and standard errors from the observed information. "
            f"{dispersion}{self.averaging}",
            imputation="For a subject who left early, the further events until the end of "
            f"follow-up ({self.follow_up.planned}) were imputed from that model, given their "
            "events so far (Keene et al. 2014). Under MAR this leaves the fit unchanged.",
            assumption="Each subject's event rate is constant in time, with a gamma frailty.",
            shifted="the event rate after leaving",
            meaning="log of the factor by which the event rate after leaving is multiplied",
            ends=("fewer events", "more events"),
            references=(citations.KEENE,),
        )

    def primary(self) -> Analysis:
        if np.isinf(self.model.size(self.fit.x)):
            self.source.warn(
                "boundary",
                "The counts are not overdispersed, so the negative binomial model is at its "
                "Poisson limit. A subject's events so far then say nothing of their further ones.",
            )
        if self.fit.flat.size and self.events_by_arm.all():
            self.source.warn(
                "separation",
                "Some level of a covariate has no event. Its rate is estimated as zero, so no "
                "further event is imputed there, whatever the delta.",
            )
        self.warn_of_few(self.events_by_arm, "observed events")
        return super().primary()

    def analyser(self, strategies: Texts) -> Analyser:
        left, follow_up = np.flatnonzero(self.missing), self.follow_up
        strategies = np.where(self.after_event, strategies, "MAR")[left]
        before = np.where(strategies == "CR", 0, self.arm[left])
        after = np.where(strategies == "MAR", self.arm[left], 0)
        leavers = Leavers(
            subjects=left,
            counts=follow_up.counts[left],
            before=self.placed[before, left],
            after=self.placed[after, left],
            followed=follow_up.followed[left],
            remaining=(follow_up.total - follow_up.followed)[left],
        )
        return _Completion(self.analysis, self.model, self.fit, leavers)
