import numpy as np
import pytest
from numpy.testing import assert_allclose

from isnipy import InputError, nnmi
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
    assert point.note == "method unreliable here; between 0.4 and 0.9: refine the grid"


def test_the_summary_holds_comparators_marks_and_the_direction(result):
    text = str(result.summary())
    row = result.tidy().query("rho == 0.6 and term == 'armdrug'").iloc[0]
    line = next(x for x in text.split("Estimates of armdrug")[1].splitlines() if " 0.6 !" in x)
    assert line.split()[4:6] == [f"{row.estimate:.3f}", f"{row.std_error:.3f}"]
    for phrase in ("Complete cases", "PMM", "rho > 0 means that small values go missing", "seed 1"):
        assert phrase in " ".join(text.split())
    assert " 0.4 !" not in text
    assert max(map(len, text.splitlines())) <= 80


def test_a_moderate_grid_has_no_word_of_undercoverage(trial):
    result = nnmi("y ~ 1", trial, rho=[-0.3, 0.3], m=5)
    assert "too rarely" not in " ".join(str(result).split()) + result.interpret()


def test_the_plot_draws_the_table(result):
    ax, rows = result.plot(), result.tidy().query("term == 'armdrug'")
    assert_allclose(ax.lines[0].get_xydata(), rows[["rho", "estimate"]])
    assert "larger values go missing      smaller values go missing" in ax.get_xlabel()
    assert {"Tipping point", "Intervals undercover"} <= set(ax.get_legend_handles_labels()[1])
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
