"""What holds for every message at once, read from the source.

No message spells an option itself: each is an `Option`, which the caller writes in its own way, and
which `advice` withholds where the caller lacks it. The fixture ``options_are_the_callers`` in
conftest.py checks the rest, on every message that any test provokes.
"""

import ast
import inspect
import re
from functools import cache

import pytest

import isnipy
from isnipy.cli.commands import COMMANDS
from isnipy.note_codes import CODES
from tests.resources import ROOT

PACKAGE = ROOT / "isnipy"
NOT_MESSAGES = {  # these write calls, markup or a command's help
    "caller.py",
    "cli/commands.py",
    "cli/trial_commands.py",
    "cli/options.py",
    "display/call.py",
    "display/summary.py",
    "reporting/pictures.py",
    "reporting/word.py",
}
FILES = [path.relative_to(PACKAGE).as_posix() for path in sorted(PACKAGE.rglob("*.py"))]


@cache
def nodes(name):
    """Every node of a file's syntax tree, with each parent before its children."""
    return list(ast.walk(ast.parse((PACKAGE / name).read_text(encoding="utf-8"))))


def calls(name, function):
    for node in nodes(name):
        called = getattr(node, "func", None)
        if getattr(called, "attr", getattr(called, "id", "")) == function:
            yield node


def parameters(function):
    return set(inspect.signature(function).parameters)


def every_option():
    names = {name for command in COMMANDS for name in command.flags}
    for item in (getattr(isnipy, name) for name in isnipy.__all__):
        members = dict(inspect.getmembers(item)).values() if inspect.isclass(item) else [item]
        names = names.union(*(parameters(m) for m in members if inspect.isfunction(m)))
    return names


OPTIONS = every_option()


def texts(name):
    """Every string but the docstrings, with {} for each field of an f-string."""
    skipped = {id(node.value) for node in nodes(name) if isinstance(node, ast.Expr)}
    for node in nodes(name):
        if isinstance(node, ast.JoinedStr):
            skipped |= set(map(id, node.values))
            parts = (getattr(part, "value", "") for part in node.values)
            yield node.lineno, "".join(p if isinstance(p, str) else "{}" for p in parts)
        elif isinstance(getattr(node, "value", None), str) and id(node) not in skipped:
            yield node.lineno, node.value


def spelt_options(text):
    """Names before an equals sign, but not within a call such as plot(kind=) or Gamma(link=)."""
    outside = re.sub(r"\w\([^()]*\)", "", text)
    found = re.findall(r"(?<![\w-])(\w+|\{\})=(?!=)", outside)
    return [name for name in found if name == "{}" or name in OPTIONS]


def test_the_search_finds_an_option():
    assert spelt_options("Leave it out with subset=, or set {}=1. See plot(kind='map').") == [
        "subset",
        "{}",
    ]


def test_no_message_spells_an_option_itself():
    found = [
        f"{name}:{line}"
        for name in FILES
        if name not in NOT_MESSAGES
        for line, text in texts(name)
        if spelt_options(text)
    ]
    assert not found, "\n".join(found)


@pytest.mark.parametrize("kind", ["Option", "Function"])
def test_everything_that_a_message_names_exists(kind):
    for name in FILES:
        for call in calls(name, kind):
            if not isinstance(call.args[0], ast.Constant):
                continue
            known = OPTIONS if kind == "Option" else isnipy.__all__
            for keyword in call.keywords:
                if keyword.arg == "of":
                    known = parameters(getattr(isnipy, keyword.value.value))
            assert call.args[0].value in known, f"{name}:{call.lineno}"


def test_no_template_holds_a_users_text():
    for name in FILES:
        for call in calls(name, "advice"):
            template = call.args[0]
            assert isinstance(template, ast.Constant), f"{name}:{call.lineno}"
            assert template.value.count("{}") == len(call.args) - 1, f"{name}:{call.lineno}"


def test_every_note_has_a_known_code():
    found = []
    for name in FILES:
        for call in (*calls(name, "warn"), *calls(name, "Note")):
            first = call.args[0]
            is_text = isinstance(first, ast.Constant | ast.JoinedStr)
            if is_text and getattr(first, "value", None) not in CODES:
                found.append(f"{name}:{call.lineno}")
    assert not found, "\n".join(found)


def test_every_code_is_used():
    used = {text for name in FILES if name != "note_codes.py" for _, text in texts(name)}
    assert set(CODES) <= used


def test_the_manual_lists_every_code():
    page = (ROOT / "docs" / "notes.md").read_text(encoding="utf-8")
    rows = re.findall(r"(?m)^\| `([\w-]+)` \| (\w+) \| (.*) \|$", page)
    assert rows == [(code, *kind) for code, kind in CODES.items()]
