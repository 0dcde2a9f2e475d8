"""Call the library as a request asks."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

import isnipy
from isnipy.cli import values
from isnipy.cli.command import Request
from isnipy.design.randomised import warn_of_lost_subjects
from isnipy.design.source import Source
from isnipy.display.frames import is_numeric
from isnipy.errors import InputError, counted, joined
from isnipy.formula.parser import parse_formula
from isnipy.sensitivity.result import Result

_TRIAL = ("id", "time", "arm", "reference")
_PROFILE_OPTIONS = ("gamma", "term", "level", "n_jobs", "progress")


@dataclass(frozen=True)
class Findings:
    """`results` is the fit, then its exact curve if asked for. `steps` prepared the data."""

    results: tuple[Result, ...]
    tipping: pd.DataFrame | None
    steps: tuple[str, ...]
    unpublished: pd.DataFrame | None = None

    def table(self) -> pd.DataFrame:
        """The one table that a format for programs or documents holds."""
        asked = (table for table in (self.tipping, self.unpublished) if table is not None)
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
        "level": ("profile", "tipping_point"),
        "null": ("tipping_point",),
        "visit": ("tipping_point",),
        "along": ("tipping_point",),
        "counts": ("by_unpublished",),
        "at": ("emmeans",),
        "emmeans_weights": ("emmeans",),
    }
    for name, partners in needs.items():
        if name in asked and asked.isdisjoint(partners):
            raise InputError(
                f"{name}= has no effect without {' or '.join(p + '=' for p in partners)}."
            )
    if {"contrast", "emmeans"} <= asked:
        raise InputError("contrast= and emmeans= each choose what is analysed. Give one of them.")
    if "wide" in request.model and "id" not in request.model:
        raise InputError("wide= needs id=.")
    lacking = [f"{name}=" for name in _TRIAL if name not in request.model]
    if request.function in ("refmi", "trial") and lacking:
        raise InputError(f"{request.function} needs {joined(lacking)}.")
    if "complete_visits" in request.model and not {"id", "time"} <= set(request.model):
        raise InputError("complete_visits= needs id= and time=.")


def analyse(request: Request, frame: pd.DataFrame) -> Findings:
    arguments, wanted = dict(request.model), request.results
    steps: tuple[str, ...] = ()
    if (columns := arguments.pop("wide", None)) is not None:
        left = parse_formula(request.formula).left_names  # the outcome's is the one that is new
        names = {"name": next((name for name in left if name not in frame), left[0])}
        names["time"] = arguments.setdefault("time", "visit")
        frame = isnipy.from_wide(frame, arguments["id"], columns, **names)
    if arguments.pop("complete_visits", False):
        frame, steps = _complete(frame, request.formula, arguments.pop("subset", None), arguments)
    if "events" in arguments:
        arguments["events"] = _events(arguments["events"], frame, arguments["id"])
    fit = getattr(isnipy, request.function)(request.formula, data=frame, **arguments)
    if request.function.startswith("isni"):
        return Findings(*_follow_isni(fit, wanted), steps)
    tipping = None
    if "tipping_point" in wanted:
        tipping = fit.tipping_point(**_only(wanted, "term", "null", "along", "visit"))
    by_count = fit.by_unpublished(wanted.get("counts")) if "by_unpublished" in wanted else None
    return Findings((fit,), tipping, steps, by_count)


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
    frame: pd.DataFrame, formula: str, subset: str | None, arguments: dict[str, Any]
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """The subset comes first, so that rows carried forward can be dropped and return as missed."""
    source = Source(frame)
    wanted, parsed = source.subset(subset), parse_formula(formula)
    kept, keys = frame[wanted], (arguments["id"], arguments["time"])
    planned = isnipy.complete_visits(kept, *keys, y=str(parsed.outcome))
    warn_of_lost_subjects(source, parsed, *keys, subset, wanted)
    added = f"Added {counted(len(planned) - len(kept), 'row')} for missed visits."
    if subset is None:
        return planned, (added,)
    return planned, (f"Kept {len(kept):,} of {counted(len(frame), 'row')}, with {subset}.", added)


def _follow_isni(fit: Any, wanted: dict[str, Any]) -> tuple[tuple[Result, ...], Any]:
    if "contrast" in wanted:
        fit = fit.contrast(*(values.contrast(text, fit.coef.index) for text in wanted["contrast"]))
    results = [fit]
    if "emmeans" in wanted:
        weights = wanted.get("emmeans_weights", "equal")
        results = [fit.emmeans(wanted["emmeans"], weights=weights, **_only(wanted, "at"))]
        fit = results[0]._with(wanted.get("term"))
    term = fit._table.roles.choose(wanted["term"]) if "term" in wanted else None
    if "profile" in wanted:
        results.append(fit := fit.profile(**_only(wanted, *_PROFILE_OPTIONS)))
    if "tipping_point" not in wanted:
        return tuple(results), None
    scope = () if "profile" in wanted else ("gamma", "level")  # a profile has its own
    return tuple(results), fit.tipping_point(term, **_only(wanted, "null", "along", *scope))
