"""A binary outcome in nnmi."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

from isnipy import InputError, nnmi, pool
from isnipy.methods.nnmi.binary import bivariate_normal
from isnipy.methods.nnmi.text import UNDERCOVERAGE
from isnipy.sensitivity.result import Presentation
from tests.methods.nnmi.notes import notes_given

COLUMNS = ["estimate", "std_error"]


def responders(n, rho=(0.5, 0.5)):
    rng, arm = np.random.default_rng(0), (np.arange(n) % 3 == 0) * 1
    (x, error, noise), own = rng.standard_normal((3, n)), np.take(rho, arm)
    y = (0.6 * arm + 0.5 * x + error > 0.3) * 1
    seen = 0.6 - 0.4 * arm + 0.3 * x + own * error + np.sqrt(1 - own**2) * noise > 0
    return pd.DataFrame({"y": np.where(seen, y, np.nan), "whole": y, "arm": arm, "x": x})


def logistic(frame, outcome="y"):
    return smf.logit(f"{outcome} ~ arm + x", frame).fit(disp=0)


@pytest.mark.parametrize("r", [-0.95, 0, 0.4])
def test_the_bivariate_normal_is_scipys(r):
    points = np.array([[0, 0], [0, -1], [1.2, 0], [-2, 0.5], [-1, -3], [2, 1]])
    expected = stats.multivariate_normal(cov=[[1, r], [r, 1]]).cdf(points)
    assert_allclose(bivariate_normal(*points.T, np.array(r)), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("rho", "options"),
    [((0.8, 0.8), {"rho": 0.8}), ((0.5, -0.5), {"rho": {0: 0.5, 1: -0.5}, "by": "arm"})],
)
def test_the_true_rho_recovers_the_fit_before_deletion(rho, options):
    data = responders(30_000, rho)
    result, whole = nnmi("y ~ arm + x", data, m=4, rng=1, **options), logistic(data, "whole").params
    assert_allclose(result.tidy().estimate, whole, atol=0.06)
    assert np.abs(result.comparators().estimate[:3] - whole.to_numpy()).max() > 0.3
    assert not result.tidy().undercovers.any()
    assert UNDERCOVERAGE not in result.interpret()


def test_the_analysis_is_statsmodels_on_the_completed_frames():
    data = responders(200)
    result = nnmi("y ~ arm + x", data, rho=0.4, m=3, rng=1)
    assert_allclose(
        result.tidy()[COLUMNS], pool(map(logistic, result.completed(0.4)))[COLUMNS], rtol=1e-5
    )
    assert_allclose(
        result.comparators()[["conf_low", "conf_high"]][:3], logistic(data).conf_int(), rtol=1e-5
    )


def test_the_ends_of_rho_are_the_worst_cases_and_categories_stay_categories():
    data = responders(100).assign(y=lambda rows: rows.y.map({0: "no", 1: "yes"}))
    result = nnmi("y ~ arm", data, rho=0, m=2, rng=1)
    assert [{*result.completed(rho)[0].y[data.y.isna()]} for rho in (-1, 1)] == [{"yes"}, {"no"}]
    said = result.interpret()
    assert said.index("y = yes") < said.index("CI")
    assert Presentation.of(result).estimand.scale == "the logit scale"


@pytest.mark.parametrize("by", [None, "arm"])
def test_an_arm_without_events_is_finite_and_warned_of(by):
    data = responders(150)
    data["y"] *= data.arm
    with notes_given("separation"):
        table = nnmi("y ~ arm", data, rho=[0, 1], by=by, m=10, rng=1).tidy()
    assert table.estimate[1::2].between(2, 8).all()


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("I(2.5 + y) ~ arm", {}, "Say which is the event"),
        ("y ~ arm", {"donate": "value"}, "Leave donate= out"),
        ("y ~ arm", {"groups": 2}, "Leave groups= out"),
        ("y ~ arm | I(is.na(y) & x > 0)", {}, "only where it is missing"),
    ],
)
def test_bad_input(formula, options, message):
    with pytest.raises(InputError, match=message):
        nnmi(formula, responders(100), **options)


def test_the_direction_of_rho_is_given_by_the_labels():
    data = responders(100).assign(y=lambda rows: rows.y.map({0: "no", 1: "yes"}))
    result = nnmi("y ~ arm", data, rho=[-0.2, 0.2], m=2, rng=1)
    assert {*result.completed(1)[0].y[data.y.isna()]} == {"no"}
    left, right = result.plot().get_xlabel().splitlines()[1].split("      ")
    assert "y = yes" in left
    assert "y = no" in right
    positive = result.interpret().partition("rho > 0")[2].partition("rho < 0")[0]
    assert ("y = no" in positive, "y = yes" in positive) == (True, False)
