"""A rho for each level of by=."""

import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import isnipy
from isnipy import InputError, IsnipyWarning, nnmi
from isnipy.methods.nnmi.donors import Resample
from isnipy.sensitivity.levels import MAP
from isnipy.sensitivity.result import Presentation
from tests.methods.nnmi.notes import notes_given

CROSSED = {"control": [-0.3, 0.2], "drug": [-0.4, 0, 0.3]}
COLUMNS = ["estimate", "std_error"]


def effect(result, term="armdrug"):
    return result.tidy().query("term == @term")


def test_the_effect_is_the_difference_of_two_one_arm_analyses(trial):
    both = effect(nnmi("y ~ arm", trial, by="arm", rho=CROSSED, m=600, rng=1))
    control, drug = (
        nnmi("y ~ 1", trial[trial.arm == arm], rho=CROSSED[arm], m=600, rng=seed).tidy()
        for seed, arm in enumerate(CROSSED, start=2)
    )
    pairs = control.merge(drug, how="cross")
    assert_allclose(both[["rho_control", "rho_drug"]], pairs[["rho_x", "rho_y"]])
    noise = np.hypot(both.mc_error.to_numpy(), np.hypot(pairs.mc_error_x, pairs.mc_error_y))
    assert (abs(both.estimate.to_numpy() - (pairs.estimate_y - pairs.estimate_x)) < 3 * noise).all()
    assert_allclose(both.std_error, np.hypot(pairs.std_error_x, pairs.std_error_y), rtol=0.06)


def test_the_sums_by_level_give_the_regression_of_the_completed_data(trial):
    def ols(frame):
        """With a residual variance for each arm."""
        fit = smf.ols("y ~ arm + base", frame).fit()
        parts = pd.DataFrame({"rss": fit.resid**2, "df": 1 - fit.get_influence().hat_matrix_diag})
        totals = parts.groupby(frame.arm).transform("sum")
        variances = np.linalg.pinv(fit.model.exog) ** 2 @ (totals.rss / totals.df).to_numpy()
        return SimpleNamespace(params=fit.params, bse=np.sqrt(variances))

    options = {"by": "arm", "rho": CROSSED, "m": 2, "groups": 2, "rng": 1}
    fast, slow = (nnmi("y ~ arm + base", trial, analysis=f, **options) for f in (None, ols))
    assert_allclose(fast.tidy()[COLUMNS], slow.tidy()[COLUMNS])
    assert_allclose(fast.comparators()[COLUMNS], slow.comparators()[COLUMNS])
    pooled = isnipy.pool(map(ols, fast.completed({"drug": 0.3, "control": -0.3})))
    assert_allclose(pooled[COLUMNS], fast.tidy().query("rho_drug > 0 > rho_control")[COLUMNS])


def test_a_list_is_the_diagonal_and_workers_change_nothing(trial):
    values, options = [-0.3, 0.3], {"by": "arm", "m": 30, "rng": 1}
    grid = {"control": values, "drug": values}
    crossed = nnmi("y ~ arm", trial, rho=grid, **options).tidy()
    common = nnmi("y ~ arm", trial, rho=values, **options)
    assert_allclose(common.tidy()[COLUMNS], crossed.query("rho_drug == rho_control")[COLUMNS])
    assert "every level of arm" in common.interpret()
    parallel = pickle.loads(pickle.dumps(nnmi("y ~ arm", trial, rho=grid, n_jobs=2, **options)))
    pd.testing.assert_frame_equal(parallel.tidy(), crossed, check_exact=True)


def test_a_level_is_imputed_once_for_each_of_its_values(trial, monkeypatch):
    asked, donors = [], Resample.donors
    monkeypatch.setattr(Resample, "donors", lambda s, rho: asked.extend(rho) or donors(s, rho))
    nnmi("y ~ arm", trial, by="arm", m=2, rng=1)
    assert len(asked) == 2 * (9 + 9)


