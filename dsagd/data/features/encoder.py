"""Applying a schema to a table's rows."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dsagd.data.features.schema import Field, Schema
from dsagd.data.features.survey import distinct_cells
from dsagd.data.features.words import Word, classify
from dsagd.data.formats.cells import VAGUE
from dsagd.data.formats.numerals import is_number
from dsagd.data.frame import Frame, Rows
from dsagd.data.spelling import Speller
from dsagd.data.table import Features
from dsagd.errors import InputError
from dsagd.text import is_decoded, quote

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


def encode(schema: Schema, frame: Frame, rows: Rows) -> Features:
    """[rows, features], not yet scaled. It is sparse if a column has levels, or most are zero."""
    frame = schema.align(frame)
    frame.require_cells(each.name for each in schema.fields)
    numeric = [each for each in schema.fields if each.kind != "levels"]
    names, means = [each.name for each in numeric], np.array([each.mean for each in numeric])
    for each in numeric:
        _require_numbers(each, frame, rows)
    # A row has a slot for each number, each gap indicator and each column's level.
    slots = _Slots(schema)
    chosen = [
        _features(each, frame, rows, schema) for each in schema.fields if each.kind == "levels"
    ]
    sample = next(frame.chunks(names, rows[:: len(rows) // 200 + 1]), (None, means))[1]
    is_dense = np.count_nonzero(sample) >= _DENSE_FROM * sample.size
    data = np.empty(len(rows) * slots.count)
    indices = np.empty(0 if is_dense and not chosen else len(data), np.int32)
    starts = np.zeros(len(rows) + 1, np.int32 if len(data) < 2**31 else np.int64)
    for part, numbers in frame.chunks(names, rows):
        gaps = np.isnan(numbers)
        if gaps.any():
            if schema.missing == "refuse":
                row, column = np.argwhere(gaps)[0]
                raise _gap_error(frame, rows[part][row], names[column])
            np.copyto(numbers, means, where=gaps)
        values, features = slots.fill(numbers, gaps, [each[part] for each in chosen])
        if not len(indices):
            data.reshape(len(rows), -1)[part] = values
            continue
        stored = (values != 0) | (slots.is_number & is_dense)
        ends = starts[part.start] + np.cumsum(stored.sum(axis=1))
        starts[1:][part] = ends
        data[starts[part.start] : ends[-1]] = values[stored]
        indices[starts[part.start] : ends[-1]] = features[stored]
    if is_dense and not chosen:
        return data.reshape(len(rows), slots.count)
    end = starts[-1]
    return sparse.csr_array((data[:end], indices[:end], starts), (len(rows), slots.width))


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


class _Slots:
    def __init__(self, schema: Schema) -> None:
        firsts: list[int] = []
        self._numbers: list[tuple[int, int]] = []
        self._gaps: list[tuple[int, int]] = []
        """(slot, column among the numeric ones)"""
        self._levels: list[int] = []
        self.width = column = 0
        for each in schema.fields:
            if each.kind == "levels":
                self._levels.append(len(firsts))
                firsts.append(self.width)
            else:
                for wanted, slots in (
                    (each.is_numeric, self._numbers),
                    (each.has_gaps, self._gaps),
                ):
                    if wanted:
                        slots.append((len(firsts), column))
                        firsts.append(self.width + (slots is self._gaps and each.is_numeric))
                column += 1
            self.width += len(each.features)
        self.count, self._firsts = len(firsts), np.array(firsts, np.int32)
        self.is_number = np.isin(np.arange(self.count), [slot for slot, _ in self._numbers])

    def fill(
        self, numbers: NDArray[np.float64], gaps: NDArray[np.bool_], chosen: list[NDArray[np.int32]]
    ) -> tuple[NDArray[np.float64], NDArray[np.int32]]:
        """Each slot's value and feature, both [rows, slots]."""
        features = np.broadcast_to(self._firsts, (len(numbers), self.count))
        if self.is_number.all():
            return numbers, features
        values, features = np.empty(features.shape), features.copy()
        for pairs, source in ((self._numbers, numbers), (self._gaps, gaps)):
            slots, columns = np.array(pairs, np.intp).reshape(-1, 2).T
            values[:, slots] = source[:, columns]
        for slot, offsets in zip(self._levels, chosen, strict=True):
            values[:, slot] = offsets >= 0
            features[:, slot] += offsets
        return values, features


def _levels(field: Field, frame: Frame, rows: Rows) -> tuple[NDArray[np.int32], str]:
    """Each row's level, `_GAP` or `_UNSEEN`; and one of the unseen ones."""
    texts, places = distinct_cells(frame, field.name, rows)
    for place, text in enumerate(texts):
        if not is_decoded(text):
            where = frame.where(rows[(places == place).argmax()], field.name)
            raise InputError(
                f"{where}: {quote(text)} is not UTF-8; set data.encoding, such as cp1252"
            )
    found = np.array(list(map(Speller(field.levels).find, texts)), np.int32)
    unseen = texts[found.argmin()] if (found < 0).any() else ""
    return np.append(np.where(found < 0, _UNSEEN, found), _GAP).astype(np.int32)[places], unseen


def _features(field: Field, frame: Frame, rows: Rows, schema: Schema) -> NDArray[np.int32]:
    """Which of the field's features is 1 in each row, or a negative number for none."""
    levels, _ = _levels(field, frame, rows)
    gaps = levels == _GAP
    if schema.missing == "refuse" and gaps.any():
        raise _gap_error(frame, rows[gaps.argmax()], field.name)
    levels -= field.reference
    if field.has_gaps:
        levels[gaps] = len(field.features) - 1
    return levels


def _require_numbers(field: Field, frame: Frame, rows: Rows, percents: bool = True) -> None:
    if not frame.has_words(field.name) and field.kind != "percent":
        return
    codes, texts = frame.codes(field.name)[rows], frame.heading.texts
    values = frame.values(field.name)[rows]
    odd = np.unique(codes[(codes > 0) & np.isnan(values)]).tolist()
    wrong = [code for code in odd if texts[code].lower() not in VAGUE]
    if percents and field.kind != "percent":
        # Among 12 and 15, 14% is more likely 14 than 0.14.
        wrong += [code for code in np.unique(codes).tolist() if texts[code].endswith("%")]
    if wrong:
        row = int(np.isin(codes, wrong).argmax())
        complaint = _complaint(texts[codes[row]], frame.heading.decimal)
        raise InputError(f"{frame.where(rows[row], field.name)}: {complaint}")
    if field.kind == "percent" and (bare := (codes == 0) & (abs(values) > 1)).any():
        where = frame.where(rows[bare.argmax()], field.name)
        raise InputError(f"{where}: {values[bare.argmax()]:g} lacks the % that the others have")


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
