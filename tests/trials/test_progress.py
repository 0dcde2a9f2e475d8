"""A trial's long work shows progress: on a terminal after a delay, or always if that is asked."""

import io
import sys
import threading

import pytest

import isnipy
from isnipy import parallel
from tests.trials.cases import btheb


class Terminal(io.StringIO):
    """Standard error as a terminal, which tells when something has been written."""

    def __init__(self):
        super().__init__()
        self.written = threading.Event()

    def isatty(self):
        return True

    def write(self, text):
        count = super().write(text)
        self.written.set()
        return count


def terminal(monkeypatch, delay):
    monkeypatch.setattr(parallel, "_BAR_DELAY", delay)
    monkeypatch.setattr(sys, "stderr", Terminal())
    return sys.stderr


def test_each_long_part_shows_progress_if_that_is_asked(capsys, tmp_path):
    result = btheb(progress=True)
    assert "trial" in capsys.readouterr().err
    calls = {
        "summary": result.summary,
        "tipping points": result.tipping_point,
        "map": lambda: result.tipping_map({"TAU": [0, 1]}),
        "map in delta": lambda: result.plot(kind="delta"),
        "report": lambda: isnipy.report(result, path=tmp_path / "report.html"),
    }
    for label, call in calls.items():
        call()
        assert label in capsys.readouterr().err


@pytest.mark.parametrize(("progress", "delay"), [(False, 0), (None, 3600)])
def test_nothing_is_shown_if_it_is_refused_or_the_work_is_short(monkeypatch, progress, delay):
    screen = terminal(monkeypatch, delay)
    result = btheb(progress=progress, gamma=True)
    result.summary()
    assert not screen.getvalue()


def test_nothing_is_shown_by_default_without_a_terminal(monkeypatch, capsys):
    monkeypatch.setattr(parallel, "_BAR_DELAY", 0)
    btheb().summary()
    assert not capsys.readouterr().err


def test_one_long_step_is_shown_under_the_innermost_label(monkeypatch):
    screen = terminal(monkeypatch, 0.05)
    monkeypatch.setattr(parallel, "_REDRAW", 0.01)
    with parallel.working("outer", None), parallel.working("inner", None):
        while "inner" not in screen.getvalue():
            assert screen.written.wait(60)
            screen.written.clear()
    assert not any("redraw" in thread.name for thread in threading.enumerate())
