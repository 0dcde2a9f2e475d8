"""Against the slow way, refits from scratch, known distributions and invariances."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import isnipy
from isnipy.methods.refmi import gibbs
from isnipy.methods.refmi.conditioning import Patterns
from isnipy.methods.refmi.model import fit_model
from isnipy.methods.refmi.moments import MomentSums
from tests.methods.refmi import plain
from tests.methods.refmi.cases import BTHEB, STRATEGIES, assert_same, btheb, simulated, trial

pytestmark = pytest.mark.filterwarnings("ignore:This frame holds conditional means")
SEEDS = st.integers(0, 10_000)


def events_of(data, seed):
    """At or before dropout, so that some outcomes follow an event; never at the first visit."""
    last = data.dropna().groupby("id").week.max()
    week = np.minimum(last + 1, np.random.default_rng(seed).integers(2, 14, len(last)))
    return week[week <= data.week.max()].reset_index()


@pytest.mark.parametrize("covariance", ["common", "by_arm"])
def test_every_strategy_equals_the_slow_way(covariance):
    data = trial(3, subjects=45)
    events = events_of(data, 3)
    y, base, arm = plain.arrays(data)
    first = events.set_index("id").week.reindex(range(45), fill_value=4).to_numpy() - 1
    before = np.where(np.arange(3) < first[:, None], y, np.nan)
    assert np.isnan(before).sum() > np.isnan(y).sum()
    fits = [plain.reml(rows, base, arm, covariance == "by_arm") for rows in (y, before)]
    result = simulated(data, strategy=STRATEGIES, events=events, covariance=covariance)
    for name, rows in result.tidy().groupby("strategy"):
        filled = plain.impute(y, base, arm, first, name, *fits[name != "MAR"])
        np.testing.assert_allclose(result.completed(name)[0].y, filled.ravel(), atol=1e-5)
        np.testing.assert_allclose(rows.estimate, plain.ancova(filled, base, arm), atol=1e-5)


@pytest.mark.parametrize("changing_covariate", [False, True])
def test_stored_sums_equal_sums_over_subjects(changing_covariate):
    rng, subjects, visits = np.random.default_rng(0), 120, 5
    known = rng.random((subjects, visits)) < 0.7
    X = np.kron(np.c_[np.ones(subjects), rng.normal(size=subjects)][:, None], np.eye(visits))
    if changing_covariate:
        X = np.dstack([X, rng.normal(size=(subjects, visits))])
    y, root = known * rng.normal(size=known.shape), rng.normal(size=(X.shape[2],) * 2)
    patterns = Patterns.of(known, np.arange(subjects) % 2 * (not changing_covariate))
    sums = MomentSums(X, root, y, patterns)
    assert (sums.components.shape[1] == 3) != changing_covariate

    covariances = np.array([[0.5 + np.eye(visits)], [0.2 + 2 * np.eye(visits)]])
    expected = np.zeros((X.shape[2] + 1,) * 2)
    for i, seen in enumerate(known):
        Z = np.c_[X[i] @ root, y[i]][seen]
        own = covariances[patterns.matrix[patterns.code[i]], 0]
        expected += Z.T @ np.linalg.solve(own[np.ix_(seen, seen)], Z)
    np.testing.assert_allclose(sums(patterns.inverses(covariances)[0])[0], expected, atol=1e-9)


@pytest.mark.parametrize("by_arm", [False, True])
def test_refits_equal_fits_from_scratch(by_arm):
    layout = btheb()._study.plan.layout
    matrix = layout.arm * by_arm
    refits, failed = fit_model(layout, layout.observed, matrix, True).without(np.arange(100))
    assert not failed.any()
    for i in range(0, 100, 7):
        rows = layout.observed & (np.arange(100) != i)[:, None]
        scratch = fit_model(layout, rows, matrix, False).parameters
        np.testing.assert_allclose(refits.coef[i], scratch.coef[0], atol=1e-6)
        np.testing.assert_allclose(refits.covariances[:, i], scratch.covariances[:, 0], rtol=1e-6)


@pytest.mark.parametrize("covariance", ["common", "by_arm"])
def test_the_fit_is_that_of_isnimgm(covariance):
    formula = "bdi ~ 0 + factor(month) + (treatment + bdi_pre):factor(month)"
    options = {"id": "id", "time": "month", "cortype": "UN", "heteroscedastic": True}
    by = "treatment" if covariance == "by_arm" else None
    fit = isnipy.isnimgm(formula, BTHEB, **options, reml=True, covariance_by=by)
    ours = btheb(formula, strategy="MAR", covariance=covariance).completed()._parameters
    sds = np.diagonal(ours.covariances, axis1=2, axis2=3) ** 0.5
    np.testing.assert_allclose(ours.coef[0], fit.coef[:12], atol=1e-5)
    np.testing.assert_allclose(sds.ravel(), fit.coef.filter(like="sigma"), rtol=1e-5)


def test_the_jackknife_repeats_the_whole_analysis_without_each_subject():
    data = trial(5, subjects=30)
    options = {"strategy": ["JR", "LMCF"], "covariates": "base*arm", "delta": {"drug": [0, 1, 3]}}
    each = [simulated(data[data.id != i], **options).tidy().estimate for i in range(30)]
    errors = np.sqrt(29 * np.var(each, axis=0))
    np.testing.assert_allclose(simulated(data, **options).tidy().std_error, errors, atol=1e-6)


def test_anchoring_keeps_the_estimates_and_leaves_mar_alone():
    free, anchored = (
        btheb(strategy=["MAR", "JR"], method=method).tidy().query("visit == 8")[::3]
        for method in ("conditional_mean", "anchored")
    )
    np.testing.assert_allclose(anchored.estimate, free.estimate, atol=1e-12)
    assert_same(anchored[:1], free[:1])
    assert anchored.std_error.iloc[1] == pytest.approx(free.std_error.iloc[0], rel=0.03)
    assert free.std_error.iloc[1] < 0.7 * free.std_error.iloc[0]


@pytest.mark.parametrize("cumulative", [False, True])
@pytest.mark.parametrize("method", ["conditional_mean", "anchored", "bayes"])
def test_the_map_equals_a_new_call(method, cumulative):
    options = {"method": method, "cumulative": cumulative, "rng": 4}
    options |= {"m": 20} if method == "bayes" else {}
    mapped = btheb(delta={"BtheB": [1, 0, 2, 1]}, **options).tipping_map(
        {"TAU": -2, "BtheB": 3}, visit=5
    )
    direct = btheb(delta={"BtheB": [4, 3, 5, 4], "TAU": -2}, **options).tidy()
    assert_same(mapped, direct.query("visit == 5 and term == 'BtheB - TAU'"), 1e-10)


@pytest.mark.filterwarnings("ignore:.*does not list")
@pytest.mark.parametrize(("cumulative", "last"), [(False, 100), (True, 110)])
def test_a_delta_moves_only_missing_values_from_the_event(cumulative, last):
    data, events = trial(1), {"id": [1], "week": [2]}
    data.loc[data.id == 1, "y"] = [np.nan, 4, np.nan]
    before, after = (
        simulated(data, events=events, cumulative=cumulative, delta=delta).completed()[0].y
        for delta in (None, {"drug": [1, 10, 100]})
    )
    np.testing.assert_allclose(after - before, last * (data.index == 5), atol=1e-9)


@pytest.mark.parametrize("null", [0, -1.5])
def test_a_new_call_at_a_tipping_point_is_on_the_edge(null):
    points = btheb().tipping_point(null=null, visit=5).dropna(subset="delta")
    assert len(points) == 3
    for change, delta in zip(points.change, points.delta, strict=True):
        row = btheb(delta={"BtheB": delta}).tidy().query("visit == 5").iloc[0]
        lines = [row.estimate] if change == "sign" else [row.conf_low, row.conf_high]
        assert min(abs(line - null) for line in lines) < 1e-5


def test_rubins_rules_equal_ols_on_the_completed_frames():
    def last_visit(frame):
        return smf.ols("bdi ~ treatment + bdi_pre", frame[frame.month == 8]).fit()

    options = {"method": "bayes", "m": 6, "rng": 2, "delta": {"BtheB": 2}, "strategy": "CIR"}
    built_in, own = btheb(**options), btheb(**options, analysis=last_visit)
    row = built_in.tidy().query("visit == 8")[:1]
    assert_same(row, own.tidy()[1:2], 1e-9)
    pooled = isnipy.pool(map(last_visit, built_in.completed()), barnard_rubin=True)
    assert_same(row, pooled[1:2], 1e-9)
    assert row.df.item() == pytest.approx(pooled.df[1])
    grid = {"TAU": [-1, 0], "BtheB": 4}
    assert_same(built_in.tipping_map(grid), own.tipping_map(grid), 1e-9)
    exact, coarse = (r.tipping_point(delta=range(-9, 10, 3)).iloc[0] for r in (built_in, own))
    assert (coarse.delta, coarse.note) == (pytest.approx(exact.delta, abs=1e-5), "interpolated")


def test_the_inverse_wishart_is_scipys():
    scale = np.array([[4.0, 1, -1], [1, 2, 0.5], [-1, 0.5, 3]])
    ours = gibbs.inverse_wishart(8, np.tile(scale, (5000, 1, 1)), np.random.default_rng(0))
    theirs = stats.invwishart(8, scale).rvs(5000, random_state=1)
    assert stats.ks_2samp(ours.reshape(-1, 9), theirs.reshape(-1, 9)).pvalue.min() > 1e-3


def test_with_one_visit_the_draws_follow_the_exact_posterior():
    """The variance is inverse gamma, and an imputation is a scaled t."""
    data = trial(2, subjects=24).query("week == 3")
    frames = simulated(data, "y ~ base + arm", strategy="MAR", method="bayes", m=4000, rng=0)
    ols, missing = smf.ols("y ~ base + arm", data).fit(), data.y.isna().to_numpy()
    df, spread = ols.df_resid + 3, ols.ssr + ols.scale
    drawn = frames.completed()
    variances = drawn._parameters.covariances.ravel()
    assert stats.kstest(variances, stats.invgamma(df / 2, scale=spread / 2).cdf).pvalue > 0.01
    predicted = ols.get_prediction(data[missing])
    scale = np.sqrt(spread / df * (1 + predicted.var_pred_mean / ols.scale))
    t = (drawn._outcomes(slice(None))[:, missing, 0] - predicted.predicted_mean) / scale
    assert stats.kstest(t, stats.t(df).cdf).pvalue.min() > 0.001


def test_in_a_large_trial_the_posterior_is_the_likelihood_by_arm():
    data = trial(1, subjects=600)
    options = {"covariance": "by_arm", "events": events_of(data, 1), "strategy": "CIR"}
    means = simulated(data, **options, method="anchored")
    draws = simulated(data, **options, method="bayes", m=400, rng=0)
    ours, theirs = draws.tidy()[-3:], means.tidy()[-3:]
    assert (abs(ours.estimate - theirs.estimate) < 4 * ours.mc_error).all()
    drawn, fitted = (r.completed()._parameters.covariances.mean(axis=1) for r in (draws, means))
    np.testing.assert_allclose(drawn, fitted, rtol=0.04)
    assert (fitted[1] > 1.2 * fitted[0]).all()


def test_draws_have_the_strategys_conditional_mean_and_covariance():
    data = trial(3, subjects=45)
    data.loc[data.id == 1, "y"] = [8, np.nan, np.nan]
    found = simulated(data, covariance="by_arm").completed()
    fit, size = found._parameters, found._imputer.patterns.unknown_values
    mean = found._imputer.complete(fit)[0, 1, 1:]
    noises = np.eye(size)[:, None]
    root = np.array([found._imputer.complete(fit, noise)[0, 1, 1:] - mean for noise in noises])
    R = fit.covariances[0, 0]
    np.testing.assert_allclose(root.T @ root, R[1:, 1:] - np.outer(R[0, 1:], R[0, 1:]) / R[0, 0])


def test_the_estimates_find_a_known_truth():
    """Dropout is completely at random, so JR shrinks the effect by the share that has left."""
    data = trial(0, subjects=1500, effect=2, gaps=0)
    rows = simulated(data, strategy=["MAR", "JR", "CIR"]).tidy().query("visit == 3")[::3]
    stay = 0.85
    truth = [-6, -6 * stay**2, -6 * stay**2 - 4 * stay * (1 - stay) - 2 * (1 - stay)]
    assert (abs(rows.estimate - truth) < 3 * rows.std_error).all()
    assert rows.std_error.max() < 0.2


@settings(max_examples=6)
@given(SEEDS, st.sampled_from([1e-6, -1.0, 1e6]), st.sampled_from(["common", "by_arm"]))
def test_units_labels_and_row_order_do_not_matter(seed, unit, covariance):
    data, options = trial(seed, subjects=90), {"strategy": STRATEGIES, "covariance": covariance}
    other = data.assign(
        y=(data.y + 1000) * unit,
        base=data.base * 1e5 + 2e9,
        id="P" + data.id.astype(str),
        week="Week " + (4 * data.week).astype(str),
    )
    other = other.dropna().sample(frac=1, random_state=seed)
    ours, theirs = simulated(data, **options).tidy(), simulated(other, **options).tidy()
    means = ours.term != "drug - control"
    np.testing.assert_allclose(theirs.estimate / unit - 1000 * means, ours.estimate, atol=1e-6)
    np.testing.assert_allclose(theirs.std_error / abs(unit), ours.std_error, atol=1e-6)


@settings(max_examples=8)
@given(SEEDS)
def test_without_an_event_every_strategy_is_mar(seed):
    data = trial(seed, visits=4, gaps=0.2)
    data = data[data.groupby("id").y.transform(lambda y: y.notna().iloc[-1])]
    data.loc[data.index[1], "y"] = np.nan
    table = simulated(data, strategy=STRATEGIES, delta={"drug": 9}).tidy()
    for _, rows in table.groupby("strategy"):
        assert_same(rows, table[:12], 1e-12)


def test_visits_that_are_almost_perfectly_correlated():
    """With a free covariance, adding a multiple of the first visit to all only carries through."""
    data, formula = trial(4), "y ~ base*week + arm*week"
    first = data.groupby("id").y.transform("first")
    usual, steep = (
        simulated(data.assign(y=data.y + size * first), formula, strategy="MAR") for size in (0, 30)
    )
    np.testing.assert_allclose(
        steep.completed()[0].y - 30 * first, usual.completed()[0].y, atol=1e-4
    )


@pytest.mark.parametrize(
    "formula",
    [
        "bdi ~ (bdi_pre + I(treatment == 'BtheB'))*factor(month)",
        "bdi ~ scale(bdi_pre):month + interaction(treatment, month)",
        "bdi ~ poly(as.numeric(as.character(month)), 3)*(treatment + bdi_pre)",
        "bdi ~ 0 + month:relevel(factor(treatment), ref='BtheB') + bdi_pre:month",
    ],
)
def test_another_coding_of_the_model_changes_nothing(formula):
    assert_same(btheb(formula, strategy=["JR", "CIR"]), btheb(strategy=["JR", "CIR"]))


def test_values_in_the_context_stay_with_their_rows():
    data = BTHEB.sample(frac=1, random_state=0)
    context = {"before": data.bdi_pre.to_numpy()}
    formula, subset = "bdi ~ before*month + treatment*month", "!is.na(bdi) | month == 2"
    assert_same(btheb(formula, data, context=context, subset=subset), btheb())
