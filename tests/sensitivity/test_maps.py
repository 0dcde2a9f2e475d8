"""Search directions, maps and their sentences, on a plane whose tipping points algebra gives."""

import io
import re
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from isnipy import InputError
from isnipy.design.terms_of_interest import Roles
from isnipy.sensitivity import sentences
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.maps import draw_map, map_table
from isnipy.sensitivity.parameter import Parameter
from isnipy.sensitivity.result_tables import tipping_table
from isnipy.sensitivity.surface import Surface
from isnipy.sensitivity.tipping import tipping_points

SHIFT = {"variable": "y", "shifts": (10, 20), "as_if": ("they were", "than the others")}
AXIS = np.linspace(-4, 4, 9)
EFFECT = Estimand("y", Roles.of(["effect"]), 0.95)


def plane(slopes=(-1, 1.5), start=-3.0, axes=None, fails=lambda point: False, **words):
    levels = ("A", "$B$", "C")[: len(slopes)]
    parameter = Parameter("g", "γ", ends=("smaller", "larger"), levels=levels, **words)

    def lines(point):
        return (start + point @ slopes + np.array([[0.0], [-1], [1]])) * (
            np.nan if fails(point) else 1
        )

    return Surface(parameter, EFFECT.roles, axes or (AXIS,) * len(slopes), 0.95, lines)


def lost(surface, **options):
    points = tipping_points(surface, **options)
    return points[points.change == "significance lost"].set_index("along")


def test_each_direction_tips_where_algebra_says():
    found = lost(plane(**SHIFT))
    assert list(found.index) == ["A", "$B$", "together", "apart"]
    assert_allclose(found.g, [-2, 4 / 3, 4, 0.8])
    assert_allclose(found.loc["apart", ["g_A", "g_$B$", "shift_A"]].astype(float), [-0.8, 0.8, -8])
    assert_allclose(lost(plane(), along={"A": -2, "$B$": 1}).g, [2 / 3.5])
    assert list(lost(plane(), along="apart").index) == ["apart"]


def test_a_direction_that_the_grid_does_not_reach_is_not_called_safe():
    one_sided = plane(axes=(AXIS[4:], AXIS[4:]))
    assert "apart" not in lost(one_sided).index
    with pytest.raises(InputError, match="does not reach"):
        lost(one_sided, along={"A": -1, "$B$": 1})


@pytest.mark.parametrize(
    ("along", "message"),
    [({"a": 1}, "Did you mean 'A'"), ({"A": 0}, "not zero"), ({}, "empty"), ("aprt", "'apart'")],
)
def test_bad_directions(along, message):
    with pytest.raises(InputError, match=message):
        lost(plane(), along=along)


def test_the_words_start_from_the_least_departure():
    surface = plane((-1, 1.1), **SHIFT)
    first, *_, last = sentences.conclusions(surface, tipping_points(surface), EFFECT)
    assert re.search(r"separate g.* lost .* -0.952 in A.* 0.952 in \$B\$", first)
    assert re.search(r"9.5 lower in A and 19 higher in \$B\$", first)
    assert re.search("g from -4 to 4, neither.* the same g", last)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_boundary_is_where_the_interval_meets_the_null():
    ax = draw_map(plane(**SHIFT), EFFECT.ask(None, 0.5), None)
    ax.figure.canvas.draw()
    assert legend(ax)[:3] == ["Conclusion holds", "Interval includes 0.5", "Conclusion reversed"]
    assert legend(draw_map(plane(), EFFECT, None))[1] == "Significance lost"
    thick = [c for c in ax.collections if c.get_linewidth()[0] > 1]
    estimates = [-3 + c.get_paths()[0].vertices @ [-1, 1.5] for c in thick]
    assert_allclose([[e.min(), e.max()] for e in estimates], [[1.5, 1.5], [-0.5, -0.5]])
    assert_allclose(ax.child_axes[1].get_ylim(), [-80, 80])


def test_a_map_names_only_what_it_shows():
    assert legend(draw_map(plane((0.01, 0.01)), EFFECT, None))[:2] == [
        "Conclusion holds",
        "Estimate",
    ]
    ax = draw_map(plane(start=0.0, fails=lambda point: point[0] > 3), EFFECT, None)
    assert legend(ax)[:3] == ["Not significant", "Significantly > 0", "Significantly < 0"]
    assert legend(ax)[-1] == "Did not converge"
    assert list(ax.lines[-1].get_xdata()) == [4] * 9
    ax.figure.savefig(drawn := io.StringIO(), format="svg")  # as a report does
    assert "<pattern" in drawn.getvalue()


def test_tables_keep_to_the_page():
    wide = plane((-1e3, 1e3), axes=(AXIS / 1024,) * 2)
    assert [len(map_table(s, EFFECT).columns) for s in (plane(), wide)] == [10, 8]
    named = replace(plane(), parameter=Parameter("g", "γ", levels=("A" * 25, "B" * 25)))
    table = tipping_table(tipping_points(named), named.parameter, EFFECT)
    assert table.fits
    assert "-0.8, 0.8" in table.columns[2][1]


def test_a_level_that_moves_by_rounding_alone_is_not_set_apart():
    assert lost(plane((-1, 1.5, 1e-14))).g_C["apart"] == 0


def test_of_three_levels_the_two_that_matter_are_shown():
    table = map_table(plane((-1, 0.1, 2)), EFFECT)
    assert re.search(r"C \(rows\).* A \(columns\).* g = 0", table.title)
    assert table.columns[1][1][::4] == ("-7.00*", "1.00 ", "9.00*")
    with pytest.raises(InputError, match="two levels that each vary"):
        map_table(plane(axes=(AXIS, np.zeros(1))), EFFECT)
