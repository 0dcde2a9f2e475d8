"""ISNI on multiply imputed predictors."""

import json
from functools import partial

import numpy as np
import pandas as pd
import pytest

import isnipy
from isnipy import InputError, datasets, isniglm
from tests.resources import REFERENCE

pytestmark = pytest.mark.filterwarnings("ignore::isnipy.IsnipyWarning")

FROM_R = json.loads((REFERENCE / "observational.json").read_text())
MODEL = "ozone ~ solar_r + wind"
VISITS = {"id": "id", "time": "month"}


@pytest.fixture
def long():
    return isnipy.read_data(REFERENCE / "mice_long.csv")


def codes(result):
    return [note.code for note in result.notes]


def noisy_copies(name, column, key):
    """Three data sets in which a subject's predictor differs as if it had been imputed."""
    data, rng = datasets.load(name), np.random.default_rng(0)
    subject = data[key].factorize()[0]
    noise = rng.normal(size=(3, subject.max() + 1)) * (np.arange(subject.max() + 1) % 4 == 0)
    base = data[column] if column in data else subject % 7
    return [data.assign(x=base + np.std(base) * own[subject]) for own in noise]


def rubin(tables, **options):
    estimates, errors = (np.array([t[name] for t in tables]) for name in ("estimate", "std_error"))
    return isnipy.pool(estimates, variances=errors**2, **options)


FITS = {
    "glm": (partial(isniglm, "cesd ~ treat + x", by="treat"), ("help6m", "age", "id")),
    "mgm": (partial(isnipy.isnimgm, "bdi ~ treatment + x", **VISITS), ("btheb", "bdi_pre", "id")),
    "lmm": (
        partial(isnipy.isnilmm, "bdi ~ treatment + x | yp_", random="~ 1", misni=True, **VISITS),
        ("btheb", "bdi_pre", "id"),
    ),
    "glmmbin": (
        partial(isnipy.isniglmmbin, "I(bdi > 12) ~ treatment + x", random="~ 1", nAGQ=5, **VISITS),
        ("btheb", "bdi_pre", "id"),
    ),
    "surv": (partial(isnipy.isnisurv, "Surv(time, status) ~ trt + x"), ("udca", "bili", "id")),
}


@pytest.mark.parametrize("name", FITS)
def test_every_function_pools_its_table_and_its_curve(name, tmp_path):
    function, frames = FITS[name][0], noisy_copies(*FITS[name][1])
    pooled, each = function(data=frames), [function(data=frame) for frame in frames]
    columns = ["estimate", "std_error", "df"]
    np.testing.assert_allclose(pooled.tidy()[columns], rubin([f.tidy() for f in each])[columns])
    np.testing.assert_allclose(pooled.isnivec, np.mean([f.isnivec for f in each], axis=0))
    unit = (each[0].c * each[0].isni / each[0].se).abs()
    np.testing.assert_allclose(pooled.c, unit * pooled.se / pooled.isni.abs())

    columns = ["estimate", "std_error", "conf_low", "p_value"]
    expected = rubin([f.profile([0.05]).tidy() for f in each])
    np.testing.assert_allclose(pooled.profile([0.05]).tidy()[columns], expected[columns], rtol=1e-6)
    contrasts = [
        f.contrast("2*x - " + f.tipping_point(exact=False).term[0]) for f in (pooled, *each)
    ]
    expected = rubin([f.tidy() for f in contrasts[1:]])
    np.testing.assert_allclose(contrasts[0].tidy()[columns], expected[columns])

    assert len(pooled.mar) == 3
    assert np.isnan(pooled.aic)
    assert "stay fixed" in " ".join(str(pooled.summary()).split())
    assert "data=<3 data sets>" in pooled.call
    page = isnipy.report(pooled, path=tmp_path / "r.html").read_text("utf-8")
    assert "3 imputations" in page
    assert "A plot is left out" not in page


def test_small_sample_degrees_of_freedom_are_barnard_and_rubins():
    function = partial(isniglm, "cesd ~ treat + x", cluster="age")
    frames = noisy_copies("help6m", "cesd_0", "id")
    each = [function(data=frame).tidy() for frame in frames]
    np.testing.assert_allclose(function(data=frames).df, rubin(each, complete_df=each[0].df[0]).df)


