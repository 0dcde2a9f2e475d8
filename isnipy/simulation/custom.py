"""`ssa_custom`: run the engine on a user's own sensitivity model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from isnipy import errors, replicates
from isnipy.arrays import Array
from isnipy.display.call import write_call
from isnipy.errors import InputError, listing
from isnipy.simulation import engine
from isnipy.simulation.grid import Grid
from isnipy.simulation.protocol import Description, Fit, SensitivityModel
from isnipy.simulation.result import SsaResult

_COLUMNS = ("term", "estimate", "std_error", "distance", "mc_error", "asl", "plausible")


def _numbers(values: Any, what: str) -> Array:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"The model's {what} must be numbers, not {values!r:.60}.") from None


def _sample(values: Any, what: str) -> Array:
    sample = _numbers(values, what)
    if sample.ndim not in (1, 2) or not np.isfinite(sample).all():
        raise InputError(
            f"The model's {what} must be finite numbers, (points,) or (points, coordinates). "
            "Leave the missing values out."
        )
    return sample[:, None] if sample.ndim == 1 else sample


class _Checked:
    """A user's model, with everything that it returns checked and put in the engine's form."""

    def __init__(self, model: SensitivityModel) -> None:
        absent = [n for n in ("terms", "observed", "fit", "simulate") if not hasattr(model, n)]
        if absent:
            raise InputError(f"The model lacks {listing(absent)}. See isnipy.SensitivityModel.")
        terms = [model.terms] if isinstance(model.terms, str) else model.terms
        self.model, self.terms = model, tuple(map(str, terms))
        self.observed = _sample(model.observed, "observed data")
        if not self.terms or not self.observed.size:
            raise InputError("The model needs at least one term and one observed point.")

    def fit(self, eta: Any, rng: np.random.Generator) -> Fit:
        fit, parts = self.model.fit(eta, rng), []
        for name in ("estimate", "std_error"):
            values = _numbers(getattr(fit, name, []), name).ravel()
            if len(values) != len(self.terms):
                raise InputError(
                    f"fit() must return an object whose {name} has one value for each term "
                    f"({listing(self.terms)}); at eta = {eta} it has {len(values)}."
                )
            parts.append(values)
        return Fit(parts[0], parts[1], state=fit)

    def simulate(self, fit: Fit, rng: np.random.Generator) -> Array:
        sample = _sample(self.model.simulate(fit.state, rng), "simulated data")
        if sample.shape[1] != self.observed.shape[1]:
            raise InputError(
                f"simulate() gave {sample.shape[1]} coordinates, and the observed data have "
                f"{self.observed.shape[1]}."
            )
        return sample


def ssa_custom(
    model: SensitivityModel,
    *,
    eta: Any,
    distance: str = "knn",
    k: int = 2,
    scale: bool = True,
    test: str = "monte_carlo",
    mc_size: int | None = None,
    n_null: int | None = None,
    alpha: float = 0.05,
    level: float = 0.95,
    rng: replicates.Rng = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> SsaResult:
    """Simulation-based sensitivity analysis of a model of your own.

    Parameters
    ----------
    model : SensitivityModel
        An object with `terms`, `observed`, ``fit(eta, rng)`` and ``simulate(fit, rng)``.
    eta : array_like or dict
        The grid. A dict from names to grids is crossed, and `fit` then receives a tuple if
        there are several.
    distance, k, scale, test, mc_size, n_null, alpha, level, rng, n_jobs, progress
        As in `ssa`. Confidence intervals are normal.

    Returns
    -------
    SsaResult

    Examples
    --------
    Values below a detection limit eta go unrecorded:

    >>> from types import SimpleNamespace
    >>> import numpy as np
    >>> import isnipy
    >>> class DetectionLimit:
    ...     terms = ["mean"]
    ...     observed = 1 + np.random.default_rng(0).exponential(2, 300)
    ...     def fit(self, eta, rng):
    ...         mean = self.observed.mean() - eta
    ...         return SimpleNamespace(estimate=mean, std_error=mean / 300**0.5, limit=eta)
    ...     def simulate(self, fit, rng):
    ...         return fit.limit + rng.exponential(fit.estimate, 300)
    >>> isnipy.ssa_custom(DetectionLimit(), eta=[0, 0.5, 1, 1.5], rng=1).most_plausible
    1.0
    """
    given = dict(locals())
    checked = _Checked(model)
    axes = {str(n): v for n, v in eta.items()} if isinstance(eta, Mapping) else {"eta": eta}
    if not axes or set(axes) & {*_COLUMNS, "conf_low", "conf_high"}:
        raise InputError("eta= needs at least one grid, and names that are not columns of tidy().")
    settings = engine.read_settings(given, checked.observed, replicates.choose_seed(rng))
    notes: list[str] = []
    scan = engine.scan(
        checked, Grid.product(axes), settings, notes.append, n_jobs=n_jobs, progress=progress
    )
    for note in notes:
        errors.warn(note)
    words = Description(
        model=type(model).__name__,
        outcome="",
        facts=(f"{errors.counted(len(checked.observed), 'observed point')}.",),
        compared="the model's observed data",
        assumptions=(),
        std_errors="",
    )
    call = write_call(ssa_custom, given | {"rng": settings.seed})
    return SsaResult(call, tuple(notes), scan, words, None)
