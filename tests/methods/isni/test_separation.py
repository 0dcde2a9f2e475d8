"""A cell or a site without events costs only what cannot be estimated."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

from isnipy import InputError, isniglm, isniglmmbin, isnisurv
from tests import simulated_trials
from tests.methods.isni.survival.test_numbers import LOST, MODELS, trial

pytestmark = pytest.mark.filterwarnings("ignore::isnipy.IsnipyWarning")

NUMBERS = ["estimate", "std_error", "isni", "c"]


def outcomes(family, size=300):
    """Site a, the reference, is small. Half of its outcomes are missing."""
    rng, row = np.random.default_rng(1), np.arange(size)
    arm = np.where(row % 2, "new", "control")
    site = np.where(row < 14, "a", rng.choice(["b", "c"], size))
    mean = 0.4 + 0.2 * (arm == "new")
    y = rng.poisson(3 * mean) if family == "poisson" else rng.random(size) < mean
    missing = (rng.random(size) < 0.2) | (row < 7)
    return pd.DataFrame({"arm": arm, "site": site, "y": np.where(missing, np.nan, y)})


def without_events(data, rows):
    return data.assign(y=data.y.mask(rows & data.y.notna(), 0))


def by_term(result):
    return result.tidy().set_index("term")


@pytest.mark.parametrize("family", ["binomial", "binomial(probit)", "poisson"])
@pytest.mark.parametrize("options", [{}, {"by": "arm"}, {"sampling_weights": "1 + (arm == 'new')"}])
def test_means_beside_an_empty_reference_cell_are_those_without_its_site(family, options):
    data = outcomes(family)
    data = without_events(data, (data.site == "a") & (data.arm == "control"))
    fit = isniglm("y ~ arm*site", family, data, **options)
    rest = isniglm("y ~ arm*site", family, data, subset="site != 'a'", **options)
    assert fit.coef.isna().all()
    assert [note.code for note in fit.notes if note.code == "separation"] == ["separation"]
    found, expected = (by_term(own.emmeans("arm", by="site")) for own in (fit, rest))
    assert_allclose(found.loc[expected.index, NUMBERS], expected[NUMBERS], rtol=1e-6)
    lost = found[found.estimate.isna()]
    assert list(lost.index) == ["control | site a", "new - control | site a"]
    assert lost[NUMBERS].isna().all().all()

    contrasts = fit.contrast(b="armnew + armnew:siteb"), rest.contrast(b="armnew")
    found, expected = (own.profile([-1, 1]).tidy() for own in contrasts)
    assert_allclose(found[NUMBERS[:2]], expected[NUMBERS[:2]], atol=1e-5)


def test_the_difference_of_two_means_that_are_not_estimable_can_be():
    data = outcomes("binomial")
    fit = isniglm("y ~ arm + site", "binomial", without_events(data, data.site == "a"))
    means = pickle.loads(pickle.dumps(fit)).emmeans("arm").means
    assert means.coef.isna().all()
    difference = by_term(means.contrast(arm={"new": 1, "control": -1}))
    assert_allclose(difference.loc["arm", NUMBERS], by_term(fit).loc["armnew", NUMBERS])
    assert np.isnan(fit.mar.bse["siteb"])


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_site_without_events_leaves_the_arm_its_tipping_points(family):
    """The site has a model for missingness of its own, so it says nothing about the others."""
    data, formula = outcomes(family), "y ~ site + arm | site*arm"
    data = without_events(data, data.site == "a")
    fits = [isniglm(formula, family, rows, by="arm") for rows in (data, data[data.site != "a"])]
    found, expected = (fit.tipping_point("armnew", exact=True, along="apart") for fit in fits)
    assert found.gamma.notna().any()
    assert_allclose(found.gamma, expected.gamma, atol=1e-3)
    assert set(fits[0].tipping_point("siteb", exact=True).note) == {"not estimable"}
    assert by_term(fits[0].profile([1])).loc["siteb", NUMBERS[:2]].isna().all()


@pytest.mark.parametrize("gamma", [-1.0, 2.0])
def test_the_curve_is_the_maximum_even_where_the_site_gains_events(gamma):
    """At gamma = 2 the site's many missing outcomes are best explained as events."""
    data = outcomes("binomial")
    data = without_events(data, data.site == "a")
    X = np.column_stack([data.arm == "new", pd.get_dummies(data.site)]).astype(float)

    def deviance(p):
        mean, odds = special.expit(X @ p[:4]), p[4] + p[5] * X[:, 0]
        missing = mean * special.expit(odds + gamma) + (1 - mean) * special.expit(odds)
        event, none = mean * special.expit(-odds - gamma), (1 - mean) * special.expit(-odds)
        return -np.log(np.select([data.y == 1, data.y == 0], [event, none], missing)).sum()

    best = optimize.minimize(deviance, np.zeros(6)).x
    assert (best[1] > -3) == (gamma > 0)
    found = by_term(isniglm("y ~ arm + site | arm", "binomial", data).profile([gamma]))
    assert found.estimate["armnew"] == pytest.approx(best[0], abs=1e-4)


