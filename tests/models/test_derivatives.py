"""Analytic derivatives against differences, away from the optimum."""

import numpy as np
import pytest

from isnipy.models import batches
from isnipy.models.correlation import CORRELATIONS
from isnipy.models.covariance import ByGroup, RandomEffects, VisitCovariance
from isnipy.models.logistic_mixed import LogisticMixedModel
from isnipy.models.newton import maximise
from isnipy.models.normal import NormalModel
from isnipy.models.serial import SerialCovariance
from tests.methods.isni.brute_force import jacobian
from tests.simulated_trials import trial


def parts(data):
    X = np.column_stack([np.ones(len(data)), data.time, data.base])
    return (
        data.y.to_numpy(),
        X,
        0.1 * data.arm.to_numpy(),
        data.id.to_numpy(),
        1.0 + data.id.to_numpy() % 3,
    )


def normal_model(name, heteroscedastic, visits, grouped=False, restricted=False):
    data = trial(subjects=40, visits=visits, gaps=0.2)
    y, X, offset, subject, weights = parts(data)
    if name == "random":
        structure = RandomEffects(np.column_stack([X[:, :2], data.time * data.base]))
    elif name in ("POW", "EXP"):
        visit = data.time.to_numpy() if heteroscedastic else None
        structure = SerialCovariance(data.time.to_numpy() ** 1.5, subject, visit, name == "POW")
    else:
        structure = VisitCovariance(
            CORRELATIONS[name](visits), data.time.to_numpy(), heteroscedastic
        )
    if grouped:
        structure = ByGroup(structure, data.arm.to_numpy().astype(int), ["A", "B"])
    return NormalModel(y, X, offset, subject, weights, structure, ("a", "b", "c"), restricted)


def check(derivatives, x):
    numerical = jacobian(lambda x: derivatives(x)[0], x)
    np.testing.assert_allclose(derivatives(x)[1], numerical, rtol=1e-4, atol=1e-4)
    numerical = jacobian(lambda x: derivatives(x)[1], x)
    np.testing.assert_allclose(derivatives(x)[2], numerical, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize(
    ("name", "heteroscedastic", "visits"),
    [(n, h, 4) for n in (*CORRELATIONS, "POW", "EXP") for h in (False, True)]
    + [("AR1", False, 10), ("random", False, 5)],
)
@pytest.mark.parametrize(("grouped", "restricted"), [(False, False), (False, True), (True, True)])
def test_normal_likelihood(name, heteroscedastic, visits, grouped, restricted):
    model = normal_model(name, heteroscedastic, visits, grouped, restricted)
    start = model.starts()[1]
    x = start + np.random.default_rng(0).uniform(0, 0.05, len(start))
    check(model.derivatives, x)
    np.testing.assert_allclose(model.gradient(x), model.derivatives(x)[1], atol=1e-9)


@pytest.mark.parametrize("name", ["UN", "AR1", "random"])
@pytest.mark.parametrize("restricted", [False, True])
def test_condensing_the_subjects_does_not_matter(monkeypatch, name, restricted):
    whole = normal_model(name, True, 3, restricted=restricted)
    monkeypatch.setattr(batches, "_FEWEST_CONDENSED", 2)
    condensed = normal_model(name, True, 3, restricted=restricted)
    x = whole.starts()[0] + 0.01
    if name != "random":  # there no two subjects share their covariance
        assert sum(len(part.u) for part in condensed.solve_condensed(x)) < 30
    for ours, theirs in zip(condensed.derivatives(x), whole.derivatives(x), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-9)


def test_the_split_into_batches_does_not_matter(monkeypatch):
    whole = normal_model("AR1", True, 5)
    monkeypatch.setattr(batches, "_BATCH_ELEMENTS", 100)
    pieces = normal_model("AR1", True, 5)
    assert len(pieces.batches) > 5 * len(whole.batches)
    x = whole.starts()[0]
    for ours, theirs in zip(pieces.derivatives(x), whole.derivatives(x), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-9)


@pytest.mark.parametrize("nodes", [1, 3, 25])
def test_logistic_mixed_likelihood(nodes):
    y, X, offset, subject, weights = parts(trial(subjects=40, binary=True))
    model = LogisticMixedModel(y, X, X[:, :2], offset, subject, weights, tuple("abcde"))
    # Louis's identity gives the Hessian only for an accurate rule. A coarse one has its own.
    model.nodes, model.coarse = nodes, nodes < 10
    check(model.as_fitted, np.array([0.2, -0.3, 0.5, 1.1, -0.6]))


def test_newton_leaves_a_saddle_and_admits_failure():
    def saddle(p):
        x, y = p
        return (
            x**2 - x**4 - y**2,
            np.array([2 * x - 4 * x**3, -2 * y]),
            np.diag([2 - 12 * x**2, -2]),
        )

    found = maximise(saddle, np.zeros(2))
    assert found.converged
    assert abs(found.x[0]) == pytest.approx(0.5**0.5)
    assert not maximise(lambda p: (np.log(p[0]), 1 / p, np.diag(-1 / p**2)), np.ones(1)).converged
