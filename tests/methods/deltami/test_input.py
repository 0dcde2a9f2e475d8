"""What deltami refuses, warns of and withholds."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pytest

from isnipy import InputError, deltami, read_data
from tests.resources import read_csv

pytestmark = pytest.mark.filterwarnings("ignore::isnipy.IsnipyWarning")

QUICK = {"m": 3, "iterations": 2, "rng": 1}


def codes(result):
    return [note.code for note in result.notes]


@pytest.fixture
def untidy(cohort):
    rng, size = np.random.default_rng(1), len(cohort)
    return cohort.assign(
        empty=np.nan,
        code=cohort.index,
        number=np.arange(size) + 1001,
        subject_id=rng.choice(10**8, size, replace=False),
        remark=["none"] * 200 + [f"seen on day {k}" for k in range(100)],
        months=12 * cohort.age,
        double=2 * cohort.bmi + 1,
        total=cohort.bmi + cohort.y,
        copy=cohort.smoker.map({"yes": 1, "no": 0}),
        obese=(cohort.bmi >= 30).mask(cohort.bmi.isna()),
        old=(cohort.age > 0) * 1,
        never=(cohort.race == "asian").mask(cohort.race.isna()),
        one=1.0,
        ticked=pd.Series("yes", cohort.index).mask(cohort.age < 0),
    )


@pytest.mark.parametrize(
    ("formula", "named"),
    [
        ("y ~ age + empty", "empty has no observed"),
        ("empty ~ age", "empty has no observed"),
        ("y ~ age | empty", "empty has no observed"),
        ("y ~ age + code", "code seems to be an identifier"),
        ("y ~ age | factor(number)", r"factor\(number\) seems"),
        ("y ~ age + number", "number seems to be an identifier"),
        ("y ~ age | subject_id", "subject_id seems"),
        ("y ~ age | remark", "remark seems.*free text"),
        ("y ~ age + months", "months is aliased"),
        ("y ~ age | months", "months is collinear with age"),
        ("y ~ bmi | double", "double is collinear with bmi"),
        ("y ~ bmi + age | total", "total is collinear with y and bmi"),
        ("y ~ race | never", "race predicts never"),
        ("y ~ smoker | copy", "copy predicts smoker perfectly"),
        ("y ~ obese | bmi", "bmi predicts obese perfectly"),
        ("y ~ age | one", "one does not vary"),
        ("y ~ ticked", "observed value of ticked"),
        ("y ~ bmi + is.na(bmi)", r"is.na\(bmi\)"),
        ("y ~ cut(age, c(0, 1, 9))", r"cut\(age.* is missing"),
        ("y | copy ~ age", r"\| g"),
    ],
)
def test_bad_variables_are_named(untidy, formula, named):
    with pytest.raises(InputError, match=named):
        deltami(formula, untidy, **QUICK)


def test_a_column_that_gives_the_outcome_is_named(untidy):
    with pytest.raises(InputError, match="age predicts old perfectly"):
        deltami("old ~ bmi + age", untidy, "binomial", **QUICK)


@pytest.mark.parametrize(
    "formula",
    ["y ~ I(number)", "y ~ age | age + bmi", "y ~ age | ns(age, 3)", "y ~ sex + bmi | factor(sex)"],
)
def test_what_only_looks_like_those_is_accepted(untidy, formula):
    assert deltami(formula, untidy, delta=0, **QUICK).tidy().estimate.notna().all()


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"delta": {"age": 1}}, "age.*it is complete"),
        ({"delta": {"grade": 1}}, "grade.*not in the formula"),
        ({"delta": {"bmj": 1}}, "Did you mean 'bmi'"),
        ({"delta": {"race": 1}}, "race has the unordered levels"),
        ({"delta": {"race": {"blak": 1}}}, "Did you mean 'black'"),
        ({"delta": {"y": 1, "bmi": 1, "smoker": 1}}, "one or two"),
        ({"delta": {"bmi": {"F": 1}}}, "no groups"),
        ({"delta": {"bmi": {"F": 1}, "y": 1}, "by": "sex"}, "only one variable"),
        ({"delta": {"bmi": {"W": 1}}, "by": "sex"}, "'W'"),
        ({"delta": {"race:black": 1, "race": {"black": 2}}}, "twice"),
        ({"delta": {}}, "empty"),
        ({"delta": [0, np.nan]}, "finite"),
        ({"delta": 1e12}, "must lie"),
        ({"by": "smoker"}, "smoker.* is missing"),
        ({"method": "cart"}, "pmm"),
        ({"m": 1}, "at least 2"),
        ({"subset": "age > 2"}, "only . observed"),
    ],
)
def test_bad_options(cohort, options, named):
    with pytest.raises(InputError, match=named):
        deltami("y ~ age + bmi | smoker + race", cohort, **QUICK | options)


def test_what_a_cox_model_cannot_take():
    pbc, model = read_csv("pbc"), "Surv(time, status == 2) ~ trt"
    with pytest.raises(InputError, match="time is missing in 1 row"):
        deltami(model, pbc.assign(time=pbc.time.mask(pbc.id == 5)))
    for options in ({"family": "binomial"}, {"cluster": "stage"}):
        with pytest.raises(InputError, match=f"{next(iter(options))}="):
            deltami(model, pbc, **options)


def test_a_level_without_observed_values(cohort):
    data = cohort.assign(site=np.where(cohort.bmi.isna() & (cohort.age > 0), "B", "A"))
    with pytest.raises(InputError, match=r"bmi is never observed.*site"):
        deltami("bmi ~ site", data)
    assert codes(deltami("y ~ bmi + site", data, delta=0, **QUICK)) == ["level-unobserved"]
    unseen = cohort.assign(race=cohort.race.mask(cohort.y.isna() & (cohort.age > 0), "other"))
    with pytest.raises(InputError, match=r"y is never observed.*race"):
        deltami("y ~ race", unseen)


def test_rows_that_are_left_out_are_counted_among_the_real_gaps(cohort):
    both = (cohort.y.isna() & cohort.bmi.isna()).to_numpy()
    assert not deltami("y ~ bmi", cohort, subset=~both, delta=0, **QUICK).notes
    weighted = cohort.assign(w=np.where(cohort.y.isna() & (cohort.age > -1), 0, 1 + cohort.age**2))
    result = deltami("y ~ bmi", weighted, sampling_weights="w", **QUICK)
    assert "missing-outcomes-dropped" in codes(result)
    assert f"{(weighted.w == 0).sum()} of the {cohort.y.isna().sum()} rows" in result.notes[0]
    with pytest.warns(match="lack some of the survey's"):
        result.completed()
    kept = deltami("y ~ bmi + race", cohort, subset="!is.na(bmi) & bmi > 28", delta=0, **QUICK)
    assert len(kept.completed()[0]) == (cohort.bmi > 28).sum()


def test_a_shift_of_an_auxiliary_alone_shows_nothing(cohort):
    result = deltami("age ~ sex | bmi", cohort, delta={"bmi": [-1, 1]}, **QUICK)
    assert codes(result) == ["nothing-missing"]
    assert "significance" not in result.interpret()


def test_ones_own_analysis_is_not_said_to_allow_for_the_design(cohort):
    def mean(frame):
        return SimpleNamespace(params=frame[["y"]].mean(), bse=frame[["y"]].sem())

    result = deltami("y ~ 1 | bmi", cohort, cluster=np.arange(300) // 5, analysis=mean, **QUICK)
    assert codes(result) == ["imputation-model", "weights"]
    assert "allows for them" not in result.interpret()
    assert f"The {len(cohort.dropna(subset=['y', 'bmi']))} complete" in result.interpret()


def test_names_from_a_file_match_in_any_case(cohort, tmp_path):
    cohort.rename(columns=str.upper).to_csv(tmp_path / "c.csv", index=False)
    result = deltami(
        "y ~ sex + bmi", read_data(tmp_path / "c.csv"), delta={"Bmi": 1}, term="BMI", **QUICK
    )
    assert result.tipping_point().term[0] == "bmi"
    assert "delta_BMI" in result.tidy()


@pytest.mark.parametrize(
    ("formula", "by", "lacks"),
    [
        ("y ~ sex*bmi", None, "sex:bmi"),
        ("y ~ age*bmi", "sex", "age:bmi"),
        ("y ~ poly(bmi, 2)", None, "poly(bmi, 2)"),
        ("y ~ bmi + I(bmi^2)", None, "I(bmi^2)"),
        ("y ~ sex*bmi", "sex", None),
        ("y ~ sex*age + I(bmi/10) + I(race == 'black') + grade", None, None),
    ],
)
def test_terms_that_the_imputations_lack(cohort, formula, by, lacks):
    result = deltami(formula, cohort, by=by, delta=0, **QUICK)
    said = [note for note in result.notes if note.code == "imputation-model"]
    assert [f"lack {lacks}:" in note for note in said] == ([True] if lacks else [])


def test_chains_that_still_drift():
    """Two measures agree closely and are often both missing, so each sweep moves them little."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=1000)
    data = pd.DataFrame(
        {"y": x + rng.normal(size=1000), "x": x, "z": x + 0.2 * rng.normal(size=1000)}
    )
    data.loc[:399, ["x", "z"]] = np.nan
    short, long = (
        deltami("y ~ x | z", data, method="norm", m=20, iterations=count, rng=1)
        for count in (10, 150)
    )
    assert codes(short) == ["not-mixed"]
    assert short.notes[0].advises == ("iterations",)
    assert not long.notes
    unbiased, limits = long.complete_cases().estimate[1], long.tidy().iloc[1]
    assert short.tidy().estimate[1] < limits.conf_low < unbiased < limits.conf_high