def test_a_site_of_one_among_very_many_is_recognised():
    data = outcomes("binomial", 40_000)
    data.loc[20, ["site", "y"]] = "tiny", 0
    fit = isniglm("y ~ arm + site | 1", "binomial", data)
    assert list(fit.coef.index[fit.coef.isna()]) == ["sitetiny"]


def test_a_site_without_events_in_a_logistic_mixed_model():
    data = simulated_trials.trial(binary=True).assign(site=lambda d: np.where(d.id < 12, "a", "b"))
    data = without_events(data, data.site == "a")
    fit = isniglmmbin("y ~ arm + time + site | site", data, "~ 1", "id")
    rest = isniglmmbin("y ~ arm + time | 1", data[data.site == "b"], "~ 1", "id")
    for found, expected in ((fit, rest), (fit.profile([-1]), rest.profile([-1]))):
        terms = ["arm", "time", "Random.(Intercept)"]
        rows = (by_term(result).loc[terms, NUMBERS[:2]] for result in (found, expected))
        assert_allclose(*rows, atol=1e-3)
        assert by_term(found).loc["siteb", NUMBERS[:2]].isna().all()
    intercept = fit.contrast("(Intercept) + siteb")
    assert_allclose(intercept.isni, rest.isni["(Intercept)"], atol=1e-3)


def test_one_of_two_arms_without_events_has_no_curve():
    data = outcomes("binomial")
    fit = isniglm("y ~ site + arm", "binomial", without_events(data, data.arm == "new"), by="arm")
    assert np.isnan(fit.coef["armnew"])
    with pytest.raises(InputError, match="armnew has no finite estimate"):
        fit.profile()


def with_quiet_site(name, time=None):
    """A trial, and the same with eight more subjects, at a site of their own and without events."""
    data = trial(4).assign(site=lambda d: d.site.map({0: "b", 1: "c", 2: "d"}))
    quiet = data.head(8).assign(site=name, status=False, lost=True)
    return pd.concat([data, quiet if time is None else quiet.assign(time=time)]), data


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("name", ["a", "z"])  # the reference level, and another
@pytest.mark.parametrize("time", [None, 0.5])  # or censored before anyone's event
def test_a_level_without_events_drops_out_of_a_survival_model(model, name, time):
    formula = "Surv(time, status) ~ site + arm + x"
    fit, rest = (isnisurv(formula, rows, **LOST, **model) for rows in with_quiet_site(name, time))
    assert [note.code for note in fit.notes] == ["separation"]
    if name == "z":
        assert list(fit.coef.index[fit.coef.isna()]) == ["sitez"]
    contrasts = ["arm", "x", "sited - sitec"]
    fit, rest = fit.contrast(contrasts), rest.contrast(contrasts)
    assert_allclose(fit.tidy()[NUMBERS], rest.tidy()[NUMBERS], rtol=1e-6)
    grid = {0: [-10, 1], 1: [-1, 10]}
    assert_allclose(*(own.profile(grid).tidy()[NUMBERS[:2]] for own in (fit, rest)), atol=1e-5)


def test_the_limit_is_that_of_coxph_and_has_tipping_points():
    formula = "Surv(time, status) ~ arm + x + site"
    fit, rest = (isnisurv(formula, rows, **LOST) for rows in with_quiet_site("z"))
    assert_allclose(fit.coef[:4], [-0.4331311, 0.5462266, 0.217541, 0.0846044], atol=1e-6)
    assert_allclose(fit.se[:4], [0.262159, 0.1338719, 0.297561, 0.3244441], atol=1e-6)
    found, expected = (own.tipping_point("arm", along="apart").gamma for own in (fit, rest))
    assert found.notna().any()
    assert_allclose(found, expected, atol=1e-3)
    assert set(fit.tipping_point("sitez").note) == {"not estimable"}
    assert np.isfinite(fit.plot(gamma=1).lines[0].get_ydata()[0])


def test_a_censored_subject_with_an_infinite_hazard_leaves_no_curve():
    """Of two subjects at a site, one has the trial's first event and one is censored before it."""
    data = with_quiet_site("z")[1]
    early = data.head(2).assign(site="z", time=[0.2, 0.5], status=[False, True], lost=True)
    fit = isnisurv("Surv(time, status) ~ arm + site", pd.concat([data, early]), **LOST)
    with pytest.raises(InputError, match="sitez has no finite estimate"):
        fit.profile()
