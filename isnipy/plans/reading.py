"""Read a plan, and check all of it that can be checked without the data."""

import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from isnipy import datasets
from isnipy.errors import InputError, listing, suggestion
from isnipy.formula.parser import parse
from isnipy.io.shipped import shipped_file
from isnipy.trials.api import check_arguments

VERSION = 1
EXAMPLE = "example"
FILES = ("data", "subjects", "events")

_TEXT, _NUMBER, _WHOLE = (
    ("text in quotes", (str,)),
    ("a number", (int, float)),
    ("a whole number", (int,)),
)
_LEVEL = ("text or a number", (str, int, float, bool))
KEYS: dict[str, tuple[str, tuple[type, ...]]] = {
    **dict.fromkeys(("name", "formula", "parameter", "population", "subset", *FILES), _TEXT),
    **dict.fromkeys(("id", "time", "arm", "reason", "stopped", "day"), _TEXT),
    **dict.fromkeys(("family", "responder", "exposure", "informative", "effect"), _TEXT),
    **dict.fromkeys(("estimand", "tipping_from", "missing_covariates", "better"), _TEXT),
    **dict.fromkeys(("cortype", "covariance", "method"), _TEXT),
    **dict.fromkeys(("null", "level"), _NUMBER),
    **dict.fromkeys(("m", "rng", "n_jobs"), _WHOLE),
    **dict.fromkeys(("gamma", "progress"), ("true or false", (bool,))),
    "reference": _LEVEL,
    "visit": ("a visit or a list of visits", (str, int, float, list)),
    "end": ("a number or a column", (str, int, float)),
    "strategies": ("a list of names, or a table", (str, list, dict)),
    "delta": ("a table with a list of numbers for each arm", (dict,)),
}
_NEEDED = ("formula", "data", "arm", "reference")
_CONDITIONS = ("population", "responder")
_NOT_FOR_TRIAL = (
    *("name", "formula", "data", "delta"),
    *("subjects", "parameter", "population", "reason", "stopped", "day"),
)


@dataclass(frozen=True, eq=False)
class PlannedEndpoint:
    """Its `keys` include those at the top of the plan; `own` are the ones that it sets itself."""

    name: str
    keys: Mapping[str, Any]
    own: frozenset[str]


@dataclass(frozen=True, eq=False)
class StudyPlan:
    """`files` has the path of each input, by the name that the plan gives it."""

    path: Path
    text: str
    title: str
    endpoints: tuple[PlannedEndpoint, ...]
    files: Mapping[str, Path]


def read_plan(path: Any) -> StudyPlan:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A plan is the path of a TOML file, not a {type(path).__name__}.")
    file = Path(os.path.expanduser(path))
    if path == EXAMPLE and not file.is_file():
        file = shipped_file("example_plan").with_suffix(".toml")
    try:
        text = file.read_text(encoding="utf-8-sig")
        return _plan(file, text, tomllib.loads(text))
    except OSError as error:
        raise InputError(f"Cannot read the plan '{path}': {error.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError(f"{file.name} is not text in UTF-8. Save it in that encoding.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{file.name} is not valid TOML: {error}.") from None
    except InputError as error:
        raise InputError(f"{file.name}:", str(error)) from None


def _plan(file: Path, text: str, top: dict[str, Any]) -> StudyPlan:
    version = top.pop("version", None)
    if type(version) is not int or version < 1:
        raise InputError(f"A plan must start with the line: version = {VERSION}")
    if version > VERSION:
        raise InputError(
            f"The plan has version {version}, and this release of isnipy reads version {VERSION}.",
            "Upgrade isnipy.",
        )
    title, listed = top.pop("title", ""), top.pop("endpoint", None)
    _check_keys(top, "At the top", ("version", "title", "endpoint"))
    if not isinstance(title, str):
        raise InputError("The title must be text in quotes.")
    if not (isinstance(listed, list) and listed and all(isinstance(x, dict) for x in listed)):
        raise InputError("The plan needs at least one table that starts with [[endpoint]].")
    endpoints = tuple(_endpoint(top, own, number) for number, own in enumerate(listed, 1))
    names = [endpoint.name for endpoint in endpoints]
    if repeated := [name for name in dict.fromkeys(names) if names.count(name) > 1]:
        raise InputError(f"Several endpoints are named {listing(repeated, quote=True)}.")
    inputs = (endpoint.keys[key] for endpoint in endpoints for key in FILES if key in endpoint.keys)
    return StudyPlan(
        file, text, title, endpoints, {name: _find(file.parent, name) for name in inputs}
    )


def _check_keys(given: Mapping[str, Any], where: str, others: tuple[str, ...] = ()) -> None:
    for key, value in given.items():
        if key in ("version", "title") and not others:
            raise InputError(f"{where}, '{key}' must move above the first [[endpoint]].")
        if key not in KEYS:
            raise InputError(
                f"{where}, the key '{key}' is unknown.", suggestion(key, [*KEYS, *others])
            )
        wanted, kinds = KEYS[key]
        if type(value) not in kinds:
            raise InputError(f"{where}, '{key}' must be {wanted}, not {value!r}.")


def _endpoint(top: Mapping[str, Any], own: Mapping[str, Any], number: int) -> PlannedEndpoint:
    name = own.get("name")
    where = f"In the endpoint '{name}'" if name else f"In endpoint {number}"
    _check_keys(own, where)
    keys = {**top, **own}
    if lacking := [key for key in ("name", *_NEEDED) if keys.get(key, "") == ""]:
        raise InputError(f"{where}, the plan needs {listing(lacking, quote=True)}.")
    try:
        _check_values(keys)
    except InputError as error:
        raise InputError(f"{where}:", str(error)) from None
    return PlannedEndpoint(keys["name"], keys, frozenset(own))


def _check_values(keys: Mapping[str, Any]) -> None:
    check_arguments(keys["formula"], {k: v for k, v in keys.items() if k not in _NOT_FOR_TRIAL})
    for key in _CONDITIONS:
        if key in keys:
            parse(keys[key])
    if str(keys.get("method")).casefold() == "bayes" and "rng" not in keys:
        raise InputError(
            "Multiple imputation needs the key 'rng', so that the plan can be repeated."
        )
    for arm, values in keys.get("delta", {}).items():
        numbers = values if isinstance(values, list) else [values]
        if not numbers or not all(
            type(x) in (int, float) and abs(x) < float("inf") for x in numbers
        ):
            raise InputError(f"'delta' must have a list of numbers for {arm}, not {values!r}.")


def _find(folder: Path, name: str) -> Path:
    """A path from the plan's folder, or else the file of a data set that ships."""
    if (path := folder / os.path.expanduser(name)).is_file():
        return path
    available = datasets.available()
    if name in list(available.name[available.shipped]) and shipped_file(name).is_file():
        return shipped_file(name)
    raise InputError(f"There is no file '{name}' in the plan's folder, {folder.resolve()}.")
