"""No point of the box lies outside the bounds, and the reported points reach them."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from isnipy.methods.heir import pattern_ranges
from isnipy.methods.heir.correlation import extreme_correlations
from isnipy.methods.heir.moments import mixture_correlation, mixture_sd
from isnipy.methods.heir.sd_bounds import greatest_spread, least_spread
from tests.methods.heir.cases import direct, pick, quick, reported, simulated

SPANS = {"mean": (5, 25), "alpha": (-8, 8), "beta": (0.5, 1.5), "quantile": (0.02, 0.98)}
SPANS |= {"sd": (0, 8), "lam": (0, 3), "corr": (-1, 1)}
SEEDS = st.integers(0, 10**6)


@given(
    SEEDS, st.sampled_from(["mean", "alpha", "beta", "quantile"]), st.sampled_from(["sd", "lam"])
)
def test_bounds_against_a_dense_random_search(seed, mean_kind, sd_kind):
    rng = np.random.default_rng(seed)
    data = simulated(200, seed, missing=rng.uniform(0.2, 0.6))[["x", "y"]]
    kinds = {"mean": mean_kind, "sd": sd_kind, "corr": "corr"}
    ranges = {kind: tuple(np.sort(rng.uniform(*SPANS[kind], 2))) for kind in kinds.values()}
    result = quick("x + y ~ 1", data, n_resamples=2, **ranges)

    def anywhere(pattern, name, family):  # half of all values fall on an end
        low, high = ranges[kinds[family]]
        return kinds[family], low + (high - low) * rng.uniform(-0.5, 1.5, 10_000).clip(0, 1)

    bounds, settings = result.bounds(), result.at_bounds()
    for row in settings.itertuples():
        assert ranges[row.argument][0] - 1e-12 <= row.value <= ranges[row.argument][1] + 1e-12
    for (variable, parameter), searched in direct(data, anywhere).items():
        labels = {"variable": variable, "parameter": parameter}
        low, high = pick(bounds, **labels).estimate
        assert low - 1e-9 <= searched.min() <= searched.max() <= high + 1e-9
        for bound, end in (("lower", low), ("upper", high)):
            reached = direct(data, reported(pick(settings, bound=bound, **labels)))
            assert reached[variable, parameter] == pytest.approx(end, abs=1e-9)


def random_box(rng, patterns):
    box = np.sort(rng.normal(0, 1, (2, patterns)) + np.array([[-1], [1]]), axis=0)
    box[:, 0] = 0.3  # the pattern in which the variable is observed
    return rng.dirichlet(np.ones(patterns)), box


@pytest.mark.parametrize("patterns", [2, 5, 12, 17])
def test_the_greatest_sd_is_the_best_of_all_corners(patterns):
    shares, box = random_box(np.random.default_rng(patterns), patterns)
    corners = pattern_ranges.point(box, np.array([*product([0], *[(0, 1)] * (patterns - 1))]))
    found = mixture_sd(shares, pattern_ranges.point(box, greatest_spread(shares, box)), 0 * shares)
    assert found == pytest.approx(mixture_sd(shares, corners, 0 * shares).max(), rel=1e-9)


def test_the_greatest_sd_balances_many_patterns_exactly():
    counts = np.random.default_rng(0).integers(1, 200, 30)
    shares = np.concatenate([counts, counts[::-1]]) / (2 * counts.sum())
    box = np.outer([-1.0, 1.0], np.ones(60))
    assert greatest_spread(shares, box) @ shares == pytest.approx(0.5, abs=1e-12)


@given(SEEDS, st.integers(2, 20))
def test_the_least_sd_agrees_with_a_general_optimiser(seed, patterns):
    shares, box = random_box(np.random.default_rng(seed), patterns)
    box[:, 1:] += np.linspace(-3, 3, patterns - 1)

    def sd(means):
        return mixture_sd(shares, means, np.ones(patterns))

    general = minimize(sd, box.mean(axis=0), bounds=box.T, tol=1e-13).fun
    assert (
        general - 1e-5
        <= sd(pattern_ranges.point(box, least_spread(shares, box)))
        <= general + 1e-12
    )


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_correlation_over_many_patterns_beats_a_general_optimiser(sign):
    rng, patterns = np.random.default_rng(3), 12
    shares, within = rng.dirichlet(np.ones(patterns)), rng.uniform(-0.2, 0.9, patterns)
    ends = np.array([[-1, -1, 0.5, 0.5], [1, 1.5, 2, 2]])[..., None]
    seen = rng.random((2, patterns)) < 0.5
    box = np.where(np.tile(seen, (2, 1)), rng.uniform(0.2, 1, (4, patterns)), ends)

    def loss(position):
        values = pattern_ranges.point(box, position.reshape(4, -1))
        return -sign * mixture_correlation(shares, values, within)

    starts = rng.random((5, 4 * patterns))
    general = min(minimize(loss, start, bounds=[(0, 1)] * len(start)).fun for start in starts)
    assert loss(extreme_correlations(shares, [(box, within, sign)])) <= general + 1e-9
