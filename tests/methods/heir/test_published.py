"""Tables 3 to 5 of Poleto et al. from their Tables 1 and 2."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.methods.heir.cases import COLLEGES, PUBLISHED, from_summaries, pick, region
from tests.resources import REFERENCE

STORED = pd.read_csv(REFERENCE / "heir_from_summaries.csv")
RANGES = {"beta": (0.9, 1), "lam": (0.8, 1.25)}
PATTERNS = pd.read_csv(PUBLISHED / "heir_table2.csv")


@pytest.fixture(scope="module")
def by_group():
    return from_summaries("csat ~ kind", COLLEGES, **RANGES, n_resamples=50_000)


@pytest.fixture(scope="module")
def bivariate():
    return from_summaries("gradrat + csat ~ 1", PATTERNS, **RANGES, corr=(0, 1), n_resamples=50_000)


@pytest.mark.parametrize("low", ["0.9", "0.91", "0.94", "0.95", "0.96"])
def test_table_3(low):
    result = from_summaries("csat ~ kind", COLLEGES, beta=(float(low), 1))
    stored = pick(STORED, table=3, target=low)
    ours = pick(result.tidy(), parameter="mean_difference")[["lower", "upper"]]
    assert_allclose(ours, stored[["lower", "upper"]], atol=1e-4)
    printed = stored[["pub_lower", "pub_upper"]].replace(-15.0, -16.0)  # a misprint
    assert_allclose(ours, printed, atol=0.1)


@pytest.mark.parametrize("group", ["Public", "Private"])
def test_table_4(by_group, group):
    tidy = by_group.tidy()
    means, sds = (pick(tidy, group=group, parameter=p)[["lower", "upper"]] for p in ("mean", "sd"))
    stored = pick(STORED, target=f"{group} mean")
    assert_allclose(means, stored[["lower", "upper"]], atol=1e-4)
    assert_allclose(means, stored[["pub_lower", "pub_upper"]].replace(939.3, 939.4), atol=0.1)
    stored = pick(STORED, target=f"{group} sd")
    assert_allclose(sds[:1], stored[["lower", "upper"]][:1], atol=1e-4)
    assert_allclose(sds, stored[["lower", "upper"]], atol=0.12)  # three Monte Carlo errors
    if group == "Public":
        assert_allclose(sds, stored[["pub_lower", "pub_upper"]], atol=0.3)


@pytest.mark.parametrize(
    ("target", "tolerance"),
    [
        ("GRADRAT mean", 0.2),
        ("GRADRAT sd", 0.2),
        ("CSAT mean", None),
        ("CSAT sd", None),
        ("correlation", 0.002),
    ],
)
def test_table_5(bivariate, target, tolerance):
    labels = dict(zip(("parameter", "variable"), target.lower().split()[::-1], strict=False))
    stored, bounds = pick(STORED, target=target), pick(bivariate.bounds(), **labels)
    assert_allclose(bounds.estimate, stored[["lower", "upper"]].iloc[0], atol=2e-5)
    assert_allclose(bounds.std_error, stored[["se_lower", "se_upper"]].iloc[0], rtol=0.012)
    ours, printed = pick(bivariate.tidy(), **labels), stored[["pub_lower", "pub_upper"]]
    assert_allclose(ours[["lower", "upper"]][:1], printed[:1], atol=0.1)
    if tolerance:
        assert_allclose(ours[["lower", "upper"]], printed, atol=tolerance)


@pytest.mark.parametrize(("low", "expected"), [(-0.5, 0.0456), (-0.6, -0.0030)])
def test_the_correlation_reaches_zero_below_minus_a_half(low, expected):
    result = from_summaries("gradrat + csat ~ 1", PATTERNS, **RANGES, corr=(low, 1))
    assert region(result, "heir", parameter="correlation")[0] == pytest.approx(expected, abs=5e-5)


def test_the_standard_error_of_an_sd_depends_on_the_parameterisation():
    """Section 3: one estimate, 129.6, has standard errors of 2.3 and 5.1."""
    for given, error in (({"sd": 134.3}, 2.3), ({"lam": 1.25}, 5.1)):
        result = from_summaries("csat ~ 1", COLLEGES[:2], beta=0.9, n_resamples=20_000, **given)
        bound = result.bounds().iloc[-1]
        assert (bound.estimate, bound.std_error) == pytest.approx((129.6, error), abs=0.1)
