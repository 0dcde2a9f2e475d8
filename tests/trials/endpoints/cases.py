"""A real example of each kind of endpoint."""

from functools import cache

import numpy as np

import isnipy
from isnipy.datasets import load
from tests.trials.cases import ARMS, BTHEB, MODEL, quietly

HELP = load("help6m").assign(
    y=lambda d: (d.drinkdays == 0).astype(float).where(d.drinkdays.notna())
)
HELP["id"] = np.arange(len(HELP))
LAST = BTHEB[BTHEB.month == 8].assign(grade=lambda d: np.minimum(d.bdi // 7, 3))
BLADDER, UDCA = load("bladder"), load("udca")
TAU = {"arm": "treatment", "reference": "TAU"}
EXAMPLES = {
    "continuous": ("bdi ~ treatment + bdi_pre", LAST, TAU),
    "binary": ("y ~ treat + age", HELP, {"arm": "treat", "reference": 0, "family": "binomial"}),
    "repeated": (
        "outcome ~ treatment*visit",
        load("toenail"),
        {"id": "id", "time": "visit", "arm": "treatment", "reference": 0, "family": "binomial"},
    ),
    "responder": (MODEL, BTHEB, ARMS | {"responder": "bdi < 9.5"}),
    "ordinal": ("grade ~ treatment + bdi_pre", LAST, TAU | {"family": "ordinal"}),
    "count": (
        "recurrences ~ treatment + number",
        BLADDER,
        {"arm": "treatment", "reference": "placebo", "family": "negbin"}
        | {"exposure": "months", "end": 36},
    ),
    "survival": (
        "Surv(time, status) ~ trt + log(bili)",
        UDCA,
        {"arm": "trt", "reference": "placebo", "informative": "time < cutoff", "end": "cutoff"},
    ),
}


def run(name, formula=None, data=None, **options):
    own_formula, own_data, own_options = EXAMPLES[name]
    data = own_data if data is None else data
    return quietly(isnipy.trial, formula or own_formula, data, **{**own_options, **options})


@cache
def example(name):
    return run(name)


def row(result, analysis="primary"):
    return result.tidy().set_index("analysis").loc[[analysis]].iloc[0]
