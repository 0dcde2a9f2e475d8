import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from isnipy import InputError, IsnipyWarning, nnmi, pool

NUMBERS = ["estimate", "std_error", "df", "conf_low", "conf_high", "p_value", "fmi", "mc_error"]


def run(data, formula="y ~ arm + base", **options):
    return nnmi(formula, data, **{"rho": [-0.4, 0, 0.6], "m": 4, "rng": 1, **options})


def test_the_default_table(trial):
    table = nnmi("y ~ arm", trial, rng=0).tidy()
    assert list(table) == ["rho", "term", *NUMBERS, "undercovers"]
    assert list(table.rho[::2]) == [step / 10 for step in range(-10, 11)]
    assert list(table.term[:2]) == ["(Intercept)", "armdrug"]
    assert table.undercovers.sum() == 2 * 12


def test_a_grid_with_rounding_error_is_marked_as_meant(trial):
    table = run(trial, "y ~ 1", rho=[0.7 - 0.2, 0.49]).tidy()
    assert list(zip(table.rho, table.undercovers, strict=True)) == [(0.49, False), (0.5, True)]


@pytest.mark.parametrize("barnard_rubin", [False, True])
def test_the_fast_path_equals_statsmodels_on_the_completed_frames(trial, barnard_rubin):
    result = run(trial, barnard_rubin=barnard_rubin, level=0.9)
    fits = (smf.ols("y ~ arm + base", frame).fit() for frame in result.completed(0.6))
    expected = pool(fits, barnard_rubin=barnard_rubin, level=0.9)
    assert_allclose(result.tidy().query("rho == 0.6")[NUMBERS], expected[NUMBERS], rtol=1e-8)


def test_complete_cases_equal_statsmodels(trial):
    ours, fit = run(trial).comparators()[:3], smf.ols("y ~ arm + base", trial).fit()
    expected = np.column_stack([fit.params, fit.bse, fit.conf_int(), fit.pvalues])
    assert_allclose(ours[["estimate", "std_error", "conf_low", "conf_high", "p_value"]], expected)


def test_an_offset_is_refused(trial):
    with pytest.raises(InputError, match="Subtract it from the outcome"):
        run(trial, "y ~ arm + offset(2 * base)")


def test_random_numbers_are_shared_between_grids_and_numbers_of_imputations(trial):
    wide, alone = run(trial), run(trial, rho=0.6)
    assert_allclose(wide.tidy()[NUMBERS][-3:], alone.tidy()[NUMBERS])
    assert_frame_equal(wide.completed(0.6)[3], run(trial, m=30).completed(0.6)[3])


def test_a_seed_gives_one_result_for_any_number_of_workers(trial):
    first = run(trial, m=60, rng=None)
    again = run(trial, m=60, rng=first.seed, n_jobs=2)
    assert_frame_equal(first.tidy(), again.tidy(), check_exact=True)
    assert_frame_equal(first.comparators(), again.comparators(), check_exact=True)
    assert not first.tidy().equals(run(trial, m=60, rng=first.seed + 1).tidy())


def test_the_monte_carlo_errors_match_the_spread_between_seeds(trial):
    results = [run(trial, "y ~ 1", rho=[0, 0.2, 0.4], m=20, rng=seed) for seed in range(80)]
    rows = pd.concat(result.tidy()[1:2] for result in results)
    assert rows.mc_error.mean() == pytest.approx(rows.estimate.std(), rel=0.25)
    points = pd.concat(result.tipping_point(null=rows.estimate.mean())[:1] for result in results)
    assert points.mc_error.mean() == pytest.approx(points.rho.std(), rel=0.25)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_units_and_origins_do_not_matter(trial, scale):
    moved = trial.assign(y=scale * (trial.y + 1e4), base=(trial.base + 2000) / scale)
    for table in ("tidy", "comparators"):
        before, after = (
            getattr(run(d), table)().query("term == 'armdrug'") for d in (trial, moved)
        )
        assert_allclose(after.estimate, scale * before.estimate, rtol=1e-6)
        assert_allclose(after.p_value, before.p_value, rtol=1e-6)


@pytest.mark.parametrize(
    "convert",
    [
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
        lambda frame: frame.set_axis([7] * len(frame)),
        lambda frame: frame.assign(arm=pd.Categorical(frame.arm, ["control", "unused", "drug"])),
        lambda frame: pytest.importorskip("polars").from_pandas(frame),
    ],
)
def test_every_kind_of_frame_gives_the_same_result(trial, convert):
    expected, result = run(trial), run(convert(trial))
    assert_frame_equal(result.tidy(), expected.tidy())
    assert list(result.completed(0.6)[0].y) == list(expected.completed(0.6)[0].y)


