"""A survey's clusters and strata, and the variance of a total under that design."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from isnipy.arrays import Array, Indices, Mask, row_codes
from isnipy.caller import Option, advice
from isnipy.design.source import Source
from isnipy.errors import InputError, counted, listing


@dataclass(frozen=True, eq=False)
class Survey:
    """The sampling design: the `cluster` of each analysed row, and the `stratum` of each cluster.

    A cluster with no analysed row still counts in its stratum, as a domain analysis requires.
    """

    cluster: Indices
    stratum: Indices
    description: str

    @property
    def df(self) -> int:
        clusters = np.unique(self.cluster)
        return len(clusters) - len(np.unique(self.stratum[clusters]))

    @property
    def has_empty_clusters(self) -> bool:
        """Whether some clusters of the design have no analysed row."""
        return len(np.unique(self.cluster)) < len(self.stratum)

    def variance(self, scores: Array) -> Array:
        """The covariance of the sum of the rows' scores, for clusters drawn with replacement."""
        size, stratum = len(self.stratum), self.stratum
        counts = np.bincount(stratum)
        totals = np.array([np.bincount(self.cluster, column, size) for column in scores.T])
        centred = np.array([own - (np.bincount(stratum, own) / counts)[stratum] for own in totals])
        return centred * (counts / (counts - 1))[stratum] @ centred.T


def read_survey(source: Source, cluster: Any, strata: Any, rows: Indices) -> Survey:
    """Read the design. Clusters are nested in strata, so two strata may use the same labels."""
    row_cluster = np.arange(len(source))
    row_stratum, stratum_labels = np.zeros(len(source), dtype=np.intp), pd.Index([""])
    if cluster is not None:
        row_cluster, _ = _read_codes(source, cluster, "cluster", rows)
    if strata is not None:
        row_stratum, stratum_labels = _read_codes(source, strata, "strata", rows)

    known = np.flatnonzero((row_cluster >= 0) & (row_stratum >= 0))
    first, _ = row_codes(np.column_stack([row_cluster, row_stratum])[known])
    is_lonely = np.bincount(row_stratum[known[first]]) == 1
    _refuse_lonely_strata(is_lonely, row_stratum[rows], None if strata is None else stratum_labels)
    if is_lonely.any():  # these have no analysed row, and so add nothing to any variance
        known = known[~is_lonely[row_stratum[known]]]

    first, known_cluster = row_codes(np.column_stack([row_cluster, row_stratum])[known])
    used, stratum = np.unique(row_stratum[known[first]], return_inverse=True)
    description = counted(len(first), "row" if cluster is None else "cluster")
    if strata is not None:
        description += f" in {counted(len(used), 'stratum', 'strata')}"
    survey = Survey(known_cluster[np.searchsorted(known, rows)], stratum, description)
    if survey.df < 1:
        raise InputError(
            "The rows used lie in one cluster of each stratum, which leaves no degrees of freedom "
            "for a confidence interval."
        )
    return survey


def _read_codes(source: Source, argument: Any, name: str, rows: Indices) -> tuple[Indices, Any]:
    """A code for every row of the frame, and the codes' labels. It must be known in `rows`."""
    column = source.labels(argument, name)
    codes, labels = pd.factorize(column.mask(source.column(column.array, name).missing))
    if isinstance(argument, str):
        source.named[name] = argument  # and not the array that was just read
    if (unknown := codes[rows] < 0).any():
        raise InputError(f"{Option(name)} is missing in {source.name_rows(rows[unknown])}.")
    return codes, labels


def _refuse_lonely_strata(is_lonely: Mask, analysed: Indices, labels: pd.Index | None) -> None:
    """Refuse a stratum with one cluster, if it is among the strata of the `analysed` rows."""
    lonely = np.unique(analysed[is_lonely[analysed]])
    if not len(lonely):
        return
    if labels is None:
        raise InputError("The data have only one cluster, so no variance can be estimated.")
    raise InputError(
        f"Stratum {listing(labels[lonely])} has only one cluster, so no variance can be estimated.",
        "Merge it with a similar stratum.",
        advice(
            "If rows were deleted to analyse a subgroup, restore them and use {}, which keeps "
            "their clusters in the design.",
            Option("subset"),
        ),
    )
