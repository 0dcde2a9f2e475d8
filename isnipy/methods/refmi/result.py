"""The result of `refmi`."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from isnipy.caller import Option, advice
from isnipy.design import options
from isnipy.design.events import read_strategy
from isnipy.display.figures import Axes
from isnipy.display.summary import Block, Table
from isnipy.errors import InputError, joined
from isnipy.methods.refmi import methods_text, plots, text
from isnipy.methods.refmi.scenarios import ImputedTrial
from isnipy.methods.refmi.surfaces import Outlook
from isnipy.notes import warn
from isnipy.sensitivity import maps
from isnipy.sensitivity.estimand import USERS_SCALE, Estimand
from isnipy.sensitivity.headline import Headline
from isnipy.sensitivity.report_data import Facts, View, ranges
from isnipy.sensitivity.result import Result
from isnipy.sensitivity.result_tables import tipping_table

# Each kind of plot, with the options that do not apply to it.
_KINDS = {"means": ("null", "visit", "arm", "delta"), "curve": (), "map": ("arm",)}


@dataclass(frozen=True, eq=False, repr=False)
class RefmiResult(Result):
    """The arms' differences and means under each strategy, and how far a delta could move them.

    Where a method takes `visit`, the default is the last. `strategy` picks one of those analysed.
    """

    level: float
    """The confidence level."""
    seed: int | None
    """The `rng` that repeats a Bayesian analysis; None for the other methods."""
    _study: ImputedTrial

    def _outlooks(self, strategy: str | None = None, visit: Any = None) -> list[Outlook]:
        study, trial = self._study, self._study.plan.layout.trial
        labels = list(study.scenarios)
        if strategy is not None:
            label = strategy if strategy in labels else read_strategy(strategy)
            if label not in labels:
                raise InputError(
                    f"The strategy {strategy} was not analysed, only {joined(labels)}."
                )
            labels = [label]
        if visit is not None and study.analysis:
            raise InputError(
                f"The terms of your own analysis have no visit. Leave {Option('visit')} out."
            )
        if visit is None:
            at = len(trial.visits) - 1
        elif study.plan.averaged and visit == trial.label_of(study.plan.averaged):
            at = len(trial.visits)
        else:
            at = trial.position(visit)
        return [Outlook(study, label, at, self.level) for label in labels]

    @property
    def _estimand(self) -> Estimand:
        layout, roles = self._study.plan.layout, self._study.roles
        if self._study.analysis:
            return Estimand(layout.outcome, roles, self.level, USERS_SCALE)
        return Estimand(layout.outcome, roles, self.level, visit=layout.visits[-1])

    def _shown(self, estimand: Estimand) -> list[Outlook]:
        return self._outlooks(visit=estimand.visit or None)

    def tidy(self) -> pd.DataFrame:
        """One row for each `strategy`, `visit` and `term`.

        The terms are each arm's difference from the reference, then each arm's least-squares mean.
        The numbers are `estimate`, `std_error`, `conf_low`, `conf_high` and `p_value`; Bayesian
        imputation adds `df` and `mc_error`. With ``analysis=`` the terms are that function's, and
        `visit` is empty.
        """
        visits = range(1 if self._study.analysis else len(self._study.plan.layout.visits))
        parts = [replace(own, visit=visit).rows() for own in self._outlooks() for visit in visits]
        return pd.concat(parts, ignore_index=True)

    def completed(self, strategy: str | None = None) -> Sequence[pd.DataFrame]:
        """The completed data under one strategy, by default the first, with any delta added.

        Returns
        -------
        sequence of DataFrame
            The `m` imputations, or the one frame of conditional means. Each is built when it is
            asked for, and has a row for every subject and visit. An outcome that is an expression
            gets a column of that name.

        Examples
        --------
        >>> import isnipy
        >>> trial = dict(id="id", time="month", arm="treatment", reference="TAU")
        >>> btheb = isnipy.datasets.load("btheb")
        >>> result = isnipy.refmi("bdi ~ treatment*month", btheb, **trial, method="bayes", m=5)
        >>> [int(frame.bdi.count()) for frame in result.completed()]
        [400, 400, 400, 400, 400]
        """
        name = self._outlooks(strategy)[0].strategy
        if self.seed is None:
            warn(text.understated())
        return self._study.scenarios[name].data

    def tipping_point(
        self,
        term: str | None = None,
        *,
        null: float = 0.0,
        visit: Any = None,
        strategy: str | None = None,
        arm: Any = None,
        delta: Any = None,
    ) -> pd.DataFrame:
        """The further deltas in one arm at which an estimate changes sign or significance.

        The standard error moves with the delta, so significance may never change.

        Parameters
        ----------
        term : str, optional
            One term, in place of every difference.
        null : float
            The value to compare with in place of zero, such as a non-inferiority margin.
        visit, strategy : optional
            By default the last visit, under every strategy.
        arm : optional
            The arm to shift; by default the one that the term compares with the reference.
        delta : list of float, optional
            How far to search, such as ``(-5, 5)``. The default is at least ten SDs of the outcome
            either way, and past the change of sign. With ``analysis=``, the values at which every
            imputation is analysed again: by default nine, to about two SDs.

        Returns
        -------
        DataFrame
            The nearest change of each kind on each side: ``term``, ``change``, ``delta``, ``arm``,
            ``strategy``, ``visit``, and ``note``, which is "none in range" where ``delta`` is NaN.

        Examples
        --------
        >>> import isnipy
        >>> trial = dict(id="id", time="month", arm="treatment", reference="TAU")
        >>> btheb = isnipy.datasets.load("btheb")
        >>> result = isnipy.refmi("bdi ~ bdi_pre*month + treatment*month", btheb, **trial)
        >>> result.tipping_point()[["change", "delta"]].round(2)
                        change  delta
        0                 sign   1.65
        1  significance gained  -2.72
        2  significance gained   7.23
        """
        null, parts = options.number(null, "null"), []
        for outlook in self._outlooks(strategy, visit):
            curve = None
            for name in self._study.roles.ordered(term):
                shifted = outlook.compared(name, arm)
                if (
                    curve is None or not self._study.analysis
                ):  # otherwise one curve serves every term
                    curve = outlook.curve(name, shifted, null, delta)
                points = outlook.tipping_points(curve, name, null)
                place = {"arm": outlook.arms[shifted], "strategy": outlook.strategy}
                note = points.pop("note")
                parts.append(points.assign(**place, visit=outlook.time, note=note))
        return pd.concat(parts, ignore_index=True)

    def tipping_map(
        self,
        delta: Any = None,
        *,
        term: str | None = None,
        visit: Any = None,
        strategy: str | None = None,
    ) -> pd.DataFrame:
        """One term's rows of `tidy`, at every combination of further deltas by arm.

        Nothing is imputed again. The rows equal those of a new call with the deltas added to its
        ``delta=``, and a delta adds up over visits if that call had ``cumulative=True``.

        Parameters
        ----------
        delta : dict, optional
            A list of values for each arm that varies. By default the compared arm and the
            reference take 41 values each, or 5 with ``analysis=``.
        term, visit, strategy : optional
            By default the term of interest at the last visit, under every strategy.

        Returns
        -------
        DataFrame
            The columns of `tidy`, and ``delta_<arm>`` for each arm.

        Examples
        --------
        >>> import isnipy
        >>> trial = dict(id="id", time="month", arm="treatment", reference="TAU")
        >>> btheb = isnipy.datasets.load("btheb")
        >>> result = isnipy.refmi("bdi ~ bdi_pre*month + treatment*month", btheb, **trial)
        >>> rows = result.tipping_map({"TAU": [0, 4], "BtheB": [-4, 0]})
        >>> rows[["delta_TAU", "delta_BtheB", "estimate", "p_value"]].round(3)
           delta_TAU  delta_BtheB  estimate  p_value
        0        0.0         -4.0    -2.728    0.011
        1        0.0          0.0    -0.797    0.478
        2        4.0         -4.0    -4.644    0.000
        3        4.0          0.0    -2.713    0.021
        """
        outlooks, term = self._outlooks(strategy, visit), self._study.roles.choose(term)
        grid = outlooks[0].grid(term, 0.0, delta)
        return pd.concat([outlook.rows(grid, term) for outlook in outlooks], ignore_index=True)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        kind: str | None = None,
        term: str | None = None,
        null: float = 0.0,
        visit: Any = None,
        strategy: str | None = None,
        arm: Any = None,
        delta: Any = None,
    ) -> Axes:
        """Draw the analysis, and return the axes.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        kind : {"means", "curve", "map"}
            ``"means"``, the default, shows each arm's mean profile under each strategy.
            ``"curve"``, the default if `term` or `null` is given, shows a term against one arm's
            further delta, and ``"map"`` against two arms'. Both show the first strategy by
            default.
        term, null, visit, strategy, arm, delta : optional
            As for `tipping_point`, or for `tipping_map`.
        """
        estimand = self._ask(term, null)
        default = "curve" if term is not None or estimand.has_margin else "means"
        kind = options.choice(kind or default, "kind", _KINDS)
        outlooks = self._outlooks(strategy, visit)
        outlook, term = outlooks[0], estimand.term
        given = {"null": null or None, "visit": visit, "arm": arm, "delta": delta}
        for name in _KINDS[kind]:
            if given[name] is not None:
                raise InputError(
                    f"{Option(name)} has no effect on {Option('kind', kind)}.",
                    advice("Try {}.", Option("kind", "curve")),
                )
        if kind == "means":
            return plots.draw_means(self._study, [own.strategy for own in outlooks], ax)
        if kind == "curve":
            return plots.draw_shift(outlook, estimand, outlook.compared(term, arm), delta, ax)
        grid = outlook.grid(term, estimand.null, delta)
        if len(grid.varied) < 2:
            raise InputError(
                f"A map needs two arms that vary: give each a list in {Option('delta')}."
            )
        remark = f"{outlook.name('')}, under {outlook.title}".lstrip(", ")
        return maps.draw_map(outlook.over(grid.axes), estimand, ax, remark=remark)

    def _blocks(self, estimand: Estimand) -> Iterable[Block]:
        return text.blocks(self._shown(estimand), self.tidy(), estimand)

    def _sentences(self, estimand: Estimand) -> list[str]:
        return text.interpretation(self._shown(estimand), estimand)

    def _headline(self, facts: Facts) -> Headline:
        return text.headline(self._shown(facts.estimand), facts.estimand)

    def _tipping_table(self, points: pd.DataFrame, facts: Facts) -> Table:
        outlook = self._shown(facts.estimand)[0]
        table = tipping_table(points, replace(outlook.parameter, levels=()), facts.estimand)
        return replace(table, title=f"{outlook.name(table.title.rstrip(':'))}:")

    def _facts(self, estimand: Estimand) -> Facts:
        study, outlooks = self._study, self._shown(estimand)
        first, layout = outlooks[0], study.plan.layout
        lines = np.concatenate([outlook.lines() for outlook in outlooks])
        mar = study.mar
        if first.visit != len(layout.visits) - 1:
            mar = np.full(len(mar), np.nan)
        spans = ranges(study.roles.names, mar, lines)
        means = "Each arm's mean at each visit, under each strategy."
        views = [View(means, {"kind": "means"}, shows_null=False)]
        if not study.analysis:  # each shift would run the user's analysis again
            spans = tuple(
                replace(span, definition=text.definition(first, span.term)) for span in spans
            )
            curve = f"The estimate under {first.title}, as one arm's imputed values are shifted."
            both = f"The conclusion under {first.title}, as two arms' imputed values are shifted."
            views.append(View(curve, {"kind": "curve", "visit": estimand.visit}, appendix=True))
            views.append(View(both, {"kind": "map", "visit": estimand.visit}))
        examined = ", ".join(study.scenarios)
        if study.plan.shifts.given.any():
            examined += " with a delta"
        return Facts(
            method=text.TITLE,
            estimand=estimand,
            provenance=layout.provenance,
            assumptions=methods_text.assumptions(study),
            examined=examined,
            ranges=spans,
            seed=self.seed,
            views=tuple(views),
            procedure=" ".join(methods_text.procedure(study)),
            references=methods_text.references(study),
        )
