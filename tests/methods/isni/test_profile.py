"""Exact curves, tipping points and contrasts."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from isnipy import InputError, IsnipyWarning, datasets, isniglm, isnimgm
from isnipy.methods.isni.nonignorable import NonignorableModel
from tests.methods.isni.cases import CASES, run
from tests.resources import REFERENCE
from tests.simulated_trials import trial

Z = stats.norm.ppf(0.975)


@pytest.fixture(scope="module")
def fit():
    return isnimgm("y ~ arm * time", trial(5, subjects=150), id="id", cortype="AR1")


@pytest.mark.parametrize("case", json.loads((REFERENCE / "profile.json").read_text()))
def test_stored_curve(case):
    rows = run(case).profile([case["gamma"]]).tidy()
    assert list(rows.term) == case["names"]
    np.testing.assert_allclose(rows.estimate, case["coef"], atol=2e-4)


@pytest.mark.filterwarnings("ignore::isnipy.IsnipyWarning")  # rows dropped, and overdispersion
@pytest.mark.parametrize("name", CASES)
def test_slope_at_zero_is_isni(name):
    fit = run(CASES[name])
    step = 1e-3 * 2 / fit._table.unit
    below, above = fit.profile([-step, step]).tidy().estimate.to_numpy().reshape(2, -1)
    isni = np.array(CASES[name]["exact"]["isni"])
    tolerance = 2e-3 if CASES[name]["function"] == "isniglmmbin" else 1e-4  # as for its table
    assert np.abs(((above - below) / (2 * step) - isni) / (fit.se + np.abs(isni))).max() < tolerance


def test_default_grid_and_columns(fit):
    rows = fit.profile().tidy()
    assert list(rows)[:7] == [
        "gamma",
        "term",
        "estimate",
        "std_error",
        "conf_low",
        "conf_high",
        "linear",
    ]
    np.testing.assert_allclose(
        rows.gamma.unique() * trial(5, subjects=150).y.std(), np.linspace(-2, 2, 9)
    )
    mar = rows[rows.gamma == 0]
    np.testing.assert_allclose(mar[["estimate", "std_error"]].T, [fit.coef, fit.se], rtol=1e-5)
    last = rows[rows.gamma == rows.gamma.max()]
    np.testing.assert_allclose(last.linear, fit.coef + rows.gamma.max() * fit.isni)
    np.testing.assert_allclose(rows.conf_high - rows.estimate, Z * rows.std_error)


def test_grouped_counts_have_the_curve_of_their_rows():
    grouped, rows = (run(CASES[name]).profile().tidy() for name in ("sos_grouped", "sos"))
    pd.testing.assert_frame_equal(grouped, rows, atol=1e-5)


def test_the_curve_follows_a_change_of_units(fit):
    moved = trial(5, subjects=150).assign(y=lambda d: 1e4 + 50 * d.y)
    rows = isnimgm("y ~ arm * time", moved, id="id", cortype="AR1").profile([0.01]).tidy()
    np.testing.assert_allclose(
        rows.estimate[1:5], 50 * fit.profile([0.5]).tidy().estimate[1:5], rtol=1e-5
    )


def test_a_point_that_fails_is_marked_and_never_filled_in(fit, monkeypatch):
    solve = NonignorableModel._solve

    def failing(self, gamma, *rest):
        return self._failure(gamma) if gamma > 0.3 else solve(self, gamma, *rest)

    monkeypatch.setattr(NonignorableModel, "_solve", failing)
    with pytest.warns(IsnipyWarning, match="gamma = 0.5, 1"):
        profile = fit.profile([-0.2, 0.2, 0.5, 1])
    rows = profile.tidy()
    assert (rows.converged == (rows.gamma < 0.3)).all()
    assert (rows.estimate.isna() == ~rows.converged).all()
    assert "did not converge" in str(profile)
    assert profile.notes[-1].code == "not-converged"
    assert profile.notes[-1] in profile.interpret()
    assert profile.tipping_point().note.str.contains("not converged").any()
    assert np.isnan(profile.plot().lines[0].get_ydata()[2:]).all()


def test_fits_without_a_curve_say_why():
    data = trial(5).assign(p=0.8)
    with pytest.raises(InputError, match="predprobobs"):
        isnimgm("y ~ time", data, id="id", predprobobs="p").profile()
    with pytest.raises(InputError, match="compat"):
        isnimgm("y ~ time", data, id="id", compat="isni-1.3").tipping_point(exact=True)


def test_linear_tipping_points(fit):
    fit = fit.contrast(time="(Intercept) + 3*time")
    points = fit.tipping_point(gamma=(-500, 500)).set_index(["term", "change"])
    estimate, se, isni = fit.coef["time"], fit.se["time"], fit.isni["time"]
    assert estimate > Z * se
    assert points.gamma["time", "sign"] == pytest.approx(-estimate / isni)
    lost = points.loc["time", "significance lost"].squeeze()
    assert lost.gamma == pytest.approx((Z * se - estimate) / isni)
    assert np.log(lost.odds_ratio) == pytest.approx(lost.gamma * trial(5, subjects=150).y.std())
    narrow = fit.tipping_point(gamma=(-1e-3, 1e-3))
    assert narrow.gamma.isna().all()
    assert set(narrow.note) == {"none in range"}


def test_exact_tipping_points_lie_on_the_curve():
    fit = isniglm("sexact ~ faculty", "binomial", datasets.load("sos"))
    found = fit.tipping_point(exact=True, gamma=(-4, 4)).dropna()
    assert set(found.change) == {"sign", "significance lost", "significance gained"}
    for point in found.itertuples():
        row = fit.profile([point.gamma]).tidy().set_index("term").loc[point.term]
        ratio = abs(row.estimate / row.std_error)
        assert ratio == pytest.approx(0 if point.change == "sign" else Z, abs=2e-3)


def test_a_contrast_is_a_coefficient_of_a_reparameterised_model():
    data = trial(5, subjects=150)
    fit = isnimgm("y ~ arm * time", data, id="id", misni=True)
    moved = isnimgm("y ~ arm * I(time - 3)", data, id="id", misni=True)
    contrast = fit.contrast(last="arm + 3*arm:time")
    np.testing.assert_allclose(
        contrast.tidy().iloc[0, 1:].astype(float), moved.tidy().iloc[1, 1:].astype(float), rtol=1e-5
    )
    assert contrast.isni["last"] < fit.isni["arm"] + 3 * fit.isni["arm:time"] - 1e-4
    ours = fit.profile([0.5], contrast="arm + 3*arm:time").tidy().iloc[0]
    theirs = moved.profile([0.5]).tidy().iloc[1]
    assert (ours.estimate, ours.std_error) == pytest.approx(
        (theirs.estimate, theirs.std_error), rel=1e-4
    )
    expected = moved.tipping_point().query("term == 'arm'").linear
    np.testing.assert_allclose(
        fit.tipping_point(contrast={"arm": 1, "arm:time": 3}).linear, expected, rtol=1e-4
    )


@pytest.mark.parametrize(
    ("text", "weights"),
    [
        ("dietbarley+lupins - dietlupins", [0, 1, -1, 0]),
        ("(Intercept) + (`dietbarley+lupins` + dietlupins)/2", [1, 0.5, 0.5, 0]),
        ("-I(week/10)*1.5e1", [0, 0, 0, -15]),
    ],
)
def test_names_may_hold_operators(text, weights):
    fit = isniglm("protein ~ diet + I(week/10)", data=datasets.load("milk"))
    assert fit.contrast(text).coef.iloc[0] == pytest.approx(fit.coef @ weights)


@pytest.mark.parametrize(
    ("contrast", "message"),
    [
        ("arm + time:arm", "'time:arm'.*'arm:time'"),
        ("arm * time", "not linear"),
        ("arm + 1", "constant"),
        ("arm - arm", "not all zero"),
        ("2 arm", "Cannot read"),
        ({"tim": 1}, "Did you mean 'time'"),
        (3, "A contrast is text"),
    ],
)
def test_bad_contrasts(fit, contrast, message):
    with pytest.raises(InputError, match=message):
        fit.contrast(contrast)


def test_a_profile_survives_pickling(fit):
    profile = fit.profile([-0.3, 0.3])
    assert str(pickle.loads(pickle.dumps(profile))) == str(profile)


def test_a_variance_parameter_has_a_curve_too(fit):
    assert fit.profile([0.1, 0.2]).plot(term="rho").get_ylabel() == "Estimate of rho"


@pytest.mark.parametrize("exact", [False, True])
def test_a_margin_in_place_of_zero(fit, exact):
    curve = fit.profile([0.3]).tidy().set_index("term").loc["time"]
    margin = curve.estimate if exact else curve.linear
    found = fit.tipping_point("time", null=margin, exact=exact, gamma=(0, 0.5))
    assert found.gamma[0] == pytest.approx(0.3, abs=1e-3)
