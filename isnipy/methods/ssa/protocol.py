"""What the engine asks of a sensitivity model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, runtime_checkable

import numpy as np

from isnipy.arrays import Array
from isnipy.design.provenance import Provenance
from isnipy.design.terms_of_interest import Roles
from isnipy.methods.ssa.eta import Eta
from isnipy.models.pooling import Pooled
from isnipy.notes import Note
from isnipy.sensitivity.estimand import OWN_SCALE
from isnipy.sensitivity.ratios import Ratios


@runtime_checkable
class SensitivityModel(Protocol):
    """A model of your own for `ssa_custom`: any object with these four members.

    Draw every random number from the `rng` that is passed in. It starts in the same state at
    each value of eta, so draws made in the same order are common to the whole grid.

    Attributes
    ----------
    terms : sequence of str
        The names of the quantities estimated.
    observed : array_like
        The real data to compare with: (points,) or (points, coordinates), with no NaN.

    Examples
    --------
    `ssa_custom` shows a whole model.

    >>> import isnipy
    >>> isinstance("not a model", isnipy.SensitivityModel)
    False
    """

    @property
    def terms(self) -> Sequence[str]: ...

    @property
    def observed(self) -> Any: ...

    def fit(self, eta: Any, rng: np.random.Generator) -> Any:
        """Fit at `eta`. Return any object with `estimate` and `std_error`, one value a term."""

    def simulate(self, fit: Any, rng: np.random.Generator) -> Any:
        """One data set like `observed` from what `fit` returned; it may have another length."""


@dataclass(frozen=True)
class Caution:
    """A weakness of the fit at a grid point, which becomes one warning for the whole grid.

    `note` writes the warning, given the words for the points concerned. It is called after the
    scan, because a worker does not know the other points, nor which options the caller has.
    `opening` names the level of ``by=``.
    """

    note: Callable[[str], Note]
    opening: str = ""


@dataclass(frozen=True, eq=False)
class ModelFit:
    """What the package's own models return from ``fit``.

    `state` is what ``simulate`` needs. `details` become columns of ``tidy()``, and `cautions`
    become warnings. A fit is `refuted` where the data contradict it in a way that no distance
    would show.
    """

    estimate: Array
    std_error: Array
    df: Array | float = np.inf
    state: Any = None
    details: Mapping[str, float] = field(default_factory=dict)
    cautions: tuple[Caution, ...] = ()
    estimate_mc_error: Array | float = 0.0
    refuted: bool = False

    @classmethod
    def imputed(cls, pairs: Array, pooled: Pooled, state: Any, **details: float) -> "ModelFit":
        """A fit by imputation.

        The estimates average antithetic `pairs` of imputations at the fitted model. The standard
        errors are `pooled` over imputations that also draw the model's parameters.
        """
        noise = pairs.std(axis=0, ddof=1) / np.sqrt(len(pairs))
        return cls(pairs.mean(axis=0), pooled.std_error, pooled.df, state, details, (), noise)


class Batched(ABC):
    """A model that simulates many sets at once, from random numbers that do not depend on eta."""

    @abstractmethod
    def noise(self, rng: np.random.Generator) -> Array:
        """The random numbers of one set."""

    @abstractmethod
    def simulate_all(self, fit: ModelFit, noise: Array) -> Array:
        """(sets, points, coordinates), from `noise` with a row for each set."""

    def simulate(self, fit: ModelFit, rng: np.random.Generator) -> Array:
        return self.simulate_all(fit, self.noise(rng)[None])[0]


@dataclass(frozen=True, eq=False)
class Completion:
    """Completed outcomes, less any offset, as (units, visits).

    The estimate comes from `expected`, and its variance from `drawn`. `influence` is what each
    unit adds to the estimate through the fit of the imputation model, where no draw reflects it.
    """

    expected: Array
    drawn: Array
    influence: Array | float = 0.0


@dataclass(frozen=True, eq=False)
class Description:
    """The words that go with a model.

    Attributes
    ----------
    model, analysis
        The model's public name, and the words that complete "We fitted".
    facts, remarks
        Sentences for the head of the summary. An interpretation repeats the `remarks`.
    compared, rounding
        What the test compares with simulated data, and a sentence on how those are rounded.
    steps
        Further sentences on what was done, for a methods paragraph.
    identification
        The assumption on which any evidence about eta rests.
    eta, binary
        What eta means, and whether the incomplete variable takes two values. A meta-analysis and
        a user's model have no `eta`.
    baseline
        The assumption that the analysis starts from.
    blind
        Why the data cannot tell the values of eta apart, where that is so by design.
    nothing_missing
        A clause that says so, if there is no missing value for eta to act on.
    scale, ratios
        The scale of the estimates, and what their exponentials are.
    takes_by
        Whether adding ``by=`` to the call would give each group its own eta.
    """

    model: str
    analysis: str
    facts: tuple[str, ...]
    compared: str
    assumptions: tuple[str, ...]
    std_errors: str
    roles: Roles
    provenance: Provenance = field(default_factory=Provenance)
    remarks: tuple[str, ...] = ()
    steps: tuple[str, ...] = ()
    identification: str = ""
    eta: Eta | None = None
    binary: bool = False
    baseline: str = "MAR"
    blind: str = ""
    nothing_missing: str = ""
    method: str = "Simulation-based sensitivity analysis (SSA)"
    rounding: str = ""
    scale: str = OWN_SCALE
    ratios: Ratios | None = None
    takes_by: bool = False
