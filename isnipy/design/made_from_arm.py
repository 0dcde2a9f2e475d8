"""Find the covariates that were computed from the arm, such as a hand-made baseline × arm.

A subject who is placed in another arm, for a least-squares mean or a reference-based imputation,
would keep the value that such a column has in their own arm. That gives a wrong estimate.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import special

from isnipy.arrays import Array, Indices, Mask
from isnipy.design.covariates import Covariates
from isnipy.errors import InputError, joined
from isnipy.formula import tree, values

_CHANCE = 1e-5  # the probability of a pattern under randomisation, below which it is no accident
_SPARE_VALUES = 8  # more values than parameters, so that an exact fit is no accident


def refuse_columns_made_from_arm(covariates: Covariates, columns: Iterable[str]) -> None:
    """Refuse any of `columns` that the arm determines, alone or with the visit or a covariate."""
    trial = covariates.trial
    found = [name for name in columns if _is_made_from_arm(covariates, name)]
    if not found:
        return
    arm, time = tree.Name(trial.arm), tree.Name(trial.time)
    raise InputError(
        f"{joined(found)} {'is' if len(found) == 1 else 'are'} determined by the arm, alone or "
        "with the visit or another covariate, so a subject's value in another arm is not known.",
        f"Write the formula with {arm} itself, as in {arm}*{time} or {arm}:baseline.",
    )


def _is_made_from_arm(covariates: Covariates, name: str) -> bool:
    trial = covariates.trial
    codes = covariates.codes(name)
    if not covariates.changes(name, axis=0).any():  # the visit alone determines it
        return False
    changes = covariates.changes(name).any()
    visits = range(len(trial.visits)) if changes else [0]
    others = [other for other in covariates.columns if other != name]
    for visit in visits:
        known = codes[:, visit] >= 0
        own, arm = codes[known, visit], trial.arms.codes[known]
        if len(np.unique(arm)) < 2 or not np.ptp(own):
            continue
        if _is_function_of(own, arm) and len(own) > _SPARE_VALUES:
            return True
        if _is_constant_in_an_arm(own, arm):
            return True
        for other in others:
            if any(_relations(covariates, name, other, visit, known)):
                return True
    return False


def _relations(
    covariates: Covariates, name: str, other: str, visit: int, known: Mask
) -> Iterator[bool]:
    """Whether the arm and `other` together determine the column, though `other` alone does not."""
    trial = covariates.trial
    own, theirs = (covariates.codes(column)[:, visit] for column in (name, other))
    rows = known & (theirs >= 0)
    own, theirs, arm = own[rows], theirs[rows], trial.arms.codes[rows]
    if len(own) <= _SPARE_VALUES or _is_function_of(own, theirs):
        return
    cells = theirs * len(trial.arms.levels) + arm
    # With few subjects of a rare value, one could be alone in their cell by chance.
    repeats = len(own) - len(np.unique(cells))
    agreement = ((np.bincount(own) / len(own)) ** 2).sum()
    yield _is_function_of(own, cells) and agreement**repeats < _CHANCE**2
    z, w = (values.from_column(covariates.source.frame[column]) for column in (name, other))
    if isinstance(z, np.ndarray) and isinstance(w, np.ndarray):
        z, w = trial.by_subject(z)[rows, visit], trial.by_subject(w)[rows, visit]
        enough = len(np.unique(z)) > 2 * len(trial.arms.levels) + 2
        yield enough and all(_is_linear(z[arm == k], w[arm == k]) for k in np.unique(arm))


def _is_function_of(own: Indices, given: Indices) -> bool:
    value_at = np.zeros(given.max() + 1, dtype=np.intp)
    value_at[given] = own
    return bool((value_at[given] == own).all())


def _is_constant_in_an_arm(own: Indices, arm: Indices) -> bool:
    """Whether one arm has a single value, which randomisation would hardly ever bring about."""
    for level in np.unique(arm):
        inside = own[arm == level]
        if np.ptp(inside):
            continue
        sharing = int((own == inside[0]).sum())
        log_chance = _log_choose(sharing, len(inside)) - _log_choose(len(own), len(inside))
        if log_chance < np.log(_CHANCE):
            return True
    return False


def _log_choose(n: int, k: int) -> float:
    return float(special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1))


def _is_linear(z: Array, w: Array) -> bool:
    """Whether z is a linear function of w, but for the rounding of a file."""
    line = np.column_stack([np.ones(len(w)), w - w.mean()])
    residuals = z - line @ np.linalg.lstsq(line, z)[0]
    return bool(np.abs(residuals).max() <= 1e-4 * np.ptp(z) + 1e-12 * np.abs(z).max())
