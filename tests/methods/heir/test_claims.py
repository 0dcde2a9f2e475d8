"""The sentences and the methods paragraph claim no more than was run."""

import pytest

from isnipy.sensitivity.result import Presentation
from tests.methods.heir.cases import COLLEGES, from_summaries, quick, simulated

pytestmark = pytest.mark.filterwarnings("ignore::isnipy.IsnipyWarning")

DATA = simulated().assign(
    z=lambda d: d.z + 9 * (d.arm == "b"), x=lambda d: d.x + 9 * (d.arm == "b")
)


def claims_robustness(shown):
    """Whether the sentences, the printout and a report's finding each speak of a range."""
    return [
        "all four regions" in " ".join(shown.sentences()).lower(),
        "all four regions" in " ".join(str(shown.summary()).split()),
        "whole true range" in " ".join(shown.headline().further),
    ]


@pytest.mark.parametrize(
    ("formula", "alpha", "term"),
    [("x ~ arm", 1, None), ("z ~ arm", (0, 1), None), ("x + z ~ arm", (0, 1), "z:armb")],
)
def test_nothing_varied_or_nothing_missing_claims_no_robustness(formula, alpha, term):
    assert all(claims_robustness(Presentation.of(quick("x ~ arm", DATA, alpha=(0, 1)))))
    shown = Presentation.of(quick(formula, DATA, alpha=alpha), term)
    assert not any(claims_robustness(shown))
    assert shown.facts.caveats[0] in shown.sentences()[0]
    assert shown.facts.examined


def test_the_methods_paragraph_says_what_was_run():
    varied, fixed = (Presentation.of(quick("x ~ arm", DATA, alpha=a)).facts for a in ((0, 1), 1))
    summaries = Presentation.of(from_summaries("csat ~ kind", COLLEGES, beta=(0.9, 1))).facts
    paragraphs = [facts.procedure for facts in (varied, fixed, summaries)]
    assert ["ignorance region" in text for text in paragraphs] == [True, False, True]
    assert ["own values" in text for text in paragraphs] == [True, False, True]
    assert ["summary statistics" in text for text in paragraphs] == [False, False, True]
