"""The numbers of isnisurv, against stored values, other fits and a known truth."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.duration.survfunc import SurvfuncRight

from isnipy import InputError, datasets, isnisurv
from isnipy.methods.isni.survival import exposure
from tests.methods.isni.cases import errors, run
from tests.resources import REFERENCE

pytestmark = pytest.mark.filterwarnings("ignore::isnipy.IsnipyWarning")

CASES = {case["name"]: case for case in json.loads((REFERENCE / "survival.json").read_text())}
COX = [name for name, case in CASES.items() if "dist" not in case["args"]]
MODELS = [{}, {"ties": "breslow"}, {"dist": "weibull"}, {"dist": "exponential"}]
MODEL = "Surv(time, status) ~ arm + x"
LOST = {"informative": "lost", "end": "end", "by": "arm"}


def trial(seed, size=150, gamma=(0.0, 0.0), spread=0.5):
    """Arms of 1 to 2, in whole months. After a loss the hazard is multiplied by e^gamma."""
    rng = np.random.default_rng(seed)
    arm, x = (np.arange(size) % 3 > 0).astype(int), rng.normal(size=size)
    rate, end = 0.04 * np.exp(spread * x - 0.5 * arm), rng.integers(24, 37, size)
    loss, first = np.ceil(rng.exponential(40, size)), rng.exponential(1 / rate)
    full = np.ceil(np.where(first > loss, loss + (first - loss) / np.exp(gamma)[arm], first))
    time = np.minimum(full, np.minimum(loss, end))
    columns = {"arm": arm, "x": x, "site": rng.integers(0, 3, size), "end": end, "full": full}
    return pd.DataFrame({"time": time, "status": full == time, "lost": time < end, **columns})


def point(fit, gamma):
    return fit.profile(gamma).tidy()[["estimate", "std_error"]].to_numpy().T


def assert_close(found, expected, tolerance):
    """Of estimates in SEs, and of SEs relatively."""
    expected = np.array(expected)
    assert np.abs((found - expected) / expected[1]).max() < tolerance


@pytest.mark.parametrize(("name", "cells"), [*((n, 1e9) for n in CASES), *((n, 0) for n in COX)])
def test_the_references_stored_and_interpolated(name, cells, monkeypatch):
    monkeypatch.setattr(exposure, "STORED_CELLS", cells)
    fit = run(case := CASES[name])
    assert max(errors(fit, case).values()) < 1e-5
    assert_allclose(fit.c, case["c_common"], rtol=1e-4)
    for level, isni in case.get("isni_by", {}).items():
        assert (abs(fit.isni_by[level] - isni) < 1e-5 * (fit.se + np.abs(isni))).all()
        assert_allclose(fit.c_apart, case["c_apart"], rtol=1e-4)
    for stored in case["points"]:
        assert_close(point(fit, stored["gamma"]), [stored["coef"], stored["se"]], 1e-5)
    if tip := case.get("tipping"):
        found = fit.tipping_point(tip["term"], null=tip["null"], along=tip["along"])
        assert_allclose(found.gamma[found.change == tip["change"]], tip["gamma"], atol=1e-3)
    printed = str(fit.summary()).replace("all ", "")
    assert f"{case['n']} subjects: {case['events']} events" in printed
    assert f"Informative censorings: {case['n_informative']}" in printed


FITS = json.loads((REFERENCE / "survival_fits.json").read_text())


@pytest.mark.parametrize("case", FITS)
def test_the_mar_column_is_that_of_coxph_or_survreg(case):
    fit = isnisurv(data=datasets.load("pbc"), **case["args"])
    assert list(fit.coef.index) == case["names"]
    assert_close(np.array([fit.coef, fit.se]), [case["coef"], case["se"]], 1e-6)
    assert_allclose([fit.loglik, fit.aic, fit.bic], case["loglik_aic_bic"], rtol=1e-9)
    mar = fit.mar
    assert_allclose([mar.params, mar.bse], [fit.coef, fit.se])
    assert_allclose(mar.model.loglike(np.array(fit.coef)), fit.loglik)
    assert np.abs(mar.model.score(np.array(fit.coef)) * fit.se).max() < 1e-6
    assert_allclose([mar.llf, mar.aic, mar.bic], case["loglik_aic_bic"], rtol=1e-9)
    assert list(mar.params.index) == case["names"]
    assert case["names"][-1] in str(mar.summary())


@pytest.mark.parametrize("case", FITS)
def test_predictions_and_residuals_are_those_of_coxph_or_survreg(case):
    data = datasets.load("pbc")
    mar = pickle.loads(pickle.dumps(isnisurv(data=data, **case["args"]).mar))
    new = data.iloc[[1, 2, 4], ::-1]
    assert mar.predict(new).index.equals(new.index)
    if "response" in case:
        assert_allclose(mar.predict(exog=new), case["response"], 1e-6)
        limits = np.log(case["response"])[:, None] + np.outer(case["linear_se"], [-1, 1]) * 1.959964
        assert_allclose(mar.get_prediction(new).conf_int(), np.exp(limits), 1e-6)
        return
    assert_allclose(
        [mar.predict(exog=new), mar.fittedvalues[new.index]], [case["linear"]] * 2, 1e-6
    )
    assert_allclose(mar.predict(new, pred_type="hr"), np.exp(case["linear"]), 1e-6)
    assert_allclose(mar.martingale_residuals[:8], case["martingale"], atol=1e-6)
    assert_allclose(mar.score_residuals[:8, 0], case["score"], atol=1e-6)
    assert_allclose(
        np.nansum(mar.schoenfeld_residuals**2, axis=0), case["schoenfeld_squares"], 1e-6
    )
    with pytest.raises(InputError, match="endog="):
        mar.predict(new, pred_type="surv")
    formula, strata = case["args"]["formula"], None
    if "strata(sex)" in formula:
        strata = new.sex
    elif "strata" in formula:
        strata = [f"{row.edema:g}, {row.stage:g}" for row in new.itertuples()]
    time = np.sort(mar.model.endog[mar.model.status == 1])[59]
    assert_allclose(
        mar.predict(new, pred_type="surv", endog=time, strata=strata), case["surv"], 1e-6
    )
    if strata is None:
        ((times, _, baseline),) = mar.baseline_cumulative_hazard
        assert_allclose(baseline[times == time] ** np.exp(case["linear"]), case["surv"], 1e-6)


@settings(max_examples=16, deadline=None, derandomize=True)
@given(st.integers(0, 10_000), st.sampled_from(MODELS), st.booleans())
def test_the_curve_starts_at_the_mar_fit_with_the_slope_isni(seed, model, strata):
    formula = f"{MODEL} + strata(site)" if strata and "dist" not in model else MODEL
    fit = isnisurv(formula, trial(seed), **LOST, **model)
    assert_close(point(fit, 1e-12), [fit.coef, fit.se], 1e-7)
    for level in fit.isni_by:
        low, high = (point(fit, {level: step})[0] for step in (-1e-3, 1e-3))
        assert_allclose((high - low) / 2e-3, fit.isni_by[level], atol=1e-5)
    assert_allclose(point(fit, 1.5), point(fit, {0: 1.5, 1: 1.5}))


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 10_000), st.sampled_from(MODELS), st.sampled_from([1e-6, 1e6]))
def test_units_origins_and_order_do_not_matter(seed, model, unit):
    data = trial(seed)
    other = data.assign(time=data.time * unit, end=data.end * unit, x=(data.x + 2000) / unit)
    fits = [
        isnisurv(MODEL, d, **LOST, **model) for d in (data, other.sample(frac=1, random_state=1))
    ]
    assert_allclose(*(fit.c_apart[["arm", "x"]] for fit in fits), rtol=1e-6)
    assert_allclose(*(point(fit.contrast("arm"), {1: 2}) for fit in fits), rtol=1e-6)


@pytest.mark.parametrize("gamma", [10, -10, {0: -10, 1: 10}, {1: 5}])
def test_interpolation_holds_at_the_ends_of_the_range(gamma, monkeypatch):
    """A wide range of risks, in strata, and with a few nodes at a time."""
    data, formula = trial(1, 400, spread=2.5), MODEL + " + strata(site)"
    stored = point(isnisurv(formula, data, **LOST), gamma)
    monkeypatch.setattr(exposure, "STORED_CELLS", 0)
    monkeypatch.setattr(exposure, "_CHUNK", 4000)
    assert_close(point(isnisurv(formula, data, **LOST), gamma), stored, 1e-6)


@pytest.mark.parametrize("model", MODELS)
def test_far_below_zero_the_lost_survive_to_their_end(model):
    data = trial(2)
    survived = data.assign(time=data.time.where(data.status, data.end))
    fit = isnisurv(MODEL, survived, **model)
    assert_close(point(isnisurv(MODEL, data, **LOST, **model), -10), [fit.coef, fit.se], 1e-3)


def test_an_exponential_mean_has_a_closed_form():
    data, gamma = trial(3), 1.3
    rate = np.exp(gamma) * data.status.sum() / data.time.sum()
    failing = -np.expm1(-rate * (data.end - data.time)[~data.status])
    expected = np.log(
        (data.time.sum() + failing.sum() / rate) / (data.status.sum() + failing.sum())
    )
    fit = isnisurv("Surv(time, status) ~ 1", data, "exponential", end="end")
    assert_allclose(point(fit, gamma)[0], expected, rtol=1e-10)


def test_a_stratum_without_events_adds_nothing():
    data, formula = trial(4), MODEL + " + strata(site)"
    idle = data.head(20).assign(site=1.5, status=False, x=1e5)
    fits = [isnisurv(formula, d, **LOST) for d in (data, pd.concat([idle, data]))]
    assert_allclose(*(fit.isni_by for fit in fits))
    assert_allclose(*(point(fit, 2) for fit in fits))


def test_the_estimate_at_the_true_gamma_is_unbiased_and_covers():
    """The truth is the fit of a vast trial in which everyone is followed."""
    gamma, followed = (-0.5, 1.5), "Surv(ifelse(full < end, full, end), full <= end) ~ arm + x"
    truth = isnisurv(followed, trial(0, 150_000, gamma), informative="FALSE").coef["arm"]
    fits = [isnisurv(MODEL, trial(seed, 300, gamma), **LOST) for seed in range(1, 151)]
    estimate, se = np.array([point(fit, dict(enumerate(gamma)))[:, 0] for fit in fits]).T
    assert abs(np.mean([fit.coef["arm"] for fit in fits]) - truth) > 0.3
    assert abs(estimate.mean() - truth) < 3 * estimate.std() / np.sqrt(len(fits))
    assert 0.9 <= np.mean(abs(estimate - truth) < 1.96 * se) <= 0.99


def drawn(line, times):
    return line.get_ydata()[np.searchsorted(line.get_xdata(), times, "right") - 1]


@pytest.mark.parametrize("model", [{}, {"dist": "weibull"}])
def test_the_survival_curves_are_kaplan_meier_had_the_lost_been_followed(model):
    data, times = trial(5, 20_000, (0.0, 1.5)), [6, 12, 24, 30]
    lines = isnisurv(MODEL, data, **LOST, **model).plot(gamma={1: 1.5}).lines
    assert [line.get_label() for line in lines] == ["arm 0, MAR", "arm 1, MAR", "arm 1, γ = 1.5"]
    for line, arm in ((lines[0], 0), (lines[2], 1)):
        own = data[data.arm == arm]
        truth = SurvfuncRight(np.minimum(own.full, own.end), own.full <= own.end)
        expected = truth.surv_prob[np.searchsorted(truth.surv_times, times)]
        assert_allclose(drawn(line, times), expected, atol=0.015)
    assert drawn(lines[1], 24) > drawn(lines[2], 24) + 0.1


def test_without_informative_censoring_the_curves_are_plain_kaplan_meier():
    data = trial(6)
    line = isnisurv(MODEL, data, informative="FALSE").plot(kind="survival").lines[0]
    own = data[data.arm == 0]
    expected = SurvfuncRight(own.time, own.status)
    assert_allclose(drawn(line, expected.surv_times), expected.surv_prob)
