"""Find the interval in which each of very many numbers lies, faster than by binary search."""

import numpy as np

from isnipy.arrays import Array, Indices

_BINS_AN_EDGE, _FEWEST_BINS = 16, 50_000


class Lookup:
    """Gives ``labels[searchsorted(edges, x)]``, for sorted, distinct edges and labels from 0 up.

    The range of the edges is cut into equal bins. For a bin without an edge, a table holds the
    label. For any other it holds ``~position`` of the bin's first edge, which is negative and so
    marks the numbers that need a comparison.
    """

    def __init__(self, edges: Array, labels: Indices) -> None:
        self.edges, self.labels, span = np.append(edges, np.inf), labels, edges[-1] - edges[0]
        self.scale = max(_BINS_AN_EDGE * len(edges), _FEWEST_BINS) / span if span else 0.0
        bins = self._bins(edges)
        firsts = np.flatnonzero(np.diff(bins, prepend=-1))
        self.table = labels[:-1].astype(np.int32).repeat(np.diff(bins, prepend=-1))
        self.table[bins[firsts]] = ~firsts

    def _bins(self, x: Array) -> Indices:
        bins = x - self.edges[0]
        bins *= self.scale
        return bins.astype(np.intp)

    def __call__(self, x: Array) -> Indices:
        found = self.table.take(self._bins(x), mode="clip")
        unsure = np.flatnonzero(found < 0)
        x, ranks = x.take(unsure), np.invert(found.take(unsure), dtype=np.intp)
        ranks += self.edges.take(ranks) < x
        crowded = np.flatnonzero(self.edges.take(ranks) < x)
        ranks[crowded] = self.edges.searchsorted(x[crowded])
        found.put(unsure, self.labels.take(ranks))
        return found
