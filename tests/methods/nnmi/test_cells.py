import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isnipy import InputError, IsnipyWarning, nnmi
from isnipy.design.source import Source
from isnipy.methods.nnmi.cells import group
from tests.methods.nnmi.notes import notes_given


def codes(values, groups):
    return group(Source({"x": values}).column("x", "x"), groups).codes


def cells(formula, data, **options):
    return nnmi(formula, data, rho=0, m=2, **options).cells()


@given(st.integers(0, 999), st.integers(12, 200), st.integers(1, 10))
def test_groups_are_the_usual_quantile_groups(seed, n, groups):
    x = np.random.default_rng(seed).random(n)
    cuts = np.quantile(x, np.arange(1, groups) / groups)
    assert list(codes(x, groups)) == list((x[:, None] > cuts + 1e-12).sum(axis=1))


def test_ties_are_never_split_and_a_pile_at_either_end_is_a_group():
    assert list(codes([0] * 20 + [1, 2, 3, 4], 4)) == [0] * 20 + [1] * 4
    assert list(codes([1, 2, 3, 4] + [9] * 20, 4)) == [0] * 4 + [1] * 20


def test_few_distinct_numbers_each_form_a_group():
    assert list(codes([1, 2] + [3] * 20, 4)) == [0, 1] + [2] * 20
    assert list(codes([0, 1, 1], 1)) == [0, 1, 1]


def test_cells_cross_categories_with_groups_cut_on_all_rows(trial):
    table = cells("y ~ 1 | arm + base", trial, groups=3)
    expected = trial.groupby(["arm", pd.qcut(trial.base, 3)], observed=True).y
    assert list(table.observed) == list(expected.count())
    assert list(table.observed + table.missing) == list(expected.size())
    assert table.cell[0].startswith("arm = control & base = -")


@pytest.mark.parametrize("term", ["ns(base, 3)", "bs(df = 4, x = base)", "base + poly(base, 2)"])
def test_a_curve_in_a_variable_gives_the_cells_of_that_variable(trial, term):
    pd.testing.assert_frame_equal(cells(f"y ~ 1 | {term}", trial), cells("y ~ 1 | base", trial))


def test_an_empty_cell_borrows_from_the_nearest_group_of_its_category():
    data = pd.DataFrame({"g": np.repeat(["a", "b"], 40), "x": np.tile(np.arange(40), 2)})
    data["y"] = (data.x + 100 * (data.g == "b")).mask((data.g == "a") & (data.x >= 20))
    with pytest.warns(IsnipyWarning, match="2 of 8 cells.*20 values"):
        result = nnmi("y ~ 1 | g + x", data, rho=0, m=5, rng=0)
    table = result.cells().query("status == 'empty'")
    assert list(table.donors_from) == ["g = a & x = 10 to 19"] * 2
    assert all(frame.y[20:40].between(10, 19).all() for frame in result.completed(0))
    assert "few-donors" in [note.code for note in result.notes]


def test_a_category_without_donors_is_refused_by_name(trial):
    trial["site"] = np.where(trial.y.isna() & (trial.arm == "drug"), "north", "south")
    with pytest.raises(InputError, match="arm = drug & site = north"):
        nnmi("y ~ 1 | arm + site + base", trial)


def test_thin_cells_and_the_bootstrap_fallback_are_reported():
    data = {"y": [1.0, np.nan, *range(2, 30)], "g": ["rare"] * 2 + ["common"] * 28}
    with pytest.warns(IsnipyWarning, match=r"\(g = rare\), with 1 value"):
        result = nnmi("y ~ g", data, m=200, rng=0)
    assert {frame.y[1] for frame in result.completed(-0.3)[:20]} == {1.0}
    assert result._fell_back == pytest.approx(200 * (29 / 30) ** 30, abs=25)
    assert f"For {result._fell_back} of 200 imputed values" in str(result.summary())
    assert [note.code for note in result.notes] == ["few-donors"]


def test_a_predictor_left_out_of_the_cells_is_warned_of(trial):
    with notes_given("imputation-model"):
        nnmi("y ~ arm + base | base", trial, m=2)
