"""The cost of `refmi`: beside a plain fit of its model, with a map, and on a large trial."""

import os
import statistics
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from measure import duration, measure
from trials import trial

import isnipy

HAMD = {"id": "patient", "time": "visit", "arm": "therapy", "reference": "PLACEBO"}
LARGE = {"id": "id", "time": "time", "arm": "arm", "reference": 0}
LARGE["formula"] = "y ~ base*time + arm*time"


def cpu_seconds(*calls: Callable, repeats: int = 21) -> list[float]:
    """Medians, with the calls taking turns so that a busy machine slows them alike."""
    times = []
    for _ in range(repeats + 1):
        for call in calls:
            start = time.process_time()
            call()
            times.append(time.process_time() - start)
    return [statistics.median(times[len(calls) + i :: len(calls)]) for i in range(len(calls))]


def antidepressant_rows(data) -> list[tuple[str, str, str]]:
    run = partial(isnipy.refmi, "change ~ basval*visit + therapy*visit", data, **HAMD)
    model = "change ~ basval*factor(visit) + therapy*factor(visit)"
    mmrm = {"id": "patient", "time": "visit", "cortype": "UN", "heteroscedastic": True}
    result, grid = run(), dict.fromkeys(("PLACEBO", "DRUG"), np.linspace(-10, 10, 101))
    plain, one, mapped, five = cpu_seconds(
        lambda: isnipy.isnimgm(model, data, **mmrm).summary(),
        lambda: run().summary(),
        lambda: result.tipping_map(grid),
        lambda: run(strategy=["MAR", "JR", "CIR", "CR", "LMCF"]).summary(),
    )
    (bayes,) = cpu_seconds(lambda: run(method="bayes", rng=1).summary(), repeats=5)
    return [
        (
            "One strategy, jackknifed",
            f"{duration(one)}; {one / plain:.1f} `isnimgm` fits",
            "6 fits",
        ),
        ("Its 101 × 101 map", f"{duration(mapped)}; {mapped / one:.0%} more", "20% more"),
        ("Five strategies, jackknifed", duration(five), ""),
        ("One strategy, 1,000 Bayesian imputations", duration(bayes), ""),
    ]


def table() -> list[dict[str, object]]:
    warnings.simplefilter("ignore", isnipy.IsnipyWarning)
    try:
        rows = antidepressant_rows(read_antidepressant())
    except isnipy.InputError:
        print("Skipping the antidepressant trial: set ISNIPY_DATA to its folder.\n")
        rows = []
    for name, options, goal in (
        ("jackknifed", {}, "10 s, 1,000 MB"),
        ("jackknifed, a covariance by arm", {"covariance": "by_arm"}, "10 s, 1,000 MB"),
        ("1,000 Bayesian imputations", {"method": "bayes", "rng": 1}, "10 s, 1,000 MB"),
    ):
        found = measure("refmi", partial(trial, 2_000, 8), LARGE | options, 1)
        cost = f"{duration(found.seconds)}, {found.megabytes:,.0f} MB"
        rows.append((f"2,000 subjects × 8 visits, {name}", cost, goal))
    return [dict(zip(("Case", "Cost", "Goal"), row, strict=True)) for row in rows]


def read_antidepressant():
    return isnipy.read_data(Path(os.environ.get("ISNIPY_DATA", ".")) / "antidepressant.csv")
