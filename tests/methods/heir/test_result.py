import dataclasses
import io
import pickle
import textwrap
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import isnipy
from isnipy import InputError
from isnipy.sensitivity.result import Presentation
from tests.methods.heir.cases import COLLEGES, from_summaries, pick, quick, region, simulated

TRIAL = isnipy.datasets.load("btheb").query("month == 3")


@pytest.fixture(scope="module")
def colleges():
    return from_summaries("csat ~ kind", COLLEGES, beta=(0.94, 1))


def test_tidy_has_every_target_and_region():
    tidy = quick("x + y ~ arm", simulated(), alpha=(0, 1)).tidy()
    assert list(tidy) == ["group", "variable", "parameter", "region", "lower", "upper"]
    assert list(tidy.region) == ["heir", "weak", "pointwise", "strong"] * 12
    own = ["x mean", "x sd", "y mean", "y sd", "x:y correlation"]
    expected = [f"{group} {target}" for group in "ab" for target in own]
    expected += ["b - a x mean_difference", "b - a y mean_difference"]
    assert list(tidy.iloc[::4, :3].agg(" ".join, axis=1)) == expected


def test_the_printout():
    result = from_summaries("csat ~ kind", COLLEGES, beta=(0.94, 1), n_resamples=2000)
    expected = Path(__file__).with_name("printout.txt").read_text(encoding="utf-8")
    assert f"{result.summary()}\n\n{textwrap.fill(result.interpret(), 80)}\n" == expected


def test_groups_that_are_numbers_and_a_binary_outcome_are_named():
    data = simulated().assign(treated=lambda d: (d.arm == "b") * 1)
    data["cured"] = (data.x > 13).map({False: "no", True: "yes"}).where(data.x.notna())
    result = quick("cured ~ treated", data, mean=(0, 1))
    assert "0 in group 1, 1 in group 0" in str(result)
    assert "proportion with cured = yes" in result.plot().get_xlabel()
    assert "larger values" not in result.interpret()
    assert "larger values" in quick("x ~ treated", data, mean=(0, 1)).interpret()


def test_the_tipping_table_of_the_command_holds_every_number(colleges):
    points = colleges.tipping_point()
    columns = dict(Presentation.of(colleges).tipping_table(points).columns)
    assert_allclose(np.array(columns["Range low"], float), points.low, atol=5e-4)
    assert_allclose(np.array(columns["beta in Public"], float), points.reference_beta)


def test_a_limit_near_zero_shows_its_side():
    result = quick("bdi ~ treatment", TRIAL, alpha=(0, 5))
    upper = region(result, "weak", parameter="mean_difference")[1]
    assert 0 < upper < 0.05
    assert f"[-11.1, {upper:.1g}] " in str(result)


def test_defaults_and_separate_ranges_are_stated():
    text = " ".join(str(quick("x + y ~ arm", simulated(), alpha={"a": 0, "b": (0, 2)})).split())
    for phrase in ("alpha = 0 for a", "0 to 2 for b", "lam = 1", "corr from -1 to 1"):
        assert phrase in text


def test_small_patterns_are_said_to_raise_sds():
    data = simulated(60, missing=0.4)
    result = quick("x + y + z ~ 1", data, alpha=0)
    assert "raises SDs" in " ".join(str(result).split())
    assert "raises SDs" not in " ".join(str(quick("x ~ 1", data, alpha=0)).split())


def test_a_result_is_frozen_and_picklable(colleges, capsys):
    assert_frame_equal(pickle.loads(pickle.dumps(colleges)).tidy(), colleges.tidy())
    with pytest.raises(dataclasses.FrozenInstanceError):
        colleges.level = 0.5
    quick("bdi ~ 1", TRIAL, alpha=1)
    assert capsys.readouterr() == ("", "")


