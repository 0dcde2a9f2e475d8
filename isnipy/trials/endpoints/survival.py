"""A time to an event, by a Cox model whose informatively censored records are completed."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from isnipy.arrays import Array, Mask
from isnipy.design import options
from isnipy.design.analysis_set import AnalysisSet
from isnipy.design.events import Texts
from isnipy.design.source import Source
from isnipy.design.survival import Survival, survival_design
from isnipy.design.survival_formula import read_surv, without_strata
from isnipy.errors import counted, joined
from isnipy.formula.parser import Formula, parse
from isnipy.methods.isni.survival import text
from isnipy.methods.isni.survival.handover import CoxTrial
from isnipy.sensitivity import citations
from isnipy.sensitivity.analysis import Analysis, ArmEstimate, Estimate
from isnipy.sensitivity.estimand import Measure
from isnipy.trials import subjects
from isnipy.trials.endpoint import Prepared, comparisons
from isnipy.trials.endpoints import predictors
from isnipy.trials.endpoints.completed import (
    Analyser,
    CompletedEndpoint,
    Effects,
    EndpointWords,
    by_name,
)
from isnipy.trials.specification import Specification

HAZARD_RATIO = Measure("hazard ratio", is_ratio=True)
_STILL_AT_RISK = 0.1  # the share of every arm, at the time for which survival is reported


@dataclass(frozen=True, eq=False)
class _Completion:
    """An `Analyser`, in which the subjects marked in `jumps` take the reference's hazard."""

    cox: CoxTrial
    jumps: Mask
    design: Survival
    arms: tuple[str, ...]
    arm_names: tuple[str, ...]

    def __call__(self, delta: Array) -> Effects:
        values, variances = self.cox.log_hazard_ratios(self.jumps, delta)
        return Effects(values, variances, self._why, self._by_arm, self._coefficients)

    def _coefficients(self) -> dict[str, Estimate]:
        fit = self.cox.fit.finite_only()
        return by_name(fit.names, fit.reported.estimates, np.diag(fit.covariance))

    def _why(self, row: int) -> str:
        events = np.bincount(self.cox.arm, self.design.event)
        arms = [k for k in (row + 1, 0) if not events[k]] or np.flatnonzero(events == 0).tolist()
        if arms:
            return f"no event is observed in {joined([self.arm_names[k] for k in arms], 'or')}"
        return "a coefficient of the Cox model is infinite"

    def _by_arm(self, level: float) -> list[ArmEstimate]:
        time, members = self.design.time, [self.cox.arm == k for k in range(len(self.arms))]
        latest = min(np.quantile(time[own], 1 - _STILL_AT_RISK, method="lower") for own in members)
        unit = 10.0 ** (np.floor(np.log10(latest or 1)) - 1)
        at = np.floor(latest / unit + 1e-9) * unit
        quantity = f"Kaplan-Meier probability of no event by {self.design.clock} {at:.6g}"
        return [
            ArmEstimate.proportion(
                arm, quantity, *_kaplan_meier(time[own], self.design.event[own], at), level
            )
            for arm, own in zip(self.arms, members, strict=True)
        ]


def _kaplan_meier(time: Array, event: Mask, at: float) -> tuple[float, float]:
    """The probability of no event by the time `at`, and Greenwood's variance."""
    times, events = np.unique(time[event & (time <= at)], return_counts=True)
    at_risk = len(time) - np.searchsorted(np.sort(time), times).astype(float)
    survival = float(np.prod(1 - events / at_risk))
    return survival, survival**2 * float((events / at_risk / np.maximum(at_risk - events, 1)).sum())


