"""Imports run one way, and the public surface does not move."""

import ast
import inspect
import subprocess
import sys

import pytest

import isnipy
from tests.resources import ROOT

STAGES = [
    {"_version", "arrays", "errors"},
    {"limits"},
    {"formula"},
    {"design"},
    {"models"},
    {"display"},
    {"results", "replicates"},
    {"isni", "imputation", "simulation", "bounds"},
    {"datasets", "io"},
    {"reporting"},
    {"cli"},
    {"__init__", "__main__"},
]
RANK = {name: rank for rank, names in enumerate(STAGES) for name in names}
FORBIDDEN = {
    "models": {"pandas", "formulaic", "isnipy.formula", "isnipy.design"},
    "display": {"isnipy.models"},
    "io": {"isnipy.models", "scipy", "statsmodels"},
    "reporting": {"isnipy.models", "scipy", "statsmodels"},
}
SOURCES = sorted((ROOT / "isnipy").rglob("*.py"))
PINNED = ROOT / "tests" / "public_surface.txt"


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "use absolute imports"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("stage", sorted(RANK))
def test_a_stage_imports_only_earlier_ones(stage):
    wrong = []
    for path in SOURCES:
        own = path.relative_to(ROOT / "isnipy").parts[0].removesuffix(".py")
        assert own in RANK, f"{own} has no place among the stages"
        for name in imports(path) if own == stage else ():
            package, _, rest = name.partition(".")
            other = rest.partition(".")[0]
            later = (
                package == "isnipy"
                and other != own
                and RANK.get(other, RANK["cli"] - 0.5) >= RANK[own]
            )
            if later or any(f"{name}.".startswith(f"{bad}.") for bad in FORBIDDEN.get(own, ())):
                wrong.append(f"{path.name} imports {name}")
    assert not wrong


def test_nothing_calls_eval():
    for path in SOURCES:
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        assert not {node.id for node in nodes if isinstance(node, ast.Name)} & {"eval", "exec"}, (
            path
        )


def test_importing_every_name_loads_no_plotting_and_no_readers():
    heavy = ("matplotlib", "pyreadstat", "rdata", "openpyxl", "xlrd", "pooch")
    code = f"import sys; from isnipy import *; print([m for m in {heavy} if m in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def call(name, function):
    signature = inspect.signature(function)
    bare = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    return f"{name}{signature.replace(parameters=bare, return_annotation=signature.empty)}"


def public_items():
    named = {name: getattr(isnipy, name) for name in isnipy.__all__ if name != "datasets"}
    return named | {f"datasets.{n}": getattr(isnipy.datasets, n) for n in isnipy.datasets.__all__}


def surface():
    for name, item in sorted(public_items().items()):
        if not inspect.isclass(item):
            yield call(name, item)
            continue
        yield name
        members = {*dir(item), *getattr(item, "__dataclass_fields__", ())} - set(dir(Exception))
        for member in sorted(m for m in members if not m.startswith("_")):
            value = getattr(item, member, None)
            yield (
                call(f"{name}.{member}", value) if inspect.isfunction(value) else f"{name}.{member}"
            )


def test_the_public_surface_is_as_pinned():
    """A line may be added, or gain an optional argument; anything else breaks users' programs."""
    assert list(surface()) == PINNED.read_text(encoding="utf-8").splitlines()


def test_every_public_function_has_an_example_and_a_place_in_the_manual():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for name, item in public_items().items():
        assert f"::: isnipy.{name.partition('.')[0]}\n" in page
        assert inspect.isclass(item) or ">>>" in item.__doc__, name
