"""Calls from several threads, and joblib's backends, leave the process as it was."""

import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import matplotlib
import pytest
import threadpoolctl

import isnipy
from isnipy import parallel, threads
from tests.resources import read_csv


def together(*functions):
    """Call each function in a thread of its own; the threads take short turns."""
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    try:
        with ThreadPoolExecutor(len(functions)) as pool:
            return [future.result() for future in list(map(pool.submit, functions))]
    finally:
        sys.setswitchinterval(interval)


def test_reads_lose_no_warning(tmp_path):
    path = tmp_path / "scores.csv"
    path.write_text("id,y\n" + "".join(f"{i},{i % 7 + 10 if i % 9 else -99}\n" for i in range(40)))
    with pytest.warns(isnipy.IsnipyWarning, match="-99") as caught:
        isnipy.read_data(path)
        filters = list(warnings.filters)
        together(*[lambda: [isnipy.read_data(path) for _ in range(3)]] * 4)
        assert warnings.filters == filters
    assert len(caught) == 13


@pytest.mark.parametrize("context", [threads.silenced, threads.collected_warnings])
def test_a_thread_keeps_only_its_own_warnings_from_the_user(context):
    with pytest.warns(UserWarning) as caught:
        filters = list(warnings.filters)
        with context() as collected:
            warnings.warn("own", stacklevel=1)
            warnings.warn("for developers", DeprecationWarning, stacklevel=1)
            together(lambda: warnings.warn("other", stacklevel=1))
        assert warnings.filters == filters
    assert [str(item.message) for item in caught] == ["other"]
    assert collected == (None if context is threads.silenced else {"own"})


def test_a_warning_that_was_shown_once_is_still_collected():
    def caution():
        warnings.warn("careful", stacklevel=1)

    with warnings.catch_warnings(record=True):
        warnings.simplefilter("default")
        caution()
        with threads.collected_warnings() as collected:
            caution()
    assert collected == {"careful"}


def test_linear_algebra_stays_limited_until_the_last_fit_ends():
    pools = threads._pools().shared.lib_controllers
    if not pools:
        pytest.skip("this BLAS has no pool that threads share")
    second_in, first_out = threading.Event(), threading.Event()

    def second():
        with threads.one_thread():
            second_in.set()
            first_out.wait(10)
            return {pool.num_threads for pool in pools}

    original = [pool.num_threads for pool in pools]
    threads._pools()._resize([2] * len(pools))
    try:
        with ThreadPoolExecutor(1) as pool:
            with threads.one_thread():
                during = pool.submit(second)
                second_in.wait(10)
            first_out.set()
        assert during.result() == {1}
        after = threadpoolctl.ThreadpoolController().select(filepath=[p.filepath for p in pools])
        assert {pool.num_threads for pool in after.lib_controllers} == {2}
    finally:
        threads._pools()._resize(original)


def test_reports_leave_the_plot_settings_alone(tmp_path):
    fit = isnipy.isniglm("ozone ~ 1", data=read_csv("airquality"))
    own = {"font.size": 17.0, "svg.fonttype": "path"}
    with matplotlib.rc_context(own), warnings.catch_warnings():
        together(*[lambda n=n: isnipy.report(fit, path=tmp_path / f"{n}.html") for n in range(2)])
        assert {name: matplotlib.rcParams[name] for name in own} == own


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("backend", ["multiprocessing", "threading", "sequential"])
def test_every_backend_of_joblib_runs_a_local_function(backend):
    with joblib.parallel_config(backend=backend):
        answers = parallel.run(lambda x: x * x, range(5), n_jobs=2, progress=False, label="")
        assert list(answers) == [0, 1, 4, 9, 16]
