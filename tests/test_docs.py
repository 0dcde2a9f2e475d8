"""Run every example in the README and the manual, and compare what it prints.

A page's python blocks share a namespace. A text block straight after one is its output, as is
the rest of a console block after a ``$ isnipy`` line. A line of three dots skips any lines.
"""

import contextlib
import io
import re
import shlex
import shutil
import warnings

import pandas as pd
import pytest

from isnipy import IsnipyWarning
from isnipy.cli.main import main
from tests.resources import OUTSIDE, ROOT

BLOCK = re.compile(r"(?ms)^```(python|console)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?")
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md")))
    if BLOCK.search(page.read_text(encoding="utf-8"))
]


def assert_printed(printed, expected):
    printed = "".join(line.rstrip() + "\n" for line in printed.strip("\n").splitlines())
    lines = (line.rstrip() for line in expected.strip("\n").splitlines())
    pattern = "".join(r"(?:.*\n)*?" if line == "..." else re.escape(line) + "\n" for line in lines)
    assert re.fullmatch(pattern, printed), f"expected:\n{expected}\nprinted:\n{printed}"


def output_of(action):
    with contextlib.redirect_stdout(io.StringIO()) as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore", IsnipyWarning)
        action()
    return stream.getvalue()


def has_its_file(code):
    """A block that starts ``# needs FILE`` runs only where that undistributed file is at hand."""
    if needs := re.match(r"# needs (\S+)", code):
        source = OUTSIDE / "formats" / needs[1]
        return source.exists() and shutil.copy(source, needs[1])
    return True


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for language, code, expected in BLOCK.findall(page.read_text(encoding="utf-8")):
        if not has_its_file(code):
            continue
        if language == "console":
            for step in re.split(r"(?m)^\$ ", code.replace("\\\n", " "))[1:]:
                command, _, shown = step.partition("\n")
                assert_printed(run_command(command), shown)
        else:
            with pd.option_context("display.width", 80, "display.max_columns", 20):
                printed = output_of(lambda code=code: exec(compile(code, page, "exec"), namespace))
            if expected:
                assert_printed(printed, expected)


def run_command(command):
    program, *words = shlex.split(command)
    assert program == "isnipy", "console blocks hold isnipy commands; others go in bash blocks"
    statuses = []
    printed = output_of(lambda: statuses.append(main(words)))
    assert statuses == [0], command
    return printed


def test_the_first_command_of_the_readme_prints_what_it_shows():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    command, shown = re.search(
        r"(?s)\.venv/bin/(isnipy .*?)\n```\n\n```text\n(.*?)```", readme
    ).groups()
    assert_printed(run_command(command), shown)
