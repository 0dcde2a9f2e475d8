"""What isnisurv prints, and what it does with awkward input."""

import datetime
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from isnipy import ConvergenceError, InputError, IsnipyWarning, datasets, isnisurv, report
from isnipy.formula.values import ValueLabel
from tests.design.expect import noted

UDCA, PBC = datasets.load("udca"), datasets.load("pbc").dropna(subset="trt")
ARM = "Surv(time, status) ~ trt"
LOST = {"informative": "time < cutoff", "end": "cutoff"}
WITHDRAWN = UDCA.index[(UDCA.status == 0) & (UDCA.time < UDCA.cutoff)]


RATIO = re.compile(r"(?:hazard|time) ratio of [\d.e+-]+ \([^)]* to [^)]*\)")


def words(item):
    return " ".join(str(item).split())


def blank(column, rows):
    return UDCA.assign(**{column: UDCA[column].mask(UDCA.index.isin(rows))})


@pytest.fixture(scope="module")
def fit():
    return isnisurv(ARM, UDCA, by="trt", **LOST)


def test_the_summary_states_the_end_and_the_censorings(fit):
    said = words(fit.summary())
    assert re.search(r"24 \(placebo: 16, UDCA: 8\)", said)
    assert "cutoff (1099 to 1890)" in said
    assert re.search(r"gamma > 0 [^.]* sooner", said)
    short = isnisurv(ARM, UDCA, by="trt", informative="time < cutoff", end=3 * 365.25)
    late = (UDCA.time[WITHDRAWN] >= 3 * 365.25).sum()
    assert re.search(rf"or after [^.]*\b{late}\b|\b{late} [^.]*or after", words(short.summary()))
    default = isnisurv(ARM, UDCA, by="trt", informative="time < cutoff")
    assert "1896" in words(default.summary())
    found = [f.isni_by.placebo.item() for f in (fit, default, short)]
    assert_allclose(found, [-0.126, -0.143, -0.101], atol=5e-4)


def test_one_gamma_for_all_is_said_to_hide_sensitivity():
    model = "Surv(time, status == 2) ~ trt + age + log(bili)"
    plain = isnisurv(model, PBC, informative="status == 1")
    for said in (words(plain.summary()), plain.interpret()):
        assert re.search(r'trtpenicillamine .*c = 0\.93.*by="trt"', said)
    assert "c = 0.93" in words(plain.contrast("-trtpenicillamine").summary())


def test_tipping_points_are_exact_and_said_as_hazard_ratios():
    fit = isnisurv(ARM, UDCA, by="trt")
    exact, linear = (fit.tipping_point(along="apart", exact=e).iloc[1] for e in (True, False))
    assert exact.hazard_ratio == pytest.approx(np.exp(exact.gamma))
    assert linear.gamma == pytest.approx(exact.linear) != pytest.approx(exact.gamma, abs=0.01)
    at = fit.profile({"placebo": -exact.gamma, "UDCA": exact.gamma}).tidy()
    assert at.conf_high.item() == pytest.approx(0, abs=1e-6)
    said = fit.interpret()
    assert said_ratio(fit) == ["hazard ratio of 0.422 (0.262 to 0.681)"]
    assert f"gamma = {-exact.gamma:.3g} in placebo" in said
    assert f" {1 / exact.hazard_ratio:.3g} " in said
    assert not re.search("(?i)odds|being missing", said + str(fit.profile([1])))


def test_only_an_effect_is_said_as_a_ratio():
    fit = isnisurv(ARM + " * bili", UDCA, "weibull", subset="time > 0", **LOST)
    ratio = rf"time ratio of {np.exp(fit.coef['trtUDCA']):.3g} .* bili is 0"
    assert re.search(ratio, fit.interpret())
    assert ") where trt is placebo." in fit.interpret("bili")
    for term in ("(Intercept)", "Log(scale)", "trtUDCA:bili"):
        assert not said_ratio(fit, term)


