"""Who is analysed, at which visit, and which of their values count: alike for every endpoint."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from isnipy.arrays import Array, Mask, frozen
from isnipy.caller import Option, advice
from isnipy.design.analysis_set import AnalysisSet, read_analysis_set
from isnipy.design.covariates import Covariates, handle_missing
from isnipy.design.events import Events, read_events
from isnipy.design.made_from_arm import refuse_columns_made_from_arm
from isnipy.design.provenance import Provenance
from isnipy.design.source import Source
from isnipy.errors import InputError, counted, joined, listing
from isnipy.formula import tree
from isnipy.formula.parser import Formula
from isnipy.trials.endpoint import Prepared
from isnipy.trials.specification import HYPOTHETICAL, Specification


@dataclass(frozen=True, eq=False)
class Chosen:
    """The analysis set, with its `events` and the `visits` of the comparison.

    `attended` lacks the visits of `planned` at which nobody has an outcome, and positions refer to
    it. `methods` says how missing covariates and values after events were treated.
    """

    planned: AnalysisSet
    attended: AnalysisSet
    events: Events
    visits: tuple[int, ...]
    methods: tuple[str, ...]

    def outcomes(self, source: Source, formula: Formula) -> Array:
        """A numeric outcome as (subjects, visits), NaN where it is missing."""
        rows = source.beside(self.attended.model_rows())
        numbers = rows.numbers(rows.scope.evaluate(formula.outcome), np.arange(len(rows)))
        return frozen(self.attended.by_subject(numbers))

    def provenance(self, source: Source, formula: Formula, y: Array) -> Provenance:
        trial, outcome = self.attended, str(formula.outcome)
        counts = trial.counts(outcome, np.isnan(y))
        return Provenance.of(source, {outcome: y.ravel()}, (), None, trial.patterns(y), counts)


def choose(source: Source, wanted: Specification) -> Chosen:
    formula = wanted.formula
    columns = (wanted.id, wanted.time, wanted.arm)
    planned = read_analysis_set(source, formula, *columns, wanted.reference, wanted.subset)
    planned = handle_missing(source, planned, formula, wanted.missing_covariates)
    planned = replace(planned, attended=_observed(source, planned, formula).sum(axis=0) > 0)
    attended = planned.as_attended()
    covariates = Covariates.of(source, attended, formula)
    if planned.arm not in covariates.with_arm:
        terms = f"{tree.Name(planned.arm)}*{tree.Name(planned.time)}"
        raise InputError(f"The formula does not hold the arm. Add {terms} to it.")
    refuse_columns_made_from_arm(covariates, covariates.columns)

    visits = _visits(attended, wanted.visit)
    observed = _observed(source, attended, formula)
    events = read_events(source, attended, observed, wanted.events)
    after = observed & events.affected
    methods = [_on_covariates(planned), _on_events(events, after, wanted.handling)]
    if wanted.handling == HYPOTHETICAL:
        _check_hypothetical(attended, events, observed & ~after)
        planned = _without_outcomes(source, planned, formula, after)
        attended = planned.as_attended()
    return Chosen(planned, attended, events, visits, tuple(filter(None, methods)))


def _observed(source: Source, trial: AnalysisSet, formula: Formula) -> Mask:
    response = source.beside(trial.model_rows()).scope.evaluate(formula.outcome)
    return np.asarray(~trial.by_subject(response.missing))


def _visits(trial: AnalysisSet, visit: Any) -> tuple[int, ...]:
    if visit is None:
        return (len(trial.visits) - 1,)
    several = isinstance(visit, list | tuple | np.ndarray)
    positions = [trial.position(one) for one in (visit if several else [visit])]
    if not positions or len(set(positions)) < len(positions):
        raise InputError(f"{Option('visit')} takes a visit or a list of different visits.")
    return tuple(sorted(positions))


def _check_hypothetical(trial: AnalysisSet, events: Events, kept: Mask) -> None:
    if not events.listed:
        raise InputError(
            "A hypothetical estimand sets aside the values observed after intercurrent events, but "
            "no events were given.",
            advice("Give them as {}.", Option("events")),
        )
    if (empty := ~kept.any(axis=0)).any():
        visits = listing(trial.name_visit(visit) for visit in np.flatnonzero(empty).tolist())
        raise InputError(
            f"Every value at {visits} comes after an event, so a hypothetical estimand has none "
            "there. Check the first visit affected in the table of events."
        )


def _without_outcomes(
    source: Source, trial: AnalysisSet, formula: Formula, unwanted: Mask
) -> AnalysisSet:
    """Make some outcomes missing. `unwanted` is (subjects, attended visits)."""
    covariates = Covariates.of(source, trial, formula)
    names = map(covariates.source.scope.column_name, formula.left_names)
    measured = [name for name in names if name and covariates.changes(name).any()]
    if not measured:
        raise InputError(f"{formula.outcome} changes within no subject, so it has no visits.")
    rows = np.zeros(trial.added.shape, dtype=bool)
    rows[:, trial.attended] = unwanted
    column = trial.frame[measured[0]].mask(rows.ravel())
    return replace(trial, frame=trial.frame.assign(**{measured[0]: column}), set_aside=rows)


def _on_covariates(trial: AnalysisSet) -> str:
    said = [f"{counted(len(trial.ids), 'subject')} were analysed."]
    for group in trial.left_out:
        said.append(f"The analyses leave out {len(group.ids):,} because {group.reason}.")
    if trial.filled:
        said.append(
            f"Missing baseline values of {joined(trial.filled)} were replaced by the mean, or the "
            "commonest level, of all arms together (White and Thompson 2005)."
        )
    return " ".join(said)


def _on_events(events: Events, observed_after: Mask, handling: str) -> str:
    if not events.listed:
        return ""
    said = f"{counted(int(events.happened.sum()), 'subject')} had an intercurrent event"
    if events.every_reason and (unknown := int((events.happened & (events.reasons == "")).sum())):
        said += f", {unknown:,} of them without a recorded reason"
    if not (count := int(observed_after.sum())):
        return f"{said}. No value was observed after one."
    values = f"The {counted(count, 'value')} observed after an event"
    if handling == HYPOTHETICAL:
        return f"{said}. {values} were set to missing in every analysis (hypothetical estimand)."
    return f"{said}. {values} were used (treatment-policy estimand)."


def unknown_predictors(covariates: Covariates) -> str:
    """Why no sensitivity analysis can use all the subjects' visits; empty if they can."""
    if not (gaps := covariates.gaps()):
        return ""
    subjects = covariates.trial.name_subjects(np.any(list(gaps.values()), axis=(0, 2)))
    return (
        f"{joined(list(gaps), 'or')} is missing at some visits of {subjects}. A sensitivity "
        "analysis needs every predictor at every visit, also where the outcome is missing: fill it "
        "in, or leave it out of the formula."
    )


def warn_of_margin(source: Source, prepared: Prepared) -> None:
    """Reference-based imputation makes the arms more alike, which is what a margin tests for."""
    if prepared.estimand.has_margin:
        source.warn(
            "non-inferiority",
            f"Imputing from {prepared.subjects.arms.levels[0]} draws the arms together. If it is "
            "an active control, that favours non-inferiority, and is no strict test of it.",
            "Judge robustness by the tipping points.",
        )
