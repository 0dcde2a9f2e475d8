"""The outcome's model under MAR, and all that a result keeps of its fit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from isnipy.arrays import Array, Indices, Mask
from isnipy.design.panel import Panel
from isnipy.design.regression import Regression
from isnipy.design.treatment_terms import Arm, with_indicators
from isnipy.errors import ConvergenceError, InputError
from isnipy.methods.isni import conditional
from isnipy.methods.isni.fit_interface import BaseDetails, Words
from isnipy.methods.isni.missingness import Missingness
from isnipy.methods.isni.nonignorable import NonignorableModel
from isnipy.methods.isni.nonignorable_glm import GlmOutcome
from isnipy.methods.isni.nonignorable_logistic import LogisticOutcome
from isnipy.methods.isni.nonignorable_normal import NormalOutcome
from isnipy.methods.isni.table import Errors
from isnipy.models.estimates import MarFit
from isnipy.models.families import Family
from isnipy.models.glm import Glm
from isnipy.models.logistic_mixed import LogisticMixedModel
from isnipy.models.normal import NormalModel
from isnipy.sensitivity import citations
from isnipy.sensitivity.parameter import Parameter
from isnipy.sensitivity.report_data import OWN_SCALE

_OUTCOMES = {Glm: GlmOutcome, NormalModel: NormalOutcome, LogisticMixedModel: LogisticOutcome}


@dataclass(frozen=True, eq=False)
class Fitted:
    """An outcome model under MAR. With ``compat=``, R's slopes are `given`."""

    description: str
    model: Glm | NormalModel | LogisticMixedModel
    fit: MarFit
    errors: Errors
    remarks: tuple[str, ...] = ()
    given: Array | None = None
    overdispersion: float = 1.0

    @property
    def family(self) -> Family:
        if isinstance(self.model, Glm):
            return self.model.family
        normal = isinstance(self.model, NormalModel)
        return Family("gaussian", "identity") if normal else Family("binomial", "logit")

    @property
    def scale(self) -> str:
        within = ", within a subject" * isinstance(self.model, LogisticMixedModel)
        link = self.family.link
        return OWN_SCALE if link == "identity" else f"the {link} scale{within}"

    def slopes(self, A: Array, arm: Arm | None = None) -> Array:
        """The estimates' derivatives by γ₁, as (parameters, levels, columns of A)."""
        model, x, group = self.model, self.fit.x, _codes(arm, len(A))
        if self.given is not None:
            return self.given[:, None]
        if isinstance(model, NormalModel):
            gradient = conditional.mean_gradient(model, x, A, group)
        else:
            each = np.hstack([A * (group == level)[:, None] for level in range(group.max() + 1)])
            gradient = model.mean_gradient(x, each)
        slopes = self.overdispersion * self.fit.slopes(gradient.reshape(len(x), -1))
        return slopes.reshape(len(slopes), -1, A.shape[1])

    def variances(self, rows: Mask) -> Array:
        """Of some missing outcomes, given the predictors and the subject's earlier outcomes."""
        model, x = self.model, self.fit.x
        if isinstance(model, NormalModel):
            return conditional.sequential_variances(model, x, rows)[rows]
        assert isinstance(model, Glm)
        dispersion = self.overdispersion * model.dispersion(x)
        return dispersion * model.family.statsmodels.variance(model.mean(x)[0][rows])


def _codes(arm: Arm | None, rows: int) -> Indices:
    return np.zeros(rows, dtype=np.intp) if arm is None else arm.factor.codes


