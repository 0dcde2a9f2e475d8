"""Assumptions that fail are warned of, with a remedy; those that hold are not."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from isnipy import InputError, isniglm, isniglmmbin, isnilmm, isnimgm
from tests import simulated_trials
from tests.resources import read_csv

pytestmark = pytest.mark.filterwarnings("ignore::isnipy.IsnipyWarning")


def note_of(fit, code):
    return next((note for note in fit.notes if note.code == code), None)


def with_gaps(rng, **columns):
    data = pd.DataFrame(columns)
    return data.assign(y=data.y.mask(rng.random(len(data)) < 0.2), row=data.index)


def counts(seed, mean, dispersion=1, size=200):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=size)
    rate = mean * np.exp(0.5 * x)
    if dispersion > 1:
        rate = rng.gamma(rate / (dispersion - 1), dispersion - 1)
    return with_gaps(rng, y=rng.poisson(rate), x=x, w=rng.uniform(1, 3, size))


@pytest.mark.parametrize("mean", [0.5, 20])
def test_overdispersed_counts(mean):
    data = counts(1, mean, dispersion=3)
    theirs = sm.GLM(data.y, sm.add_constant(data.x), sm.families.Poisson(), missing="drop").fit()
    note = note_of(isniglm("y ~ x", "poisson", data), "overdispersion")
    assert f"{theirs.pearson_chi2 / theirs.df_resid:.3g} times" in note
    assert note.advises == ("family",)
    assert not isniglm("y ~ x", "quasipoisson", data).notes


@pytest.mark.parametrize("design", [{"cluster": "row"}, {"sampling_weights": "w"}])
def test_robust_errors_do_not_mend_a_poisson_isni(design):
    data = counts(1, 5, dispersion=3)
    plain, quasi = (isniglm("y ~ x", name, data, **design) for name in ("poisson", "quasipoisson"))
    np.testing.assert_allclose(plain.se, quasi.se)
    ratio = quasi.isni.iloc[0] / plain.isni.iloc[0]
    assert f"ISNI is about {ratio:.3g} times" in note_of(plain, "overdispersion")


def test_poisson_counts_are_seldom_called_overdispersed():
    """At the nominal rate of 0.5%, more than 4 of 240 has a probability of under 1%."""
    settings = [(0.03, 300), (0.3, 100), (5, 20), (100, 100)]
    samples = (counts(seed, mean, size=size) for mean, size in settings for seed in range(60))
    notes = (note_of(isniglm("y ~ x", "poisson", data), "overdispersion") for data in samples)
    assert sum(note is not None for note in notes) <= 4


def test_overdispersed_proportions():
    rng = np.random.default_rng(1)
    trials = rng.integers(5, 30, 80)

    def note(risk, **design):
        data = with_gaps(rng, y=rng.binomial(trials, risk) / trials, n=trials)
        return note_of(isniglm("y ~ 1", "binomial", data, "n", **design), "overdispersion")

    assert note(rng.beta(2, 4, 80)).advises == ("family", "cluster")
    assert not note(rng.beta(2, 4, 80), cluster="row")
    assert not note(0.3)


@pytest.mark.parametrize(
    "family",
    [
        *("negative.binomial", "Negative Binomial", "negative-binomial", "negbin", "NB", "nbinom2"),
        *("negative.binomial(theta = 2)", "MASS::negative.binomial(2)", "neg_binomial_2", "glm.nb"),
        sm.families.NegativeBinomial,
        sm.families.NegativeBinomial(alpha=0.5),
        sm.NegativeBinomialP,
    ],
    ids=lambda family: family if isinstance(family, str) else "statsmodels",
)
def test_the_negative_binomial_is_answered_with_quasipoisson(family):
    with pytest.raises(InputError, match=r"negative binomial.*quasipoisson"):
        isniglm("y ~ x", family, counts(1, 5))


def clinics(control, treated, sizes=20):
    rng = np.random.default_rng(0)
    clinic = np.repeat(range(control + treated), sizes)
    y = rng.normal(0, 0.5, control + treated)[clinic] + rng.normal(size=len(clinic))
    arm, sex = np.where(clinic < control, "A", "B"), rng.choice(["f", "m"], len(y))
    return with_gaps(rng, y=y, arm=arm, sex=sex, clinic=clinic)


@pytest.mark.parametrize("formula", ["y ~ arm", "y ~ sex + arm", "I(y > 0) ~ arm"])
@pytest.mark.parametrize(
    ("design", "few"),
    [
        ((4, 4), True),
        ((40, 4), True),
        ((15, 15, [300, 10, 10, 10, 10] * 6), True),  # six clinics outweigh all the others
        ((10, 10), False),
        ((40, 15), False),
    ],
)
def test_few_clusters_in_all_or_in_one_group(formula, design, few):
    family = "binomial" if formula.startswith("I") else "gaussian"
    note = note_of(isniglm(formula, family, clinics(*design), cluster="clinic"), "few-clusters")
    assert (note is not None and "armB" in note) == few


def test_the_note_counts_each_group_s_clusters():
    note = note_of(isniglm("y ~ arm", data=clinics(40, 4), cluster="clinic"), "few-clusters")
    assert "(40 in A, 4 in B)" in note


def test_an_effect_for_each_cluster_is_not_a_comparison():
    assert not isniglm("y ~ sex + factor(clinic)", data=clinics(15, 15), cluster="clinic").notes


def test_an_ordinary_survey_has_enough_clusters():
    design = {"sampling_weights": "weight", "cluster": "psu", "strata": "stratum"}
    formula, data = "high_cholesterol ~ age + factor(race)*female", read_csv("nhanes")
    assert not isniglm(formula, "binomial", data, **design).notes
    assert note_of(
        isniglm(formula, "binomial", data, subset="stratum < 79", **design), "few-clusters"
    )


def test_normal_intervals_with_few_subjects():
    few, enough = (simulated_trials.trial(subjects=count) for count in (12, 24))
    for function, options in ((isnimgm, {}), (isnilmm, {"random": "~ 1"})):
        options = {"formula": "y ~ arm | 1", "id": "id", **options}
        assert "df" in note_of(function(data=few, **options), "few-clusters").advises
        assert not note_of(function(data=few, df="satterthwaite", **options), "few-clusters")
        assert not note_of(function(data=enough, **options), "few-clusters")
    binary = isniglmmbin("y > 0 ~ arm", clinics(4, 4), "~ 1", "clinic", ordered=False)
    assert note_of(binary, "few-clusters").advises == ()


def two_arms(sizes, sds, seed=0):
    """Four visits. `sds` has each arm's SD, or its SD at each visit."""
    rng, arm = np.random.default_rng(seed), np.repeat([0, 1], sizes)
    y = (rng.normal(size=(len(arm), 1)) + rng.normal(size=(len(arm), 4))) / np.sqrt(2)
    y *= np.reshape(sds, (2, -1))[arm]
    y[np.cumsum(rng.random(y.shape) < [0, 0.1, 0.1, 0.1], axis=1) > 0] = np.nan
    subjects = {"id": np.repeat(range(len(arm)), 4), "arm": np.repeat(np.array(["A", "B"])[arm], 4)}
    return pd.DataFrame({**subjects, "visit": np.tile(range(1, 5), len(arm)), "y": y.ravel()})


