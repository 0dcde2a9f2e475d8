"""A sentence claims no more than was run."""

import numpy as np
import pandas as pd
import pytest

import isnipy
from isnipy.sensitivity.result import Presentation
from isnipy.sensitivity.sentences import nothing_changes
from tests.methods.ssa.designs import QUICK, Shift, confounded

pytestmark = pytest.mark.filterwarnings("ignore::isnipy.IsnipyWarning")

TRIAL = isnipy.datasets.load("btheb")
FINAL = TRIAL.query("month == 8")
COMPLETERS = TRIAL[TRIAL.groupby("id").bdi.transform("count") == 4]
GAPS = COMPLETERS.assign(bdi=COMPLETERS.bdi.mask((COMPLETERS.month == 3) & (COMPLETERS.id < 30)))
VISITS = {"id": "id", "time": "month", "m": 3}
SMALL = [-0.001, 0, 0.001]  # too small to change any conclusion


def ssa(formula="bdi ~ treatment", data=FINAL, **options):
    return isnipy.ssa(formula, data, **{"eta": SMALL, **QUICK, **options})


def claims_robustness(result):
    """Whether the interpretation, the report's finding and the summary find no tipping point."""
    shown = Presentation.of(result)
    claim = nothing_changes(shown.estimand)
    finding = " ".join(shown.headline().further)
    return (
        claim in result.interpret().lower(),
        claim in finding.lower(),
        "none in range" in str(result.summary()),
    )


def test_a_search_that_finds_nothing_says_so():
    assert claims_robustness(ssa(by="treatment", eta={"TAU": SMALL})) == (True, True, True)
    bias = isnipy.covariate_bias("t ~ x + c", confounded(0, 200), eta=SMALL)
    assert claims_robustness(bias) == (True, True, False)


NOT_EXAMINED = {
    "nothing missing": lambda: ssa(data=FINAL.dropna(subset="bdi")),
    "nor in any arm": lambda: ssa(data=FINAL.dropna(subset="bdi"), by="treatment", eta=None),
    "nor of a binary outcome": lambda: ssa("I(bdi < 10) ~ treatment", FINAL.dropna(subset="bdi")),
    "no dropout": lambda: ssa(data=COMPLETERS, **VISITS),
    "only gaps": lambda: ssa(data=GAPS, **VISITS),
    "only MAR": lambda: ssa(eta=0),
    "one value": lambda: ssa(eta=0.001),
    "one value for an arm": lambda: ssa(by="treatment", eta={"TAU": 0.001}),
    "a complete arm": lambda: ssa(
        data=FINAL.query("bdi.notna() or treatment == 'TAU'"), by="treatment", eta={"BtheB": SMALL}
    ),
    "a later visit": lambda: ssa("bdi ~ factor(month)*treatment", TRIAL, eta={8: SMALL}, **VISITS),
    "custom": lambda: isnipy.ssa_custom(Shift(), eta=0, **QUICK),
    "gmmdm": lambda: isnipy.gmmdm("t ~ x + c", confounded(0, 200), eta=0, m=2, rng=1),
    "covariate_bias": lambda: isnipy.covariate_bias("t ~ x + c", confounded(0, 200), eta=0),
    "its one value": lambda: isnipy.covariate_bias("t ~ x + c", confounded(0, 200), eta=0.001),
}


@pytest.mark.parametrize("name", NOT_EXAMINED)
def test_no_robustness_is_claimed_where_nothing_was_varied(name):
    result = NOT_EXAMINED[name]()
    assert claims_robustness(result) == (False, False, False)
    (reservation, *_) = Presentation.of(result).facts.caveats
    assert "examined" in reservation
    assert reservation in result.interpret()


def test_a_report_starts_from_mar_where_another_visit_is_held_away_from_it():
    result = ssa(data=TRIAL, eta={5: 0.1, 8: SMALL}, **VISITS)
    mar = ssa(data=TRIAL, eta=0, **VISITS).tidy().iloc[1]
    start = Presentation.of(result).headline().start
    assert (start.low, start.conf_low) == pytest.approx((mar.estimate, mar.conf_low))
    assert "for eta_8 from" in result.interpret()


def test_one_value_at_a_late_visit_is_searched_from_mar():
    one, two = (ssa(data=TRIAL, eta={8: values}, **VISITS) for values in (0.1, [0, 0.1]))
    null = two.tidy().query("term == 'treatmentBtheB'").estimate.mean()
    assert one.tipping_point(null=null).eta[0] == pytest.approx(0.05)


def test_a_users_model_is_not_said_to_start_from_mar():
    def finding(result):
        headline = Presentation.of(result).headline()
        return " ".join([headline.effect, *headline.further, result.interpret()])

    assert "MAR" in finding(ssa())
    assert "MAR" not in finding(isnipy.ssa_custom(Shift(), eta={"limit": SMALL}, **QUICK))


@pytest.mark.parametrize(
    ("words", "with_it", "without"),
    [
        ("tested once", {}, {"lam": 0}),
        ("eta * (bdi - 5)", {"lam": -5}, {}),
        ("level of treatment", {"by": "treatment"}, {}),
        ("reused the real rows", {"recipe": "paper"}, {}),
        ("gaps", {"data": GAPS, "by": "treatment", **VISITS}, {"data": TRIAL, **VISITS}),
        ("splines", {"data": TRIAL, "model": "nonparametric", **VISITS}, {"data": TRIAL, **VISITS}),
        ("Kolmogorov", {"distance": "ks"}, {}),
    ],
)
def test_the_methods_paragraph_follows_the_options(words, with_it, without):
    assert words in Presentation.of(ssa(**with_it)).facts.procedure
    assert words not in Presentation.of(ssa(**without)).facts.procedure


def schools(sizes):
    rng = np.random.default_rng(0)
    school = np.repeat(np.arange(len(sizes)), sizes)
    x, error, luck = rng.standard_normal((3, len(school)))
    return pd.DataFrame({"school": school, "x": x, "y": np.where(luck < 1, x + error, np.nan)})


@pytest.mark.parametrize("options", [{}, {"time": "x"}])
def test_clusters_are_not_advised_to_add_visits(options):
    with pytest.raises(isnipy.InputError, match=r"isnilmm\(ordered=False\)") as caught:
        ssa("y ~ x", schools(np.arange(5, 25)), id="school", **options)
    assert "complete_visits" not in str(caught.value)
    with pytest.raises(isnipy.InputError, match="complete_visits"):
        ssa(data=TRIAL.dropna(), **VISITS)


def test_clusters_of_one_size_are_warned_of_and_visits_are_not():
    def advised(result):
        return [note.advises for note in result.notes if note.code == "rows-unordered"]

    assert ("ordered", "cluster") in advised(ssa("y ~ x", schools([4] * 80), id="school", m=2))
    assert not advised(ssa(data=TRIAL, id="id", m=2))
