"""A gamma for each arm: the table, the surface, the rays, and the scale of a shift."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import isnipy
from isnipy import InputError, datasets, isniglm, isniglmmbin, isnilmm, isnimgm
from tests.methods.isni import brute_force
from tests.methods.isni.cases import case_data, run
from tests.resources import REFERENCE
from tests.simulated_trials import trial

CASES = {case["name"]: case for case in json.loads((REFERENCE / "by_arm.json").read_text())}
MODELS = {
    "glm": lambda d, **k: isniglm("y ~ arm + base | base", data=d[d.time == 3], **k),
    "mgm": lambda d, **k: isnimgm("y ~ arm*time | yp_", d, "AR1", "id", **k),
    "lmm": lambda d, **k: isnilmm("y ~ arm*time | arm + yp_", d, "~ 1", "id", **k),
    "glmmbin": lambda d, **k: isniglmmbin("I(y > 5) ~ arm*time", d, "~ 1", "id", **k),
}


@pytest.fixture(scope="module")
def fit():
    return MODELS["mgm"](trial(2, subjects=150), by="arm")


@pytest.mark.parametrize("name", CASES)
def test_stored_values(name):
    case, fit = CASES[name], run(CASES[name])
    terms, se = case["names"], np.array(case["se"])
    tolerance = 2e-3 if case["function"] == "isniglmmbin" else 3e-4
    for level, isni in case["isni_by"].items():
        assert (abs(fit.isni_by[level][terms] - isni) < tolerance * (se + np.abs(isni))).all()
    np.testing.assert_allclose(1 / fit.c_apart[terms], 1 / np.array(case["c_apart"]), 2e-3, 1e-3)
    for point in case["points"]:
        rows = fit.profile(point["gamma"]).tidy().set_index("term").loc[terms]
        assert (abs(rows.estimate - point["coef"]) < 2e-3 * se).all()
        assert (abs(rows.std_error - point["se"]) < 2e-3 * se).all()


def test_one_gamma_hides_what_the_antidepressant_trial_turns_on():
    case = CASES["antidepressant"]
    common = isnimgm(data=case_data(case), **case["args"] | {"by": None})
    assert (common.c > 1).all()
    assert "therapyDRUG is sensitive (c = 0.95 by" in str(common.summary())
    assert 'add by="therapy"' in common.interpret()
    assert common.notes == ()
    assert common.tipping_point("therapyDRUG").gamma.isna().all()
    lost = run(case).tipping_point("therapyDRUG", exact=True).dropna().set_index("along")
    assert list(lost.index) == ["PLACEBO", "DRUG", "apart"]
    assert lost.gamma_PLACEBO["apart"] == -lost.gamma_DRUG["apart"] < 0


@pytest.mark.parametrize("model", MODELS)
def test_equal_gammas_are_the_common_curve_and_the_slopes_are_isni(model):
    fit = MODELS[model](trial(1), by="arm")
    columns = ["estimate", "std_error", "linear"]
    equal, common = (fit.profile(gamma).tidy()[columns] for gamma in ({0: 0.4, 1: 0.4}, [0.4]))
    pd.testing.assert_frame_equal(equal, common, atol=1e-4)
    np.testing.assert_allclose(fit.isni_by.sum(axis=1), fit.isni, atol=1e-9)
    below, above = fit.profile({1: [-0.01, 0.01]}).tidy().estimate.to_numpy().reshape(2, -1)
    assert (abs((above - below) / 0.02 - fit.isni_by["1"]) < 1e-3 * fit.se).all()


@pytest.mark.parametrize("model", ["glm", "mgm"])
def test_the_origin_of_the_outcome_does_not_matter(model):
    fits = [MODELS[model](trial(1).eval(f"y = y + {add}"), by="arm") for add in (0, 100)]
    assert fits[0].notes[0].code == "missingness-predictor-added"
    np.testing.assert_allclose(fits[0].isni_by, fits[1].isni_by, atol=1e-7)
    first, second = (fit.profile({0: -0.3, 1: 0.5}).tidy().estimate for fit in fits)
    np.testing.assert_allclose(second - first, 100 * (first.index == 0), atol=1e-5)


def test_the_line_without_by_has_the_figure_that_by_gives():
    data, term = datasets.load("btheb").query("month == 8"), "treatmentBtheB"
    model = "bdi ~ treatment + bdi_pre | bdi_pre"  # by= will add the arm to these predictors
    plain, apart = (isniglm(model, data=data, by=by) for by in (None, "treatment"))
    assert plain.c[term] > 1
    assert f"{term} is sensitive (c = {apart.c_apart[term]:.2f} by" in str(plain.summary())
    assert f"{term} is sensitive" not in str(apart.summary()) + str(plain.summary("(Intercept)"))
    assert not hasattr(plain, "c_apart")
    with pytest.raises(InputError, match="again with by="):
        _ = plain.isni_by


@given(seed=st.integers(0, 1000), misni=st.booleans())
def test_apart_is_never_the_more_robust(seed, misni):
    fit = isnimgm("y ~ arm*time", trial(seed, 60), id="id", by="arm", misni=misni)
    assert (fit.c_apart <= fit.c * (1 + 1e-9)).all()
    reach = fit.isni_by.abs().sum(axis=1) / fit.se
    np.testing.assert_allclose(fit.c_apart * reach, trial(seed, 60).y.std())


def test_a_contrast_inherits_the_levels(fit):
    last = fit.contrast(last="arm + 3*arm:time")
    wanted = fit.isni_by.loc["arm"] + 3 * fit.isni_by.loc["arm:time"]
    np.testing.assert_allclose(last.isni_by.loc["last"], wanted)
    assert list(last.tidy())[3:8] == ["isni", "c", "isni_0", "isni_1", "c_apart"]
    assert str(pickle.loads(pickle.dumps(last)).summary()) == str(last.summary())


def test_tipping_points_lie_on_their_rays(fit):
    last = fit.contrast(last="arm + 3*arm:time")
    null = last.coef.item() + 2.2 * last.se.item()
    points = last.tipping_point(null=null, exact=True).query("change != 'sign'").dropna()
    assert {"0", "1", "apart"} <= set(points.along)
    for point in points.itertuples():
        row = last.profile({0: point.gamma_0, 1: point.gamma_1}).tidy()
        assert min(abs(row[["conf_low", "conf_high"]].to_numpy()[0] - null)) < 1e-4
    own = last.tipping_point(null=null, along={0: -1, 1: 2}).dropna().iloc[0]
    assert (own.gamma_0, own.gamma_1) == (-own.gamma, 2 * own.gamma)
    assert own.gamma == pytest.approx(own.linear)
    nearest = last.tipping_point(null=null).query("change == 'significance lost'").dropna()
    assert nearest.along[nearest.gamma.abs().idxmin()] == "apart"


def test_the_default_grid_crosses_the_levels_that_a_term_compares():
    milk = datasets.load("milk").query("week in (1, 8, 15, 19)")
    fit = isnimgm("protein ~ diet + week", milk, id="cow", by="diet")
    rows = fit.profile(term="dietlupins").tidy()
    sizes = rows.filter(like="gamma_").nunique().to_dict()
    assert sizes == {"gamma_barley": 9, "gamma_barley+lupins": 1, "gamma_lupins": 9}
    assert rows.converged.all()
    pair = fit.emmeans("diet").differences.plot(kind="map", term="lupins - barley+lupins")
    assert pair.get_xlabel().startswith("γ₁ for barley+lupins")


def test_a_level_with_nothing_missing():
    data = trial(1).assign(y=lambda d: d.y.where(d.arm == 1, d.y.fillna(5 + d.base)))
    fit = isnimgm("y ~ arm*time", data, id="id", by="arm")
    assert not fit.isni_by["0"].any()
    assert "Nothing is missing in arm 0" in str(fit.summary())
    rows = fit.profile({0: [0, 1], 1: 0.3}).tidy().estimate.to_numpy().reshape(2, -1)
    np.testing.assert_allclose(*rows, atol=1e-6)
    assert "nan" not in fit.interpret()


def test_figures_and_the_report(fit, tmp_path):
    assert "γ₁ for arm 1" in fit.plot(term="arm:time").get_ylabel()
    assert "γ₁ for arm 1" in fit.profile({1: [0, 0.5]}).plot().get_xlabel()
    assert "c by group" in fit.plot().get_xlabel()
    page = isnipy.report(fit, path=tmp_path / "by.html").read_text(encoding="utf-8")
    assert "as two groups depart from MAR separately" in page
    given = isnimgm("y ~ arm", trial(1).assign(p=0.8), id="id", by="arm", predprobobs="p")
    assert "linear approximation" in given.plot(kind="map").get_title("left")


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda d: MODELS["mgm"](d, by="time"), "varies within"),
        (lambda d: MODELS["mgm"](d.assign(g=d.arm.mask(d.id == 3)), by="g"), "missing in 4 rows"),
        (lambda d: MODELS["glm"](d.assign(g=1), by="g"), "has 1 level"),
        (lambda d: MODELS["lmm"](d, by="id"), "needs 2 to 20"),
        (lambda d: MODELS["mgm"](d, by="arm", compat="isni-1.3"), "has no by="),
        (lambda d: MODELS["glm"](d, by="arm").profile({2: [0]}), "names 2, .*not a level"),
        (lambda d: MODELS["glm"](d).profile({0: [0]}), "no groups.*by="),
        (lambda d: MODELS["glm"](d).plot(kind="map"), "two levels.*by="),
        (lambda d: MODELS["glm"](d).tipping_point(along="apart"), "along= needs.*by="),
        (lambda d: MODELS["glm"](d, by="arm").profile({0: range(101), 1: range(101)}), "10,201"),
    ],
)
def test_bad_input(action, message):
    with pytest.raises(InputError, match=message):
        action(trial(1))


def test_the_binary_curve_is_the_maximum_of_a_plain_likelihood():
    data = trial(3, subjects=150, binary=True, intercept_sd=1.5, slope_sd=0.8)
    fit = isniglmmbin("y ~ time + arm | 1", data, "~ 1 + time", "id")
    loglik = brute_force.logistic_mixed_loglik(brute_force.by_pattern(data))
    start = [*fit.coef, -2, -2, -2]
    x, curvature = brute_force.climb(lambda x: loglik(x, [0.8] * 3), start)
    rows = fit.profile([0.8]).tidy()
    assert (abs(rows.estimate - x[:5]) < 5e-3 * rows.std_error).all()
    np.testing.assert_allclose(rows.std_error, np.diag(np.linalg.inv(-curvature))[:5] ** 0.5, 5e-3)


def test_the_missingness_model_is_a_logistic_regression():
    data = isnipy.definemissingstatus(trial(4, 300, gaps=0), "id", "time", "y")
    fit = isnimgm("y ~ arm*time | arm + I(2*arm) + yp_", data, id="id")
    wanted = smf.logit("I(1 * (g_ == 'D')) ~ arm + yp_", data[data.gp_ == "O"]).fit(disp=False)
    found = fit.missingness()
    assert set(found.step) == {"observed to dropout"}
    assert found.estimate.isna().tolist() == [False, False, True, False]  # the aliased term
    np.testing.assert_allclose(found.dropna().iloc[:, 2:].T, [wanted.params, wanted.bse], 1e-5)
    reach = abs(fit.tipping_point("time").dropna().sort_values("change").gamma.iloc[-1])
    times = f"{reach / abs(wanted.params['yp_']):.2g}"
    assert f"{times} times as strongly" in fit.interpret("time")


def test_a_separated_step_has_no_coefficient():
    data = trial(1).assign(y=lambda d: d.y.where(d.arm == 1, d.y.fillna(5 + d.base)))
    found = isniglm("y ~ arm + base", data=data).missingness().set_index("term").estimate
    assert found.isna().tolist() == [True, True, False]


def selection_trial(seed, subjects, gammas):
    """Two to one, with a baseline and two visits. Dropout depends on the value that it hides."""
    rng = np.random.default_rng(seed)
    arm = (np.arange(subjects) % 3 > 0)[:, None] * 1
    noise = rng.normal(size=(subjects, 1)) * 1.5 + rng.normal(size=(subjects, 3))
    full = 10 - 0.5 * arm * np.arange(3) + noise
    leaves = rng.random(full.shape) < special.expit(-1.6 + np.take(gammas, arm) * (full - 10))
    gone = np.cumsum(leaves & (np.arange(3) > 0), axis=1)
    columns = {"id": np.arange(subjects)[:, None], "time": np.arange(3), "arm": arm, "full": full}
    frame = pd.DataFrame({k: np.broadcast_to(x, full.shape).ravel() for k, x in columns.items()})
    return frame.assign(y=frame.full.mask(gone.ravel() > 0))


def bias_and_coverage(profiles):
    """For each gamma, the bias in Monte Carlo standard errors, and the coverage of -0.5."""
    found = [profile.tidy()[["estimate", "conf_low", "conf_high"]] + 0.5 for profile in profiles]
    error, low, high = np.array(found).T
    bias = error.mean(axis=1) / (error.std(axis=1) / np.sqrt(len(found)))
    return bias, ((low < 0) & (high > 0)).mean(axis=1)


def test_only_the_true_pair_of_gammas_recovers_the_effect():
    trials = (selection_trial(seed, 900, [-0.6, 0.6]) for seed in range(60))
    model = "y ~ arm*time | arm"
    fits = [isnimgm(model, data, id="id", by="arm").contrast("arm:time") for data in trials]
    (bias,), (covered,) = bias_and_coverage(fit.profile({0: -0.6, 1: 0.6}) for fit in fits)
    assert abs(bias) < 3
    assert covered >= 0.88
    # One gamma for both arms is so far wrong that fewer trials show it.
    bias, covered = bias_and_coverage(fit.profile([-0.6, 0, 0.6]) for fit in fits[:20])
    assert (abs(bias) > 10).all()
    assert (covered < 0.6).all()


@pytest.mark.parametrize("longitudinal", [False, True])
def test_shift_is_how_far_the_hidden_values_lie_from_those_of_like_subjects(longitudinal):
    data = selection_trial(0, 60_000, [-0.2, 0.3])
    wide = data.pivot(index="id", columns="time", values=["y", "full", "arm"])
    if longitudinal:
        fit = isnimgm("y ~ arm*time | arm", data, id="id", by="arm")
    else:
        fit = isniglm("y ~ arm", data=data[data.time == 1], by="arm")
    row = fit.tipping_point("arm", along={0: -0.2, 1: 0.3}, null=fit.coef["arm"] + 1e-4).iloc[0]
    for arm in (0, 1):
        own, gaps = wide[wide.arm[0] == arm], []
        for visit in (1, 2)[: 1 + longitudinal]:
            risk = own[own.y[visit - 1].notna()]
            past = np.column_stack([risk.arm[0] * 0 + 1, risk.y.iloc[:, : visit * longitudinal]])
            stayed = risk.y[visit].notna().to_numpy()
            slopes = np.linalg.lstsq(past[stayed], risk.y[visit][stayed])[0]
            gaps.append((risk.full[visit] - past @ slopes)[~stayed])
        gaps = pd.concat(gaps)
        assert row[f"shift_{arm}"] / row.gamma == pytest.approx(gaps.mean(), abs=3 * gaps.sem())
