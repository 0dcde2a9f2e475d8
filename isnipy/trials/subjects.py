"""Who is analysed, at which visit, and which of their values count: alike for every endpoint."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from isnipy.arrays import Array, Mask, frozen
from isnipy.caller import Option, advice
from isnipy.design.analysis_set import AnalysisSet, read_analysis_set
from isnipy.design.covariates import Covariates, handle_missing
from isnipy.design.events import Events, read_events
from isnipy.design.made_from_arm import refuse_columns_made_from_arm
from isnipy.design.missing_values import UNDERSTATED
from isnipy.design.one_visit import read_one_visit
from isnipy.design.provenance import RANDOMISED, Provenance
from isnipy.design.source import ROW_LABEL, Source
from isnipy.errors import InputError, counted, joined, listing
from isnipy.formula import tree, values
from isnipy.formula.parser import Formula
from isnipy.trials.endpoint import Prepared
from isnipy.trials.specification import HYPOTHETICAL, Specification

_MANY_WITHOUT_OUTCOME = 0.05  # a share of the subjects


@dataclass(frozen=True, eq=False)
class Chosen:
    """The analysis set, with its `events` and the `visits` of the comparison.

    `attended` lacks the visits of `planned` at which nobody has an outcome, and positions refer to
    it. `methods` says how missing covariates and values after events were treated.
    """

    planned: AnalysisSet
    attended: AnalysisSet
    events: Events
    observed: Mask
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


def choose(
    source: Source,
    wanted: Specification,
    formula: Formula,
    *,
    continuous: bool = True,
    is_complete: Callable[[AnalysisSet], Mask] | None = None,
    needed: str = "",
) -> Chosen:
    """Choose the subjects who have all the variables of `formula`.

    `is_complete` serves outcomes that may be observed in part: given the visit of the comparison,
    it marks the subjects with nothing to impute. If the outcome is `needed`, under that
    description, a subject without one is left out.
    """
    planned = _read(source, wanted, formula, continuous)
    if needed:
        planned = _with_an_outcome(source, planned, formula, needed)
    planned = handle_missing(source, planned, formula, wanted.missing_covariates)
    planned = replace(planned, attended=_observed(source, planned, formula).sum(axis=0) > 0)
    attended = planned.as_attended()
    covariates = Covariates.of(source, attended, formula)
    if planned.arm not in covariates.with_arm:
        raise InputError(f"The formula does not include the arm. Add {planned.arm_terms} to it.")
    refuse_columns_made_from_arm(covariates, covariates.columns)

    visits = _visits(attended, wanted.visit)
    observed = _observed(source, attended, formula)
    if is_complete is not None:
        cut_short = observed[:, visits[0]] & ~is_complete(attended.at_visit(visits[0]))
        observed[cut_short, visits[0] :] = False
    events = read_events(source, attended, observed, wanted.events)
    after = observed & events.affected
    used = None if is_complete else after  # events are not placed within a subject's follow-up
    methods = [_on_covariates(planned), _on_events(events, used, wanted.handling)]
    if wanted.handling == HYPOTHETICAL:
        _check_hypothetical(attended, events, observed & ~after)
        planned = _without_outcomes(source, planned, formula, after)
        attended = planned.as_attended()
    return Chosen(planned, attended, events, frozen(observed), visits, tuple(filter(None, methods)))


def _read(source: Source, wanted: Specification, formula: Formula, continuous: bool) -> AnalysisSet:
    if continuous:
        _check_continuous(source, formula, wanted)
    arms = (wanted.arm, wanted.reference)
    if wanted.time is None:
        return read_one_visit(source, formula, wanted.id, *arms, wanted.subset)
    return read_analysis_set(
        source, formula, wanted.id, wanted.time, *arms, wanted.subset, continuous=continuous
    )


def _check_continuous(source: Source, formula: Formula, wanted: Specification) -> None:
    """Point to the other families for an outcome that is text, or has only the values 0 and 1."""
    variable = source.scope.evaluate(formula.outcome)
    if isinstance(variable.value, values.Factor):
        levels = variable.value.drop_unused().levels
        if np.isnan(values.level_numbers(levels)).all() and len(levels):
            family = Option("family", "binomial" if len(levels) <= 2 else "ordinal")
            raise InputError(
                f"{variable.label} holds the categories {listing(levels, quote=True)}, but a "
                "continuous outcome must be numeric.",
                advice("To analyse the categories, give {}.", family),
            )
    elif wanted.family is None and not isinstance(variable.value, values.Basis):
        seen = values.as_numbers(variable.value)[~variable.missing]
        if len(seen) and np.isin(seen, (0, 1)).all():
            source.warn(
                "outcome-type",
                f"{variable.label} is binary, but is analysed and imputed as a normal outcome.",
                advice("For a binary analysis, give {}.", Option("family", "binomial")),
            )


def _with_an_outcome(
    source: Source, trial: AnalysisSet, formula: Formula, needed: str
) -> AnalysisSet:
    unknown = ~_observed(source, trial, formula)[:, 0]
    if not unknown.any():
        return trial
    problem = f"Left out of every analysis because {needed} is missing: "
    problem += f"{trial.name_subjects(unknown)}."
    remedy = "To keep them, give them as censored informatively at time 0."
    if unknown.mean() > _MANY_WITHOUT_OUTCOME:
        source.warn("missing-outcomes-dropped", problem, UNDERSTATED, remedy)
    else:
        source.warn("subjects-left-out", problem, remedy)
    return trial.without(unknown, f"{needed} is missing")


def count_randomised(source: Source, trial: AnalysisSet, subset: Any) -> tuple[int, ...]:
    """Each arm's subjects in ADSL, if the data came with that; or else in the data."""
    arms = trial.arms
    recorded = source.frame.attrs.get(RANDOMISED, {}).get(trial.arm, {})
    if {*arms.levels} <= {*recorded}:
        return tuple(recorded[arm] for arm in arms.levels)
    codes = arms.codes
    if trial.left_out:
        column = values.as_factor(source.column(trial.arm, "arm").value)
        codes = column.with_levels(arms.levels).codes
        if trial.id == ROW_LABEL:  # rows outside the subset may be other visits
            codes = codes[source.subset(subset) & (codes >= 0)]
        else:
            codes = codes[codes >= 0][~source.frame[trial.id][codes >= 0].duplicated().to_numpy()]
    return tuple(np.bincount(codes, minlength=len(arms.levels)).tolist())


