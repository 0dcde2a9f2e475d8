"""The chance of missing several correlated outcomes, against simulation and differences."""

import numpy as np
import pytest
from scipy.special import expit

from isnipy.methods.isni.missing_probability import integrator

# Missing outcomes, parameters, and whether one random effect is all that links the outcomes.
CASES = [(1, 3, False), (2, 8, False), (3, 4, False), (5, 4, False), (5, 24, False), (5, 4, True)]


def subjects(d, size, nested, n=3):
    """The arguments, and their derivatives by the parameters."""
    rng = np.random.default_rng(d + size)
    if nested:
        shared, own = np.ones((d, d)), np.eye(d)
        covariance = np.tile(0.5 * shared + 0.7 * own, (n, 1, 1))
        of_covariance = np.tile([shared, own], (n, 1, 1, 1))
    else:
        root, moves = rng.normal(size=(n, d, d + 3)), rng.normal(size=(n, size - 1, d, d))
        covariance, of_covariance = root @ root.mT / (d + 3), (moves + moves.mT) / d
    slope = np.array([1.3, -0.8, 0.2])[:, None, None]
    return slope, rng.normal(size=(n, d)), covariance, rng.normal(size=(n, size, d)), of_covariance


@pytest.mark.parametrize("case", CASES)
def test_the_chance_is_the_simulated_one(case):
    slope, central, covariance, *_ = subjects(*case)
    z = np.random.default_rng(0).normal(size=(case[0], 200_000))
    draws = expit(central[:, :, None] + slope * np.linalg.cholesky(covariance) @ z).prod(axis=1)
    chance = np.exp(integrator(2, slope, central, covariance)(slope, central, covariance).log)
    assert (abs(chance - draws.mean(axis=1)) < 4 * draws.std(axis=1) / np.sqrt(200_000)).all()


@pytest.mark.parametrize("case", CASES)
def test_the_derivatives_are_the_numerical_ones(case):
    slope, central, covariance, of_central, of_covariance = subjects(*case)
    rule, frequencies = integrator(1, slope, central, covariance), np.array([1.0, 2.0, 0.5])
    size = of_covariance.shape[1]

    def at(x):
        widened = covariance + np.einsum("p,npij->nij", x[:size], of_covariance)
        chance = rule(slope, central + x @ of_central, widened)
        gradient = np.einsum("npi,ni->np", of_central, chance.by_central)
        gradient[:, :size] += np.einsum("npij,nij->np", of_covariance, chance.by_covariance)
        return np.append(frequencies @ chance.log, frequencies @ gradient)

    moved = np.array([(at(step) - at(-step)) / 2e-5 for step in 1e-5 * np.eye(case[1])])
    hessian = rule(slope, central, covariance).curvature(of_central, of_covariance, frequencies)
    assert at(np.zeros(case[1]))[1:] == pytest.approx(moved[:, 0], rel=1e-6, abs=1e-7)
    assert hessian == pytest.approx(moved[:, 1:], rel=1e-4, abs=1e-5)
