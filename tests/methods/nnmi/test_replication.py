"""A small part of Hsu et al.'s tables. vignettes/hsu_nnmi.py has the whole.

Each estimate is taken relative to the fully observed one, which removes much of the simulation
error from both sides. The allowance is three standard errors of the difference, plus rounding.
"""

import numpy as np
import pandas as pd
import pytest

from isnipy import nnmi, silence
from tests.resources import ROOT

REPLICATES = 100


def published(number, query):
    return pd.read_csv(ROOT / "vignettes" / "published" / f"nnmi_table{number}.csv").query(query)


def errors(rng, n, rho):
    return rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], n).T


def assert_agrees(ours, theirs):
    allowance = 3 * np.std(ours, axis=0) * np.sqrt(1 / REPLICATES + 1 / 500) + 0.001
    np.testing.assert_array_less(np.abs(np.mean(ours, axis=0) - theirs), allowance)


def test_table_2_with_right_and_wrong_values_of_rho():
    table = published(2, "true_rho == 0.3 and sigma_y == 1")
    rows = table[table.method == "NNMI"]
    rng, bias, std_errors = np.random.default_rng(2), [], []
    for _ in range(REPLICATES):
        y, propensity = errors(rng, 200, 0.3)
        data = {"y": np.where(0.5 + propensity > 0, y, np.nan)}
        ours = nnmi("y ~ 1", data, rho=rows.specified_rho, m=5, rng=rng).tidy()
        bias.append(ours.estimate - y.mean())
        std_errors.append(ours.std_error)
    assert_agrees(bias, rows.bias - table.bias.iloc[0])
    assert_agrees(std_errors, rows.se)


@silence("few-donors", "unequal-variances")
@pytest.mark.parametrize(("rho", "groups"), [(-0.5, 10), (0.5, 4)])
def test_table_4(rho, groups):
    table = published(4, f"true_rho == {rho}")
    rows = table[table.groups == groups]
    rng, shifts, std_errors = np.random.default_rng(4), [], []
    for _ in range(REPLICATES):
        X = np.column_stack([np.ones(300), rng.integers(2, size=300), rng.random(300)])
        error, propensity = errors(rng, 300, rho)
        y = X @ [0.5, 2, 2] + error
        observed = X @ [0.3, 0.5, -0.5] + propensity > 0
        data = {"y": np.where(observed, y, np.nan), "z1": X[:, 1], "z2": X[:, 2]}
        ours = nnmi(
            "y ~ z1 + z2", data, rho=rho, m=5, groups=groups, donate="value", rng=rng
        ).tidy()
        shifts.append(ours.estimate - np.linalg.lstsq(X, y)[0])
        std_errors.append(ours.std_error)
    assert_agrees(shifts, rows.est.to_numpy() - table.est[table.method == "FO"].to_numpy())
    assert_agrees(std_errors, rows.se)
