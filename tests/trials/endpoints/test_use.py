"""Every endpoint's outputs, its refusals, and what it withholds."""

import importlib.util
import io
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import isnipy
from isnipy import InputError
from isnipy.cli.main import main
from tests.resources import ROOT
from tests.trials.cases import BTHEB, MODEL, codes, quietly
from tests.trials.endpoints.cases import BLADDER, EXAMPLES, HELP, LAST, TAU, UDCA, example, row, run


@pytest.mark.parametrize("name", EXAMPLES)
def test_every_output(name, tmp_path):
    result = example(name)
    assert codes(result) == []
    primary, is_ratio = row(result), name in ("ordinal", "count", "survival")
    assert ("/" in primary.term) == is_ratio
    assert (result.plot().get_xscale() == "log") == is_ratio
    page = isnipy.report(result, path=tmp_path / "r.html").read_text(encoding="utf-8")
    assert page.count("<figure") >= 2
    assert "A plot is left out" not in page
    assert "(visit)" not in page
    assert "(row)" not in page
    copy = pickle.loads(pickle.dumps(result))
    assert str(copy.summary()) == str(result.summary())


def test_the_snapshot():
    wanted = (ROOT / "tests/trials/endpoints/responder_summary.txt").read_text(encoding="utf-8")
    assert f"{example('responder').summary()}\n" == wanted


def test_a_binary_map_runs_from_no_success_to_all():
    ax = example("binary").plot(kind="delta")
    assert (ax.get_xlim(), ax.get_ylim()) == ((0, 1), (0, 1))
    (marker,) = (line for line in ax.lines if line.get_label() == "Observed rates")
    np.testing.assert_allclose(marker.get_xydata()[0], HELP.groupby("treat").y.mean())


def test_the_map_has_the_columns_of_refmi():
    options = {"id": "id", "time": "month", **TAU}
    wanted = isnipy.refmi(MODEL, BTHEB, **options).tipping_map({"TAU": [0, 1]})
    assert list(example("ordinal").tipping_map({"TAU": [0, 1]})) == list(wanted)


def test_a_margin_on_a_ratio():
    result = run("survival", null=1.3, better="lower", level=0.9)
    found = row(result)
    z = np.log(found.estimate / 1.3) / found.std_error
    assert found.p_null == pytest.approx(2 * stats.norm.cdf(z))
    assert "lower hazard is better" in result.interpret()
    assert codes(result) == ["non-inferiority"]
    assert codes(run("survival", null=0.7, better="lower")) == []  # a margin of superiority


@pytest.mark.parametrize(
    ("name", "words"),
    [
        (
            "count",
            "bladder --arm treatment --reference placebo --family negbin --exposure months --end "
            "36",
        ),
        ("survival", "udca --arm trt --reference placebo --informative time<cutoff --end cutoff"),
        (
            "responder",
            "btheb --id id --time month --arm treatment --reference TAU --responder bdi<9.5",
        ),
    ],
)
def test_the_command(name, words, capsys):
    assert main(["trial", EXAMPLES[name][0], *words.split(), "--format", "csv"]) == 0
    found = pd.read_csv(io.StringIO(capsys.readouterr().out))
    np.testing.assert_allclose(found.conf_low, example(name).tidy().conf_low)


NO_SUCCESS = HELP.assign(y=HELP.y * (HELP.treat == 1))
WITHOUT_EVENTS = {
    "binary": (NO_SUCCESS, {"effect": "odds_ratio"}),
    "repeated": (
        EXAMPLES["repeated"][1].assign(
            outcome=lambda d: d.outcome * ((d.visit < 7) | (d.treatment == 0))
        ),
        {"effect": "risk_ratio"},
    ),
    "ordinal": (LAST.assign(grade=LAST.grade * (LAST.treatment == "TAU")), {}),
    "count": (
        BLADDER.assign(recurrences=BLADDER.recurrences * (BLADDER.treatment != "pyridoxine")),
        {},
    ),
    "survival": (UDCA.assign(status=UDCA.status * (UDCA.trt == "placebo")), {}),
}


