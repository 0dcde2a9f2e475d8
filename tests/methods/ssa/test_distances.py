import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from isnipy.methods.ssa.distances import Knn, KolmogorovSmirnov, ks_p_values
from isnipy.methods.ssa.rounding import Rounding


def knn(first, second, k, scale=False):
    first, second = (np.reshape(x, (len(x), -1)).astype(float) for x in (first, second))
    return Knn.for_data(first, k, scale).table([first], [second])[0, 0]


def by_definition(first, second, k):
    def covered(points, centres):
        radii = np.sort(cdist(centres, centres, "sqeuclidean"))[:, k]
        return (cdist(points, centres, "sqeuclidean") <= radii).any(axis=1).mean()

    return 1 - (covered(first, second) + covered(second, first)) / 2


def test_a_point_on_the_boundary_is_covered():
    assert knn([0, 1, 3, 7], [2, 5, 11, 20], 1) == 0.125


@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(1, 3), st.sampled_from([1, 4, 10**6]))
def test_tables_equal_the_definition_with_ties_in_decimals(seed, width, k, fineness):
    rng = np.random.default_rng(seed)
    sets = [np.rint(fineness * rng.normal(size=(rng.integers(5, 250), width))) for _ in range(9)]
    decimals = [1000.3 + sample / 10 for sample in sets]
    table = Knn.for_data(decimals[0], k, scale=False).table(decimals[:5], decimals[5:])
    expected = [[by_definition(a, b, k) for b in sets[5:]] for a in sets[:5]]
    np.testing.assert_allclose(table, expected, atol=1e-12)


@given(st.integers(0, 10**6), st.integers(2, 4), st.integers(1, 4), st.sampled_from([1, 4, 10**6]))
def test_so_do_those_of_samples_that_share_their_other_coordinates(seed, width, k, fineness):
    rng = np.random.default_rng(seed)
    sets = np.rint(fineness * rng.standard_t(3, size=(9, rng.integers(5, 120), width)))
    sets[..., 1:] = sets[0, :, 1:]
    decimals = list(1000.3 + sets / 10)
    table = Knn.for_data(decimals[0], k, scale=False).table(decimals[:5], decimals[5:])
    expected = [[by_definition(a, b, k) for b in sets[5:]] for a in sets[:5]]
    np.testing.assert_allclose(table, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("width", "k", "expected"), [(1, 1, 0.252), (1, 2, 0.072), (2, 1, 0.289), (2, 2, 0.100)]
)
def test_mean_distance_of_normal_samples(width, k, expected):
    sets = list(np.random.default_rng(0).normal(size=(600, 37, width)))
    table = Knn.for_data(sets[0], k, scale=False).table(sets[:300], sets[300:])
    assert table.mean() == pytest.approx(expected, abs=0.008)


def test_rounding_matters_unless_both_samples_share_it():
    first, second = np.random.default_rng(0).normal(15, 2, (2, 1856))
    first = first.round(1)
    assert knn(first, second, 2) == pytest.approx(0.51, abs=0.02)
    assert knn(first, Rounding.of(first)(second), 2) < 0.01


def test_steps_are_found_only_where_values_lie_on_them():
    assert Rounding.of(np.array([0.5, 0.5, 2.5, 5.5])).step == pytest.approx(1)
    assert Rounding.of(np.log([1, 2, 2, 3, 5, 7, 11, 13])) == Rounding(stray_ties=0.125)
    assert Rounding.of(np.array([1.0, 2, 3])) == Rounding()


def test_scaling_removes_units():
    first, second = np.random.default_rng(1).normal(size=(2, 80, 2))
    units = [1e6, 1e-6]
    assert knn(first * units, second * units, 2, True) == knn(first, second, 2, True)
    assert knn(first * units, second * units, 2) == knn(first[:, 0], second[:, 0], 2)


def test_a_tiny_sample_is_as_far_as_can_be():
    sample = np.arange(8.0)[:, None]
    assert Knn.for_data(sample, 2).table([sample], [sample[:2], sample]).tolist() == [[1, 0]]
    assert KolmogorovSmirnov().table([sample], [sample[:0], sample]).tolist() == [[2, 0]]


def test_large_samples_need_no_square_matrix():
    first, second = np.random.default_rng(2).normal(size=(2, 20_000, 2))
    tracemalloc.start()
    distance = knn(first, second, 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    shares = []
    for centres, points in [(first, second), (second, first)]:
        radii = KDTree(centres).query(centres, 3)[0][:, 2]
        shares.append(len(set().union(*KDTree(points).query_ball_point(centres, radii))) / 20_000)
    assert distance == pytest.approx(1 - np.mean(shares))
    assert peak < 40e6


@given(st.integers(0, 10**6), st.integers(0, 3))
def test_ks_agrees_with_scipy(seed, decimals):
    rng = np.random.default_rng(seed)
    sets = [rng.normal(size=(rng.integers(3, 60), 1)).round(decimals) for _ in range(5)]
    table = KolmogorovSmirnov().table(sets[:2], sets[2:])
    for (i, j), value in np.ndenumerate(table):
        a, b = sets[i][:, 0], sets[2 + j][:, 0]
        gap = stats.ks_2samp(a, b, method="asymp").statistic
        assert value == pytest.approx(gap * np.sqrt(len(a) * len(b) / (len(a) + len(b))))


@pytest.mark.parametrize("n", [5, 40, 1200])
@pytest.mark.parametrize("shift", [0, 0.15, 0.5])
def test_exact_p_values_agree_with_scipy(n, shift):
    first, second = np.random.default_rng(n).normal(size=(2, n))
    test = stats.ks_2samp(first, second + shift, method="exact")
    ours = ks_p_values(np.array([test.statistic * np.sqrt(n / 2), 0]), n)
    np.testing.assert_allclose(ours, [test.pvalue, 1], rtol=1e-7)
