"""LIBSVM text: `label index:value index:value ...`, a row to a line."""

import io
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from scipy import sparse

from dsagd.data.table import MAX_WIDTH, Chunk, Notes
from dsagd.errors import InputError
from dsagd.text import quote

_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_PLAIN_CHARACTERS = b"0123456789+-.eE: \t\n"
_WORTH_IMPORTING = 3_000_000
"""Characters from which scikit-learn's parser makes up for the time of its import."""


def read_libsvm(path: Path, blocks: Iterable[tuple[int, str]], notes: Notes) -> Iterator[Chunk]:
    """A row without a label, as in a file to predict on, gets NaN."""
    notes.indexed = True
    labelled, large = None, False
    for first_line, text in blocks:
        large = large or len(text) > _WORTH_IMPORTING
        chunk = _parse_plain(text) if large and labelled is not False else None
        # Only the careful parser knows line numbers.
        if chunk is None or (notes.zero_line is None and (chunk.features.indices == 0).any()):
            chunk = _parse_carefully(path, first_line, text, notes, labelled)
        if len(chunk.labels):
            labelled = not math.isnan(chunk.labels[0])
            yield chunk


def _parse_plain(text: str) -> Chunk | None:
    """scikit-learn's reading of tidy text, or None."""
    from sklearn.datasets import load_svmlight_file

    data = text.encode(errors="replace")
    if data.translate(None, _PLAIN_CHARACTERS):
        return None
    try:
        features, labels = load_svmlight_file(io.BytesIO(data), zero_based=True)
    except (ValueError, OverflowError):
        return None
    finite = np.isfinite(features.data).all() and np.isfinite(labels).all()
    if not finite or not features.nnz or features.shape[1] > MAX_WIDTH:
        return None
    return Chunk(labels, sparse.csr_array(features))


def _parse_carefully(
    path: Path, first_line: int, text: str, notes: Notes, labelled: bool | None
) -> Chunk:
    labels, starts = [], [0]
    indices: list[int] = []
    values: list[float] = []
    for number, line in enumerate(text.split("\n"), first_line):
        tokens = line.partition("#")[0].replace("\u2212", "-").split()
        if not tokens:
            continue
        try:
            has_label = ":" not in tokens[0]
            if labelled is not None and has_label != labelled:
                raise ValueError("some rows have a label and some do not")
            labelled = has_label
            labels.append(_label(tokens.pop(0)) if has_label else math.nan)
            row = _entries(tokens)
        except ValueError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
        if notes.zero_line is None and 0 in row:
            notes.zero_line = number
        indices += row
        values += row.values()
        starts.append(len(indices))
    features = sparse.csr_array(
        (np.array(values, float), np.array(indices, np.int32), np.array(starts, np.int32)),
        shape=(len(labels), max(indices, default=-1) + 1),
    )
    features.sort_indices()
    return Chunk(np.array(labels, float), features)


def _label(token: str) -> float:
    if "," in token:
        raise ValueError(f"{quote(token)} gives several labels; a row must have one")
    if not _NUMBER.fullmatch(token) or not math.isfinite(float(token)):
        raise ValueError(f"the label {quote(token)} is not a finite number")
    return float(token)


def _entries(tokens: list[str]) -> dict[int, float]:
    row: dict[int, float] = {}
    for token in tokens:
        index, colon, text = token.partition(":")
        if not (index.isascii() and index.isdigit() and colon):
            if index == "qid":
                continue
            if index[:1] == "-" and index[1:].isdigit() and colon:
                raise ValueError(f"the index in {quote(token)} is negative")
            raise ValueError(f"expected index:value, got {quote(token)}")
        if len(index) > 30 or (column := int(index)) >= MAX_WIDTH:
            raise ValueError(f"the index {quote(index)} is past the limit of {MAX_WIDTH:,}")
        if not _NUMBER.fullmatch(text) or not math.isfinite(value := float(text)):
            if ":" in text:
                raise ValueError(f"{quote(token)} has two colons; is a space missing?")
            raise ValueError(f"the value in {quote(token)} is not a finite number")
        if column in row:
            raise ValueError(f"duplicate index {column}: it appears twice")
        row[column] = value
    return row
