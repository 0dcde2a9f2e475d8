"""A GLM's standard errors: from the model, or by linearisation under a survey design."""

from isnipy.arrays import Array
from isnipy.design.provenance import Provenance
from isnipy.design.survey import Survey
from isnipy.errors import joined
from isnipy.models.estimates import MarFit
from isnipy.models.glm import Glm


def covariance(model: Glm, fit: MarFit, survey: Survey | None, dispersion: float) -> Array:
    """The covariance of the coefficients. Under a survey design the `dispersion` plays no part."""
    if survey is None:
        return model.printed_covariance(fit, dispersion)
    return model.sandwich(fit, survey.variance)


def survey_sentence(named: Provenance, survey: Survey, pooled: bool = False) -> str:
    """A methods paragraph's sentence on a survey. Intervals that are `pooled` have fewer df."""
    given = {"sampling weights": named.weights, "clusters": named.cluster, "strata": named.strata}
    parts = [f"{kind} ({name})" for kind, name in given.items() if name]
    subject = "the design has" if pooled else "intervals use the t distribution with"
    return (
        f"The analysis allowed for the {joined(parts)}: standard errors are by Taylor "
        f"linearisation, and {subject} {survey.df:,} degrees of freedom."
    )
