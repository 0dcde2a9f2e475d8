"""What holds for every method alike: results, seeds and workers."""

import contextlib
import dataclasses
import inspect
import os
import pickle
import re
import signal
import subprocess
import sys
import time
from functools import cache, partial

import joblib
import pandas as pd
import psutil
import pytest

import isnipy
from isnipy import datasets, parallel

pytestmark = pytest.mark.filterwarnings("ignore::isnipy.IsnipyWarning")

AIR, BTHEB = datasets.load("airquality"), datasets.load("btheb")
VISITS = {"id": "id", "time": "month"}
ARMS = {**VISITS, "arm": "drug", "reference": "No"}
UDCA = ("Surv(time, status) ~ trt", datasets.load("udca"))
PARALLEL = {
    "nnmi": partial(isnipy.nnmi, "ozone ~ wind", AIR, m=40, rng=1),
    "ssa": partial(
        isnipy.ssa,
        "bdi ~ treatment",
        BTHEB,
        eta=[-0.1, 0, 0.1],
        m=10,
        mc_size=3,
        n_null=39,
        rng=1,
        **VISITS,
    ),
    "refmi": partial(isnipy.refmi, "bdi ~ drug*month", BTHEB, **ARMS, method="bayes", m=300, rng=1),
    "deltami": partial(isnipy.deltami, "ozone ~ solar_r", AIR, delta=[0, 9], m=12, rng=1),
    "imputed": lambda **workers: isnipy.isniglm(
        "ozone ~ solar_r", data=[AIR.fillna({"solar_r": value}) for value in (100, 250)]
    ).profile([0.02], **workers),
    "gmmdm": partial(isnipy.gmmdm, "temp ~ wind + ozone", AIR, m=4, rng=1),
    "heir": partial(isnipy.heir, "ozone + solar_r ~ 1", AIR, alpha=(0, 5), n_resamples=3000, rng=1),
    "censoring": lambda **workers: isnipy.isnisurv(*UDCA).profile([-1, 1], **workers),
    "profile": lambda **workers: isnipy.isnimgm("bdi ~ treatment", BTHEB, **VISITS).profile(
        [-0.1, 0.1], **workers
    ),
    "map": lambda **workers: isnipy.isniglm("bdi ~ drug", data=BTHEB, by="drug").profile(
        {"No": [-0.1, 0.1], "Yes": [-0.1, 0.1]}, **workers
    ),
}
METHODS = {
    **PARALLEL,
    "isniglm": partial(isnipy.isniglm, "ozone ~ wind", data=AIR),
    "isnilmm": partial(isnipy.isnilmm, "bdi ~ treatment", BTHEB, "~ 1", **VISITS),
    "trial": partial(isnipy.trial, "bdi ~ drug*month", BTHEB, **ARMS),
    "isnisurv": partial(isnipy.isnisurv, *UDCA),
    "heckman": partial(isnipy.heckman, "lwage ~ educ | educ + kidslt6", datasets.load("mroz")),
    "covariate_bias": partial(isnipy.covariate_bias, "temp ~ wind + ozone", AIR),
    "missing_patterns": partial(isnipy.missing_patterns, "bdi ~ treatment", BTHEB, **VISITS),
}


@pytest.mark.parametrize("name", METHODS)
def test_every_result_behaves_alike(name, capsys):
    result = METHODS[name]()
    assert capsys.readouterr() == ("", "")
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.anything = 1
    copy = pickle.loads(pickle.dumps(result))
    assert str(copy.summary()) == str(result.summary())
    assert str(result.summary()).startswith("Call:\n")
    assert str(result.summary()).isascii()
    assert "<table" in result.summary()._repr_html_()
    assert all(re.fullmatch("[a-z_]+(_No|_Yes)?", column) for column in result.tidy())
    assert result.interpret().endswith(".")
    assert all(note in result.interpret() for note in result.notes)
    if hasattr(result, "tipping_point"):
        points = result.tipping_point(null=1)
        assert [*points.columns[:2], points.columns[-1]] == ["term", "change", "note"]
    ax = result.plot()
    assert ax.get_xlabel()
    assert result.plot(ax) is ax


HELP = datasets.load("help6m")
TWO_ARMS = "cesd ~ cesd_0 + age + treat"
INCOMPLETE = "cesd_0 ~ age + cesd + treat"
WITH_AN_ARM = {
    "isniglm": partial(isnipy.isniglm, TWO_ARMS, data=HELP),
    "profile": lambda: isnipy.isniglm(TWO_ARMS, data=HELP).profile([-0.1, 0.1]),
    "nnmi": partial(isnipy.nnmi, TWO_ARMS, HELP, m=5, groups=2, rng=1),
    "deltami": partial(isnipy.deltami, TWO_ARMS, HELP, m=5, rng=1),
    "heckman": partial(isnipy.heckman, TWO_ARMS, HELP, method="twostep"),
    "ssa": partial(isnipy.ssa, TWO_ARMS, HELP, eta=[-0.1, 0.1], mc_size=2, n_null=19, rng=1),
    "gmmdm": partial(isnipy.gmmdm, INCOMPLETE, HELP, eta=[-0.1, 0.1], m=2, rng=1),
    "covariate_bias": partial(isnipy.covariate_bias, INCOMPLETE, HELP),
    "heir": partial(isnipy.heir, "cesd ~ treat", HELP, alpha=(0, 5), n_resamples=20, rng=1),
}


