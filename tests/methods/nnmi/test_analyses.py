import pickle
import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from isnipy import ConvergenceError, InputError, nnmi
from tests.methods.nnmi.notes import notes_given


def run(data, analysis, **options):
    return nnmi("y ~ arm + base", data, rho=0.3, m=3, rng=1, analysis=analysis, **options)


def mean(frame, name="mean", **extra):
    params = pd.Series({name: frame.y.mean()})
    return SimpleNamespace(**{"params": params, "bse": [frame.y.sem()], **extra})


def test_ols_as_an_analysis_equals_the_built_in_one(trial):
    own = run(trial, lambda d: smf.ols("y ~ arm + base", d).fit(), barnard_rubin=True)
    built_in = run(trial, None, barnard_rubin=True)
    assert own.terms == ("Intercept", "arm[T.drug]", "base")
    for table in ("tidy", "comparators"):
        ours, theirs = (getattr(r, table)().select_dtypes("number") for r in (own, built_in))
        assert_allclose(ours, theirs, rtol=1e-8)
    assert pickle.loads(pickle.dumps(own)).plot().get_ylabel().startswith("Estimate of arm[T.drug]")


def test_a_model_on_arrays_keeps_its_names_and_its_normal_intervals(trial):
    def responders(frame):
        return sm.Logit((frame.y > 10).to_numpy(), sm.add_constant(frame.base.to_numpy())).fit(
            disp=0
        )

    result = run(trial, responders)
    assert result.terms == ("const", "x1")
    cases = result.comparators()[["conf_low", "conf_high"]][:2]
    assert_allclose(cases, responders(trial.dropna()).conf_int())


def test_a_table_of_coefficients_is_flattened(trial):
    def bands(frame):
        return smf.mnlogit("band ~ base", frame.assign(band=np.digitize(frame.y, [9, 11]))).fit(
            disp=0
        )

    cases, fit = run(trial, bands).comparators()[:4].set_index("term"), bands(trial.dropna())
    assert cases.estimate["1: Intercept"] == fit.params.loc["Intercept", 1]
    assert cases.std_error["0: base"] == pytest.approx(fit.bse.loc["base", 0])


def test_an_analysis_cannot_spoil_the_next_data_set(trial):
    def doubling(frame):
        frame["y"] *= 2
        return mean(frame)

    assert_allclose(run(trial, doubling).tidy().estimate, 2 * run(trial, mean).tidy().estimate)


@pytest.mark.parametrize(
    ("analysis", "error", "message"),
    [
        (lambda d: d["absent"], InputError, "analysis= failed on the first.*KeyError"),
        (lambda d: 3.0, InputError, "is a float.*statsmodels"),
        (lambda d: smf.ols("y ~ 1", d), InputError, r"Call \.fit\(\)"),
        (lambda d: mean(d, bse=[1, 2]), InputError, "one number for each"),
        (
            lambda d: mean(d, str(d.y.sum())),
            InputError,
            "imputation 1 at rho = 0.3 has other terms",
        ),
        (lambda d: mean(d, converged=False), ConvergenceError, "did not converge"),
        (lambda d: mean(d, mle_retvals={"converged": False}), ConvergenceError, "did not converge"),
        (lambda d: mean(d, bse=[np.nan]), ConvergenceError, "no finite.*'mean'"),
    ],
)
def test_a_failed_analysis_is_never_pooled(trial, analysis, error, message):
    with pytest.raises(error, match=message):
        run(trial, analysis)


def test_barnard_rubin_needs_degrees_of_freedom(trial):
    with pytest.raises(InputError, match="no df_resid"):
        run(trial, mean, barnard_rubin=True)


def test_the_warnings_of_the_fits_are_counted_in_one(trial):
    def noisy(frame):
        if len(frame) == len(trial):
            warnings.warn("near the boundary", RuntimeWarning, stacklevel=1)
        return mean(frame)

    with notes_given("analysis-warned") as notes:
        run(trial, noisy)
    (note,) = notes
    assert "9 of 9" in note
    assert "near the boundary" in note


def test_an_analysis_of_the_original_frame_is_noticed(trial):
    with notes_given("analysis-ignores-imputations"):
        run(trial, lambda d: mean(trial))


def test_a_model_that_needs_every_row_loses_only_its_comparator(trial):
    with notes_given("analysis-warned"):
        result = run(trial, lambda d: mean(d.loc[trial.index]))
    assert list(result.comparators().estimate.isna()) == [True, False]
    assert "Complete cases        NA" in str(result)
    with pytest.raises(InputError, match="no per cent change"):
        result.plot(kind="change")