def said_ratio(fit, term=None):
    return RATIO.findall(fit.interpret(term))


@pytest.mark.parametrize("dist", ["cox", "weibull"])
def test_an_ordered_arm_has_the_ratio_between_its_levels(dist, tmp_path):
    data = UDCA.assign(trt=UDCA.trt.cat.as_ordered()).query("time > 0")
    ordered = isnisurv(ARM, data, dist, **LOST)
    summary = words(ordered.summary())
    claim = "Estimates are log hazard ratios"
    assert claim not in summary
    plain = isnisurv(ARM.replace("trt", re.search(r"write (factor.*?\))", summary)[1]), data, dist)
    assert (claim in words(plain.summary())) == (dist == "cox")
    (ratio,) = said_ratio(plain)
    assert f"ratio of {np.exp(plain.coef.filter(like='UDCA').item()):.3g} (" in ratio
    assert re.search(f"UDCA against placebo.*{re.escape(ratio)}", ordered.interpret())
    assert "For placebo against UDCA" in ordered.contrast("-trt.L").interpret()
    if dist == "cox":
        report(ordered, path=tmp_path / "r.html")
        page = (tmp_path / "r.html").read_text(encoding="utf-8")
        assert set(RATIO.findall(page)) == {ratio}


@pytest.mark.parametrize(
    ("right", "term"),
    [
        ("poly(bili, 2)", "poly(bili, 2)1"),
        ("poly(bili, 1)", "poly(bili, 1)"),
        ("ns(bili, 2)", "ns(bili, 2)2"),
        ("bili + I(bili^2)", "bili"),
        ("ordered(id %% 4)", "ordered(id%%4).L"),
        ("trt * ordered(stage)", "trtUDCA"),
        ("trt * poly(bili, 2)", "trtUDCA"),
    ],
)
def test_a_column_that_compares_no_two_subjects_has_no_ratio(right, term):
    fit = isnisurv(f"Surv(time, status) ~ {right}", UDCA.dropna(subset="stage"), **LOST)
    assert not said_ratio(fit, term)
    assert "on the log hazard scale" in words(fit.summary())


def test_a_contrast_is_a_ratio_if_it_compares_two_levels():
    data = UDCA.assign(arm=np.array(["a", "b", "c"])[UDCA.id % 3])
    fit, other = (
        isnisurv(f"Surv(time, status) ~ {arm} + bili", data, **LOST)
        for arm in ("arm", "factor(arm, c('b', 'c', 'a'))")
    )
    assert said_ratio(fit.contrast("armc - armb")) == said_ratio(other) != []
    assert f"of {np.exp(2 * fit.coef['bili']):.3g} (" in said_ratio(fit.contrast("2*bili"))[0]
    assert not said_ratio(fit.contrast("armc + armb"))


def test_a_parametric_mar_fit_predicts_from_the_formula():
    fit = isnisurv(ARM + " + log(bili)", UDCA, "weibull", subset="time > 0")
    found = fit.mar.predict(pd.DataFrame({"trt": ["UDCA"], "bili": [np.e]}))
    assert_allclose(found, np.exp(fit.coef.iloc[:3].sum()))
    assert f"{fit.aic:.0f}" in str(fit.mar.summary())


def test_a_contrast_is_a_term_of_another_coding():
    model = "Surv(time, status) ~ trt * {}"
    fit, other = (isnisurv(model.format(x), UDCA, by="trt") for x in ("bili", "I(bili - 2)"))
    own, gamma = fit.contrast("trtUDCA + 2*trtUDCA:bili"), {"UDCA": 1.5}
    assert_allclose(own.tidy().iloc[0, 1:].astype(float), other.tidy().iloc[0, 1:].astype(float))
    found, expected = (f.profile(gamma).tidy().iloc[0] for f in (own, other))
    assert_allclose([found.estimate, found.std_error], [expected.estimate, expected.std_error])


