from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import isnipy
from tests.methods.ssa.designs import QUICK, confounded, warns
from tests.resources import ROOT, read_csv

MODEL = "t ~ x + c"
SKEWED = pytest.mark.filterwarnings("ignore:The residuals of the regression that imputes")


def comparators(result):
    table = result.comparators().set_index("method")
    return [table.loc[name].reset_index(drop=True) for name in ("complete cases", "MAR imputation")]


def test_the_fit_is_least_squares_on_imputed_data():
    data, rng = confounded(0, 300), np.random.default_rng(0)
    seen, W = data["c"].notna(), np.column_stack([np.ones(300), data["x"], data["t"]])
    coef, squares = np.linalg.lstsq(W[seen], data["c"][seen])[:2]
    variance = squares[0] / (seen.sum() - 3)
    fits = []
    for _ in range(1000):
        c = np.where(seen, data["c"], rng.normal(W @ coef - 0.8 * variance, np.sqrt(variance)))
        fits.append(np.linalg.lstsq(np.column_stack([c, W[:, :2]]), data["t"])[0][[1, 0, 2]])
    table = isnipy.ssa("t ~ c + x", data, eta=0.8, m=500, **QUICK).tidy()
    np.testing.assert_allclose(table["estimate"], np.mean(fits, axis=0), atol=0.004)


def test_conventional_fits():
    data = confounded(1, 500)
    result = isnipy.gmmdm(MODEL, data, eta=[0, 1], m=200, rng=1)
    complete = data.dropna()
    X = np.column_stack([np.ones(len(complete)), complete[["x", "c"]]])
    coef, squares = np.linalg.lstsq(X, complete["t"])[:2]
    errors = np.sqrt(np.diag(np.linalg.inv(X.T @ X)) * squares / (len(X) - 3))
    cases, mar = comparators(result)
    np.testing.assert_allclose(cases[["estimate", "std_error"]].T, [coef, errors])
    pd.testing.assert_frame_equal(mar, result.tidy()[:3][list(mar)])
    assert (mar["std_error"] < errors).all()
    assert (mar["std_error"] > errors * np.sqrt(len(X) / 500)).all()


@SKEWED
def test_the_sets_of_section_4_2():
    grid = np.arange(-2, 10.25, 0.5)
    tables = [
        isnipy.gmmdm(
            MODEL, confounded(i, eta=1.5), eta=grid / 2, m=10, errors="normal", rng=i
        ).tidy()
        for i in range(10)
    ]
    curve = pd.concat(tables).groupby("eta")[["asl", "distance"]].mean()
    published = pd.read_csv(ROOT / "vignettes/published/gmmdm_sets.csv")
    for row in published.query("study == 'simulation' and eta == 3").itertuples():
        limit = np.sqrt(-np.log(row.alpha / 2) / 2)
        kept = grid[curve["asl"] > row.alpha if row.set == "NIP" else curve["distance"] < limit]
        assert (kept.min(), kept.max()) == pytest.approx((row.low, row.high), abs=1)


def test_sets_and_ranges_agree_with_the_table():
    result = isnipy.gmmdm(MODEL, confounded(2), eta=np.linspace(-2, 3, 21), m=10, rng=1)
    table = result.tidy().query("term == 'x'")
    assert list(table)[:8] == [
        "eta",
        "term",
        "estimate",
        "std_error",
        "distance",
        "mc_error",
        "asl",
        "plausible",
    ]
    for flag, pieces, ranges in [
        ("plausible", result.plausible_set, result.ranges),
        ("in_ks_set", result.ks_set, result.ks_ranges),
    ]:
        kept = table[table[flag]]
        assert pieces.to_numpy().tolist() == [
            [kept["eta"].min(), kept["eta"].max(), len(kept), False]
        ]
        assert ranges["high"][1] == kept["estimate"].max()
        assert ranges["conf_low"][1] == kept["conf_low"].min() < 1
    assert result.informative


def test_gmmdm_does_not_depend_on_units():
    data = confounded(3, 200)
    plain = isnipy.gmmdm(MODEL, data, eta=[-1, 1], rng=1).tidy()
    moved = data.assign(c=(data["c"] + 50) * 1e-6, x=data["x"] + 2000, t=data["t"] * 1e6)
    other = isnipy.gmmdm(MODEL, moved, eta=[-1e6, 1e6], rng=1).tidy()
    np.testing.assert_allclose(other["asl"], plain["asl"])
    np.testing.assert_allclose(other["estimate"][2::3], 1e12 * plain["estimate"][2::3])


@SKEWED
def test_fish_medians():
    fish = read_csv("fish_toxicity")[["LC50", "SM1_Dz", "MLOGP"]].set_axis(["t", "x", "c"], axis=1)
    fish, rng = (fish - fish.mean()) / fish.std(), np.random.default_rng(0)
    response, rows = expit((1 + fish["x"] + 3 * fish["c"]) / 2), []
    for _ in range(11):
        data = fish.assign(c=fish["c"].where(rng.random(908) < response))
        result = isnipy.gmmdm(MODEL, data, eta=np.arange(-1, 9) / 2, m=10, errors="normal", rng=rng)
        fits = [fit["estimate"] for fit in comparators(result)]
        rows.append([*fits, result.ks_ranges["low"], result.ks_ranges["high"]])
    published = pd.read_csv(ROOT / "vignettes/published/gmmdm_table2.csv").query("eta == 3")
    np.testing.assert_allclose(
        np.nanmedian(rows, axis=0), published.iloc[[0, 1, 4, 5], 2:], atol=0.05
    )


