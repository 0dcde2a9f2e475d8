"""One message, a status, and no harm to any file."""

import errno
import io
import os
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import pytest

import isnipy
from isnipy.cli.commands import COMMANDS

FIT = 'glm "ozone ~ wind" air.csv'
NNMI = 'nnmi "ozone ~ wind" air.csv'
POSIX = pytest.mark.skipif(os.name != "posix", reason="needs links, modes and pipes")


def assert_refused(outcome, status, words):
    assert (outcome.status, outcome.out) == (status, "")
    assert outcome.err.startswith("isnipy: error: ") and outcome.err.count("\n") == 1
    assert words in outcome.err


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("isniglm", 2, "Did you mean 'glm'?"),
        ("glm", 2, "FORMULA"),
        ("glm ozone ~ wind air.csv", 2, "Put quotes around a formula"),
        (f"{FIT} --famly binomial", 2, "--family"),
        (f"{FIT} --format xml", 2, "'markdown'"),
        (f"{FIT} -o table.html", 1, "--report"),
        (f"{NNMI} --rho", 2, "--rho"),
        (f"{NNMI} --rho 0,a", 2, "'a' is not a number"),
        (f"{NNMI} --rho nan", 2, "'nan' is not a number"),
        (f"{NNMI} --rho 1e999", 2, "is not a number"),
        (f"{NNMI} --rho 0:1", 2, "FROM:TO:STEP"),
        (f"{NNMI} --rho 0:1:0", 2, "positive step"),
        (f"{NNMI} --rho 0:1:1e-99", 2, "longer steps"),
        ('heir "ozone ~ 1" air.csv --alpha 1 2 3', 2, "LOW,HIGH"),
        ('heir "ozone ~ 1" air.csv --alpha 1 --alpha 2', 2, "Give it once"),
        ('heir "ozone ~ 1" air.csv --alpha {', 2, "not valid JSON"),
        ('heir "ozone ~ 1" air.csv', 1, "--alpha -5,5"),
        ('glm air.csv "ozone ~ wind"', 1, "FORMULA comes before DATA"),
        ('glm "ozon ~ wind" air.csv', 1, "Did you mean 'ozone'?"),
        ('glm "ozone ~ wind" absent.csv', 1, "absent.csv"),
        ('glm "ozone ~ wind" airqualty', 1, "Did you mean 'airquality'?"),
        ('glm "ozone ~ wind" airquality --sep ,', 1, "--sep is for files"),
        ('lmm "ozone ~ wind" air.csv --id month', 1, "--random is needed"),
        ('mgm "ozone ~ wind" air.csv --complete-visits', 1, "needs --id and --time"),
        (f"{NNMI} --rho 2", 1, "--rho must lie from -1 to 1"),
        (f"{FIT} --gamma 1", 1, "--gamma has no effect without --profile or --tipping-point"),
        (f"{FIT} --contrast wnd", 1, "Did you mean 'wind'?"),
        (f"{FIT} --report r.html --term wnd", 1, "Did you mean 'wind'?"),
        (f"{FIT} -o absent/table.csv", 1, "its folder does not exist"),
        (f"{FIT} -o air.csv/table.csv", 1, "its folder does not exist"),
        (f"{FIT} -o .", 1, "it is a folder"),
        (f"{FIT} -o {'long' * 100}", 1, "Cannot write"),
        (f"{FIT} --report table.csv", 1, "ends in .html"),
        (f"{FIT} --report r.html -o ./r.html", 1, "the same file"),
    ],
)
def test_bad_input(run, line, status, words):
    assert_refused(run(line), status, words)
    assert os.listdir() == ["air.csv"]


@POSIX
@pytest.mark.parametrize("target", ["air.csv", "sub/../air.csv", "soft.html", "hard.html"])
@pytest.mark.parametrize("option", ["--output", "--report"])
def test_the_input_is_never_overwritten(run, option, target):
    before = Path("air.csv").read_bytes()
    os.mkdir("sub")
    os.symlink("air.csv", "soft.html")
    os.link("air.csv", "hard.html")
    assert_refused(run(f"{FIT} {option} {target}"), 1, "it is an input")
    assert Path("air.csv").read_bytes() == before


def test_nor_is_a_catalog_or_a_data_sets_file(run, tmp_path, monkeypatch):
    Path("coc.csv").write_text("y\n1\n")
    assert_refused(run(f"{FIT} --catalog coc.csv -o coc.csv"), 1, "it is an input")
    monkeypatch.setenv("ISNIPY_DATA", str(tmp_path))
    assert "it is an input" in run("datasets coc -o coc.csv").err


