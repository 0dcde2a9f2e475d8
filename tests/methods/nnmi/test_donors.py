import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from isnipy import nnmi
from isnipy.methods.nnmi.donors import Resample
from isnipy.methods.nnmi.matching import Matching
from tests.methods.nnmi.notes import notes_given


@pytest.mark.parametrize(
    ("rho", "donors"),
    [
        (0, range(10)),
        (0.2, range(8)),
        (0.25, range(8)),
        (0.7, range(3)),  # 10 * (1 - 0.7) is a hair above 3
        (1, [0]),
        (-0.2, range(2, 10)),
        (-0.95, [9]),
        (-1, [9]),
    ],
)
def test_the_donors_are_the_share_one_minus_rho_rounded_up(rho, donors):
    one_cell = np.zeros(1000, dtype=int)
    uniform = (np.arange(1000) + 0.5) / 1000
    resample = Resample(np.arange(10), one_cell[:1], np.array([10]), one_cell, uniform, None, 0.0)
    drawn, counts = np.unique(resample.donors(np.array([rho])), return_counts=True)
    assert list(drawn) == list(donors)
    assert np.ptp(counts) <= 1


@pytest.mark.filterwarnings("ignore:The regression that imputes has")
def test_the_draws_follow_a_plain_transcription_of_the_algorithm():
    y = np.array([1, 2, 4, 8, np.nan, np.nan, 16, 32, np.nan, 64])
    cell, rho, m = np.array([0] * 6 + [1] * 4), 0.4, 1500
    rng, means = np.random.default_rng(0), []
    for _ in range(m):
        rows, filled = rng.integers(10, size=10), y.copy()
        r = np.tanh(np.arctanh(rho) + rng.standard_normal() / np.sqrt(7))
        for row in np.flatnonzero(np.isnan(y)):
            usable = (cell == cell[row]) & ~np.isnan(y)
            pool = sorted(y[rows][usable[rows]]) or sorted(y[usable])
            count = int(np.ceil(len(pool) * (1 - abs(r))))
            filled[row] = (pool[:count] if r >= 0 else pool[-count:])[rng.integers(count)]
        means.append(filled.mean())
    with notes_given("few-donors"):
        row = nnmi("y ~ 1 | cell", {"y": y, "cell": cell}, rho=rho, m=m, rng=1).tidy().iloc[0]
    assert row.estimate == pytest.approx(np.mean(means), abs=4 * np.sqrt(2) * row.mc_error)
    assert row.mc_error == pytest.approx(np.std(means) / np.sqrt(m), rel=0.1)


@given(st.integers(0, 10_000), st.lists(st.floats(-1, 1), min_size=2, max_size=2))
def test_imputed_values_come_from_their_cell_and_never_rise_with_rho(seed, pair):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"g": np.repeat([0, 1], 20), "y": rng.random(40)})
    data["y"] = (data.y + 10 * data.g).mask(data.index % 4 == 0)
    result = nnmi("y ~ g", data, rho=0, m=2, rng=seed)
    lower, higher = (result.completed(rho)[1].y for rho in sorted(pair))
    assert (higher <= lower).all()
    assert higher.isin(data.y).all()
    assert (higher // 10 == data.g).all()


def test_matching_draws_from_the_five_nearest_fitted_values():
    x = np.append(np.arange(20.0), [7.2, -5])
    matching = Matching.of(np.append(2 * x[:20], [np.nan] * 2), x[:, None], seed=0)
    donors = np.array([matching.donors(index) for index in range(100)])
    assert set(donors[:, 0]) == {5, 6, 7, 8, 9}
    assert set(donors[:, 1]) == {0, 1, 2, 3, 4}


def test_matching_without_predictors_keeps_the_complete_case_uncertainty(trial):
    table = nnmi("y ~ 1", trial, rho=0, m=1000, rng=0).comparators()
    assert_allclose(table.estimate[1], table.estimate[0], atol=4 * table.mc_error[1])
    assert_allclose(table.std_error[1], table.std_error[0], rtol=0.04)
