"""Against rbmi and the published figures."""

import json
from functools import cache

import numpy as np
import pytest

from tests.methods.refmi.cases import STORED, run


def stored(kind):
    return pytest.mark.parametrize("case", STORED[kind], ids=lambda case: case["name"])


def pairs(case):
    table = run(case).tidy()
    assert len(table) == sum(map(len, case["rbmi"].values())) * len(case["visits"])
    for (strategy, term), rows in table.groupby(["strategy", "term"]):
        assert rows.visit.tolist() == case["visits"]
        yield rows, case["rbmi"][strategy][term]


@stored("cases")
def test_the_jackknife_agrees_with_rbmi(case):
    for ours, theirs in pairs(case):
        for column in ("estimate", "std_error"):
            assert (abs(ours[column] - theirs[column]) / theirs["std_error"]).max() < 1e-3


def test_so_does_the_tipping_point():
    case = STORED["cases"][0]
    points = run(case).tipping_point(strategy=case["tipping"]["strategy"]).set_index("change")
    found = points.loc[case["tipping"]["change"]]
    assert found.arm == case["tipping"]["arm"]
    assert found.delta == pytest.approx(case["tipping"]["delta"], abs=1e-3)


@stored("approximate")
def test_bayesian_imputation_agrees_with_rbmis_approximate_one(case):
    for ours, theirs in pairs({**case, "args": {**case["args"], "m": 5000}}):
        for column, tolerance in case["tolerance"].items():
            np.testing.assert_allclose(ours[column], theirs[column], rtol=0, atol=tolerance)


@cache
def once(call):
    """Two sources publish the same analysis."""
    return run(json.loads(call)).tidy()


@stored("published")
def test_and_with_stan_and_the_sas_macros(case):
    table = once(json.dumps({"data": case["data"], "args": case["args"]}))
    rows = table[(table.visit == case["visit"]) & (table.term == case["term"])]
    for column, tolerance in case["tolerance"].items():
        np.testing.assert_allclose(rows[column], case[column], rtol=0, atol=tolerance)
