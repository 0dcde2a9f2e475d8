"""The words for eta, where the incomplete variable is continuous and where it is binary."""

from dataclasses import dataclass, replace

from isnipy.sensitivity import parameter
from isnipy.sensitivity.parameter import Parameter


@dataclass(frozen=True)
class Eta:
    """The sensitivity parameter, with sentences on its `sign_and_size` for the summary."""

    parameter: Parameter
    sign_and_size: str

    @classmethod
    def continuous(cls, variable: str, sd: float) -> "Eta":
        return cls(parameter.eta(variable), parameter.eta_size(variable, sd))

    @classmethod
    def binary(cls, variable: str, low: str, high: str, units: float = 1.0) -> "Eta":
        """For a variable with the labels `low` and `high`, which are some `units` apart."""
        lower, higher = f"{variable} = {low}", f"{variable} = {high}"
        named = replace(
            parameter.eta(variable),
            ends=(f"'{high}' goes missing", f"'{low}' goes missing"),
            short_ends=(f"'{high}' missing", f"'{low}' missing"),
            positive=f"{lower} is more often missing, and eta < 0 that {higher} is",
        )
        ratio = f"exp(-{units:g} * eta)"
        if units == 1:
            meaning = f"log odds ratio of being observed, for {higher} against {lower}"
            named, ratio = replace(named, meaning=meaning), "exp(-eta)"
        size = (
            f"Where {variable} is missing, the odds that it is {high} are {ratio} times those in "
            "comparable rows where it was observed."
        )
        return cls(named, f"{named.direction()} {size}")
