"""Agreement with stored exact values and with R."""

import json
import re
import subprocess
import sys

import numpy as np
import pytest

from isnipy import InputError, IsnipyWarning, datasets, isniglm, isniglmmbin, isnilmm, isnimgm
from isnipy.display.numbers import format_column
from isnipy.display.summary import NamedVector
from isnipy.methods.isni.text import coefficient_table
from tests.methods.isni.cases import CASES, errors, run
from tests.resources import REFERENCE, read_csv

WITH_R = [
    (name, release)
    for name, case in CASES.items()
    for release in ("isni-1.3", "isni-0.2")
    if "summary" in case.get(release, {})
]
NO_COMPAT = {"skquit", "toenail", "milk_quadratic"}
quietly = pytest.mark.filterwarnings("ignore::isnipy.IsnipyWarning")


def stored(name):
    return json.loads((REFERENCE / name).read_text())


@pytest.mark.filterwarnings("ignore:Dropped 7 rows", "ignore:drinkdays is overdispersed")
@pytest.mark.parametrize("name", CASES)
def test_exact(name):
    case = CASES[name]
    fit, exact = run(case), case["exact"]
    tolerance = 1e-3 if case["function"] == "isniglmmbin" else 1e-4
    assert (
        max(errors(fit, exact, "misni" if "misni" in case["args"] else "isni").values()) < tolerance
    )
    if "isnivec" in exact:
        scale = (fit.se + fit.isni.abs()).to_numpy()[:, None]
        assert np.abs((fit.isnivec.to_numpy() - exact["isnivec"]) / scale).max() < tolerance
        assert fit.loglik == pytest.approx(exact["loglik"], abs=1e-3)
    if "c" in exact and "misni" not in case["args"]:
        np.testing.assert_allclose(1 / fit.c, 1 / np.array(exact["c"]), atol=tolerance)


@quietly
@pytest.mark.parametrize(("name", "release"), [p for p in WITH_R if p[0] not in NO_COMPAT])
def test_compat(name, release):
    fit, theirs = run(CASES[name], compat=release), CASES[name][release]
    assert max(errors(fit, theirs).values()) < 1e-3
    np.testing.assert_allclose(1 / fit.c, 1 / np.array(theirs["c"]), atol=1e-3, rtol=1e-3)
    for statistic in {"logLik", "aic", "bic", "deviance"} & set(theirs):
        assert getattr(fit, statistic.lower()) == pytest.approx(theirs[statistic], abs=1e-3)


@pytest.mark.parametrize(("name", "release"), WITH_R)
def test_r_numbers_print_as_r_prints_them(name, release):
    theirs = CASES[name][release]
    columns = np.array([theirs[key] for key in ("coef", "se", "isni", "c")])
    heading = "MISNI" if "MISNI" in theirs["summary"] else "ISNI"
    # R's numbers are stored to eight digits. Where the last is a 5 that decides a rounding, the
    # stored value no longer says which way R's went, so it is tried a hair to either side.
    below, above = (
        coefficient_table(tuple(theirs["names"]), *(columns * nudge), heading).text()
        for nudge in (1 - 1e-12, 1 + 1e-12)
    )
    cells = (
        re.findall(r"\s*\S+", text) for text in (theirs["summary"].split("\n\n")[-1], below, above)
    )
    for expected, *ours in zip(*cells, strict=True):
        assert expected in ours
    if CASES[name]["function"] == "isniglm":
        cells = tuple(format_column(theirs["isni"]))
        assert NamedVector("ISNIs:", tuple(theirs["names"]), cells).text() in theirs["print"]


@pytest.mark.parametrize(
    ("name", "message"), [("ozone_gamma", "opposite sign"), ("milk_ar1", "closes up the gaps")]
)
def test_compat_says_once_what_differs(name, message):
    with pytest.warns(IsnipyWarning, match=message) as caught:
        run(CASES[name], compat="isni-1.3")
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("name", "options", "reason"),
    [
        ("milk_quadratic", {}, "three or more"),
        ("sos_probit", {}, "probit link"),
        ("btheb_cs", {"weights": "bdi_pre"}, "weights"),
        ("btheb_cs", {"heteroscedastic": True}, "one SD"),
        ("btheb_cs", {"cortype": "TOEP"}, "CS, AR1 and UN"),
    ],
)
def test_compat_refuses_what_r_cannot_do(name, options, reason):
    case = {**CASES[name], "args": {**CASES[name]["args"], **options}}
    with pytest.raises(InputError, match=reason):
        run(case, compat="isni-1.3")


