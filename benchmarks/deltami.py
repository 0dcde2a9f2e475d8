"""`deltami` beside R's mice on `schools`, with 50 imputations of 10 iterations."""

import subprocess
from functools import partial
from pathlib import Path

import numpy as np
from measure import duration, measure

import isnipy

MODEL = {"formula": "language ~ iq + ses | arithmetic", "m": 50, "iterations": 10, "rng": 1}
NINE = np.linspace(-8, 8, 9)
CASES = [  # the work, its options, the number of timed runs, and the greatest share of mice's time
    ("One point: MAR", {"delta": 0}, 7, 0.1),
    ("One shift, with the MAR point that it is compared with", {"delta": -6}, 7, 0.2),
    ("Nine-point curve", {"delta": NINE}, 3, None),
    ("The same, `n_jobs=2`", {"delta": NINE, "n_jobs": 2}, 3, None),
    ("9 × 5 map", {"delta": {"language": NINE, "ses": NINE[::2]}}, 1, None),
]


def mice() -> list[float]:
    data = Path(__file__).resolve().parent.parent / "data" / "schools.csv"
    command = ["Rscript", Path(__file__).with_suffix(".R"), data]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return [float(word) for word in output.split()]


def table() -> list[dict[str, object]]:
    load = partial(isnipy.datasets.load, "schools")
    theirs, *numbers = mice()
    estimates, errors = np.split(np.array(numbers), 2)
    ours = isnipy.deltami(data=load(), delta=0, **MODEL).tidy()
    if not (difference := np.abs((ours.estimate - estimates) / errors).max()) < 0.25:
        raise SystemExit(f"The estimates differ from mice's by {difference:.2f} standard errors.")
    rows: list[dict[str, object]] = []
    for name, options, repeats, goal in CASES:
        found = measure("deltami", load, MODEL | options, repeats)
        ratio, verdict = found.seconds / theirs, "" if goal is None else f"{goal:g}"
        if goal is not None and ratio > goal:
            verdict += " (missed)"
        rows.append(
            {
                "Work": name,
                "Time": duration(found.seconds),
                "mice, one point": duration(theirs),
                "Ratio": f"{ratio:.2g}",
                "Goal": verdict,
                "Peak memory": f"{found.megabytes:.0f} MB",
            }
        )
    return rows
