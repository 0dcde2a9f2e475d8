"""The shift that eta gives follows each row's spread."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import isnipy
from isnipy.design.regression import regression_design
from isnipy.design.source import Source
from isnipy.formula.parser import parse_formula
from isnipy.methods.ssa.outcome import MissingOutcome
from isnipy.methods.ssa.select_model import _factors
from tests.methods.ssa.designs import QUICK

KS = QUICK | {"distance": "ks"}
LAWS = {  # of an arm's outcomes, times exp(-eta y)
    "normal": lambda rng, arm, eta: rng.normal(arm - eta * (1 + 2 * arm) ** 2, 1 + 2 * arm),
    "counts": lambda rng, arm, eta: rng.poisson((2 + 8 * arm) * np.exp(-eta)),
    "gamma": lambda rng, arm, eta: rng.gamma(3, 1 / (1 / (1 + 2 * arm) + eta)),
}


@pytest.mark.parametrize(
    ("law", "density"), [*((law, "empirical") for law in LAWS), ("normal", "normal")]
)
def test_the_true_eta_recovers_the_effect_where_a_common_spread_does_not(law, density):
    rng, arm = np.random.default_rng(1), (np.arange(30_000) % 3 == 0).astype(int)
    gone = rng.random(30_000) < 0.4
    y = LAWS[law](rng, arm, 0.25 * gone)
    data, options = {"y": np.where(gone, np.nan, y), "arm": arm}, KS | {"density": density}
    own, common = (
        isnipy.ssa("y ~ arm", data, eta=0.25, spread=spread, **options).tidy().estimate[1]
        - (y[arm == 1].mean() - y[arm == 0].mean())
        for spread in ("fitted", "common")
    )
    assert abs(own) < 0.15
    assert common > 0.6


def test_two_arms_are_the_two_one_arm_analyses():
    trial = isnipy.datasets.load("btheb").query("month == 8")
    both = isnipy.ssa("bdi ~ treatment", trial, eta=[-0.11, 0.11], **KS).tidy()[1::2]
    apart = isnipy.ssa("bdi ~ treatment", trial, eta=[-0.11, 0.11], by="treatment", **KS).tidy()
    assert_allclose(both.estimate, [-10.361, -2.080], atol=5e-4)
    assert_allclose(both.estimate, apart.estimate[1::2])
    assert_allclose(both.std_error, apart.std_error[1::2], rtol=0.005)


def skewed(n):
    rng, arm = np.random.default_rng(2), np.arange(n) % 2
    x = rng.uniform(-1.5, 1.5, n)
    y = x + (1 + arm) * np.exp(0.4 * x) * (rng.gamma(6, size=n) - 6) / 2.5
    return pd.DataFrame(
        {"y": np.where(rng.random(n) < 0.7 + 0.1 * x, y, np.nan), "arm": arm, "x": x}
    )


@pytest.mark.parametrize("density", ["empirical", "normal"])
def test_the_shifts_follow_a_plain_transcription(density):
    data = skewed(300)
    W, seen = sm.add_constant(data[["arm", "x"]]).to_numpy(), data.y.notna().to_numpy()
    fitted = W @ sm.OLS(data.y[seen], W[seen]).fit().params
    e, family = data.y - fitted, sm.families.Gamma(sm.families.links.Log())
    sd = np.sqrt(sm.GLM(e[seen] ** 2, W[seen], family).fit(tol=1e-12).predict(W))
    shift = -0.4 * sd**2 * seen.sum() / (seen.sum() - 3)
    if density == "empirical":
        for row in range(300):
            z = (e / sd)[seen & (data.arm == data.arm[row])] * np.sqrt(1 + 1 / (seen.sum() - 3))
            shift[row] = sd[row] * np.average(z - z.mean(), weights=np.exp(-0.4 * sd[row] * z))
    expected = sm.OLS(data.y.where(seen, fitted + shift), W).fit().params
    table = isnipy.ssa("y ~ arm + x", data, eta=0.4, density=density, **KS).tidy()
    assert_allclose(table.estimate, expected, atol=1e-3)


@pytest.mark.parametrize("density", ["empirical", "normal"])
def test_a_respondents_influence_is_that_of_leaving_it_out(density):
    def model(rows):
        source, formula = Source(rows), parse_formula("y ~ arm + x")
        design = regression_design(source, formula)
        return MissingOutcome(design, None, density, False, _factors(source, formula, design))

    data = skewed(2000)
    whole = model(data)
    (completion,), estimate = whole.complete(0.3, None), whole.fit(0.3, None).estimate
    misfit = completion.expected[:, 0] - whole.X @ estimate
    influence = whole.projection * misfit[:, None] + completion.influence
    moves = [estimate - model(data.drop(row)).fit(0.3, None).estimate for row in range(15)]
    assert_allclose(moves, influence[:15], rtol=0.03, atol=3e-5)


def test_a_lone_respondent_and_a_constant_arm():
    data = skewed(80).assign(
        site=lambda rows: rows.index.isin([0, *rows.y.isna().nlargest(2).index])
    )
    data.loc[0, "y"] = 1.0
    assert isnipy.ssa("y ~ arm + site", data, eta=0.3, **KS).tidy().std_error.max() < 2
    data.loc[data.y.notna() & (data.arm == 0), "y"] = 5.0
    table = isnipy.ssa("y ~ arm", data, eta=[0, 0.3], **KS).tidy()
    assert_allclose(table.estimate[::2], 5)
    assert table.estimate[3] < table.estimate[1]
