"""Call the library as a request asks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

import isnipy
from isnipy.caller import Caller, Option, called_by
from isnipy.cli import values
from isnipy.cli.command import Request
from isnipy.cli.data import Data
from isnipy.design.adam import ID
from isnipy.design.analysis_set import warn_of_lost_subjects
from isnipy.design.source import DerivedRows, Source, as_frame
from isnipy.display.frames import is_numeric
from isnipy.errors import InputError, counted, joined
from isnipy.formula.parser import parse_formula
from isnipy.sensitivity.result import Result
from isnipy.trials import adam_trial

_NO_FLAGS = Caller(frozenset(), {})  # the flags for reading apply to DATA, not to a second file
_TRIAL = ("id", "time", "arm", "reference")
_LED_BY_TERM = ("isniglm", "isnimgm", "isnilmm", "isniglmmbin", "isnisurv", "deltami")
_PROFILE_OPTIONS = ("gamma", "term", "n_jobs", "progress")


@dataclass(frozen=True)
class Findings:
    """What a command found.

    `results` is the fit, and then its exact curve if that was asked for. `steps` say how the data
    were prepared. `approximate` tipping points are those of a linear approximation. `ratios` is the
    last result's table, exponentiated.
    """

    results: tuple[Result, ...]
    tipping: pd.DataFrame | None
    steps: tuple[str, ...]
    unpublished: pd.DataFrame | None = None
    approximate: bool = False
    ratios: pd.DataFrame | None = None

    def table(self) -> pd.DataFrame:
        """The one table that a format for programs or documents holds."""
        asked = (
            table for table in (self.tipping, self.unpublished, self.ratios) if table is not None
        )
        return next(asked, self.results[-1].tidy())


def check(request: Request) -> None:
    """Refuse, before any file is read, a bad formula and options that would have no effect."""
    if "~" not in request.formula:
        raise InputError(
            f'FORMULA comes before DATA, in quotes, like "y ~ x"; got {request.formula!r}.'
        )
    parse_formula(request.formula)
    asked = {*request.results, *request.output}
    needs = {
        "gamma": ("profile", "tipping_point"),
        "along": ("tipping_point",),
        "counts": ("by_unpublished",),
        "at": ("emmeans",),
        "emmeans_weights": ("emmeans",),
        "emmeans_type": ("emmeans",),
    }
    for name, partners in needs.items():
        if name in asked and asked.isdisjoint(partners):
            raise InputError(f"{Option(name)} has no effect without {_flags(partners, 'or')}.")
    if {"contrast", "emmeans"} <= asked:
        both = _flags(["contrast", "emmeans"])
        raise InputError(f"{both} each choose what is analysed. Give one of them.")
    if "wide" in request.model and "id" not in request.model:
        raise InputError(f"{Option('wide')} needs {Option('id')}.")
    needed = ("arm", "reference") if request.function == "trial" else _TRIAL
    lacking = [name for name in needed if name not in request.model]
    if request.function in ("refmi", "trial") and lacking:
        raise InputError(f"{request.function} needs {_flags(lacking)}.")
    if "complete_visits" in request.model and not {"id", "time"} <= set(request.model):
        raise InputError(f"{Option('complete_visits')} needs {_flags(['id', 'time'])}.")


def _flags(names: Sequence[str], word: str = "and") -> str:
    return joined([str(Option(name)) for name in names], word)


def analyse(request: Request, frame: pd.DataFrame) -> Findings:
    findings = _run(request, frame)
    if "exponentiate" not in request.results:
        return findings
    last: Any = findings.results[-1]
    return replace(findings, ratios=last.tidy(exponentiate=True))


def _run(request: Request, frame: pd.DataFrame) -> Findings:
    arguments, wanted = dict(request.model), request.results
    steps: tuple[str, ...] = ()
    data: pd.DataFrame | DerivedRows = frame
    if (columns := arguments.pop("wide", None)) is not None:
        left = parse_formula(request.formula).left_names  # the outcome's is the one that is new
        names = {"name": next((name for name in left if name not in frame), left[0])}
        names["time"] = arguments.setdefault("time", "visit")
        data = _derived(isnipy.from_wide(frame, arguments["id"], columns, **names), arguments)
    if arguments.pop("complete_visits", False):
        frame, steps = _complete(data, request.formula, arguments.pop("subset", None), arguments)
        data = _derived(frame, arguments)
    if "events" in arguments:
        id = arguments.get("id", ID)
        with called_by(_NO_FLAGS):
            arguments["events"] = _events(arguments["events"], as_frame(data), id)
    if "subjects" in arguments:
        with called_by(_NO_FLAGS):
            arguments["subjects"] = Data.find(arguments["subjects"], {}).load()
    if request.function == "trial":
        data, arguments = adam_trial.prepare(request.formula, data, arguments)
    if request.function in _LED_BY_TERM and not {"contrast", "emmeans"} & {*wanted}:
        arguments |= _only(wanted, "term")
    fit = getattr(isnipy, request.function)(request.formula, data=data, **arguments)
    if isinstance(fit, isnipy.IsniResult):
        return _follow_isni(fit, wanted, steps)
    tipping = None
    if "tipping_point" in wanted:
        tipping = fit.tipping_point(**_only(wanted, "term", "null", "along", "visit"))
    by_count = None
    if "by_unpublished" in wanted:
        by_count = fit.by_unpublished(wanted.get("counts"), **_only(wanted, "null"))
    return Findings((fit,), tipping, steps, by_count)


def _derived(frame: pd.DataFrame, arguments: dict[str, Any]) -> DerivedRows:
    id, time = (Source(frame).scope.column_name(arguments[name]) for name in ("id", "time"))
    assert id is not None
    assert time is not None
    return DerivedRows(frame, id, time)


def _only(given: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: given[name] for name in names if name in given}


def _events(path: str, frame: pd.DataFrame, id: str) -> pd.DataFrame:
    """Ids that are text in the data stay text here, even if those listed all look like numbers."""
    events = isnipy.read_data(path)
    column = Source(events).scope.column_name(id) if len(events) else None
    if column and is_numeric(events[column]) and not is_numeric(Source(frame).labels(id, "id")):
        return isnipy.read_data(path, as_text=[column])
    return events


def _complete(
    data: pd.DataFrame | DerivedRows, formula: str, subset: str | None, arguments: dict[str, Any]
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """The subset comes first, so that rows carried forward can be dropped and return as missed."""
    source = Source(data)
    frame = source.frame
    wanted, parsed = source.subset(subset), parse_formula(formula)
    kept, keys = frame[wanted], (arguments["id"], arguments["time"])
    planned = isnipy.complete_visits(kept, *keys, y=str(parsed.outcome))
    warn_of_lost_subjects(source, parsed, *keys, subset, wanted)
    added = f"Added {counted(len(planned) - len(kept), 'row')} for missed visits."
    if subset is None:
        return planned, (added,)
    return planned, (f"Kept {len(kept):,} of {counted(len(frame), 'row')}, with {subset}.", added)


def _follow_isni(
    fit: "isnipy.IsniResult", wanted: dict[str, Any], steps: tuple[str, ...]
) -> Findings:
    if "contrast" in wanted:
        fit = fit.contrast(*(values.contrast(text, fit.coef.index) for text in wanted["contrast"]))
    results: list[Result] = [fit]
    term = wanted.get("term")
    if "emmeans" in wanted:
        weights = wanted.get("emmeans_weights", "equal")
        scale = wanted.get("emmeans_type", "link")
        means = fit.emmeans(wanted["emmeans"], weights=weights, type=scale, **_only(wanted, "at"))
        is_a_mean = means.differences is None or term in means.means.coef.index
        results, fit = [means], means.means if is_a_mean else means.differences or means.means
    if "profile" in wanted:
        results.append(curve := fit.profile(**_only(wanted, *_PROFILE_OPTIONS)))
    if "tipping_point" not in wanted:
        return Findings(tuple(results), None, steps)
    if "profile" in wanted:
        points = curve.tipping_point(term, **_only(wanted, "null", "along"))
        return Findings(tuple(results), points, steps)
    points = fit.tipping_point(term, **_only(wanted, "null", "along", "gamma"))
    approximate = not isinstance(fit, isnipy.IsniSurvResult)
    return Findings(tuple(results), points, steps, approximate=approximate)