def test_the_exact_path_imports_neither_compat_nor_plotting():
    code = (
        "import sys, isnipy; isnipy.isnimgm('bdi ~ month', isnipy.datasets.load('btheb'), id='id');"
        "unwanted = ('isnipy.methods.isni.compat', 'matplotlib', 'rdata');"
        "print([m for m in unwanted if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.filterwarnings("ignore:drinkdays is overdispersed")
@pytest.mark.parametrize("case", stored("glm.json"), ids=lambda case: case["family"])
def test_every_link_agrees_with_glm(case):
    fit = isniglm(case["formula"], case["family"], read_csv(case["data"]))
    np.testing.assert_allclose((fit.coef - case["coef"]) / case["se"], 0, atol=1e-5)
    np.testing.assert_allclose(fit.se, case["se"], rtol=1e-5)
    assert (fit.aic, fit.deviance) == pytest.approx((case["aic"], case["deviance"]))
    np.testing.assert_allclose(fit.mar.params, fit.coef, rtol=1e-6)


@pytest.mark.parametrize("case", stored("gls.json"))
def test_every_structure_agrees_with_gls(case):
    where = {"id": "id", "time": "month"}
    if case["data"] == "milk":
        where = {"id": "cow", "time": "week", "subset": "week >= 8 & week <= 13"}
    options = {key: case[key] for key in ("cortype", "heteroscedastic")}
    fit = isnimgm(case["formula"], read_csv(case["data"]), **where, **options)
    count = len(case["coef"])
    np.testing.assert_allclose((fit.coef[:count] - case["coef"]) / fit.se[:count], 0, atol=1e-3)
    assert -1e-7 < fit.loglik - case["loglik"] < 1e-4


@pytest.mark.parametrize("case", stored("glmer.json"), ids=lambda case: case["nAGQ"])
def test_fixed_quadrature_agrees_with_glmer(case):
    formula, data = "outcome ~ treatment * month_planned", datasets.load("toenail")
    fit = isniglmmbin(formula, data, "~ 1", "id", nAGQ=case["nAGQ"])
    np.testing.assert_allclose((fit.coef - case["coef"]) / fit.se, 0, atol=1e-3)
    assert fit.loglik == pytest.approx(case["loglik"], abs=1e-4)


def test_mar_of_a_mixed_model_is_statsmodels_own_fit():
    from statsmodels.regression.mixed_linear_model import MixedLMResults

    milk = datasets.load("milk").assign(copies=lambda d: 1 + (d.diet == "lupins"))
    fit = isnilmm("protein ~ diet + I(week/10)", milk, "~ I(week/10)", "cow", weights="copies")
    assert isinstance(fit.mar._results, MixedLMResults)
    assert fit.mar.llf == pytest.approx(fit.loglik)
    np.testing.assert_allclose(fit.mar.model.score(fit.mar.params_object), 0, atol=1e-4)
    np.testing.assert_allclose(fit.mar.bse_fe, fit.se[:4], rtol=1e-5)
    np.testing.assert_allclose(np.diag(fit.mar.cov_re), fit.coef[["sigmav1", "sigmav2"]] ** 2)


def test_mar_of_a_marginal_model_is_a_likelihood_at_its_maximum():
    fit = run(CASES["btheb_un"])
    model, params = fit.mar.model, fit.mar.params.to_numpy()
    assert list(fit.mar.params.index) == list(fit.coef.index)
    assert model.loglike(params) == pytest.approx(CASES["btheb_un"]["exact"]["loglik"])
    np.testing.assert_allclose(model.score(params) * fit.se, 0, atol=1e-5)
    np.testing.assert_allclose(np.diag(np.linalg.inv(-model.hessian(params))), fit.se**2, rtol=1e-6)
    assert "cor(3,4)" in str(fit.mar.summary())
