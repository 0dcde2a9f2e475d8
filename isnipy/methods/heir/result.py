"""The result of `heir` and `heir_from_summaries`."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from isnipy.caller import Option
from isnipy.design import options
from isnipy.display.figures import Axes
from isnipy.display.summary import Block, Paragraph, Table
from isnipy.errors import InputError, suggestion
from isnipy.methods.heir import assumption_text, plots, printout, text
from isnipy.methods.heir.assumptions import Assumptions
from isnipy.methods.heir.extreme_parameters import BOUNDS, Setting, settings_at
from isnipy.methods.heir.study import Study
from isnipy.methods.heir.targets import Target
from isnipy.methods.heir.terms import by_term, estimand_of
from isnipy.methods.heir.tipping import tipping_table
from isnipy.methods.heir.uncertainty_regions import REGIONS
from isnipy.sensitivity import citations
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.report_data import Facts, Range, View
from isnipy.sensitivity.result import Result

_LABELS = ["group", "variable", "parameter"]


@dataclass(frozen=True, eq=False, repr=False)
class HeirResult(Result):
    """Ignorance and uncertainty regions for means, SDs, correlations and differences of means.

    The HEIR (honestly estimated ignorance region) is the range of an estimate over the assumptions.
    The weak, pointwise and strong EUROs (estimated uncertainty regions) add sampling error.

    Attributes
    ----------
    level : float
        The level of the uncertainty regions.
    n_resamples : int
        The number of bootstrap resamples behind the standard errors of SDs and correlations.
    seed : int
        Repeats the bootstrap when given as ``rng=``.

    Examples
    --------
    >>> import isnipy
    >>> air = isnipy.datasets.load("airquality")
    >>> result = isnipy.heir("ozone ~ 1", air, alpha=(-10, 10), rng=1)
    >>> result.tidy().query("parameter == 'mean'").round(1)
      group variable parameter     region  lower  upper
    0   All    ozone      mean       heir   39.7   44.5
    1   All    ozone      mean       weak   35.5   48.8
    2   All    ozone      mean  pointwise   34.6   49.6
    3   All    ozone      mean     strong   33.7   50.6
    """

    level: float
    n_resamples: int
    seed: int
    _study: Study
    _assumptions: tuple[Assumptions, ...]
    _targets: tuple[Target, ...]
    _remarks: tuple[str, ...]

    @property
    def _terms(self) -> dict[str, Target]:
        return by_term(self._study, self._targets)

    @property
    def _estimand(self) -> Estimand:
        return estimand_of(self._study, self._terms, self.level)

    def _chosen(self, estimand: Estimand) -> list[Target]:
        """The term that was asked for, or else every mean, SD, correlation and difference."""
        return list(self._targets) if estimand.asked is None else [self._terms[estimand.asked]]

    def _blocks(self, estimand: Estimand) -> Iterable[Block]:
        targets = self._chosen(estimand)
        blocks = printout.blocks(self._study, self._assumptions, targets, estimand)
        return [*blocks, Paragraph(*self._remarks)]

    def _tipping_table(self, points: pd.DataFrame, facts: Facts) -> Table:
        return printout.tipping_points(self._study, points, facts.estimand)

    def _sentences(self, estimand: Estimand) -> list[str]:
        targets = self._chosen(estimand)
        return text.interpretation(self._study, self._assumptions, targets, estimand)

    def tidy(self) -> pd.DataFrame:
        """One row for each region: ``group, variable, parameter, region, lower, upper``.

        `parameter` is ``mean``, ``sd``, ``correlation`` or ``mean_difference``, and `region` is
        ``heir``, ``weak``, ``pointwise`` or ``strong``. The group is ``All`` under ``~ 1`` and
        ``B - A`` for a difference; the variable of a correlation is ``x:y``.
        """
        rows = [
            (*target.labels(self._study), region, *target.region(region, self.level))
            for target in self._targets
            for region in REGIONS
        ]
        return pd.DataFrame(rows, columns=[*_LABELS, "region", "lower", "upper"])

    def bounds(self) -> pd.DataFrame:
        """One row for each end of each HEIR, with its standard error.

        After ``group, variable, parameter`` come ``bound`` (``lower`` or ``upper``),
        ``estimate``, ``std_error`` and ``mc_error``: the Monte Carlo error of a bootstrap
        standard error, and 0 for one from a formula.
        """
        rows = [
            (*target.labels(self._study), *numbers)
            for target in self._targets
            for numbers in zip(BOUNDS, target.ends, target.errors, target.mc_errors, strict=True)
        ]
        return pd.DataFrame(rows, columns=[*_LABELS, "bound", "estimate", "std_error", "mc_error"])

    def at_bounds(self) -> pd.DataFrame:
        """The values of the sensitivity parameters at which each end of each HEIR is reached.

        After ``group, variable, parameter, bound``, each row says that in the group ``in_group``
        and the missingness ``pattern``, the ``argument`` (such as ``beta``) for ``of_variable``
        has this ``value``.
        """
        rows = [
            (*target.labels(self._study), bound, *setting)
            for target in self._targets
            for side, bound in enumerate(BOUNDS)
            for setting in settings_at(self._study, self._assumptions, target, side)
        ]
        return pd.DataFrame(rows, columns=[*_LABELS, "bound", *Setting._fields])

    def tipping_point(self, term: str | None = None, *, null: float = 0.0) -> pd.DataFrame:
        """The widest range of the mean parameter for which each region still excludes `null`.

        The ranges given are stretched or shrunk, all by one factor, about their point nearest
        to "the missing values have the observed mean". So ``beta=(0.9, 1)`` moves its low end
        only, and ``alpha=(-2, 2)`` both ends.

        Parameters
        ----------
        term : str, optional
            A difference, as it is printed (``"BtheB - TAU"``) or as a regression names it
            (``"treatmentBtheB"``); or ``"(Intercept)"`` for the first group's mean. With several
            variables, write ``"y1:BtheB - TAU"`` or ``"y1:treatmentBtheB"``.
            The default is every difference, or every mean where there are no groups.
        null : float
            The value to exclude, in place of zero.

        Returns
        -------
        DataFrame
            One row for each term and ``region``. ``change`` is ``sign`` for the HEIR and
            ``significance lost`` for a EURO. The parameter's value at which the region touches
            `null` follows under its own name, such as ``beta``, and ``reference_beta`` for the
            reference group. ``low`` and ``high`` are the widest range, ``stretch`` is its width
            over that of the range given, and ``note`` explains any NaN.

        Examples
        --------
        >>> import isnipy
        >>> trial = isnipy.datasets.load("btheb").query("month == 3")
        >>> result = isnipy.heir("bdi ~ treatment", trial, alpha=(-2, 2), rng=1)
        >>> result.tipping_point()[["region", "low", "high"]].round(2)
              region    low   high
        0       heir -10.47  10.47
        1       weak  -2.90   2.90
        2  pointwise  -1.72   1.72
        3     strong  -0.56   0.56
        """
        estimand = self._ask(term, options.number(null, "null"))
        terms = estimand.terms
        if term is None:
            terms = list(estimand.roles.comparisons or estimand.roles.names)
        targets = [self._terms[name] for name in terms]
        return tipping_table(self._study, self._assumptions, targets, self.level, estimand.null)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        kind: str = "regions",
        term: str | None = None,
        parameter: str | None = None,
        variable: str | None = None,
        group: str | None = None,
        null: float = 0.0,
    ) -> Axes:
        """Draw the nested regions, or a mean's standard error for each way to state its range.

        Parameters
        ----------
        ax : matplotlib axes, optional
            Where to draw.
        kind : {"regions", "se"}
            ``"se"`` is Figure 1 of Poleto et al., for the first group and variable with missing
            values among those chosen.
        term : str, optional
            One difference, named as in `tipping_point`.
        parameter, variable, group : str, optional
            Keep the rows of `tidy` with these labels. The default `parameter` is the first
            that remains of ``mean_difference``, ``correlation`` and ``mean``.
        null : float, default 0
            The value at which a line is drawn. ``"se"`` does not show it.

        Returns
        -------
        matplotlib axes
        """
        kind = options.choice(kind, "kind", ("regions", "se"))
        estimand = self._ask(term, null)
        targets = self._with_labels(self._chosen(estimand), (group, variable, parameter))
        if kind == "regions":
            chosen = text.headlines(targets, estimand)
            return plots.plot_regions(ax, self._study, self._assumptions, chosen, estimand)
        means = [target for target in targets if target.is_mean_or_difference]
        if not means:
            raise InputError(
                f"{Option('kind', 'se')} compares the standard errors of a mean.", "Choose a mean."
            )
        incomplete = [
            target
            for target in means
            if self._assumptions[target.group].means[target.variables[0]].missing.any()
        ]
        return plots.plot_errors(ax, self._study, self._assumptions, (incomplete or means)[0])

    def _with_labels(self, targets: list[Target], wanted: Sequence[str | None]) -> list[Target]:
        """The targets that have the `wanted` group, variable and parameter, where one is given."""
        for column, label in enumerate(wanted):
            if label is None:
                continue
            labels = [target.labels(self._study)[column] for target in targets]
            if str(label) not in labels:
                problem = f"There is no {_LABELS[column]} {label!r} to plot."
                raise InputError(problem, suggestion(label, labels))
            targets = [t for t, own in zip(targets, labels, strict=True) if own == str(label)]
        return targets

    def _range(self, term: str, target: Target) -> Range:
        """A term's HEIR and limits. Its estimate under MAR is that from the observed values."""
        groups, variable = self._study.groups, target.variables[0]
        observed = float(groups[target.group].moments.mean(variable))
        if target.parameter == "mean_difference":
            observed -= float(groups[0].moments.mean(variable))
        return Range(term, observed, *target.ends, *target.region(text.QUOTED_REGION, self.level))

    def _facts(self, estimand: Estimand) -> Facts:
        study, terms = self._study, self._terms
        assumed = assumption_text.sentences(study, self._assumptions)
        assumed.append("The units are independent, and numerous enough for normal approximations.")
        if study.from_summaries:
            assumed.append(
                "The standard errors of SDs and correlations assume normal values in each pattern."
            )
        ranges = assumption_text.ranges_in_use(study, self._assumptions, "mean")
        caption = "The ignorance region, and the uncertainty regions around it."
        return Facts(
            method="Ignorance region (HEIR)",
            estimand=estimand,
            provenance=replace(
                study.provenance, outcome=estimand.outcome, patterns=study.pattern_counts()
            ),
            assumptions=tuple(assumed),
            examined="; ".join(ranges.values()) or "no missing values",
            ranges=tuple(self._range(term, target) for term, target in terms.items()),
            seed=self.seed,
            views=(View(caption, spare_rows=3),),
            caveats=(text.caveat(terms[estimand.term], self._assumptions, estimand),),
            procedure=text.procedure(study, self._assumptions, estimand),
            references=(citations.POLETO,),
        )
