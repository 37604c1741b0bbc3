"""A table's fingerprint, by which a checkpoint knows its data. It must never change."""

import hashlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsagd.data.frame import Frame
from dsagd.data.table import Table


def fingerprint(table: Table, frame: Frame) -> str:
    """Hashes the labels and the features as sparse rows, then any words, weights and groups."""
    assert table.labels is not None
    labels, counts, indices, values = (hashlib.sha256() for _ in range(4))
    labels.update(table.labels.data)
    names = [name for name in frame.columns if not frame.is_empty(name)]
    for arrays in frame.map(_as_sparse_rows, names, np.arange(table.rows)):
        for digest, array in zip((counts, indices, values), arrays, strict=True):
            digest.update(array.data)
    for name in filter(frame.has_words, names):
        if not np.isnan(frame.values(name, frame.codes(name).nonzero()[0])).any():
            continue  # `true` and `false` count as their numbers
        # Codes depend on the other columns, so a word goes by its first row.
        codes, rows = frame.codes(name), np.arange(table.rows)
        first = np.full(len(frame.heading.texts), table.rows)
        np.minimum.at(first, codes, rows)
        values.update(first[codes].astype(np.uint32).data)
        texts = "\n".join(
            map(frame.heading.texts.__getitem__, codes[first[codes] == rows].tolist())
        )
        values.update(texts.encode(errors="backslashreplace"))
    if table.weights is not None:
        labels.update(table.weights.data)
    if table.groups is not None:
        labels.update(table.groups.data)
    content = "".join(part.hexdigest() for part in (labels, counts, indices, values))
    return hashlib.sha256((content + repr(table.notes.names)).encode()).hexdigest()


def _as_sparse_rows(_: slice, chunk: NDArray[np.float64]) -> tuple[NDArray[Any], ...]:
    """Each row's count of entries, then their columns and their values."""
    stored = chunk != 0
    places = np.broadcast_to(np.arange(chunk.shape[1], dtype=np.int32), chunk.shape)
    if stored.all():
        return np.full(len(chunk), chunk.shape[1], np.int32), places.flatten(), chunk.ravel()
    return stored.sum(axis=1, dtype=np.int32), places[stored], chunk[stored]