def test_chains_that_have_mixed_are_not_warned_of(air):
    model = "ozone ~ wind + solar_r | temp"
    assert not any(deltami(model, air, delta=15, m=20, rng=seed).notes for seed in range(15))


def test_separation_in_an_imputation_model_is_harmless(cohort):
    rare = cohort.assign(
        smoker=cohort.smoker.mask((cohort.sex == "F") & cohort.smoker.notna(), "no")
    )
    result = deltami("y ~ smoker + sex", rare, delta=0, m=30, iterations=2, rng=1)
    imputed = (cohort.sex == "F") & rare.smoker.isna()
    assert np.mean([d.smoker[imputed] == "yes" for d in result.completed()]) < 0.06
    assert result.tidy().std_error.lt(1).all()


def test_separation_in_the_analysis_is_withheld(cohort):
    data = cohort.assign(event=((np.arange(300) % 3 == 0) & (cohort.sex == "M")) * 1)
    result = deltami("event ~ bmi + sex", data, "binomial", delta=[0, 1], term="bmi", **QUICK)
    assert codes(result) == ["separation"]
    assert result.tidy().estimate.isna().tolist() == [True, False, True] * 2
    assert "has no estimate" in result.interpret("sexM")


def test_a_shift_that_gives_impossible_values_is_withheld(air):
    result = deltami("log(ozone) ~ wind", air, delta=[-30, 0, 10], **QUICK)
    assert codes(result) == ["shift-impossible"]
    assert "log(ozone)" in result.notes[0]
    assert result.tidy().estimate.isna().tolist() == [True] * 2 + [False] * 4
    assert result.tipping_point("wind").note.str.contains("no estimate beyond delta = 0").all()
    with pytest.raises(InputError, match=r'log\(ozone\).*method="pmm"'):
        deltami("log(ozone) ~ wind", air, method="norm", **QUICK)


