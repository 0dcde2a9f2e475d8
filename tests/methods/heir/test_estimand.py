"""The term, the null value and the level reach every output."""

import re

import pytest
from pandas.testing import assert_frame_equal

import isnipy
from isnipy.display.summary import Table
from isnipy.sensitivity.result import Presentation
from tests.methods.heir.cases import COLLEGES, from_summaries, quick, region, simulated

TRIAL = isnipy.datasets.load("btheb").query("month == 3")
ABOUT_ZERO = re.compile(r"\b(zero|sign)\b", re.IGNORECASE)


@pytest.fixture(scope="module")
def result():
    return quick("bdi ~ treatment", TRIAL, alpha=(0, 5), level=0.9)


def marks(summary):
    """For each row of the tables of regions, which of its four regions have an asterisk."""
    tables = [b for b in summary.blocks if isinstance(b, Table) and b.title.startswith("Regions")]
    rows = [row for table in tables for row in zip(*(c for _, c in table.columns), strict=True)]
    return {name: [cell.endswith("*") for cell in cells] for name, *cells in rows}


@pytest.mark.parametrize("null", [0, -3, -5, -11, 4])
def test_asterisks_mark_the_regions_that_exclude_the_null_value(result, null):
    rows = result.tidy().tail(4)
    expected = list((rows.lower > null) | (rows.upper < null))
    assert marks(result.summary(null=null))["BtheB - TAU"] == expected


@pytest.mark.parametrize("formula", ["x ~ arm", "x + y ~ arm", "x + y ~ 1"])
def test_no_sentence_speaks_of_zero_for_another_null_value(formula):
    result = quick(formula, simulated(), alpha=(0, 1))
    assert ABOUT_ZERO.search(result.interpret())
    shown = Presentation.of(result, null=13)
    said = " ".join([*shown.sentences(), *shown.headline().further, *str(shown.summary()).split()])
    assert not ABOUT_ZERO.search(said.replace(shown.estimand.null_statement, ""))


def test_a_null_value_in_the_outcomes_units_is_not_applied_to_a_correlation():
    result = quick("x + y ~ 1", simulated(), alpha=0, corr=0.5)
    assert all(marks(result.summary())["Corr x:y"])
    assert not any(marks(result.summary(null=13))["Corr x:y"])


def test_a_limit_near_the_null_value_shows_its_side(result):
    upper = region(result, "heir", parameter="mean_difference")[1]
    assert f", {upper:.3f}]" in str(result.summary(null=round(upper, 1)))


def test_the_plot_draws_the_null_value(result):
    assert [list(line.get_xdata()) for line in result.plot(null=-3).lines] == [[-3, -3]]
    assert result.plot(kind="se", null=-3).get_xlim()[0] > -3


def test_the_sentence_and_the_report_quote_one_region(result):
    span = Presentation.of(result).facts.range
    limits = region(result, "strong", parameter="mean_difference")
    assert [span.conf_low, span.conf_high] == list(limits)
    assert f"[{limits[0]:.1f}, {limits[1]:.1f}]" in result.interpret()
    assert "strong" in " ".join(Presentation.of(result).headline().further)


@pytest.mark.parametrize(
    "name", ["treatmentBtheB", "BtheB - TAU", "difference in mean bdi (BtheB - TAU)"]
)
def test_a_difference_answers_to_each_of_its_names(result, name):
    assert_frame_equal(result.tipping_point(name), result.tipping_point())
    assert str(result.summary(name)) == str(result.summary("treatmentBtheB"))


def test_so_does_one_from_summaries():
    result = from_summaries("csat ~ kind", COLLEGES, beta=(0.9, 1))
    assert_frame_equal(result.tipping_point("Private - Public"), result.tipping_point())


@pytest.mark.parametrize("groups", ["arm", "factor(arm)", "I(arm == 'b')", "dose", "factor(dose)"])
def test_a_difference_is_the_quantity_that_a_regression_estimates(groups):
    data = simulated().assign(dose=lambda rows: (rows.arm == "b") * 1)
    regression = Presentation.of(isnipy.isniglm(f"y ~ {groups}", data=data)).estimand
    alone = Presentation.of(quick(f"y ~ {groups}", data, alpha=0)).estimand
    joint = quick(f"x + y ~ {groups}", data, alpha=0)
    assert alone.quantity() == regression.quantity()
    assert Presentation.of(joint, f"y:{alone.term}").estimand.quantity() == regression.quantity()
    assert Presentation.of(joint).estimand.quantity() != regression.quantity()
