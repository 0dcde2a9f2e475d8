"""What `trial` asks of each kind of endpoint."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol, Self

import numpy as np

from isnipy.arrays import Mask
from isnipy.design.analysis_set import AnalysisSet
from isnipy.design.events import Events
from isnipy.design.provenance import Provenance
from isnipy.design.source import Source
from isnipy.design.terms_of_interest import Difference, Roles
from isnipy.sensitivity.analysis import Analysis, NotRun
from isnipy.sensitivity.estimand import OWN_SCALE, Estimand, Measure
from isnipy.trials.specification import Specification


@dataclass(frozen=True, eq=False)
class Prepared:
    """What an endpoint has decided, once, for all its analyses.

    Attributes
    ----------
    subjects
        The analysis set.
    visits
        The positions of the visit of the comparison, or of those that are averaged.
    estimand
        With a term for each arm but the reference, in the order of the arms.
    provenance
        The outcome's patterns and counts, in the analysis set.
    events, observed
        The intercurrent events, and the (subjects, visits) whose outcome is wholly observed, before
        any is set aside for a hypothetical estimand.
    methods
        Sentences on the subjects and their intercurrent events, for a methods section.
    assumption
        What the primary analysis assumes.
    measured
        What is lower or higher in the better arm, where that is not simply the outcome.
    all_observed, incomplete
        For an outcome that accrues over follow-up: the clause for data with nothing missing, and
        what a table calls the subjects with something missing.
    column, success
        What is measured, where that is not the formula's outcome; and a binary outcome's success.
    """

    subjects: AnalysisSet
    visits: tuple[int, ...]
    estimand: Estimand
    provenance: Provenance
    events: Events
    observed: Mask
    methods: tuple[str, ...] = ()
    assumption: str = "values are missing at random (MAR)"
    measured: str = ""
    all_observed: str = ""
    incomplete: str = ""
    column: str = ""
    success: str = ""

    @property
    def used(self) -> Mask:
        """The (subjects, visits) with an outcome that the analysis uses, whole or in part."""
        if self.all_observed:
            return np.ones_like(self.observed)
        set_aside = self.subjects.set_aside
        return self.observed if set_aside is None else self.observed & ~set_aside

    @property
    def where(self) -> str:
        """The visit of the comparison, as in " at week 6"; nothing without visits."""
        return f" {self.subjects.at_visits(self.visits)}".rstrip()

    @property
    def complete(self) -> str:
        """The clause for data with nothing missing."""
        return self.all_observed or f"No value of {self.provenance.outcome} is missing{self.where}"


class Endpoint(Protocol):
    """A kind of outcome. Each is one file in ``endpoints/``."""

    name: ClassVar[str]

    @classmethod
    def prepare(cls, source: Source, specification: Specification) -> Self:
        """Check the data, and choose the analysis set and the estimand."""

    @property
    def specification(self) -> Specification:
        """What was asked for, as this endpoint understands it."""

    @property
    def prepared(self) -> Prepared: ...

    @property
    def tipping_from(self) -> str:
        """The label of the analysis from which δ starts."""

    def primary(self) -> Analysis:
        """The primary analysis. If it fails, `trial` stops."""

    def sensitivity(self, primary: Analysis) -> Iterator[Analysis | NotRun]:
        """The sensitivity analyses. One that fails is listed with its reason."""


def comparisons(
    subjects: AnalysisSet,
    visits: Sequence[int],
    outcome: str,
    measure: Measure,
    specification: Specification,
) -> Estimand:
    """The estimand that compares each arm with the reference."""
    reference, *others = subjects.arms.levels
    scale = OWN_SCALE if measure == Measure() else f"the {measure.name} scale"
    differences, aliases = {}, {}
    for arm in others:
        term = measure.term(arm, reference)
        differences[term] = Difference(subjects.arm, arm, reference)
        if subjects.has_visits:
            aliases[f"{term} {subjects.at_visits(visits)}"] = term
    terms = tuple(differences)
    estimand = Estimand(
        outcome=outcome,
        roles=Roles(terms, terms, terms[0], differences=differences, aliases=aliases),
        level=specification.level,
        scale=scale,
        null=measure.no_effect,
        visit=subjects.label_of(visits),
        measure=measure,
    )
    return estimand.ask(None, specification.null)