@dataclass(frozen=True, eq=False, kw_only=True)
class Details(BaseDetails):
    """What a result says of its fit, and the parts that it builds only on request.

    `index` labels the user's rows.
    """

    words = Words(
        refit="maximises the full nonignorable model",
        ratio_head="Odds ratio",
        ratio_note="The odds ratio is for being missing, {0.per}.",
        definition="gamma is the {0.meaning}. Odds ratios are for being missing, {0.per}; 1 is "
        "missing at random (MAR).",
        if_positive="{0.missed[1]} were more often missing",
        nothing="Nothing is missing",
        none="The data show no missing outcome",
        assumption="Given its predictors, the log-odds that a value is missing are linear in that "
        "value, with slope gamma.",
        caveat="Away from gamma = 0 the estimates also rest on the outcome's distribution.",
    )

    design: Regression | Panel
    fitted: Fitted
    missingness: Missingness
    index: pd.Index

    @property
    def unseen(self) -> Mask:
        return self.missingness.counted

    @property
    def extent(self) -> str:
        missing = ~self.design.outcome.observed
        share = f"{missing.sum():,} of {len(missing):,} rows ({missing.mean():.1%})"
        return f"{self.design.outcome.label} is missing in {share}." * bool(missing.any())

    def yardstick(self) -> tuple[float, float] | None:
        return self.missingness.yardstick(self.design.sample.weights)

    @property
    def references(self) -> tuple[str, ...]:
        small = self.fitted.errors.small
        adjusted = bool(small and small.method and small.method.startswith("kenward"))
        return (citations.TROXEL, citations.XIE, *[citations.KENWARD] * adjusted)

    def procedure(self, examined: str, exact: bool) -> str:
        """For a methods paragraph."""
        label, arm = self.design.outcome.label, self.design.arms.by
        slope = f"a slope gamma for each level of {arm.label}" if arm else "the slope gamma"
        how = f"That model was refitted for {examined}."
        if not exact:
            how = (
                "The index of local sensitivity (ISNI), each estimate's derivative by gamma at "
                f"zero, was extrapolated for {examined}."
            )
        return (
            f"{label} was analysed by {self.fitted.description}. The log-odds of a missing value "
            f"were then allowed to depend on that value, with {slope} (Troxel, Ma and Heitjan "
            f"2004; Xie et al. 2018). {how}"
        )

    def nonignorable(self, by_level: bool) -> NonignorableModel:
        if self.no_curve or self.missingness.transitions is None:
            raise InputError(f"There is no exact curve for this fit: {self.no_curve}")
        model, transitions = self.fitted.model, self.missingness.transitions
        group = _codes(self.design.arms.by if by_level else None, len(model.weights))
        return NonignorableModel(
            _OUTCOMES[type(model)], model, self.fitted.fit.x, transitions, group
        )

    @cached_property
    def _variances(self) -> Array:
        return self.fitted.variances(self.missingness.counted)

    def _shifts(self, arm: Arm | None) -> tuple[float, ...]:
        """How far γ₁ = 1 moves each level's missing values, to first order (Bayes' rule)."""
        rows, size = self.missingness.counted, len(arm.factor.levels) if arm else 1
        group, weights = _codes(arm, len(rows))[rows], self.design.sample.weights[rows]
        with np.errstate(invalid="ignore"):
            sums, totals = (
                np.bincount(group, w, size) for w in (weights * self._variances, weights)
            )
            return tuple((sums / totals).tolist())

    def gamma(self, unit: float, by_level: bool = False, shifts: bool = True) -> Parameter:
        """γ₁, in the words that suit the outcome. Its `shifts` cost a pass over the data."""
        outcome, arm = self.design.outcome, self.design.arms.by if by_level else None
        label, smaller, larger = outcome.label, "smaller values", "larger values"
        per, event = f"per SD ({unit:.3g}) of {label}", f"{label} = 1"
        as_if = (f"the missing values of {label} were", "than like observed ones")
        if self.missingness.statuses is not None:
            as_if = (f"the first unseen values of {label} were", "than in like subjects who stayed")
        family = self.fitted.family
        if family.name == "poisson":
            per = f"per unit of {label}"
        if family.name == "poisson" and not family.quasi:
            as_if = (f"the rate of {label} among the missing were multiplied by", "")
        if family.name == "binomial":
            per = f"for {event} against 0"
            if outcome.event is not None:
                smaller, larger = f"'{outcome.reference}' values", f"'{outcome.event}' values"
                per, event = (
                    f"for '{outcome.event}' against '{outcome.reference}'",
                    f"'{outcome.event}'",
                )
            as_if = (f"the odds of {event} among the missing were multiplied by", "")
        return Parameter(
            "gamma",
            "γ₁",
            f"log-odds of being missing per unit of {label}",
            (smaller, larger),
            f"{larger} of {label} are more often missing",
            levels=arm.factor.levels if arm else (),
            unit=unit,
            per=per,
            variable=label,
            shifts=self._shifts(arm) if shifts and (family.quasi or not family.discrete) else (),
            as_if=as_if,
            group=arm.label if arm else "",
        )

    @cached_property
    def _split_slopes(self) -> Array | None:
        arm, missingness = self.design.arms.splitter, self.missingness
        if arm is None or self.fitted.given is not None:
            return None
        if (
            missingness.transitions
            and (S := with_indicators(missingness.S, arm)) is not missingness.S
        ):
            try:
                missingness = missingness.refit(S, self.design.sample.weights)
            except ConvergenceError:
                return None
        return self.fitted.slopes(missingness.A, arm)