def test_the_report_has_the_exact_range_and_three_figures(fit, tmp_path):
    other = isnisurv(ARM, UDCA, **LOST)
    report(fit, other.profile([-1, 1]), path=tmp_path / "r.html")
    page, grid = (tmp_path / "r.html").read_text(encoding="utf-8"), fit.profile().tidy()
    assert f"{grid.estimate.min():.3f} to {grid.estimate.max():.3f}" in page
    assert page.count("<figure") >= 3
    assert "log-odds" not in page


@pytest.mark.parametrize(
    "status",
    [
        "status == 1",
        "status + 1",
        "event = status > 0",
        "status, type = 'right'",
        "type = 'r', status",
        "time2 = status",
    ],
)
def test_every_coding_of_the_status(fit, status):
    other = isnisurv(f"Surv(time, {status}) ~ trt", UDCA.convert_dtypes(), by="trt", **LOST)
    pd.testing.assert_frame_equal(other.tidy(), fit.tidy())


def test_a_subset_does_not_change_what_a_code_means():
    with pytest.raises(InputError, match="no event"):
        isnisurv("Surv(time, status + 1) ~ trt", UDCA, subset="status == 0")


def labelled(codes, labels):
    levels = [ValueLabel(label) for label in labels]
    for code, level in enumerate(levels):
        level.code = code
    return pd.Categorical.from_codes(codes, pd.Index(levels, dtype=object))


ADAM = UDCA.assign(
    CNSR=1 - UDCA.status,
    PFS_CNSR=1 - UDCA.status,
    cnsr3=(1 - UDCA.status) * (1 + UDCA.id % 2),
    CNSRC=labelled(1 - UDCA.status, ["Event", "Censored"]),
    CNSRF=pd.Categorical(1 - UDCA.status),
)


@pytest.mark.parametrize(
    "status",
    ["CNSR", "as.numeric(CNSR)", "I(CNSR)", "CNSR == 1", "CNSR + 1", "PFS_CNSR", "cnsr3 > 0",
     "cnsr3 != 1", "cnsr3 < 2",
     "as.numeric(CNSRC)", "as.numeric(CNSRF)", "cnsr3", "CNSRC", "CNSRF"],
)  # fmt: skip
def test_a_reversed_cnsr_is_noticed_and_the_remedy_works(fit, status):
    with pytest.raises((IsnipyWarning, InputError)) as caught:
        isnisurv(f"Surv(time, {status}) ~ trt", ADAM)
    remedy = re.search(r"(Surv\(.*\))\.$", str(caught.value))[1]
    assert_allclose(isnisurv(f"{remedy} ~ trt", ADAM).coef, fit.coef)


@pytest.mark.parametrize("status", ["1 - CNSR", "!CNSR", "CNSR != 1", "cnsr3 < 1"])
def test_a_cnsr_the_right_way_round_is_not(status):
    assert not isnisurv(f"Surv(time, {status}) ~ trt", ADAM).notes


@pytest.mark.parametrize(
    ("name", "column", "status"),
    [
        ("is_censored", UDCA.status == 0, "is_censored"),
        ("isCensored", 1 - UDCA.status, "isCensored == 1"),
        ("OS_CENSOR", 1 - UDCA.status, "OS_CENSOR"),
        ("censored", np.where(UDCA.status, "no", "yes"), "censored == 'yes'"),
        ("alive", 1 - UDCA.status, "alive"),
    ],
)
def test_a_status_that_is_named_for_censoring(fit, name, column, status):
    data = UDCA.assign(**{name: column})
    with noted("event-status", f"98 of the 98 .*{name}") as notes:
        isnisurv(f"Surv(time, {status}) ~ trt", data)
    remedy = re.search(r"(Surv\(.*\))\.$", notes[0])[1]
    assert_allclose(isnisurv(f"{remedy} ~ trt", data).coef, fit.coef)


