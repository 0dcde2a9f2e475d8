"""What an analysis was fitted to, so that two of them can be told apart."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from isnipy.arrays import Array
from isnipy.design.patterns import PatternCounts
from isnipy.design.predictors import Predictors
from isnipy.design.source import Source

# What `read_data` and `from_adam` record in a frame's ``attrs``.
LABELS, PARAMETER, POPULATION, RANDOMISED, STEPS, ROWS = (
    f"isnipy.{key}" for key in ("labels", "parameter", "population", "randomised", "steps", "rows")
)


@dataclass(frozen=True)
class Provenance:
    """The data of an analysis, with its column arguments as the user named them.

    `counts` is a sentence on the rows. `fingerprints` has a checksum for each pair of an outcome
    and a column beside it. Equal rows give equal checksums, in any order and however they were
    selected. `steps` say how `from_adam` chose the rows, `parameter` is the name of its parameter,
    `population` its condition on the subjects, and `labels` describe the columns.
    """

    outcome: str = ""
    patterns: PatternCounts | None = None
    counts: str = ""
    subset: str = ""
    weights: str = ""
    offset: str = ""
    fingerprints: Mapping[tuple[str, str], int] = field(default_factory=dict)
    cluster: str = ""
    strata: str = ""
    steps: tuple[str, ...] = ()
    parameter: str = ""
    population: str = ""
    labels: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        source: Source,
        outcomes: Mapping[str, Array],
        columns: Iterable[tuple[str, Array]],
        predictors: Predictors | None = None,
        patterns: PatternCounts | None = None,
        counts: str = "",
    ) -> "Provenance":
        offsets = [variable.label for variable in (predictors.offsets if predictors else ())]
        if "offset" in source.named:
            offsets.append(f"offset({source.named['offset']})")
        keys = {name: pd.util.hash_array(_bits(y) + 1) for name, y in outcomes.items()}
        sums = {(outcome, ""): int(key.sum()) for outcome, key in keys.items()}
        for name, column in columns:
            sums |= {(outcome, name): int(key @ _bits(column)) for outcome, key in keys.items()}
        named = source.named
        return cls(
            outcome=" + ".join(outcomes),
            patterns=patterns,
            counts=counts,
            subset=named.get("subset", ""),
            weights=named.get("sampling_weights", named.get("weights", "")),
            offset=" + ".join(offsets),
            fingerprints=sums,
            cluster=named.get("cluster", ""),
            strata=named.get("strata", ""),
            steps=_steps(source.frame),
            parameter=source.frame.attrs.get(PARAMETER, ""),
            population=source.frame.attrs.get(POPULATION, ""),
            labels=source.frame.attrs.get(LABELS, {}),
        )

    @property
    def outcome_described(self) -> str:
        """A sentence on what the outcome is, where the data's labels or parameter say so."""
        labels = {name.casefold(): label for name, label in self.labels.items()}
        label = labels.get(self.outcome.casefold(), "")
        said = [f"The outcome, {self.outcome}, is labelled '{label}'."] if label else []
        if self.parameter:
            said.append(f"The parameter is {self.parameter}.")
        return " ".join(said)


def _steps(frame: pd.DataFrame) -> tuple[str, ...]:
    steps = tuple(frame.attrs.get(STEPS, ()))
    if steps and frame.attrs.get(ROWS) != len(frame):
        return *steps, f"The analyst then changed the data to {len(frame):,} rows."
    return steps


def _bits(values: Array) -> Array:
    """The leading bits of each number, so that its last digits do not count."""
    bits = np.fmin(values + 0.0, np.inf).view(np.uint64)  # -0.0 becomes 0.0, and NaN infinity
    bits += 1 << 23
    bits >>= 24
    return bits
