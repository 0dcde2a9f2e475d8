import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from isnipy import InputError, IsnipyWarning, nnmi, pool
from tests.methods.nnmi.notes import notes_given
from tests.resources import REFERENCE

MICE = json.loads((REFERENCE / "mice.json").read_text())


@pytest.fixture
def fits(air):
    gaps = air.index[air.ozone.isna()]
    columns = (air.ozone.fillna(pd.Series(values, gaps)) for values in MICE["imputed"])
    return [smf.ols("ozone ~ wind + temp", air.assign(ozone=ozone)).fit() for ozone in columns]


@pytest.mark.parametrize("rule", ["rubin", "barnard_rubin"])
def test_pooling_agrees_with_mice(fits, rule):
    table = pool(iter(fits), barnard_rubin=rule == "barnard_rubin")
    assert list(table.term) == ["Intercept", "wind", "temp"]
    for name, expected in MICE[rule].items():
        assert_allclose(table[name], expected, rtol=1e-8, err_msg=name)


def test_plain_numbers_are_pooled_by_name(fits):
    variances = [fit.bse[::-1] ** 2 for fit in fits]
    table = pool([fit.params for fit in fits], variances=variances, complete_df=150)
    pd.testing.assert_frame_equal(table, pool(fits, barnard_rubin=True))


def test_predictive_mean_matching_agrees_with_mice_within_monte_carlo_error(air):
    result = nnmi("ozone ~ wind + temp", air, rho=0, m=1000, groups=2, rng=0)
    ours, theirs = result.comparators()[3:], MICE["matching"]
    assert (np.abs(ours.estimate - theirs["estimate"]) < 4 * ours.mc_error).all()
    assert_allclose(ours.std_error, theirs["std_error"], rtol=0.03)


@pytest.mark.parametrize(
    ("estimates", "options", "message"),
    [
        ([], {}, "at least 2"),
        ([1.0], {"variances": [1.0]}, "at least 2"),
        (3, {}, "a list of fits"),
        ([1.0, 2.0], {}, "give variances="),
        ([1.0, 2.0], {"variances": [1.0]}, "shape"),
        ([1.0, 2.0], {"variances": [1.0, -1.0]}, "not negative"),
        ([1.0, np.nan], {"variances": [1.0, 1.0]}, "finite"),
        (["a", "b"], {"variances": [1.0, 1.0]}, "must be numbers"),
        ([1.0, 2.0], {"variances": [1.0, 1.0], "barnard_rubin": True}, "complete_df="),
        ([1.0, 2.0], {"variances": [1.0, 1.0], "complete_df": 0}, "positive"),
    ],
)
def test_bad_input_is_refused(estimates, options, message):
    with pytest.raises(InputError, match=message):
        pool(estimates, **options)


def test_fits_of_different_models_are_refused(fits, air):
    with pytest.raises(InputError, match=r"Fit 6 has other terms.*'temp'"):
        pool([*fits, smf.ols("ozone ~ wind", air).fit()])


@pytest.fixture
def sites():
    rng, site = np.random.default_rng(0), np.arange(120) // 12
    x = rng.normal(size=120)
    y = x + 6 * rng.normal(size=10)[site] + 4 * rng.normal(size=120)
    return pd.DataFrame({"y": np.where(np.arange(120) % 6, y, np.nan), "x": x, "site": site})


def mixed(frame):
    return smf.mixedlm("y ~ x", frame.dropna(), groups="site").fit()


def test_a_mixed_models_variance_ratio_is_not_pooled_as_a_variance(sites):
    fit = mixed(sites)
    assert fit.params["site Var"] == pytest.approx(fit.cov_re.iloc[0, 0] / fit.scale)
    with notes_given("pooling"):
        table = pool([fit, fit])
    assert list(table.term) == ["Intercept", "x"]
    assert_allclose(table[["estimate", "std_error"]].T, [fit.fe_params, fit.bse_fe])


def test_nor_is_it_in_a_users_analysis(sites):
    with pytest.warns(IsnipyWarning):
        result = nnmi("y ~ x", sites, rho=0, m=2, groups=2, analysis=mixed, rng=1)
    assert result.terms == ("Intercept", "x")
    assert "pooling" in [note.code for note in result.notes]
