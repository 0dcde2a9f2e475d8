"""The results of a plan."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from isnipy.notes import Note
from isnipy.plans.reading import StudyPlan
from isnipy.trials.result import TrialResult


@dataclass(frozen=True, eq=False)
class Record:
    """What a report says of a run, beside its results.

    `failures` has the reason for each endpoint that has no result. `checksums` are the SHA-256 of
    the plan and its inputs, and `notes` are the warnings from reading those.
    """

    plan: StudyPlan
    failures: Mapping[str, str]
    checksums: Mapping[str, str]
    notes: tuple[Note, ...]


class PlanResults(dict[str, TrialResult]):
    """A dict from each endpoint's name to its result, which `report` takes as a whole."""

    def __init__(self, results: Mapping[str, TrialResult], record: Record) -> None:
        super().__init__(results)
        self.record = record

    @property
    def failures(self) -> Mapping[str, str]:
        """The reason why each endpoint that is not in the dict could not be analysed."""
        return self.record.failures

    def tidy(self) -> pd.DataFrame:
        """Every estimate: the column ``endpoint``, and then those of `TrialResult.tidy`."""
        tables = [result.tidy().assign(endpoint=name) for name, result in self.items()]
        if not tables:
            return pd.DataFrame(columns=["endpoint"])
        table = pd.concat([own.astype({"visit": object}) for own in tables], ignore_index=True)
        return table[["endpoint", *table.columns.drop("endpoint")]]
