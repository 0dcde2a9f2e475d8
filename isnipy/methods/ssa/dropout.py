"""Dropout from a longitudinal study.

At each visit the log odds of remaining are ``h(history) + eta y``. A subject who leaves at that
visit is lower by about eta s² than a comparable subject who remains, where s² is the residual
variance. A subject who left earlier follows everyone with the same history: a mixture of those who
leave and those who remain, in their fitted shares.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import special

from isnipy.arrays import Array, Mask
from isnipy.caller import Option, advice
from isnipy.design import statuses
from isnipy.design.panel import Panel
from isnipy.design.terms_of_interest import Roles
from isnipy.design.treatment_terms import Arm
from isnipy.errors import counted, listing
from isnipy.methods.ssa.eta import Eta
from isnipy.methods.ssa.grouping import ResidualGroups, grouping_facts, overfitted_note
from isnipy.methods.ssa.nonparametric import SUBJECTS_A_COEFFICIENT, CurvedVisits
from isnipy.methods.ssa.outcome import ONE_LAW, PAPERS_RECIPE, REUSED_ROWS, variance_words
from isnipy.methods.ssa.protocol import Caution, Completion, Description, ModelFit
from isnipy.methods.ssa.rounding import Rounding
from isnipy.methods.ssa.visits import VisitModels, Visits
from isnipy.models.basis import whitening
from isnipy.models.pooling import rubin
from isnipy.notes import Note


def _name_visits(labels: Sequence[str]) -> str:
    return f"{'visits' if len(labels) > 1 else 'visit'} {listing(labels, 20)}"


class Dropout:
    """The sensitivity model for dropout. It fits least squares to the completed visits.

    With `paper`, everyone who has left takes the whole shift, and simulated data start from the
    real rows. With `rows`, it models one level of ``by=``, which `ByLevel` fits with the others.
    `factors` are as for `MissingOutcome`, and `curved` chooses the nonparametric model.
    """

    def __init__(
        self,
        panel: Panel,
        imputations: int,
        paper: bool,
        rng: np.random.Generator,
        factors: Sequence[Arm] | None = (),
        curved: bool = False,
        rows: Mask | slice = slice(None),
    ) -> None:
        self.own_spread = factors is not None
        self.label, self.terms, self.paper = panel.outcome.label, panel.X.names, paper
        self.labels, self.sd = panel.schedule.visits, panel.outcome.sd()
        self.exclusions, self.whole = panel.sample.exclusions(), isinstance(rows, slice)
        self.roles, self.provenance = Roles.of(self.terms, panel.arms), panel.provenance
        y = panel.outcome.values[rows].reshape(-1, len(self.labels))
        shape, self.offset = y.shape, panel.offset[rows].reshape(y.shape)
        self.seen, self.centre = ~np.isnan(y), float(np.nanmean(y))
        self.rounding = Rounding.of(panel.outcome.values[panel.outcome.observed])

        predictors = np.column_stack([panel.X.values, panel.S.values, panel.offset])[rows]
        present = (panel.statuses.current != statuses.DROPOUT)[rows].reshape(shape)
        standard = (y - self.centre) / self.sd
        covariates = predictors.reshape(*shape, -1)
        places = np.arange(len(panel.offset))[rows].reshape(shape)

        def group(visit: int, W: Array, residuals: Array) -> ResidualGroups:
            return ResidualGroups.of(panel, factors, places[:, visit], W, residuals)

        self.visits = Visits(standard, present, covariates, self.labels, self.label, group)
        self.doubts: list[Note] = []
        self.draws = self.visits.imputations(imputations, rng)
        if curved:
            self.visits = CurvedVisits(self.visits, covariates)
            if few := self.visits.overfitted:
                where = f" at {_name_visits(few)}"
                comparison = advice("Compare the results with {}.", Option("model", "linear"))
                self.doubts.append(overfitted_note(where, comparison))
            self.draws = self.visits.refitted([fitted.gaps for fitted, _ in self.draws], rng)
        self.fitted = self.draws[0][0]
        steps = self.fitted.steps
        self.units = np.column_stack([step.sd * np.sqrt(step.shrinkage) for step in steps])
        self.observed = self._residuals(self.visits.filled(self.fitted.gaps), self.seen)

        root = whitening(panel.X.values) / np.sqrt(len(panel.X.values))
        self.X = panel.X.values[rows].reshape(*shape, -1)
        self.projection = self.X @ root @ root.T
        self.df = shape[0] - max(basis.shape[1] for basis in self.visits.bases)
        self.inflation = shape[0] / self.df

    @property
    def one_law(self) -> bool:
        """Whether the simulated data have the same distribution at every eta."""
        return not self.paper

    def _recorded(self, y: Array, gaps: Mask) -> Array:
        """Round outcomes as the real ones are, but not the values imputed for `gaps`."""
        return np.where(gaps, y, (self.rounding(self.centre + self.sd * y) - self.centre) / self.sd)

    def _residuals(self, y: Array, seen: Mask) -> Array:
        """Standardised residuals given the earlier visits, pooled over the visits."""
        y, parts = self._recorded(y, self.visits.gaps), []
        for visit, (rows, step) in enumerate(zip(seen.T, self.fitted.steps, strict=True)):
            residuals = y[rows, visit] - self.visits.history(y, visit, rows) @ step.coef
            parts.append(residuals / self.units[rows, visit])
        return np.concatenate(parts)[:, None]

    def _complete(self, parameters: VisitModels, eta: Array, noise: Array, luck: Array) -> Array:
        """Impute the visits after dropout, in order.

        `noise` is normal and gives the errors. `luck` is uniform, and decides whether an earlier
        dropout is shifted. Both are (subjects, visits).
        """
        visits = self.visits
        y = visits.filled(parameters.gaps)
        for visit in np.flatnonzero(~visits.present.all(axis=0)).tolist():
            gone, step = ~visits.present[:, visit], parameters.steps[visit]
            history = visits.history(y, visit, gone)
            leaves = luck[gone, visit] < step.leaving(history)
            shifted = visits.at_risk[gone, visit] | leaves | self.paper
            errors = step.errors(gone, eta[visit], shifted, noise[gone, visit])
            y[gone, visit] = history @ step.coef + errors
        return y

    def selection(self, eta: Any) -> tuple[Array, dict[str, float], tuple[Caution, ...]]:
        """The `state`, `details` and `cautions` of a fit. The state is each visit's eta per SD."""
        return np.broadcast_to(np.multiply(eta, self.sd), len(self.labels)), {}, ()

    def complete(self, eta: Any, rng: np.random.Generator) -> Iterator[Completion]:
        """For each imputation, an antithetic pair's mean at the fitted model, and a proper draw."""
        per_sd = self.selection(eta)[0]
        for fitted, drawn in self.draws:
            noise, luck = rng.standard_normal(self.seen.shape), rng.random(self.seen.shape)
            first = self._complete(fitted, per_sd, noise, luck)
            second = self._complete(fitted, per_sd, -noise, 1 - luck)
            both = ((first + second) / 2, self._complete(drawn, per_sd, noise, luck))
            yield Completion(*(self.centre + self.sd * y - self.offset for y in both))

    def fit(self, eta: Any, rng: np.random.Generator) -> ModelFit:
        """The estimates at `eta`, with errors clustered by subject and pooled by Rubin's rules."""
        pairs, estimates, variances = [], [], []
        projection = self.projection.reshape(self.seen.size, -1)
        for completion in self.complete(eta, rng):
            pairs.append(completion.expected.ravel() @ projection)
            coef = completion.drawn.ravel() @ projection
            scores = np.einsum("iv,ivp->ip", completion.drawn - self.X @ coef, self.projection)
            estimates.append(coef)
            variances.append(np.sum(scores**2, axis=0) * len(scores) / self.df)
        pooled = rubin(np.array(estimates), np.array(variances), self.df)
        return ModelFit.imputed(np.array(pairs), pooled, self.selection(eta)[0])

    def simulate(self, fit: ModelFit, rng: np.random.Generator) -> Array:
        """The standardised residuals of one simulated study, with its own dropout."""
        parameters, eta = self.fitted, fit.state
        noise = rng.standard_normal(self.seen.shape)
        luck, keep = rng.random((2, *self.seen.shape))
        y = self._complete(parameters, eta, noise, luck) if self.paper else np.empty(noise.shape)
        stays = np.ones(noise.shape, dtype=bool)
        # Rounding adds a twelfth of its step squared to the variance. The fitted variance already
        # includes that, so it is taken off here, but never by more than three quarters.
        from_rounding = (self.rounding.step / self.sd) ** 2 / 12
        sd = np.sqrt(np.maximum(self.units**2 - from_rounding, self.units**2 / 4))
        for visit, step in enumerate(parameters.steps):
            history = self.visits.history(y, visit)
            mean, tilt = history @ step.coef, 0.0
            if self.paper:
                tilt = eta[visit] * (y[:, visit] - mean) + step.log_mean(eta[visit])
            else:  # draw from the observed data's distribution, which does not depend on eta
                errors = sd[:, visit] * step.fresh(noise[:, visit], luck[:, visit])
                y[:, visit] = self._recorded(mean + errors, self.visits.gaps[:, visit])
            if step.staying is not None:
                stays[:, visit] = keep[:, visit] < special.expit(history @ step.staying + tilt)
        return self._residuals(y, np.logical_and.accumulate(stays, axis=1) & ~self.visits.gaps)

    def counts(self) -> tuple[str, ...]:
        """Sentences on who drops out, and on the visits at which too few remain."""
        visits, subjects = self.visits, len(self.seen)
        left, never = int((~visits.present[:, -1]).sum()), int((~self.seen.any(axis=1)).sum())
        dropouts = f"{left:,} ({left / subjects:.1%}) drop out"
        if never:
            dropouts += f", {never:,} of them with no observed {self.label}"
        gaps = "No intermittent gaps."
        if visits.gaps.any():
            gaps = f"{counted(int(visits.gaps.sum()), 'intermittent gap')}."
        size = f"{counted(subjects, 'subject')}, {counted(len(self.labels), 'visit')}"
        said = [f"{size}; {dropouts}. {gaps}"]
        if shortened := int(np.count_nonzero(visits.starts)):
            said.append(
                f"At {counted(shortened, 'visit')} too few subjects remain to regress on every "
                "earlier visit, so the oldest visits are left out of the regression."
            )
        if isinstance(visits, CurvedVisits) and visits.straight:
            said.append(
                f"The regressions at {_name_visits(visits.straight)} are linear, because splines "
                f"need {SUBJECTS_A_COEFFICIENT} subjects for each coefficient."
            )
        return (*said, *grouping_facts(visits.groupings, isinstance(visits, CurvedVisits)))

    def _steps(self) -> Iterator[str]:
        """How the values were imputed, for a methods paragraph."""
        visits = self.visits
        if isinstance(visits, CurvedVisits):
            yield "The imputation used additive splines and resampled residuals."
            if visits.straight:
                yield "At visits with too few subjects for splines, its regressions were linear."
        if any(visits.starts):
            yield "At visits with few subjects, the oldest visits were left out of the imputation."
        if visits.gaps.any():
            yield "Intermittent gaps were imputed under MAR at every eta."
        if self.paper:
            yield PAPERS_RECIPE
            yield "Every earlier dropout was also shifted at every visit, which biases estimates."

    def describe(self) -> Description:
        name, (counts, *shortfalls) = self.label, self.counts()
        model, shape = "Dropout from a longitudinal study", "normal and linear"
        if isinstance(self.visits, CurvedVisits):
            model, shape = f"{model}, nonparametric", "additive"
            if len(self.visits.straight) == len(self.labels):
                shape = "linear"
        remarks = []
        if self.visits.gaps.any():
            remarks.append(
                "eta acts on dropout only: intermittent gaps are taken to be missing at random."
            )
        return Description(
            model=model,
            analysis=f"a linear regression of {name}, with the values after dropout imputed visit "
            "by visit under a selection model",
            facts=(f"{counts} {self.exclusions}", *shortfalls, *remarks),
            compared=f"the residuals of {name} given the earlier visits",
            assumptions=(
                "Given the predictors and the earlier visits, the log odds of remaining in the "
                f"study at a visit are linear in that visit's {name}, with slope eta. They do not "
                "depend on later values.",
                f"Among those who remain, {name} is {shape} in the predictors and the earlier "
                f"visits, with {variance_words(self.own_spread, self.whole)}. Intermittent gaps "
                "are missing at random.",
            ),
            std_errors="The formula is fitted by least squares to all visits of the completed "
            "data. Standard errors are clustered by subject, and pooled over "
            f"{len(self.draws)} imputations by Rubin's rules.",
            roles=self.roles,
            provenance=self.provenance,
            remarks=tuple(remarks),
            steps=tuple(self._steps()),
            eta=Eta.continuous(name, self.sd),
            blind=REUSED_ROWS if self.paper else ONE_LAW,
            nothing_missing="Nobody drops out" if self.visits.present.all() else "",
            rounding=self.rounding.remark,
            takes_by=self.whole and not self.paper,
        )
