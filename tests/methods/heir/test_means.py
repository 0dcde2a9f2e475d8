"""The variance formulas: as printed, and against simulation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import isnipy
from isnipy.methods.heir.quantiles import Distribution
from tests.methods.heir.cases import pick, quick, simulated

AIR = isnipy.datasets.load("airquality")
# R 4.2, for ozone at 0.3 and 0.8: quantile(), and the kernel density with bw.nrd0().
QUANTILES, DENSITIES = (
    np.array([20.00000000000000, 73.00000000000000]),
    np.array([0.01615991953076, 0.00547977277333]),
)


def test_equations_3_4_5_and_7():
    y, n = AIR.ozone.dropna().to_numpy(), len(AIR)
    g, m, s2 = len(y) / n, y.mean(), y.var(ddof=1)
    h, e = 1 - g, 1 / (n * g - (1 - g))
    m0, a, b, p = np.array([[20, 70], [-8, 15], [0.6, 1.3], [0.3, 0.8]])
    q, f = QUANTILES, DENSITIES
    k = ((y - m) * (y > q[:, None])).mean(axis=1)
    ratio = b**2 * e + (2 * b * (1 - b) + g * (1 - b) ** 2) / n
    quantile = h**2 * p * (1 - p) / (g * f**2) + 2 * h * k / f
    cases = {
        "mean": (m0, m0, (g * s2 + g * h * (m - m0) ** 2) / n),
        "alpha": (a, m + a, s2 * e + g * h * a**2 / n),
        "beta": (b, b * m, s2 * ratio + g * h * m**2 * (1 - b) ** 2 / n),
        "quantile": (p, q, (g * s2 + g * h * (m - q) ** 2 + quantile) / n),
    }
    for kind, (ends, unseen, variance) in cases.items():
        bounds = pick(quick("ozone ~ 1", AIR, **{kind: ends}).bounds(), parameter="mean")
        assert_allclose(bounds.estimate, g * m + h * unseen)
        assert_allclose(bounds.std_error**2, variance)


def test_the_appendix_for_fixed_means_by_pattern():
    data = simulated()
    result = quick("x + y ~ 1", data, mean={"x": {"MO": 9, "MM": 20}, "y": 13})
    cells = data.groupby([data.x.isna(), data.y.isna()]).x
    g, means = cells.size().to_numpy() / len(data), cells.mean().to_numpy().copy()
    means[2:] = 9, 20
    variance = g @ cells.var().fillna(0) + means @ (np.diag(g) - np.outer(g, g)) @ means
    bounds = pick(result.bounds(), variable="x", parameter="mean")
    assert_allclose(bounds.std_error**2, variance / len(data))


@pytest.mark.parametrize(
    "given", [{"alpha": (-1, 2)}, {"beta": (0.8, 1)}, {"quantile": (0.2, 0.6)}]
)
def test_other_variables_do_not_change_a_mean(given):
    alone, joint = (
        pick(quick(formula, simulated(), **given).tidy(), variable="x", parameter="mean")
        for formula in ("x ~ 1", "x + y ~ 1")
    )
    assert_allclose(alone[["lower", "upper"]], joint[["lower", "upper"]])


def test_a_mix_of_parameterisations_against_simulation():
    rng, n, runs = np.random.default_rng(1), 400, 10_000
    counts = rng.multinomial(n, [0.4, 0.2, 0.15, 0.25], runs)
    estimates = []
    for seen, *unseen in counts:
        y = rng.gamma(4, size=seen)
        estimates.append(
            (y.sum() + np.dot(unseen, [*np.quantile(y, [0.3, 0.8]), 1.4 * y.mean()])) / n
        )

    big = 250  # the formula at the population's values, from a far larger sample
    pattern = np.repeat(range(4), np.array([160, 80, 60, 100]) * big)
    data = pd.DataFrame(rng.gamma(4, size=(n * big, 3)), columns=["x", "y", "z"])
    data = data.mask(np.column_stack([pattern > 0, pattern == 2, pattern == 3]))
    given = {
        "quantile": {"x": {"MOO": 0.3, "MMO": 0.8}},
        "beta": {"x": {"MOM": 1.4}, "y": 1, "z": 1},
    }
    error = quick("x + y + z ~ 1", data, n_resamples=2, **given).bounds().std_error[0]
    assert error * big**0.5 == pytest.approx(np.std(estimates), rel=0.03)


def test_a_difference_pairs_opposite_ends():
    bounds = quick("x ~ arm", simulated(), beta={"a": (0.5, 1), "b": (1, 2)}).bounds()
    a, b, change = (pick(bounds, group=group).head(2) for group in ("a", "b", "b - a"))
    assert_allclose(change.estimate, b.estimate.to_numpy() - a.estimate.to_numpy()[::-1])
    assert_allclose(change.std_error, np.hypot(b.std_error, a.std_error.to_numpy()[::-1]))


def test_a_quantile_in_a_wide_gap_has_a_finite_sparsity():
    values = np.append(np.linspace(0, 1, 9), 1e4)
    assert Distribution(values).sparsity(np.array([0.95])) == pytest.approx(10 * 9_999)