@pytest.mark.parametrize("name", WITHOUT_EVENTS)
def test_a_ratio_with_an_arm_without_events_is_withheld(name, tmp_path):
    data, options = WITHOUT_EVENTS[name]
    result = run(name, data=data, **options)
    assert row(result)[["estimate", "std_error", "conf_low", "p_value"]].isna().all()
    assert "not-estimable" in codes(result)
    assert "cannot be estimated, because" in result.interpret()
    assert result.tipping_point(row(result).term).delta.isna().all()
    assert "cannot be estimated" in isnipy.report(result, path=tmp_path / "r.html").read_text(
        "utf-8"
    )
    if name == "count":  # the other arm's comparison stands
        others = run(name, subset="treatment != 'pyridoxine'")
        assert result.tidy().query("analysis == 'primary'").estimate.iloc[1] == pytest.approx(
            row(others).estimate
        )


def test_a_risk_difference_with_such_an_arm_is_given_with_cautions():
    result = run("binary", "y ~ treat", NO_SUCCESS)
    assert row(result).estimate == pytest.approx(HELP.y[HELP.treat == 1].mean())
    assert {"small-sample", "separation"} <= set(codes(result))
    assert set(result.tipping_point().query("along == '0'").note) == {"imputed with certainty"}
    assert "imputed with certainty" in result.interpret()


def test_a_site_without_successes_leaves_the_odds_ratio_of_the_others():
    data = HELP.assign(site=np.where((HELP.id % 9 == 0) & (HELP.y != 1), "small", "large"))
    result = run("binary", "y ~ treat + site", data, effect="odds_ratio")
    others = run("binary", "y ~ treat", data[data.site == "large"], effect="odds_ratio")
    for label in ("primary", "JR", "as_0"):
        assert row(result, label).conf_low == pytest.approx(row(others, label).conf_low, 1e-6)
    assert codes(result) == ["separation"]


def test_risks_that_separation_leaves_open_are_withheld():
    data = HELP[np.abs(HELP.age + 10 * HELP.treat - 41) > 2]  # each arm lacks some ages
    result = run("binary", data=data.assign(y=(data.age + 10 * data.treat > 41) * 1.0))
    assert np.isnan(row(result).estimate)
    assert "not-estimable" in codes(result)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("binary", {"subset": "!is.na(y)"}),
        ("count", {"end": 1}),
        ("survival", {"informative": "time < 0"}),
    ],
)
def test_nothing_to_impute(name, options):
    result = run(name, **options)
    assert set(result.tidy().analysis) == {"primary"}
    assert "nothing-missing" in codes(result)
    assert "no assumption can matter" in result.interpret()


@pytest.mark.parametrize(
    ("name", "options", "code"),
    [
        ("binary", {"family": None}, "outcome-type"),
        ("repeated", {"id": None, "time": None}, "repeated-subjects"),
        ("count", {"end": 1095}, "follow-up"),
        (
            "survival",
            {"data": UDCA.assign(time=UDCA.time.mask(UDCA.index < 2))},
            "subjects-left-out",
        ),
        (
            "survival",
            {"data": UDCA.assign(status=UDCA.status.mask(UDCA.index < 30))},
            "missing-outcomes-dropped",
        ),
        ("survival", {"subset": "stage == 0 & bili < 0.9"}, "small-sample"),
    ],
)
def test_what_is_warned_of(name, options, code):
    assert code in codes(run(name, **options))


def test_a_smaller_and_more_variable_arm_at_one_visit():
    rng, arm = np.random.default_rng(1), np.repeat(["A", "B"], [160, 40])
    data = pd.DataFrame({"arm": arm, "y": rng.normal(0, np.where(arm == "B", 3, 1))})
    data.loc[::7, "y"] = np.nan
    (note,) = quietly(isnipy.trial, "y ~ arm", data, arm="arm", reference="A").notes
    assert (note.code, note.advises) == ("unequal-variances", ("covariance",))


