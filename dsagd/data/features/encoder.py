"""Applying a schema to a table's rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dsagd.data.features.schema import Field, Schema
from dsagd.data.features.slots import Slots
from dsagd.data.features.survey import distinct_cells
from dsagd.data.features.words import Word, classify
from dsagd.data.formats.cells import VAGUE
from dsagd.data.formats.numerals import is_number
from dsagd.data.frame import Frame, Rows
from dsagd.data.spelling import Speller
from dsagd.data.table import Features
from dsagd.errors import InputError
from dsagd.text import quote

_GAP, _UNSEEN = -1, -2
_DENSE_FROM = 1 / 3
"""The share of non-zeros from which the numeric columns are stored whole."""


@dataclass(frozen=True)
class Surprise:
    """Cells of a column that training did not prepare for."""

    name: str
    unseen: int = 0
    example: str = ""
    gaps: int = 0


def encode(schema: Schema, frame: Frame, rows: Rows, intercept: bool) -> Features:
    """[rows, features + intercept], unscaled; sparse if a column has levels, or most are zero."""
    frame = schema.align(frame)
    frame.require_cells(each.name for each in schema.fields)
    numeric = [each for each in schema.fields if each.kind != "levels"]
    names, means = [each.name for each in numeric], np.array([each.mean for each in numeric])
    for each in numeric:
        _require_numbers(each, frame, rows)
    slots = Slots(schema, intercept)
    worded = [each for each in schema.fields if each.kind == "levels"]
    chosen = np.empty((len(worded), len(rows)), np.int32)
    for n, each in enumerate(worded):
        chosen[n] = _features(each, frame, rows, schema)
    sample = list(frame.map(lambda _, chunk: chunk != 0, names, rows[:: len(rows) // 200 + 1]))
    is_dense = not names or not sample or np.concatenate(sample).mean() >= _DENSE_FROM
    # Memory that no entry is written to is never really taken.
    data = np.empty((len(rows), slots.count))

    def values_of(part: slice, numbers: NDArray[np.float64]) -> NDArray[np.float64]:
        gaps = np.isnan(numbers)
        if gaps.any():
            if schema.missing == "refuse":
                name = names[gaps.any(axis=0).argmax()]
                raise _gap_error(frame, rows[np.isnan(frame.values(name, rows))].min(), name)
            np.copyto(numbers, means, where=gaps)
        return slots.values(numbers, gaps, chosen[:, part].T)

    def entries_of(part: slice, numbers: NDArray[np.float64]) -> tuple[NDArray[Any], ...]:
        values, features = values_of(part, numbers), slots.features(chosen[:, part].T)
        stored = (values != 0) | (slots.is_number & is_dense)
        return stored.sum(axis=1), values[stored], features[stored]

    if is_dense and not worded:
        list(frame.map(lambda part, x: np.copyto(data[part], values_of(part, x)), names, rows))
        return data
    flat, indices, end = data.ravel(), np.empty(data.size, np.int32), 0
    counts = [np.zeros(1, np.intp)]
    for count, values, features in frame.map(entries_of, names, rows):
        span, end = slice(end, end + len(values)), end + len(values)
        flat[span], indices[span] = values, features
        counts.append(count)
    starts = np.cumsum(np.concatenate(counts), dtype=np.int32 if end < 2**31 else np.int64)
    return sparse.csr_array((flat[:end], indices[:end], starts), (len(rows), slots.width))


def complete_rows(schema: Schema, frame: Frame, rows: Rows) -> Rows:
    """Those without a gap in any field."""
    frame, complete = schema.align(frame), np.ones(len(rows), bool)
    for each in schema.fields:
        present = ~np.isnan(frame.values(each.name)[rows])
        if each.kind == "levels":
            present |= frame.codes(each.name)[rows] > 0
        else:
            _require_numbers(each, frame, rows, percents=False)  # a typo is no gap
        complete &= present
    return rows[complete]


def surprises(schema: Schema, frame: Frame) -> list[Surprise]:
    frame, rows = schema.align(frame), np.arange(frame.shape[0])
    found = []
    for each in schema.fields:
        if each.kind != "levels":
            gaps = 0 if each.has_gaps else int(np.isnan(frame.values(each.name)).sum())
            found.append(Surprise(each.name, gaps=gaps))
            continue
        levels, unseen = _levels(each, frame, rows)
        gaps = 0 if each.has_gaps else int((levels == _GAP).sum())
        found.append(Surprise(each.name, int((levels == _UNSEEN).sum()), unseen, gaps))
    return [each for each in found if each.unseen or each.gaps]


def _levels(field: Field, frame: Frame, rows: Rows) -> tuple[NDArray[np.int32], str]:
    """Each row's level, `_GAP` or `_UNSEEN`; and one of the unseen ones."""
    texts, places = distinct_cells(frame, field.name, rows)
    found = np.array(list(map(Speller(field.levels).find, texts)), np.int32)
    found[found < 0] = _UNSEEN
    if field.has_gaps:
        found[[n for n in np.flatnonzero(found < 0) if texts[n].lower() in VAGUE]] = _GAP
    unseen = texts[found.argmin()] if (found == _UNSEEN).any() else ""
    return np.append(found, np.int32(_GAP))[places], unseen


