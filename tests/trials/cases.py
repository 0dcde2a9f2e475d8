"""Trials for the tests of `trial`, and ways to compare their results."""

import warnings

import numpy as np
import pandas as pd

import isnipy

MODEL = "bdi ~ bdi_pre*month + treatment*month"
ARMS = {"id": "id", "time": "month", "arm": "treatment", "reference": "TAU"}
NUMBERS = ["estimate", "std_error", "conf_low", "conf_high", "p_value"]
BTHEB = isnipy.datasets.load("btheb")
SIMULATED = {"id": "id", "time": "visit", "arm": "arm", "reference": "PBO"}


def quietly(function, *arguments, **options):
    """The result, whose notes must be the warnings that it gave."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function(*arguments, **options)
    assert {warning.message.note for warning in caught} <= set(result.notes)
    return result


def btheb(data=BTHEB, formula=MODEL, **options):
    """Without the selection model, unless the test asks for it."""
    return quietly(isnipy.trial, formula, data, **{**ARMS, "gamma": False, **options})


def codes(result):
    return [note.code for note in result.notes]


def assert_same(first, second, tolerance=1e-6):
    np.testing.assert_allclose(first.tidy()[NUMBERS], second.tidy()[NUMBERS], tolerance)


def simulate(seed, sizes, effect, hazards, by_visit=(6, 6, 6, 6), by_arm=(1, 1)):
    """Normal outcomes at four visits. Dropout is completely at random, by each visit's hazard."""
    rng, treated = np.random.default_rng(seed), np.repeat([0, 1], sizes)
    size = len(treated)
    base = rng.normal(0, 5, size)
    errors = rng.multivariate_normal(np.zeros(4), 0.5 + 0.5 * np.eye(4), size, method="cholesky")
    y = 0.5 * base[:, None] + np.outer(treated, effect)
    y += errors * np.outer(np.array(by_arm)[treated], by_visit)
    y[np.cumsum(rng.random((size, 4)) < hazards, axis=1) > 0] = np.nan
    subjects = {"id": range(size), "arm": np.where(treated, "TRT", "PBO"), "base": base}
    columns = {name: np.repeat(values, 4) for name, values in subjects.items()}
    return pd.DataFrame({**columns, "visit": np.tile([1, 2, 3, 4], size), "y": y.ravel()})
