import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from isnipy.models.pooling import rubin

ESTIMATES = np.array([1.21, 0.94, 1.47, 1.08, 1.33])
VARIANCES = np.array([0.081, 0.093, 0.077, 0.088, 0.102])


@pytest.mark.parametrize(
    ("complete_df", "df", "fmi"),
    [
        (None, 29.421716694477535, 0.407661238870218),
        (np.inf, 29.421716694477535, 0.407661238870218),
        (22, 8.908415963129769, 0.474741999971765),
    ],
)
def test_agrees_with_pool_scalar_of_mice(complete_df, df, fmi):
    pooled = rubin(ESTIMATES, VARIANCES, complete_df)
    found = [pooled.estimate, pooled.std_error, pooled.df, pooled.fmi]
    assert_allclose(found, [1.206, 0.373786035052140, df, fmi], rtol=1e-13)
    assert pooled.mc_error == pytest.approx(ESTIMATES.std(ddof=1) / np.sqrt(5))


def test_imputations_that_agree_add_no_uncertainty():
    pooled = rubin(np.full(3, 0.1), np.full(3, 4.0))
    assert (pooled.estimate, pooled.df, pooled.fmi, pooled.mc_error) == (0.1, np.inf, 0, 0)
    assert pooled.interval(0.95)[1] == pytest.approx(0.1 + 2 * 1.959963985)
    assert rubin(np.full(3, 0.1), np.full(3, 4.0), 10).df == pytest.approx(10 * 11 / 13)


def test_the_interval_at_one_minus_p_touches_zero():
    pooled = rubin(ESTIMATES, VARIANCES)
    assert pooled.interval(1 - pooled.p_value)[0] == pytest.approx(0, abs=1e-8)


@given(st.integers(0, 999), st.integers(2, 9), st.sampled_from([1e-8, 1.0, 1e8]))
def test_each_element_is_pooled_alone_and_in_any_units(seed, m, scale):
    estimates, variances = np.random.default_rng(seed).random((2, m, 3, 2))
    together = rubin(scale * estimates, scale**2 * variances, 30)
    alone = rubin(estimates[:, 2, 1], variances[:, 2, 1], 30)
    assert_allclose(together.df[2, 1], alone.df)
    assert_allclose(together.std_error[2, 1], scale * alone.std_error)
    assert (together.df < 30).all()