def test_complete_arms_give_welchs_test():
    rng, arm = np.random.default_rng(0), np.arange(45) < 15
    data = {"y": rng.normal(0, 1 + arm), "arm": arm * 1}
    with pytest.warns(IsnipyWarning, match="No value of y"):
        result = nnmi("y ~ arm", data, by="arm", rho=0, m=2)
    welch = stats.ttest_ind(data["y"][arm], data["y"][~arm], equal_var=False)
    assert result.comparators().p_value[1] == pytest.approx(welch.pvalue)
    assert (result.tidy().estimate / result.tidy().std_error)[1] == pytest.approx(welch.statistic)


def test_one_variance_for_unequal_arms_is_warned_of():
    rng, arm = np.random.default_rng(0), np.arange(300) < 100
    data = {"y": np.where(rng.random(300) < 0.7, rng.normal(0, 1 + arm), np.nan), "arm": arm * 1}
    with notes_given("unequal-variances") as notes:
        nnmi("y ~ arm", data, rho=0, m=20, rng=1)
    assert notes[0].advises == ("by", "analysis")
    assert not nnmi("y ~ arm", data, by="arm", rho=0, m=20, rng=1).notes


@pytest.mark.parametrize("formula", ["y ~ base", "y ~ dose + base"])
def test_no_donor_crosses_levels(formula):
    """The nearest stocked cell, and the nearest prediction, lie in another level."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"dose": np.repeat([1, 2, 3], 60), "base": rng.random(180)})
    data["y"] = (data.base + rng.random(180)).mask((data.dose == 2) & (data.base > 0.4))
    frames = []

    def keep(frame):
        frames.append(frame)
        return smf.ols("y ~ 1", frame).fit()

    with isnipy.silence("approximation"), notes_given("few-donors"):
        nnmi(formula, data, by="dose", rho={2: 0.3}, m=3, groups=3, analysis=keep, rng=1)
    assert len(frames) == 2 + 3 * 3  # a trial, complete cases; MAR, 0.3 and matching
    assert all(
        {*frame.y[frame.dose == 2]} == {*data.y[data.dose == 2].dropna()} for frame in frames
    )


def scores(rng, rho):
    """Unequal arms of skewed whole-number scores, and the effect before any went missing."""
    treated = np.arange(360) >= 240
    own, (error, noise) = np.where(treated, rho[1], rho[0]), rng.standard_normal((2, 360))
    y = np.round(20 * np.exp(0.3 * error) - 3 * treated)
    seen = 0.5 + own * error + np.sqrt(1 - own**2) * noise > 0
    return pd.DataFrame({"y": np.where(seen, y, np.nan), "arm": treated * 1})


def test_the_true_pair_recovers_the_effect_where_no_common_rho_does():
    rng, values = np.random.default_rng(0), [-0.3, 0, 0.3]
    grid = {0: values, 1: values}
    runs = (
        nnmi("y ~ arm", scores(rng, (0.3, -0.3)), by="arm", rho=grid, m=10, rng=rng)
        for _ in range(100)
    )
    rows = pd.concat(effect(run, "arm") for run in runs)
    rows = rows.assign(bias=rows.estimate + 3, covers=(rows.conf_low < -3) & (rows.conf_high > -3))
    found = rows.groupby(["rho_0", "rho_1"])[["bias", "covers"]].mean()
    assert abs(found.bias[0.3, -0.3]) < 0.3  # three Monte Carlo errors
    assert found.covers[0.3, -0.3] >= 0.88
    assert all(found.bias[rho, rho] < -1.2 and found.covers[rho, rho] < 0.7 for rho in values)


def test_a_tipping_point_is_where_the_interval_meets_the_null(trial):
    result = nnmi("y ~ arm", trial, by="arm", m=40, rng=1)
    assert [*result.tipping_point().along.unique()] == ["control", "drug", "together", "apart"]
    points = result.tipping_point("armdrug", null=0.9, along={"control": -1, "drug": 4})
    point = points.query("change == 'significance gained'").iloc[0]
    at = {"control": point.rho_control, "drug": point.rho_drug}
    there = effect(nnmi("y ~ arm", trial, by="arm", rho=at, m=40, rng=1))
    assert there.conf_high.item() == pytest.approx(0.9, abs=0.01)
    null = effect(result).query("rho_control == 0 and rho_drug == 0.6").estimate.item()
    far = result.tipping_point("armdrug", null=null, along={"drug": 4}).iloc[0]
    assert (far.rho, far.rho_drug) == pytest.approx((0.15, 0.6), abs=1e-5)
    assert far.note == "method unreliable here"


def test_figures(trial):
    result = nnmi("y ~ arm", trial, by="arm", m=5, rng=1)
    assert result.plot().get_ylabel().startswith("ρ for drug")
    with pytest.raises(InputError, match="one level varies"):
        result.plot(kind="change")
    held = nnmi("y ~ arm", trial, by="arm", rho={"control": 0.2, "drug": [-0.9, 0.9]}, m=5, rng=1)
    free = nnmi("y ~ arm", trial, by="arm", rho={"drug": [-0.9, 0.9]}, m=5, rng=1)
    ax = held.plot()
    assert_allclose(ax.lines[0].get_ydata(), effect(held).estimate)
    assert "not from rho_control = 0.2" in held.interpret()
    assert "-." in [line.get_linestyle() for line in free.plot().lines]  # a tipping point
    assert "-." not in [line.get_linestyle() for line in ax.lines]
    with pytest.raises(InputError, match="two levels that each vary"):
        held.plot(kind="map")


def test_text_names_a_numeric_level(trial):
    trial["arm"] = (trial.arm == "drug") * 1.0
    text, number = (nnmi("y ~ arm", trial, by="arm", rho={k: 0.3}, m=2, rng=1) for k in ("1", 1))
    pd.testing.assert_frame_equal(text.tidy(), number.tidy())
    assert text.rho.tolist() == [[0, 0.3]]
    assert "rho for arm 1:" in str(text.summary())


def test_a_report_gets_the_map_and_every_search_direction(trial):
    shown = Presentation.of(nnmi("y ~ arm", trial, by="arm", m=5, rng=1))
    assert shown.facts.views == (MAP,)
    assert shown.facts.surface.parameter.levels == ("control", "drug")


def test_three_levels(trial):
    names = ["Placebo", "Xanomeline High Dose", "Xanomeline Low Dose"]
    trial["arm"] = np.resize(names, len(trial))
    trial.loc[trial.arm == names[0], "y"] = trial.base + 10
    result = nnmi(f"y ~ relevel(factor(arm), ref='{names[2]}')", trial, by="arm", m=5, rng=1)
    assert list(np.ptp(result.rho, axis=0)) == [1.6, 0, 1.6]
    assert result.tidy().groupby(["term", f"rho_{names[2]}"]).estimate.nunique().max() == 1
    printed = str(nnmi("y ~ arm", trial, by="arm", m=5, rng=1).summary())
    assert max(map(len, printed.splitlines())) <= 80
    assert "Nothing is missing in Placebo" in printed
    assert f"throughout for {names[2]}" in printed


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "ifelse(base > 2, NA, arm)"}, "is missing in"),
        ({"by": "base > 100"}, "has 1 level"),
        ({"by": "arm", "rho": {"Drug": 0.1}}, "Did you mean 'drug'"),
        ({"by": "arm", "rho": {"drug": 1.1}}, "from -1 to 1"),
        ({"by": "arm", "rho": dict.fromkeys(CROSSED, np.linspace(-1, 1, 101))}, "grid points"),
        ({"by": "is.na(y)"}, "'TRUE' of is.na.y. has 0 observed values"),
        ({"rho": {"drug": 0.1}}, "with by="),
    ],
)
def test_bad_input(trial, options, message):
    with pytest.raises(InputError, match=message):
        nnmi("y ~ arm", trial, **options)
