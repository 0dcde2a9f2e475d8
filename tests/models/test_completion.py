"""The completion engine and its two new likelihoods."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from isnipy.models.completion import CompletedFit
from isnipy.models.negative_binomial import Counts, Leavers, NegativeBinomial
from isnipy.models.newton import differences
from isnipy.models.proportional_odds import ProportionalOdds, category_distributions

RNG = np.random.default_rng(3)
X = np.column_stack([np.ones(150), np.arange(150) % 3 == 0, RNG.normal(size=150)])
EXPOSURE = RNG.uniform(0.2, 1, 150)
COUNTS = RNG.poisson(3 * EXPOSURE * RNG.gamma(1, size=150)).astype(float)


def assert_derivatives(objective, x):
    _, gradient, hessian = objective(x)
    np.testing.assert_allclose(gradient, differences(lambda x: objective(x)[0], x), 1e-6, 1e-6)
    np.testing.assert_allclose(hessian, differences(lambda x: objective(x)[1], x), 1e-6, 1e-6)


@pytest.mark.parametrize("cuts", [[0.3], [-1, 0.2], [-2, -0.5, 0, 1.5]])
def test_the_proportional_odds_likelihood(cuts):
    outcomes = np.random.default_rng(1).dirichlet(np.ones(len(cuts) + 1), 150)
    model, x = ProportionalOdds.of(X, len(cuts) + 1), np.array([*cuts, 0.4, -0.7])
    below = special.expit(np.array(cuts) - (model.X @ x[-2:])[:, None])
    plain = (outcomes * np.log(np.diff(below, prepend=0, append=1))).sum()
    assert model.derivatives(outcomes, x)[0] == pytest.approx(plain, 1e-12)
    assert_derivatives(partial(model.derivatives, outcomes), x)


@pytest.mark.parametrize("x", [[0.5, 0.1, -0.2], [0.5, 0.1, -0.2, -0.6], [0.5, 0.1, -0.2, 4]])
def test_the_count_likelihood(x):
    model, x = NegativeBinomial.of(X, EXPOSURE), np.array(x, dtype=float)
    mean, k = EXPOSURE * np.exp(model.X @ x[:3]), model.size(x)
    law = stats.poisson(mean) if np.isinf(k) else stats.nbinom(k, k / (k + mean))
    objective = partial(model.derivatives, Counts.observed(COUNTS))
    plain = (law.logpmf(COUNTS) + special.gammaln(COUNTS + 1)).sum()
    assert objective(x)[0] == pytest.approx(plain, 1e-10)
    assert_derivatives(objective, x)


@given(st.floats(-3, 9), st.floats(-2, 6), st.integers(0, 300), st.booleans())
def test_a_further_count_has_the_moments_of_its_law(log_mean, log_k, count, poisson):
    """Also where the mean is so large that most whole numbers are stepped over."""
    one, x = np.ones((2, 1)), np.array([0.0] if poisson else [0.0, log_k])
    fit = CompletedFit(x, np.eye(len(x)), np.zeros((len(x), len(x))), np.zeros((len(x), 0)))
    counts, k, future = np.array([count, 0.0]), np.exp(log_k), np.exp(log_mean)
    leavers = Leavers(np.arange(2), counts, one, one, np.full(2, 5.0), np.full(2, future))
    found = leavers.complete(NegativeBinomial.of(one, np.ones(2)), fit, np.zeros(2))
    mean = np.full(2, future) if poisson else future * (k + counts) / (k + 5)
    variance = mean if poisson else mean + mean**2 / (k + counts)
    weights, deviations = found.totals.probabilities, found.values - (counts + mean)[:, None]
    np.testing.assert_allclose(weights.sum(axis=1), 1, 1e-8)
    np.testing.assert_allclose((weights * deviations).sum(axis=1) / np.sqrt(variance), 0, atol=1e-6)
    np.testing.assert_allclose((weights * deviations**2).sum(axis=1), variance, 1e-6)


def test_the_engine_is_the_limit_of_multiple_imputation():
    """Draw the parameters and the outcomes, analyse each data set, and use Rubin's rules."""
    rng, size, draws = np.random.default_rng(5), 600, 600
    design = np.column_stack([np.ones(size), np.arange(size) % 3 == 0, rng.normal(size=size)])
    y = np.digitize(design @ [0, 0.8, 0.5] + rng.logistic(size=size), [-0.5, 1])
    missing = np.flatnonzero(rng.random(size) < special.expit(design[:, 2] - 0.5))
    outcomes, delta = np.eye(3)[y], -1.5 * design[missing, 1]
    model = ProportionalOdds.of(np.delete(design, missing, 0), 3)
    fit, rows = model.fit(np.delete(outcomes, missing, 0)), model.working(design[missing])

    def imputed(x):
        parts = (model.log_odds(x, rows), model.jacobian(rows), fit.covariance, delta)
        return category_distributions(missing, *parts)

    analysis = ProportionalOdds.of(design, 3)
    weights = np.append([0, 0], analysis.transform[1])[None]
    each = []
    for x in rng.multivariate_normal(fit.x, fit.covariance, draws):
        outcomes[missing] = rng.multinomial(1, imputed(x).probabilities)
        each.append(analysis.fit(outcomes).combinations(weights))
    estimates, within = np.squeeze(each).T
    outcomes[missing] = imputed(fit.x).probabilities
    estimate, variance = analysis.fit(outcomes, imputed(fit.x)).combinations(weights)
    between = variance[0] - within.mean()
    assert between > 0.3 * within.mean()
    assert abs(estimate[0] - estimates.mean()) < 4 * np.sqrt(between / draws)
    assert estimates.var() == pytest.approx(between, rel=4 * np.sqrt(2 / draws))
