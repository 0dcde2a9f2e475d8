"""What a result prints, draws and says."""

import dataclasses
import pickle
import re

import numpy as np
import pandas as pd
import pytest

from isnipy import InputError, datasets, isniglm, isnimgm, missing_patterns
from tests.resources import read_csv
from tests.simulated_trials import trial


@pytest.fixture(scope="module")
def sos():
    return isniglm("sexact ~ gender*faculty", family="binomial", data=datasets.load("sos"))


def test_summary(sos):
    assert str(sos.summary()).splitlines() == [
        "Call:",
        'isniglm("sexact ~ gender*faculty", family="binomial",',
        "    data=<6136 rows, 3 columns>)",
        "",
        "                         MAR Est.  Std. Err      ISNI      c",
        "(Intercept)              1.081531  0.055611  0.410141 0.1356",
        "genderfemale             0.030808  0.079583 -0.038984 2.0414",
        "facultymdv              -0.733886  0.149215 -0.169859 0.8785",
        "genderfemale:facultymdv  0.102133  0.206696  0.027541 7.5049",
        "",
        "6,136 rows: 3,828 observed, 2,308 missing (37.6%).",
        "No rows dropped.",
        "Under MAR the odds ratio for genderfemale is 1.03 (95% CI 0.882 to 1.21) where",
        "  faculty is other.",
        "ISNI, the index of local sensitivity to nonignorability, is the change in an",
        "  estimate per unit of gamma, the departure from missing at random (MAR). If c <",
        "  1, a modest departure moves the estimate by one standard error.",
        "gamma > 0 means that 'yes' is more often missing than 'no'.",
        "Sensitive (c < 1): (Intercept), facultymdv.",
        "genderfemale is sensitive (c = 0.10 by group) if the levels of gender depart",
        '  from MAR in different ways. To examine that, add by="gender".',
    ]


def test_the_saturated_model_has_a_closed_form(sos):
    """In one cell, ISNI of the log-odds is the share that is missing: 1189 of 2899 for men."""
    men, women = 1189 / (1189 + 1710), 978 / (978 + 1657)
    assert sos.isni.iloc[:2].tolist() == pytest.approx([men, women - men], abs=1e-9)


def test_print_and_footer_of_a_longitudinal_fit():
    fit = isnimgm("bdi ~ month", datasets.load("btheb"), id="id")
    assert "logLik of the MAR model" in str(fit)
    assert "sigma" in str(fit).split("c statistics:")[1]
    footer = " ".join(str(fit.summary()).split())
    assert re.search(r"400 rows\D+100 subjects\D+280 observed, 0\D+120\D+48 subjects", footer)


def test_frozen_and_picklable(sos, capsys):
    with pytest.raises(dataclasses.FrozenInstanceError):
        sos.coef = None
    changed, table = sos.coef, sos.tidy()
    changed.iloc[0] = table.loc[0, "estimate"] = 0
    assert sos.coef.iloc[0] > 1
    copy = pickle.loads(pickle.dumps(sos))
    assert str(copy.summary()) == str(sos.summary())
    assert copy.mar.llf == pytest.approx(sos.loglik)
    assert capsys.readouterr() == ("", "")


def test_labels_stay_text():
    data = trial().assign(arm=lambda d: np.where(d.arm, "<b>$x^{$</b>\x1b", "!"))
    fit = isnimgm("y ~ arm", data, id="id")
    assert "<b>" not in fit._repr_html_()
    assert "&lt;b&gt;" in fit._repr_html_()
    assert "\x1b" not in str(fit.summary())
    data["arm"] = data.arm.str.strip("\x1b")
    fit = isnimgm("y ~ arm", data, id="id")
    for ax in (
        fit.plot(),
        fit.plot(kind="tangent"),
        missing_patterns("y ~ arm", data, id="id").plot(),
    ):
        ax.figure.canvas.draw()  # mathtext would fail on the open brace


def test_plots_show_the_numbers(sos):
    ax = sos.plot()
    points = {line.get_label(): list(line.get_xdata()) for line in ax.lines}
    assert points["Sensitive (c < 1)"] == list(sos.c[sos.c < 1])
    assert points["c = 1"] == [1, 1]
    ax = sos.plot(term="genderfemale")
    lines = {line.get_label(): line for line in ax.lines}
    exact = sos.profile().tidy().query("term == 'genderfemale'")
    np.testing.assert_allclose(lines["Exact estimate"].get_ydata(), exact.estimate)
    np.testing.assert_allclose(lines["Linear approximation (ISNI)"].get_ydata(), exact.linear)
    crossing = np.interp(lines["Tipping point"].get_xdata()[0], exact.gamma, exact.estimate)
    assert crossing == pytest.approx(0, abs=1e-3)
    assert "'yes' more often missing →" in ax.get_xlabel()
    with pytest.raises(InputError, match="Did you mean 'genderfemale'"):
        sos.plot(term="female")


def test_interpretation_gives_strength_and_direction(sos):
    text = sos.interpret()
    sensitive = dict(re.findall(r"estimate of (\S+) is sensitive (.*?\.) ", text))
    assert list(sensitive) == ["facultymdv", "(Intercept)"]
    assert re.search(
        rf"c = 0.88.* falls .*'yes' are {np.exp(0.8785):.3g} ", sensitive["facultymdv"]
    )


def test_patterns_are_the_papers_table_2():
    rows = missing_patterns("y ~ group", read_csv("qolef"), id="id", time="time").tidy()
    assert " ".join(rows.pattern[:8]) == "PPPP PPPA PPAA PAAA PPAP PAPP PAPA PAAP"
    assert list(rows["count"]) == [239, 38, 19, 20, 13, 11, 7, 5, 258, 37, 14, 22, 13, 15, 1, 3]


def test_patterns_of_variables_and_of_absent_rows():
    air = datasets.load("airquality")
    rows = missing_patterns("ozone + solar_r ~ 1", air).tidy().set_index("pattern")
    assert rows["count"].to_dict() == {"PP": 111, "PA": 5, "AP": 35, "AA": 2}
    data = trial()
    whole, attended = (
        missing_patterns("y ~ arm", d, id="id", time="time") for d in (data, data.dropna())
    )
    assert whole.tidy().equals(attended.tidy())
    with pytest.raises(InputError, match="time changes within"):
        missing_patterns("y ~ time", data, id="id")


def test_a_slope_that_is_zero_in_theory_prints_as_zero():
    air = datasets.load("airquality")
    twice = pd.concat([air.assign(copy="a"), air.assign(copy="b")])
    fit = isniglm("ozone ~ copy", data=twice)
    assert (fit.isni["copyb"], fit.c["copyb"]) == (0, np.inf)
