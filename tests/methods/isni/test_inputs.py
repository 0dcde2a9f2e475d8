"""Ordinary inputs that break formula and model libraries."""

from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st

from isnipy import (
    ConvergenceError,
    InputError,
    IsnipyWarning,
    complete_visits,
    definemissingstatus,
    isniglm,
    isniglmmbin,
    isnilmm,
    isnimgm,
)
from tests.design.expect import noted
from tests.simulated_trials import assert_same_table, trial

FORMULA = "y ~ base + arm * time"
MODELS = {
    "glm": isniglm,
    "UN": partial(isnimgm, cortype="UN", id="id", time="time"),
    "slope": partial(isnilmm, random="~ time", id="id", time="time"),
}
every_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
ar1 = partial(isnimgm, cortype="AR1", id="id")


@pytest.fixture
def data():
    return trial(slope_sd=0.6).assign(arm=lambda d: np.where(d.arm, "Placebo", "active"))


FORMS = {
    "nullable": lambda d: d.convert_dtypes(),
    "arrow": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "arrow dictionary": lambda d: pa.table(
        d.assign(arm=pd.Categorical(d.arm, ["active", "Placebo"]))
    ).to_pandas(types_mapper=pd.ArrowDtype),
    "objects": lambda d: d.astype(object).where(d.notna(), pd.NA),
    "polars": pl.from_pandas,
    "dict": lambda d: d.to_dict("list"),
    "repeated index": lambda d: d.set_axis(np.arange(len(d))[::-1] % 7),
    "shuffled": lambda d: d.sample(frac=1, random_state=1),
    "interleaved text ids": lambda d: d.assign(
        id=[f"00{i // 2}" if i % 2 else str(i // 2) for i in d.id]
    ).sort_values("time"),
    "huge ids": lambda d: d.assign(id=d.id + 2**60),
    "unused level": lambda d: d.assign(arm=pd.Categorical(d.arm, ["none", "active", "Placebo"])),
}


@every_model
@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_data_set(model, form, data):
    fit = model(FORMULA, data=FORMS[form](data))
    assert fit.coef.index[2] == "armPlacebo"
    assert_same_table(fit, model(FORMULA, data=data))


@every_model
def test_the_frame_is_unchanged(model, data):
    before = data.copy()
    model(FORMULA, data=data).profile([0.1])
    pd.testing.assert_frame_equal(data, before)
    data.loc[0, "y"] = 1.0  # still writable


@every_model
def test_a_result_does_not_follow_later_changes_to_the_frame(model, data):
    fit, expected = model(FORMULA, data=data), model(FORMULA, data=data.copy()).mar.llf
    data.loc[data.y.notna(), "y"] = 0.0
    assert fit.mar.llf == pytest.approx(expected)


@every_model
@given(power=st.integers(-6, 6), other=st.integers(-6, 6), year=st.sampled_from([0, 2020]))
def test_units_do_not_change_c(model, power, other, year):
    data = trial(slope_sd=0.6, subjects=60)
    changed = data.assign(y=data.y * 10.0**power, base=(data.base + year) * 10.0**other)
    np.testing.assert_allclose(
        1 / model(FORMULA, data=changed).c[1:], 1 / model(FORMULA, data=data).c[1:], atol=1e-5
    )


@pytest.mark.parametrize("family", ["Gamma", "Gamma(log)", "inverse.gaussian", "gaussian(log)"])
@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_units_do_not_change_c_in_any_family(family, factor, data):
    data = data[~(data.y < 1)]
    fits = [isniglm("y ~ base", family, data.assign(y=data.y * f)) for f in (1, factor)]
    np.testing.assert_allclose(fits[1].c, fits[0].c, rtol=1e-5)


def test_a_year_as_the_random_slope(data):
    moved = isnilmm("y ~ I(time + 2020)", data, "~ I(time + 2020)", "id")
    plain = isnilmm("y ~ time", data, "~ time", "id")
    np.testing.assert_allclose(moved.c.iloc[[1, 3, 5]], plain.c.iloc[[1, 3, 5]], rtol=1e-5)


@pytest.mark.parametrize(
    "model",
    [
        *MODELS.values(),
        partial(isniglm, family="Gamma"),
        partial(isniglmmbin, random="~ 1", id="id"),
    ],
)
def test_a_weight_is_a_number_of_copies(model):
    data = trial(slope_sd=0.6, binary=getattr(model, "func", None) is isniglmmbin)
    data = data.assign(w=data.id % 3, y=data.y if data.y.max() == 1 else data.y + 5)
    copies = pd.concat([data[data.w > k].assign(id=lambda d, k=k: d.id + 1000 * k) for k in (0, 1)])
    weighted, copied = model(FORMULA, data=data, weights="w"), model(FORMULA, data=copies)
    assert_same_table(weighted, copied, 1e-5)
    np.testing.assert_allclose([*weighted.c, weighted.bic], [*copied.c, copied.bic], rtol=1e-4)


@every_model
def test_weights(model, data):
    tenth, plain = model(FORMULA, data=data, weights="0.1"), model(FORMULA, data=data)
    np.testing.assert_allclose((tenth.isni - plain.isni) / plain.se, 0, atol=1e-5)
    np.testing.assert_allclose(tenth.se, plain.se * 10**0.5, rtol=1e-5)
    for bad, message in ((-1, "negative in 4 rows"), (np.nan, "missing in 4 rows")):
        with pytest.raises(InputError, match=message):
            model(FORMULA, data=data, weights=np.where(data.id == 3, bad, 1))


def test_binary_codings_agree():
    data = trial(binary=True)
    words = data.y.map({0: "no", 1: "yes"})
    expected = isniglm(FORMULA, "binomial", data)
    backwards = pd.Categorical(data.y.map({0: "z", 1: "a"}), ["z", "a"])
    for y in (
        words,
        words.fillna(""),
        data.y.astype("boolean"),
        words.astype("category"),
        backwards,
    ):
        assert_same_table(isniglm(FORMULA, sm.families.Binomial(), data.assign(y=y)), expected)


def test_a_missing_predictor_drops_its_row_but_keeps_the_others_positions(data):
    lost = (data.time == 1) & (data.id < 30) & data.y.notna()
    data["dose"] = data.base + data.time
    with pytest.warns(IsnipyWarning, match=rf"Dropped {lost.sum()} rows.*dose") as caught:
        fit = ar1("y ~ dose", data.assign(dose=data.dose.mask(lost)))
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert f"{lost.sum()} rows dropped" in str(fit.summary())
    np.testing.assert_allclose(fit.coef, ar1("y ~ dose", data.assign(y=data.y.mask(lost))).coef)


def test_subsets_keep_positions_but_close_whole_visits(data):
    data = definemissingstatus(data, "id", "time", "y")
    without_gaps = ar1("y | g_ + gp_ ~ time", data, subset="g_ != 'I'")
    np.testing.assert_allclose(without_gaps.coef, ar1("y ~ time", data).coef)
    assert_same_table(
        ar1("y ~ time", data, subset="time != 1"), ar1("y ~ time", data[data.time != 1])
    )


def test_visits_as_text(data):
    weeks = data.time.map({0: "Baseline", 1: "Week 2", 2: "Week 4", 3: "Week 12"})
    for visit in (
        weeks,
        weeks.astype("category"),
        pd.Timestamp("2020") + pd.to_timedelta(data.time, "D"),
    ):
        shuffled = data.assign(visit=visit).sample(frac=1, random_state=2)
        assert_same_table(ar1(FORMULA, shuffled, time="visit"), ar1(FORMULA, data))
    for labels in (["start", "early", "late", "end"], ["Day 1", "Day 14", "Week 4", "Month 3"]):
        visit = np.array(labels)[data.time]
        with pytest.raises(InputError, match="Categorical"):
            ar1(FORMULA, data, time=visit)
        assert_same_table(
            ar1(FORMULA, data, time=pd.Categorical(visit, labels)), ar1(FORMULA, data)
        )


@pytest.mark.parametrize("form", [pd.Series, pd.Categorical, lambda t: t.map("Week {}".format)])
def test_rows_out_of_order_without_time(data, form):
    with pytest.warns(IsnipyWarning, match='time="time"'):
        ar1(FORMULA, data.assign(time=form(data.time)).sample(frac=1, random_state=3))


def test_subjects_with_times_of_their_own(data):
    data["day"] = data.time + np.random.default_rng(0).uniform(0, 0.5, len(data))
    assert_same_table(isnimgm(FORMULA, data, id="id", time="day"), isnimgm(FORMULA, data, id="id"))
    with pytest.raises(InputError, match="common schedule"):
        ar1(FORMULA, data, time="day")


@pytest.mark.parametrize("time", [None, "time"])
def test_absent_rows_are_never_a_quiet_zero(data, time):
    for partial_data in (data.dropna(), data[data.y.notna() | (data.arm == "active")]):
        with pytest.warns(IsnipyWarning, match="complete_visits"):
            fit = ar1(FORMULA, partial_data, time=time)
        assert "complete_visits" in str(fit.summary())
        assert "complete_visits" in fit.interpret()
    assert_same_table(
        ar1(FORMULA, complete_visits(data.dropna(), "id", "time")), ar1(FORMULA, data)
    )


def test_rows_after_a_dropout_may_be_left_out(data):
    short = definemissingstatus(data, "id", "time", "y").query("gp_ != 'D'")
    assert_same_table(ar1(FORMULA, short, time="time"), ar1(FORMULA, data))


def test_missing_first_visits_and_subjects_never_seen(data):
    data.loc[(data.id < 6) | ((data.id < 20) & (data.time == 0)), "y"] = np.nan
    fit = ar1(FORMULA, data)
    below, above = fit.profile([-1e-3, 1e-3]).tidy().estimate.to_numpy().reshape(2, -1)
    np.testing.assert_allclose(fit.isni, (above - below) / 2e-3, atol=1e-5)
    np.testing.assert_allclose(fit.coef, ar1(FORMULA, data[data.id >= 6]).coef)


@every_model
def test_nothing_missing(model, data):
    with noted("nothing-missing") as notes:
        fit = model(FORMULA, data=data.fillna({"y": data.base + 5}))
    assert (fit.isni == 0).all()
    assert np.isinf(fit.c).all()
    assert notes[0] in fit.interpret()
    np.testing.assert_allclose(fit.profile([1]).tidy().estimate, fit.coef, atol=1e-6)
    assert fit.plot().texts[0].get_text() == "ISNI = 0"


def test_a_variance_of_zero():
    data = trial(intercept_sd=0, slope_sd=0)
    data["y"] -= 0.5 * (data.y - 5 - 0.5 * data.base).groupby(data.id).transform("mean")
    with pytest.warns(IsnipyWarning, match="boundary.*sigmav"):
        fit = isnilmm(FORMULA, data, "~ 1", "id")
    np.testing.assert_allclose(fit.coef[:5], isniglm(FORMULA, data=data).coef, atol=1e-7)
    assert fit.coef["sigmav"] == 0
    assert fit.tidy().isna().sum().tolist() == [0, 0, 1, 1, 1, 1, 1, 1]
    assert fit.mar.llf == pytest.approx(fit.loglik, abs=1e-4)
    assert fit.profile([0.3]).tidy().converged.all()


def test_a_correlation_of_one():
    """Every subject's own least-squares line is a multiple of 1 + time."""
    rng, line = np.random.default_rng(1), 1 + np.arange(4)
    bends = rng.normal(size=(120, 2)) @ np.array([[1, -1, -1, 1], [-1, 3, -3, 1]]) / 3
    data = trial().assign(y=(rng.normal(size=(120, 1)) * line + bends).ravel())
    data.loc[[3, 7], "y"] = np.nan
    with pytest.warns(IsnipyWarning, match="boundary.*rho12"):
        fit = isnilmm("y ~ time", data, "~ time", "id")
    assert fit.coef["rho12"] == pytest.approx(1)
    assert list(fit.isni.index[fit.isni.isna()]) == ["rho12"]


@pytest.mark.parametrize(
    "model", [partial(isniglm, family="binomial"), partial(isniglmmbin, random="~ 1", id="id")]
)
def test_separation_names_the_term(model):
    data = trial(binary=True).assign(sure=lambda d: d.id < 15)
    data.loc[data.sure & data.y.notna(), "y"] = 1
    with pytest.warns(IsnipyWarning, match="Separation.* sureTRUE"):
        fit = model("y ~ sure + time", data=data)
    assert list(fit.coef.index[fit.coef.isna()]) == ["sureTRUE"]
    np.testing.assert_allclose(
        fit.coef["time"], model("y ~ time", data=data[~data.sure]).coef["time"], atol=1e-5
    )
    assert "NA" in str(fit.summary())


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_a_probability_that_rounds_to_one_is_no_obstacle(link):
    data = trial(binary=True)
    far = pd.concat([data, data.head(1).assign(base=1e4, y=1.0)])
    fits = [isniglm("y ~ base | 1", f"binomial({link})", rows) for rows in (data, far)]
    np.testing.assert_allclose(fits[1].coef, fits[0].coef, atol=1e-6)


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_complete_separation(link):
    data = trial(binary=True).assign(y=lambda d: (d.base > 0).where(d.y.notna()))
    with pytest.warns(IsnipyWarning, match="Separation.*base"):
        assert isniglm("y ~ base", f"binomial({link})", data).coef.isna().all()


@pytest.mark.filterwarnings("ignore:Only some levels of")
def test_covariances_that_the_data_cannot_support(data):
    apart = data.assign(y=data.y.mask(data.time == np.where(data.id % 2, 0, 3)))
    with pytest.raises(InputError, match=r"cannot identify cor\(1,4\)"):
        isnimgm("y ~ 1", apart, "UN", "id")
    with pytest.raises(InputError, match="cannot identify"):
        isnilmm("y ~ 1", data[data.time < 2], "~ time", "id")
    with pytest.raises(ConvergenceError, match="simpler cortype"):
        isnimgm(
            "y ~ factor(time)",
            trial(subjects=6, visits=6, gaps=0),
            "UN",
            "id",
            heteroscedastic=True,
        )


def corrupt(column, row, value):
    def change(data):
        data = definemissingstatus(data, "id", "time", "y").astype({column: object})
        data.loc[row, column] = value
        return data

    return change


@pytest.mark.parametrize(
    ("formula", "change", "options", "message"),
    [
        ("cbind(y, time) ~ arm", None, {}, 'weights="trials"'),
        ("y ~ time + (1 | id)", None, {}, r'isnilmm\(random="~ 1"\)'),
        ("y ~ tme", None, {}, "Did you mean 'time'"),
        ("y ~ time", None, {"id": "Id"}, "Did you mean 'id'"),
        ("y ~ time", None, {"id": None}, "id= is needed"),
        ("y ~ time", None, {"cortype": "AR(1)"}, "Did you mean 'AR1'"),
        ("y ~ time", None, {"compat": "1.3"}, "Did you mean 'isni-1.3'"),
        ("y ~ time", None, {"misni": "yes"}, "True or False"),
        ("y ~ time", None, {"subset": "time"}, "takes a condition"),
        ("y ~ time", None, {"subset": "time > 9"}, "keeps no rows"),
        ("y ~ time", None, {"weights": "time + 1"}, "vary within 120 subjects"),
        ("y ~ time", None, {"weights": [1, 2]}, "each of the 480 rows"),
        ("y ~ time + I(2 * time)", None, {}, r"I\(2 \* time\) is aliased"),
        ("y ~ time + y", None, {}, "also a predictor"),
        ("y ~ log(time)", None, {}, r"log\(time\) is infinite.* 120 rows"),
        ("log(y - 5) ~ time", None, {}, "infinite or undefined"),
        ("y ~ time | sqrt(base)", None, {}, "infinite or undefined"),
        ("y ~ ifelse(is.na(y), 'lost', arm)", None, {}, "level 'lost' only in rows"),
        ("y ~ time", corrupt("y", 4, np.inf), {}, r"in 1 row \(index 4\)"),
        ("y ~ time", corrupt("y", 4, "."), {}, r"text or categories such as '\.'"),
        ("y ~ base", corrupt("base", 4, "NA"), {}, "numbers as text"),
        ("y ~ time", corrupt("time", 5, 0), {"time": "time"}, "id 1 at time 0"),
        ("y ~ time", corrupt("id", 5, " "), {}, r"id= is missing.*\(index 5\)"),
        ("y ~ time", corrupt("time", 5, np.inf), {"time": "time"}, "time= is infinite"),
        ("y ~ time", None, {"subset": "0 < time < 3"}, "do not chain"),
        ("y ~ time", None, {"subset": "time != 'last'"}, "needs numbers"),
        ("y ~ time", corrupt("id", 5, None), {}, r"id= is missing.*\(index 5\)"),
        ("y | g_ + gp_ ~ time", corrupt("g_", 4, "I"), {}, r"contradicts.*index 4"),
        ("y | g_ + gp_ ~ time", corrupt("g_", 4, "M"), {}, r"'M' in 1 row \(index 4\)"),
        ("y | gp_ + g_ ~ time", corrupt("arm", 0, "a"), {}, "current status first"),
        ("y ~ time", lambda d: d.assign(y=np.nan), {}, "no observed value"),
        ("y ~ time", lambda d: d.assign(y=d.y * 0 + d.time), {}, "fit the outcome exactly"),
        ("y ~ time", lambda d: d.iloc[:0], {}, "empty"),
        ("y ~ time", lambda d: "trial.csv", {}, "read_data"),
        ("y ~ 1", lambda d: d.assign(id=d.index), {}, "No subject has two"),
        ("y ~ 1", lambda d: d.assign(id=d.id % 2, time=d.index), {"cortype": "UN"}, "limit is 30"),
    ],
)
def test_bad_longitudinal_input(data, formula, change, options, message):
    with pytest.raises(InputError, match=message):
        isnimgm(formula, change(data) if change else data, **{"id": "id", **options})


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ time", {"family": "gausian"}, "Did you mean 'gaussian'"),
        ("y ~ time", {"family": "poisson(link='logit')"}, "Did you mean 'log'"),
        ("y ~ time", {"family": sm.families.Tweedie()}, "Tweedie"),
        ("y ~ time", {"family": "binomial"}, "needs 0 and 1"),
        ("base ~ time", {"family": "Gamma"}, "positive values"),
        ("y ~ time", {"start": [1]}, "start= takes 2 numbers"),
        ("y | !is.na(y) ~ time", {}, "must be 1"),
        ("y ~ time", {"time": "time"}, "use isnimgm"),
    ],
)
@pytest.mark.filterwarnings("ignore:No value of base")
def test_bad_glm_input(data, formula, options, message):
    with pytest.raises(InputError, match=message):
        isniglm(formula, data=data, **options)


def test_bad_logistic_input(data):
    with pytest.raises(InputError, match="use isnilmm"):
        isniglmmbin("y ~ time", data, "~ 1", "id")
    with pytest.raises(InputError, match=r"random effects: 4, .* 3"):
        isniglmmbin("y > 5 ~ time", data, "~ factor(time)", "id")


def test_offsets_add_up(data):
    both = isniglm("y ~ time + offset(base)", data=data, offset="2 * time")
    moved = isniglm("I(y - base) ~ time", data=data)
    np.testing.assert_allclose(both.coef + np.array([0, 2]), moved.coef)
    np.testing.assert_allclose(
        ar1("y ~ offset(base)", data).isni, ar1("I(y - base) ~ 1", data).isni
    )


def test_a_series_in_another_order_is_refused(data):
    with pytest.raises(InputError, match="another order"):
        isniglm("y ~ time", data=data, offset=data.base.sort_values())
    with pytest.raises(InputError, match="another order"):
        isniglm("y ~ z", data=data, context={"z": data.base.sort_values()})
