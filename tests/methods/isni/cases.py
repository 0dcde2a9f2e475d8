"""The stored cases: each call, its exact values, and what R's isni returns."""

import json

import numpy as np
import pandas as pd

import isnipy
from tests.resources import REFERENCE, read_csv

CASES = {path.stem: json.loads(path.read_text()) for path in sorted((REFERENCE / "isni").iterdir())}


def case_data(case):
    data = isnipy.datasets.load("sos") if case["data"] == "sos" else read_csv(case["data"])
    for column, levels in case.get("levels", {}).items():
        data[column] = pd.Categorical(data[column], levels)
    return data


def run(case, **options):
    return getattr(isnipy, case["function"])(data=case_data(case), **case["args"], **options)


def errors(fit, expected, index="isni"):
    """The largest errors: of coef and se in SEs, and of isni in units of SE + |ISNI|."""
    assert list(fit.coef.index) == expected["names"]
    se, isni = np.array(expected.get("se", fit.se)), np.array(expected[index])
    return {
        "coef": np.max(np.abs(fit.coef.to_numpy() - expected["coef"]) / se),
        "se": np.max(np.abs(fit.se.to_numpy() - se) / se),
        "isni": np.max(np.abs(fit.isni.to_numpy() - isni) / (se + np.abs(isni))),
    }
