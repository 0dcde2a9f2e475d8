import numpy as np
import pandas as pd
import pytest

import isnipy
from isnipy.design.source import Source
from isnipy.formula.parser import parse_formula
from isnipy.methods.ssa.dropout import Dropout
from isnipy.methods.ssa.dropout_design import read_panel
from isnipy.sensitivity.result import Presentation
from tests.methods.ssa.designs import QUICK, long, trial, warns

MEANS = "y ~ 0 + factor(visit)"
BY_VISIT = "bdi ~ 0 + factor(month) + factor(month):(bdi_pre + treatment)"


def means(y, **options):
    return isnipy.ssa(MEANS, long(y), id="id", time="visit", **{"m": 2, **QUICK, **options}).tidy()


def beat(formula="bdi ~ bdi_pre + treatment", data=None, **options):
    data = isnipy.datasets.load("btheb") if data is None else data
    return isnipy.ssa(formula, data, id="id", time="month", **{"m": 5, **QUICK, **options})


def test_two_visits_move_by_eta_times_variance_times_the_missing_share():
    y = trial(0, 400, 0.3, visits=2)[0]
    seen = ~np.isnan(y[:, 1])
    line, squares = np.polyfit(y[seen, 0], y[seen, 1], 1, full=True)[:2]
    drop = squares[0] / (seen.sum() - 2) * np.mean(~seen)
    expected = np.polyval(line, y[:, 0]).mean() - np.array([-1, 0, 2]) * drop
    np.testing.assert_allclose(means(y, eta=[-1, 0, 2])["estimate"][1::2], expected)


@pytest.mark.parametrize("eta", [-0.5, 0.5])
def test_four_visits_are_unbiased_where_the_papers_recipe_is_not(eta):
    y, whole = trial(1, 30_000, eta)
    assert means(y, eta=eta)["estimate"][3] == pytest.approx(whole[:, 3].mean(), abs=0.015)
    with warns("paper-recipe"):
        paper = means(y, eta=eta, recipe="paper")["estimate"][3]
    assert paper - whole[:, 3].mean() == pytest.approx(-0.22 * eta, abs=0.02)


def test_reselection_keeps_the_response_rate():
    y = trial(2, 10_000, 0, visits=2)[0]
    panel = read_panel(Source(long(y)), parse_formula(MEANS), "id", "visit", None)
    rng = np.random.default_rng(0)
    for paper, eta in [(True, -1), (True, 1), (False, 1)]:
        model = Dropout(panel, 2, paper, rng)
        fit = model.fit(eta, rng)
        count = np.mean([len(model.simulate(fit, rng)) for _ in range(20)])
        assert count == pytest.approx(len(model.observed), abs=0.005 * len(y))


def test_at_mar_the_trial_follows_sequential_regression():
    data = isnipy.datasets.load("btheb")
    y = data.pivot(index="id", columns="month", values="bdi").to_numpy(copy=True)
    first = data.drop_duplicates("id")
    X = np.column_stack([np.ones(100), first["bdi_pre"], first["treatment"] == "BtheB"])
    for j in range(4):
        history, seen = np.column_stack([X, y[:, :j]]), ~np.isnan(y[:, j])
        y[~seen, j] = history[~seen] @ np.linalg.lstsq(history[seen], y[seen, j])[0]
    result = beat(BY_VISIT, eta=0)
    np.testing.assert_allclose(result.tidy()["estimate"], np.linalg.lstsq(X, y)[0].ravel())
    assert "3 of them" in result.summary()._repr_html_()


def test_standard_errors_match_the_exact_two_visit_formula():
    y = trial(3, 1500, 0, visits=2)[0]
    y[::2, 1] = np.nan
    seen = ~np.isnan(y[:, 1])
    slope, intercept = np.polyfit(y[seen, 0], y[seen, 1], 1)
    residual = np.var(y[seen, 1] - slope * y[seen, 0] - intercept)
    exact = np.sqrt(
        [np.var(y[:, 0]) / 1500, slope**2 * np.var(y[:, 0]) / 1500 + residual / seen.sum()]
    )
    np.testing.assert_allclose(means(y, eta=0, m=300)["std_error"], exact, rtol=0.06)