@SKEWED
def test_fuel_under_mar():
    fuel, rng = read_csv("fuel2001"), np.random.default_rng(0)
    model = "I(1000 * FuelC / Pop) ~ log2(Miles) + I(Income / 1000) + I(1000 * Drivers / Pop) + Tax"
    with pytest.warns(isnipy.IsnipyWarning, match="nothing for the estimates"):
        whole = isnipy.ssa(model, fuel, eta=0, **QUICK).tidy()["estimate"]
    np.testing.assert_allclose(whole, [154.1928, 18.5453, -6.1353, 0.4719, -4.2280], atol=0.001)
    odds = np.log2(fuel["Miles"]) - 0.5 * fuel["Income"] / 1000
    frames = (
        fuel.assign(Income=fuel["Income"].where(rng.random(51) < expit(1 + odds - odds.mean())))
        for _ in range(40)
    )
    mean = np.mean(
        [isnipy.ssa(model, f, eta=0, m=5, **QUICK).tidy()["estimate"] for f in frames], 0
    )
    assert mean[1] == pytest.approx(32.9, abs=3.5)
    assert mean[2] == pytest.approx(-10.3, abs=1.3)


def regression(seed, errors, n=2000):
    """c is missing completely at random."""
    rng = np.random.default_rng(seed)
    x, c = rng.standard_normal((2, n))
    return pd.DataFrame(
        {"t": x + c + errors(rng, x + c), "x": x, "c": np.where(rng.random(n) < 0.6, c, np.nan)}
    )


@SKEWED
def test_skewed_errors_do_not_reject_the_true_eta():
    data = regression(0, lambda rng, mean: rng.lognormal(size=len(mean)))
    kept = isnipy.gmmdm(MODEL, data, eta=[0, 3], rng=1).tidy().plausible[::3]
    assert list(kept) == [True, False]
    with pytest.warns(isnipy.IsnipyWarning, match="skewed errors"):
        assert isnipy.gmmdm(MODEL, data, eta=0, errors="normal", rng=1).plausible_set.empty


@pytest.mark.parametrize("function", [isnipy.gmmdm, partial(isnipy.ssa, mc_size=1, distance="ks")])
def test_warnings_of_models_that_fail_at_any_eta(function):
    data = regression(1, lambda rng, mean: rng.normal(0, np.exp(0.6 * mean)))
    with warns("distance-test", "non-normal"):
        function(MODEL, data, eta=0, m=2, rng=1)


def test_the_nearest_neighbour_distance():
    with warns("distance-test"):
        result = isnipy.gmmdm(MODEL, confounded(0, 200), eta=0.5, distance="knn", k=3, m=5, rng=1)
    table = result.tidy()
    assert "in_ks_set" not in table
    assert 0 < table.distance[0] < table.critical[0] < 0.2
    assert "k = 3" in str(result)
    assert "KS set" in str(isnipy.gmmdm(MODEL, confounded(0, 200), eta=0.5, m=5, rng=1))
    assert "KS set" not in str(result)
    with pytest.raises(isnipy.InputError, match="Use plausible_set"):
        _ = result.ks_set
    with pytest.raises(isnipy.InputError, match="k= is for"):
        isnipy.gmmdm(MODEL, confounded(0, 200), k=3)


def smokers(n):
    rng = np.random.default_rng(0)
    x, error = rng.standard_normal((2, n))
    c = (rng.random(n) < expit(0.5 * x)).astype(float)
    seen = rng.random(n) < expit(0.5 * x - 0.3 + 1.5 * c)
    return pd.DataFrame({"t": 1 + x + 2 * c + error, "x": x, "c": np.where(seen, c, np.nan)})


def test_a_binary_covariate_is_right_at_the_true_eta_alone():
    table = isnipy.gmmdm(MODEL, smokers(20_000), eta=[-2, 1.5], m=4, rng=1).tidy()
    np.testing.assert_allclose(table.estimate[3:], [1, 1, 2], atol=0.04)
    assert abs(table.estimate[0] - 1) > 0.15
    assert list(table.plausible[::3]) == [False, True]


def test_every_coding_of_a_binary_covariate_gives_one_fit():
    data, options = smokers(200), {"m": 3, "rng": 1}
    plain = isnipy.gmmdm(MODEL, data, **options).tidy()
    assert (plain.eta.min(), plain.eta.max()) == (-4, 4)
    for c, gap in (
        (data.c.map({0: "no", 1: "yes"}), 1),
        (data.c.astype("boolean"), 1),
        (1 + 2 * data.c, 2),
    ):
        other = isnipy.gmmdm(MODEL, data.assign(c=c), eta=4 / gap, **options).tidy()
        np.testing.assert_allclose(other.estimate[1:] * [1, gap], plain.estimate[-2:])
    ordered = data.assign(c=data.c.astype("category").cat.as_ordered())
    other = isnipy.gmmdm(MODEL, ordered, **options).tidy()
    np.testing.assert_allclose(other[["eta", "distance"]], plain[["eta", "distance"]])
    separated = isnipy.gmmdm(MODEL, data.assign(t=data.t + 50 * data.c.fillna(0)), eta=0, **options)
    assert separated.tidy().estimate[2] > 30
    for function in (isnipy.ssa, isnipy.covariate_bias):
        with pytest.raises(isnipy.InputError, match="gmmdm takes two values"):
            function(MODEL, data)


@pytest.mark.parametrize("levels", [("no", "yes"), ("yes", "no")])
@pytest.mark.parametrize("ordered", [False, True])
def test_a_binary_covariate_is_described_by_its_labels(levels, ordered):
    data = smokers(200)
    data["c"] = pd.Categorical(data.c.map({0: "no", 1: "yes"}), levels, ordered)
    result = isnipy.gmmdm(MODEL, data, eta=[0, 4], m=3, subset="x > -1", rng=1)
    assert result.plot().get_xlabel().endswith(f"'{levels[0]}' goes missing →")
