"""The sentences and the methods paragraph claim no more than was run."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

from isnipy import nnmi
from isnipy.sensitivity.result import Presentation

pytestmark = pytest.mark.filterwarnings("ignore::isnipy.IsnipyWarning")


def shown(data, formula="y ~ arm + base", **options):
    return Presentation.of(nnmi(formula, data, **{"rho": [-0.2, 0.2], "m": 2, "rng": 1, **options}))


def ols(frame):
    return smf.ols("y ~ arm", frame).fit()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"formula": "I(y > 10) ~ arm"}, "under a selection model"),
        ({"formula": "I(y > 10) ~ arm"}, "logistic regression"),
        ({"donate": "value"}, "the value of a donor"),
        ({"by": "arm"}, "own rows alone"),
        ({"by": "arm"}, "own residual variance"),
        ({"barnard_rubin": True}, "Barnard"),
        ({"analysis": ols}, "analyst supplied"),
    ],
)
def test_the_methods_paragraph_names_an_option_only_where_it_was_used(trial, options, words):
    assert words in shown(trial, **options).facts.procedure
    assert words not in shown(trial).facts.procedure


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"formula": "I(y > 10) ~ arm"}, "hot deck"),
        ({"formula": "I(y > 10) ~ arm"}, "donor"),
        ({"donate": "value"}, "residual"),
        ({"analysis": ols}, "linear regression"),
        ({"formula": "y ~ 1"}, "similar covariates"),
        ({"subset": "!is.na(y)"}, "were imputed"),
    ],
)
def test_it_leaves_out_what_an_option_replaced(trial, options, words):
    assert words not in shown(trial, **options).facts.procedure
    assert words in shown(trial).facts.procedure


def claims_robustness(presentation):
    """Whether the sentences, a report's finding and the printout each deny a tipping point."""
    return [
        "neither its sign" in " ".join(presentation.sentences()).lower(),
        "neither its sign" in " ".join(presentation.headline().further),
        "none in range" in str(presentation.summary()),
    ]


@pytest.mark.parametrize(
    "options",
    [
        {"rho": 0},
        {"subset": "!is.na(y)"},
        {"by": "arm", "rho": {"drug": 0}},
        {"by": "arm", "rho": {"drug": [-0.2, 0.2]}, "subset": "arm == 'control' | !is.na(y)"},
    ],
)
def test_a_run_that_never_left_mar_claims_no_robustness(trial, options):
    trial["y"] += 5 * (trial.arm == "drug")
    assert all(claims_robustness(shown(trial)))
    presentation = shown(trial, **options)
    assert not any(claims_robustness(presentation))
    (reason,) = presentation.facts.caveats
    assert reason in presentation.sentences()


def test_a_coarse_grid_is_said_to_be_interpolated(trial):
    assert "0.4 apart" in shown(trial, rho=0.4).facts.caveats[0]
    assert not shown(trial).facts.caveats


def test_a_level_too_small_for_its_own_variance_is_named(trial):
    trial.loc[trial.index[np.flatnonzero(trial.y.notna())[:2]], "arm"] = "rare"
    assert "except that rare" in shown(trial, "y ~ arm", by="arm").facts.procedure
