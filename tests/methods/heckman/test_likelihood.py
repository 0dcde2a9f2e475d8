import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special
from statsmodels.tools.numdiff import approx_fprime, approx_hess

from isnipy.errors import ConvergenceError
from isnipy.methods.heckman.likelihood import fit_ml, fit_two_step


def simulate(seed, n, rho, instrument=1.0):
    rng = np.random.default_rng(seed)
    x, w, error, noise = rng.standard_normal((4, n))
    observed = 0.3 + 0.8 * x + instrument * w + rho * error + np.sqrt(1 - rho**2) * noise > 0
    X = np.column_stack([np.ones(n), x])
    S = np.column_stack([X, w]) if instrument else X
    return np.where(observed, 1 + 2 * x + 1.5 * error, np.nan), X, S


def loglik(parameters, y, X, S):
    """The textbook form, in (beta, gamma, sigma, rho)."""
    sigma, rho = parameters[-2:]
    seen, t = ~np.isnan(y), S @ parameters[2:-2]
    u = (y - X @ parameters[:2])[seen] / sigma
    density = -(u**2) / 2 - np.log(sigma * np.sqrt(2 * np.pi))
    selected = special.log_ndtr((t[seen] + rho * u) / np.sqrt(1 - rho**2))
    return (density + selected).sum() + special.log_ndtr(-t[~seen]).sum()


@pytest.mark.parametrize("rho", [-0.7, 0.0, 0.8])
def test_estimates_and_errors_agree_with_numerical_derivatives(rho):
    data = simulate(1, 500, rho)
    fit = fit_ml(*data)
    point = np.array([*fit.coef, *fit.selection_coef, fit.sigma[0], fit.rho[0]])
    assert fit.loglik == pytest.approx(loglik(point, *data), abs=1e-8)
    assert_allclose(approx_fprime(point, loglik, args=data, centered=True), 0, atol=1e-4)
    covariance = np.linalg.inv(-approx_hess(point, loglik, args=data))
    errors = [*fit.se, *fit.selection_se, fit.sigma[1], fit.rho[1]]
    assert_allclose(errors, np.sqrt(np.diag(covariance)), rtol=1e-4)
    slope = point[[-1, -2]]
    assert fit.mills[1] == pytest.approx(np.sqrt(slope @ covariance[-2:, -2:] @ slope), rel=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_no_start_of_a_general_optimiser_finds_a_higher_peak(seed):
    data = simulate(seed, 300, 0.5, instrument=0)  # often has two peaks
    bounds = [(None, None)] * 4 + [(0.1, None), (-0.99, 0.99)]
    heights = [
        -optimize.minimize(lambda p: -loglik(p, *data), [1, 2, 0, 1, 1.5, rho], bounds=bounds).fun
        for rho in (-0.8, 0.1, 0.8)
    ]
    assert fit_ml(*data).loglik == pytest.approx(max(heights), abs=1e-4)


def test_the_profile_at_zero_is_least_squares_and_gives_the_test():
    y, X, S = simulate(2, 300, 0.6)
    fit, seen = fit_ml(y, X, S), ~np.isnan(y)
    zero = np.flatnonzero(fit.profile.rho == 0)[0]
    assert_allclose(fit.profile.coef[zero], np.linalg.lstsq(X[seen], y[seen])[0])
    assert fit.statistic == pytest.approx(2 * (fit.loglik - fit.profile.loglik[zero]))
    assert fit.profile.loglik.max() == fit.loglik


def test_two_step_errors_match_the_spread_of_the_estimates_under_strong_selection():
    fits = [fit_two_step(*simulate(seed, 600, 0.8)) for seed in range(400)]
    estimates = np.array([[*fit.coef, fit.mills[0]] for fit in fits])
    errors = np.array([[*fit.se, fit.mills[1]] for fit in fits])
    assert_allclose(estimates.mean(axis=0), [1, 2, 0.8 * 1.5], atol=0.04)
    assert_allclose(errors.mean(axis=0), estimates.std(axis=0), rtol=0.1)


def test_a_likelihood_that_rises_to_the_boundary_is_no_fit():
    with pytest.raises(ConvergenceError, match="to rho = 1"):
        fit_ml(*simulate(3, 200, 1.0))


def test_a_far_outlier_does_not_overflow():
    y, X, S = simulate(4, 2000, -0.5)
    y[np.flatnonzero(~np.isnan(y))[:2]] = [-60, 60]
    assert np.isfinite(fit_ml(y, X, S).se).all()
