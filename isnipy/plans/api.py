"""`run_plan`: every endpoint of a trial, from one file."""

import os
from dataclasses import replace
from typing import Any

import pandas as pd

from isnipy.caller import Caller, called_by
from isnipy.design.adam import ID
from isnipy.errors import IsnipyError, public
from isnipy.io.checksum import sha256
from isnipy.io.read import read_data
from isnipy.notes import Note, collected, warn, with_opening
from isnipy.plans.reading import FILES, KEYS, PlannedEndpoint, StudyPlan, read_plan
from isnipy.plans.result import PlanResults, Record
from isnipy.trials import adam_trial
from isnipy.trials.api import trial
from isnipy.trials.result import TrialResult, analyses_of


@public
def run_plan(path: str | os.PathLike[str]) -> PlanResults:
    """Analyse every endpoint that a plan lists.

    A plan is a TOML file whose keys are the arguments of `from_adam`, `find_events` and `trial`.
    Those at the top hold for every endpoint, unless it has its own. All keys are checked before
    anything is fitted. An endpoint that fails gets a warning with its reason, and the others still
    run.

    Parameters
    ----------
    path : str or path
        The plan, or ``"example"`` for the one that ships. Its paths are relative to its own folder.

    Returns
    -------
    dict
        From each endpoint's name to its `TrialResult`. Give the whole of it to `report`. Its
        ``tidy()`` has every estimate, and ``failures`` the reason for any endpoint that is absent.

    Examples
    --------
    >>> import isnipy
    >>> with isnipy.silence("covariates-filled"):
    ...     results = isnipy.run_plan("example")
    >>> list(results)
    ['Depression score', 'Response', 'Severity of illness']
    """
    return run(read_plan(path))


def run(plan: StudyPlan) -> PlanResults:
    """Messages name options as the plan's keys, and advise only those that a plan has."""
    inputs = {plan.path.name: plan.path, **plan.files}
    checksums = {name: sha256(path) for name, path in inputs.items()}
    frames: dict[str, pd.DataFrame] = {}
    results, failures, of_files = {}, {}, []
    for endpoint in plan.endpoints:
        with called_by(Caller(frozenset(KEYS))), collected() as notes:
            try:
                for name in (endpoint.keys[key] for key in FILES if key in endpoint.keys):
                    if name not in frames:
                        frames[name] = read_data(plan.files[name])
                results[endpoint.name] = _analyse(endpoint, frames)
                own = list(results[endpoint.name].notes)
            except IsnipyError as error:
                failures[endpoint.name] = str(error)
                own = [Note("not-run", "The endpoint could not be analysed.", str(error))]
        of_files += notes
        for note in (*notes, *(with_opening(note, f"{endpoint.name}:") for note in own)):
            warn(note)
    return PlanResults(results, Record(plan, failures, checksums, tuple(of_files)))


def _analyse(endpoint: PlannedEndpoint, frames: dict[str, pd.DataFrame]) -> TrialResult:
    """The result, which also keeps the notes from preparing its data."""
    arguments: dict[str, Any] = {
        key: frames[value] if key in FILES else value for key, value in endpoint.keys.items()
    }
    formula, data, delta = (arguments.pop(key, None) for key in ("formula", "data", "delta"))
    del arguments["name"]
    columns = {name.upper() for name in data}
    if {ID, "PARAMCD"} <= columns:
        arguments.setdefault("parameter", None)  # it is an ADaM file, even with no other key
    has_visits = "time" in arguments or columns & {"AVISIT", "AVISITN"}
    if "events" in endpoint.own or not has_visits:  # the top's way to find events cannot apply
        for key in {*adam_trial.FINDING_EVENTS} - endpoint.own:
            arguments.pop(key, None)
    with collected() as notes:
        data, arguments = adam_trial.prepare(formula, data, arguments)
    with collected():  # the result keeps those that matter
        result = trial(formula, data, **arguments)
    analyses = analyses_of(result)
    if delta is not None and not analyses.nothing_missing:
        analyses.delta_grid(analyses.prepared.estimand, delta)  # refuses an unknown arm
    return replace(result, notes=tuple(dict.fromkeys([*notes, *result.notes])))