def with_cell(column, value):
    return {
        "data": BLADDER.assign(**{column: BLADDER[column].mask(BLADDER.id == 6, value)}),
        "id": "id",
    }


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        (
            "binary",
            {"data": HELP.assign(y=HELP.y.map({0: "N", 1: "Y"})), "family": None},
            'family="binomial"',
        ),
        ("binary", {"data": HELP.assign(y=HELP.y.map({1: "Y"}))}, "a blank"),
        ("binary", {"data": HELP.assign(y=HELP.y + 1)}, r"y == 2"),
        ("binary", {"data": HELP.assign(y=HELP.y.mask(HELP.treat == 1))}, "arm '1'"),
        ("binary", {"null": -10}, "give -0.1"),
        ("binary", {"effect": "odds_ratio", "null": 0}, "is a ratio"),
        ("binary", {"effect": "rate_ratio"}, "risk_ratio"),
        ("binary", {"exposure": "age"}, "exposure= is for a count"),
        ("binary", {"cortype": "AR1"}, "cortype= is for a repeated"),
        ("binary", {"method": "bayes"}, "method= is for continuous"),
        ("binary", {"visit": 2}, "visit= needs time="),
        ("binary", {"events": pd.DataFrame({"id": [1]})}, "id="),
        ("binary", {"strategies": "LMCF"}, "LMCF.*no meaning"),
        ("binary", {"family": "poisson"}, "negbin"),
        ("repeated", {"time": None}, "several rows for 294"),
        ("repeated", {"id": None}, "time= needs id="),
        ("repeated", {"visit": [6, 7]}, "one visit"),
        ("responder", {"responder": "abs(bdi - 10) < 3"}, "not a cut-off"),
        ("responder", {"responder": "bdi == 0"}, "not a cut-off"),
        ("responder", {"responder": "bdi < median(bdi, na.rm = TRUE)"}, "not a cut-off|median"),
        ("responder", {"responder": "bdi - 9"}, "not a condition"),
        ("responder", {"responder": "bdi < -1"}, "No observed subject"),
        (
            "responder",
            {"responder": "chg < -5", "data": BTHEB.assign(chg=BTHEB.bdi - BTHEB.bdi_pre)},
            "names chg.*imputes bdi",
        ),
        (
            "ordinal",
            {"data": LAST.assign(grade=LAST.grade.map(dict(enumerate("abcd"))))},
            "ordered = TRUE",
        ),
        ("ordinal", {"responder": "grade < 1"}, "responder= is for"),
        (
            "ordinal",
            {
                "formula": "bdi ~ treatment + day",
                "data": BTHEB.assign(bdi=BTHEB.bdi // 9, day=BTHEB.month * 30 + BTHEB.id % 3),
                "id": "id",
                "time": "month",
            },
            "day changes",
        ),
        ("count", with_cell("recurrences", 0.5), r"whole number.*\(id 6\)"),
        ("count", with_cell("recurrences", -1), r"whole number.*\(id 6\)"),
        ("count", with_cell("months", -1), r"negative.*\(id 6\)"),
        ("count", with_cell("months", 0), r"exposure is zero.*\(id 6\)"),
        ("count", with_cell("months", np.nan), r"missing.*\(id 6\)"),
        ("count", {"end": None}, "needs exposure=.*end="),
        ("count", {"formula": "recurrences ~ treatment + offset(log(months))"}, "offset"),
        ("count", {"formula": "recurrences ~ treatment | size"}, "'|'"),
        ("count", {"informative": "died == 0"}, "informative= is for"),
        ("count", {"estimand": "hypothetical"}, "measured at a visit"),
        ("survival", {"family": "binomial"}, "family= is not for"),
        ("survival", {"strategies": "CIR"}, "CIR.*no meaning"),
        (
            "survival",
            {"formula": "Surv(time, status) ~ bili + strata(trt)"},
            "include the arm",
        ),
        ("continuous", {"end": 3}, "end= is for"),
    ],
)
def test_bad_input(name, options, message):
    with pytest.raises(InputError, match=message):
        run(name, **options)


def test_what_only_the_mmrm_has():
    result = example("count")
    assert (result.reference_based, result.delta, result.gamma) == (None, None, {})
    assert not hasattr(result, "fit")
    for kind in ("map", "course"):
        with pytest.raises(InputError):
            result.plot(kind=kind)


@pytest.mark.parametrize("seed", [0, 3])
def test_ordinary_trials_have_no_fault(seed):
    path = ROOT / "docs/validation/scripts/trial_sweep.py"
    specification = importlib.util.spec_from_file_location("trial_sweep", path)
    sweep = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(sweep)
    for kind in sweep.KINDS:
        said = sweep.outcome(kind, seed)
        assert "ran" in said
        assert not [words for words in said if words.startswith("fault")]
