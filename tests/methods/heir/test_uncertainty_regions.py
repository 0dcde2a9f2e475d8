import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isnipy.methods.heir.uncertainty_regions import REGIONS, critical_value, limits_of


@pytest.mark.parametrize(
    ("width", "errors", "weak", "pointwise"),
    [(1, (1, 1), 1.53941, 1.68148), (5, (1, 2), 0.99964, 1.64502), (40, (1, 1), -0.89947, 1.64485)],
)
def test_critical_values(width, errors, weak, pointwise):
    found = [critical_value(region, width, errors, 0.95) for region in REGIONS]
    assert found == pytest.approx([0, weak, pointwise, 1.95996], abs=1e-5)


@pytest.mark.parametrize("width", [0, 1e-9, 1e-5])
def test_a_point_gives_the_ordinary_interval(width):
    found = [critical_value(region, width, (1, 1), 0.9) for region in REGIONS[1:]]
    assert found == pytest.approx([1.64485] * 3, abs=1e-4)


def test_no_sampling_error_leaves_the_heir():
    assert {limits_of(region, (1, 2), (0, 0), 0.95) for region in REGIONS} == {(1, 2)}


@given(st.floats(0, 1e6), st.floats(0, 10), st.floats(0.01, 10), st.floats(0.5, 0.9999))
def test_the_euros_are_nested(width, first, second, level):
    weak, pointwise, strong = (
        critical_value(region, width, (first, second), level) for region in REGIONS[1:]
    )
    assert weak <= pointwise + 1e-6
    assert pointwise <= strong + 1e-9


@pytest.mark.parametrize(("width", "errors"), [(1, (1, 1)), (8, (1, 2)), (40, (1, 1))])
def test_each_euro_meets_its_definition(width, errors):
    noise = np.random.default_rng(0).standard_normal(400_000)

    def drawn(region):
        low, high = limits_of(region, (0, width), errors, 0.9)
        return low + errors[0] * noise, high + errors[1] * noise

    low, high = drawn("weak")
    overlap = (high.clip(0, width) - low.clip(0, width)).mean() / width
    low, high = drawn("pointwise")
    least = min(((low <= end) & (end <= high)).mean() for end in (0, width))
    low, high = drawn("strong")
    assert [overlap, least, ((low <= 0) & (width <= high)).mean()] == pytest.approx(
        [0.9] * 3, abs=0.002
    )
