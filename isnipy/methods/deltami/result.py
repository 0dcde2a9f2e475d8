"""The result of `deltami`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from isnipy import parallel
from isnipy.arrays import Array
from isnipy.caller import Option, advice
from isnipy.design import options
from isnipy.design.provenance import Provenance
from isnipy.display.figures import Axes
from isnipy.display.summary import Block, Table
from isnipy.errors import InputError, suggestion
from isnipy.methods.deltami import plots, printout, text
from isnipy.methods.deltami.completed import ChainedFrames, FrameBuilder
from isnipy.methods.deltami.imputer import ChainImputer
from isnipy.methods.deltami.parameter import labels
from isnipy.methods.deltami.shifts import DeltaReader
from isnipy.methods.deltami.text import Procedure
from isnipy.models.pooling import Pooled
from isnipy.notes import warn
from isnipy.sensitivity import citations, tipping
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.figures import draw_curve
from isnipy.sensitivity.grid import Grid
from isnipy.sensitivity.imputed_curves import ImputedCurves
from isnipy.sensitivity.imputed_tables import rows_at
from isnipy.sensitivity.levels import MAP
from isnipy.sensitivity.maps import draw_map
from isnipy.sensitivity.report_data import Facts, View, ranges
from isnipy.sensitivity.result import Result
from isnipy.sensitivity.result_tables import tipping_table
from isnipy.sensitivity.tidy import as_asked

_KINDS = ("curve", "map", "imputed", "trace")
_IMPUTATIONS_DRAWN = 20
_TWO_VARIABLES = View(
    "The estimate, and where its conclusion changes, as two shifts vary separately.",
    {"kind": "map"},
)
_DIAGNOSTICS = (
    View(
        "The imputed values beside the observed ones.",
        {"kind": "imputed"},
        appendix=True,
        shows_null=False,
    ),
    View(
        "The chains, which should show no trend at the end.",
        {"kind": "trace"},
        appendix=True,
        shows_null=False,
    ),
)


@dataclass(frozen=True, eq=False, repr=False)
class DeltamiResult(Result):
    """Estimates by multiple imputation over a grid of shifts.

    It holds a copy of the rows used, and repeats the chains when `completed` or a plot needs them.

    Attributes
    ----------
    m : int
        The number of imputations at each point.
    level : float
        The confidence level.
    seed : int
        The value of ``rng=`` that repeats the run.

    Examples
    --------
    >>> import isnipy
    >>> air = isnipy.datasets.load("airquality")
    >>> result = isnipy.deltami("ozone ~ wind + solar_r", air, m=10, rng=1)
    >>> result.completed({"ozone": 10})
    <10 completed data sets at delta_ozone = 10>
    """

    m: int
    level: float
    seed: int
    _target: Estimand
    _run: Procedure
    _curves: ImputedCurves
    _names: tuple[str, ...]
    _cases: Pooled
    _imputer: ChainImputer
    _reader: DeltaReader
    _frames: FrameBuilder
    _outcome_columns: tuple[str, ...]
    _provenance: Provenance

    @property
    def _estimand(self) -> Estimand:
        return self._target

    def tidy(self, *, exponentiate: bool = False, level: float | None = None) -> pd.DataFrame:
        """One row for each point of the grid and each term.

        The columns are ``term``; ``delta_<variable>`` for each variable shifted, or
        ``delta_<level>`` for each group; ``estimate, std_error, df, conf_low, conf_high, p_value``;
        the fraction of missing information ``fmi``; and the estimate's Monte Carlo error
        ``mc_error``. A point at which the analysis could not be fitted has NaN.

        Parameters
        ----------
        exponentiate : bool, default False
            Give the estimates and limits as odds, rate or hazard ratios. The other columns stay on
            the log scale.
        level : float, optional
            The confidence level; by default the fit's.
        """
        asked = self._run.asked
        rows = rows_at(self._frame(), asked.names, asked.axes).reset_index(drop=True)
        rows.insert(0, "term", rows.pop("term"))
        rows = rows.rename(columns=dict(zip(asked.names, self._names, strict=True)))
        return as_asked(rows, self._estimand, exponentiate, level)

    def _frame(self) -> pd.DataFrame:
        """The table over the whole grid, which holds MAR even if that was not asked for."""
        curves = self._curves
        return curves.grid.frame(curves.roles.names, **curves.pooled.columns(self.level))

    def complete_cases(
        self, *, exponentiate: bool = False, level: float | None = None
    ) -> pd.DataFrame:
        """The analysis of the rows in which none of its variables is missing.

        The columns are ``term, estimate, std_error, df, conf_low, conf_high, p_value``, and the
        options are those of `tidy`. The estimates are NaN if those rows cannot be fitted.
        """
        table = self._complete_cases().drop(columns=["fmi", "mc_error"])
        return as_asked(table, self._estimand, exponentiate, level)

    def _complete_cases(self) -> pd.DataFrame:
        return pd.DataFrame({"term": self._curves.roles.names, **self._cases.columns(self.level)})

    def completed(self, delta: Any = None, *, outcome: bool = True) -> Sequence[pd.DataFrame]:
        """The `m` completed data sets at one point. Each is built when it is asked for.

        They have the rows used, with their index and every column, and are the ones that `tidy`
        pools.

        Parameters
        ----------
        delta : float or dict, optional
            One value for each variable or group, written as for `deltami`. It need not be on the
            grid. The default is the grid's point if it has only one, and otherwise MAR.
        outcome : bool, default True
            With False the outcome is left missing, as the ISNI functions need it.
        """
        left_missing = () if options.switch(outcome, "outcome") else self._outcome_columns
        imputer, point, where = self._at(delta)
        if (survey := self._run.survey) is not None and survey.has_empty_clusters:
            warn(text.domain_only())
        return ChainedFrames(self._frames, imputer, point, left_missing, where, self.m)

    def _at(self, delta: Any) -> tuple[ChainImputer, Array, str]:
        """The imputer and the point for one value of ``delta=``, and some words for it."""
        asked, shifts = self._run.asked, self._imputer.shifts
        if delta is None:
            point = asked.points[0] if len(asked) == 1 else np.zeros(len(asked.names))
            names = self._names
        else:
            reader = self._reader
            if len({shift.key for shift in shifts}) == 1:
                reader = replace(reader, default=shifts[0])
            given = reader.read(delta)
            if any(len(axis) > 1 for axis in given.values()):
                raise InputError(
                    f"Here {Option('delta')} takes one value for each variable or group."
                )
            shifts, point = tuple(given), np.concatenate(list(given.values()))
            names = tuple(f"delta_{label}" for label in labels(shifts, reader.by))
        where = Grid(names, point[None], (1,)).describe() if point.any() else "MAR"
        return replace(self._imputer, shifts=shifts), point, where

    def tipping_point(
        self, term: str | None = None, *, null: float = 0.0, along: Any = None
    ) -> pd.DataFrame:
        """The shifts at which the conclusion under MAR changes, interpolated on the grid.

        The columns are ``term, change, delta``, the tipping point's Monte Carlo error ``mc_error``,
        the shifts under their names in `tidy`, and ``note``; otherwise it is as
        `IsniResult.tipping_point`. For a ratio, `null` is its logarithm.

        Two variables are varied each alone, and "both" at once with the signs that move the
        estimate most; ``delta`` is then in the units of the first. Groups are varied each alone,
        "together" and "apart". `along` chooses one of these, or gives a direction of your own as a
        dict from variables or levels to weights.
        """
        curves = self._curves

        def own(index: int, direction: Array, crossing: tipping.TippingPoint) -> dict[str, Any]:
            columns = {"mc_error": curves.monte_carlo_error(index, direction, crossing)}
            if not curves.parameter.levels:
                columns[self._names[0]] = crossing.at
            return columns

        return tipping.tipping_points(curves.surface, term, null, own, along)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        kind: str | None = None,
        term: str | None = None,
        null: float = 0.0,
        variable: str | None = None,
    ) -> Axes:
        """Draw the analysis, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; the default is a new figure.
        kind : {"curve", "map", "imputed", "trace"}
            The default is the "curve" of one term against delta, or its "map" where two deltas
            vary. "imputed" shows a variable's observed values beside those imputed under MAR and at
            the ends of the grid. "trace" shows the mean of its imputed values in each chain.
        term : str, optional
            The default is the term of interest.
        null : float, default 0
            The value against which the estimate is tested.
        variable : str, optional
            For "imputed" and "trace". The default is the variable that is shifted.
        """
        asked, curves, estimand = self._run.asked, self._curves, self._ask(term, null)
        kind = options.choice(kind or ("map" if len(asked.varied) > 1 else "curve"), "kind", _KINDS)
        if kind in ("imputed", "trace"):
            with parallel.one_thread():
                return self._diagnostic(kind, self._position(variable), ax)
        if variable is not None:
            raise InputError(
                f"A {kind} is of a term, not of a {Option('variable')}.",
                advice("Use {} or {}.", Option("kind", "imputed"), Option("kind", "trace")),
            )
        if kind == "map":
            return draw_map(curves.surface.over(asked.axes), estimand, ax)
        lines = curves.lines(asked)[..., estimand.index]
        points = partial(self.tipping_point, estimand.term, null=estimand.null)
        return draw_curve(ax, estimand, curves.parameter, asked, lines, points)

    def _position(self, variable: str | None) -> int:
        """A variable's position among the incomplete ones."""
        names = [own.name for own in self._run.incomplete]
        if not names:
            raise InputError(text.nothing_examined(self._run))
        if variable is None:
            variable = self._imputer.shifts[0].variable.name
        if variable not in names:
            raise InputError(f"{variable!r} was not imputed.", suggestion(variable, names))
        return names.index(variable)

    def _diagnostic(self, kind: str, position: int, ax: Axes | None) -> Axes:
        imputer, variable, asked = self._imputer, self._run.incomplete[position], self._run.asked
        if kind == "trace":
            _, point, where = self._at(None)
            title = "Under MAR" if where == "MAR" else f"At {where}"
            return plots.draw_trace(variable, imputer.trace(self.m, point, position), title, ax)
        is_own = np.array([shift.variable is variable for shift in imputer.shifts])
        ends = {tuple(point * is_own) for point in (asked.points[0], asked.points[-1])}
        imputed = {}
        for point in (np.zeros(len(is_own)), *(np.array(end) for end in sorted(ends) if any(end))):
            batches = imputer.batches(min(self.m, _IMPUTATIONS_DRAWN))
            drawn = [imputer.impute(chains, point)[position].ravel() for chains in batches]
            label = (
                f"at {self._run.delta.describe(point, fully=False)}" if point.any() else "under MAR"
            )
            imputed[f"Imputed {label}"] = np.concatenate(drawn)
        return plots.draw_imputed(variable, imputed, ax)

    def _printed_tipping_points(self, estimand: Estimand) -> pd.DataFrame:
        return self.tipping_point(estimand.term, null=estimand.null)

    def _blocks(self, estimand: Estimand) -> Iterator[Block]:
        run, curves, frame = self._run, self._curves, self._frame()
        yield from printout.opening(run)
        yield from printout.under_mar(curves, frame, estimand)
        if run.incomplete:
            yield from printout.by_delta(run, curves, frame, self._complete_cases(), estimand)
        if run.shifted:
            points = self._printed_tipping_points(estimand)
            yield tipping_table(points, curves.parameter, estimand, curves.surface.searched)
        yield printout.footer(run, self._provenance.counts, self.seed)

    def _tipping_table(self, points: pd.DataFrame, facts: Facts) -> Table | None:
        if not self._run.shifted or points.equals(self._printed_tipping_points(facts.estimand)):
            return None
        return super()._tipping_table(points, facts)

    def _sentences(self, estimand: Estimand) -> list[str]:
        points = self._printed_tipping_points(estimand)
        return text.interpretation(self._run, self._facts(estimand), points, self._complete_cases())

    def _facts(self, estimand: Estimand) -> Facts:
        run, curves, surface = self._run, self._curves, self._curves.surface
        lines, views = curves.lines(run.asked), list[View]()
        if not run.shifted:  # so that a report searches nothing, and claims nothing
            surface = surface.over([np.zeros(1) for _ in surface.axes])
        elif len(run.asked.varied) > 1:
            views.append(MAP if run.delta.by_group else _TWO_VARIABLES)
        else:
            views.append(View())
        reached = np.flatnonzero(np.isfinite(lines).any(axis=(1, 2)))
        references = [citations.RUBIN]
        if run.shifted:
            references += [citations.VAN_BUUREN, citations.TOMPSETT]
        if run.is_survival:
            references.append(citations.WHITE_ROYSTON)
        return Facts(
            method=text.title(run),
            estimand=estimand,
            provenance=self._provenance,
            assumptions=text.assumptions(run),
            examined=run.asked.describe(reached if len(reached) else None)
            if run.shifted
            else "no shift",
            ranges=ranges(curves.roles.names, surface.mar[0], lines),
            seed=self.seed,
            views=(*views, *(_DIAGNOSTICS if run.incomplete else ())),
            surface=surface,
            caveats=text.caveats(run),
            procedure=text.procedure(run, self._provenance),
            references=tuple(references) if run.incomplete else (),
        )
