"""Read the ``family=`` argument, and check that the outcome suits it."""

import re
from typing import Any

import numpy as np

from isnipy.caller import Option, advice
from isnipy.design import options
from isnipy.design.outcome import Outcome
from isnipy.design.sample import Sample
from isnipy.design.source import Source
from isnipy.errors import InputError, listing
from isnipy.formula import tree
from isnipy.formula.parser import parse
from isnipy.models.families import FAMILIES, LINKS, Family

# The negative binomial's names in R, SAS, Stata and statsmodels, with only their letters kept.
_NEGATIVE_BINOMIAL = re.compile(r"(mass|glm)*(neg\w*bin\w*|nbin\w*|nb|nbreg|negb)")


def read_family(family: Any) -> Family:
    """The family named by R's text, such as ``"Gamma(link='log')"``, or by a statsmodels one."""
    _refuse_negative_binomial(family)
    name, link = _from_text(family) if isinstance(family, str) else _from_statsmodels(family)
    given = options.choice(name, "family", (*FAMILIES, "quasibinomial", "quasipoisson"))
    name = given.removeprefix("quasi")
    links = FAMILIES[name][1]
    link = links[0] if link is None else options.choice(link, "link", links)
    return Family(name, link, name != given)


def _refuse_negative_binomial(family: Any) -> None:
    """Refuse a family that would otherwise be answered as a misspelling of binomial."""
    kind = family if isinstance(family, type) else type(family)
    name = family.partition("(")[0] if isinstance(family, str) else kind.__name__
    letters = re.sub("[^a-z]", "", name.casefold())
    if _NEGATIVE_BINOMIAL.fullmatch(letters):
        raise InputError(
            "The negative binomial family is not available.",
            advice("For overdispersed counts, use {}.", Option("family", "quasipoisson")),
        )


def _from_text(text: str) -> tuple[str, str | None]:
    node = parse(text)
    if not isinstance(node, tree.Call):
        return text.strip(), None
    if not node.operands:
        return node.function, None
    if node.keywords not in ((None,), ("link",)):
        raise InputError(f"A family takes one argument, as in \"Gamma(link='log')\"; got {text!r}.")
    link = node.operands[0]
    return node.function, link.value if isinstance(link, tree.String) else str(link)


def _from_statsmodels(family: Any) -> tuple[str, str | None]:
    def translate(kind: type, names: dict[str, str]) -> str:
        """R's name for a class. statsmodels' deprecated lower-case links go by their base class."""
        kinds = (kind, *kind.__bases__) if kind.__name__.islower() else (kind,)
        return next((names[k.__name__] for k in kinds if k.__name__ in names), kind.__name__)

    kind = family if isinstance(family, type) else type(family)
    if not kind.__module__.startswith("statsmodels."):
        raise InputError(
            f"{Option('family')} takes a name like 'binomial' or a statsmodels family, not "
            f"{kind.__name__}.",
            advice("It is the second argument, so give the data as {}.", Option("data")),
        )
    name = translate(kind, {theirs: ours for ours, (theirs, _) in FAMILIES.items()})
    if kind is family:
        return name, None
    link = type(getattr(family, "link", None))
    return name, translate(link, {theirs: ours for ours, theirs in LINKS.items()})


def outcome_in_range(source: Source, outcome: Outcome, sample: Sample, family: Family) -> None:
    """Refuse outcomes that the family cannot produce, and warn of counts that are not whole."""
    y, binomial = outcome.values, family.name == "binomial"
    remedy = ""
    if binomial:
        remedy = advice("For a proportion, give the numbers of trials as {}.", Option("weights"))
    impossible, needs = family.impossible(y)
    if impossible.any():
        found = listing(f"{value:g}" for value in y[impossible])
        raise InputError(
            f"The {family.name} family needs {needs}, but {outcome.label} is {found} in "
            f"{source.name_rows(sample.rows[impossible])}.",
            remedy,
        )
    if family.discrete and not family.quasi:
        counts = y * np.where(binomial & (y > 0) & (y < 1), sample.weights, 1)
        if (fractional := np.abs(counts - np.round(counts)) > 1e-3).any():
            source.warn(
                "outcome-type",
                f"{outcome.label} does not amount to a whole count in "
                f"{source.name_rows(sample.rows[fractional])}.",
                remedy if binomial else "For a rate, model the count with an offset.",
            )
