"""R's rules for digits. The expected strings are those of R 4.2's format()."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isnipy.display.numbers import format_column


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([1, 2.5, 100], ["1.0", "2.5", "100.0"]),
        ([123456.7, 1], ["123457", "1"]),
        ([1e-5, 1], ["1e-05", "1e+00"]),
        ([0.0001], ["1e-04"]),
        ([0.00012], ["0.00012"]),
        ([99999.9], ["1e+05"]),
        ([-0.0, np.nan, np.inf], ["0", "NA", "Inf"]),
    ],
)
def test_format(values, expected):
    assert format_column(values) == expected


@given(st.lists(st.floats(-1e9, 1e9).filter(lambda x: abs(x) > 1e-12), min_size=1, max_size=6))
def test_every_value_keeps_five_digits(values):
    np.testing.assert_allclose([float(cell) for cell in format_column(values)], values, rtol=5.1e-5)
