import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import isnipy
from isnipy.design.regression import regression_design
from isnipy.design.source import Source
from isnipy.formula.parser import parse_formula
from isnipy.methods.ssa.outcome import MissingOutcome
from tests.methods.ssa.designs import QUICK, survey, warns


def regression(seed, n):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal(n)
    seen = rng.random(n) < special.expit(0.5 + x)
    return pd.DataFrame({"x": x, "y": np.where(seen, 1 + 2 * x + rng.standard_normal(n), np.nan)})


def test_the_mean_is_the_weighted_one():
    data = survey(0)
    x = data["x"].dropna().to_numpy()
    table = isnipy.ssa("x ~ 1", data, eta=[0, 0.8], **QUICK).tidy()
    tilted = np.average(x, weights=np.exp(-0.8 * x))
    np.testing.assert_allclose(
        table["estimate"], [x.mean(), (x.sum() + (100 - len(x)) * tilted) / 100]
    )
    assert table["std_error"][0] == pytest.approx(stats.sem(x))


def test_population_values_of_the_papers_design():
    """The respondents are evenly spaced quantiles of their law, and half of everyone."""
    x = np.linspace(-9, 9, 200_001)
    cumulative = np.cumsum(stats.norm.pdf(x) * special.expit(-x))
    seen = np.interp((np.arange(50_000) + 0.5) / 50_000, cumulative / cumulative[-1], x)
    data = {"x": np.append(seen, np.full(50_000, np.nan))}
    table = isnipy.ssa("x ~ 1", data, eta=[-2, -1, 0, 1], **QUICK).tidy()
    np.testing.assert_allclose(table["estimate"][1:], [0, -0.4132, -0.8343], atol=0.001)
    assert table["estimate"][0] == pytest.approx(0.4211, abs=0.005)  # quantiles cut the tail off
    assert table["lam"][1] == pytest.approx(0, abs=0.01)
    assert np.isnan(table["lam"][2])


@pytest.mark.parametrize("density", ["empirical", "normal"])
def test_a_regression_is_least_squares_on_shifted_predictions(density):
    data = regression(1, 300)
    X, seen = np.column_stack([np.ones(300), data["x"]]), data["y"].notna()
    fitted = X @ np.linalg.lstsq(X[seen], data["y"][seen])[0]
    e = (data["y"] - fitted).dropna()
    shift = -0.7 * e.var(ddof=2) if density == "normal" else np.average(e, weights=np.exp(-0.7 * e))
    expected = np.linalg.lstsq(X, data["y"].where(seen, fitted + shift))[0]
    table = isnipy.ssa("y ~ x", data, eta=0.7, density=density, spread="common", **QUICK).tidy()
    np.testing.assert_allclose(table["estimate"], expected)


def model(data, formula="y ~ x", lam=None, density="empirical", reuse=False):
    design = regression_design(Source(data), parse_formula(formula))
    return MissingOutcome(design, lam, density, reuse)


@pytest.mark.parametrize("density", ["empirical", "normal"])
def test_standard_errors_match_the_jackknife(density):
    data = regression(2, 150)
    left_out = [model(data.drop(i), density=density).fit(0.7, None).estimate for i in range(150)]
    ours = model(data, density=density).fit(0.7, None).std_error
    np.testing.assert_allclose(ours, np.sqrt(149 * np.var(left_out, axis=0)), rtol=0.05)


@pytest.mark.parametrize("eta", [-1.5, 1.0])
def test_selecting_from_completed_data_gives_back_the_respondents(eta):
    """So the calibrated model may draw respondents directly."""
    data = survey(3, 4000)
    direct, rng = model(data, "x ~ 1"), np.random.default_rng(0)
    fit = direct.fit(eta, rng)
    selecting = model(data, "x ~ 1", lam=fit.details["lam"])
    first, second = (
        np.concatenate([m.simulate(m.fit(eta, rng), rng)[:, 0] for _ in range(10)])
        for m in (direct, selecting)
    )
    assert len(second) == pytest.approx(len(first), rel=0.02)
    assert stats.ks_2samp(first, second).statistic < 0.02


