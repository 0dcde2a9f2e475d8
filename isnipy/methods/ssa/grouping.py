"""Which of the formula's factors give residuals their own variance, and their own shape.

A group with few residuals understates how far eta shifts it, so a factor counts only where it has
enough respondents. The order of the formula's terms decides nothing.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from isnipy.arrays import Array, Indices, Mask
from isnipy.design.panel import Panel
from isnipy.design.regression import Regression
from isnipy.design.treatment_terms import Arm
from isnipy.errors import counted, joined
from isnipy.methods.ssa.variance_model import spread_basis
from isnipy.models.basis import whitening
from isnipy.notes import Note

_RESPONDENTS_A_COEFFICIENT = 10
_FEWEST_AT_FIRST = 10  # respondents in a stratum, for the two factors that may be the arm
_FEWEST_LATER = 25  # for any further factor, and within a level of by=
_MOST_LEVELS = 5
_AMPLE = 50  # respondents in each level, on average, that a factor with more levels needs
_FEWEST_TO_COMPARE = 5  # respondents in a level, for the test of equal variances
_CLEARLY = 0.01  # that test's significance level


@dataclass(frozen=True, eq=False)
class ResidualGroups:
    """How the rows are grouped for the variance and for the shape of their residuals.

    `basis` is the design of the variance model. The rows of one of the `strata` share a shape, and
    the strata are the combinations of the factors `crossed`. The factors `passed` affect only the
    variance, and those `left_out` affect neither. `groups` counts the levels of the first factor
    crossed. Centring the residuals in every stratum uses `extra` degrees of freedom beyond the
    regression's. A `common` variance for all rows is the paper's rule.
    """

    basis: Array
    strata: Indices
    crossed: tuple[str, ...] = ()
    passed: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()
    groups: int = 1
    extra: int = 0
    common: bool = False

    @classmethod
    def of(
        cls,
        design: Regression | Panel,
        factors: Sequence[Arm] | None,
        rows: Indices,
        W: Array,
        residuals: Array,
    ) -> "ResidualGroups":
        """Choose the groups for some `rows` of the design. With no `factors` there is one group.

        `W` is those rows' imputation design, and their `residuals` are NaN for nonrespondents.
        """
        seen, strata = ~np.isnan(residuals), np.zeros(len(rows), dtype=np.intp)
        if factors is None:
            return cls(np.ones((len(rows), 1)), strata, common=True)
        codes = {f.label: np.unique(f.factor.codes[rows], return_inverse=True)[1] for f in factors}
        fine = sorted(name for name in codes if _too_fine(codes[name][seen], residuals[seen]))
        # The factor whose smallest level is largest splits the rows first.
        kept = sorted({*codes} - {*fine}, key=lambda name: (-np.bincount(codes[name]).min(), name))
        crossed: dict[str, int] = {}
        for name in kept:
            fewest = _FEWEST_LATER if len(crossed) > 1 or design.arms.by else _FEWEST_AT_FIRST
            if (finer := _split(strata, codes[name], seen, fewest)).max() > strata.max():
                strata, crossed[name] = finer, int(finer.max()) + 1
        passed = tuple(name for name in kept if codes[name].any() and name not in crossed)
        groups = 1 if design.arms.by else next(iter(crossed.values()), 1)
        centred = np.column_stack([W[seen], _indicators(strata[seen])])
        extra = whitening(centred).shape[1] - whitening(W[seen]).shape[1]
        if fine:
            terms = [term for factor in factors if factor.label in fine for term in factor.terms]
            rest = (
                part.values[rows][:, ~np.isin(part.names, terms)] for part in (design.X, design.S)
            )
            W = np.column_stack([*rest, *(_indicators(codes[name]) for name in kept)])
        return cls(spread_basis(W, seen), strata, (*crossed,), passed, (*fine,), groups, extra)

    def widening(self, respondents: int, coefficients: int) -> float:
        """The factor that restores to residuals the variance that fitting covariates removed."""
        df = max(1, respondents - coefficients - self.extra)
        return 1.0 if self.common else float(np.sqrt((respondents - self.groups) / df))

    def overfitted(self, respondents: int, coefficients: int) -> bool:
        """Whether so many coefficients were fitted that the residuals have lost their shape."""
        return respondents < _RESPONDENTS_A_COEFFICIENT * (coefficients - self.groups)


def overfitted_note(where: str, comparison: str) -> Note:
    """The warning on too few residuals. `comparison` advises a model that needs no shape."""
    return Note(
        "small-sample",
        f"There are fewer than {_RESPONDENTS_A_COEFFICIENT} observed outcomes for each "
        f"coefficient{where}, so their residuals understate the skewness and tails of the errors. "
        "eta may then move the estimates too little, and their intervals may be too short, so "
        "that they look more robust than they are.",
        "Use fewer terms, or merge small levels.",
        comparison,
    )


def _indicators(codes: Indices) -> Mask:
    return codes[:, None] == np.unique(codes)


def _too_fine(codes: Indices, residuals: Array) -> bool:
    """Whether a factor has many small levels, as centres are, with no clear difference in SD.

    The variances are compared by the Brown-Forsythe test.
    """
    sizes = np.bincount(codes)
    if len(sizes) <= _MOST_LEVELS or sizes.mean() >= _AMPLE:
        return False
    from scipy import stats

    groups = [residuals[codes == code] for code in np.flatnonzero(sizes >= _FEWEST_TO_COMPARE)]
    with np.errstate(all="ignore"):
        return not (len(groups) > 1 and stats.levene(*groups).pvalue < _CLEARLY)


def _split(strata: Indices, codes: Indices, seen: Mask, fewest: int) -> Indices:
    """Split each stratum by level. A level with too few respondents there joins the largest."""
    width = codes.max() + 1
    cells = strata * width + codes
    sizes = np.bincount(cells, seen, (strata.max() + 1) * width)
    largest = strata * width + sizes.reshape(-1, width).argmax(axis=1)[strata]
    return np.unique(np.where(sizes[cells] < fewest, largest, cells), return_inverse=True)[1]


def grouping_facts(groupings: Sequence[ResidualGroups], shapes: bool) -> Iterator[str]:
    """Sentences on one grouping, or on each visit's. `shapes` says that the strata are used."""
    crossed = [*dict.fromkeys(name for own in groupings for name in own.crossed)]
    passed = [*dict.fromkeys(name for own in groupings for name in own.passed)]
    left_out = [*dict.fromkeys(name for own in groupings for name in own.left_out)]
    where = " at some or all visits" if len(groupings) > 1 else ""
    if shapes and crossed:
        sizes = {int(own.strata.max()) + 1 for own in groupings}
        count = counted(max(sizes), "stratum", "strata")
        if len(sizes) > 1:
            count = f"up to {count}"
        yield (
            f"The distribution of the residuals is estimated separately in {count}, by "
            f"{joined(crossed)}."
        )
    if shapes and passed:
        yield (
            f"The levels of {joined(passed)} share the shape of their residuals{where}, because "
            "they have too few observed values for one each."
        )
    if left_out:
        yield (
            f"The levels of {joined(left_out)} are many and small, so they are given the same "
            f"residual variance{where}."
        )
