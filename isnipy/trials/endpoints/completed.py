"""What the endpoints share whose missing outcomes are imputed as whole distributions.

Each supplies an `Analyser` for any strategies. This turns those into the primary analysis, an
analysis for each strategy, and the one by δ.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import ClassVar, Self

import numpy as np

from isnipy.arrays import Array, Mask
from isnipy.caller import Option
from isnipy.design.events import REFERENCE_BASED, STRATEGIES, Strategy, Texts
from isnipy.design.outcome import NOTHING_MISSING
from isnipy.design.source import Source
from isnipy.design.terms_of_interest import Roles
from isnipy.design.treatment_terms import level_names
from isnipy.errors import InputError, IsnipyError, counted, joined
from isnipy.sensitivity import citations
from isnipy.sensitivity.analysis import (
    DELTA,
    DELTA_TITLE,
    MAR,
    PRIMARY,
    Analysis,
    ArmEstimate,
    Departures,
    Estimate,
    NotRun,
)
from isnipy.sensitivity.parameter import Parameter
from isnipy.sensitivity.surface import Surface
from isnipy.trials import subjects
from isnipy.trials.endpoint import Prepared
from isnipy.trials.specification import Specification
from isnipy.trials.strategies import assign_strategies, starting_label

NOT_CONVERGED = "the analysis did not converge"
_SEARCH_POINTS, _DRAWN_POINTS = 21, 21
_FEW_EVENTS = 5
_VAGUE = 2.0  # the standard error of a log ratio whose interval spans three orders of magnitude
_STANDARD_ERRORS = (
    "Imputation uses every possible value with its probability, which equals multiple imputation "
    "with infinitely many imputations, so nothing is random. Standard errors are by Rubin's rules, "
    "with normal intervals."
)


@dataclass(frozen=True, eq=False)
class Effects:
    """Each arm's comparison with the reference, on the scale of the analysis.

    A comparison that cannot be estimated has NaN. `why` then completes "because", for its position.
    `by_arm` gives the arms' own estimates at a confidence level.
    """

    values: Array
    variances: Array
    why: Callable[[int], str]
    by_arm: Callable[[float], Sequence[ArmEstimate]]
    coefficients: Callable[[], Mapping[str, Estimate]]

    def estimate(self, row: int) -> Estimate:
        value, variance = self.values[row], self.variances[row]
        if not (np.isfinite(value) and 0 < variance < np.inf):
            return Estimate(np.nan, np.nan)
        return Estimate(float(value), float(np.sqrt(variance)))


def by_name(names: Sequence[str], values: Array, variances: Array) -> dict[str, Estimate]:
    rows = zip(names, values.tolist(), np.sqrt(variances).tolist(), strict=True)
    return {name: Estimate(value, error) for name, value, error in rows}


Analyser = Callable[[Array], Effects]
"""Imputes under some strategies, with a δ for each subject, and analyses the completed data."""


@dataclass(frozen=True)
class EndpointWords:
    """How an endpoint describes itself.

    Attributes
    ----------
    analysis, imputation
        Sentences on the two models.
    assumption
        What the imputation model assumes.
    shifted, meaning, ends
        What δ moves; its definition, after "delta is"; and what each of its signs means.
    """

    analysis: str
    imputation: str
    assumption: str
    shifted: str
    meaning: str
    ends: tuple[str, str]
    references: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class _ByDelta:
    """The effects as a function of each arm's δ. `units` marks whom it moves, (subjects, arms)."""

    analyser: Analyser
    units: Array
    level: float
    _known: dict[tuple[float, ...], list[Estimate]] = field(default_factory=dict)

    def estimate(self, row: int, point: Array) -> Estimate:
        key = tuple(point * self.units.any(axis=0))
        if key not in self._known:
            effects = self.analyser(self.units @ point)
            self._known[key] = [effects.estimate(k) for k in range(len(effects.values))]
        return self._known[key][row]

    def lines(self, row: int, point: Array) -> Array:
        return self.estimate(row, point).lines(self.level)[:, None]


