"""The cost of `trial` for each kind of endpoint: with a map, and as the trial grows."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from measure import duration, measure
from refmi import cpu_seconds
from trials import events, trial

import isnipy

ARMS = {"arm": "arm", "reference": 0}
VISITS = {"formula": "y ~ base + arm*time", "id": "id", "time": "time"}
ONE_VISIT = {"formula": "y ~ arm + base"}


def one_visit(kind: str, subjects: int) -> pd.DataFrame:
    """Two arms, with 30% of the outcomes missing or incomplete."""
    rng = np.random.default_rng(0)
    arm, base = np.arange(subjects) % 2, rng.normal(size=subjects)
    data, left = pd.DataFrame({"arm": arm, "base": base}), rng.random(subjects) < 0.3
    linear = 0.3 * arm + 0.5 * base
    if kind == "count":
        years = np.where(left, rng.random(subjects), 1)
        return data.assign(
            y=rng.poisson(np.exp(linear) * years * rng.gamma(1, size=subjects)), years=years
        )
    y = linear + rng.logistic(size=subjects)
    coded = {"continuous": y, "binary": y > 0, "ordinal": np.digitize(y, [-1.5, -0.5, 0.5, 1.5])}
    return data.assign(y=np.where(left, np.nan, coded[kind]))


def repeated_binary(subjects: int) -> pd.DataFrame:
    data = trial(subjects, 4)
    return data.assign(y=(data.y > 1).astype(float).where(data.y.notna()))


CASES = {
    "Continuous, one visit": (partial(one_visit, "continuous"), ONE_VISIT),
    "Binary, one visit": (partial(one_visit, "binary"), ONE_VISIT | {"family": "binomial"}),
    "Ordinal, five categories": (partial(one_visit, "ordinal"), ONE_VISIT | {"family": "ordinal"}),
    "Count": (
        partial(one_visit, "count"),
        ONE_VISIT | {"family": "negbin", "exposure": "years", "end": 1},
    ),
    "Time to event": (
        events,
        {"formula": "Surv(time, status) ~ arm + x1", "informative": "time < 0.7"},
    ),
    "Binary, four visits": (repeated_binary, VISITS | {"family": "binomial"}),
    "Responder, four visits": (partial(trial, visits=4), VISITS | {"responder": "y > 1"}),
}


def with_map(data: pd.DataFrame, options: dict) -> pd.DataFrame:
    grid = dict.fromkeys((0, 1), np.linspace(-2, 2, 21))
    return isnipy.trial(data=data, **ARMS, **options).tipping_map(grid)


def table() -> list[dict[str, object]]:
    warnings.simplefilter("ignore", isnipy.IsnipyWarning)
    rows: list[dict[str, object]] = []
    for name, (make, options) in CASES.items():
        (mapped,) = cpu_seconds(partial(with_map, make(1_000), options), repeats=1)
        small, large = (
            measure("trial.tidy", partial(make, size), ARMS | options, 1, trace=True)
            for size in (10_000, 100_000)
        )
        rows.append(
            {
                "Endpoint": name,
                "1,000 subjects, with a map": duration(mapped),
                "100,000 subjects": f"{duration(large.seconds)}, {large.megabytes:,.0f} MB",
                "Time over that of 10,000": f"{large.seconds / small.seconds:.1f}",
                "Allocation over that of 10,000": f"{large.allocated / small.allocated:.1f}",
            }
        )
    options = {"arm": "treatment", "reference": "placebo", "exposure": "months", "end": 36}
    model, bladder = "recurrences ~ treatment + number + size", isnipy.datasets.load("bladder")
    (seconds,) = cpu_seconds(partial(isnipy.trial, model, bladder, family="negbin", **options))
    name = f"Count, `bladder`: the primary, JR and CR analyses take {duration(seconds)}"
    return [*rows, dict.fromkeys(rows[0], "") | {"Endpoint": name}]
