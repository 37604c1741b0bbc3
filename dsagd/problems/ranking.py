"""The area under the ROC curve, from counts that add up over processes. No row's score travels.

Each process counts its rows of either class in the same fine bins of the score. Pairs of rows in
different bins are then ranked exactly, and pairs that share a bin count as ties. Where those could
show in the third decimal, the bins that hold both classes are cut finer and counted again.
"""

import math

import numpy as np
from numpy.typing import NDArray

from dsagd.peers import Peers

_BINS = 4096
_SPREAD = 4.0
"""Half of the bins lie within this distance of a score of 0."""
_TOLERANCE = 5e-4
_REFINEMENTS = 3


class Ranking:
    """One process's rows. `counts` is its part of the sum that `area` takes.

    A bin with one row would tell that row's label to whoever can compute its score. With a `crowd`
    above 1, rows are therefore counted only in runs of that many, and the area is approximate.
    """

    def __init__(
        self, scores: NDArray[np.float64], positive: NDArray[np.bool_], crowd: int = 1
    ) -> None:
        scores = np.clip(np.nan_to_num(scores), -1e12, 1e12)
        self._refinements = _REFINEMENTS if crowd == 1 else 0
        if crowd > 1:
            sides = [_blur(scores[rows], crowd) for rows in (~positive, positive)]
            scores, positive = np.concatenate(sides), np.repeat([False, True], [*map(len, sides)])
        self._places = (1 + scores / (_SPREAD + np.abs(scores))) * (_BINS / 2)  # in (0, bins)
        self._positive = positive
        self.counts = self._count(_BINS)

    def area(self, totals: NDArray[np.float64], peers: Peers) -> float | None:
        """None unless the rows have both classes."""
        negatives, positives = totals.reshape(-1, 2).T
        pairs = negatives.sum() * positives.sum()
        if not pairs:
            return None
        ordered = float(positives @ (negatives.cumsum() - negatives))
        ties = float(positives @ negatives)
        for _ in range(self._refinements):
            # Ties err by a half each: all one way at worst, and usually as a random walk.
            if max(ties, 10 * math.sqrt(ties)) / 2 <= _TOLERANCE * pairs:
                break
            mixed = (negatives > 0) & (positives > 0)
            parts = max(2, _BINS // int(mixed.sum()))
            self._keep(mixed, parts)
            negatives, positives = peers.sum(self._count(mixed.sum() * parts)).reshape(-1, 2).T
            within = negatives.reshape(-1, parts).cumsum(1).ravel() - negatives
            ordered, ties = ordered + float(positives @ within), float(positives @ negatives)
        return float((ordered + ties / 2) / pairs)

    def _count(self, bins: int) -> NDArray[np.float64]:
        """[bins * 2]: each bin's negatives and positives."""
        cells = 2 * np.minimum(self._places.astype(np.int64), bins - 1) + self._positive
        return np.bincount(cells, minlength=2 * bins).astype(np.float64)

    def _keep(self, mixed: NDArray[np.bool_], parts: int) -> None:
        """Keep the rows of the `mixed` bins, and place them among those bins' parts."""
        bins = np.minimum(self._places.astype(np.int64), len(mixed) - 1)
        kept = mixed[bins]
        self._places = ((mixed.cumsum() - 1)[bins] + (self._places - bins))[kept] * parts
        self._positive = self._positive[kept]


def _blur(scores: NDArray[np.float64], crowd: int) -> NDArray[np.float64]:
    """The mean of its run for each of the sorted scores; nothing if they do not fill one run."""
    count = len(scores)
    if count < crowd:
        return scores[:0]
    runs = np.arange(count) * (count // crowd) // count
    return np.asarray((np.bincount(runs, np.sort(scores)) / np.bincount(runs))[runs], np.float64)


def exact_area(scores: NDArray[np.float64], positive: NDArray[np.bool_]) -> float | None:
    """For rows that are all in one place."""
    negatives, positives = np.sort(scores[~positive]), np.sort(scores[positive])
    if not len(negatives) or not len(positives):
        return None
    below, up_to = (negatives.searchsorted(positives, side).sum() for side in ("left", "right"))
    return float((below + up_to) / 2 / len(negatives) / len(positives))