class CompletedEndpoint(ABC):
    """An `Endpoint` on the engine of `isnipy.models.completion`.

    `meanings` says what each strategy that it takes assumes, with {} for the reference arm. δ is
    searched within ``±limit``. `missing` marks the subjects whose outcome is to be imputed.
    """

    name: ClassVar[str]
    default_strategies: ClassVar[tuple[str, ...]]
    meanings: ClassVar[Mapping[str, str]]
    coefficient_scale: ClassVar[str]
    limit: float
    words: EndpointWords

    def __init__(
        self,
        source: Source,
        specification: Specification,
        prepared: Prepared,
        missing: Mask,
    ) -> None:
        self.source, self.specification, self.prepared = source, specification, prepared
        trial, events = prepared.subjects, prepared.events
        self.events, self.missing = events, missing
        self.arm, self.arms = trial.arms.codes, trial.arms.levels
        self.arm_names = level_names(trial.arm, self.arms)
        self.after_event = missing & events.affected[:, prepared.visits[0]]
        self.strategies = assign_strategies(
            specification.strategies, events, self.default_strategies
        )
        self.tipping_from = starting_label(specification.tipping_from, self.strategies)
        self._analysers: dict[str, Analyser] = {}
        for name in {name for strategy in self.strategies.values() for name in strategy.used}:
            if name not in self.meanings:
                raise InputError(
                    f"The strategy {name}, {STRATEGIES[name]}, has no meaning for {self.name}.",
                    f"Choose from {joined([*self.meanings])}.",
                )

    @classmethod
    @abstractmethod
    def prepare(cls, source: Source, specification: Specification) -> Self: ...

    @abstractmethod
    def analyser(self, strategies: Texts) -> Analyser:
        """Fit the imputation model for these strategies, of which each subject has one."""

    def further_analyses(self) -> Iterator[Analysis]:
        """Any analyses that are listed after the strategies."""
        yield from ()

    def refine(self, departures: Departures, analyser: Analyser) -> Departures:
        """Add what is particular to this endpoint's δ."""
        return replace(departures, multiplies=True)

    def _under(self, label: str) -> Analyser:
        if label not in self._analysers:
            self._analysers[label] = self.analyser(self.strategies[label].subjects)
        return self._analysers[label]

    def _unshifted(self, label: str) -> Effects:
        return self._under(label)(np.zeros(len(self.arm)))

    def analysis_of(self, label: str, title: str, effects: Effects) -> Analysis:
        """The estimates, with the reason for any that cannot be given."""
        estimates = {arm: effects.estimate(row) for row, arm in enumerate(self.arms[1:])}
        withheld = {
            arm: effects.why(row)
            for row, (arm, estimate) in enumerate(estimates.items())
            if np.isnan(estimate.value)
        }
        return Analysis(label, title, (), estimates, withheld=withheld)

    def primary(self) -> Analysis:
        effects, words, estimand = self._unshifted(MAR), self.words, self.prepared.estimand
        analysis = self.analysis_of(PRIMARY, "the primary analysis", effects)
        for term, arm in zip(estimand.roles.names, self.arms[1:], strict=True):
            what = f"The {estimand.measure.name} {term}"
            if arm in analysis.withheld:
                problem = f"{what} cannot be estimated, because {analysis.withheld[arm]}."
                self.source.warn("not-estimable", problem, self.instead())
            elif estimand.measure.is_ratio and analysis.estimates[arm].std_error > _VAGUE:
                self.source.warn(
                    "small-sample",
                    f"{what} is very imprecise, and its normal interval is unreliable.",
                    "Adjust for fewer covariates.",
                )
        compared = f"Each arm was compared with {self.arm_names[0]}"
        if len(self.arms) > 2:
            compared += ", without adjustment for multiplicity"
        said = [words.analysis]
        if self.missing.any():
            said += [words.imputation, _STANDARD_ERRORS]
        return replace(
            analysis,
            by_arm=tuple(effects.by_arm(estimand.level)),
            coefficients=effects.coefficients(),
            coefficient_scale=self.coefficient_scale,
            remark=" ".join(said),
            methods=(said[0], f"{compared}.", *said[1:]),
            references=words.references,
        )

    def instead(self) -> str:
        """Advice where a comparison cannot be estimated."""
        return ""

    def warn_of_few(self, counts: Array, what: str) -> None:
        """`counts` has each arm's number of `what`, such as "observed events"."""
        few = [
            f"{name} has {count:,.0f}"
            for name, count in zip(self.arm_names, counts, strict=True)
            if 0 < count < _FEW_EVENTS
        ]
        if few:
            self.source.warn(
                "small-sample",
                f"There are few {what}: {joined(few)}. With so few, normal intervals and p values "
                "are rough.",
            )

    def sensitivity(self, primary: Analysis) -> Iterator[Analysis | NotRun]:
        if not self.missing.any():
            self.source.warn("nothing-missing", f"{self.prepared.complete}, {NOTHING_MISSING}.")
            return
        for label, strategy in self.strategies.items():
            if label != MAR:
                yield self._attempt(label, strategy.title, partial(self._by_strategy, label))
        yield from self.further_analyses()
        yield self._attempt(DELTA, DELTA_TITLE, self._by_delta)
        if {name for own in self.strategies.values() for name in own.used} & {*REFERENCE_BASED}:
            subjects.warn_of_margin(self.source, self.prepared, self.specification.better)

    def _attempt(self, label: str, title: str, run: Callable[[], Analysis]) -> Analysis | NotRun:
        try:
            return run()
        except IsnipyError as error:
            return NotRun(label, title, str(error))

    def _by_strategy(self, label: str) -> Analysis:
        strategy, reference = self.strategies[label], self.arm_names[0]
        used = [name for name in STRATEGIES if (strategy.subjects[self.missing] == name).any()]
        remark = _who_was_imputed_how(strategy, self.missing, used)
        method = f"In a sensitivity analysis, the outcomes were imputed under {strategy.title}"
        if {*used} & {*REFERENCE_BASED}:
            method += f", with {reference} as the reference"
        assumed = (f"{name}: {self.meanings[name].format(reference)}." for name in used)
        return replace(
            self.analysis_of(label, strategy.title, self._unshifted(label)),
            same_as_mar=self._same_as_mar(strategy.subjects),
            remark=remark,
            methods=tuple(filter(None, (f"{method}.", remark))),
            assumptions=(self.words.assumption, *assumed),
            references=(citations.CARPENTER,) if {*used} & {*REFERENCE_BASED} else (),
        )

    def _same_as_mar(self, strategies: Texts) -> frozenset[str]:
        """The arms in whose comparison no outcome is imputed differently from MAR."""
        visit, same = self.prepared.visits[0], []
        for code, arm in enumerate(self.arms[1:], 1):
            changed = self.events.changes_comparison(strategies, self.arm, code)[:, visit]
            if not (changed & self.missing).any():
                same.append(arm)
        return frozenset(same)

    def _by_delta(self) -> Analysis:
        label, words, estimand = self.tipping_from, self.words, self.prepared.estimand
        analyser, start = self._under(label), self.strategies[label].title
        units = np.eye(len(self.arms))[self.arm] * self.after_event[:, None]
        shifted = _ByDelta(analyser, units, estimand.level)
        parameter = Parameter(
            DELTA,
            "δ",
            words.meaning,
            words.ends,
            levels=self.arms,
            origin=label,
            group=self.prepared.subjects.arm,
        )
        share = np.linspace(-1, 1, _SEARCH_POINTS)
        searched = self.limit * share * np.abs(share)  # the steps are finest near zero
        acts_on = dict(zip(self.arms, units.sum(axis=0).astype(int).tolist(), strict=True))
        departures = {}
        for row, term in enumerate(estimand.roles.names):
            arm = self.arms[row + 1]
            axes = tuple(searched if k in (arm, self.arms[0]) else np.zeros(1) for k in self.arms)
            lines = partial(shifted.lines, row)
            found = Departures(
                surface=Surface(parameter, Roles.of([term]), axes, estimand.level, lines),
                at=partial(shifted.estimate, row),
                directions=(arm, self.arms[0]),
                acts_on=acts_on,
                drawn_points=_DRAWN_POINTS,
            )
            departures[arm] = self.refine(found, analyser)
        method = (
            f"A tipping-point analysis started from imputation under {start}, and gave each arm a "
            f"delta: the {words.meaning}."
        )
        return replace(
            self.analysis_of(DELTA, DELTA_TITLE, self._unshifted(label)),
            departures=departures,
            subject=words.shifted,
            start=start,
            meaning=f"delta is the {words.meaning}.",
            methods=(method,),
            assumptions=(words.assumption,),
        )


def _who_was_imputed_how(strategy: Strategy, missing: Mask, used: Sequence[str]) -> str:
    """The number of subjects under each strategy, unless all have the one in its title."""
    if [STRATEGIES[name] for name in used] == [strategy.title]:
        return ""
    own = strategy.subjects[missing]
    parts = [f"{(own == name).sum():,} under {STRATEGIES[name]}" for name in used]
    said = f"Of {counted(len(own), 'incomplete subject')}, the analysis imputes {joined(parts)}."
    return f"{strategy.rule}. {said}" if strategy.rule else said


def one_visit(chosen: subjects.Chosen) -> int:
    """The visit of the comparison."""
    if len(chosen.visits) > 1:
        raise InputError(
            f"{Option('visit')} takes one visit here. Only a continuous endpoint is averaged over "
            "several."
        )
    return chosen.visits[0]