@pytest.mark.parametrize(
    "status", ["uncensored", "not_censored", "census", "cens == 1", "time < censored_at"]
)
def test_names_that_are_no_reason_for_doubt(status):
    events = dict.fromkeys(["uncensored", "not_censored", "census", "cens"], UDCA.status)
    data = UDCA.assign(**events, censored_at=UDCA.time + UDCA.status)
    assert not isnisurv(f"Surv(time, {status}) ~ trt", data).notes


def test_subjects_counted_twice(fit):
    adtte = pd.concat([UDCA.assign(USUBJID=UDCA.id, PARAMCD=code) for code in ("OS", "PFS")])
    with noted("repeated-subjects", "PARAMCD is 'OS', 'PFS'") as notes:
        isnisurv(ARM, adtte, **LOST)
    subset = re.search(r'subset="(.*)"', notes[0])[1]
    assert_allclose(isnisurv(ARM, adtte, subset=subset, **LOST).se, fit.se)
    reads = adtte.rename(columns={"PARAMCD": "reader", "USUBJID": "usubjid"})
    with noted("repeated-subjects", r"usubjid .*\(1, 2, "):
        isnisurv(ARM, reads, **LOST)
    assert_allclose(isnisurv(ARM, reads, subset="reader == 'OS'", **LOST).se, fit.se)


DATED = UDCA.assign(
    entry=lambda d: pd.Timestamp("2024-06-30") - pd.to_timedelta(d.cutoff, unit="D"),
    stop=lambda d: d.entry + pd.to_timedelta(d.time, unit="D"),
    cut=datetime.date(2024, 6, 30),
    written="2024-06-30",
)


@pytest.mark.parametrize(
    "end",
    ["cut", "as.Date(cut)", "as.Date(written)", "as.Date('2024-06-30')", "as.numeric(cut)/365.25",
     "entry + 730", "pmin(cut, entry + 730)", "closed", np.datetime64("2024-06-30"), DATED.cut],
)  # fmt: skip
def test_dates_are_no_end(end):
    with pytest.raises(InputError, match="end= holds dates"):
        isnisurv(ARM, DATED, end=end, context={"closed": pd.Timestamp("2024-06-30")})


@pytest.mark.parametrize("time", ["stop", "as.numeric(stop)", "ifelse(status, stop, cut) - 1"])
def test_dates_are_no_time(time):
    with pytest.raises(InputError, match=r"holds dates.*Surv\(stop - entry, status\)"):
        isnisurv(f"Surv({time}, status) ~ trt", DATED)


@pytest.mark.parametrize(
    ("time", "end"),
    [
        ("stop - entry", "as.Date('2024-06-30') - entry"),
        ("as.numeric(stop - entry + 1)/7", "(1 - as.numeric(entry) + as.Date(written))/7"),
        ("status*stop + (1 - status)*stop - entry", "ifelse(is.na(cut) | cut < stop, 0, cutoff)"),
        ("days(entry, stop)", pd.to_timedelta(DATED.cutoff, unit="D")),
    ],
)
def test_differences_of_dates_are_times(fit, time, end):
    options = {"informative": "time < cutoff", "context": {"days": lambda a, b: b - a}}
    assert_allclose(
        isnisurv(f"Surv({time}, status) ~ trt", DATED, end=end, **options).isni, fit.isni
    )


def test_a_timedelta_counts_in_days():
    expected = isnisurv(ARM, UDCA, end=1400).isni
    for end in (np.timedelta64(200, "W"), pd.Timedelta(days=1400), datetime.timedelta(1400)):
        assert_allclose(isnisurv(ARM, UDCA, end=end).isni, expected)
    for end in (np.timedelta64(4, "Y"), np.timedelta64("NaT", "D")):
        with pytest.raises(InputError, match="end="):
            isnisurv(ARM, UDCA, end=end)


@pytest.mark.parametrize("dist", ["cox", "weibull"])
@pytest.mark.parametrize("end", [5, "cutoff / 7", "cutoff * 7"])
def test_an_end_in_another_unit_is_warned_of(dist, end):
    with pytest.warns(IsnipyWarning) as caught:
        isnisurv("Surv(time + 1, status) ~ trt", UDCA, dist, end=end)
    assert caught[0].message.note.code == "follow-up"
    assert "time + 1" in caught[0].message.note


