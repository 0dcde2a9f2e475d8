import numpy as np
import pytest
from scipy import stats

import isnipy
from isnipy.design.source import Source
from isnipy.formula.parser import parse_formula
from isnipy.simulation.copas import _Likelihood, fit_copas
from isnipy.simulation.publication import PublicationBias
from tests.simulation.designs import QUICK

STUDIES = isnipy.datasets.load("hackshaw")
Y, SE, ONES = STUDIES["yi"].to_numpy(), STUDIES["sei"].to_numpy(), np.ones((37, 1))


@pytest.mark.parametrize(
    ("point", "mean", "tau", "rho", "loglik"),
    [
        (None, 0.2171, 0.1427, 0, 23.8521),
        ((-2.6, 0.8), 0.1664, 0.1250, 0.3232, 25.3178),
        ((-3, 0.1), 0.0428, 0.1111, 0.2525, 26.0236),
        ((-2, 0.3), 0.1035, 0.1121, 0.3499, 25.9650),
        ((-1, 0.5), 0.1646, 0.1243, 0.5680, 25.3490),
        ((-3, 2), 0.2023, 0.1372, 0.6872, 24.6742),
        ((-1, 1), 0.1980, 0.1256, 0.9999, 25.0980),
    ],
)
def test_the_copas_table(point, mean, tau, rho, loglik):
    fit = fit_copas(Y, ONES, SE, point and point[0] + point[1] / SE)
    assert (fit.coef[0], fit.tau) == pytest.approx((mean, tau), abs=0.0005)
    assert fit.rho == pytest.approx(rho, abs=0.005)
    assert fit.loglik == pytest.approx(loglik, abs=0.001)


def test_the_gradient_is_the_likelihoods():
    likelihood = _Likelihood(Y, np.column_stack([ONES, SE]), SE, -1 + 0.3 / SE)
    x = np.array([0.1, 0.2, 0.03, 0.6])
    numerical = [(likelihood(x + h)[0] - likelihood(x - h)[0]) / 2e-6 for h in 1e-6 * np.eye(4)]
    np.testing.assert_allclose(likelihood(x)[1], numerical, rtol=1e-6)


def test_the_standard_error_is_the_curvature_of_the_likelihood():
    u = -2 + 0.3 / SE
    fit, likelihood = fit_copas(Y, ONES, SE, u), _Likelihood(Y, ONES, SE, u)
    x, steps = np.array([fit.coef[0], fit.tau**2, fit.rho]), 1e-4 * np.eye(3)
    corners = [(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]
    hessian = [
        [sum(s * likelihood(x + i * g + j * h)[0] for i, j, s in corners) / 4e-8 for g in steps]
        for h in steps
    ]
    assert fit.std_error[0] == pytest.approx(np.sqrt(np.linalg.inv(hessian)[0, 0]), rel=1e-3)


def test_homogeneous_studies_give_the_fixed_effect_fit():
    fit = fit_copas(Y / 10, ONES, SE, 40 + 0 * SE)
    assert (fit.tau, fit.rho) == (0, 0)
    assert fit.coef[0] == pytest.approx(np.average(Y / 10, weights=SE**-2))
    assert fit.std_error[0] == pytest.approx(np.sum(SE**-2) ** -0.5)


@pytest.mark.parametrize(("k", "expected"), [(1, 0.266), (2, 0.096)])
def test_distance_and_unpublished_studies(k, expected):
    options = {**QUICK, "mc_size": 1000, "k": k}
    row = isnipy.ssa("yi ~ 1", STUDIES, se="sei", a=-2.6, b=0.8, **options).tidy().iloc[0]
    assert row["distance"] == pytest.approx(expected, abs=0.008)
    assert row["unpublished"] == pytest.approx(np.sum(1 / stats.norm.cdf(-2.6 + 0.8 / SE)) - 37)


def test_simulated_studies_have_the_fitted_curve_and_the_reported_variance():
    model = PublicationBias(Source(STUDIES), parse_formula("yi ~ 1"), "sei", None)
    rng = np.random.default_rng(0)
    fit = model.fit((-1, 0.5), rng)
    y = np.array([model.simulate(fit, rng)[:, 0] for _ in range(3000)])
    z = (y - model.funnel.expected(fit, -1, 0.5, SE)) / np.hypot(SE, fit.details["tau"])
    assert (z.mean(), z.std()) == pytest.approx((0, 1), abs=0.01)


def test_the_funnel_favours_no_point():
    with pytest.warns(isnipy.IsnipyWarning, match="rho is at its bound"):
        result = isnipy.ssa("yi ~ 1", STUDIES, se="sei", a=[-3, -1], b=[0.1, 1, 2], rng=1)
    assert list(result.tidy())[:4] == ["a", "b", "term", "estimate"]
    assert (result.informative, result.most_plausible) == (False, None)
    assert result.ranges[["low", "mar"]].iloc[0].tolist() == pytest.approx([0.043, 0.217], abs=5e-4)


def test_sign_units_and_a_moderator():
    def fit(data, b):
        return isnipy.ssa("yi ~ year", data, se="sqrt(vi)", a=-2, b=b, **QUICK).tidy()

    plain = fit(STUDIES, 0.3)
    other = fit(STUDIES.assign(yi=-1e6 * STUDIES["yi"], vi=1e12 * STUDIES["vi"]), 3e5)
    np.testing.assert_allclose(other["estimate"], -1e6 * plain["estimate"], rtol=1e-4)
    np.testing.assert_allclose(other["rho"], -plain["rho"], rtol=1e-4)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (STUDIES.assign(sei=STUDIES["sei"].mask(STUDIES["study"] == 3, 0)), {}, "must be positive"),
        (STUDIES.assign(sei=STUDIES["sei"].mask(STUDIES["study"] == 3)), {}, r"missing in 1 row"),
        (STUDIES[:3], {}, "too many for 3 studies"),
        (STUDIES, {"b": -1}, "cannot be negative"),
        (STUDIES, {"a": -40}, "next to no chance"),
        (STUDIES, {"a": np.arange(200), "b": np.arange(200)}, "Too many grid points"),
        (STUDIES, {"eta": 1}, "eta= is for"),
    ],
)
def test_bad_studies(data, options, message):
    with pytest.raises(isnipy.InputError, match=message):
        isnipy.ssa("yi ~ 1", data, se="sei", **options)
