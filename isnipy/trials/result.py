"""The result of `trial`."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import pandas as pd

from isnipy.design import options
from isnipy.display.figures import Axes
from isnipy.display.patterns import draw_course
from isnipy.display.summary import Block
from isnipy.errors import InputError
from isnipy.methods.isni.profile import IsniProfile
from isnipy.methods.isni.result import IsniResult
from isnipy.methods.refmi.result import RefmiResult
from isnipy.sensitivity.headline import Brief, draw_forest
from isnipy.sensitivity.report_data import Facts, Range, View
from isnipy.sensitivity.result import Result
from isnipy.trials import finding, text
from isnipy.trials.parts import DELTA, GAMMA, Parts

_MAPPED_AT_FIRST = 2  # comparisons whose maps stand before a report's appendix


@dataclass(frozen=True, eq=False, repr=False)
class TrialResult(Result):
    """A trial's primary analysis, and the sensitivity analyses that start from it.

    A term is an arm's difference from the reference, such as ``"DRUG - PLACEBO"``. The results
    that it holds have all their own methods.
    """

    _found: Parts

    @property
    def fit(self) -> IsniResult:
        """The primary model, with a γ₁ for each arm."""
        return self._found.fit

    @property
    def primary(self) -> IsniResult:
        """Its differences of LS-means at the visit."""
        return self._found.effects

    @property
    def reference_based(self) -> RefmiResult | None:
        """The imputations under JR, CR and CIR; None if they were not run."""
        return self._found.imputed

    @property
    def delta(self) -> RefmiResult | None:
        """The imputation under MAR, from which the shifts start; None if it was not run."""
        return self._found.shifted

    @property
    def gamma(self) -> Mapping[str, IsniProfile]:
        """The exact map of each term; empty if it was not run."""
        return dict(self._found.maps)

    def _term(self, term: str | None) -> str:
        return self.primary._table.roles.choose(term)

    def tidy(self) -> pd.DataFrame:
        """One row for each `analysis` ("primary", "JR", "CR", "CIR") and `term`, at the `visit`.

        The numbers are ``estimate, std_error, conf_low, conf_high`` and ``p_value``, for zero.
        """
        return self._found.estimates.copy()

    def tipping_point(self, term: str | None = None, *, null: float | None = None) -> pd.DataFrame:
        """Both kinds of tipping point, by default for every term and against the trial's `null`.

        Returns
        -------
        DataFrame
            The columns are ``term``; ``change``; ``parameter``, which is "gamma" or "delta";
            ``along``, the ray or the arm shifted; ``gamma`` or ``delta``; ``gamma_<arm>``;
            ``shift_<arm>``, in the outcome's units for both kinds; and ``note``.
        """
        parts, terms = self._found, self.primary._table.roles.ordered(term)
        if null is None:
            return pd.concat([parts.points[name] for name in terms], ignore_index=True)
        null = options.number(null, "null")
        return pd.concat([parts.tipping_points(name, null) for name in terms], ignore_index=True)

    def plot(
        self, ax: Axes | None = None, *, kind: str = "forest", term: str | None = None
    ) -> Axes:
        """Draw the analysis, and return the axes.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        kind : {"forest", "map", "delta", "course"}
            The estimate under every assumption; the γ₁ map; the δ map; or the observed means of
            completers and dropouts.
        term : str, optional
            By default the first arm's difference from the reference.
        """
        kind = options.choice(kind, "kind", ("forest", "map", "delta", "course"))
        parts, term = self._found, self._term(term)
        if kind == "forest":
            brief = self._brief(term)
            return draw_forest(brief.rows, brief.null, brief.term, ax)
        if kind == "course":
            patterns = self._facts().provenance.patterns
            assert patterns is not None
            return draw_course(patterns, parts.outcome, ax)
        if kind == "map" and parts.maps:
            return parts.maps[term].plot(ax, null=parts.null)
        if kind == "delta" and parts.shifted:
            return parts.shifted.plot(ax, kind="map", term=term, null=parts.null, visit=parts.visit)
        reason = parts.not_run.get(GAMMA if kind == "map" else DELTA, "Nothing is missing.")
        raise InputError(f"That map was not run. {reason}")

    def _brief(self, term: str | None) -> Brief:
        return finding.brief(self._found, self._term(term))

    def _sentences(self, term: str | None) -> list[str]:
        brief = self._brief(term)
        return [brief.effect, *brief.survival]

    def _blocks(self, term: str | None) -> Iterable[Block]:
        terms = self.primary._table.roles.ordered(term)
        return text.blocks(self._found, terms, self._sentences(term))

    def _parts(self) -> tuple[Result, ...]:
        """A map's own printout tests zero, so it is left out beside another null value."""
        parts = self._found
        return tuple(r for r in parts.results if not (parts.null and isinstance(r, IsniProfile)))

    def _facts(self) -> Facts:
        parts, views, spans = self._found, [], []
        for place, term in enumerate(parts.terms):
            shifts = f"{term} as the values imputed under MAR are shifted by δ in each arm."
            slopes = f"{term} as missingness depends on the unseen value, by γ₁ in each arm."
            for kind, words, run in (("delta", shifts, parts.shifted), ("map", slopes, parts.maps)):
                view = View(words, {"kind": kind, "term": term}, appendix=place >= _MAPPED_AT_FIRST)
                views += [view] * bool(run)
            rows = parts.estimates[parts.estimates.term == term]
            ends = (
                rows.estimate.min(),
                rows.estimate.max(),
                rows.conf_low.min(),
                rows.conf_high.max(),
            )
            spans.append(
                Range(
                    term, rows.estimate.iloc[0], *ends, definition=f"{term} at {parts.visit_name}"
                )
            )
        held = [part._facts() for part in (parts.imputed, *list(parts.maps.values())[:1]) if part]
        return Facts(
            method=text.TITLE,
            roles=self.primary._table.roles,
            provenance=replace(
                self.fit._details.design.provenance, counts=parts.counts, subset=parts.subset
            ),
            assumptions=tuple(line for facts in held for line in facts.assumptions),
            examined=", ".join(parts.estimates.analysis.unique()),
            ranges=tuple(spans),
            level=parts.level,
            views=tuple(views),
            procedure=text.procedure(parts),
            references=text.references(parts),
        )