def test_gaps_are_imputed_from_later_visits_too():
    y = trial(4, 4000, 0, visits=3)[1]
    gappy = y.copy()
    gappy[y[:, 2] > 0.5, 1] = np.nan
    result = isnipy.ssa(MEANS, long(gappy), id="id", time="visit", eta=[0, 2], m=10, **QUICK)
    middle = result.tidy()["estimate"][1::3]
    assert np.nanmean(gappy[:, 1]) < y[:, 1].mean() - 0.25
    np.testing.assert_allclose(middle, y[:, 1].mean(), atol=0.04)
    assert f"{np.isnan(gappy).sum():,} intermittent gaps" in result.summary()._repr_html_()


def test_one_eta_a_visit():
    y = trial(5, 200, 0)[0]
    common = means(y, eta=[0, 1])["estimate"].to_numpy()
    rows = means(y, eta=[[0, 0, 0, 0], [1, 1, 1, 1]])
    np.testing.assert_allclose(rows["estimate"], common)
    last = means(y, eta={3: [0, 1]})
    assert last["eta"].iloc[-1] == (0, 0, 0, 1)
    np.testing.assert_allclose(last["estimate"][:7], common[[0, 1, 2, 3, 0, 1, 2]])
    assert common[7] < last["estimate"][7] < common[3]


def test_row_order_labels_and_units_do_not_matter():
    data = isnipy.datasets.load("btheb")
    other = data.assign(
        id=[f"P{i:03}" for i in data["id"]],
        month=[f"Month {5 * month}" for month in data["month"]],
        bdi=data["bdi"] * 1e6,
        bdi_pre=data["bdi_pre"] + 2000,
    ).sample(frac=1, random_state=0)
    plain, moved = beat(eta=0.1).tidy(), beat(data=other, eta=1e-7).tidy()
    np.testing.assert_allclose(moved["estimate"][1:], 1e6 * plain["estimate"][1:], rtol=1e-6)
    pd.testing.assert_series_equal(moved["distance"], plain["distance"])


def test_the_trial_cannot_tell_eta():
    result = beat("bdi ~ treatment", eta=[-0.1, 0, 0.1])
    assert result.informative is False
    assert result.model == "Dropout from a longitudinal study"
    assert result.tidy()["estimate"][::2].is_monotonic_decreasing
    assert np.isfinite([r.low for r in Presentation.of(result).facts.ranges]).all()


def test_an_arm_without_dropout():
    y, whole = trial(6, 120, 0)
    y[:60] = whole[:60]
    data = long(y).assign(arm=lambda frame: frame["id"] >= 60)
    table = isnipy.ssa("y ~ arm", data, id="id", time="visit", eta=[0, 1], m=20, **QUICK).tidy()
    assert table["estimate"][0] == pytest.approx(table["estimate"][2])
    assert table["estimate"][3] < table["estimate"][1]
    assert table["std_error"].max() < 0.25


def two_arms(rng, n, eta, rounded=False):
    """SDs 1 and 3. A quarter leave at each later visit, lower by eta times their variance."""
    arm, y, last = np.arange(n) % 3 == 0, np.empty((n, 3)), np.zeros(n)
    sd, leaves = 1 + 2 * arm, rng.random((n, 3)) < [0, 0.25, 0.25]
    for visit in range(3):
        last = rng.normal(arm + 0.6 * last - leaves[:, visit] * eta * sd**2, sd)
        last = y[:, visit] = last.round() if rounded else last
    data = long(np.where(leaves.cumsum(axis=1), np.nan, y)).assign(arm=arm.repeat(3).astype(int))
    return data, y[arm].mean() - y[~arm].mean()


