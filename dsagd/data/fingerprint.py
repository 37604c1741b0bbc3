"""A table's fingerprint, by which a checkpoint knows its data. It must never change."""

import hashlib

import numpy as np

from dsagd.data.frame import Frame
from dsagd.data.table import Table


def fingerprint(table: Table, frame: Frame) -> str:
    """Hashes the labels and the features as sparse rows, then any words, weights and groups."""
    assert table.labels is not None
    labels, counts, indices, values = (hashlib.sha256() for _ in range(4))
    labels.update(table.labels.data)
    names = [name for name in frame.columns if not frame.is_empty(name)]
    places, has_gaps = np.zeros((0, len(names)), np.int32), False
    for _, chunk in frame.chunks(names, np.arange(table.rows)):
        if len(places) != len(chunk):
            places = np.tile(np.arange(len(names), dtype=np.int32), (len(chunk), 1))
        stored = chunk != 0
        is_full = stored.all()
        counts.update(stored.sum(axis=1, dtype=np.int32).data)
        indices.update((places.ravel() if is_full else places[stored]).data)
        values.update((chunk.ravel() if is_full else chunk[stored]).data)
        has_gaps = has_gaps or bool(np.isnan(chunk).any())
    for name in filter(frame.has_words, names if has_gaps else []):
        # Codes depend on the other columns, so they are numbered afresh.
        codes, first, order = np.unique(frame.codes(name), return_index=True, return_inverse=True)
        values.update(first[order].astype(np.int64).data)
        texts = "\n".join([frame.heading.texts[code] for code in codes[first.argsort()].tolist()])
        values.update(texts.encode(errors="backslashreplace"))
    if table.weights is not None:
        labels.update(table.weights.data)
    if table.groups is not None:
        labels.update(table.groups.data)
    content = "".join(part.hexdigest() for part in (labels, counts, indices, values))
    return hashlib.sha256((content + repr(table.notes.names)).encode()).hexdigest()
