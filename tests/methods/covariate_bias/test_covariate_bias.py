import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import expit

import isnipy
from isnipy.methods.covariate_bias.working_model import bias_kernel
from isnipy.sensitivity.result import Presentation
from tests.methods.ssa.designs import confounded
from tests.resources import ROOT

MODEL = "t ~ x + c"

pytestmark = pytest.mark.filterwarnings("ignore:The first-order adjustment fails")


def test_the_kernel_is_the_expected_score_of_a_missing_row():
    first = np.array([3.9 - 2])
    total = 0.8 + 1.3**2 * 1.7
    kernel = bias_kernel(np.array([[1, 1.4, 0]]), 2, 1.3, total, (2, 1.7), first, first**2)[0]
    np.testing.assert_allclose(kernel, [0.6725, 0.9415, 1.8737], atol=1e-4)

    def expected_loglik(theta):
        variance = 0.8 + theta[2] ** 2 * 1.7
        gap = np.dot([0.5, -0.7, 1.3], [1, 1.4, 3.9]) - np.dot(theta, [1, 1.4, 2])
        return -(np.log(variance) + (0.8 + gap**2) / variance) / 2

    np.testing.assert_allclose(
        kernel, optimize.approx_fprime([0.5, -0.7, 1.3], expected_loglik), atol=1e-5
    )


def test_the_working_estimate_maximises_its_likelihood():
    data = confounded(0, 300)
    seen, X = data["c"].notna(), np.column_stack([np.ones(300), data["x"], data["c"].fillna(0.2)])
    variance = np.linalg.lstsq(X[seen], data["t"][seen])[1][0] / (seen.sum() - 3)

    def loss(theta):
        sd = np.sqrt(variance + ~seen * theta[2] ** 2 * 1.5)
        return -stats.norm.logpdf(data["t"], X @ theta, sd).sum()

    table = isnipy.covariate_bias(MODEL, data, eta=1, moments=(0.2, 1.5)).tidy()
    np.testing.assert_allclose(table["working"], optimize.minimize(loss, [1, 1, 1]).x, atol=1e-5)


def test_large_sample_values():
    table = isnipy.covariate_bias(MODEL, confounded(0, 10**6), eta=0.5, moments=(0, 1)).tidy()
    expected = [[0.910, 1.092, 0.986], [-0.062, 0.009, 0.014], [-0.030, 0.082, -0.012]]
    np.testing.assert_allclose(table[["working", "b_r", "b_xc"]].T, expected, atol=0.006)
    np.testing.assert_allclose(table["estimate"], table["working"] - table["b_r"] - table["b_xc"])


@pytest.mark.parametrize("row", [9, 13, 15])
def test_table_1_from_one_large_sample(row):
    paper = pd.read_csv(ROOT / "vignettes/published/gmmdm_table1.csv").iloc[row]
    data = confounded(row, 150_000, paper["eta"] / 2, paper["rho"])
    ours = isnipy.covariate_bias(MODEL, data, eta=paper["eta"] / 2, moments=(0, 1)).tidy().iloc[1]
    assert ours[["b_r", "b_xc"]].tolist() == pytest.approx(
        paper[["b_r", "b_xc"]].tolist(), abs=0.004
    )
    assert ours["estimate"] == pytest.approx(paper["adjusted"], abs=0.01)


def test_the_worst_case():
    result = isnipy.covariate_bias(MODEL, confounded(1, 200_000, 0, 0), eta=0, moments=(0, 1))
    np.testing.assert_allclose(result.eigenvalues, [0.749, 0.808, 0.861], atol=0.003)
    worst, error = result.worst_case(0.1), result.tidy()["std_error"]
    np.testing.assert_allclose(worst["direction"], [-0.69, 0.73, 0], atol=0.02)
    bound = 0.1 * np.sqrt((1 - worst["efficiency"]) * 200_000) * error
    np.testing.assert_allclose(worst["bound"], bound, rtol=0.01)
    np.testing.assert_allclose(worst["conf_high"] - worst["working"], 2.7718 * error, rtol=1e-4)
    assert result.worst_case()["bound"].isna().all()


def test_binary_and_several_covariates():
    rng = np.random.default_rng(2)
    arm, age = rng.random(60_000) < 0.4, rng.normal(60, 10, 60_000)
    c = 5 + 0.4 * arm + 0.02 * (age - 60) + rng.standard_normal(60_000)
    t = 2 * arm + 0.1 * age + c + rng.standard_normal(60_000)
    seen = rng.random(60_000) < expit(0.5 * arm + 0.4 * (c - 4.5))
    data = {"t": t, "arm": np.where(arm, "b", "a"), "age": age, "c": np.where(seen, c, np.nan)}
    table = isnipy.covariate_bias("t ~ arm + c + age", data, eta=0.4).tidy()[1:]
    assert (np.abs(table["estimate"] - [2, 1, 0.1]) < 3 * table["std_error"]).all()
    assert (np.abs(table["working"] - [2, 1, 0.1]) > 6 * table["std_error"])[::2].all()


def test_shifts_and_scales():
    data = confounded(3, 400)
    moved = data.assign(c=(data["c"] + 30) * 1e6, x=data["x"] + 2000, t=data["t"] * 1e-3)
    plain, other = (isnipy.covariate_bias(MODEL, d, eta=e) for d, e in [(data, 1), (moved, 1e-6)])
    names = ["working", "b_r", "b_xc", "std_error"]
    expected = plain.tidy()[names][1:] * np.array([[1e-3], [1e-9]])
    np.testing.assert_allclose(other.tidy()[names][1:], expected, rtol=1e-5)
    np.testing.assert_allclose(other.eigenvalues, plain.eigenvalues, rtol=1e-6)


def test_the_range_is_the_tables():
    result = isnipy.covariate_bias(MODEL, confounded(4, 200), epsilon=0.1)
    assert "Bias bound" in str(result)
    low = result.tidy().query("term == 'x'")["estimate"].min()
    assert Presentation.of(result).facts.ranges[1].low == low
    assert f"{low:.3g}" in result.interpret()


@pytest.mark.parametrize("options", [{"epsilon": -1}, {"moments": (0, 0)}, {"moments": 1}])
def test_bad_options(options):
    with pytest.raises(isnipy.InputError, match=next(iter(options))):
        isnipy.covariate_bias(MODEL, confounded(0, 50), **options)


def test_the_tipping_point_is_where_the_adjusted_estimate_crosses():
    air = isnipy.datasets.load("airquality")
    result = isnipy.covariate_bias("temp ~ wind + log(ozone)", air, eta=[-1, 0, 0.5, 1])
    margin = result.tidy().query("eta == 0.5 and term == '(Intercept)'").estimate.iloc[0]
    assert result.tipping_point("(Intercept)", null=margin).eta[0] == pytest.approx(0.5)


def test_a_failed_adjustment_is_warned_of():
    with pytest.warns(isnipy.IsnipyWarning, match=r"fails for eta = 0: .* x, c .*gmmdm"):
        result = isnipy.covariate_bias(MODEL, confounded(0, eta=0, rho=0.8), eta=0)
    assert result.notes[0].code == "approximation"
    table = result.tidy()
    assert (abs(table.estimate - 1) > 3 * table.std_error)[1:].all()
    assert not isnipy.covariate_bias(MODEL, confounded(0), eta=0.5).notes
