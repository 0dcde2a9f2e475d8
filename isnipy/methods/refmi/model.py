"""Fit the imputation model, or say why the fitted rows cannot support it."""

import numpy as np

from isnipy.arrays import Array, Indices, Mask, independent_columns
from isnipy.errors import InputError, listing
from isnipy.methods.refmi.reml import Reml, RestrictedLikelihood
from isnipy.methods.refmi.trial_arrays import Layout
from isnipy.models.least_squares import least_squares

ALONE = 1 - 1e-8  # the leverage of a subject who alone determines a coefficient


def fit_model(layout: Layout, fitted: Mask, matrix: Indices, jackknife: bool) -> Reml:
    """REML on the `fitted` outcomes, where `matrix` numbers each subject's covariance."""
    X = layout.own(layout.X)
    _check_coefficients(layout, X, fitted)
    ols = least_squares(X[fitted], layout.y[fitted])
    if jackknife:
        _check_leverage(layout, X @ ols.root * fitted[..., None])
    residuals = np.where(fitted, layout.y - X @ ols.coef, 0.0)
    for group in np.unique(matrix):
        where = f" in {layout.arms[group]}" * bool(matrix.any())
        own = fitted & (matrix == group)[:, None]
        _check_pairs(layout, own, where, jackknife)
        _check_variation(layout, residuals, own, where)
    return Reml.fit(RestrictedLikelihood(X, layout.y, fitted, matrix, ols))


def without_one(layout: Layout, subjects: Indices) -> str:
    """The start of a sentence on the replicates that fail."""
    which = "any one of " * (len(subjects) > 1) + layout.name_subjects(subjects)
    return f"The jackknife leaves out each subject in turn, but without {which}"


def _left_out(layout: Layout, fitted: Mask) -> str:
    note = " Outcomes from an event onwards are fitted only under MAR."
    return note * bool((layout.observed & ~fitted).any())


def _check_coefficients(layout: Layout, X: Array, fitted: Mask) -> None:
    known = independent_columns(X[fitted]) if fitted.any() else np.zeros(X.shape[2], dtype=bool)
    if known.all():
        return
    empty = [
        f"{arm} at {layout.name_visit(visit)}"
        for code, arm in enumerate(layout.arms)
        for visit in np.flatnonzero(~fitted[layout.arm == code].any(axis=0)).tolist()
    ]
    cause = "in those rows it is zero, or a combination of the terms before it. Leave it out"
    if empty:
        cause = f"there are none for {listing(empty)}. Leave that visit out with subset="
    raise InputError(
        f"{listing(np.array(layout.names)[~known])} cannot be estimated from the fitted outcomes: "
        f"{cause}.{_left_out(layout, fitted)}"
    )


def _check_leverage(layout: Layout, orthonormal: Array) -> None:
    leverage = np.linalg.eigvalsh(orthonormal @ orthonormal.mT)[:, -1]
    if len(alone := np.flatnonzero(leverage > ALONE)):
        raise InputError(
            f"{without_one(layout, alone)} a coefficient of the formula "
            "cannot be estimated. Merge the level that only they have, or use method='bayes'."
        )


def _check_pairs(layout: Layout, fitted: Mask, where: str, jackknife: bool) -> None:
    together = fitted.T @ fitted.astype(int)
    a, b = np.unravel_index(together.argmin(), together.shape)
    if together[a, b] > jackknife:
        return
    a, b = np.repeat(np.diag(together).argmin(), 2) if not together.diagonal().all() else (a, b)
    visits = " and ".join(dict.fromkeys(layout.name_visit(int(visit)) for visit in (a, b)))
    problem = f"No subject{where} is fitted at {visits}"
    if together[a, b]:
        only = without_one(layout, np.flatnonzero(fitted[:, a] & fitted[:, b]))
        problem = f"{only} no subject{where} is fitted at {visits}"
    raise InputError(
        f"{problem}, so the covariance cannot be estimated. Leave a visit out with subset="
        + ", or use covariance='common'." * bool(where)
        + "." * (not where)
    )


def _check_variation(layout: Layout, residuals: Array, fitted: Mask, where: str) -> None:
    """A constant visit leaves residuals where the formula has no mean of its own for it."""
    seen = np.ma.masked_array(layout.y, ~fitted)
    exact = np.abs(residuals * fitted).max(axis=0) <= 1e-11 * np.nanmax(np.abs(layout.y))
    if (flat := exact | np.asarray(seen.ptp(axis=0) == 0)).any():
        raise InputError(
            f"{layout.outcome} has no variation of its own at {layout.name_visit(flat.argmax())}"
            f"{where}, as at a baseline that is also a predictor or is subtracted. Leave that "
            "visit out with subset=."
        )
