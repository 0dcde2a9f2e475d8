"""Simulated data with known answers."""

from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from isnipy import IsnipyWarning

QUICK = {"mc_size": 2, "n_null": 1, "alpha": 0.5, "rng": 1}
"""Options for a call whose test does not matter."""


@contextmanager
def warns(*codes):
    """Expect warnings with exactly these codes, and give their notes."""
    notes = []
    with pytest.warns(IsnipyWarning) as caught:
        yield notes
    notes += [warning.message.note for warning in caught]
    assert {note.code for note in notes} == set(codes)


def survey(seed, n=100, eta=-1.0):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal(n)
    return pd.DataFrame({"x": np.where(rng.random(n) < expit(eta * x), x, np.nan)})


def confounded(seed, n=2000, eta=0.5, rho=0.3):
    """The design of Zhu, Yin & Shi, whose eta is twice this one. All coefficients are 1."""
    rng = np.random.default_rng(seed)
    x, own, error = rng.standard_normal((3, n))
    c = rho * x + np.sqrt(1 - rho**2) * own
    seen = rng.random(n) < expit((1 + x) / 2 + eta * c)
    return pd.DataFrame({"t": 1 + x + c + error, "x": x, "c": np.where(seen, c, np.nan)})


def long(y):
    subject, visit = np.indices(y.shape).reshape(2, -1)
    return pd.DataFrame({"id": subject, "visit": visit, "y": y.ravel()})


def trial(seed, n, eta, visits=4):
    """The outcomes, NaN after dropout, and all of them. Their means are 0."""
    rng = np.random.default_rng(seed)
    y, stays = rng.standard_normal((n, visits)), np.ones((n, visits), dtype=bool)
    for j in range(1, visits):
        y[:, j] = 0.6 * y[:, j - 1] + 0.8 * y[:, j]
        odds = 1.5 + 0.3 * y[:, j - 1] + eta * y[:, j]
        stays[:, j] = stays[:, j - 1] & (rng.random(n) < expit(odds))
    return np.where(stays, y, np.nan), y


class Shift:
    """Normal data with mean eta, or with mean |eta| if `folded`."""

    terms = ("mean",)

    def __init__(self, seed=0, n=50, mean=0.0, folded=False):
        self.observed, self.folded = np.random.default_rng(seed).normal(mean, size=n), folded

    def fit(self, eta, rng):
        return SimpleNamespace(estimate=np.sum(eta), std_error=1.0)

    def simulate(self, fit, rng):
        mean = abs(fit.estimate) if self.folded else fit.estimate
        return mean + rng.standard_normal(len(self.observed))
