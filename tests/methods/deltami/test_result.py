"""The frames, tipping points, plots, prose and report of a deltami result."""

import html
import pickle
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import isnipy
from isnipy import InputError, deltami
from tests.resources import read_csv

pytestmark = pytest.mark.filterwarnings("ignore::isnipy.IsnipyWarning")

QUICK = {"m": 4, "iterations": 2, "rng": 1}


def text_of(path):
    return " ".join(html.unescape(re.sub("<[^>]+>", " ", path.read_text("utf-8"))).split())


def test_the_columns(air):
    table = deltami("ozone ~ solar_r", air, delta={"ozone": [5, -5], "solar_r": 9}, **QUICK).tidy()
    assert list(table) == [
        *("term", "delta_ozone", "delta_solar_r", "estimate", "std_error", "df"),
        *("conf_low", "conf_high", "p_value", "fmi", "mc_error"),
    ]
    assert table.delta_ozone.tolist() == [-5, -5, 5, 5]


def test_completed_frames_keep_what_was_observed_and_its_types(cohort):
    visit = pd.Timestamp("2020-01-01", tz="UTC") + pd.to_timedelta(
        (300 * cohort.age.abs()).round(), "D"
    )
    data = cohort.assign(visit=visit.mask(np.arange(300) % 9 == 0))
    result = deltami("y ~ smoker + race + grade | visit", data, **QUICK)
    frame = result.completed()[-1]
    assert frame.columns[frame.isna().any()].tolist() == ["bmi"]
    pd.testing.assert_frame_equal(frame.mask(data.isna()), data)
    assert frame.visit.isin(data.visit).all()
    for_isni = result.completed(outcome=False)[-1]
    pd.testing.assert_frame_equal(for_isni, frame.assign(y=data.y))
    with pytest.raises(InputError, match="one value"):
        result.completed([0, 1])


def test_a_baseline_in_the_outcome_is_still_imputed(cohort):
    frame = deltami("I(y - bmi) ~ bmi", cohort, **QUICK).completed(outcome=False)[0]
    assert frame.bmi.notna().all()
    assert frame.y.isna().equals(cohort.y.isna())


def test_a_tipping_point_and_its_monte_carlo_error(air):
    def run(delta, seed):
        return deltami("ozone ~ 1 | wind", air, delta=delta, m=20, iterations=1, rng=seed)

    def lost(seed):
        points = run([-40, -30, -20, -10, 0], seed).tipping_point(null=30)
        return points.query("change == 'significance lost'").iloc[0]

    found = pd.DataFrame(map(lost, range(25))).reset_index()
    assert found.delta.equals(found.delta_ozone)
    assert run(found.delta[0], 0).tidy().conf_low[0] == pytest.approx(30, abs=0.02)
    assert found.mc_error.mean() == pytest.approx(found.delta.std(), rel=0.4)


def test_two_variables_are_searched_in_their_own_units(air):
    def points(unit):
        data = air.assign(solar_r=air.solar_r * unit)
        delta = {"ozone": [-40, 0, 40], "solar_r": np.array([-150, 0, 150]) * unit}
        result = deltami("ozone ~ wind + solar_r", data, delta=delta, method="norm", **QUICK)
        return result, result.tipping_point("(Intercept)", null=55)

    (result, found), (_, rescaled) = points(1), points(1000)
    assert found.along.unique().tolist() == ["ozone", "solar_r", "both"]
    assert found.query("along == 'both'").delta.notna().any()
    np.testing.assert_allclose(rescaled.delta_ozone, found.delta_ozone, rtol=1e-5)
    np.testing.assert_allclose(rescaled.delta_solar_r, 1000 * found.delta_solar_r, rtol=1e-5)
    assert "group" not in result.interpret("(Intercept)", null=55)
    assert "The same δ in both" not in [t.get_text() for t in result.plot().get_legend().texts]


def test_one_shift_for_all_groups_is_pointed_out_only_if_by_could_follow(cohort):
    assert "by=" in deltami("y ~ sex", cohort, **QUICK).interpret()
    assert "by=" not in deltami("y ~ smoker", cohort, **QUICK).interpret()


def test_a_run_under_mar_claims_nothing(cohort, tmp_path):
    result = deltami("age ~ sex + bmi", cohort, **QUICK)
    assert result.tidy().delta_bmi.eq(0).all()
    for text in (result.interpret(), text_of(isnipy.report(result, path=tmp_path / "r.html"))):
        assert "does not show how sensitive" in text
        assert "significance changes" not in text


def test_the_report_of_a_cox_model(tmp_path):
    model = "Surv(time, status == 2) ~ trt + log(bili) + protime | albumin"
    result = deltami(model, read_csv("pbc"), delta={"trt": [-1, 0, 1]}, term="bili", **QUICK)
    row = result.tidy(exponentiate=True).query("term == 'log(bili)' and delta_trt == 0").iloc[0]
    text = text_of(isnipy.report(result, path=tmp_path / "r.html"))
    assert f"hazard ratio of {row.estimate:.3g} ({row.conf_low:.3g} to {row.conf_high:.3g})" in text
    for words in ("Nelson-Aalen", "auxiliary variable albumin", "imputed 4 times", "106 (25%)"):
        assert words in text
    assert "A plot is left out" not in text


def test_the_plots_of_the_imputations(cohort):
    result = deltami("y ~ bmi + smoker + race", cohort, delta={"bmi": [-3, 3]}, **QUICK)
    imputed = [d.bmi[cohort.bmi.isna()].mean() for d in result.completed()]
    *chains, mean = result.plot(kind="trace").lines
    np.testing.assert_allclose([line.get_ydata()[-1] for line in chains], imputed)
    assert mean.get_ydata()[-1] == pytest.approx(np.mean(imputed))
    assert len(result.plot(kind="imputed").get_legend().texts) == 4
    bars = result.plot(kind="imputed", variable="race").containers[0]
    shares = 100 * cohort.race.value_counts(normalize=True).sort_index()
    np.testing.assert_allclose([bar.get_height() for bar in bars], shares)
    with pytest.raises(InputError, match="'age' was not imputed"):
        result.plot(kind="trace", variable="age")


def test_an_analysis_of_ones_own(cohort):
    options = {"formula": "y ~ sex + bmi", "data": cohort, "delta": [0, 2], **QUICK}
    own = deltami(analysis=lambda d: smf.ols("y ~ sex + bmi", d).fit(), **options)
    built_in = deltami(**options)
    pd.testing.assert_frame_equal(own.tidy().iloc[:, 1:], built_in.tidy().iloc[:, 1:])
    pd.testing.assert_frame_equal(
        own.complete_cases().iloc[:, 1:], built_in.complete_cases().iloc[:, 1:]
    )
    assert "sex[T.M]" in pickle.loads(pickle.dumps(own)).interpret("sexM")

    def multinomial(d):
        return smf.mnlogit("code ~ age", d.assign(code=d.race.factorize(sort=True)[0])).fit(
            disp=False
        )

    assert len(deltami("race ~ age", cohort, analysis=multinomial, **QUICK).tidy()) == 4


def test_a_lambda_in_the_formula_reaches_the_workers(air):
    options = {"formula": "temp ~ half(ozone)", "data": air, "context": {"half": lambda x: x / 2}}
    tables = [deltami(m=12, rng=1, n_jobs=workers, **options).tidy() for workers in (1, 2)]
    pd.testing.assert_frame_equal(*tables)


def test_progress(air, capsys):
    deltami("ozone ~ wind", air, progress=True, **QUICK)
    assert "deltami" in capsys.readouterr().err
