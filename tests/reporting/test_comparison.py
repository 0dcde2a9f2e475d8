"""Like stands beside like, and the page says where it does not."""

from types import SimpleNamespace

import pandas as pd
import pytest

import isnipy
from isnipy.datasets import load
from isnipy.reporting.comparison import compare
from isnipy.sensitivity.result import Presentation

TRIAL = load("btheb")
LAST = TRIAL.query("month == 8")
MODEL = "bdi ~ treatment"


def compared(*results):
    return compare({k: Presentation.of(result).facts for k, result in enumerate(results, 1)})


def glm(formula=MODEL, data=LAST, **options):
    return isnipy.isniglm(formula, data=data, **options)


def test_methods_on_one_question_stand_together_with_their_own_numbers():
    imputed = isnipy.nnmi(MODEL, TRIAL, subset="month == 8", m=20, level=0.9, rng=1)
    bounds = isnipy.heir(MODEL, LAST, alpha=(-5, 5), n_resamples=20, rng=1)
    (effect, intercept), remarks = compared(glm(), imputed, bounds)
    assert (effect.term, intercept.term, remarks) == ("treatmentBtheB", "(Intercept)", [])
    assert effect.cautions() == intercept.cautions() == []
    table = dict(effect.table().columns)
    estimates = imputed.tidy().query("term == 'treatmentBtheB'").estimate
    reach = 5 * LAST.bdi.isna().groupby(LAST.treatment, observed=True).mean().sum()
    difference = LAST.groupby("treatment", observed=True).bdi.mean().diff().iloc[-1]
    assert table["Range"][1:] == (
        f"{estimates.min():.2f} to {estimates.max():.2f}",
        f"{difference - reach:.2f} to {difference + reach:.2f}",
    )
    assert table["MAR"][0] == table["MAR"][2] == f"{difference:.2f}"
    assert table["Level"] == ("95%", "90%", "95%")


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (lambda: glm("bdi ~ treatment + drug"), "differ in model"),
        (lambda: glm(data=TRIAL.query("month == 3")), "100 units with 73 observed values"),
        (lambda: isnipy.isnimgm(MODEL, TRIAL, id="id"), "100 units at 4 visits"),
        (lambda: glm(data=LAST.assign(bdi=LAST.bdi + 0.01)), "fitted to different data"),
        (lambda: glm(data=LAST.assign(treatment=LAST.treatment.values[::-1])), "different data"),
        (lambda: glm(weights=1 + LAST.bdi_pre // 20), "differ in weights"),
        (lambda: glm(offset="bdi_pre"), "differ in offset"),
        (lambda: glm("bdi ~ treatment + offset(bdi_pre)"), "offset(bdi_pre)"),
        (lambda: glm(data=LAST.assign(bdi=LAST.bdi * 10)), "estimates under MAR differ"),
    ],
)
def test_a_term_that_means_something_else_draws_a_caution(other, words):
    (effect, _), _ = compared(glm(), other())
    assert words in " ".join(effect.cautions())


def test_a_main_effect_beside_its_interaction_is_not_compared_with_the_difference():
    found, _ = compared(glm(), glm("bdi ~ treatment*drug"))
    assert [comparison.term for comparison in found] == ["(Intercept)"]


def test_contrasts_match_by_their_definition():
    fit = glm("bdi ~ treatment*drug")
    first = fit.contrast(effect="treatmentBtheB")
    second = fit.contrast(effect="treatmentBtheB + treatmentBtheB:drugYes")
    assert compared(first, first.profile([0.01]))[0][0].cautions() == []
    assert "treatmentBtheB:drugYes" in compared(first, second)[0][0].cautions()[0]


def test_other_scales_and_other_outcomes_share_no_table():
    toenail, model = load("toenail"), "outcome ~ treatment"
    marginal = glm(model, toenail, family="binomial")
    mixed = isnipy.isniglmmbin(model, toenail, random="~ 1", id="id", nAGQ=25)
    found, (scales, alone) = compared(marginal, mixed, glm(model, toenail), glm())
    assert found == []
    first, second, third = scales.split("Analysis ")[1:]
    assert "logit" in first and "within a subject" not in first
    assert "logit" in second and "within a subject" in second
    assert "own scale" in third
    assert alone.startswith("Analyses 1, 2, 3, 4: no other analysis")


def test_the_scale_of_a_users_own_analysis_is_not_presumed():
    def analysis(frame):
        return SimpleNamespace(
            params=pd.Series({"(Intercept)": frame.bdi.mean() / 10}),
            bse=pd.Series({"(Intercept)": 0.1}),
        )

    own = isnipy.nnmi("bdi ~ 1", LAST, analysis=analysis, rho=0, m=2, rng=1)
    found, (scales, _) = compared(glm("bdi ~ 1"), own)
    assert found == [] and "2: the scale of your own" in scales


def test_one_of_several_variables_is_matched_alone():
    air = load("airquality")
    both = isnipy.heir("solar_r + ozone ~ 1", air, alpha=(0, 1), n_resamples=20, rng=1)
    (mean,), _ = compared(glm("ozone ~ 1", air), both)
    assert (mean.outcome, mean.cautions()) == ("ozone", [])
    assert mean.entries[1].span.mar == pytest.approx(air.ozone.mean())


def test_the_same_rows_in_another_order_are_the_same_data():
    (effect, _), _ = compared(glm(), glm(data=LAST.sample(frac=1, random_state=1)))
    assert effect.cautions() == []


def test_text_that_looks_like_an_argument_is_not_read_as_one():
    odd = LAST.assign(**{"a, weights=b": LAST.bdi_pre})
    model = "bdi ~ treatment + `a, weights=b`"
    found, _ = compared(glm(model, odd), glm(model, odd, subset=odd.month.to_numpy() == 8))
    assert found[0].cautions() == []
