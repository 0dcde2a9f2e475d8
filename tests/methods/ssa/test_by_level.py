"""An eta for each level of by=."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from isnipy import InputError, ssa
from isnipy.methods.ssa.dropout import Dropout
from isnipy.methods.ssa.protocol import Completion
from isnipy.methods.ssa.sandwich import Sandwich
from isnipy.sensitivity.result import Presentation
from tests.methods.ssa.designs import QUICK, long, trial, warns

CROSSED = {"a": [-0.1, 0.05], "b": [-0.05, 0, 0.1]}
PANEL = {"id": "id", "time": "visit", "by": "arm"}
KS = QUICK | {"distance": "ks"}


def scores(seed, eta=(0.08, -0.06)):
    """Unequal arms of skewed whole-number scores with unequal spreads. The effect is -3."""
    rng, b = np.random.default_rng(seed), np.arange(450) >= 300
    y = np.round(20 - 3 * b + np.where(b, 4, 3) * (rng.gamma(4, size=450) - 4))
    seen = rng.random(450) < expit(0.9 + np.where(b, eta[1], eta[0]) * (y - 20))
    columns = {"y": np.where(seen, y, np.nan), "arm": np.where(b, "b", "a")}
    return pd.DataFrame(columns | {"x": rng.standard_normal(450)})


def panel(n, eta=(0.0, 0.0)):
    """Arm b is half as large and twice as spread, so its eta is half that given. No effect."""
    y = np.vstack([trial(1, 2 * n, eta[0], 3)[0], 2 * trial(2, n, eta[1], 3)[0]])
    return long(y).assign(arm=lambda rows: np.where(rows.id < 2 * n, "a", "b"))


def effect(result, term="armb"):
    return result.tidy().query("term == @term")


def differences(data, formula, **options):
    a, b = (ssa(formula, data[data.arm == k], eta=CROSSED[k], **options).tidy() for k in "ab")
    pairs = a.merge(b, how="cross")
    return pairs.estimate_y - pairs.estimate_x, np.hypot(pairs.std_error_x, pairs.std_error_y)


@pytest.mark.parametrize("density", ["empirical", "normal"])
def test_the_effect_is_the_difference_of_two_one_arm_analyses(density):
    data, options = scores(0), KS | {"density": density}
    both = effect(ssa("y ~ arm | x", data, by="arm", eta=CROSSED, **options))
    assert list(both.columns[:3]) == ["eta_a", "eta_b", "term"]
    assert_allclose(both[["estimate", "std_error"]].T, differences(data, "y ~ 1 | x", **options))


def test_so_it_is_for_dropout():
    data = panel(100)
    both = effect(ssa("y ~ arm", data, eta=CROSSED, **PANEL, **KS))
    estimate, error = differences(data, "y ~ 1", id="id", time="visit", **KS)
    assert_allclose(both.estimate, estimate, atol=1e-3)  # the estimates span 0.1
    assert_allclose(both.std_error, error, rtol=0.03)


def test_the_levels_sums_give_the_clustered_sandwich():
    rng = np.random.default_rng(0)
    X, y, extra = (rng.standard_normal(shape) for shape in ((30, 2, 3), (30, 2), (30, 3)))
    inverse = np.linalg.inv(np.einsum("ivp,ivq->pq", X, X))
    coef, root = inverse @ np.einsum("ivp,iv->p", X, y), np.linalg.cholesky(inverse)
    direct = np.sum((np.einsum("ivp,iv->ip", X, y - X @ coef) @ inverse + extra) ** 2, axis=0)
    rows = (slice(10), slice(10, None))
    levels = [Sandwich(X[k], root, np.ones(3)) for k in rows]
    sums = [s.sums([Completion(y[k], y[k], extra[k])]) for s, k in zip(levels, rows, strict=True)]
    step = sums[0].drawn + sums[1].drawn
    assert_allclose(1 + root @ step[0], coef)
    assert_allclose(sum(map(Sandwich.variance, levels, sums, [step] * 2))[0], direct)


def test_the_true_pair_recovers_the_effect_where_no_common_eta_does():
    values = [-0.06, 0, 0.08]
    grid = {"a": values, "b": values}
    rows = pd.concat(
        effect(ssa("y ~ arm + x", scores(s), by="arm", eta=grid, **KS)) for s in range(100)
    )
    rows = rows.assign(bias=rows.estimate + 3, covers=(rows.conf_low < -3) & (rows.conf_high > -3))
    found = rows.groupby(["eta_a", "eta_b"])[["bias", "covers"]].mean()
    assert abs(found.bias[0.08, -0.06]) < 0.3  # three Monte Carlo errors
    assert found.covers[0.08, -0.06] >= 0.88
    assert all(found.bias[eta, eta] < -1.2 and found.covers[eta, eta] < 0.7 for eta in values)


def test_for_dropout_only_the_true_pair_recovers_both_arms_means():
    values, formula = [-0.25, 0, 0.5], "y ~ 0 + factor(visit):arm"
    grid = {"a": values, "b": values}
    result = ssa(formula, panel(6000, (0.5, -0.5)), eta=grid, m=4, **PANEL, **KS)
    rows = result.tidy().set_index(["eta_a", "eta_b"])
    worst = (rows.estimate / rows.std_error).abs().groupby(["eta_a", "eta_b"]).max()
    assert worst[0.5, -0.25] < 3
    assert (worst.drop((0.5, -0.25)) > 4).all()


def test_text_names_a_numeric_level_and_row_order_does_not_matter():
    data, options = panel(30), PANEL | KS | {"m": 3}
    data["arm"] = (data.arm == "b").astype(int)  # the levels 0 and 1 are visits too
    number = ssa("y ~ arm", data, eta={1: [0, 0.2]}, **options).tidy()
    text = ssa("y ~ arm", data.sort_values(["visit", "id"]), eta={"1": [0, 0.2]}, **options).tidy()
    pd.testing.assert_frame_equal(text, number)
    assert list(text.eta_1.unique()) == [0, 0.2]


def test_a_list_is_the_diagonal_and_workers_change_nothing(monkeypatch):
    data, values, options = panel(40), [-0.3, 0.3], PANEL | KS | {"m": 4}
    grid = {"a": values, "b": values}
    parallel = pickle.loads(pickle.dumps(ssa("y ~ arm", data, eta=grid, n_jobs=2, **options)))
    common = ssa("y ~ arm", data, eta=values, **options).tidy()
    asked, complete = [], Dropout.complete
    monkeypatch.setattr(Dropout, "complete", lambda s, *a: asked.append(a[0]) or complete(s, *a))
    crossed = ssa("y ~ arm", data, eta=grid, **options).tidy()
    assert asked == [-0.3, 0, 0.3] * 2  # once for each of a level's values
    pd.testing.assert_frame_equal(parallel.tidy(), crossed, check_exact=True)
    assert_allclose(common.conf_low, crossed.query("eta_a == eta_b").conf_low)


def test_a_tipping_point_is_where_the_interval_meets_the_null():
    result = ssa("y ~ arm", scores(0), by="arm", **KS)
    points = result.tipping_point("armb", null=-2).set_index(["along", "change"])
    assert list(points.index.unique("along")) == ["a", "b", "together", "apart"]
    point = points.loc["apart", "significance lost"]
    there = effect(
        ssa("y ~ arm", scores(0), by="arm", eta={"a": point.eta_a, "b": point.eta_b}, **KS)
    )
    assert there.conf_high.item() == pytest.approx(-2, abs=0.02)
    assert result.plot().get_ylabel().startswith("η for b")
    with pytest.raises(InputError, match="same at every point"):
        result.plot(kind="distance")
    assert [view.options for view in Presentation.of(result).facts.views] == [{"kind": "map"}]


@pytest.mark.parametrize("dropout", [False, True])
def test_a_level_with_nothing_missing(dropout):
    data, options = (panel(40), PANEL | {"m": 3}) if dropout else (scores(0), {"by": "arm"})
    extra = data[data.arm == "a"].assign(arm="c", id=lambda rows: rows.get("id", 0) + 1000)
    extra["y"] = np.random.default_rng(0).standard_normal(len(extra))
    grid = {"b": [0, 0.1], "c": [-0.1, 0.1]}
    result = ssa("y ~ arm", pd.concat([data, extra]), eta=grid, **options, **KS)
    assert np.ptp(effect(result, "armc").estimate) < 1e-12 < np.ptp(effect(result).estimate)
    assert "in c, so eta" in result.interpret()
    assert "throughout for a." in str(result.summary())
    assert max(map(len, str(result.summary()).splitlines())) <= 80


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_warning_names_its_level(n_jobs):
    with warns("few-donors") as notes:
        ssa("y ~ arm", scores(0), by="arm", eta={"b": -3}, n_jobs=n_jobs, **KS)
    assert notes[0].startswith("For arm = b:")
    assert "eta_b = -3" in notes[0]
    assert notes[0].advises == ("eta", "density")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "ifelse(x > 2, NA, arm)"}, "is missing in"),
        ({"by": "x > 100"}, "has 1 level"),
        ({"by": "is.na(y)"}, "'TRUE' of is.na.y. .* 0 observed values"),
        ({"eta": {"B": 0.1}}, "Did you mean 'b'"),
        ({"eta": dict.fromkeys("ab", np.linspace(-1, 1, 101))}, "grid points"),
        ({"eta": {"b": 0.1}, "by": None}, "with by="),
        ({"se": "x"}, "by= .* a meta-analysis"),
        ({"formula": "x ~ y"}, "by= .* an incomplete covariate"),
        ({"lam": 1}, "by= cannot be used with lam="),
        ({"recipe": "paper"}, "by= cannot be used with recipe="),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(InputError, match=message):
        ssa(**{"formula": "y ~ arm", "data": scores(0), "by": "arm"} | options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "visit > 0"}, "varies within"),
        ({"by": "ifelse(is.na(y), NA, arm)"}, "is missing in"),
        ({"by": None, "eta": {"b": 0.1}}, "give by="),
        ({"by": "id < 2"}, "'TRUE' of id < 2 .* At visit 0"),
        ({"eta": {2: [0, 0.1]}}, "each visit cannot"),
        ({"eta": [[0, 0, 0.1]]}, "each visit cannot"),
        ({"eta": {"a": {2: 0.1}}}, "each visit cannot"),
    ],
)
def test_bad_input_for_dropout(options, message):
    with pytest.raises(InputError, match=message):
        ssa("y ~ arm", panel(20), **PANEL | options)