class TimeToEvent(CompletedEndpoint):
    name = "a time to an event"
    default_strategies = ("JR",)
    meanings: ClassVar = {
        "MAR": "after censoring, a subject keeps the hazard of their own arm",
        "JR": "after an informative censoring, a subject has the hazard of comparable ones in {}",
    }
    coefficient_scale = "the log hazard scale"
    limit = 5.0

    @classmethod
    def prepare(cls, source: Source, specification: Specification) -> Self:
        options.choice(specification.effect or "hazard_ratio", "effect", ("hazard_ratio",))
        formula = specification.formula
        elapsed, status = read_surv(formula)
        right, strata = without_strata(formula.predictors, cox=True)
        # The subjects are chosen by a plain formula with the same variables. Its outcome is
        # missing wherever the time or the status is.
        everything = parse(" + ".join(map(str, [right, *(f"factor({node})" for node in strata)])))
        outcome = parse(f"ifelse(is.na({status}), NA, as.numeric({elapsed}))")
        for node in (elapsed, status):
            source.scope.evaluate(node)  # so that an error names the user's own expression
        plain = Formula(outcome, None, everything, everything, two_part=False)

        designs: list[Survival] = []

        def is_complete(trial: AnalysisSet) -> Mask:
            rows = source.beside(trial.model_rows())
            arguments = (specification.informative, specification.end, None, None)
            designs.append(survival_design(rows, formula, True, *arguments))
            return ~designs[0].open

        chosen = subjects.choose(
            source,
            specification,
            plain,
            continuous=False,
            is_complete=is_complete,
            needed="the time or the status",
        )
        return cls(source, specification, chosen, designs[0], replace(plain, predictors=right))

    def __init__(
        self,
        source: Source,
        specification: Specification,
        chosen: subjects.Chosen,
        design: Survival,
        unstratified: Formula,
    ) -> None:
        trial, outcome = chosen.attended, str(specification.formula.outcome)
        known = np.where(design.open, np.nan, design.time)
        provenance = subjects.one_visit_provenance(
            source, trial, outcome, known, "censored informatively"
        )
        prepared = Prepared(
            subjects=trial,
            visits=chosen.visits,
            estimand=comparisons(trial, chosen.visits, outcome, HAZARD_RATIO, specification),
            provenance=replace(provenance, fingerprints=design.provenance.fingerprints),
            methods=chosen.methods,
            events=chosen.events,
            observed=chosen.observed,
            measured="hazard",
            assumption="censoring is not informative, so that later events are missing at random "
            "(MAR)",
            column="time to the event",
            incomplete="Censored informatively",
            all_observed="Nobody is censored informatively before the end of follow-up",
        )
        super().__init__(source, specification, prepared, design.open)
        placed = predictors.placed_in_each_arm(source, trial, unstratified)[0][:, :, 1:]
        self.design, self.cox = design, CoxTrial.of(design, placed, self.arm)
        self.after_event &= self.cox.completed
        terms = joined(predictors.terms_of(source, trial, unstratified))
        if strata := without_strata(specification.formula.predictors, cox=True)[1]:
            terms += f", stratified by {joined([*map(str, strata)])}"
        self.words = EndpointWords(
            analysis=f"{outcome} was analysed by {text.description('cox', 'efron')} and the terms "
            f"{terms}, with "
            f"{counted(int(design.event.sum()), 'event')}.{predictors.on_averaging(placed)}",
            imputation=f"{text.extent(design)} Their remaining follow-up was imputed from that "
            "model (Jackson et al. 2014). Under MAR this leaves the fit unchanged.",
            assumption="Hazards are proportional, and the other censorings are not informative.",
            shifted="the hazard after an informative censoring",
            meaning="log of the factor by which the hazard after an informative censoring is "
            "multiplied",
            ends=("later events", "sooner events"),
            references=(citations.JACKSON,),
        )

    def primary(self) -> Analysis:
        events = np.bincount(self.arm, self.design.event)
        if self.cox.fit.infinite and events.all():
            self.source.warn(
                "separation",
                f"{joined(self.cox.fit.infinite)} has no finite estimate, as when a level has no "
                "event. No event is imputed there, whatever the delta.",
            )
        self.warn_of_few(events, "observed events")
        return super().primary()

    def analyser(self, strategies: Texts) -> Analyser:
        jumps = (strategies == "JR") & self.after_event
        return _Completion(self.cox, jumps, self.design, self.arms, tuple(self.arm_names))
