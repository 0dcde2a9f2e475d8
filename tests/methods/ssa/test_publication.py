import numpy as np
import pytest
from scipy import stats

import isnipy
from isnipy.design.source import Source
from isnipy.formula.parser import parse_formula
from isnipy.methods.ssa.copas import ALL_PUBLISHED, _CopasLikelihood, fit_copas
from isnipy.methods.ssa.publication import PublicationBias
from tests.methods.ssa.designs import QUICK, survey, warns

STUDIES = isnipy.datasets.load("hackshaw")
Y, SE, ONES = STUDIES["yi"].to_numpy(), STUDIES["sei"].to_numpy(), np.ones((37, 1))


def meta(data=STUDIES, formula="yi ~ 1", **options):
    return isnipy.ssa(formula, data, se="sei", **{"a": -1, "b": 0.3, **QUICK, **options})


def objective(X, u):
    likelihood = _CopasLikelihood(Y, X, SE, u[None])
    return lambda x: [part.squeeze() for part in likelihood(x[None, None])]


@pytest.mark.parametrize(
    ("point", "mean", "tau", "rho", "loglik"),
    [
        ((ALL_PUBLISHED, 0), 0.2171, 0.1427, 0, 23.8521),
        ((-2.6, 0.8), 0.1664, 0.1250, 0.3232, 25.3178),
        ((-3, 0.1), 0.0428, 0.1111, 0.2525, 26.0236),
        ((-2, 0.3), 0.1035, 0.1121, 0.3499, 25.9650),
        ((-1, 0.5), 0.1646, 0.1243, 0.5680, 25.3490),
        ((-3, 2), 0.2023, 0.1372, 0.6872, 24.6742),
        ((-1, 1), 0.1980, 0.1256, 0.9999, 25.0980),
    ],
)
def test_the_copas_table(point, mean, tau, rho, loglik):
    (fit,) = fit_copas(Y, ONES, SE, point[0] + point[1] / SE[None])
    assert (fit.coef[0], fit.tau) == pytest.approx((mean, tau), abs=0.0005)
    assert fit.rho == pytest.approx(rho, abs=0.005)
    assert fit.loglik == pytest.approx(loglik, abs=0.001)


def test_the_gradient_is_the_likelihoods():
    likelihood = objective(np.column_stack([ONES, SE]), -1 + 0.3 / SE)
    x = np.array([0.1, 0.2, 0.03, 0.6])
    numerical = [(likelihood(x + h)[0] - likelihood(x - h)[0]) / 2e-6 for h in 1e-6 * np.eye(4)]
    np.testing.assert_allclose(likelihood(x)[1], numerical, rtol=1e-6)


