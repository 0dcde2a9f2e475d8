"""Refuse variables that cannot serve in an imputation model, with an error that names them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from isnipy.arrays import Array, Indices, Mask, independent_columns
from isnipy.design.source import Source
from isnipy.errors import InputError, counted, joined, listing
from isnipy.formula import dates, tree, values

_FEW_LEVELS = 10
_NAMED_LIKE_AN_ID = re.compile(r"(.*[._ ])?(u?subj|pat|p|record|row|study|case)?id|seqn", re.I)
_EXPECTED_TIES = 10  # whole numbers with no tie, where this many are expected, number the rows
_FEWEST_ROWS = 5  # to spare, before an exact fit or a repeated category is taken to be no accident
_ACCIDENT = 1e-6  # a perfect prediction that is less likely than this is no accident


@dataclass(frozen=True, eq=False)
class Block:
    """A term's `columns`, as (rows, columns) with NaN where it is missing.

    `sources` are the data's columns that it is made of. `codes` are its categories, if it is a
    single categorical variable.
    """

    label: str
    columns: Array
    sources: frozenset[str]
    codes: Array | None = None

    @property
    def observed(self) -> Mask:
        return np.asarray(~np.isnan(self.columns).any(axis=1))


def refuse_free_text(label: str, factor: values.Factor) -> None:
    sizes = np.bincount(factor.codes[factor.codes >= 0])
    if len(sizes) > _FEW_LEVELS and (sizes == 1).mean() > 0.5:
        raise InputError(
            f"{label} seems to be an identifier or free text: of its {len(sizes):,} different "
            f"values, such as {listing(factor.levels, 2, quote=True)}, {(sizes == 1).sum():,} "
            "occur only once. It cannot predict, or be predicted from, the other variables.",
            "Leave it out of the formula, or recode it in a few categories.",
        )


def refuse_identifier(source: Source, node: tree.Node, rows: Indices) -> None:
    """Refuse a predictor that numbers or names the rows. A stratum may be a matched pair."""
    if isinstance(node, tree.Call) and node.function == "strata":
        return
    has_gaps = any(values.is_missing(source.scope.lookup(n)).any() for n in _columns(source, node))
    if has_gaps and not isinstance(node, tree.Name):  # it may need the imputations, as mean(x) does
        return
    value = values.take(source.scope.evaluate(node).value, rows)
    if isinstance(value, values.Factor):
        refuse_free_text(str(node), value.drop_unused())
    elif isinstance(node, tree.Name) and isinstance(value, np.ndarray):
        if dates.gives_dates(node, source.scope):
            return
        known = value[np.isfinite(value)]
        if len(known) <= _FEW_LEVELS or (known % 1).any() or len(np.unique(known)) < len(known):
            return
        expected_ties = len(known) ** 2 / (2 * np.ptp(known))
        if expected_ties > _EXPECTED_TIES or _NAMED_LIKE_AN_ID.fullmatch(node.name):
            raise InputError(
                f"{node} seems to be an identifier: it is a different whole number in every row.",
                f"Leave it out of the formula. If it is a measurement, write I({node}).",
            )


def _columns(source: Source, node: tree.Node) -> list[str]:
    return [name for name in tree.names_in(node) if source.scope.column_name(name)]


def refuse_collinear(complete: Sequence[Block], incomplete: Sequence[Block]) -> None:
    """Refuse a variable that others determine exactly.

    Two terms that are made of the same columns, as ``age`` and ``ns(age, 3)`` are, may overlap.
    """
    for position, block in enumerate(complete):
        earlier = complete[:position]
        if not block.sources <= {name for other in earlier for name in other.sources}:
            _refuse_determined(block, earlier, block.observed)
    for position, block in enumerate(incomplete):
        earlier = incomplete[:position]
        # Few rows may have every variable, so pairs are checked too, in the rows that have both.
        sets: list[Sequence[Block]] = [[], *([other] for other in earlier)]
        if len(earlier) > 1:
            sets.append(earlier)
        for others in sets:
            rows = np.all([own.observed for own in (block, *others)], axis=0)
            _refuse_determined(block, [*complete, *others], rows)


def _refuse_determined(block: Block, others: Sequence[Block], rows: Mask) -> None:
    own = block.columns[rows]
    if block.observed.all() and not np.ptp(own, axis=0).any():
        raise InputError(f"{block.label} does not vary in the rows used. Leave it out.")
    X = np.column_stack([np.ones(len(own)), *(other.columns[rows] for other in others)])
    if len(own) < X.shape[1] + own.shape[1] + _FEWEST_ROWS:
        return
    # A column that few rows differ in may be determined by accident, as by a site of one subject.
    own = own[:, (own != np.median(own, axis=0)).sum(axis=0) >= _FEWEST_ROWS]
    X, own = (_standardised(part) for part in (X, own))
    if (
        not own.size
        or (independent := independent_columns(np.hstack([X, own]))[X.shape[1] :]).all()
    ):
        return
    first = int(independent.argmin())
    coef = np.linalg.lstsq(np.hstack([X, own[:, :first]]), own[:, first], rcond=1e-9)[0]
    owners = np.repeat([other.label for other in others], [o.columns.shape[1] for o in others])
    if partners := list(dict.fromkeys(owners[np.abs(coef[1 : X.shape[1]]) > 1e-6])):
        where = "" if rows.all() else " wherever they are observed"
        raise InputError(
            f"{block.label} is collinear with {joined(partners[:8])}: one is an exact linear "
            f"function of the {'other' if len(partners) == 1 else 'others'}{where}.",
            "Leave one of them out. A variable that is computed from others can be written as an "
            "expression in the formula, such as I(after - before).",
        )


def _standardised(columns: Array) -> Array:
    """The columns centred and scaled. Those that do not vary are left as they are."""
    varies = np.ptp(columns, axis=0) > 0
    return np.where(
        varies, (columns - columns.mean(axis=0)) / (columns.std(axis=0) + ~varies), columns
    )


def refuse_perfect_prediction(target: Block, predictors: Sequence[Block]) -> None:
    """Refuse a single variable that gives a categorical one's value in every row.

    A category that is certain only in some rows is no error, since the fits allow for that.
    """
    assert target.codes is not None
    for block in predictors:
        if block.sources & target.sources:
            continue
        rows = target.observed & block.observed
        codes = np.unique(target.codes[rows], return_inverse=True)[1]
        if block.codes is not None:
            log_chance = _log_chance_of_nesting(codes, block.codes[rows])
        elif block.columns.shape[1] == 1:
            log_chance = _log_chance_of_thresholds(codes, block.columns[rows, 0])
        else:
            continue
        if log_chance < np.log(_ACCIDENT):
            raise InputError(
                f"{block.label} predicts {target.label} perfectly, in all "
                f"{counted(int(rows.sum()), 'row')} that have both.",
                f"If {target.label} is derived from it, write that as an expression in the "
                "formula, such as I(bmi >= 30). Otherwise leave one of them out.",
            )


def _log_chance_of_nesting(codes: Indices, groups: Array) -> float:
    """How likely it is by chance that each group has one category; 0 if some group has several."""
    _, first, group = np.unique(groups, return_index=True, return_inverse=True)
    if not len(codes) or (codes != codes[first][group]).any():
        return 0.0
    log_shares = np.log(np.bincount(codes) / len(codes))[codes]
    return float(log_shares.sum() - log_shares[first].sum())


def _log_chance_of_thresholds(codes: Indices, x: Array) -> float:
    """How likely it is by chance that cut-offs on x give the categories; 0 if they do not."""
    sizes, order = np.bincount(codes), np.lexsort((codes, x))
    changes = np.diff(codes[order]) != 0
    if changes.sum() >= len(sizes) or not np.diff(x[order])[changes].all():
        return 0.0
    arrangements = special.gammaln(len(codes) + 1) - special.gammaln(sizes + 1).sum()
    return float(special.gammaln(len(sizes) + 1) - arrangements)
