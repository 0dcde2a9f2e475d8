"""The stored cases, and trials with a known truth."""

import json

import numpy as np
import pandas as pd

import isnipy
from tests.resources import REFERENCE, read_csv

STORED = json.loads((REFERENCE / "refmi.json").read_text(encoding="utf-8"))
BTHEB = isnipy.datasets.load("btheb")
FORMULA = "bdi ~ bdi_pre*month + treatment*month"
COLUMNS = {"id": "id", "time": "month", "arm": "treatment", "reference": "TAU"}
SIMULATED = {"id": "id", "time": "week", "arm": "arm", "reference": "control"}
NUMBERS = ["estimate", "std_error", "conf_low", "conf_high", "p_value"]
STRATEGIES = ["MAR", "JR", "CIR", "CR", "LMCF"]


def run(case):
    return isnipy.refmi(data=read_csv(case["data"]), **case["args"], rng=1)


def btheb(formula=FORMULA, data=BTHEB, **options):
    return isnipy.refmi(formula, data, **{**COLUMNS, **options})


def simulated(data, formula="y ~ base + arm*week", **options):
    return isnipy.refmi(formula, data, **{**SIMULATED, **options})


def trial(seed, subjects=60, visits=3, effect=1.0, gaps=0.08):
    """Whole-number, skewed scores in arms of 2:1 with unequal spread. All have a first visit."""
    rng = np.random.default_rng(seed)
    active, week = np.arange(subjects)[:, None] % 3 > 0, np.arange(1, visits + 1)
    base = rng.normal(20, 4, size=(subjects, 1))
    noise = rng.gamma(4, size=(subjects, 1)) + rng.gamma(4, size=(subjects, visits)) - 8
    y = np.round(base / 2 - week * (1 + effect * active) + noise * (1 + 0.3 * active))
    left = np.cumsum((week > 1) & (rng.random(y.shape) < 0.15), axis=1) > 0
    y[left | ((week > 1) & (rng.random(y.shape) < gaps))] = np.nan
    columns = {"id": np.arange(subjects)[:, None], "week": week, "base": base, "y": y}
    columns["arm"] = np.where(active, "drug", "control")
    return pd.DataFrame({k: np.broadcast_to(v, y.shape).flatten() for k, v in columns.items()})


def assert_same(first, second, tolerance=1e-7):
    ours, theirs = (x if isinstance(x, pd.DataFrame) else x.tidy() for x in (first, second))
    np.testing.assert_allclose(ours[NUMBERS], theirs[NUMBERS], rtol=0, atol=tolerance)
