"""Fitting the scaling of columns over all agents' rows. Only per-column statistics travel."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dsagd.data.features.agreement import Agreement
from dsagd.data.features.encoding import Encoding
from dsagd.data.table import Features
from dsagd.peers import Peers

_ROWS_PER_STEP = 10_000


def scale_numbers(encoding: Encoding, agreement: Agreement, total_rows: int) -> Encoding:
    """Standardise a table's numbers and leave its indicators. The facts say all that it takes."""
    schema = agreement.schema
    squares = {column.name: column.moments.squares for column in agreement.columns}
    # A filled gap sits at the mean, and adds nothing to the squares.
    spreads = [(squares[f.name] / total_rows) ** 0.5 * (f.kind != "flag") for f in schema.fields]
    mean = schema.per_feature([each.mean * (each.kind != "flag") for each in schema.fields], 0)
    return _standardise(encoding, mean, schema.per_feature(spreads, 0), encoding.intercept)


def fit_scaling(
    encoding: Encoding, kind: str, matrix: Features, total_rows: int, peers: Peers
) -> Encoding:
    """`matrix` may end in the intercept's column, which is left as it is."""
    width = encoding.width
    if kind in ("none", "unit_rows"):
        return replace(encoding, unit_rows=kind == "unit_rows")
    if kind == "max_abs":
        largest = np.zeros(matrix.shape[1])
        if isinstance(matrix, np.ndarray):
            largest = np.maximum(matrix.max(axis=0), -matrix.min(axis=0))
        else:
            np.maximum.at(largest, matrix.indices, np.abs(matrix.data))
        largest = peers.max(largest[:width])
        return replace(encoding, factors=1 / np.where(largest > 0, largest, 1))
    # Deviations from nearly the mean: plain squares would lose a small spread around a large one.
    sums = np.asarray(matrix.sum(axis=0))[:width]
    if schema := encoding.schema:
        guess = schema.per_feature([each.mean for each in schema.fields], 0)
        totals = peers.sum(np.concatenate([sums, _squares(matrix, guess)])) / total_rows
        mean, squares = np.split(totals, 2)
        variance = np.maximum(squares - (mean - guess) ** 2, 0)
    else:
        mean = peers.sum(sums) / total_rows
        variance = peers.sum(_squares(matrix, mean)) / total_rows
    return _standardise(encoding, mean, np.sqrt(variance), kind == "standard" or encoding.intercept)


def _standardise(
    encoding: Encoding, mean: NDArray[np.float64], spread: NDArray[np.float64], centre: bool
) -> Encoding:
    factors = 1 / np.where(spread > 1e-10 * np.abs(mean), spread, 1)
    return replace(encoding, factors=factors, offset=mean * factors if centre else None)


def _squares(matrix: Features, centre: NDArray[np.float64]) -> NDArray[np.float64]:
    """[width]: the summed squares of the deviations from `centre`."""
    wanted, width = len(centre), matrix.shape[1]
    centre = np.pad(centre, (0, width - wanted))
    if isinstance(matrix, np.ndarray):
        parts = np.split(matrix, range(_ROWS_PER_STEP, len(matrix), _ROWS_PER_STEP))
        return np.asarray(sum(((part - centre) ** 2).sum(axis=0) for part in parts))[:wanted]
    zeros = matrix.shape[0] - np.bincount(matrix.indices, minlength=width)
    deviations = matrix.data - centre[matrix.indices]
    return np.asarray(np.bincount(matrix.indices, deviations**2, width) + zeros * centre**2)[
        :wanted
    ]
