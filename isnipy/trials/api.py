"""`trial`: from a trial's data to its sensitivity section."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pandas as pd

from isnipy.design import options
from isnipy.design.panel import PREVIOUS_OUTCOME
from isnipy.design.randomised import Randomised, name_visit, read_randomised
from isnipy.design.source import Source, as_frame
from isnipy.design.treatment_terms import position
from isnipy.display.call import write_call
from isnipy.errors import (
    InputError,
    IsnipyError,
    IsnipyWarning,
    public,
)
from isnipy.formula.parser import Formula, parse_formula
from isnipy.methods.isni.structures import CORTYPES
from isnipy.methods.isni.surfaces import default_values
from isnipy.methods.refmi.api import refmi
from isnipy.threads import silenced
from isnipy.trials.parts import DELTA, GAMMA, IMPUTED, STRATEGIES, Parts
from isnipy.trials.primary import Primary
from isnipy.trials.result import TrialResult


@public
def trial(
    formula: str,
    data: Any,
    *,
    id: str,
    time: str,
    arm: str,
    reference: Any,
    visit: Any = None,
    null: float = 0.0,
    level: float = 0.95,
    subset: Any = None,
    events: Any = None,
    cortype: str = "UN",
    context: Mapping[str, Any] | None = None,
) -> TrialResult:
    """Run a trial's primary MMRM, and ask what each arm's difference from the reference survives.

    The primary analysis is `isnimgm` by REML with Kenward-Roger, as a difference of LS-means. Then
    come `refmi` under JR, CR and CIR; a γ₁ for each arm, with its exact map; and a shift δ for each
    arm under MAR. Nothing is random. A part that cannot be run is listed with its reason.

    Parameters
    ----------
    formula : str
        The primary model, such as ``"y ~ base*visit + arm*visit"``. The predictors of missingness
        are the arm, the covariates that are constant within subjects and ``yp_``, unless they
        follow a ``|``.
    data : DataFrame
        At most one row for each subject and visit. The rows of missed visits are added.
    id, time, arm : str
        The columns of the subject, the planned visit and the randomised arm. In the formula the
        last two are factors, even if they hold numbers.
    reference
        The arm that the others are compared with.
    visit : optional
        The visit of the comparison; by default the last.
    null : float
        The value that the intervals are compared with, such as a non-inferiority margin. P values
        always test zero.
    level : float
        The confidence level.
    subset : str or array, optional
        A condition on the rows. It is taken first, so a row that it removes returns as missed.
    events : DataFrame, optional
        As for `refmi`. The primary analysis uses every observed outcome all the same.
    cortype : str
        The primary analysis's correlation, as for `isnimgm`. Each visit has its own SD.
    context : dict, optional
        Values and functions that the formula may use.

    Returns
    -------
    TrialResult

    Examples
    --------
    >>> import isnipy
    >>> result = isnipy.trial(
    ...     "FEV1 ~ RACE + SEX + ARMCD*AVISIT", isnipy.datasets.load("fev"),
    ...     id="USUBJID", time="AVISIT", arm="ARMCD", reference="PBO",
    ... )
    >>> result.tidy()[["analysis", "term", "estimate", "std_error"]].round(2)
      analysis       term  estimate  std_error
    0  primary  TRT - PBO      4.40       1.69
    1       JR  TRT - PBO      2.83       1.77
    2       CR  TRT - PBO      3.16       1.77
    3      CIR  TRT - PBO      3.68       1.77
    """
    call, parsed, source = (
        write_call(trial, locals()),
        parse_formula(formula),
        Source(data, context),
    )
    null, level = options.number(null, "null"), options.probability(level, "level")
    cortype = options.choice(cortype, "cortype", CORTYPES)
    if parsed.status is not None:
        raise InputError("trial derives the missingness statuses. Leave them out of the formula.")
    study = read_randomised(source, parsed, id, time, arm, reference, subset)
    attended = study.as_attended()
    place = len(attended.visits) - 1 if visit is None else position(visit, attended.visits, "visit")
    model = Primary.of(source, parsed, study, attended.visits[place])
    with silenced(IsnipyWarning):  # each is given once, below
        fit, effects = model.fit(cortype)
        missing = ~fit._details.design.outcome.observed
        seen = ~source.beside(attended.frame).scope.evaluate(parsed.outcome).missing
        parts = Parts(
            fit=fit,
            effects=effects,
            arms=study.arms.levels,
            visit=attended.frame[study.time].iloc[[place]].tolist()[0],
            visit_name=name_visit(study.time, attended.visits[place]),
            counts=attended.counts(str(parsed.outcome), ~seen.reshape(len(study.ids), -1)),
            subset=source.named.get("subset", ""),
            null=null,
            level=level,
        )
        if missing.any():
            parts = _sensitivity(parts, source, parsed, attended, events)
    for note in (note for result in parts.results for note in result.notes):
        if parsed.two_part or not note.startswith(f"{PREVIOUS_OUTCOME} has"):  # none was asked for
            source.warn(note)
    for name, reason in parts.not_run.items():
        source.warn(f"Not run: {name}. {reason}")
    return TrialResult(call, tuple(source.notes), parts)


def _sensitivity(
    parts: Parts, source: Source, parsed: Formula, study: Randomised, events: Any
) -> Parts:
    not_run: dict[str, str] = {}

    def attempt(name: str, action: Callable[[], Any]) -> Any:
        try:
            return action()
        except IsnipyError as error:
            not_run[name] = str(error)
            return None

    if events is not None and not isinstance(events, pd.DataFrame):
        with suppress(InputError):  # refmi says what it takes
            events = as_frame(events)
    if isinstance(events, pd.DataFrame) and study.id in events:
        events = events[~events[study.id].isin(study.outside)]

    def impute(strategy: Any, events: Any) -> Any:
        return refmi(
            f"{parsed.outcome} ~ {parsed.predictors}",
            study.frame,
            id=study.id,
            time=study.time,
            arm=study.arm,
            reference=parts.arms[0],
            strategy=strategy,
            events=events,
            method="anchored",
            level=parts.level,
            context=source.scope.context or None,
        )

    def maps() -> dict[str, Any]:
        if len(parts.arms) == 2:
            return {parts.terms[0]: parts.effects.profile(level=parts.level)}
        values, profile = default_values(parts.effects._table), parts.effects.profile
        return {
            term: profile(dict.fromkeys(parts.pair(term), values), term=term, level=parts.level)
            for term in parts.terms
        }

    plain = events  # the shifts start from MAR for everybody
    if isinstance(events, pd.DataFrame):
        plain = events.loc[:, [str(name).casefold() != "strategy" for name in events]]
    return replace(
        parts,
        imputed=attempt(IMPUTED, lambda: impute(STRATEGIES, events)),
        shifted=attempt(DELTA, lambda: impute("MAR", plain)),
        maps=attempt(GAMMA, maps) or {},
        not_run=not_run,
    )
