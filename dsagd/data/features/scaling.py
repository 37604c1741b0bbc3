"""Fitting the scaling of columns over all agents' rows. Only per-column statistics travel."""

from dataclasses import replace

import numpy as np

from dsagd.data.features.encoding import Encoding
from dsagd.data.table import Features
from dsagd.peers import Peers


def fit_scaling(
    encoding: Encoding, kind: str, matrix: Features, total_rows: int, peers: Peers
) -> Encoding:
    width = encoding.width
    if kind == "auto":
        kind = "standard" if encoding.columns or isinstance(matrix, np.ndarray) else "none"
    if kind in ("none", "unit_rows"):
        return replace(encoding, unit_rows=kind == "unit_rows")
    if kind == "max_abs":
        largest = np.zeros(width)
        if isinstance(matrix, np.ndarray):
            largest = np.abs(matrix).max(axis=0)
        else:
            np.maximum.at(largest, matrix.indices, np.abs(matrix.data))
        largest = peers.max(largest)
        return replace(encoding, factors=1 / np.where(largest > 0, largest, 1))
    mean = peers.sum(np.asarray(matrix.sum(axis=0))) / total_rows
    # Two passes: the one-pass formula loses a small spread around a large mean.
    if isinstance(matrix, np.ndarray):
        squares = ((matrix - mean) ** 2).sum(axis=0)
    else:
        zeros = matrix.shape[0] - np.bincount(matrix.indices, minlength=width)
        deviations = matrix.data - mean[matrix.indices]
        squares = np.bincount(matrix.indices, deviations**2, width) + zeros * mean**2
    spread = np.sqrt(peers.sum(squares) / total_rows)
    factors = 1 / np.where(spread > 1e-10 * np.abs(mean), spread, 1)
    return replace(encoding, factors=factors, offset=mean * factors)
