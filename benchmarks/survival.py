"""The whole `isnisurv` table beside the MAR fit of R's `survival::coxph`, in CPU time."""

import statistics
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from measure import duration, measure
from ratios import seconds
from trials import events

import isnipy

MODEL = {"formula": "Surv(time, status) ~ arm + x1 + x2 + x3 + x4", "by": "arm"}
PBC = {"formula": "Surv(time, status == 2) ~ trt + age + log(bili)", "subset": "!is.na(trt)"}


def coxph(data) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder, "data.csv"), index=False)
        command = ["Rscript", Path(__file__).with_suffix(".R"), MODEL["formula"], path]
        output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return [float(word) for word in output.split()]


def table_seconds(data, repeats: int = 9, **model) -> float:
    def call() -> str:
        return str(isnipy.isnisurv(data=data, **model).summary())

    call()
    return statistics.median(seconds(call) for _ in range(repeats))


def curve_seconds(data, repeats: int, gamma=None, **model) -> float:
    """A result keeps the points that it has solved, so each run takes a new one."""
    fits = (isnipy.isnisurv(data=data, **model) for _ in range(repeats))
    return statistics.median(seconds(partial(fit.profile, gamma)) for fit in fits)


def table() -> list[dict[str, object]]:
    large, pbc = events(100_000), isnipy.datasets.load("pbc")
    peak = measure("isnisurv", partial(events, 100_000), MODEL, repeats=1)
    theirs, *coef = coxph(large)
    if not (difference := np.abs(np.subtract(peak.coef, coef)).max()) < 1e-6:
        raise SystemExit(f"The estimates differ from coxph's by {difference:.1e}.")
    sizes = (large, events(10_000))  # they take turns, so that both meet the same load
    turns = [[table_seconds(data, 1, **MODEL) for data in sizes] for _ in range(9)]
    cox, small = np.median(turns, axis=0).tolist()
    weibull, curve = table_seconds(large, dist="weibull", **MODEL), curve_seconds(pbc, 25, **PBC)
    cases = [
        ("Cox table, 100,000 subjects", cox, "`coxph`'s fit", theirs, 2),
        ("The same", cox, "10,000 subjects", small, 12),
        ("One point of its curve", curve_seconds(large, 1, [1], **MODEL), "the table", cox, None),
        ("Weibull table, 100,000 subjects", weibull, "the Cox table", cox, None),
        ("Nine-point curve, `pbc`", curve, "the table", table_seconds(pbc, 25, **PBC), 10),
    ]
    rows: list[dict[str, object]] = []
    for name, own, base_name, base, goal in cases:
        row = {"Work": name, "CPU time": duration(own), "Beside": f"{base_name}, {duration(base)}"}
        verdict = "" if goal is None else f"{goal:g}"
        if goal is not None and own / base > goal:
            verdict += " (missed)"
        rows.append(row | {"Ratio": f"{own / base:.2g}", "Goal": verdict, "Peak memory": ""})
    rows[0]["Peak memory"] = f"{peak.megabytes:.0f} MB"
    return rows
