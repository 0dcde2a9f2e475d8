import numpy as np
import pytest

import isnipy
from tests.methods.ssa.designs import QUICK, confounded, long, trial


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("kind", ["estimate", "distance", "asl"])
def test_curves_show_the_table_and_the_set(kind):
    data = confounded(0, 1500).rename(columns={"c": "$c$"})
    result = isnipy.gmmdm("t ~ x + `$c$`", data, eta=[-3, 0.5, 4], m=3, rng=1)
    ax = result.plot(kind=kind, term="x")
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), result.tidy()[kind][1::3])
    assert {"Plausible set (not rejected)", "Most plausible"} <= set(legend(ax))
    assert r"per unit of `\$c\$`" in ax.get_xlabel()
    assert "smaller values go missing →" in ax.get_xlabel()
    with pytest.raises(isnipy.InputError, match="meta-analysis"):
        result.plot(kind="funnel")


def test_contours_and_funnel():
    studies = isnipy.datasets.load("hackshaw")
    result = isnipy.ssa("yi ~ 1", studies, se="sei", a=[-3, -2], b=[0.1, 0.5], mc_size=5, rng=1)
    contours = result.plot()
    assert contours.get_xlim() == (-3, -2)
    assert "cannot tell" in contours.get_title("left")
    funnel = result.plot(kind="funnel")
    np.testing.assert_array_equal(funnel.lines[0].get_ydata(), studies["yi"])
    assert "Lowest estimate: a = -3, b = 0.1" in legend(funnel)
    assert (np.diff(funnel.lines[2].get_ydata()) < 0).all()


def test_grids_by_visit():
    def run(eta):
        data = long(trial(0, 80, 0)[0])
        return isnipy.ssa("y ~ 1", data, id="id", time="visit", eta=eta, m=2, **QUICK)

    assert run({2: [0, 1]}).plot().get_xlabel().startswith("η at visit 2")
    assert run({1: [0, 1], 3: [0, 1]}).plot().get_ylabel().startswith("η at visit 3")
    assert run([[0, 1, 0, 0], [0, 0, 1, 0]]).plot().get_xlabel().startswith("Row of")
    with pytest.raises(isnipy.InputError, match="3 vary"):
        run(dict.fromkeys([1, 2, 3], (0, 1))).plot()


@pytest.mark.parametrize(("kind", "column"), [("estimate", "estimate"), ("bias", "b_r")])
def test_bias_curves(kind, column):
    result = isnipy.covariate_bias("t ~ x + c", confounded(0, 100), eta=[0, 1])
    line = result.plot(kind=kind, term="c").lines[0]
    np.testing.assert_array_equal(line.get_ydata(), result.tidy()[column][2::3])


def test_the_distance_against_the_estimate():
    result = isnipy.gmmdm("t ~ x + c", confounded(0, 1500), eta=[-3, 0, 0.5, 4], m=3, rng=1)
    ax, rows = result.plot(kind="distance_estimate", term="x"), result.tidy().query("term == 'x'")
    curve, critical, mar, _ = ax.lines
    np.testing.assert_array_equal(curve.get_xydata(), rows[["estimate", "distance"]])
    assert critical.get_linestyle() == "--"
    np.testing.assert_allclose(critical.get_ydata(), 1.358, atol=1e-3)
    assert mar.get_xdata()[0] == rows.estimate.iloc[1]
    assert legend(ax) == ["Critical value, α = 0.05", "Estimate, MAR", "Most plausible"]


@pytest.mark.parametrize("kind", ["distance", "distance_estimate"])
def test_the_critical_line_is_the_tables(kind):
    result = isnipy.ssa("t ~ x + c", confounded(0, 60), eta=[0, 1], m=2, mc_size=3, rng=1)
    line = result.plot(kind=kind).lines[1]
    np.testing.assert_array_equal(line.get_ydata(), result.tidy().critical[::3])
