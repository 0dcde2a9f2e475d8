"""The vectorised bootstrap against plain ones."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from isnipy import IsnipyWarning
from isnipy.methods.heir import resampling
from isnipy.methods.heir.moments import Moments
from isnipy.methods.heir.study import Group
from tests.methods.heir.cases import direct, from_summaries, pick, quick, reported, simulated


@pytest.mark.parametrize(
    "given", [{"beta": (0.8, 1), "lam": (0.8, 1.3)}, {"quantile": (0.1, 0.4), "sd": (2, 4)}]
)
def test_against_a_loop_over_resampled_rows(given):
    data, rng = simulated()[["x", "y"]], np.random.default_rng(2)
    result = quick("x + y ~ 1", data, corr=(0, 0.8), n_resamples=4_000, **given)
    for variable, parameter, bound in (("x", "sd", "upper"), ("x:y", "correlation", "lower")):
        labels = {"variable": variable, "parameter": parameter, "bound": bound}
        held = reported(pick(result.at_bounds(), **labels))
        drawn = [
            direct(data.take(rng.integers(300, size=300)), held)[variable, parameter]
            for _ in range(800)
        ]
        error = pick(result.bounds(), **labels).std_error.item()
        assert error == pytest.approx(np.std(drawn), rel=0.08)  # three Monte Carlo errors


def test_counted_quantiles_equal_those_of_the_repeated_values():
    rng = np.random.default_rng(0)
    values, counts = np.sort(rng.random(12)), rng.poisson(1, (40, 12))
    probabilities = np.array([0.01, 0.3, 0.5, 0.99])
    expected = [np.quantile(np.repeat(values, row), probabilities) for row in counts]
    assert_allclose(resampling.counted_quantiles(values, counts * 1.0, probabilities), expected)


@pytest.mark.parametrize("case", ["outlier", "quantile", "ties"])
def test_pooled_rows_give_the_errors_of_single_rows(case, monkeypatch):
    data = simulated(6_000)
    given = {"alpha": (-2, 3)} if case == "outlier" else {"quantile": (0.05, 0.9)}
    if case == "outlier":
        data.loc[0, ["x", "y"]] = 400, 9
    if case == "ties":
        data = data.round()
    exact = quick("x + y ~ 1", data, n_resamples=2_000, **given)
    monkeypatch.setattr(resampling, "LARGE_GROUP", 0)
    pooled = quick("x + y ~ 1", data, n_resamples=2_000, **given)
    assert "normal approximation" in " ".join(str(pooled).split())
    assert "normal approximation" not in " ".join(str(exact).split())
    assert_allclose(pooled.bounds().std_error, exact.bounds().std_error, rtol=0.07)


@pytest.mark.parametrize("count", [2, 3, 30])
def test_wishart_draws_have_the_right_moments_even_when_singular(count):
    covariance = np.array([[4, 1, -1], [1, 1, 0], [-1, 0, 2.0]])
    known = Moments(
        np.ones((3, 1), bool), np.array([count]), np.ones((3, 1)), covariance[..., None]
    )
    sampler = resampling.NormalSampler(Group("All", "", known))
    drawn, _ = sampler.draw(np.random.default_rng(0), 60_000)
    variance = (covariance**2 + np.outer(*[np.diag(covariance)] * 2)) / (count - 1)
    assert_allclose(drawn.covariances[..., 0].mean(axis=2), covariance, atol=0.07)
    assert_allclose(drawn.covariances[..., 0].var(axis=2), variance, rtol=0.05)
    assert_allclose(np.cov(drawn.means[..., 0]) * count, covariance, atol=0.07)


def test_summaries_give_what_their_raw_data_give():
    data = simulated(400)
    cells = data.groupby(["arm", data.x.isna(), data.y.isna()])
    table = pd.DataFrame(
        {"arm": arm, "count": len(rows), "y_x_correlation": rows[["x", "y"]].corr().x.y}
        | {f"{name}_mean": rows[name].mean() for name in "xy"}
        | {f"{name}_sd": rows[name].std() for name in "xy"}
        for (arm, *_), rows in cells
    )
    given = {"beta": (0.8, 1.1), "lam": (0.7, 1.2), "corr": (0.1, 0.6)}
    raw = quick("x + y ~ arm", data, **given).tidy()
    summarised = from_summaries("x + y ~ arm", table[::-1], **given).tidy()
    same = (raw.region == "heir") | raw.parameter.str.startswith("mean")
    assert_frame_equal(raw[same], summarised[same], rtol=1e-8)


def test_one_seed_gives_one_result_for_any_workers():
    def run(**options):
        return quick("x + y ~ arm", simulated(), alpha=(0, 1), n_resamples=1_500, **options)

    first = run(rng=None)
    assert_frame_equal(first.bounds(), run(rng=first.seed, n_jobs=2).bounds(), check_exact=True)
    assert not first.bounds().equals(run(rng=first.seed + 1).bounds())


def test_the_monte_carlo_error_is_the_spread_over_seeds():
    data = simulated(100)
    runs = [quick("x ~ 1", data, alpha=1, n_resamples=200, rng=seed).bounds() for seed in range(80)]
    last = pd.concat(run.tail(1) for run in runs)
    assert last.mc_error.mean() == pytest.approx(last.std_error.std(), rel=0.25)


def test_resamples_with_under_two_values_are_counted():
    with pytest.warns(IsnipyWarning, match="the SD of y"):
        result = quick("y ~ 1", {"y": [1, 2, 4] + [None] * 9}, alpha=(0, 1), n_resamples=500)
    assert np.isfinite(result.tidy()[["lower", "upper"]]).all(axis=None)
    assert [note.code for note in result.notes] == ["small-sample"]
    assert "gave no estimate" in " ".join(str(result).split())


def test_a_million_rows_need_little_memory():
    rng = np.random.default_rng(0)
    y = np.where(rng.random(1_000_000) < 0.25, np.nan, rng.standard_normal(1_000_000))
    tracemalloc.start()
    result = quick("y ~ 1", {"y": y}, alpha=0, n_resamples=10_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200e6
    assert result.bounds().std_error.iloc[-1] == pytest.approx((2 * 750_000) ** -0.5, rel=0.03)
