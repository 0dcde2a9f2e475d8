"""Imports run one way, and the public surface does not move."""

import ast
import graphlib
import inspect
import subprocess
import sys

import pytest

import isnipy
from tests.resources import ROOT

METHODS = ("isni", "refmi", "nnmi", "heckman", "ssa", "heir", "covariate_bias")
STAGES = [
    {"_version", "arrays", "caller", "note_codes", "threads"},
    {"errors"},
    {"limits", "notes"},
    {"formula"},
    {"design"},
    {"models"},
    {"display"},
    {"user_analysis", "parallel"},
    {"sensitivity"},
    {*METHODS, "patterns"},
    {"trials"},
    {"io"},
    {"datasets"},
    {"reporting"},
    {"cli"},
    {"isnipy", "methods", "__main__"},
]
RANK = {name: rank for rank, names in enumerate(STAGES) for name in names}
FORBIDDEN = {
    "models": {"pandas", "formulaic", "isnipy.formula", "isnipy.design"},
    "display": {"isnipy.models"},
    "io": {"isnipy.models", "scipy", "statsmodels"},
    "reporting": {"isnipy.models", "scipy", "statsmodels", "isnipy.methods"},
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


def folder_of(module):
    """The stage or method that a module belongs to."""
    return module.removeprefix("isnipy.").removeprefix("methods.").partition(".")[0]


@pytest.mark.parametrize("stage", sorted(RANK))
def test_a_stage_imports_only_earlier_ones(stage):
    wrong = []
    for path in SOURCES:
        own = folder_of(module_name(path))
        assert own in RANK, f"{own} has no place among the stages"
        for name in imports(path) if own == stage else ():
            other = folder_of(name)
            later = (
                name.startswith("isnipy.")
                and other != own
                and RANK.get(other, RANK["cli"] - 0.5) >= RANK[own]
            )
            if later or any(f"{name}.".startswith(f"{bad}.") for bad in FORBIDDEN.get(own, ())):
                wrong.append(f"{path.name} imports {name}")
    assert not wrong


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def import_graph():
    """Every import counts: in a function, and behind TYPE_CHECKING too."""
    modules = {module_name(path): path for path in SOURCES}
    return {
        module: {n if n in modules else n.rpartition(".")[0] for n in imports(path)} & {*modules}
        for module, path in modules.items()
    }


def test_no_import_runs_in_a_circle():
    graphlib.TopologicalSorter(import_graph()).prepare()


@pytest.mark.parametrize("method", METHODS)
def test_every_method_has_the_same_skeleton(method):
    graph, folder = import_graph(), f"isnipy.methods.{method}"
    assert {f"{folder}.text", f"{folder}.plots"} <= graph[f"{folder}.result"]
    assert "isnipy.sensitivity.result" in graph[f"{folder}.result"]
    for name, item in public_items().items():
        if item.__module__.startswith(f"{folder}.") and name != "SensitivityModel":
            further = {"IsniMeans": "means", "IsniProfile": "profile"}  # made by a result
            home = further.get(name, "result") if inspect.isclass(item) else "api"
            assert item.__module__ in (f"{folder}.{home}", f"{folder}.survival.{home}")


def test_models_holds_only_what_is_shared_or_is_a_mar_model():
    graph = import_graph()
    for module in (name for name in graph if name.startswith("isnipy.models.")):
        users = {folder_of(name) for name, used in graph.items() if module in used}
        mar_model = module.endswith(("glm", "logistic_mixed", "normal", "serial", "small_sample"))
        assert len(users) > 1 or users <= {"models", "sensitivity"} or mar_model, module


def test_no_method_searches_or_names_a_change_itself():
    for path in SOURCES:
        if folder_of(module_name(path)) in METHODS:
            assert '"significance lost"' not in path.read_text(encoding="utf-8"), path


def test_nothing_calls_eval():
    for path in SOURCES:
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        assert not {node.id for node in nodes if isinstance(node, ast.Name)} & {"eval", "exec"}, (
            path
        )


def test_importing_every_name_loads_no_plotting_and_no_readers():
    heavy = ("matplotlib", "pyreadstat", "python_calamine", "xlrd", "pooch")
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
        members = {*dir(item), *getattr(item, "__dataclass_fields__", ())}
        members -= {*dir(Exception), *(dir(str) if issubclass(item, str) else ())}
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
