"""Imports run one way, and the public surface does not move."""

import ast
import collections
import graphlib
import inspect
import subprocess
import sys

import pytest

import isnipy
from isnipy.sensitivity import tipping
from isnipy.sensitivity.result import Result
from tests.resources import ROOT

METHODS = ("isni", "refmi", "nnmi", "heckman", "ssa", "heir", "covariate_bias", "deltami")
STAGES = [
    {"_version", "arrays", "caller", "note_codes", "threads"},
    {"errors"},
    {"limits", "notes"},
    {"formula"},
    {"design"},
    {"models"},
    {"display"},
    {"user_analysis", "glm_analysis", "parallel"},
    {"sensitivity"},
    {*METHODS, "patterns"},
    {"trials"},
    {"io"},
    {"datasets"},
    {"plans"},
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
    for name, item in public_items().items():
        if item.__module__.startswith(f"{folder}.") and name != "SensitivityModel":
            further = {"IsniMeans": "means", "IsniProfile": "profile"}  # made by a result
            home = further.get(name, "result") if inspect.isclass(item) else "api"
            assert issubclass(item, Result) if inspect.isclass(item) else callable(item)
            assert item.__module__ in (f"{folder}.{home}", f"{folder}.survival.{home}")


MAR_MODELS = {"glm", "normal", "serial", "small_sample", "negative_binomial", "standardisation"}


def test_models_holds_only_what_is_shared_or_is_a_mar_model():
    graph = import_graph()
    for module in (name for name in graph if name.startswith("isnipy.models.")):
        users = {folder_of(name) for name, used in graph.items() if module in used}
        mar_model = module.rpartition(".")[2] in MAR_MODELS
        assert len(users) > 1 or users <= {"models", "sensitivity"} or mar_model, module


def test_no_method_names_a_tipping_point_itself():
    changes = {tipping.LOST, tipping.GAINED, tipping.NONE_IN_RANGE}
    for path in SOURCES:
        if folder_of(module_name(path)) in (*METHODS, "trials"):
            nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
            assert not changes & {n.value for n in nodes if isinstance(n, ast.Constant)}, path


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def private_names_defined(source):
    """The private names that some source gives to a function, a class, a field or a variable."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(getattr(node, "ctx", None), ast.Store):
            yield getattr(node, "id", getattr(node, "attr", ""))


def private_names_read(source):
    """Those that it reads from, or imports out of, anything but itself."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute) and is_private(node.attr):
            owner = ast.unparse(node.value)
            if owner not in ("self", "cls", "super()", "sys", "warnings"):
                yield node.attr, node.lineno
        elif isinstance(node, ast.ImportFrom) and node.module != "isnipy._version":
            yield from ((a.name, node.lineno) for a in node.names if is_private(a.name))


def test_the_search_finds_a_private_field():
    source = "from a import _b\nself._own\nfit.details._table.names"
    assert sorted(private_names_read(source)) == [("_b", 1), ("_table", 3)]


# The fields of a named tuple, and those through which statsmodels and python-docx are extended.
OF_LIBRARIES = {"_fields", "_cache", "_results", "_r", "_p", "_inline", "_tbl"}


def test_no_folder_reads_the_private_fields_of_another():
    """A subfolder counts as a folder of its own, and so does each module at the top."""
    folders = collections.defaultdict(dict)
    for path in SOURCES:
        folder = path if path.parent.name == "isnipy" else path.parent
        folders[folder][path] = path.read_text(encoding="utf-8")
    found = []
    for sources in folders.values():
        own = {name for source in sources.values() for name in private_names_defined(source)}
        for path, source in sources.items():
            read = private_names_read(source)
            foreign = [(name, line) for name, line in read if name not in own | OF_LIBRARIES]
            found += [f"{path.relative_to(ROOT)}:{line} {name}" for name, line in foreign]
    assert not found


def test_trial_takes_analyses_through_typed_links():
    for name in ("sensitivity/analysis.py", "trials/endpoint.py"):
        assert "typing.Any" not in set(imports(ROOT / "isnipy" / name))


def test_no_two_classes_share_a_name():
    """But for those that are private to a file."""
    names = collections.Counter(
        node.name
        for path in SOURCES
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(node, ast.ClassDef) and not is_private(node.name)
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_no_text_or_list_is_multiplied_by_a_condition():
    """An ``if`` says it plainly."""
    found = []
    for path in SOURCES:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult):
                text = isinstance(node.left, ast.JoinedStr | ast.List | ast.Tuple) or isinstance(
                    getattr(node.left, "value", None), str
                )
                condition = isinstance(node.right, ast.Compare | ast.BoolOp | ast.UnaryOp)
                if text and (condition or ast.unparse(node.right).startswith("bool(")):
                    found.append(f"{path.relative_to(ROOT)}:{node.lineno}")
    assert not found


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