def raiser(error):
    def fail(*arguments, **options):
        raise error

    return fail


@pytest.mark.parametrize(
    ("place", "error", "status", "words"),
    [
        ("isnipy.isniglm", KeyboardInterrupt(), 130, "Interrupted."),
        ("isnipy.isniglm", isnipy.ConvergenceError("No maximum."), 1, "No maximum."),
        ("isnipy.isniglm", MemoryError(), 1, "Out of memory."),
        ("isnipy.reporting.api.render", KeyError("odd"), 1, "Unexpected KeyError"),
        ("os.fsync", OSError(errno.ENOSPC, "No space left"), 1, "No space left"),
        ("os.fsync", KeyboardInterrupt(), 130, "Interrupted."),
    ],
)
def test_a_failed_run_leaves_files_as_they_were(run, monkeypatch, place, error, status, words):
    files = [Path("old.csv"), Path("old.html")]
    for file in files:
        file.write_text("earlier")
    monkeypatch.setattr("isnipy.reporting.api.render", lambda *results, **options: b"page")
    monkeypatch.setattr(place, raiser(error))
    assert_refused(run(f"{FIT} -o old.csv --report old.html"), status, words)
    assert [file.read_text() for file in files] == ["earlier"] * 2
    assert sorted(os.listdir()) == ["air.csv", "old.csv", "old.html"]


@POSIX
def test_a_replaced_file_keeps_its_mode_and_its_link(run):
    Path("private.md").touch(mode=0o600)
    os.symlink("private.md", "link.md")
    assert run(f"{FIT} -o link.md").out == ""
    assert Path("link.md").is_symlink() and Path("private.md").read_text().startswith("| term")
    assert Path("private.md").stat().st_mode & 0o777 == 0o600


def process(*words, encoding="utf-8", **options):
    environment = {**os.environ, "PYTHONIOENCODING": encoding}
    environment["PYTHONPATH"] = str(Path(isnipy.__file__).parents[1])
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
    return subprocess.run([sys.executable, *words], env=environment, timeout=120, **options)


def test_help_needs_no_numerical_library():
    lines = [[], ["--version"], ["--help"], *([command.name, "--help"] for command in COMMANDS)]
    script = (
        "import sys; from isnipy.cli.main import main\n"
        f"assert not any(main(line) for line in {lines})\n"
        "print({'numpy', 'pandas', 'scipy', 'matplotlib', 'jinja2'} & set(sys.modules))"
    )
    done = process("-c", script, encoding="ascii")
    assert (done.stderr, done.stdout.split()[-1]) == (b"", b"set()")


@pytest.mark.parametrize(
    ("encoding", "terminal", "written"),
    [("ascii", True, rb"\u03b3"), ("cp1252", True, rb"\u03b3"), ("cp1252", False, "γ".encode())],
)
def test_a_narrow_console_gets_escapes_and_a_pipe_utf8(run, encoding, terminal, written):
    Path("γ.csv").write_text("γ\n" + "1\n2\n3\n4\n" * 5 + "-99\n", encoding="utf-8")
    stream = type("Stream", (io.TextIOWrapper,), {"isatty": lambda self: terminal})
    out, err = (stream(io.BytesIO(), encoding) for _ in range(2))
    with pytest.MonkeyPatch.context() as patch, redirect_stdout(out), redirect_stderr(err):
        patch.delenv("PYTHONIOENCODING", raising=False)
        assert run("datasets γ.csv").status == 0
    assert written in out.buffer.getvalue()
    assert err.buffer.getvalue().startswith(b"isnipy: warning: " + written)


def test_workers_cannot_write_to_standard_error():
    script = (
        "import subprocess, sys; from isnipy.cli import console\n"
        "with console.quiet_workers():\n"
        "    subprocess.run([sys.executable, '-c', 'raise KeyboardInterrupt'])\n"
        "    console.say('warning', 'during')\n"
        "console.say('error', 'after')"
    )
    lines = process("-c", script).stderr.splitlines()
    assert lines == [b"isnipy: warning: during", b"isnipy: error: after"]


@POSIX
def test_a_closed_pipe():
    reading, writing = os.pipe()
    os.close(reading)
    done = process("-m", "isnipy", "datasets", stdout=writing)
    os.close(writing)
    assert done.returncode == 141
    assert done.stderr == b"isnipy: error: Standard output was closed before the end.\n"
