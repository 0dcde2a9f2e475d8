"""ISNI and the exact curve against direct maximisation of the full likelihood."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, special

from isnipy import isniglm, isniglmmbin, isnilmm, isnimgm
from tests.methods.isni import brute_force as brute
from tests.simulated_trials import trial

EPSILON = 1e-3
TIME = np.arange(3.0)
FORMULA = "y ~ time + arm | 1"


def scaled(sd, correlations):
    return np.outer(sd, sd) * correlations


def random_slope(p):
    Z = np.column_stack([np.ones(3), TIME])
    return Z @ scaled(p[:2], linalg.toeplitz([1, p[2]])) @ Z.T + p[3] ** 2 * np.eye(3)


def unstructured(r):
    return np.array([[1, r[0], r[1]], [r[0], 1, r[2]], [r[1], r[2], 1]])


STRUCTURES = {
    "AR1": (
        partial(isnimgm, cortype="AR1"),
        lambda p: p[0] ** 2 * linalg.toeplitz(p[1] ** np.arange(3)),
    ),
    "TOEP": (partial(isnimgm, cortype="TOEP"), lambda p: p[0] ** 2 * linalg.toeplitz([1, *p[1:]])),
    "heteroscedastic CS": (
        partial(isnimgm, heteroscedastic=True),
        lambda p: scaled(p[:3], linalg.toeplitz([1, p[3], p[3]])),
    ),
    "heteroscedastic UN": (
        partial(isnimgm, cortype="UN", heteroscedastic=True),
        lambda p: scaled(p[:3], unstructured(p[3:])),
    ),
    "random slope": (partial(isnilmm, random="~ time"), random_slope),
}


def slope(loglik, mar, curvature, direction):
    up, down = (
        brute.climb(partial(loglik, gamma=sign * EPSILON * direction), mar, curvature)[0]
        for sign in (1, -1)
    )
    return (up - down) / (2 * EPSILON)


def check_table(fit, loglik, count):
    """The steps I to I cannot occur in three visits, so that log-odds is held far below zero."""

    def two_odds(parameters, gamma):
        return loglik(np.append(parameters, -50.0), gamma)

    start = np.append(fit.coef, [-2.0, -2.0]) * 1.01
    mar, curvature = brute.climb(partial(two_odds, gamma=np.zeros(3)), start)
    se = np.sqrt(np.diag(np.linalg.inv(-curvature)))[:count]
    np.testing.assert_allclose((fit.coef - mar[:count]) / se, 0, atol=1e-4)
    np.testing.assert_allclose(fit.se, se, rtol=1e-3)
    for column, direction in zip(("ISNI_IO", "ISNI_DO"), np.eye(3), strict=False):
        expected = slope(two_odds, mar, curvature, direction)[:count]
        np.testing.assert_allclose((fit.isnivec[column] - expected) / se, 0, atol=3e-4)
    return two_odds, mar


@pytest.mark.parametrize("name", STRUCTURES)
def test_normal_models(name):
    function, covariance = STRUCTURES[name]
    data = trial(1, subjects=200, visits=3, slope_sd=0.7)
    fit = function(FORMULA, data, id="id")
    count = len(fit.coef)
    loglik, mar = check_table(
        fit, brute.normal_loglik(brute.by_pattern(data), covariance, 24), count
    )

    point = fit.profile([0.4]).tidy()
    start = np.append(point.estimate, mar[count:] - 0.4 * 5)
    best, curvature = brute.climb(partial(loglik, gamma=np.full(3, 0.4)), start)
    se = np.sqrt(np.diag(np.linalg.inv(-curvature)))[:count]
    np.testing.assert_allclose((point.estimate - best[:count]) / se, 0, atol=1e-3)
    np.testing.assert_allclose(point.std_error, se, rtol=2e-3)


def test_many_missing_outcomes_in_one_subject():
    """Six visits with long gaps, so that the curve needs its quasi-Monte Carlo points."""
    data = trial(2, subjects=80, visits=6, gaps=0.5)
    groups = brute.by_pattern(data)
    assert max(pattern.count("I") + ("D" in pattern) for pattern, _, _ in groups) >= 4
    loglik = brute.normal_loglik(groups, lambda p: p[0] ** 2 * linalg.toeplitz([1] + [p[1]] * 5), 5)
    fit = isnimgm(FORMULA, data, id="id")
    point = fit.profile([0.4]).tidy()
    at_gamma = partial(loglik, gamma=np.full(3, 0.4))
    odds, _ = brute.climb(lambda odds: at_gamma(np.append(point.estimate, odds)), [-2.5, -3, -2])
    score = brute.jacobian(at_gamma, np.append(point.estimate, odds))[:5]
    assert np.abs(score * point.std_error).max() < 5e-3
    assert np.abs((point.estimate - fit.coef.to_numpy()) / point.std_error).max() > 0.5


def test_two_random_effects_of_a_binary_outcome():
    data = trial(3, subjects=900, visits=3, slope_sd=0.9, binary=True)
    fit = isniglmmbin(FORMULA, data, "~ 1 + time", "id")
    check_table(fit, brute.logistic_mixed_loglik(brute.by_pattern(data), 30), 5)
    fixed = isniglmmbin(FORMULA, data, "~ 1 + time", "id", nAGQ=25)
    np.testing.assert_allclose((fixed.isni - fit.isni) / fit.se, 0, atol=1e-3)


FAMILIES = {
    "gaussian(link='log')": (np.exp, lambda rng, mean: rng.normal(mean, 0.7)),
    "binomial(link='cloglog')": (
        lambda eta: -np.expm1(-np.exp(eta)),
        lambda rng, mean: rng.random(len(mean)) < mean,
    ),
    "poisson(link='sqrt')": (np.square, lambda rng, mean: rng.poisson(mean)),
    "Gamma(link='inverse')": (np.reciprocal, lambda rng, mean: rng.gamma(4, mean / 4)),
    "inverse.gaussian(link='log')": (np.exp, lambda rng, mean: rng.wald(mean, 8)),
}


@pytest.mark.parametrize("family", FAMILIES)
def test_generalised_linear_models(family):
    inverse_link, draw = FAMILIES[family]
    rng = np.random.default_rng(4)
    x = rng.uniform(-1, 1, 150)
    y = draw(rng, inverse_link((0.0 if "binomial" in family else 0.9) + 0.3 * x)).astype(float)
    y[rng.random(150) < special.expit(x - 1)] = np.nan
    fit = isniglm("y ~ x", family, pd.DataFrame({"x": x, "y": y}))
    name = family.split("(")[0]
    loglik = brute.glm_loglik(name, inverse_link, y, np.column_stack([np.ones(150), x]))
    start = [*fit.coef, *([] if name in ("binomial", "poisson") else [-1.5]), -1, 1]
    mar, curvature = brute.climb(partial(loglik, gamma=0.0), start)
    np.testing.assert_allclose(
        (fit.isni - slope(loglik, mar, curvature, 1)[:2]) / fit.se, 0, atol=2e-4
    )

    point = fit.profile([0.7]).tidy()
    best, curvature = brute.climb(partial(loglik, gamma=0.7), mar)
    np.testing.assert_allclose((point.estimate - best[:2]) / point.std_error, 0, atol=1e-3)
    np.testing.assert_allclose(
        point.std_error**2, np.diag(np.linalg.inv(-curvature))[:2], rtol=3e-3
    )