def test_with_a_calibrated_intercept_the_data_cannot_tell_eta():
    result = isnipy.ssa("x ~ 1", survey(0), rng=1)
    assert result.tidy()["distance"].nunique() == 1
    assert (result.informative, result.most_plausible) == (False, None)


def test_the_papers_recipe_runs_to_the_edge_and_says_so():
    with warns("paper-recipe"):
        result = isnipy.ssa(
            "x ~ 1", survey(0), eta=[-5, 0, 5], recipe="paper", density="normal", rng=1
        )
    left, middle, right = result.tidy()["distance"]
    assert max(left, right) < middle / 2
    assert result.most_plausible is None


def test_a_known_lambda_carries_information():
    result = isnipy.ssa(
        "x ~ 1", survey(0, 3000), eta=[-1, 1], lam=0, distance="ks", mc_size=3, rng=1
    )
    assert result.most_plausible == -1
    assert result.tidy()["plausible"].tolist() == [True, False]


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_default_grid_follows_the_units(unit):
    data = regression(1, 80)
    plain, scaled = (isnipy.ssa("y ~ x", d, rng=1).tidy() for d in (data, data * [1, unit]))
    np.testing.assert_allclose(scaled["eta"] * unit, plain["eta"])
    np.testing.assert_allclose(scaled["estimate"] / unit, plain["estimate"])
    np.testing.assert_allclose(scaled[["distance", "asl"]], plain[["distance", "asl"]])


def test_an_offset_is_a_known_coefficient():
    data = regression(1, 80)
    plain, offset = (
        isnipy.ssa(formula, data, eta=1, **QUICK).tidy()["estimate"]
        for formula in ("y ~ x", "y ~ x + offset(2 * x)")
    )
    np.testing.assert_allclose(plain - offset, [0, 2], atol=1e-10)


def test_warnings_of_ties_and_of_too_few_donors():
    air = isnipy.datasets.load("airquality")
    with warns("distance-test"):
        assert "rounded to whole numbers" in " ".join(
            str(isnipy.ssa("ozone ~ 1", air, rng=1)).split()
        )
    with warns("distance-test"):
        isnipy.ssa("log(ozone) ~ wind", air, eta=0, **QUICK)
    with warns("few-donors") as notes:
        isnipy.ssa("x ~ 1", survey(0), eta=[0, 30], **QUICK)
    assert "eta = 30" in notes[0]


def test_predictors_of_missingness_help_to_impute():
    """Missingness depends on x, which the analysis leaves out: the mean is 1, not that observed."""
    samples = [regression(seed, 400) for seed in range(150)]
    designs = (regression_design(Source(data), parse_formula("y ~ 1 | x")) for data in samples)
    fits = [MissingOutcome(design, None, "empirical", False).fit(0.0, None) for design in designs]
    estimates, errors = np.array([(fit.estimate[0], fit.std_error[0]) for fit in fits]).T
    assert samples[0].y.mean() > 1.4
    assert estimates.mean() == pytest.approx(1, abs=0.03)
    assert errors.mean() == pytest.approx(estimates.std(), rel=0.15)


def test_a_level_of_s_without_respondents_is_refused():
    data = regression(0, 100).assign(site=lambda d: d.y.isna() & (d.x < 0))
    with pytest.raises(isnipy.InputError, match="only where y is missing"):
        isnipy.ssa("y ~ x | site", data, **QUICK)


def test_an_eta_at_which_nobody_would_respond_is_not_plausible():
    with warns("distance-test"):
        table = isnipy.ssa("x ~ 1", survey(0), eta=[-0.5, 0], lam=30, **QUICK).tidy()
    assert table["distance"][0] > 0.9
    assert not table["plausible"][0]
