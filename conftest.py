"""Settings for the tests and the docstring examples."""

import os
import sys

import pytest
from hypothesis import HealthCheck, settings

os.environ["MPLBACKEND"] = "Agg"
os.environ.setdefault("OMP_NUM_THREADS", "1")  # the test processes already fill the cores

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture(autouse=True)
def options_are_the_callers(monkeypatch):
    """Fail any test in which a message names an option that the function or command lacks."""
    from isnipy.caller import Function, Option

    strays = []
    for kind in (Option, Function):

        def write(self, plain=kind.__str__):
            if not self.available:
                strays.append(self)
            return plain(self)

        monkeypatch.setattr(kind, "__str__", write)
    yield
    assert not strays
