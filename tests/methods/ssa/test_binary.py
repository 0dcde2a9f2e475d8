"""A binary outcome in ssa."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import expit, logit

from isnipy import InputError, ssa
from isnipy.sensitivity.result import Presentation
from tests.methods.ssa.designs import QUICK, warns

COLUMNS = ["estimate", "std_error"]


def responders(n, eta=(1.0, 1.0)):
    rng, arm = np.random.default_rng(0), (np.arange(n) % 3 == 0).astype(int)
    x = rng.standard_normal(n)
    y = (rng.random(n) < expit(-0.5 + arm + 0.8 * x)).astype(int)
    seen = rng.random(n) < expit(0.6 - arm + 0.3 * x + np.take(eta, arm) * y)
    return pd.DataFrame({"y": np.where(seen, y, np.nan), "whole": y, "arm": arm, "x": x})


@pytest.mark.parametrize(
    ("eta", "options"), [((1, 1), {"eta": 1}), ((1, -1), {"eta": {0: 1, 1: -1}, "by": "arm"})]
)
def test_the_true_eta_recovers_the_fit_before_deletion(eta, options):
    data = responders(30_000, eta)
    whole, cases = (smf.logit(f"{y} ~ arm + x", data).fit(disp=0).params for y in ("whole", "y"))
    assert_allclose(ssa("y ~ arm + x", data, **options, **QUICK).tidy().estimate, whole, atol=0.05)
    assert np.abs(cases - whole).max() > 0.2


def test_mar_is_the_complete_case_fit():
    data = responders(150)
    fit = smf.logit("y ~ arm + x", data.dropna(), offset=data.dropna().x ** 2).fit(disp=0)
    table = ssa("y ~ arm + x + offset(x^2)", data, eta=0, **QUICK).tidy()
    assert_allclose(table[COLUMNS].T, [fit.params, fit.bse], rtol=1e-5)


def test_a_proportion_and_its_bootstrap():
    def log_odds(events, others, missing):
        p = events / (events + others)
        return logit((events + missing * expit(logit(p) - 1.5)) / (events + others + missing))

    data = {"y": np.repeat([1, 0, np.nan], [200, 150, 250])}
    row = ssa("y ~ 1", data, eta=1.5, **QUICK).tidy().iloc[0]
    resamples = np.random.default_rng(0).multinomial(600, np.array([200, 150, 250]) / 600, 20_000)
    assert row.estimate == pytest.approx(log_odds(200, 150, 250))
    assert row.std_error == pytest.approx(log_odds(*resamples.T).std(), rel=0.02)


def test_by_level_the_effect_is_the_difference_of_two_one_arm_analyses():
    data = responders(300)
    both = ssa("y ~ arm | x", data, by="arm", eta={0: -1, 1: 0.5}, **QUICK).tidy().iloc[1]
    control, treated = (
        ssa("y ~ 1 | x", data[data.arm == arm], eta=eta, **QUICK).tidy().iloc[0]
        for arm, eta in enumerate((-1, 0.5))
    )
    assert both.estimate == pytest.approx(treated.estimate - control.estimate)
    assert both.std_error == pytest.approx(np.hypot(treated.std_error, control.std_error))


def test_codings_words_and_figures():
    data = responders(150)
    plain = ssa("y ~ arm", data, **QUICK).tidy()
    named = ssa("y ~ arm", data.assign(y=data.y.map({0: "no", 1: "yes"})), **QUICK)
    assert (plain.eta.min(), plain.eta.max()) == (-2, 2)
    assert_allclose(named.tidy()[COLUMNS], plain[COLUMNS])
    assert "y = yes against y = no" in named.interpret()
    assert named.plot().get_xlabel().endswith("'no' goes missing →")
    assert (named.informative, Presentation.of(named).estimand.scale) == (False, "the logit scale")
    assert ssa("y ~ arm", data, by="arm", **QUICK).plot().get_ylabel().startswith("η for arm 1")


def test_an_arm_without_events_is_finite_and_warned_of():
    data = responders(150)
    data["y"] *= data.arm
    with warns("separation"):
        row = ssa("y ~ arm", data, eta=1, **QUICK).tidy().iloc[1]
    assert 2 < row.estimate < 8
    assert 0.5 < row.std_error < 3


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("I(y + 1) ~ arm", {}, "values 1 and 2"),
        ("I(y > 5) ~ arm", {}, "It must vary"),
        ("y ~ arm", {"density": "normal"}, "this is a binary outcome"),
        ("y ~ arm", {"by": "is.na(y)"}, "cannot be fitted on its own"),
    ],
)
def test_bad_input(formula, options, message):
    with pytest.raises(InputError, match=message):
        ssa(formula, responders(150), **options)
