import numpy as np
import pytest

import isnipy
from isnipy import InputError
from tests.methods.heir.cases import COLLEGES, from_summaries, quick, region, simulated

DATA = simulated().assign(
    x=lambda d: d.x + 2 * (d.arm == "b"), y=lambda d: d.y - 2 * (d.arm == "b")
)


def test_the_colleges_tip_between_the_rows_of_table_3():
    table = from_summaries("csat ~ kind", COLLEGES, beta=(0.9, 1)).tipping_point()
    assert list(table) == [
        "term",
        "change",
        "beta",
        "reference_beta",
        "region",
        "low",
        "high",
        "stretch",
        "note",
    ]
    assert list(table.change) == ["sign"] + ["significance lost"] * 3
    assert table.low[0] == pytest.approx(1 - 33.5 / (978.8 * 304 / 832))
    assert (table.low > [0.90, 0.91, 0.94, 0.95]).all()
    assert (table.low < [0.91, 0.94, 0.95, 0.96]).all()
    assert (table.beta == table.low).all()
    assert (table.reference_beta == 1).all()


@pytest.mark.parametrize("variable", ["x", "y"])
@pytest.mark.parametrize(
    ("kind", "ends"),
    [
        ("alpha", (-1, 1)),
        ("alpha", (2, 30)),
        ("beta", (1, 1.01)),
        ("mean", (12, 14)),
        ("quantile", (0.4, 0.7)),
    ],
)
def test_a_new_fit_at_the_tipping_range_touches_zero(variable, kind, ends):
    table = quick(f"{variable} ~ arm", DATA, **{kind: ends}).tipping_point()
    assert list(table.note) == [""] * 4
    for row in table.itertuples():
        refit = quick(f"{variable} ~ arm", DATA, **{kind: (row.low, row.high)})
        limits = region(refit, row.region, parameter="mean_difference")
        assert np.abs(limits).min() < 1e-8
        assert row.stretch == pytest.approx((row.high - row.low) / (ends[1] - ends[0]))


def test_one_arm_can_move_alone():
    row = quick("x ~ arm", DATA, alpha={"a": 0, "b": (-1, 0)}).tipping_point().iloc[0]
    arms = DATA.groupby("arm").x
    assert row.alpha == pytest.approx(-arms.mean().diff().b / (1 - arms.count().b / 150))
    assert row.reference_alpha == 0
    assert "ranges differ" in row.note


def test_several_variables_and_single_means():
    joint = quick("x + y ~ arm", DATA, alpha=(-1, 1))
    assert list(joint.tipping_point().term.unique()) == ["x:armb", "y:armb"]
    alone = quick("y ~ arm", DATA, alpha=(-1, 1)).tipping_point()
    assert list(joint.tipping_point("y:armb").low) == pytest.approx(list(alone.low))
    fixed = quick("x ~ 1", DATA, mean=(-100, 20)).tipping_point()
    assert fixed.low[0] == pytest.approx(-DATA.x.sum() / DATA.x.isna().sum())
    single = quick("x ~ 1", DATA, alpha=(-1, 0)).tipping_point()
    assert single.alpha[0] == pytest.approx(-DATA.x.mean() / DATA.x.isna().mean())
    with pytest.raises(InputError, match="Did you mean 'y:armb'"):
        joint.tipping_point("y:arm")


@pytest.mark.parametrize(
    ("formula", "given", "note"),
    [
        ("x ~ 1", {"beta": (0.5, 1)}, "none in range"),
        ("x ~ arm", {"alpha": 1}, "none in range: there is no"),
        (
            "I(x - 2 * (arm == 'b')) ~ arm",
            {"alpha": (-1, 1)},
            "none in range: even the narrowest",
        ),
    ],
)
def test_no_tipping_point(formula, given, note):
    row = quick(formula, DATA, **given).tipping_point().iloc[-1]
    assert row.note.startswith(note)
    assert (":" in row.note) == (":" in note)
    assert row[[*given, "low", "high", "stretch"]].isna().all()


def test_a_null_value_is_a_shift_of_the_outcome():
    air = isnipy.datasets.load("airquality")
    plain, moved = (
        isnipy.heir(formula, air, alpha=(-2, 2), n_resamples=200, rng=1)
        for formula in ("ozone ~ 1", "I(ozone - 30) ~ 1")
    )
    assert plain.tipping_point(null=30).alpha.tolist() == pytest.approx(
        moved.tipping_point().alpha.tolist()
    )
