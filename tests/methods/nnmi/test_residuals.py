"""Donors give their residuals, so that their own covariates do not come with them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from isnipy import InputError, IsnipyWarning, datasets, nnmi, silence
from tests.methods.nnmi.notes import notes_given

MODEL = "y ~ arm + x1 + x2 + x3"


def without_effect(n=3000):
    """MAR: one arm loses its low covariate values, the other its high ones."""
    rng, arm = np.random.default_rng(5), np.arange(n) % 2
    x = rng.standard_normal((3, n))
    y = np.round(20 + 2 * x.sum(axis=0) + rng.gamma(2, size=n))
    seen = rng.random(n) < expit(0.7 + 0.9 * (2 * arm - 1) * x.sum(axis=0))
    return pd.DataFrame(x.T, columns=["x1", "x2", "x3"]).assign(
        arm=arm, y=np.where(seen, y, np.nan)
    )


@pytest.mark.parametrize("options", [{}, {"groups": 2}, {"by": "arm"}])
@pytest.mark.filterwarnings("ignore::isnipy.IsnipyWarning")
def test_no_effect_is_invented_under_mar(options):
    data = without_effect()
    result = nnmi(MODEL, data, rho=0, m=10, rng=1, **options)
    assert_allclose(result.tidy().estimate[1:], [0, 2, 2, 2], atol=0.25)
    assert result.completed(0)[0].y.isin(data.y).all()


def test_the_papers_rule_invents_one_and_says_so():
    with pytest.warns(IsnipyWarning):
        result = nnmi(MODEL, without_effect(), rho=0, m=10, groups=2, donate="value", rng=1)
    assert result.tidy().estimate[1] > 0.5
    assert ("approximation", ("donate",)) in [(note.code, note.advises) for note in result.notes]
    with pytest.warns(IsnipyWarning):
        notes = nnmi(MODEL, without_effect(), rho=0, m=2, donate="value", rng=1).notes
    assert (notes[0].code, notes[0].advises) == ("few-donors", ("donate",))


def test_with_categories_alone_the_two_rules_agree(trial):
    ours, papers = (nnmi("y ~ arm", trial, m=3, donate=d, rng=1) for d in ("residual", "value"))
    pd.testing.assert_frame_equal(ours.tidy(), papers.tidy())


def test_rho_ranks_donors_by_residual_even_where_cells_are_sparse():
    """At rho = 0.5 the donors are the lower half of standard normal errors, whose mean is -0.8."""
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, 3000)
    y = np.where(np.arange(3000) % 3, 10 * x + rng.standard_normal(3000), np.nan)
    for groups in (1, 1500):
        result = nnmi("y ~ x", {"y": y, "x": x}, rho=0.5, m=3, groups=groups, rng=1)
        errors = [(frame.y - 10 * x)[::3].mean() for frame in result.completed(0.5)]
        assert np.mean(errors) == pytest.approx(-0.8, abs=0.08)
    assert set(result.cells().donors_from) == {"the sparse cells of its category"}


def test_predictions_beyond_the_observed_values_are_warned_of():
    x = np.arange(100.0)
    y = np.where(x < 70, x + np.random.default_rng(0).standard_normal(100), np.nan)
    with notes_given("approximation") as notes:
        nnmi("y ~ x", {"y": y, "x": x}, rho=0, m=20, groups=1, rng=1)
    assert any("30 missing values" in note for note in notes)


@silence("few-donors")
def test_a_level_too_small_for_its_regression_is_refused(trial):
    trial["site"] = np.arange(200) < 7
    with pytest.raises(InputError, match=r"level 'TRUE' of site cannot predict"):
        nnmi("y ~ poly(base, 6)", trial, by="site", groups=1)


def test_without_a_regression_for_all_rows_values_are_donated():
    final = datasets.load("btheb").query("month == 8").head(30)
    model, options = (
        "bdi ~ 1 | bdi_pre * drug * length * treatment",
        {"m": 5, "groups": 1, "rng": 1},
    )
    with pytest.warns(IsnipyWarning):
        default, values = (nnmi(model, final, donate=d, **options) for d in ("residual", "value"))
    assert default.notes[0].code == "imputation-model"
    pd.testing.assert_frame_equal(default.tidy(), values.tidy())


@silence("imputation-model")
def test_few_donors_a_coefficient_are_warned_of():
    rng, row = np.random.default_rng(0), np.arange(200)
    data = {"y": np.where(row % 3, rng.normal(size=200), np.nan), "site": pd.Categorical(row // 10)}
    with pytest.warns(IsnipyWarning, match="20 coefficients for 133 observed values"):
        nnmi("y ~ site | 1", data, rho=0.3, m=5, rng=1)