@pytest.mark.parametrize(
    ("options", "bias"), [({}, 0), ({"model": "nonparametric"}, 0), ({"spread": "common"}, 0.5)]
)
def test_each_arm_is_shifted_by_its_own_variance(options, bias):
    data, truth = two_arms(np.random.default_rng(0), 15_000, 0.3)
    result = isnipy.ssa("y ~ arm", data, id="id", time="visit", eta=0.3, m=3, **options, **QUICK)
    assert result.tidy().estimate[1] - truth == pytest.approx(bias, abs=0.1)


@pytest.mark.filterwarnings("ignore:.*duplicates")
def test_a_true_model_of_whole_numbers_is_seldom_rejected():
    rng, options = np.random.default_rng(1), {"eta": 0, "m": 2, "mc_size": 5, "n_null": 19}
    trials = (two_arms(rng, 200, 0, rounded=True)[0] for _ in range(12))
    results = (isnipy.ssa("y ~ arm", d, id="id", time="visit", **options, rng=rng) for d in trials)
    assert sum(result.plausible_set.empty for result in results) <= 3


def test_the_nonparametric_model_follows_a_curve_and_skewed_errors():
    """A gamma of rate 1, tilted by eta, has the rate 1 + eta."""
    rng = np.random.default_rng(2)
    first = rng.standard_normal(20_000)
    leaves = rng.random(20_000) < 1 / (1 + np.exp(1 - 1.2 * first))
    second = 1.5 * np.hypot(1, first) + rng.gamma(2, 1 / (1 + 0.6 * leaves))
    y = np.column_stack([first, np.where(leaves, np.nan, second)])
    curved, linear = (
        means(y, eta=0.6, model=name).estimate[1] for name in ("nonparametric", "linear")
    )
    assert curved == pytest.approx(second.mean(), abs=0.025)
    assert abs(linear - second.mean()) > 0.2


def test_its_bootstrap_gives_the_linear_models_errors_where_that_is_true():
    y = trial(3, 600, 0, visits=3)[0]
    y[:40, 0] = np.nan  # gaps
    curved, linear = (means(y, eta=0.3, m=40, model=name) for name in ("nonparametric", "linear"))
    np.testing.assert_allclose(curved.estimate, linear.estimate, atol=0.02)
    np.testing.assert_allclose(curved.std_error, linear.std_error, rtol=0.1)


def test_it_says_where_too_few_remain_for_splines():
    result = beat(eta=0, model="nonparametric")
    assert "visits 3, 5, 8 are linear" in " ".join(str(result).split())


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d.dropna(), {}, "complete_visits"),
        (lambda d: pd.concat([d, d[:1]]), {}, "Duplicate visits"),
        (lambda d: d.assign(bdi_pre=d["bdi_pre"].mask(d["id"] == 2)), {}, "Only one variable"),
        (
            lambda d: d.assign(bdi=d["bdi"].mask((d["month"] == 8) & (d["treatment"] == "TAU"))),
            {},
            "At visit 8",
        ),
        (lambda d: d.assign(bdi=d["bdi"].where(d["month"] > 2, d["bdi_pre"])), {}, "At visit 2"),
        (lambda d: d, {"formula": "I(bdi < 10) ~ treatment"}, "binary.*one visit"),
        (lambda d: d, {"eta": {4: [0, 1]}}, "visit 4"),
        (lambda d: d, {"eta": [[0, 1]]}, "4 finite numbers"),
        (lambda d: d, {"formula": "bdi ~ treatment | yp_"}, "yp_"),
    ],
)
@pytest.mark.filterwarnings("ignore:bdi is bdi_pre for every subject")
@pytest.mark.filterwarnings("ignore:Only some levels of")
def test_bad_trials(change, options, message):
    with pytest.raises(isnipy.InputError, match=message):
        beat(data=change(isnipy.datasets.load("btheb")), **options)
