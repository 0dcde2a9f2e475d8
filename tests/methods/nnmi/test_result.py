import textwrap
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from isnipy import InputError, datasets, nnmi
from isnipy.methods.nnmi.curves import REFINE, UNRELIABLE
from isnipy.methods.nnmi.text import UNDERCOVERAGE
from isnipy.sensitivity.result import Presentation


@pytest.fixture
def result(trial):
    return nnmi("y ~ arm + base", trial, m=40, donate="value", rng=1)


def test_the_conclusion_does_change_at_the_tipping_point(trial, result):
    table = result.tipping_point("armdrug")
    assert list(table) == ["term", "change", "rho", "mc_error", "note"]
    point = table[table.change == "significance lost"].iloc[0]
    rows = nnmi("y ~ arm + base", trial, rho=point.rho, m=40, donate="value", rng=1).tidy()
    assert rows.p_value[1] == pytest.approx(0.05, abs=0.005)
    assert f"ignificance is lost at rho = {point.rho:.2f}" in result.interpret()


def test_no_change_is_said_so(result):
    table = result.tipping_point("base")
    assert list(table.change) == ["sign", "significance lost"]
    assert table.rho.isna().all()
    assert set(table.note) == {"none in range"}


def test_a_tipping_point_far_out_or_on_a_coarse_grid_has_a_note(trial):
    result = nnmi("y ~ 1", trial, rho=[0.4, 0.9], m=10, rng=1)
    point = result.tipping_point(null=result.tidy().estimate.mean()).iloc[0]
    assert point.rho == pytest.approx(0.65)
    assert point.note == f"{UNRELIABLE}; between 0.4 and 0.9: {REFINE}"


def test_the_printout():
    trial = datasets.load("btheb").query("month == 8")
    result = nnmi("bdi ~ treatment", trial, rho=[-0.6, -0.3, 0.3], m=20, rng=1)
    expected = Path(__file__).with_name("printout.txt").read_text(encoding="utf-8")
    assert f"{result.summary()}\n\n{textwrap.fill(result.interpret(), 80)}\n" == expected


def test_the_summary_prints_the_table_and_marks_the_unreliable_rows(result):
    text = str(result.summary("armdrug"))
    row = result.tidy().query("rho == 0.6 and term == 'armdrug'").iloc[0]
    lines = {
        float(x.split()[2]): x.split()[3:] for x in text.splitlines() if x.startswith("rho = ")
    }
    assert lines[0.6][1:3] == [f"{row.estimate:.3f}", f"{row.std_error:.3f}"]
    assert all((cells[0] == "!") == (abs(rho) >= 0.5) for rho, cells in lines.items())
    assert max(map(len, text.splitlines())) <= 80


@pytest.mark.parametrize(("rho", "warned"), [(0.3, False), (0.5, True)])
def test_only_a_wide_grid_is_said_to_undercover(trial, rho, warned):
    result = nnmi("y ~ 1", trial, rho=[-0.3, rho], m=5, rng=1)
    assert (UNDERCOVERAGE in " ".join(str(result).split())) == warned
    assert (UNDERCOVERAGE in result.interpret()) == warned


def test_the_plot_draws_the_table(result):
    ax, rows = result.plot(), result.tidy().query("term == 'armdrug'")
    assert_allclose(ax.lines[0].get_xydata(), rows[["rho", "estimate"]])
    assert ax.get_xlabel().index("larger") < ax.get_xlabel().index("smaller")
    assert {"Tipping point", "Method unreliable"} <= set(ax.get_legend_handles_labels()[1])
    spans = [(patch.get_x(), patch.get_x() + patch.get_width()) for patch in ax.patches]
    assert_allclose(spans, [(-1, -0.5), (0.5, 1)], atol=1e-6)


def test_per_cent_change_points_up_for_a_larger_estimate(trial):
    result = nnmi("I(-y) ~ 1", trial, m=5, rng=1)
    drawn = result.plot(kind="change").lines[0].get_ydata()
    assert_allclose(drawn, 100 * (result.tidy().estimate + trial.y.mean()) / trial.y.mean())
    assert drawn[0] > 0 > drawn[-1]


def test_names_stay_text(trial):
    result = nnmi("`<b>$y_$` ~ 1", trial.rename(columns={"y": "<b>$y_$"}), rho=0.6, m=2)
    assert "<b>" not in result._repr_html_()
    result.plot().figure.canvas.draw()


def test_misspelt_choices_get_a_suggestion(result):
    with pytest.raises(InputError, match="Did you mean 'armdrug'"):
        result.tipping_point("armdrg")
    with pytest.raises(InputError, match="Did you mean 'change'"):
        result.plot(kind="chnage")
    with pytest.raises(InputError, match="null="):
        result.tipping_point(null=np.nan)


def test_the_facts_spans_the_grid(trial, result):
    facts, rows = Presentation.of(result).facts, result.tidy().query("term == 'armdrug'")
    extent = facts.ranges[1]
    assert (extent.low, extent.conf_high) == (rows.estimate.min(), rows.conf_high.max())
    assert extent.mar == rows.estimate[rows.rho == 0].item()
    assert list(facts.provenance.patterns.counts.sum(axis=1)) == [
        trial.y.count(),
        trial.y.isna().sum(),
    ]