MMRM = {"formula": "y ~ arm*factor(visit)", "id": "id", "time": "visit"}
MMRM |= {"cortype": "UN", "heteroscedastic": True}


def test_the_shortfall_is_that_of_student_s_error_against_welch_s():
    data = two_arms((60, 180), (9, 4)).query("visit == 4")
    note = note_of(isniglm("y ~ arm", data=data), "unequal-variances")
    sd, n = data.groupby("arm").y.std(), data.groupby("arm").y.count()
    student = np.sqrt((n - 1) @ sd**2 / (n.sum() - 2) * (1 / n).sum())
    assert f"{sd.A:.3g} in A ({n.A} rows) and {sd.B:.3g} in B" in note
    assert f"{1 - student / np.sqrt((sd**2 / n).sum()):.0%}" in note
    assert note.advises == ("cluster",)
    assert not isniglm("y ~ arm", data=data, cluster="id").notes


@pytest.mark.parametrize("sds", [(9, 4), ([4, 4, 4, 10], [4, 4, 4, 4])])
def test_a_smaller_and_more_variable_arm_in_an_mmrm(sds):
    data = two_arms((60, 180), sds)
    pooled, own = isnimgm(data=data, **MMRM), isnimgm(data=data, covariance_by="arm", **MMRM)
    last = "armB + armB:factor(visit)4"
    assert pooled.contrast(last).se.item() < 0.85 * own.contrast(last).se.item()
    assert note_of(pooled, "unequal-variances").advises == ("covariance_by",)
    assert not own.notes


@pytest.mark.parametrize("formula", ["y ~ arm + visit", "y ~ arm*visit"])
def test_a_smaller_and_more_variable_arm_in_a_mixed_model(formula):
    fit = isnilmm(formula, two_arms((60, 180), (9, 4)), "~ 1", "id", time="visit")
    assert "isnimgm" in note_of(fit, "unequal-variances")


@pytest.mark.parametrize(
    ("sizes", "sds"), [((100, 100), (9, 4)), ((60, 180), (4, 9)), ((20, 80), (5, 5))]
)
def test_no_warning_where_the_pooled_error_is_not_too_small(sizes, sds):
    for seed in range(10):
        assert not note_of(isnimgm(data=two_arms(sizes, sds, seed), **MMRM), "unequal-variances")
