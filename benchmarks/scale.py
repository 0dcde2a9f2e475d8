"""Time and memory on large data, and how they grow."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from measure import duration, measure
from peers import MARGINAL
from trials import incomplete_covariate, incomplete_variables, survey, trial

import isnipy

VISITS = {"formula": "y ~ base + arm * factor(time)", "id": "id", "time": "time"}
TRENDS = {**VISITS, "formula": "y ~ base + arm * time"}
OWN_TIMES = {"formula": "y ~ base + arm * day", "random": "~ 1 + day", "id": "id", "time": "day"}
MMRM = {**VISITS, "cortype": "UN", "heteroscedastic": True}
RANGES = {"beta": (0.95, 1.02), "lam": (0.8, 1.25), "corr": (0, 1), "rng": 1}
TEN = " + ".join(f"y{i + 1}" for i in range(10)) + " ~ 1"
SSA = {
    "a mean": ("airquality", "ozone ~ 1", {}),
    "a regression": ("help6m", "cesd ~ treat + cesd_0", {}),
    "a covariate": ("airquality", "temp ~ wind + ozone", {}),
    "dropout": ("btheb", "bdi ~ bdi_pre + treatment", {"id": "id", "time": "month"}),
    "dropout over 19 visits": ("milk", "protein ~ diet", {"id": "cow", "time": "week"}),
    "publication bias": ("hackshaw", "yi ~ 1", {"se": "sei"}),
}
SSA_GOALS = {"a covariate": 0.24, "publication bias": 0.47}  # seconds; 10 for the others
GROWING = {  # the function and its arguments; each runs on 10,000 and on 100,000 subjects
    **{
        f"`isnimgm`, {name}": ("isnimgm", {**VISITS, "cortype": name})
        for name in ("CS", "AR1", "TOEP", "UN")
    },
    "`isnimgm`, heteroscedastic UN": ("isnimgm", MMRM),
    "The same, by REML with Kenward–Roger": (
        "isnimgm",
        {**MMRM, "reml": True, "df": "kenward-roger"},
    ),
    "`isnilmm`, random slope in subjects' own times": ("isnilmm", OWN_TIMES),
}


def shipped(name: str):
    return partial(isnipy.datasets.load, name)


class Case(NamedTuple):
    """`seconds` and `megabytes` are the goals."""

    name: str
    function: str
    load: Callable
    arguments: dict
    seconds: float | None
    megabytes: float | None = None


def sizes() -> Iterator[Case]:
    name, load = "heteroscedastic UN, 1,000 × 10 visits", partial(trial, 1_000, 10)
    yield Case(name, "isnimgm", load, MMRM, 1)
    yield Case(
        "heteroscedastic UN, 1,000 × 25 visits", "isnimgm", partial(trial, 1_000, 25), MMRM, 3.9
    )
    name, load = "nine points, 500 × 20 visits with many gaps", partial(trial, 500, 20, gaps=0.15)
    yield Case(name, "isnimgm.profile", load, {**TRENDS, "cortype": "AR1"}, 0.67)
    name = "AR1, 500 × 100 visits, patterns distinct"
    load = partial(trial, 500, 100, dropout=0.05, gaps=0.15)
    yield Case(name, "isnimgm", load, {**TRENDS, "cortype": "AR1"}, 10)
    for family in ("gaussian", "binomial"):
        load = partial(survey, 1_000_000, 20, binary=family == "binomial")
        arguments = {"formula": "y ~ .", "family": family}
        yield Case(f"{family}, 1,000,000 × 20 columns", "isniglm", load, arguments, 10, 2000)
    arguments = {**MARGINAL, "cortype": "UN"}
    yield Case("nine points, `qolef` UN", "isnimgm.profile", shipped("qolef"), arguments, 5)

    regression = {"formula": "y ~ x1 + x2", "rng": 1}
    for rows, *goals in ((300, 0.3), (100_000, 20, 1000)):
        name = f"21 × 100 imputations, n = {rows:,}"
        yield Case(name, "nnmi", partial(survey, rows, 2), regression, *goals)
    name, load = "81 × 20 imputations, n = 2,000", partial(incomplete_covariate, 2_000)
    yield Case(name, "gmmdm", load, {**regression, "eta": [i / 20 for i in range(-40, 41)]}, 1)
    for model, (data, formula, options) in SSA.items():
        arguments = {"formula": formula, "rng": 1, **options}
        yield Case(f"{model}, `{data}`", "ssa", shipped(data), arguments, SSA_GOALS.get(model, 10))
    for rows, *goals in ((2_000, 0.42), (1_000_000, None, 1000)):
        name, load = (
            f"ten variables, 40 patterns, n = {rows:,}",
            partial(incomplete_variables, rows, 10),
        )
        yield Case(name, "heir", load, {"formula": TEN, **RANGES}, *goals)


def goal(measured, seconds, megabytes) -> str:
    limits = [(measured.seconds, seconds, "s"), (measured.megabytes, megabytes, "MB")]
    return ", ".join(
        f"{most:,g} {unit}" + " (missed)" * (value > most) for value, most, unit in limits if most
    )


def growth_table() -> list[dict[str, object]]:
    rows = []
    for name, (function, arguments) in GROWING.items():
        small, large = (
            measure(function, partial(trial, subjects, 6), arguments, repeats=7, trace=True)
            for subjects in (10_000, 100_000)
        )
        rows.append(
            {
                "Model": name,
                "Time": duration(large.seconds),
                "Peak memory": f"{large.megabytes:,.0f} MB",
                "Goal": goal(large, 10, 1500),
                "Time over that of 10,000": f"{large.seconds / small.seconds:.1f}",
                "Allocation over that of 10,000": f"{large.allocated / small.allocated:.1f}",
            }
        )
    return rows


def size_table() -> list[dict[str, object]]:
    rows = []
    for name, function, load, arguments, seconds, megabytes in sizes():
        try:
            measured = measure(function, load, arguments, repeats=3)
        except isnipy.IsnipyError as error:
            print(f"Skipping {name}: {error}")
            continue
        rows.append(
            {
                "Case": f"`{function}`, {name}",
                "Time": duration(measured.seconds),
                "Peak memory": f"{measured.megabytes:,.0f} MB",
                "Goal": goal(measured, seconds, megabytes),
            }
        )
    return rows
