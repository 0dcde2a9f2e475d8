"""The result of `trial`."""

from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, TypeVar

import pandas as pd

from isnipy import parallel
from isnipy.design import options
from isnipy.display.figures import Axes
from isnipy.display.patterns import draw_mean_profiles
from isnipy.display.summary import Block, Table
from isnipy.errors import InputError, NeedsOption
from isnipy.methods.isni.profile import IsniProfile
from isnipy.methods.isni.result import IsniResult
from isnipy.methods.refmi.result import RefmiResult
from isnipy.sensitivity.analysis import DELTA, GAMMA, MAR, Analysis
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.headline import Headline, draw_forest
from isnipy.sensitivity.report_data import Facts, Range, View
from isnipy.sensitivity.result import Presentation, Result
from isnipy.trials import plots, text
from isnipy.trials.analyses import Analyses

Kind = TypeVar("Kind", bound=Result)

_MAPPED_AT_FIRST = 2  # comparisons whose maps stand before a report's appendix


def _held(analysis: Analysis | None, kind: type[Kind]) -> list[Kind]:
    return [] if analysis is None else [r for r in analysis.results if isinstance(r, kind)]


@dataclass(frozen=True, eq=False, repr=False)
class TrialResult(Result):
    """A trial's primary analysis, and the sensitivity analyses that start from it.

    A term is an arm's comparison with the reference, such as ``"DRUG - PLACEBO"``, or
    ``"DRUG / PLACEBO"`` for a ratio. The results that it holds have all their own methods.
    """

    _analyses: Analyses

    @property
    def fit(self) -> IsniResult:
        """The MMRM of a repeated continuous endpoint, with a γ₁ for each arm."""
        return self._mmrm("fit")[0]

    @property
    def primary(self) -> IsniResult:
        """Its differences of least-squares means at the visit."""
        return self._mmrm("primary")[1]

    def _mmrm(self, name: str) -> list[IsniResult]:
        if not (results := _held(self._analyses.primary, IsniResult)):
            raise NeedsOption(
                f"Only a repeated continuous endpoint has .{name}.",
                "The estimates are in .tidy(), and each arm's own in .arms.",
            )
        return results

    @property
    def arms(self) -> pd.DataFrame:
        """Each arm's own estimates in the primary analysis, such as its mean, risk or rate.

        The columns are ``arm, quantity, estimate, std_error, conf_low, conf_high``.
        """
        return self._analyses.by_arm()

    @property
    def reference_based(self) -> RefmiResult | None:
        """The imputations under the `strategies`, for a continuous endpoint; otherwise None."""
        others = (analysis for analysis in self._analyses.alternatives if analysis.label != MAR)
        return next(iter(_held(next(others, None), RefmiResult)), None)

    @property
    def delta(self) -> RefmiResult | None:
        """The imputation from which the shifts start, for a continuous endpoint; otherwise None."""
        return next(iter(_held(self._analyses.find(DELTA), RefmiResult)), None)

    @property
    def gamma(self) -> Mapping[str, IsniProfile]:
        """The exact map of each term; empty if it was not run."""
        profiles = _held(self._analyses.find(GAMMA), IsniProfile)
        return dict(zip(self._estimand.roles.names, profiles, strict=False))

    @property
    def seed(self) -> int | None:
        """The `rng` that repeats an analysis by ``method="bayes"``; otherwise None."""
        return self._analyses.seed

    @property
    def _estimand(self) -> Estimand:
        return self._analyses.prepared.estimand

    def tidy(self) -> pd.DataFrame:
        """One row for each `analysis` and `term`, at the `visit`.

        The analyses are "primary" and the labels of the `strategies`, such as "JR". A binary
        endpoint adds "as_0" and "as_1", which count every missing outcome as a failure and as a
        success. For a repeated continuous one, the rows "MAR" come last. The numbers are
        ``estimate, std_error, conf_low, conf_high``; ``p_value``, which tests no effect; and
        ``p_null``, which tests `null`. Both are two-sided. The standard error of a ratio is that of
        its logarithm.
        """
        return self._analyses.estimates(self._estimand)

    def tipping_point(self, term: str | None = None, *, null: float | None = None) -> pd.DataFrame:
        """Both kinds of tipping point, by default for every term and against the trial's `null`.

        Returns
        -------
        DataFrame
            The columns are ``term``; ``change``; ``parameter``, which is "gamma" or "delta";
            ``along``, the search direction or the arm shifted; ``gamma`` or ``delta``;
            ``gamma_<arm>``; ``shift_<arm>``, in the outcome's units for both kinds; and ``note``.
            A binary endpoint adds ``rate_<arm>``, the rate of success among the missing subjects.
        """
        with self._working("tipping points"):
            return self._analyses.tipping_points(self._ask(term, null))

    def tipping_map(self, delta: Any = None, *, term: str | None = None) -> pd.DataFrame:
        """One term's estimate at every combination of the arms' δ.

        Parameters
        ----------
        delta : dict, optional
            A list of values for each arm that varies. By default the compared arm and the
            reference take values that reach past the nearest tipping point or, for a binary
            endpoint, from no success among the missing subjects to all.
        term : str, optional
            By default the first arm's comparison with the reference.

        Returns
        -------
        DataFrame
            ``strategy``, from which δ starts; ``visit``; ``delta_<arm>`` for each arm; ``term``;
            and the numbers of `tidy` up to ``p_value``.
        """
        with self._working("map"):
            return self._analyses.tipping_map(self._ask(term, None), delta)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        kind: str = "forest",
        term: str | None = None,
        null: float | None = None,
    ) -> Axes:
        """Draw the analysis, and return the axes.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        kind : {"forest", "map", "delta", "course"}
            The estimate under every assumption; the γ₁ map; the δ map; or the observed means of
            completers and dropouts at each visit.
        term : str, optional
            By default the first arm's comparison with the reference.
        null : float, optional
            By default the trial's own.
        """
        kind = options.choice(kind, "kind", ("forest", "map", "delta", "course"))
        analyses, estimand = self._analyses, self._ask(term, null)
        if kind == "forest":
            headline = self._finding(estimand)
            return draw_forest(headline.rows, estimand, headline.label, ax)
        if kind == "course":
            provenance = analyses.prepared.provenance
            if provenance.patterns is None or provenance.patterns.sums is None:
                raise InputError("This endpoint is analysed at one visit, so it has no course.")
            return draw_mean_profiles(provenance.patterns, provenance.outcome, ax)
        return plots.draw_departures(analyses, GAMMA if kind == "map" else DELTA, estimand, ax)

    def _working(self, label: str) -> AbstractContextManager[object]:
        return parallel.working(label, self._analyses.progress)

    def _finding(self, estimand: Estimand) -> Headline:
        with self._working("finding"):
            return text.headline(self._analyses, estimand)

    def _headline(self, facts: Facts) -> Headline:
        return self._finding(facts.estimand)

    def _sentences(self, estimand: Estimand) -> list[str]:
        headline = self._finding(estimand)
        return [headline.effect, *headline.further]

    def _blocks(self, estimand: Estimand) -> Iterable[Block]:
        with self._working("summary"):
            return list(text.blocks(self._analyses, estimand, self._hides_missing))

    def _tipping_table(self, points: pd.DataFrame, facts: Facts) -> Table | None:
        return None

    def _parts(self, estimand: Estimand) -> tuple[Presentation, ...]:
        """Each on the scale of its analysis, with the trial's visit and null value."""
        if not self._analyses.primary.results:
            return ()
        null = float(estimand.measure.analysed(estimand.null))
        imputed = (result for result in (self.reference_based, self.delta) if result is not None)
        return (
            Presentation.of(self.fit),
            *(
                Presentation.of(result, null=null)
                for result in (self.primary, *self.gamma.values())
            ),
            *(Presentation.of(result, null=null, visit=estimand.visit) for result in imputed),
        )

    def _facts(self, estimand: Estimand) -> Facts:
        analyses, views, spans = self._analyses, [], []
        estimates = analyses.estimates(estimand)
        for place, term in enumerate(estimand.roles.ordered()):
            later = place >= _MAPPED_AT_FIRST and term != estimand.term
            if delta := analyses.find(DELTA):
                caption = f"{term} as δ changes {delta.subject} in each arm."
                views.append(View(caption, {"kind": "delta", "term": term}, appendix=later))
            if analyses.find(GAMMA):
                caption = f"{term} as missingness depends on the missing value, by γ₁ in each arm."
                views.append(View(caption, {"kind": "map", "term": term}, appendix=later))
            rows = estimates[estimates.term == term]
            low, high = rows.estimate.min(), rows.estimate.max()
            limits = (rows.conf_low.min(), rows.conf_high.max())
            spans.append(Range(term, rows.estimate.iloc[0], low, high, *limits))
        assumed = (line for analysis in analyses.sensitivity for line in analysis.assumptions)
        return Facts(
            method=text.TITLE,
            estimand=estimand,
            provenance=analyses.prepared.provenance,
            assumptions=tuple(dict.fromkeys(assumed)),
            examined=", ".join(estimates.analysis.unique()),
            ranges=tuple(spans),
            seed=self.seed,
            views=tuple(views),
            procedure=text.procedure(analyses),
            references=text.references(analyses),
        )


def analyses_of(result: TrialResult) -> Analyses:
    """What a result holds, for a report or a plan."""
    return result._analyses