def test_means_and_the_missingness_model_are_pooled():
    function = partial(isniglm, "I(cesd > 20) ~ treat + x", "binomial")
    frames = noisy_copies("help6m", "cesd_0", "id")
    for part in (
        lambda fit: fit.emmeans("treat").tidy(),
        lambda fit: fit.emmeans("treat", weights="proportional", type="response").tidy(),
        lambda fit: fit.missingness(),
    ):
        expected, columns = (
            rubin([part(function(frame)) for frame in frames]),
            ["estimate", "std_error"],
        )
        np.testing.assert_allclose(part(function(frames))[columns], expected[columns])


def test_a_long_file_from_mice(long):
    fit, stored = isniglm(MODEL, data=long, imputation=".imp"), FROM_R["long_file"]
    assert codes(fit) == ["outcome-restored"]
    assert "116 observed, 37 missing" in str(fit.summary())
    np.testing.assert_allclose(fit.coef, stored["estimate"], rtol=1e-8)
    # isniglm divides the residual sum of squares by n, as R's isni does, and lm by n - 3.
    np.testing.assert_allclose(
        fit.se, np.sqrt(113 / 116) * np.array(stored["std_error"]), rtol=2e-3
    )
    shuffled = long.sample(frac=1, random_state=0)
    np.testing.assert_allclose(isniglm(MODEL, data=shuffled, imputation=".imp").c, fit.c)
    np.testing.assert_allclose(isniglm("ozone ~ .", data=long, imputation=".imp").c, fit.c)


def test_frames_from_deltami():
    imputed = isnipy.deltami(MODEL, datasets.load("airquality"), delta=0, m=4, rng=1)
    frames = imputed.completed(outcome=False)
    pd.testing.assert_frame_equal(
        isniglm(MODEL, data=frames).tidy(), isniglm(MODEL, data=list(frames)).tidy()
    )
    with pytest.raises(InputError, match=r"ozone differs.*outcome=False"):
        isniglm(MODEL, data=imputed.completed())


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda d: d[d[".imp"] > 0], "ozone differs"),
        (lambda d: d[d[".imp"] < 2], "at least 2"),
        (lambda d: d.iloc[:-1], "Imputation 4 has 152"),
        (lambda d: d.drop(columns=".id").sample(frac=1, random_state=0), "one order"),
        (lambda d: d.assign(wind=d.wind.mask(d[".imp"] == 3, 1)), "In imputation 3: .*wind"),
    ],
)
def test_long_files_that_cannot_be_pooled(long, change, named):
    with pytest.raises(InputError, match=named):
        isniglm(MODEL, data=change(long), imputation=".imp")


@pytest.mark.parametrize("name", [".imp", "_Imputation_", "_mi_m", "imp", "imputation_number"])
def test_a_stacked_file_is_named(long, name):
    stacked = long.rename(columns={".imp": name})
    note = isniglm("wind ~ 1", data=stacked).notes[0]
    assert (note.code, note.advises) == ("stacked-imputations", ("imputation",))
    assert f'imputation="{name}"' in note
    assert "stacked-imputations" in codes(isnipy.nnmi("ozone ~ wind", stacked, m=2, rng=1))
    assert "stacked-imputations" not in codes(isniglm(MODEL, data=stacked, subset=f"`{name}` == 1"))


def test_an_arm_that_is_called_imp_is_not_an_imputation():
    data = datasets.load("airquality").assign(IMP=np.arange(153) % 3)
    assert not isniglm("ozone ~ factor(IMP)", data=data).notes


def test_knots_that_move_between_imputations(long):
    assert "pooling" in codes(isniglm("ozone ~ scale(solar_r)", data=long, imputation=".imp"))
    assert "pooling" not in codes(
        isniglm("ozone ~ log(solar_r) + ns(wind, 2)", data=long, imputation=".imp")
    )


def test_dropped_rows_come_with_the_way_to_keep_them():
    assert "deltami" in isniglm(MODEL, data=datasets.load("airquality")).notes[0]


def test_the_report_does_not_show_one_imputation_as_the_data(long, tmp_path):
    data = long.assign(sunny=(long.solar_r > 200).mask(long.solar_r.isna()), week=long[".id"] // 7)
    fit = isniglm("ozone ~ sunny", data=data, cluster="week", imputation=".imp")
    page = isnipy.report(fit, path=tmp_path / "r.html").read_text("utf-8")
    assert "sunny (missing in 7 of 153 rows)" in page
    assert "sunny TRUE" not in page
    assert "the design has 21 degrees" in page
