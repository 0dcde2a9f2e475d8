"""R's families and links, as statsmodels objects, with what ISNI needs beyond statsmodels."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize, special

from isnipy.arrays import Array, Mask
from isnipy.threads import silenced

FAMILIES = {  # R's name: statsmodels' class, and R's links with the default first
    "gaussian": ("Gaussian", ("identity", "log", "inverse")),
    "binomial": ("Binomial", ("logit", "probit", "cauchit", "log", "cloglog")),
    "poisson": ("Poisson", ("log", "identity", "sqrt")),
    "Gamma": ("Gamma", ("inverse", "identity", "log")),
    "inverse.gaussian": ("InverseGaussian", ("1/mu^2", "inverse", "identity", "log")),
}
LINKS = {
    "identity": "Identity",
    "log": "Log",
    "inverse": "InversePower",
    "logit": "Logit",
    "probit": "Probit",
    "cauchit": "Cauchy",
    "cloglog": "CLogLog",
    "sqrt": "Sqrt",
    "1/mu^2": "InverseSquared",
}


@dataclass(frozen=True)
class Family:
    """A GLM's family and link. A `quasi` family has a free dispersion, and no likelihood."""

    name: str
    link: str
    quasi: bool = False

    @cached_property
    def statsmodels(self) -> Any:
        from statsmodels.genmod import families

        with silenced():  # statsmodels warns of links that can give impossible means
            return getattr(families, FAMILIES[self.name][0])(
                getattr(families.links, LINKS[self.link])()
            )

    @property
    def description(self) -> str:
        name = f"quasi{self.name}" if self.quasi else self.name
        return f"a {name} generalised linear model with the {self.link} link"

    @property
    def discrete(self) -> bool:
        """Whether it is binomial or Poisson, and so has a natural unit and a fixed dispersion."""
        return self.name in ("binomial", "poisson")

    @property
    def canonical(self) -> bool:
        """Whether the link is the default, under which observed and expected information agree."""
        return self.link == FAMILIES[self.name][1][0]

    def mean(self, eta: Array) -> tuple[Array, Array]:
        """The mean and its derivative; NaN where the family has no such mean."""
        with np.errstate(all="ignore"):
            mean = self.statsmodels.link.inverse(eta)
            slope = self.statsmodels.link.inverse_deriv(eta)
        valid = np.isfinite(mean)
        if self.name != "gaussian" and self.link in ("identity", "inverse", "sqrt"):
            valid &= eta > 0
        if self.name == "binomial" and self.link == "log":
            valid &= eta < 0
        if valid.all() and np.isfinite(slope).all():
            return np.array(mean), slope
        return np.where(valid, mean, np.nan), np.nan_to_num(slope)

    def information_correction(self, y: Array, eta: Array) -> Array:
        """Each row's expected less its observed information, at unit dispersion.

        statsmodels' own observed Hessian is NaN once any probability rounds to 0 or 1.
        """
        (mean, slope), family = self.mean(eta), self.statsmodels
        variance = family.variance(mean)
        second = family.link.inverse_deriv2(eta) - slope**2 * family.variance.deriv(mean) / variance
        return (y - mean) * np.nan_to_num(second / variance)

    def impossible(self, y: Array) -> tuple[Mask, str]:
        """The outcomes that the family cannot produce, and what it needs."""
        if self.name == "binomial":
            return (y < 0) | (y > 1), "0 and 1, two categories, or a proportion"
        if self.name == "poisson":
            return y < 0, "counts of zero or more"
        return (y <= 0) & (self.name != "gaussian"), "positive values"

    def log_density(self, y: Array, mean: Array, dispersion: float) -> Array:
        """The log density of y. For a binomial proportion it is the average over the trials."""
        if self.name == "binomial":
            return special.xlogy(y, mean) + special.xlog1py(1 - y, -mean)
        if self.name == "poisson":
            return special.xlogy(y, mean) - mean - special.gammaln(y + 1)
        if self.name == "Gamma":
            shape, ratio = 1 / dispersion, y / mean
            return shape * (np.log(shape * ratio) - ratio) - np.log(y) - special.gammaln(shape)
        spread = dispersion if self.name == "gaussian" else dispersion * y**3
        return -(np.log(2 * np.pi * spread) + self.unit_deviance(y, mean) / dispersion) / 2

    def unit_deviance(self, y: Array, mean: Array) -> Array:
        if self.name == "gaussian":
            return (y - mean) ** 2
        if self.name == "inverse.gaussian":
            return (y / mean - 1) ** 2 / y
        if self.name == "Gamma":
            return 2 * (y / mean - 1 - np.log(y / mean))
        deviance = special.kl_div(y, mean)
        if self.name == "binomial":
            deviance = deviance + special.kl_div(1 - y, 1 - mean)
        return 2 * deviance

    def expected_deviance(self, dispersion: float) -> tuple[float, float]:
        """The mean unit deviance, and its derivative by the log dispersion."""
        if self.name != "Gamma":
            return dispersion, dispersion
        shape = 1 / dispersion
        slope = shape * special.polygamma(1, shape) - 1
        return 2 * (np.log(shape) - special.digamma(shape)), 2 * slope

    def ml_dispersion(self, mean_deviance: float) -> float:
        """The dispersion at which the expected deviance is the one observed."""
        if self.discrete:
            return 1.0
        if self.name != "Gamma" or mean_deviance < 1e-8:
            return mean_deviance

        def excess(ratio: float) -> float:
            return self.expected_deviance(ratio * mean_deviance)[0] - mean_deviance

        return mean_deviance * optimize.brentq(excess, 0.4, 1.1, xtol=1e-14)