def _features(field: Field, frame: Frame, rows: Rows, schema: Schema) -> NDArray[np.int32]:
    """Which of the field's features is 1 in each row, or a negative number for none."""
    levels, _ = _levels(field, frame, rows)
    gaps = levels == _GAP
    if schema.missing == "refuse" and gaps.any():
        raise _gap_error(frame, rows[gaps].min(), field.name)
    levels -= field.reference
    if field.has_gaps:
        levels[gaps] = len(field.features) - 1
    return levels


def _require_numbers(field: Field, frame: Frame, rows: Rows, percents: bool = True) -> None:
    if not frame.has_words(field.name) and field.kind != "percent":
        return
    codes, texts = frame.codes(field.name)[rows], frame.heading.texts
    values = frame.values(field.name, rows)
    odd = np.unique(codes[(codes > 0) & np.isnan(values)]).tolist()
    wrong = [code for code in odd if texts[code].lower() not in VAGUE]
    if percents and field.kind != "percent":
        # Among 12 and 15, 14% is more likely 14 than 0.14.
        wrong += [code for code in np.unique(codes).tolist() if texts[code].endswith("%")]
    if wrong:
        row = _earliest(rows, np.isin(codes, wrong))
        complaint = _complaint(texts[codes[row]], frame.heading.decimal)
        raise InputError(f"{frame.where(rows[row], field.name)}: {complaint}")
    if field.kind == "percent" and (bare := (codes == 0) & (abs(values) > 1)).any():
        where = frame.where(rows[row := _earliest(rows, bare)], field.name)
        raise InputError(f"{where}: {values[row]:g} lacks the % that the others have")


def _earliest(rows: Rows, faulty: NDArray[np.bool_]) -> int:
    """Which of the faulty ones comes first in the file. `rows` may be shuffled."""
    return int(np.flatnonzero(faulty)[rows[faulty].argmin()])


def _complaint(cell: str, decimal: str) -> str:
    if is_number(cell):
        return f"{quote(cell)} does not use this table's decimal mark, {decimal!r} (data.decimal)"
    if classify(cell) == Word.NEAR:
        return f"{quote(cell)} is not a finite number; write a negative one as -1"
    return (
        f"{quote(cell)} is not a finite number; correct it, list it in data.missing_values, or "
        "name the column in data.categorical or data.ignore"
    )


def _gap_error(frame: Frame, row: int, name: str) -> InputError:
    return InputError(
        f"{frame.where(row, name)}: the value is missing; fill it in, or train on a table with "
        "data.missing=mean"
    )