def test_counts_stay_at_zero_or_above(air):
    result = deltami("ozone ~ wind", air, "poisson", delta=[-30, 0], **QUICK)
    assert result.completed(-30)[0].ozone.min() == 0
    assert "set to zero" in result.interpret()
    assert codes(result) == ["overdispersion"]
    assert "ISNI" not in result.notes[0]


def test_with_nothing_missing_it_is_the_plain_analysis(air):
    result = deltami("temp ~ wind", air, **QUICK)
    assert codes(result) == ["nothing-missing"]
    np.testing.assert_allclose(result.tidy().estimate, np.polyfit(air.wind, air.temp, 1)[::-1])
    assert "nothing was imputed" in str(result.summary())


def test_the_kind_of_frame_changes_nothing(cohort):
    def run(data):
        return deltami("y ~ bmi + smoker + sex | race", data, delta=1, **QUICK)

    before, expected = cohort.copy(), run(cohort)
    kinds = [cohort.convert_dtypes(), cohort.convert_dtypes(dtype_backend="pyarrow")]
    for data in (*kinds, pl.from_pandas(cohort), cohort.set_axis([7] * len(cohort))):
        result = run(data)
        pd.testing.assert_frame_equal(result.tidy(), expected.tidy())
        assert list(result.completed()[1].smoker) == list(expected.completed()[1].smoker)
    pd.testing.assert_frame_equal(cohort, before)


def test_a_subset_is_imputed_from_its_own_rows(cohort):
    options = {"formula": "y ~ bmi + smoker", "delta": 1, **QUICK}
    within = deltami(data=cohort, subset="sex == 'M'", **options)
    alone = deltami(data=cohort[cohort.sex == "M"], **options)
    pd.testing.assert_frame_equal(within.tidy(), alone.tidy())
    pd.testing.assert_frame_equal(within.completed()[0], alone.completed()[0])
