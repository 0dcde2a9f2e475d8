"""The sentences on the tipping points of one comparison, in δ and in γ₁."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isnipy.arrays import Array
from isnipy.display.numbers import format_number, format_ratio
from isnipy.errors import counted, joined
from isnipy.sensitivity.analysis import DELTA, GAMMA, Analysis
from isnipy.sensitivity.grid import Grid
from isnipy.sensitivity.rates import Rates
from isnipy.sensitivity.tipping import NONE_IN_RANGE, SIGN
from isnipy.trials.comparison import ArmComparison

_SAME_START = 0.1  # standard errors between the primary estimate and that by imputation
# If a limit comes within this many standard errors of the null value along the search directions,
# the rest of the map in γ₁ is fitted too. In simulated trials it never came 0.08 nearer elsewhere.
_NEAR_MISS = 0.2
_CLOSE_RATES = 0.02  # rates this near to each other are given with a decimal


@dataclass(frozen=True, eq=False)
class _Shifted:
    """Each arm's shift at a tipping point, the estimate and limits there, and the new `side`."""

    shifts: dict[str, float]
    lines: Array
    side: int


@dataclass(frozen=True, eq=False)
class TippingSentences(ArmComparison):
    """The nearest departures from MAR that change the conclusion, and what is said of them."""

    def _tipping_point(self, shifts: dict[str, float], lines: Array, start: int) -> _Shifted:
        """There a limit equals the null value, so the estimate tells the interval's new side."""
        side = 0 if start else int(np.sign(lines[0] - self.estimand.null))
        return _Shifted(shifts, lines, side)

    @cached_property
    def delta_points(self) -> list[_Shifted]:
        """Each arm's nearest tipping point in δ, the nearer first.

        Empty if the imputation that δ starts from and the primary analysis disagree on
        significance.
        """
        analysis = self.analyses.find(DELTA)
        if (
            analysis is None
            or self.arm in analysis.withheld
            or self.side_under(analysis) != self.side
        ):
            return []
        surface = self.analyses.surface(analysis, self.estimand)
        points = self.analyses.search(analysis, self.estimand, nearest=True).dropna(subset=DELTA)
        points = points[points.change != SIGN].sort_values(DELTA, key=abs).drop_duplicates("along")
        places = points[list(surface.parameter.columns)].to_numpy(float)
        return [
            self._tipping_point({arm: delta}, surface.lines(place)[:, 0], self.side)
            for arm, delta, place in zip(points.along, points.delta, places, strict=True)
        ]

    def _amounts(self, analysis: Analysis, shifts: dict[str, float]) -> str:
        parts = []
        for arm, shift in shifts.items():
            amount = f"{format_number(abs(shift), 2)} {'higher' if shift > 0 else 'lower'}"
            if analysis.departures[self.arm].multiplies:
                amount = f"{format_ratio(shift)} times as high"
            parts.append(f"{amount} in {self.analyses.arm_names[arm]}")
        return joined(parts)

    def by_delta(self) -> list[str]:
        """The least shift of one arm's imputed values that changes the conclusion."""
        if (analysis := self.analyses.find(DELTA)) is None or self.arm in analysis.withheld:
            return ["The tipping-point analysis could not be run."]
        departures, names = analysis.departures[self.arm], self.analyses.arm_names
        if not any(departures.acts_on[arm] for arm in self.pair):
            return [
                "No subject in this comparison has anything to "
                f"impute{self.analyses.prepared.where} that delta applies to, so a tipping-point "
                "analysis has nothing to shift."
            ]
        if self.side_under(analysis) != self.side:
            return [
                f"The tipping-point analysis starts from imputation under {analysis.start}, which "
                f"gives {self.interval(analysis)}: that interval "
                f"{self.stands(self.side_under(analysis))} before any value is shifted."
            ]
        said = []
        distance = abs(analysis.estimates[self.arm].value - self.estimate.value)
        if distance > _SAME_START * self.estimate.std_error:
            said.append(f"Imputation under {analysis.start} gives {self.interval(analysis)}.")
        if certain := [names[arm] for arm in self.pair if arm in departures.certain]:
            said.append(
                f"In {joined(certain)} the missing outcomes are imputed with certainty, so delta "
                "cannot test what other outcomes there would do."
            )
        movable = [a for a in self.pair if departures.acts_on[a] and a not in departures.certain]
        if points := [p for p in self.delta_points if p.side == self.delta_points[0].side]:
            said += self._tipped(analysis, points)
        elif movable:
            said += self._not_tipped(analysis, movable)
        return said

    def _tipped(self, analysis: Analysis, points: list[_Shifted]) -> Iterator[str]:
        departures = analysis.departures[self.arm]
        opening = f"The interval {self.stands(points[0].side, would=True)} if"
        if (rates := departures.rates) is not None:
            yield from self._tipped_rates(opening, analysis, rates, points)
            return
        amounts = ", or ".join(self._amounts(analysis, point.shifts) for point in points)
        yield (
            f"{opening}, compared with imputation under {analysis.start}, {analysis.subject} were "
            f"{amounts}."
        )
        if departures.sd is not None and not departures.multiplies:
            sd = format_number(departures.sd, 2)
            yield f"For comparison, the SD of the observed values there is {sd}."

    def _tipped_rates(
        self, opening: str, analysis: Analysis, rates: Rates, points: list[_Shifted]
    ) -> Iterator[str]:
        arms, acts_on = self.analyses.arms, analysis.departures[self.arm].acts_on
        shifts = {arm: delta for point in points for arm, delta in point.shifts.items()}
        places, names = [*map(arms.index, shifts)], [self.analyses.arm_names[k] for k in shifts]
        tipped = rates.at(np.array([shifts.get(arm, 0.0) for arm in arms]))[places]
        start = rates.at(np.zeros(len(arms)))[places]
        style = ".0%" if np.abs(tipped - start).min() > _CLOSE_RATES else ".1%"
        found = (
            f"{rate:{style}} in {name} ({counted(acts_on[arm], 'subject')})"
            for rate, name, arm in zip(tipped, names, shifts, strict=True)
        )
        yield (
            f"{opening} the rate of {rates.success} among {analysis.subject} were "
            f"{', or '.join(found)}."
        )
        imputed = [f"{rate:{style}} in {name}" for rate, name in zip(start, names, strict=True)]
        observed = [f"{rate:{style}}" for rate in rates.observed[places]]
        yield (
            f"For comparison, imputation under {analysis.start} gives {joined(imputed)}; the "
            f"subjects who were observed there have {joined(observed)}."
        )

    def _not_tipped(self, analysis: Analysis, movable: list[str]) -> Iterator[str]:
        departures, names = analysis.departures[self.arm], self.analyses.arm_names
        limit = departures.surface.ends.max()
        points = self.analyses.search(analysis, self.estimand, nearest=True)
        if (
            points.note[points.along.isin(movable) & (points.change != SIGN)] != NONE_IN_RANGE
        ).any():
            yield (
                f"No tipping point was found, but at some values of delta the "
                f"{self.estimand.measure.name} cannot be estimated."
            )
            return
        where = joined([names[arm] for arm in movable], "or")
        if len(movable) > 1:
            where += " alone"
        if (rates := departures.rates) is None:
            size = f"by up to {limit:g} either way"
            if departures.multiplies:
                size = f"by a factor of up to {format_ratio(limit)} either way"
            yield f"No change in {analysis.subject} in {where}, {size}, changes that conclusion."
            return
        places = [self.analyses.arms.index(arm) for arm in movable]
        reached = np.sort([rates.along(k, np.array([-limit, limit])) for k in places])
        yield (
            f"No rate of {rates.success} from {reached[:, 0].max():.0%} to "
            f"{reached[:, 1].min():.0%} among {analysis.subject} in {where} changes that "
            "conclusion."
        )
        if len(places) > 1:
            corner = np.zeros(len(self.analyses.arms))
            corner[places] = limit, -limit
            surface = self.analyses.surface(analysis, self.estimand)
            sides = {self.estimand.side(*surface.lines(x)[1:, 0]) for x in (corner, -corner)}
            if sides != {self.side}:
                yield "Opposite extremes in the two arms together do change it."

    @cached_property
    def gamma_point(self) -> _Shifted | None:
        """The nearest tipping point, or else the nearest grid point with another conclusion."""
        if (analysis := self.analyses.find(GAMMA)) is None:
            return None
        surface = self.analyses.surface(analysis, self.estimand)
        parameter, points = (
            surface.parameter,
            self.analyses.search(analysis, self.estimand, nearest=True),
        )
        places = points[points.change != SIGN][list(parameter.columns)].dropna().to_numpy()
        if not len(places):
            grid, lines = self._gamma_grid(analysis)
            differs = [self.estimand.side(low, high) != self.side for _, low, high in lines]
            places = grid[np.isfinite(lines[:, 0]) & differs]
        if not len(places):
            return None
        place = places[np.abs(places).max(axis=1).argmin()]
        shifts = zip(parameter.levels, place * parameter.shifts, strict=True)
        moved = {arm: shift for arm, shift in shifts if shift and np.isfinite(shift)}
        return self._tipping_point(moved, surface.lines(place)[:, 0], self.side) if moved else None

    def _gamma_grid(self, analysis: Analysis) -> tuple[Array, Array]:
        """The points of the map that are examined, and the estimate and limits at each.

        Those on the axes and diagonals have been fitted by the search. The others are examined only
        if the conclusion nearly changes there, or a fit fails.
        """
        with self.analyses.shown_surface(analysis, self.estimand, "map") as surface:
            axes = dict(zip(surface.parameter.columns, surface.axes, strict=True))
            points = Grid.product(axes).points
            sizes = np.abs(points)
            searched = ((sizes == 0) | np.isclose(sizes, sizes.max(axis=1)[:, None], atol=0)).all(1)
            lines = np.array([surface.lines(point)[:, 0] for point in points[searched]])
            analysed = self.estimand.measure.analysed
            distances = np.abs(analysed(lines[:, 1:]) - analysed(self.estimand.null))
            if (distances > _NEAR_MISS * self.estimate.std_error).all():
                return points[searched], lines
            return points, np.array([surface.lines(point)[:, 0] for point in points])

    def by_gamma(self) -> list[str]:
        """The least dependence of missingness on the missing value that changes the conclusion."""
        if (analysis := self.analyses.find(GAMMA)) is None:
            failed = any(part.label == GAMMA for part in self.analyses.not_run)
            return ["The selection model could not be fitted."] if failed else []
        departures = analysis.departures[self.arm]
        if not any(departures.acts_on[arm] for arm in self.pair):
            return [f"Neither of the two arms has a missing value{self.analyses.prepared.where}."]
        supposed = (
            "Suppose that missing a visit depends on the value that would have been observed."
        )
        if (point := self.gamma_point) is not None:
            return [
                supposed,
                f"The interval {self.stands(point.side, would=True)} if, compared with similar "
                f"subjects who remained, {analysis.subject} were on average "
                f"{self._amounts(analysis, point.shifts)}.",
            ]
        surface, fitted = departures.surface, ""
        shifts = surface.ends[1] * surface.parameter.shifts
        if np.isnan(self._gamma_grid(analysis)[1][:, 0]).any():
            fitted = " at which the model could be fitted"
        return [
            supposed,
            f"The interval still {self.stands(self.side)} at every gamma examined{fitted}. Those "
            f"shift {analysis.subject} by up to {format_number(shifts[shifts > 0].min(), 2)} "
            "either way, on average.",
        ]
