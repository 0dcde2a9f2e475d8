"""Publication bias in a meta-analysis: a study appears with probability Phi(a + b / se)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import optimize, special

from isnipy.arrays import Array
from isnipy.caller import Option, advice
from isnipy.design import options
from isnipy.design.outcome import check_not_a_predictor
from isnipy.design.predictors import read_predictors
from isnipy.design.provenance import Provenance
from isnipy.design.sample import choose_rows
from isnipy.design.source import Source
from isnipy.design.terms_of_interest import Roles
from isnipy.design.treatment_terms import Arms, find_arms
from isnipy.errors import ConvergenceError, InputError, counted
from isnipy.formula.parser import Formula
from isnipy.methods.ssa.copas import ALL_PUBLISHED, CopasFit, fit_copas
from isnipy.methods.ssa.protocol import Batched, Caution, Description, ModelFit
from isnipy.models.mills import mills, shrinkage
from isnipy.notes import Note
from isnipy.sensitivity.grid import Grid

MOST_UNPUBLISHED = 3  # for each published study, by default
LOWEST_PROBIT = -8.0
NO_SELECTION = (np.inf, 0.0)  # the (a, b) at which every study is published
SEED_NOISE = "Simulation noise decides which pair comes nearest to the published studies"
PUBLICATION_MODEL = (
    "A study with standard error s is taken to be published with probability Phi(a + b / s), where "
    "Phi is the normal distribution function."
)
_HIGHEST_A, _VALUES_OF_A = 0.5, 7
_DEFAULT_B = (0.25, 0.5, 1, 1.5, 2, 3, 4, 6)  # in median standard errors


def unpublished(u: Array) -> float:
    """The expected number of unpublished studies, if each is published with Phi(u)."""
    return float(np.sum(special.ndtr(-u) / special.ndtr(u)))


def _at_bound(where: str) -> Note:
    return Note(
        "boundary",
        f"At {where}, the correlation rho between a study's result and its publication is at its "
        "bound of 1 or -1. The standard errors there take it as known, and are too small.",
    )


@dataclass(frozen=True, eq=False)
class Funnel:
    """The published studies: their results, standard errors and design."""

    y: Array
    se: Array
    X: Array

    @property
    def typical(self) -> Array:
        """The average study's row of the design."""
        return self.X.mean(axis=0)

    def expected(self, fit: ModelFit, a: float, b: float, se: Array) -> Array:
        """The mean of published studies with standard errors `se`."""
        u, rho = a + b / se, fit.details["rho"]
        sigma = se / np.sqrt(1 - rho**2 * shrinkage(u, mills(u)))
        return self.typical @ fit.estimate + rho * sigma * mills(u)


