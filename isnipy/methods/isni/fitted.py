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
from isnipy.glm_analysis.errors import survey_sentence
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
from isnipy.sensitivity.estimand import OWN_SCALE
from isnipy.sensitivity.parameter import Parameter
from isnipy.sensitivity.ratios import ODDS_RATIO, ratio_name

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
        within = ", within a subject" if isinstance(self.model, LogisticMixedModel) else ""
        link = self.family.link
        return OWN_SCALE if link == "identity" else f"the {link} scale{within}"

    @property
    def ratio(self) -> str:
        """What the exponential of a coefficient is; empty if it has no meaning."""
        if isinstance(self.model, LogisticMixedModel):
            return f"subject-specific {ODDS_RATIO}"
        return ratio_name(self.family.name, self.family.link)

    @cached_property
    def _missing_means(self) -> conditional.MissingMeans:
        assert isinstance(self.model, NormalModel)
        return conditional.MissingMeans(self.model, self.fit.x)

    def slopes(self, A: Array, arm: Arm | None = None) -> Array:
        """The estimates' derivatives by γ₁, as (parameters, levels, columns of A)."""
        model, x, group = self.model, self.fit.x, _codes(arm, len(A))
        if self.given is not None:
            return self.given[:, None]
        if isinstance(model, NormalModel):
            gradient = self._missing_means.gradient(A, group)
        else:
            each = np.hstack([A * (group == level)[:, None] for level in range(group.max() + 1)])
            gradient = model.mean_gradient(x, each)
        slopes = self.overdispersion * self.fit.slopes(gradient.reshape(len(x), -1))
        return slopes.reshape(len(slopes), -1, A.shape[1])

    def variances(self, rows: Mask) -> Array:
        """The variances of some missing outcomes, given the predictors and earlier outcomes."""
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

    `index` labels the user's rows. Shifts in the outcome's units are averaged over the missing
    values in the rows that are `bearing` on a comparison, or by default over all.
    """

    words = Words(
        refit="maximises the full nonignorable model",
        ratio_head="Odds ratio",
        definition="The departure from MAR is measured by gamma, the {0.meaning}.",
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
    bearing: Mask | None = None

    @property
    def unseen(self) -> Mask:
        return self.missingness.counted

    @property
    def extent(self) -> str:
        missing = ~self.design.outcome.observed
        if not missing.any():
            return ""
        share = f"{missing.sum():,} of {len(missing):,} rows ({missing.mean():.1%})"
        return f"{self.design.outcome.label} is missing in {share}."

    def missingness_coefficients(self) -> pd.DataFrame:
        survey = self.design.survey if isinstance(self.design, Regression) else None
        return self.missingness.coefficients(self.design.sample.weights, survey)

    def benchmark(self) -> tuple[float, float] | None:
        return self.missingness.benchmark(self.design.sample.weights)

    @property
    def references(self) -> tuple[str, ...]:
        small = self.fitted.errors.small
        if small and small.method not in (None, "satterthwaite"):
            return citations.TROXEL, citations.XIE, citations.KENWARD
        return citations.TROXEL, citations.XIE

    def procedure(self, examined: str, exact: bool) -> str:
        label, arm = self.design.outcome.label, self.design.arms.by
        slope = f"a slope gamma for each level of {arm.label}" if arm else "the slope gamma"
        how = f"That model was refitted for {examined}."
        if not exact:
            how = (
                "The index of local sensitivity to nonignorability (ISNI), which is each "
                f"estimate's derivative by gamma at zero, was extrapolated for {examined}."
            )
        return (
            f"{label} was analysed by {self.fitted.description}.{self._design_sentence()} The "
            f"log-odds of a missing value were then allowed to depend on that value, with {slope} "
            f"(Troxel, Ma and Heitjan 2004; Xie et al. 2018). {how}"
        )

    def _design_sentence(self) -> str:
        """The survey design or the frequency weights, with a space before; or else nothing."""
        design, named = self.design, self.design.provenance
        if not isinstance(design, Regression) or design.survey is None:
            return f" Rows were weighted by {named.weights}." if named.weights else ""
        return f" {survey_sentence(named, design.survey, self.is_imputation)}"

    def nonignorable(self, by_level: bool) -> NonignorableModel:
        if self.no_curve or self.missingness.transitions is None:
            raise InputError(f"There is no exact curve for this fit: {self.no_curve}")
        model, transitions = self.fitted.model, self.missingness.transitions
        group = _codes(self.design.arms.by if by_level else None, len(model.weights))
        return NonignorableModel(
            _OUTCOMES[type(model)], model, self.fitted.fit.x, transitions, group
        )

    @cached_property
    def shifted_rows(self) -> Mask:
        counted = self.missingness.counted
        return counted if self.bearing is None else counted & self.bearing

    @cached_property
    def _variances(self) -> Array:
        return self.fitted.variances(self.shifted_rows)

    def _shifts(self, arm: Arm | None) -> tuple[float, ...]:
        """How far γ₁ = 1 moves each level's missing values, to first order (Bayes' rule)."""
        rows, size = self.shifted_rows, len(arm.factor.levels) if arm else 1
        group, weights = _codes(arm, len(rows))[rows], self.design.sample.weights[rows]
        with np.errstate(invalid="ignore"):
            sums, totals = (
                np.bincount(group, w, size) for w in (weights * self._variances, weights)
            )
            return tuple((sums / totals).tolist())

    def gamma(self, unit: float, by_level: bool = False, shifts: bool = True) -> Parameter:
        """γ₁, in the words that suit the outcome. Its `shifts` cost a pass over the data."""
        outcome, arm = self.design.outcome, self.design.arms.by if by_level else None
        label, family = outcome.label, self.fitted.family
        smaller, larger = "smaller values", "larger values"
        short_ends = ("smaller missing", "larger missing")
        positive = f"larger values of {label} are more often missing"
        odds = "the odds of being missing are multiplied by"
        ratio_words = (odds, f"per SD ({unit:.3g}) of {label}")
        as_if = (f"the missing values of {label} were on average", "than comparable observed ones")
        if self.missingness.statuses is not None:
            as_if = (
                f"{label} at the first missed visit were on average",
                "than in comparable subjects who remained",
            )
        if family.discrete:
            ratio_words = (odds, f"per unit of {label}")
        if family.name == "poisson" and not family.quasi:
            as_if = (f"the rate of {label} among the missing were multiplied by", "")
        meaning = f"log odds ratio of being missing per unit of {label}"
        is_scaled = (
            self.fitted.overdispersion != 1
        )  # a quasi family, which is shifted like a normal
        if family.name == "binomial" and not is_scaled:
            smaller, larger = f"{label} = 0", f"{label} = 1"
            if outcome.event is not None:
                smaller, larger = f"'{outcome.reference}'", f"'{outcome.event}'"
            meaning = f"log odds ratio of being missing, for {larger} against {smaller}"
            positive = f"{larger} is more often missing than {smaller}"
            ratio_words = (
                f"the odds of being missing for {larger} are",
                f"times those for {smaller}",
            )
            as_if = (f"the odds of {larger} among the missing were multiplied by", "")
            ends = short_ends = (f"{smaller} more often missing", f"{larger} more often missing")
        else:
            ends = (f"{smaller} go missing", f"{larger} go missing")
        return Parameter(
            "gamma",
            "γ₁",
            meaning,
            ends,
            positive,
            short_ends=short_ends,
            large_missing=1,
            levels=arm.factor.levels if arm else (),
            unit=unit,
            ratio_words=ratio_words,
            variable=label,
            shifts=self._shifts(arm) if shifts and (is_scaled or not family.discrete) else (),
            as_if=as_if,
            group=arm.label if arm else "",
        )

    @cached_property
    def _known_slopes(self) -> dict[str, Array | None]:
        return {}

    def slopes_by(self, arm: Arm) -> Array | None:
        if arm.label not in self._known_slopes:
            self._known_slopes[arm.label] = self._find_slopes_by(arm)
        return self._known_slopes[arm.label]

    def _find_slopes_by(self, arm: Arm) -> Array | None:
        missingness = self.missingness
        if self.fitted.given is not None:
            return None
        S = with_indicators(missingness.S, arm) if missingness.transitions else missingness.S
        if S is not missingness.S:
            try:
                missingness = missingness.refit(S, self.design.sample.weights)
            except ConvergenceError:
                return None
        return self.fitted.slopes(missingness.A, arm)
