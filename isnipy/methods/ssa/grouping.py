"""Which of the formula's factors give residuals their own spread, and their own shape.

Few residuals understate how far eta shifts a group, so a factor counts only where it has the
respondents for it. The order of the formula's terms decides nothing.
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
_FEWEST_LATER = 25
_MOST_LEVELS, _AMPLE = 5, 50  # with more levels, a factor needs that many respondents a level
_FEWEST_TO_COMPARE, _CLEARLY = 5, 0.01


@dataclass(frozen=True, eq=False)
class ResidualGroups:
    """`basis` is that of the spread, and `strata` share a shape. They cross the factors `crossed`.

    The factors `passed` set the spread alone, and those `left_out` neither. The first one crossed
    makes `groups` strata, and centring in all of them costs `extra` degrees of freedom beyond W's.
    A `common` spread is the paper's rule.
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
        """`W` and `residuals`, NaN for nonrespondents, are those of the design's `rows`."""
        seen, strata = ~np.isnan(residuals), np.zeros(len(rows), dtype=np.intp)
        if factors is None:
            return cls(np.ones((len(rows), 1)), strata, common=True)
        codes = {f.label: np.unique(f.factor.codes[rows], return_inverse=True)[1] for f in factors}
        fine = sorted(name for name in codes if _too_fine(codes[name][seen], residuals[seen]))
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
        """Gives residuals the spread that they would have about the groups' means alone."""
        df = max(1, respondents - coefficients - self.extra)
        return 1.0 if self.common else float(np.sqrt((respondents - self.groups) / df))

    def overfitted(self, respondents: int, coefficients: int) -> bool:
        """Whether the other coefficients took much of their shape too, which nothing gives back."""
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
    """Many small levels, as centres are, which do not clearly differ in spread (Brown-Forsythe)."""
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
    """Of one grouping, or of each visit's. `shapes` says that the strata are used."""
    crossed, passed, left_out = (
        [*dict.fromkeys(name for own in groupings for name in getattr(own, part))]
        for part in ("crossed", "passed", "left_out")
    )
    where = " at some or all visits" * (len(groupings) > 1)
    if shapes and crossed:
        sizes = {int(own.strata.max()) + 1 for own in groupings}
        count = "up to " * (len(sizes) > 1) + counted(max(sizes), "stratum", "strata")
        yield f"Residuals have their own shape in {count}, by {joined(crossed)}."
    if shapes and passed:
        yield f"For want of respondents, the levels of {joined(passed)} share their shape{where}."
    if left_out:
        yield f"The levels of {joined(left_out)} are many and small, and share their spread{where}."
