"""Clusters and strata, and the variance of a total over them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from isnipy.arrays import Array, Indices, row_codes
from isnipy.design.source import Source
from isnipy.errors import InputError, counted, listing


@dataclass(frozen=True, eq=False)
class Survey:
    """`cluster` is each analysed row's, and `stratum` each cluster's, with rows analysed or not."""

    cluster: Indices
    stratum: Indices
    description: str

    @property
    def df(self) -> int:
        clusters = np.unique(self.cluster)
        return len(clusters) - len(np.unique(self.stratum[clusters]))

    def variance(self, scores: Array) -> Array:
        """Of the sum of the rows' scores, as if clusters were drawn with replacement."""
        size, stratum = len(self.stratum), self.stratum
        counts = np.bincount(stratum)
        totals = np.array([np.bincount(self.cluster, column, size) for column in scores.T])
        centred = np.array([own - (np.bincount(stratum, own) / counts)[stratum] for own in totals])
        return centred * (counts / (counts - 1))[stratum] @ centred.T


def read_survey(source: Source, cluster: Any, strata: Any, rows: Indices) -> Survey:
    """Clusters are nested in strata, so their labels may repeat."""
    codes, labels = [np.arange(len(source)), np.zeros(len(source), dtype=np.intp)], pd.Index([""])
    for place, (name, argument) in enumerate((("cluster", cluster), ("strata", strata))):
        if argument is not None:
            column = source.labels(argument, name)
            codes[place], found = pd.factorize(
                column.mask(source.column(column.array, name).missing)
            )
            labels = found if place else labels
            if (unknown := codes[place][rows] < 0).any():
                raise InputError(f"{name}= is missing in {source.name_rows(rows[unknown])}.")
    known = np.flatnonzero((codes[0] >= 0) & (codes[1] >= 0))
    first, own = row_codes(np.column_stack(codes)[known])
    used, stratum = np.unique(codes[1][known[first]], return_inverse=True)
    if (lonely := np.bincount(stratum) == 1).any():
        where = (
            "The data have" if strata is None else f"Stratum {listing(labels[used[lonely]])} has"
        )
        raise InputError(
            f"{where} only one cluster, so no variance can be estimated. Merge such a stratum with "
            "a like one, and choose rows with subset=, which keeps their clusters."
        )
    units = counted(len(first), "row" if cluster is None else "cluster")
    within = "" if strata is None else f" in {counted(len(used), 'stratum', 'strata')}"
    survey = Survey(own[np.searchsorted(known, rows)], stratum, units + within)
    if survey.df < 1:
        raise InputError(
            "The rows used lie in one cluster of each stratum, which gives no interval."
        )
    return survey