def test_a_cox_model_can_add_nothing_after_its_last_event():
    late = {"informative": f"time > {UDCA.time[UDCA.status == 1].max()}", "subset": "time > 0"}
    with pytest.warns(IsnipyWarning, match='ISNI is zero.*dist="weibull"'):
        assert isnisurv(ARM, UDCA, **late).isni.item() == 0
    assert isnisurv(ARM, UDCA, dist="weibull", **late).isni.all()


@pytest.mark.parametrize("column", ["time", "status", "trt", "stage"])
def test_a_missing_value_drops_its_row(column):
    formula, rows = ARM + " + strata(stage)", WITHDRAWN[:2]
    with noted("rows-dropped", rf"2 rows .* {column} \(2\).* 2 of the 24 "):
        found = isnisurv(formula, blank(column, rows), by="trt", **LOST)
    assert "2 rows dropped" in str(found.summary())
    assert_allclose(found.isni, isnisurv(formula, UDCA.drop(rows), **LOST).isni)


def test_what_is_not_needed_may_be_missing(fit):
    others = ~UDCA.index.isin(WITHDRAWN)
    data = UDCA.assign(
        lost=(UDCA.time < UDCA.cutoff).astype("boolean").mask(UDCA.status == 1),
        cutoff=UDCA.cutoff.mask(others),
        group=UDCA.trt.mask(others),
    )
    found = isnisurv(ARM, data, informative="lost", end="cutoff", by="group")
    assert_allclose(found.isni_by, fit.isni_by)
    assert_allclose(found.tipping_point(null=-0.3).gamma, fit.tipping_point(null=-0.3).gamma)
    with pytest.raises(InputError, match="need every subject's level"):
        found.plot(kind="survival")


def test_with_nobody_open_isni_is_zero(fit):
    with pytest.warns(IsnipyWarning, match="Nobody is censored informatively"):
        found = isnisurv(ARM, UDCA, end=0)
    assert found.isni.item() == 0
    assert_allclose(found.profile([3]).tidy().std_error, fit.se)
    one = isnisurv(ARM, UDCA, informative="time < cutoff & trt == 'UDCA'", end="cutoff", by="trt")
    assert one.isni_by.placebo.item() == 0
    assert re.search(r"placebo[^.]* zero", words(one.summary()))


@pytest.mark.parametrize("dist", ["cox", "weibull"])
def test_an_arm_without_events(dist):
    data = UDCA.assign(status=UDCA.status * (UDCA.trt == "placebo"), time=UDCA.time + 1)
    with pytest.warns(IsnipyWarning, match="trtUDCA has no finite estimate"):
        found = isnisurv(ARM + " + bili", data, dist, end=1500)
    assert found.tidy().set_index("term").loc["trtUDCA"].isna().all()
    alone = isnisurv("Surv(time, status) ~ bili", data, dist, end=1500, subset="trt == 'placebo'")
    assert_allclose(found.c["bili"], alone.c["bili"], rtol=1e-5)
    assert "linear approximations" in found.interpret()
    for verb in (found.profile, found.tipping_point, lambda: found.plot(gamma=1)):
        with pytest.raises(InputError, match=r"no exact curve.*trtUDCA"):
            verb()


def test_a_predictor_that_foretells_the_order_of_events():
    with pytest.raises(ConvergenceError, match="time seems to be infinite"):
        isnisurv(ARM + " + time", UDCA)