def test_the_facts_names_terms_as_a_regression_does():
    result = quick("bdi ~ treatment", TRIAL, alpha=(0, 5))
    facts, means = (
        Presentation.of(result).facts,
        TRIAL.groupby("treatment", observed=True).bdi.mean(),
    )
    intercept, effect = facts.ranges
    assert (intercept.term, effect.term) == ("(Intercept)", "treatmentBtheB")
    assert (intercept.mar, effect.mar) == pytest.approx((means.TAU, means.BtheB - means.TAU))
    assert_allclose([effect.low, effect.high], region(result, "heir", group="BtheB - TAU"))
    assert_allclose(
        [effect.conf_low, effect.conf_high], region(result, "strong", group="BtheB - TAU")
    )
    assert facts.provenance.patterns.counts.tolist() == [[36, 37], [12, 15]]
    assert (facts.examined, facts.seed) == ("alpha from 0 to 5", 1)
    assert [r.term for r in Presentation.of(quick("bdi ~ 1", TRIAL, alpha=1)).facts.ranges] == [
        "(Intercept)"
    ]


@pytest.mark.parametrize(
    ("chosen", "labels"),
    [
        ({}, {"parameter": "mean_difference"}),
        ({"term": "(Intercept)"}, {"parameter": "mean", "group": "Public"}),
        ({"parameter": "sd"}, {"parameter": "sd"}),
    ],
)
def test_the_bars_are_the_regions(colleges, chosen, labels):
    ax, tidy = colleges.plot(**chosen), pick(colleges.tidy(), **labels)
    for lines, name in zip(ax.collections, ("strong", "pointwise", "weak"), strict=True):
        drawn = [segment[:, 0] for segment in lines.get_segments()]
        assert_allclose(drawn, pick(tidy, region=name)[["lower", "upper"]])
    outlines = [(bar.get_x(), bar.get_x() + bar.get_width()) for bar in ax.patches]
    assert_allclose(outlines, pick(tidy, region="heir")[["lower", "upper"]])


def test_the_error_curves_are_those_of_new_fits():
    ax = quick("bdi ~ treatment", TRIAL, alpha=(0, 5)).plot(kind="se", group="BtheB")
    arm = TRIAL[TRIAL.treatment == "BtheB"]
    curves = {line.get_label(): line.get_xydata()[70] for line in ax.lines[1:]}
    x, centre = curves["Fixed mean"][0], arm.bdi.mean()
    for name, given in {
        "Fixed mean": {"mean": x},
        "Shift α": {"alpha": x - centre},
        "Ratio β": {"beta": x / centre},
        "Quantile p": {"quantile": 0.75},
    }.items():
        error = quick("bdi ~ 1", arm, **given).bounds().std_error[0]
        assert curves[name][1] == pytest.approx(error)
    assert "smaller values go missing" in ax.get_xlabel()


def test_the_quantile_curve_from_summaries_is_that_of_normal_data(colleges):
    line = colleges.plot(kind="se").lines[-1]
    assert line.get_label() == "Quantile p, if normal"
    assert line.get_xdata()[85] == pytest.approx(1083, abs=0.1)  # the paper's p = 0.9
    y = np.random.default_rng(0).normal(945.3, 107.5, 470 * 400)
    y[251 * 400 :] = np.nan
    error = quick("y ~ 1", {"y": y}, quantile=0.9, n_resamples=2).bounds().std_error[0]
    assert line.get_ydata()[85] == pytest.approx(20 * error, rel=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "region"}, "Did you mean 'regions'"),
        ({"group": "Privat"}, "Did you mean 'Private'"),
        ({"parameter": "correlation"}, "no parameter 'correlation'"),
        ({"kind": "se", "parameter": "sd"}, "Choose a mean"),
    ],
)
def test_plots_that_cannot_be_drawn(colleges, options, message):
    with pytest.raises(InputError, match=message):
        colleges.plot(**options)


def test_labels_stay_text():
    data = simulated().rename(columns={"x": "$a_^$"})
    data["arm"] = data.arm.map({"a": "<b>", "b": r"$\nothing$"})
    result = quick("`$a_^$` ~ arm", data, alpha={"$a_^$": (0, 1)})
    assert "<b>" not in result._repr_html_()
    assert "&lt;b&gt;" in result._repr_html_()
    for kind in ("regions", "se"):
        result.plot(kind=kind).figure.savefig(io.BytesIO(), dpi=30)  # fails if read as maths