@pytest.mark.parametrize("name", WITH_AN_ARM)
def test_every_verb_leads_with_the_arm_and_takes_a_term(name):
    result = WITH_AN_ARM[name]()
    first = re.search(r"treat|age|Intercept|\(1 - 0\)", result.interpret())[0]
    assert first == ("(1 - 0)" if name == "heir" else "treat")
    ax = result.plot()
    assert first.strip("()") in ax.get_ylabel() + ax.get_yticklabels()[0].get_text()
    if hasattr(result, "tipping_point"):
        assert result.tipping_point().term[0] == "treat"
        assert set(result.tipping_point("(Intercept)", null=20).term) == {"(Intercept)"}
    for verb in (result.summary, result.interpret):
        assert str(verb(term="(Intercept)")) != str(verb())
    assert "treat" not in result.interpret(term="(Intercept)").partition("Caution")[0]
    assert result.plot(term="(Intercept)").get_xlabel()
    for verb in (result.summary, result.interpret, result.plot):
        with pytest.raises(isnipy.InputError, match="Did you mean 'treat'"):
            verb(term="traet")


@pytest.mark.parametrize("name", sorted({*WITH_AN_ARM} - {"profile", "heir"}))
def test_every_fit_takes_the_term_of_interest(name):
    result = WITH_AN_ARM[name](term="age")
    assert re.search(r"treat|age|Intercept", result.interpret())[0] == "age"
    ax = result.plot()
    assert "age" in ax.get_ylabel() + ax.get_yticklabels()[0].get_text()
    pd.testing.assert_frame_equal(result.tidy(), WITH_AN_ARM[name]().tidy())
    if hasattr(result, "tipping_point"):
        assert result.tipping_point().term[0] == "age"
    with pytest.raises(isnipy.InputError, match="Did you mean 'treat'"):
        WITH_AN_ARM[name](term="traet")


def test_the_patterns_of_one_arm():
    patterns = METHODS["missing_patterns"]()
    assert patterns.interpret("treatmentBtheB").endswith(
        " for 27 of 52 (51.9%) with treatment BtheB."
    )
    assert "BtheB" not in str(patterns.summary("treatment TAU"))


@pytest.mark.parametrize(
    ("formula", "options", "lead"),
    [
        ("bdi ~ bdi_pre + factor(month)*treatment", VISITS, "treatmentBtheB"),
        ("bdi ~ factor(month) + treatment", {"id": "id"}, "treatmentBtheB"),
        ("bdi ~ I(month > 3) + month:treatment", VISITS, "month:treatmentTAU"),
        ("bdi ~ month + bdi_pre", VISITS, "month"),
        ("bdi ~ 1", VISITS, "(Intercept)"),
    ],
)
def test_time_is_never_the_arm(formula, options, lead):
    assert isnipy.isnimgm(formula, BTHEB, **options).tipping_point().term[0] == lead


@pytest.mark.parametrize(
    "function",
    [
        function
        for name in isnipy.__all__
        if inspect.isfunction(function := getattr(isnipy, name)) and name != "silence"
    ],
)
def test_a_misspelt_keyword_gets_the_nearest(function):
    last = list(inspect.signature(function).parameters)[-1]
    with pytest.raises(isnipy.InputError, match=f"no argument '{last}x'. Did you mean '{last}'"):
        function(**{f"{last}x": 1})


def test_so_does_that_of_a_verb_and_it_is_still_a_type_error():
    fit = METHODS["isniglm"]()
    for verb in (fit.summary, fit.plot, fit.interpret, fit.tipping_point):
        with pytest.raises(TypeError, match="Did you mean 'term'"):
            verb(trem="wind")


@cache
def alone(name):
    return PARALLEL[name](n_jobs=1).tidy()


@pytest.mark.parametrize("name", PARALLEL)
def test_local_workers_change_nothing(name):
    pd.testing.assert_frame_equal(PARALLEL[name](n_jobs=2).tidy(), alone(name), check_exact=True)


def process_id(_):
    return os.getpid()


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore:::distributed", "ignore:::dask")
def test_a_dask_cluster_changes_nothing():
    from dask.distributed import Client, LocalCluster

    place = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **place) as cluster,
        Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        ids = parallel.run(process_id, range(4), n_jobs=-1, progress=False, label="")
        assert set(ids) <= set(client.run(os.getpid).values())
        for name, method in PARALLEL.items():
            pd.testing.assert_frame_equal(method(n_jobs=-1).tidy(), alone(name), check_exact=True)


LONG_RUN = """
import os, pathlib, signal, sys, time, types
import isnipy

def analysis(frame, folder=sys.argv[1], main=os.getpid()):
    if os.getpid() != main:
        pathlib.Path(folder, str(os.getpid())).touch()
        time.sleep(100)
    return types.SimpleNamespace(params=frame[["ozone"]].mean(), bse=frame[["ozone"]].sem())

signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    isnipy.nnmi("ozone ~ wind", isnipy.datasets.load("airquality"), analysis=analysis, n_jobs=2)
except KeyboardInterrupt:
    print("interrupted", flush=True)
    sys.stdin.read()  # the interpreter lives on, as a notebook's would
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_an_interrupted_run_leaves_no_workers(tmp_path):
    def wait_for(condition):
        deadline = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.05)

    def running(pid):
        with contextlib.suppress(psutil.NoSuchProcess):
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
        return False

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", LONG_RUN, tmp_path], text=True, **pipes) as run:

        def workers():
            return {int(path.name) for path in tmp_path.iterdir()}

        wait_for(lambda: len(workers()) == 2)
        run.send_signal(signal.SIGINT)
        assert run.stdout.readline() == "interrupted\n"
        wait_for(lambda: not any(map(running, workers())))
