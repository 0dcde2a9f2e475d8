"""The one search, on surfaces whose crossings are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import isnipy
from isnipy.design.terms_of_interest import Roles
from isnipy.sensitivity.parameter import Parameter
from isnipy.sensitivity.surface import Surface
from isnipy.sensitivity.tipping import tipping_points

SIGN, LOST, GAINED = "sign", "significance lost", "significance gained"


def search(x, estimates, half, null=0):
    lines = np.add.outer(np.array(estimates, dtype=float), [0, -half, half])[..., None]
    axes = [np.array(x, dtype=float)]
    surface = Surface.known(Parameter("t", "t"), Roles.of(["b"]), axes, 0.95, lines)
    return tipping_points(surface, null=null)


@given(st.integers(0, 10_000), st.booleans())
def test_the_nearest_change_is_that_of_the_full_search(seed, fails):
    rng = np.random.default_rng(seed)
    axis = np.concatenate([-np.sort(rng.random(4))[::-1], [0], np.sort(rng.random(5))])
    start, slope, bend = rng.normal(0, [1.5, 3, 4])
    last_fit = rng.random() if fails else np.inf

    def lines(point):
        (t,) = point
        estimate = start + slope * t + bend * t**2 if t < last_fit else np.nan
        return estimate + np.array([[0], [-1], [1]])

    surface = Surface(Parameter("t", "t"), Roles.of(["b"]), (axis,), 0.95, lines)
    every, nearest = tipping_points(surface), tipping_points(surface, nearest=True)
    expected = every[every.change != SIGN].sort_values("t", key=abs).iloc[0]
    assert (*nearest.change, *nearest.note) == (expected.change, expected.note)
    assert_allclose(nearest.t, expected.t, atol=1e-5)


def test_changes_within_one_step_are_all_found():
    found = search([-1, 0, 1], [8, 3, -7], 1)
    assert list(found.change) == [SIGN, LOST, GAINED]
    assert_allclose(found.t, [0.3, 0.2, 0.4])


def test_each_side_gives_its_first_change_with_the_nearest_first():
    found = search([-0.4, 0, 0.2, 0.4, 0.6], [-1, 1, -1, 1, -1], 10)
    assert list(found.change) == [SIGN, SIGN, GAINED]
    assert_allclose(found.t, [0.1, -0.2, np.nan])
    assert found.note[2] == "none in range"


def test_an_estimate_on_the_null_tips_once_and_at_once():
    found = search([-1, 0, 1], [0, 2, 4], 1, null=2)
    assert list(found.change) == [SIGN, GAINED, GAINED]
    assert_allclose(found.t, [0, -0.5, 0.5])


@pytest.mark.parametrize("side", [1, -1])
def test_touching_the_null_counts_from_either_side(side):
    found = search([0, 1, 2], side * np.array([3, 0, 3]), 1)
    assert_allclose(found.t, [1, 2 / 3, 4 / 3])


def test_nothing_is_claimed_beyond_a_failed_fit():
    found = search([-2, -1, 0, 1, 2, 3], [-5, np.nan, 3, 2, 1.5, 0.5], 1)
    assert list(found.change) == [SIGN, LOST]
    assert found.note[0] == "none found; not converged beyond t = 0"
    assert (found.t[1], found.note[1]) == (pytest.approx(2.5), "not converged beyond t = 0")


@given(st.floats(-3, 3), st.floats(0.5, 2), st.floats(0.1, 2), st.floats(-1, 1))
def test_a_line_crosses_where_algebra_says(start, slope, half, null):
    x = np.linspace(-20, 20, 7)
    found = search(x, start + slope * x, half, null).dropna()
    expected = (null - start + np.array([-half, 0, half])) / slope
    assert_allclose(np.sort(found.t), expected, atol=1e-5)


def test_a_surface_of_several_parameters_is_interpolated_along_any_ray():
    axes = [np.array([-1.0, 0, 2]), np.array([0.0, 1]), np.array([0.0])]
    a, b, _ = (values.ravel() for values in np.meshgrid(*axes, indexing="ij"))
    lines = np.add.outer(1 + 2 * a - 3 * b + a * b, [0, -1, 1])[..., None]
    surface = Surface.known(Parameter("t", "t"), Roles.of(["b"]), axes, 0.95, lines)
    assert_allclose(surface.lines(np.array([0.5, 0.25, 0]))[:, 0], [1.375, 0.375, 2.375])
    assert_allclose(surface.steps(np.array([-1, 2, 0])), [0, 0.5])


def test_a_grid_without_zero_is_searched_from_the_fit_under_mar():
    data, quick = isnipy.datasets.load("mroz"), {"mc_size": 2, "n_null": 19, "distance": "ks"}
    gap, whole = (isnipy.ssa("lwage ~ 1", data, eta=e, rng=1, **quick) for e in ([0.5], [0, 0.5]))
    found = [result.tipping_point(null=1.1).eta[0] for result in (gap, whole)]
    assert 0 < found[0] == found[1] < 0.5


@pytest.mark.parametrize("zero", [-1e-16, 1e-16])
@pytest.mark.parametrize("side", [1, -1])
def test_a_zero_that_is_rounded_hides_no_first_step(zero, side):
    x = np.array([-2, -1, zero, 1, 2])
    found = search(x, 1.1 - side * x, 1)
    assert_allclose(found.t[:2], side * np.array([1.1, 0.1]))


def test_a_curve_that_dips_across_the_null_between_two_steps_is_caught():
    def lines(point):
        return (point[0] - 1.5) ** 2 + 0.99 + np.array([[0], [-1], [1]])

    axes = (np.array([0, 1.2, 2, 3]),)
    found = tipping_points(Surface(Parameter("t", "t"), Roles.of(["b"]), axes, 0.95, lines))
    assert_allclose(found.t, [np.nan, 1.4, 1.6], atol=1e-5)


def test_a_wider_range_loses_no_tipping_point():
    options = {"informative": "time < cutoff", "end": "cutoff"}
    fit = isnipy.isnisurv("Surv(time, status) ~ trt", isnipy.datasets.load("udca"), **options)
    for null in (-0.49, -0.93):
        near, far = (fit.tipping_point(null=null, gamma=g).gamma for g in (None, [-10, 10]))
        assert far.min() == pytest.approx(near.min(), abs=1e-3)


def plane(axes, slopes, term="armB"):
    levels = tuple("ABC"[: len(axes)])

    def lines(point):
        return 2 + point @ slopes + np.array([[0], [-1], [1]])

    parameter = Parameter("t", "t", levels=levels, group="arm")
    return tipping_points(Surface(parameter, Roles.of([term]), tuple(np.array(axes)), 0.95, lines))


def test_the_groups_apart_reach_the_corner_of_a_grid_that_is_not_square():
    found = plane([[-0.9, 0, 0.9], [-0.3, 0, 0.3]], [1, -1]).dropna()
    assert (list(found.along), list(found.change)) == (["apart"], [LOST])
    assert_allclose(found[["t_A", "t_B"]], [[-0.7, 0.3]], atol=1e-5)


def test_nothing_is_claimed_of_a_level_that_was_not_varied():
    axes = [[-0.1, 0, 0.1], [-0.1, 0, 0.1], [0, 0, 0]]
    (note,) = set(plane(axes, [1, 0, -1], "armC").note)
    assert note.split("; ") == ["none in range", "C is not varied"]
    assert set(plane(axes, [1, -1, 0], "armB").note) == {"none in range"}