FIRST = rf"1 row \(index {WITHDRAWN[0]}\)"


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("Surv(time - 1, status) ~ trt", {}, r"negative in 1 row \(index 150\)"),
        ("Surv(1 / time, status) ~ trt", {}, r"infinite .*\(index 150\)"),
        (ARM, {"dist": "weibull"}, r"zero in 1 row \(index 150\)"),
        (ARM, {"data": PBC}, r"Surv\(time, status == 2\)"),
        ("Surv(time, trt) ~ bili", {}, "holds the categories 'placebo', 'UDCA'"),
        ("Surv(time, status > 1) ~ trt", {}, "no event"),
        ("time ~ trt", {}, r"must be written Surv\(time, status\)"),
        ("Surv(time) ~ trt", {}, "needs a time and an event"),
        ("Surv(time, status, type = 'left') ~ trt", {}, 'right censoring.*"left"'),
        ("Surv(time, status, origin = 5) ~ trt", {}, "origin"),
        ("Surv(0, time, status) ~ trt", {}, "three-argument Surv"),
        (ARM + " | bili", {}, r"no '\| S'"),
        (ARM + " + cluster(id)", {}, r"cluster\(id\) cannot be used"),
        (ARM + " + tt(bili)", {}, r"tt\(bili\) cannot be used"),
        (ARM + " + offset(bili)", {}, r"offset\(bili\) cannot be used"),
        (ARM, {"weights": "bili"}, "cannot use weights="),
        (ARM, {"offset": "bili"}, "cannot use offset="),
        (ARM + " + strata(stage)", {"dist": "weibull"}, 'dist="cox"'),
        (ARM + " * strata(stage)", {}, "a term of its own"),
        (ARM + " + strata(stage, na.group = TRUE)", {}, "no options"),
        ("Surv(time, status) ~ strata(stage)", {}, "needs a predictor"),
        (ARM + " + bili + I(2 * bili)", {}, r"I\(2 \* bili\) is aliased"),
        (ARM + " + I(stage / 3) + strata(stage)", {}, r"I\(stage/3\) .* within each stratum"),
        (ARM + " + I(time == 0)", {}, "at risk.* constant"),
        (ARM, {"informative": "bili"}, r"TRUE or FALSE.*\(index 1, "),
        (ARM, {"informative": "trt"}, "TRUE or FALSE"),
        (ARM, {"data": blank("cutoff", WITHDRAWN[:1]), **LOST}, f"informative= is .*{FIRST}"),
        (ARM, {"data": blank("cutoff", WITHDRAWN[:1]), "end": "cutoff"}, f"end= is .*{FIRST}"),
        (ARM, {"data": blank("stage", WITHDRAWN[:1]), "by": "stage"}, f"by= is .*{FIRST}"),
        (ARM, {"end": "-cutoff"}, "end= is negative"),
        (ARM, {"end": "time < cutoff"}, "Did you mean informative="),
        (ARM, {"end": pd.to_datetime(UDCA.cutoff, unit="D")}, "end= holds dates"),
        (ARM, {"dist": "weibul"}, "Did you mean 'weibull'"),
        (ARM, {"dist": "weibull", "ties": "breslow"}, "ties=.* Cox"),
    ],
)
def test_bad_input_is_refused(formula, options, message):
    with pytest.raises(InputError, match=message):
        isnisurv(formula, **{"data": UDCA, **options})


@pytest.mark.parametrize(
    ("verb", "options", "message"),
    [
        ("profile", {"gamma": [0, 10.5]}, "from -10 to 10"),
        ("profile", {"gamma": {"UDCA": -11}}, "from -10 to 10"),
        ("tipping_point", {"gamma": (-1, 11)}, "from -10 to 10"),
        ("plot", {"gamma": 11}, "from -10 to 10"),
        ("plot", {"gamma": [1, 2]}, "take one gamma"),
        ("plot", {"gamma": 1, "kind": "map"}, 'gamma= is for kind="survival"'),
        ("plot", {"kind": "patterns"}, "not available"),
        ("emmeans", {"specs": "trt"}, "censored times.*contrast"),
        ("missingness", {}, "Censoring is not modelled"),
    ],
)
def test_a_verb_refuses_what_it_cannot_do(fit, verb, options, message):
    with pytest.raises(InputError, match=message):
        getattr(fit, verb)(**options)
