"""A continuous outcome at repeated visits: an MMRM, imputation by `refmi` and a selection model."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from isnipy.arrays import Array
from isnipy.caller import Option, advice
from isnipy.design import options
from isnipy.design.analysis_set import AnalysisSet
from isnipy.design.covariates import Covariates, merge_unobserved_levels
from isnipy.design.events import REFERENCE_BASED, Events, Strategy
from isnipy.design.outcome import NOTHING_MISSING
from isnipy.design.panel import PREVIOUS_OUTCOME
from isnipy.design.source import DerivedRows, Source
from isnipy.errors import (
    ConvergenceError,
    InputError,
    IsnipyError,
    IsnipyWarning,
    UnidentifiedError,
    joined,
)
from isnipy.formula import tree
from isnipy.formula.parser import Formula
from isnipy.methods.isni.api import isnimgm
from isnipy.methods.isni.handover import by_gamma, least_squares_means
from isnipy.methods.isni.result import IsniResult
from isnipy.methods.refmi.handover import ImputationOptions, imputations
from isnipy.notes import Note
from isnipy.sensitivity.analysis import (
    DELTA,
    DELTA_TITLE,
    GAMMA,
    Analysis,
    ArmEstimate,
    AtVisit,
    NotRun,
)
from isnipy.sensitivity.estimand import Measure
from isnipy.threads import silenced
from isnipy.trials import subjects
from isnipy.trials.endpoint import Prepared, comparisons
from isnipy.trials.specification import Specification
from isnipy.trials.strategies import assign_strategies, starting_label

DIFFERENCE, RATIO = Measure(), Measure("ratio of geometric means", is_ratio=True)
# The analysis set has been checked for these, in the user's own terms.
_ALREADY_CHECKED = (
    "derived-rows",
    "nothing-missing",
    "visit-order",
    "visits-read",
    "visit-unattended",
)


@dataclass(frozen=True, eq=False)
class Continuous:
    """What continuous endpoints share.

    `planned` is the analysis set with the visits that nobody attended, which count in lags.
    """

    name: ClassVar[str]
    default_strategies: ClassVar[tuple[str, ...]]

    source: Source
    specification: Specification
    prepared: Prepared
    planned: AnalysisSet
    events: Events
    strategies: dict[str, Strategy]
    tipping_from: str
    y: Array

    @classmethod
    def prepare(cls, source: Source, specification: Specification) -> Self:
        formula, measure = specification.formula, _measure(source, specification)
        chosen = subjects.choose(source, specification, formula)
        trial = chosen.attended
        y = chosen.outcomes(source, formula)
        outcome = str(_logged(formula) if measure.is_ratio else formula.outcome)
        estimand = comparisons(trial, chosen.visits, outcome, measure, specification)
        provenance = chosen.provenance(source, formula, y)
        strategies = assign_strategies(
            specification.strategies, chosen.events, cls.default_strategies
        )
        return cls(
            source=source,
            specification=specification,
            prepared=Prepared(
                trial,
                chosen.visits,
                estimand,
                provenance,
                chosen.events,
                chosen.observed,
                chosen.methods,
                column=outcome,
            ),
            planned=chosen.planned,
            events=chosen.events,
            strategies=strategies,
            tipping_from=starting_label(specification.tipping_from, strategies),
            y=y,
        )

    def has_missing_values(self) -> bool:
        """Warn if there are none."""
        if np.isnan(self.y).any():
            return True
        outcome = self.specification.formula.outcome
        self.source.warn("nothing-missing", f"No value of {outcome} is missing, {NOTHING_MISSING}.")
        return False

    def on_the_ratio_scale(self, analysis: Analysis) -> Analysis:
        """Where a ratio was asked for, give geometric means, and shifts as factors."""
        if not self.prepared.estimand.measure.is_ratio:
            return analysis
        return replace(
            analysis,
            by_arm=_geometric(analysis.by_arm),
            by_visit=partial(_geometric_by_visit, analysis.by_visit),
            coefficient_scale="the log scale",
            departures={k: replace(d, multiplies=True) for k, d in analysis.departures.items()},
        )

    def imputations(self) -> list[Analysis | NotRun]:
        wanted, prepared = self.specification, self.prepared
        how = ImputationOptions(
            wanted.method, wanted.covariance, wanted.m, wanted.seed, wanted.workers
        )
        try:
            found = list(
                imputations(
                    self.source,
                    prepared.subjects,
                    wanted.formula,
                    self.events,
                    self.strategies,
                    tipping_from=self.tipping_from,
                    visits=prepared.visits,
                    level=wanted.level,
                    how=how,
                )
            )
        except IsnipyError as error:
            return list(self.not_imputed(str(error)))
        used = {name for strategy in self.strategies.values() for name in strategy.used}
        if used & {*REFERENCE_BASED}:
            subjects.warn_of_margin(self.source, prepared, wanted.better)
        return [self.on_the_ratio_scale(a) if isinstance(a, Analysis) else a for a in found]

    def not_imputed(self, reason: str) -> Iterator[NotRun]:
        for label, strategy in self.strategies.items():
            yield NotRun(label, strategy.title, reason)
        yield NotRun(DELTA, DELTA_TITLE, reason)


@dataclass(frozen=True, eq=False)
class RepeatedContinuous(Continuous):
    name = "a repeated continuous endpoint"
    default_strategies = ("JR", "CR", "CIR")

    def primary(self) -> Analysis:
        trial, visits = self.prepared.subjects, self.prepared.visits
        covariates = Covariates.of(self.source, trial, self.specification.formula)
        at = _at_visits(covariates)
        fit = self._fit()
        fit = replace(fit, notes=self._relevant(fit.notes))
        for note in fit.notes:
            self.source.give(note)
        return self.on_the_ratio_scale(least_squares_means(fit, trial, at, visits))

    def _fit(self) -> IsniResult:
        """The MMRM, with a model of missingness and a γ₁ for each arm."""
        planned, wanted, formula = self.planned, self.specification, self.specification.formula
        covariates = Covariates.of(self.source, planned, formula)
        missingness = str(formula.missingness)
        if not formula.two_part:
            design = (str(tree.Name(planned.arm)), str(tree.Name(planned.time)))
            missingness = " + ".join([*design, *covariates.baseline_terms, PREVIOUS_OUTCOME])
        response = covariates.source.scope.evaluate(formula.outcome)
        frame = merge_unobserved_levels(covariates, ~planned.by_subject(response.missing))
        in_time = wanted.cortype in ("POW", "EXP")
        try:
            with silenced(IsnipyWarning):  # they are passed on afterwards
                return isnimgm(
                    f"{formula.outcome} ~ {formula.predictors} | {missingness}",
                    DerivedRows(frame, planned.id, planned.time),
                    wanted.cortype,
                    planned.id,
                    time=planned.frame[planned.time].array if in_time else planned.time,
                    by=planned.arm,
                    heteroscedastic=True,
                    covariance_by=planned.arm if wanted.covariance == "by_arm" else None,
                    reml=True,
                    df="kenward-roger",
                    context=self.source.scope.context or None,
                    level=wanted.level,
                )
        except (ConvergenceError, UnidentifiedError) as error:
            raise type(error)(
                f"The primary analysis failed with {Option('cortype', wanted.cortype)}, and no "
                "other structure was tried.",
                str(error),
                "The simpler ones, from more parameters to fewer, are TOEP, ANTE, AR1 and CS.",
            ) from None

    def _relevant(self, notes: tuple[Note, ...]) -> tuple[Note, ...]:
        skipped = set(_ALREADY_CHECKED)
        if not self.specification.formula.two_part:  # the user did not ask for yp_
            skipped.add("no-previous-outcome")
        if not self.specification.gamma:
            skipped |= {"missingness-separation", "missingness-predictor-gaps"}
        return tuple(note for note in notes if note.code not in skipped)

    def sensitivity(self, primary: Analysis) -> Iterator[Analysis | NotRun]:
        wanted, trial = self.specification, self.prepared.subjects
        if not self.has_missing_values():
            return
        if reason := subjects.unknown_predictors(Covariates.of(self.source, trial, wanted.formula)):
            yield from self.not_imputed(reason)
            if wanted.gamma:
                yield NotRun(GAMMA, "the selection model", reason)
            return
        yield from self.imputations()
        if wanted.gamma:
            self._check_missingness_model()
            try:
                yield self.on_the_ratio_scale(by_gamma(primary))
            except IsnipyError as error:
                yield NotRun(GAMMA, "the selection model", str(error))

    def _check_missingness_model(self) -> None:
        """Without the visit, dropout at one visit makes γ₁ seem stronger than it is."""
        formula, trial = self.specification.formula, self.prepared.subjects
        if not formula.two_part:
            return
        model = Covariates.of(self.source, trial, replace(formula, predictors=formula.missingness))
        used = set().union(*model.uses.values())
        timed = (c for c in used - {trial.arm} if not model.changes(c, axis=0).any())
        if not any(model.changes(column).any() for column in timed):
            self.source.warn(
                "missingness-lacks-visit",
                "The model of missingness lacks the visit. If dropout is uneven over the visits, "
                "the tipping points in gamma are wrong.",
                f"Add {trial.time} after the '|'.",
            )


def _geometric(means: Sequence[ArmEstimate]) -> tuple[ArmEstimate, ...]:
    return tuple(replace(x.exponentiated(), quantity="Adjusted geometric mean") for x in means)


def _geometric_by_visit(by_visit: Callable[[], Sequence[AtVisit]]) -> list[AtVisit]:
    return [replace(at, by_arm=_geometric(at.by_arm)) for at in by_visit()]


def _logged(formula: Formula) -> tree.Node | None:
    """What the outcome is the natural logarithm of, if it is written so."""
    node = formula.outcome
    is_log = isinstance(node, tree.Call) and node.function == "log" and len(node.operands) == 1
    return node.operands[0] if isinstance(node, tree.Call) and is_log else None


def _measure(source: Source, specification: Specification) -> Measure:
    formula, effect = specification.formula, specification.effect or "difference"
    is_logged = _logged(formula) is not None
    if options.choice(effect, "effect", ("difference", "ratio")) == "ratio":
        if not is_logged:
            raise InputError(
                f"{Option('effect', 'ratio')} is for an outcome written as a natural logarithm, "
                f"such as log(AVAL), and this one is {formula.outcome}.",
                "For a column that holds logarithms already, write log(exp(column)).",
            )
        return RATIO
    if is_logged and (null := specification.null):
        source.warn(
            "null-scale",
            f"The outcome is on the log scale, so the null value {null:g} stands for a ratio of "
            f"{RATIO.shown(null):.3g}.",
            advice("To give it as a ratio, add {}.", Option("effect", "ratio")),
        )
    return DIFFERENCE


def _at_visits(covariates: Covariates) -> list[dict[str, Any]]:
    """For each visit, the values at which least-squares means are that visit's."""
    trial, frame = covariates.trial, covariates.source.frame
    used = set().union(*covariates.uses.values()) - {trial.arm}
    timed = [name for name in frame if name in used and not covariates.changes(name, 0).any()]
    modifiers = [name for name in covariates.columns if name in covariates.with_arm - {*timed}]
    factors = [n for n in modifiers if covariates.is_categorical(n) or frame[n].nunique() <= 2]
    if factors:
        covariates.source.warn(
            "arm-interaction",
            f"The arm interacts with {joined(factors)}. The primary analysis weights the levels "
            "equally, as least-squares means do, but the imputations weight them by their numbers "
            "of subjects, so the two estimate different averages.",
            "Leave that interaction out for them to agree.",
        )
    changing = [n for n in modifiers if n not in factors and n not in covariates.baseline]
    found = []
    for visit in range(len(trial.visits)):
        rows = frame[[*timed, *changing]].iloc[visit :: len(trial.visits)]
        at = {name: rows[name].dropna().iloc[0] for name in timed if rows[name].notna().any()}
        found.append(at | {name: rows[name].mean() for name in changing})
    return found