class PublicationBias(Batched):
    """The sensitivity model for a meta-analysis, which is Copas's.

    Simulated studies keep the observed standard errors, and are all published.
    """

    one_law = False

    def __init__(
        self, source: Source, formula: Formula, se: Any, subset: Any, paper: bool = False
    ) -> None:
        self.paper = paper
        self.known: dict[tuple[float, ...], CopasFit | None] = {}
        if formula.two_part or formula.status is not None:
            raise InputError("A meta-analysis has no '|' in its formula.", "Write 'yi ~ 1'.")
        response, errors = source.scope.evaluate(formula.outcome), source.column(se, "se")
        predictors = read_predictors(source, formula.predictors, formula.left_names)
        predictors.refuse_offsets("a meta-analysis")
        check_not_a_predictor(response, predictors.variables)
        wanted = source.subset(subset)
        unreported = wanted & (response.missing | errors.missing)
        if unreported.any():
            raise InputError(
                f"{response.label} or its standard error ({errors.label}) is missing in "
                f"{source.name_rows(np.flatnonzero(unreported))}. Every study needs both.",
                "Take them from the study's report: a 95% interval is 3.92 standard errors wide.",
                advice("Or leave those studies out with {}.", Option("subset")),
            )
        sample = choose_rows(source, predictors.variables, wanted)
        self.label, self.exclusions, rows = response.label, sample.exclusions(), sample.rows
        self.y, self.se = source.numbers(response, rows), source.numbers(errors, rows)
        if (self.se <= 0).any():
            raise InputError(
                f"The standard errors ({errors.label}) must be positive, but are not in "
                f"{source.name_rows(rows[self.se <= 0])}.",
                "Correct them.",
                advice("Or leave those studies out with {}.", Option("subset")),
            )
        matrix = predictors.estimable_matrix(rows, np.ones(len(rows), dtype=bool))
        self.X, self.terms = matrix.values, matrix.names
        # Studies are selected by their precision alone, so no group has a departure of its own.
        arms = Arms.of(find_arms(predictors, matrix, rows), None, term=source.term)
        self.roles = replace(Roles.of(self.terms, arms), comparisons=())
        self.provenance = Provenance.of(source, {self.label: self.y}, matrix.columns())
        if len(rows) < len(self.terms) + 3:
            raise InputError(
                f"Copas's model has {len(self.terms) + 2} parameters, too many for "
                f"{counted(len(rows), 'study', 'studies')}."
            )
        self.observed = np.column_stack([self.y, self.se])

    def grid(self, a: Any, b: Any) -> Grid:
        """The crossed values of a and b, with defaults that suit the studies' precision."""
        if b is None:
            b = [float(f"{multiple * np.median(self.se):.2g}") for multiple in _DEFAULT_B]
        if (least_b := options.grid(b, "b")[0]) < 0:
            raise InputError(
                f"{Option('b')} cannot be negative, but holds {least_b:g}. The model supposes that "
                "a more precise study is at least as likely to be published."
            )
        if a is None:
            most, u = MOST_UNPUBLISHED * len(self.y), least_b / self.se
            lowest = LOWEST_PROBIT - u.min()
            first = optimize.brentq(lambda a: unpublished(a + u) - most, lowest, _HIGHEST_A)
            a = np.linspace(first, _HIGHEST_A, _VALUES_OF_A)
        grid = Grid.product({"a": a, "b": b})
        least_a = grid.points[0, 0]
        if least_a + least_b / self.se.max() < LOWEST_PROBIT:
            raise InputError(
                f"At {grid.describe([0])}, a study that was published had next to no chance of "
                "it (below 1e-15).",
                advice("Use larger values of {}.", Option("a")),
            )
        return grid

    def prepare(self, points: Array) -> None:
        """Fit at many (a, b) together, which is faster than one by one."""
        u = np.minimum(points[:, :1] + points[:, 1:] / self.se, ALL_PUBLISHED)
        fits = fit_copas(self.y, self.X, self.se, u)
        self.known |= zip(map(tuple, points.tolist()), fits, strict=True)

    def fit(self, eta: tuple[float, float], rng: np.random.Generator | None = None) -> ModelFit:
        """The fit at (a, b). An infinite a gives the maximum-likelihood random-effects fit."""
        u = eta[0] + eta[1] / self.se
        if eta not in self.known:
            self.prepare(np.array([eta]))
        if (fit := self.known[eta]) is None:
            raise ConvergenceError(
                f"Copas's model did not converge at a = {eta[0]:g}, b = {eta[1]:g}.",
                "Leave that value of a or b out of the grid.",
            )
        details = {
            "unpublished": unpublished(u),
            "tau": fit.tau,
            "rho": fit.rho,
            "loglik": fit.loglik,
        }
        cautions = (Caution(_at_bound),) if fit.at_bound else ()
        return ModelFit(fit.coef, fit.std_error, np.inf, (fit, u), details, cautions)

    def noise(self, rng: np.random.Generator) -> Array:
        """Rows for each study's publication, its true effect and its sampling error."""
        return np.vstack(
            [np.log1p(-rng.random(len(self.y))), rng.standard_normal((2, len(self.y)))]
        )

    def simulate_all(self, fit: ModelFit, noise: Array) -> Array:
        """Published studies, as (sets, studies, result and standard error)."""
        (copas, u), (log_share, between, within) = fit.state, noise.swapaxes(0, 1)
        # A normal variable truncated to lie above -u, so that the study is published.
        propensity = -special.ndtri_exp(log_share + special.log_ndtr(u))
        error = copas.rho * propensity + np.sqrt(1 - copas.rho**2) * within
        y = self.X @ copas.coef + copas.tau * between + copas.sigma * error
        return np.stack(np.broadcast_arrays(y, self.se), axis=-1)

    @property
    def funnel(self) -> Funnel:
        return Funnel(self.y, self.se, self.X)

    def describe(self) -> Description:
        return Description(
            model="Publication bias in meta-analysis (Copas)",
            analysis=f"a random-effects meta-analysis of {self.label}, with Copas's selection "
            "model for publication bias",
            facts=(
                f"{counted(len(self.y), 'published study', 'published studies')}. "
                + self.exclusions,
                f"{PUBLICATION_MODEL} Smaller values of a or b leave more studies unpublished, and "
                "the table gives their expected number.",
                "rho is the estimated correlation between a study's result and its publication: "
                f"rho > 0 means that small values of {self.label} go unpublished, and rho < 0 that "
                "large values do.",
            ),
            compared=f"the published values of {self.label} and their standard errors",
            assumptions=(
                "True effects are normal and unrelated to a study's precision, so that any "
                "asymmetry of the funnel plot is due to selection.",
                "Publication follows a probit model in the study's precision, 1 / SE, with an "
                "error that is correlated with the study's own.",
            ),
            std_errors="Standard errors are from the observed information.",
            roles=self.roles,
            provenance=self.provenance,
            baseline="No selection",
            blind="" if self.paper else SEED_NOISE,
        )
