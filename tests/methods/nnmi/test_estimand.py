"""The term, the null value and the level reach every output."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from isnipy import InputError, nnmi
from isnipy.display.summary import Table
from isnipy.sensitivity.result import Presentation

OPTIONS = {"m": 5, "level": 0.9, "donate": "value", "rng": 1}
ABOUT_ZERO = re.compile(r"\b(zero|sign)\b", re.IGNORECASE)


def tables(result, **options):
    blocks = result.summary(**options).blocks
    return [dict(block.columns) for block in blocks if isinstance(block, Table)]


def test_a_null_value_tests_what_a_shifted_outcome_tests_against_zero(trial):
    plain, moved = (nnmi(f"{y} ~ 1", trial, **OPTIONS) for y in ("y", "I(y - 10.4)"))
    (estimates, points), (expected, expected_points) = tables(plain, null=10.4), tables(moved)
    assert estimates["p vs 10.4"] == expected["p"]
    assert "90% low" in estimates
    assert points["rho"] == expected_points["rho"]
    assert Presentation.of(plain, null=10.4).facts.estimand.null == 10.4


def test_the_map_marks_the_intervals_that_exclude_the_null_value(trial):
    values = [-0.4, 0, 0.4]
    result = nnmi("y ~ arm", trial, by="arm", rho={"control": values, "drug": values}, **OPTIONS)
    rows = result.tidy().query("term == 'armdrug'")
    _, *columns = tables(result, null=0.9)[1].values()
    marked = [cell.endswith("*") for column in columns for cell in column]
    assert marked == list((rows.conf_low > 0.9) | (rows.conf_high < 0.9))
    assert 0 < sum(marked) < 9


@pytest.mark.parametrize("by", [None, "arm"])
def test_no_sentence_speaks_of_zero_for_another_null_value(trial, by):
    result = nnmi("y ~ arm", trial, by=by, **OPTIONS)
    assert ABOUT_ZERO.search(result.interpret())
    shown = Presentation.of(result, null=0.6)
    said = " ".join([*shown.sentences(), *shown.headline().further])
    assert not ABOUT_ZERO.search(said.replace(shown.estimand.null_statement, ""))


def test_the_plot_draws_the_null_value_and_its_tipping_points(trial):
    result = nnmi("y ~ 1", trial, **OPTIONS)
    lines = result.plot(null=10.4).lines
    assert [10.4, 10.4] in [list(line.get_ydata()) for line in lines]
    vertical = [line.get_xdata()[0] for line in lines if line.get_linestyle() == "-."]
    assert_allclose(vertical, result.tipping_point(null=10.4).rho.dropna())
    change = result.plot(kind="change", null=10.4).lines
    assert [10.4, 10.4] not in [list(line.get_ydata()) for line in change]


def test_a_tipping_table_is_printed_unless_the_summary_holds_it(trial):
    result = nnmi("y ~ arm", trial, by="arm", **OPTIONS)
    shown = Presentation.of(result, null=0.6)
    assert shown.tipping_table(result.tipping_point("armdrug", null=0.6)) is None
    assert shown.tipping_table(result.tipping_point("armdrug", null=0.6, along="drug"))


def test_the_mean_answers_to_its_printed_name(trial):
    result = nnmi("y ~ 1", trial, **OPTIONS)
    assert "the mean of y" in result.interpret()
    pd.testing.assert_frame_equal(result.tipping_point("the mean of y"), result.tipping_point())


def own(formula, data, model):
    return nnmi(formula, data, rho=0.3, m=2, rng=1, analysis=lambda d: smf.ols(model, d).fit())


@pytest.mark.parametrize("name", ["arm[T.drug]", "armdrug", "drug - control"])
def test_a_users_term_answers_to_every_methods_name(trial, name):
    estimand = Presentation.of(own("y ~ arm", trial, "y ~ arm"), name).estimand
    assert estimand.term == "arm[T.drug]"
    assert estimand.roles.comparisons == ("arm[T.drug]",)
    assert estimand.roles.choose("(Intercept)") == "Intercept"


def test_a_users_term_is_no_plain_difference_beside_an_interaction(trial):
    roles = Presentation.of(own("y ~ arm + base", trial, "y ~ arm * base")).estimand.roles
    assert not roles.differences
    assert roles.choose("armdrug:base") == "arm[T.drug]:base"


def test_a_users_other_reference_level_is_not_mistaken_for_ours(trial):
    """R's first level is 'active', and statsmodels' is 'Placebo'."""
    trial["arm"] = np.resize(["active", "Placebo", "Zinc"], len(trial))
    with pytest.raises(InputError, match="no term"):
        own("y ~ arm", trial, "y ~ arm").tipping_point("Zinc - active")