def test_the_standard_error_is_the_curvature_of_the_likelihood():
    u = -2 + 0.3 / SE
    fit, likelihood = fit_copas(Y, ONES, SE, u[None])[0], objective(ONES, u)
    x, steps = np.array([fit.coef[0], fit.tau**2, fit.rho]), 1e-4 * np.eye(3)
    corners = [(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]
    hessian = [
        [sum(s * likelihood(x + i * g + j * h)[0] for i, j, s in corners) / 4e-8 for g in steps]
        for h in steps
    ]
    assert fit.std_error[0] == pytest.approx(np.sqrt(np.linalg.inv(hessian)[0, 0]), rel=1e-3)


def test_homogeneous_studies_give_the_fixed_effect_fit():
    (fit,) = fit_copas(Y / 10, ONES, SE, 30 + 0 * SE[None])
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


def test_the_funnel_singles_out_no_point():
    with warns("boundary"):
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


def test_only_the_papers_recipe_names_a_best_point():
    rng = np.random.default_rng(0)
    se, (propensity, within, between) = rng.uniform(0.08, 0.7, 2000), rng.normal(size=(3, 2000))
    y = 0.1 + 0.1 * between + se * (0.85 * propensity + 0.53 * within)
    published = -1.2 + 0.25 / se + propensity > 0
    studies = {"yi": y[published][:60], "sei": se[published][:60]}
    grid = {"a": [-2, -1], "b": 0.15, "alpha": 0.05, "n_null": 19}
    result = meta(studies, **grid)
    assert (result.most_plausible, result.informative) == (None, False)
    assert result.ranges.best.isna().all()
    with warns("paper-recipe"):
        paper = meta(studies, **grid, recipe="paper")
    nearest = paper.tidy().query("plausible").nsmallest(1, "distance").iloc[0]
    assert paper.most_plausible == (nearest.a, nearest.b)


@pytest.mark.filterwarnings("ignore:.*at its bound")
def test_the_default_grid_supposes_up_to_three_unpublished_for_each_published():
    table = meta(a=None, b=None).tidy()
    assert (table.a.min(), table.a.max()) == pytest.approx((-0.940, 0.5), abs=5e-4)
    assert (table.unpublished.min(), table.unpublished.max()) == pytest.approx((0, 111), abs=0.1)


def test_by_unpublished_studies():
    result = meta()
    table = result.by_unpublished([0, 5, 6, 10, 11, 19]).set_index("unpublished")
    columns = ["a", "b", "estimate", "std_error", "residual_p"]
    np.testing.assert_allclose(
        table.loc[19, columns].astype(float), [0.265, 0.0396, 0.0989, 0.0708, 0.307], atol=5e-4
    )
    assert table.residual_p[0] == pytest.approx(0.037, abs=5e-4)
    behind = [np.sum(1 / stats.norm.cdf(row.a + row.b / SE) - 1) for row in table.itertuples()]
    np.testing.assert_allclose(behind, table.index, atol=1e-8)
    assert table.conf_low[10] > 0 > table.conf_low[11]
    assert table.residual_p[5] < 0.1 < table.residual_p[6]
    assert list(table.at_bound[[6, 11]]) == [True, False]
    point = result.tipping_point().dropna().iloc[0]
    assert (point.change, point.unpublished) == ("significance lost", 11)
    assert "bound" in point.note
    assert "takes 6 unpublished studies" in result.interpret()
    assert "Tipping point" in result.plot(kind="unpublished").get_legend_handles_labels()[1]


@pytest.mark.filterwarnings("ignore:.*at its bound")
@pytest.mark.parametrize(("sign", "null"), [(1, 0), (-1, 0), (1, 5)])
def test_the_fit_that_moves_most_does_not_hide_one_that_loses_significance(sign, null):
    rng = np.random.default_rng(7)
    se = rng.uniform(0.08, 0.5, rng.integers(8, 25))
    y = 0.2 + rng.normal(size=len(se)) * np.hypot(se, 0.1)
    result = meta({"yi": null + sign * y, "sei": se}, a=0.5, b=0.071)
    point = result.tidy().iloc[0]
    assert point.conf_low < null < point.conf_high
    lost = result.tipping_point(null=null).set_index("change").unpublished["significance lost"]
    assert lost == 4 < point.unpublished
    if not null:
        table = result.by_unpublished([3, 4])
        assert list(table.conf_low * table.conf_high > 0) == [True, False]
        assert "lost at 4 unpublished studies" in result.interpret()


@pytest.mark.parametrize("kind", ["unpublished", "estimate"])
def test_the_null_value_is_drawn(kind):
    lines = meta(b=[0.3, 0.5]).plot(kind=kind, null=0.05).lines
    assert [0.05, 0.05] in [list(line.get_ydata()) for line in lines]


def test_a_far_tipping_point_is_still_the_least_whole_number_in_any_sign_and_units():
    result = meta(STUDIES.assign(yi=-100 * Y, sei=100 * SE), b=30)
    count = result.tipping_point(null=-7.5).unpublished[0]
    before, there = result.by_unpublished([count - 1, count]).estimate
    assert count > 20
    assert before < -7.5 < there


@pytest.mark.filterwarnings("ignore:.*at its bound")
def test_each_term_has_its_own_least_favourable_fit():
    table = meta(formula="yi ~ I(year - 1990)").by_unpublished([0, 30])
    assert list(table.term[:2]) == ["(Intercept)", "I(year - 1990)"]
    assert table.residual_p.between(0, 1).all()
    assert meta(formula="yi ~ sei", a=0).by_unpublished(5).residual_p.isna().all()


def test_bad_requests_for_unpublished_studies():
    with pytest.raises(isnipy.InputError, match="counts= must lie from 0"):
        meta().by_unpublished(-1)
    with pytest.raises(isnipy.InputError, match="meta-analysis"):
        isnipy.ssa("x ~ 1", survey(0), eta=0, **QUICK).by_unpublished()
    level = meta(STUDIES.assign(sei=0.3))
    assert "could not be tested" in str(level)
    with pytest.raises(isnipy.InputError, match="same standard error"):
        level.tipping_point()
