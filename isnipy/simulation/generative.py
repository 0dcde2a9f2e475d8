"""`gmmdm`: the generative procedure of Zhu, Yin & Shi for an incomplete covariate."""

from collections.abc import Mapping
from typing import Any

from isnipy import replicates
from isnipy.design import options
from isnipy.design.covariate import covariate_design
from isnipy.design.source import Source
from isnipy.display.call import write_call
from isnipy.formula.parser import parse_formula
from isnipy.simulation import engine
from isnipy.simulation.covariate import MissingCovariate
from isnipy.simulation.grid import eta_grid
from isnipy.simulation.least_squares import least_squares
from isnipy.simulation.protocol import Fit
from isnipy.simulation.result import GmmdmResult


def gmmdm(
    formula: str,
    data: Any,
    *,
    eta: Any = None,
    m: int = 20,
    alpha: float = 0.05,
    level: float = 0.95,
    subset: Any = None,
    context: Mapping[str, Any] | None = None,
    rng: replicates.Rng = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> GmmdmResult:
    """Generative modelling of the missing-data mechanism, for one incomplete covariate.

    At each eta: impute the covariate, refit the regression, simulate the complete rows'
    outcomes from it, and compare them with the real ones by the Kolmogorov-Smirnov distance.
    This tells values of eta apart only if missingness does not depend on the outcome, given
    the covariates.

    Parameters
    ----------
    formula : str
        A linear model in which one continuous covariate has missing values.
    data : DataFrame
    eta : float or array_like, optional
        The log odds ratio of being observed, per unit of the covariate: above zero, small
        values go missing. It is half the paper's eta. The default is 81 values within 4 / SD
        of zero.
    m : int, default 20
        Imputations, and simulated sets, at each eta.
    alpha : float, default 0.05
        The level of the non-implausible and KS sets.
    level : float, default 0.95
        The confidence level.
    subset, context, rng, n_jobs, progress
        As in `ssa`.

    Returns
    -------
    GmmdmResult

    References
    ----------
    Zhu, R., Yin, P. and Shi, J. Q. Fine-tuned sensitivity analysis for non-ignorable
    missing data mechanism in linear regression models.

    Examples
    --------
    >>> import isnipy
    >>> air = isnipy.datasets.load("airquality")
    >>> result = isnipy.gmmdm("temp ~ wind + log(ozone)", air, eta=[-1, 0, 1], rng=1)
    >>> result.tidy()["plausible"].all()
    np.True_
    """
    given = dict(locals())
    source = Source(data, context)
    settings = engine.Settings(
        distance="ks",
        k=0,
        scale=False,
        test=engine.EXACT_KS,
        mc_size=options.whole_number(m, "m", 2),
        n_null=0,
        alpha=options.probability(alpha, "alpha"),
        level=options.probability(level, "level"),
        seed=replicates.choose_seed(rng),
    )
    with replicates.one_thread():
        design = covariate_design(source, parse_formula(formula), subset)
        model = MissingCovariate(design, settings.mc_size, complete_rows=True)
        grid = eta_grid(eta, design.sd, 4, 81)
        scan = engine.scan(model, grid, settings, source.warn, n_jobs=n_jobs, progress=progress)
        complete = least_squares(design.X.values[design.observed], design.y[design.observed])
        return GmmdmResult(
            write_call(gmmdm, given | {"rng": settings.seed}),
            tuple(source.notes),
            scan,
            model.describe(),
            engine.fit_at(model, 0.0, settings.seed),
            _complete_case=Fit(complete.coef, complete.std_error),
        )
