"""What a result says, draws and hands on."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import isnipy
from isnipy import InputError, IsnipyWarning
from isnipy.sensitivity.result import Presentation
from tests.methods.refmi.cases import BTHEB, NUMBERS, assert_same, btheb

MILK = {"id": "cow", "time": "week", "arm": "diet", "reference": "lupins"}


def words(text):
    return " ".join(str(text).split())


def responders(frame):
    last = frame[frame.month == 8]
    return smf.logit("I(1*(bdi < 10)) ~ bdi_pre + treatment", last).fit(disp=0)


@pytest.fixture(scope="module")
def result():
    return btheb(strategy=["JR", "MAR"])


@pytest.fixture(scope="module")
def own():
    return btheb(method="bayes", m=3, rng=1, analysis=lambda frame: responders(frame))


def test_the_columns_of_tidy(result, own):
    assert list(result.tidy()) == ["strategy", "visit", "term", *NUMBERS]
    assert result.tidy().term[:3].tolist() == ["BtheB - TAU", "TAU", "BtheB"]
    assert list(own.tidy()) == [*result.tidy(), "df", "mc_error"]
    assert own.tidy().visit.isna().all()


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({}, "frequentist, by the jackknife"),
        ({"method": "anchored"}, "information-anchored, by the jackknife"),
        ({"method": "bayes", "m": 5}, "information-anchored, by Rubin's rules"),
    ],
)
def test_every_summary_says_which_standard_error(options, said):
    found = btheb(**options)
    for text in (found.summary(), found.summary("TAU"), found.interpret()):
        assert f"Standard errors are {said}" in words(text)


def test_the_sentences_hold_the_numbers_of_the_tables(result):
    row, point = result.tidy().iloc[9], result.tipping_point(strategy="JR").iloc[0]
    assert f"BtheB - TAU at month 8 is {row.estimate:.3g} (95% CI" in result.interpret()
    assert f"changes sign at delta = {point.delta:.3g}" in result.interpret()
    shifted = btheb(strategy="MAR", delta={"BtheB": 2}).interpret()
    assert "by 2 in BtheB" in shifted
    assert "higher bdi" in shifted
    assert f"no delta, it is {result.tidy().estimate[21]:.3g}." in shifted


def test_completed_frames_keep_the_data(result):
    with pytest.warns(IsnipyWarning, match="understates variances"):
        (frame,) = result.completed("MAR")
    pd.testing.assert_frame_equal(
        frame.assign(bdi=frame.bdi.mask(BTHEB.bdi.isna())), BTHEB, check_dtype=False
    )
    assert frame.bdi.notna().all()


def test_strategies_share_random_numbers_and_a_seed_repeats():
    both = btheb(strategy=["CR", "JR"], method="bayes", m=4)
    alone = btheb(method="bayes", m=4, rng=both.seed)
    assert_same(both.tidy()[12:], alone, 0)
    first, second = (both.completed(name)[-1].query("treatment == 'TAU'") for name in ("CR", "JR"))
    np.testing.assert_allclose(first.bdi, second.bdi)
    assert len(both.completed()[1:]) == 3


def test_an_analysis_of_ones_own_pickles_draws_and_leads_with_the_arm(own):
    copy = pickle.loads(pickle.dumps(own))
    assert_same(copy.tipping_map({"BtheB": 0}), own.tidy()[1:2], 0)
    assert "estimate of treatment[T.BtheB] is" in own.interpret()
    assert "treatment[T.BtheB]" in own.plot(kind="curve", delta=[-3, 3]).get_ylabel()
    assert own.plot(kind="map", delta={"TAU": [0, 2], "BtheB": [0, 2]}).get_xlim() == (0, 2)


def test_three_arms_shift_the_compared_one():
    milk = isnipy.datasets.load("milk")
    found = isnipy.refmi("protein ~ diet*week", milk, **MILK, subset="week %in% c(1, 9, 19)")
    long = milk.assign(diet=milk.diet.astype(str).str.replace("barley", "barley, rolled"))
    printed = str(isnipy.refmi("protein ~ diet*week", long, **MILK, subset="week > 17"))
    assert max(map(len, printed.splitlines())) <= 80
    points = found.tipping_point().drop_duplicates("term")
    assert points.term.tolist() == ["barley - lupins", "barley+lupins - lupins"]
    assert points.arm.tolist() == ["barley", "barley+lupins"]
    assert set(found.tipping_point(arm="lupins").arm) == {"lupins"}
    rows = found.tipping_map(term="barley+lupins - lupins")
    assert rows.filter(like="delta_").nunique().tolist() == [41, 1, 41]
    assert "barley+lupins" in found.plot(kind="map", term="barley+lupins - lupins").get_ylabel()


def test_nothing_tips_where_nothing_is_shifted(result):
    assert set(result.tipping_point(visit=2).note) == {"none in range"}
    assert len(result.tipping_map(dict.fromkeys(("TAU", "BtheB"), range(101)))) == 2 * 101**2


def test_the_means_drawn_are_those_of_the_table(result):
    drawn = [line.get_ydata() for line in result.plot().lines if len(line.get_ydata())]
    rows = result.tidy().query("term != 'BtheB - TAU'").groupby(["strategy", "term"], sort=False)
    np.testing.assert_allclose(drawn, [own.estimate for _, own in rows])
    title = result.plot(kind="map", strategy="MAR", visit=5).get_title("left")
    assert title.replace("\n", " ").endswith("month 5, under missing at random")


@pytest.mark.parametrize(
    ("verb", "options", "message"),
    [
        ("tipping_point", {"visit": 4}, "visit= names 4"),
        ("tipping_point", {"strategy": "CR"}, "only JR and MAR"),
        ("tipping_point", {"delta": {"TAU": [0, 1]}}, "list of values"),
        ("tipping_map", {"delta": [0, 1]}, "Name the arms"),
        ("summary", {"term": "BtheB-TAU"}, "Did you mean 'BtheB - TAU'"),
        ("plot", {"kind": "map", "delta": {"TAU": [0, 1]}}, "two arms that vary"),
        ("plot", {"visit": 5}, 'no effect on kind="means"'),
    ],
)
def test_bad_options_of_a_verb(result, verb, options, message):
    with pytest.raises(InputError, match=message):
        getattr(result, verb)(**options)


def test_the_report(result, own, tmp_path):
    isnipy.report(result, own, path=tmp_path / "trial.html")
    page = (tmp_path / "trial.html").read_text(encoding="utf-8")
    assert "conclusion under jump to reference" in page
    assert "frequentist, by the jackknife" in page
    span = Presentation.of(result).facts.ranges[0]
    assert [span.high, span.mar] == pytest.approx(result.tidy().estimate[[9, 21]].tolist())