def test_completed_frames_keep_index_columns_and_observed_values(trial):
    before = trial.copy()
    sets = run(trial, subset="base > -2").completed(0.25)
    assert_frame_equal(trial, before)
    used = before[before.base > -2]
    trial.loc[:, "base"] = 0.0
    spoiled = sets[0]
    spoiled.loc[:, "base"] = 0.0
    assert len(sets) == len(list(sets)) == 4
    assert sets[-1].y.notna().all()
    assert_frame_equal(sets[-1].assign(y=sets[3].y.where(used.y.notna())), used)
    assert not sets[0].equals(sets[1])


def test_a_transformed_outcome_fills_its_column(trial):
    result = run(trial, "log(y) ~ 1", rho=0.6)
    means = [np.log(frame.y.to_numpy()).mean() for frame in result.completed(0.6)]
    assert result.tidy().estimate[0] == pytest.approx(np.mean(means))


def test_a_change_score_gets_a_column_of_its_own(trial):
    result = run(trial, "I(y - base) ~ 1", rho=0.6)
    means = [frame["I(y - base)"].to_numpy().mean() for frame in result.completed(0.6)]
    assert result.tidy().estimate[0] == pytest.approx(np.mean(means))
    assert result.completed(0.6)[0].y.equals(trial.y)


def test_a_result_survives_pickling_and_cannot_be_changed(trial):
    result = run(trial)
    copy = pickle.loads(pickle.dumps(result))
    assert str(copy) == str(result)
    assert_frame_equal(copy.completed(0.1)[0], result.completed(0.1)[0])
    with pytest.raises(AttributeError):
        result.m = 3


def test_memory_does_not_grow_with_the_imputations():
    rng = np.random.default_rng(0)
    data = {"y": np.where(rng.random(20_000) < 0.5, rng.random(20_000), np.nan)}
    run(data, "y ~ 1")
    tracemalloc.start()
    nnmi("y ~ 1", data, m=50)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 15e6  # the imputed values alone would take 84 MB


def test_a_missing_cell_variable_drops_its_rows_with_a_count(trial):
    trial.iloc[:3, 1] = None
    with pytest.warns(IsnipyWarning, match=r"Dropped 3 rows.*arm \(3\)"):
        result = run(trial, "y ~ 1 | arm")
    assert_frame_equal(result.tidy(), run(trial[3:], "y ~ 1 | arm").tidy())
    assert "3 rows dropped" in str(result)


def test_without_missing_values_nothing_moves(trial):
    with pytest.warns(IsnipyWarning, match="No value of y"):
        result = run(trial.dropna())
    table = result.tidy()
    assert_allclose(table.estimate, np.tile(result.comparators().estimate[:3], 3))
    assert (table.fmi == 0).all()
    assert "y is missing in 0 " in str(result)


@pytest.mark.parametrize(
    ("y", "formula", "message"),
    [
        ([np.nan] * 5, "y ~ 1", "no observed value"),
        ([3, 3, 3, 3, np.nan], "y ~ 1", "Every observed value of y is 3"),
        ([1, 2, 3, np.inf, np.nan], "y ~ 1", "infinite"),
        (["1", "2", "3", ".", None], "y ~ 1", "must be numeric"),
        ([1, 2, 4, np.nan, np.nan], "y ~ poly(x, 2)", "none to estimate the variance"),
        ([1, 2, 4, 5, np.nan], "y ~ x + I(2 * x)", "aliased"),
        ([1, 2, 4, 5, np.nan], "y ~ 1 | xx", "Did you mean 'x'"),
    ],
)
def test_unusable_data_are_refused(y, formula, message):
    with pytest.raises(InputError, match=message):
        nnmi(formula, {"y": y, "x": range(5)})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rho": [0, 1.2]}, "from -1 to 1, but holds 1.2"),
        ({"rho": []}, "at least one"),
        ({"rho": np.nan}, "finite"),
        ({"m": 1}, "m=.*at least 2"),
        ({"m": 10**9}, "Too many"),
        ({"donate": "values"}, "Did you mean 'value'"),
        ({"groups": 0}, "groups="),
        ({"level": 95}, "level="),
        ({"barnard_rubin": "yes"}, "True or False"),
        ({"analysis": "y ~ x"}, "takes a function"),
        ({"rng": -1}, "rng="),
    ],
)
def test_bad_options_are_refused(trial, options, message):
    with pytest.raises(InputError, match=message):
        run(trial, **options)


@pytest.mark.parametrize("rho", [2, [0, 0.1]])
def test_completed_takes_one_valid_rho(trial, rho):
    with pytest.raises(InputError, match="rho"):
        run(trial).completed(rho)
