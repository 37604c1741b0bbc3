"""Which of a table's columns is the label, which the weight, and which are left out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dsagd.config.data import Cell, DataSettings
from dsagd.data.fingerprint import fingerprint
from dsagd.data.formats.cells import VAGUE, Lexicon
from dsagd.data.formats.header import USUAL_LABELS
from dsagd.data.formats.numerals import parse_number
from dsagd.data.frame import Frame, Heading, frame_of_numbers
from dsagd.data.spelling import label_text, name_key
from dsagd.data.table import Notes, Table
from dsagd.errors import InputError
from dsagd.text import is_decoded, quote

_TOTALS = ("total", "sum", "grand total")
_NO_LABEL = (".", "..", "_", "--")
_LISTED = 200


def take_labels(frame: Frame, settings: DataSettings, needed: bool) -> Table:
    name = _label_column(frame, settings.label, needed)
    if needed:
        frame.require_cells([name or ""])
        _refuse_totals(frame.without(map(frame.find, settings.ignore)))
    return with_labels(frame, name, settings)


def with_labels(frame: Frame, name: str | None, settings: DataSettings) -> Table:
    """`name` is the label column, if there is one."""
    frame = with_gaps(frame, settings.missing_values)
    if name is None:
        return Table(frame.source, frame, None, "")
    labels, names = _read_labels(frame, name, name in map(frame.find, settings.categorical))
    notes = Notes(names=names, boolean=frame.columns[name] in frame.heading.booleans, label=name)
    known = None if np.isnan(labels).all() else labels
    return Table(frame.source, frame.without([name]), known, "", notes)


def interpret_labels(table: Table) -> Table:
    """Where the labels choose the task, `$5` and `5%` are numbers, and `.` is no label."""
    names, frame, column = table.notes.names, table.features, table.notes.label
    if not names or table.labels is None or not isinstance(frame, Frame) or column is None:
        return table
    blank = [n for n, name in enumerate(names) if name in _NO_LABEL]
    labels = np.where(np.isin(table.labels, blank), np.nan, table.labels)
    amounts, codes = Lexicon(Heading(decimal=frame.heading.decimal)).read(names)
    is_amount = ~np.isnan(amounts) & [not name.isalpha() for name in names]
    # Without any words, they are numbers that data.categorical made text.
    if codes is not None and np.delete(is_amount, blank).all():
        values = np.append(amounts, np.nan)[np.nan_to_num(labels, nan=-1).astype(np.intp)]
        return replace(table, labels=values, notes=replace(table.notes, names=None))
    return replace(table, labels=labels)


def with_gaps(frame: Frame, spellings: Sequence[Cell]) -> Frame:
    """With these cells as gaps."""
    if not spellings:
        return frame
    keys = {name_key(str(cell)) for cell in spellings}
    is_gap = np.array([name_key(text) in keys for text in frame.heading.texts])
    words = frame.words.copy()
    words.data[is_gap[words.data]] = 0
    words.eliminate_zeros()
    return replace(frame, words=words, gap_numbers=_numbers_among(spellings))


def narrow(table: Table, settings: DataSettings) -> Table:
    """Only the features remain as columns; the weights and the fingerprint are filled in."""
    frame = table.features
    if not isinstance(frame, Frame):
        if not (settings.categorical or settings.missing_values or settings.weight):
            return table
        if not isinstance(frame, np.ndarray):
            raise InputError(
                f"{table.source}: data.categorical, data.missing_values and data.weight are for "
                "tables, but these rows are sparse"
            )
        frame = frame_of_numbers(table.source, frame)
    frame = with_gaps(frame, settings.missing_values)
    weight = frame.find(settings.weight) if settings.weight else None
    if weight and weight == table.notes.label:
        raise InputError(f"{table.source}: data.weight={settings.weight} is the label column")
    labels = table.labels
    if labels is not None and frame.gap_numbers and not table.notes.names:
        labels = np.where(np.isin(labels, frame.gap_numbers), np.nan, labels)
    weights = _read_weights(frame, weight, labels) if weight else table.weights
    frame = frame.without([weight, *map(frame.find, settings.ignore)])
    table = replace(table, features=frame, labels=labels, weights=weights)
    if table.digest or labels is None:
        return table
    return replace(table, digest=fingerprint(table, frame))


def list_columns(names: Sequence[str]) -> str:
    """The label is usually the first or the last, so a long list loses its middle."""
    quoted = list(map(quote, names))
    if len(quoted) > _LISTED:
        quoted[_LISTED // 2 : -_LISTED // 2] = [f"({len(quoted) - _LISTED:,} more)"]
    return ", ".join(quoted)


def _label_column(frame: Frame, label: int | str | None, needed: bool) -> str | None:
    source, layout = frame.source, frame.layout
    if isinstance(label, int):
        if -len(layout) <= label < len(layout):
            return layout[label]
        if str(label) in layout:
            return str(label)
        raise InputError(f"{source}: data.label={label}, but there are {len(layout)} columns")
    wanted = USUAL_LABELS if label is None else (name_key(label),)
    written = frame.heading.names or []
    found = [
        name for name, at in frame.columns.items() if written and name_key(written[at]) in wanted
    ]
    if label in found and written.count(label) == 1:
        return label
    if len(found) == 1 or not (found or needed):
        return next(iter(found), None)
    if not frame.named:
        raise InputError(
            f"{source}: the table has no header; set data.label to the label column's position, "
            "from 0 (-1 is the last)"
        )
    names = list_columns(layout)
    if label is None:
        raise InputError(f"{source}: set data.label to the label column, one of {names}")
    count = "more than one" if found else "no"
    raise InputError(f"{source}: data.label={label} names {count} column; they are {names}")


def _read_labels(
    frame: Frame, name: str, as_text: bool
) -> tuple[NDArray[np.float64], list[str] | None]:
    """Numbers or, where they are text, each one's place in the order of first appearance."""
    values, codes, texts = frame.values(name), frame.codes(name), frame.heading.texts
    if not codes.any() or frame.columns[name] in frame.heading.booleans:
        return values, None
    distinct = np.unique(codes[codes > 0]).tolist()
    is_number = ~np.isnan(values) & (codes == 0)
    if is_number.any() and not as_text:
        is_word = np.isin(codes, [code for code in distinct if texts[code].lower() not in VAGUE])
        if not is_word.any():
            return values, None
        few_words = is_word.sum() <= is_number.sum()
        row = int((is_word if few_words else is_number).argmax())
        cell = texts[codes[row]] or label_text(values[row])
        kinds = ("text", "numbers") if few_words else ("a number", "text")
        raise InputError(
            f"{frame.where(row)}: the label {quote(cell)} is {kinds[0]}, but most are {kinds[1]}; "
            "correct it, list it in data.missing_values, or name the column in data.categorical"
        )
    numbers, places = np.unique(values[is_number], return_inverse=True)
    codes[is_number] = len(texts) + places
    texts = texts + [label_text(number) for number in numbers]
    present = np.flatnonzero(codes)
    kept, first, places = np.unique(codes[present], return_index=True, return_inverse=True)
    for code, row in zip(kept, present[first], strict=True):
        if not is_decoded(texts[code]):
            raise InputError(
                f"{frame.where(row)}: the label {quote(texts[code])} is not UTF-8; "
                "set data.encoding, such as cp1252"
            )
    labels = np.full(len(codes), np.nan)
    labels[present] = first.argsort().argsort()[places]
    return labels, [texts[code] for code in kept[first.argsort()]]


def _read_weights(
    frame: Frame, name: str, labels: NDArray[np.float64] | None
) -> NDArray[np.float64]:
    weights = frame.values(name)
    if labels is not None:
        weights[np.isnan(labels)] = 0
    if len(bad := np.flatnonzero(~(weights >= 0))):
        raise InputError(f"{frame.where(bad[0], name)}: a weight must be a number, 0 or more")
    return weights


def _refuse_totals(frame: Frame) -> None:
    last = frame.words[[-1], :].toarray()[0]
    for name, at in frame.columns.items():
        text = frame.heading.texts[last[at]]
        if text.lower().rstrip("s:") in _TOTALS and (frame.codes(name) == last[at]).sum() == 1:
            raise InputError(f"{frame.where(-1)}: remove this row of {quote(text)}")


def _numbers_among(cells: Sequence[Cell]) -> tuple[float, ...]:
    return tuple(n for cell in cells if (n := parse_number(str(cell), ".")) is not None)