def has_several_visits(source: Source, wanted: Specification) -> bool:
    if wanted.time is None:
        return False
    return bool(source.labels(wanted.time, "time")[source.subset(wanted.subset)].nunique() > 1)


def check_arms_observed(trial: AnalysisSet, observed: Mask, visit: int) -> None:
    """Refuse an arm in which no subject is `observed`."""
    counts = np.bincount(trial.arms.codes, observed)
    if empty := [arm for arm, count in zip(trial.arms.levels, counts, strict=True) if not count]:
        where = f" {trial.at_visits([visit])}".rstrip()
        raise InputError(
            f"No outcome is observed in the arm {listing(empty, quote=True)}{where}.",
            advice("Leave that arm out with {}.", Option("subset")),
        )


def one_visit_provenance(
    source: Source, trial: AnalysisSet, outcome: str, y: Array, state: str = "missing"
) -> Provenance:
    """For a `trial` with one visit, in which `y` is NaN for the subjects in that `state`."""
    patterns = replace(trial.patterns(y[:, None], state.capitalize()), sums=None)
    counts = trial.counts(outcome, np.isnan(y)[:, None], state)
    return Provenance.of(source, {outcome: y}, (), None, patterns, counts)


def that_visit_alone(prepared: Prepared) -> str:
    """A clause for an analysis that makes no use of the other visits."""
    return f", using the rows{prepared.where} alone" if prepared.subjects.has_visits else ""


def column_within(outcome: tree.Node) -> str:
    """The outcome's name, without any ``factor(...)`` that only orders its categories."""
    if isinstance(outcome, tree.Call) and outcome.function in ("factor", "ordered"):
        return str(outcome.operands[0])
    return str(outcome)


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
    measured = [name for name in names if name]
    if trial.has_visits and len(trial.visits) > 1:
        measured = [name for name in measured if covariates.changes(name).any()]
    else:  # a baseline may also stand on the left, as in a change score
        measured = [name for name in measured if name not in covariates.columns]
        measured = [name for name in measured if trial.frame[name].isna().any()] or measured
    rows = np.zeros(trial.added.shape, dtype=bool)
    rows[:, trial.attended] = unwanted
    columns = {name: trial.frame[name].mask(rows.ravel()) for name in measured}
    masked = replace(trial, frame=trial.frame.assign(**columns), set_aside=rows)
    if (_observed(source, masked, formula) & rows).any():
        raise InputError(
            f"{formula.outcome} cannot be made missing after an event, as a hypothetical estimand "
            "needs. Compute it as a column of its own."
        )
    return masked


def _on_covariates(trial: AnalysisSet) -> str:
    said = [f"{counted(len(trial.ids), 'subject')} were analysed."]
    for group in trial.left_out:
        count = counted(len(group.ids), "row" if trial.id == ROW_LABEL else "subject")
        said.append(f"The analyses leave out {count} because {group.reason}.")
    if trial.filled:
        said.append(
            f"Missing baseline values of {joined(trial.filled)} were replaced by the mean, or the "
            "commonest level, of all arms together (White and Thompson 2005)."
        )
    return " ".join(said)


def _on_events(events: Events, observed_after: Mask | None, handling: str) -> str:
    if not events.listed:
        return ""
    said = f"{counted(int(events.happened.sum()), 'subject')} had an intercurrent event"
    if events.every_reason and (unknown := int((events.happened & (events.reasons == "")).sum())):
        said += f", {unknown:,} of them without a recorded reason"
    if observed_after is None:
        return f"{said}. All recorded follow-up was used."
    if not (count := int(observed_after.sum())):
        return f"{said}. No value was observed after one."
    values = f"The {counted(count, 'value')} observed after an event, at any visit,"
    if observed_after.shape[1] == 1:
        values = values.removesuffix(", at any visit,")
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
        "analysis needs every predictor at every visit, also where the outcome is missing: enter "
        "its planned or baseline value there, or leave it out of the formula."
    )


def warn_of_margin(source: Source, prepared: Prepared, better: str | None) -> None:
    """Reference-based imputation makes the arms more alike, which is what a margin tests for."""
    estimand = prepared.estimand
    asks_for_superiority = better == (
        "higher" if estimand.null > estimand.measure.no_effect else "lower"
    )
    if estimand.has_margin and not asks_for_superiority:
        source.warn(
            "non-inferiority",
            f"Imputing from {prepared.subjects.arms.levels[0]} draws the arms together. If it is "
            "an active control, that favours non-inferiority, and is not a strict test of it.",
            "Judge robustness by the tipping points.",
        )
