"""Typed columns, from Arrow. Importing this module imports pyarrow."""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import compute, types

from dsagd.data.formats.cells import Cells, Lexicon
from dsagd.data.frame import Heading

_PLAIN_WORD = (r"^[!-~]( ?[!-~]){4,} ?[!-$&-~]$", r"[A-DF-Za-df-z:/]|[0-9]-[0-9]")
"""Text that meets both is tidy, and is neither a number, a percentage, a flag nor a gap."""


def note_types(kinds: list[pa.DataType], heading: Heading) -> None:
    heading.declared = [n for n, kind in enumerate(kinds) if types.is_dictionary(kind)]
    heading.booleans = [n for n, kind in enumerate(kinds) if types.is_boolean(kind)]


def read_column(column: pa.Array | pa.ChunkedArray, lexicon: Lexicon) -> Cells:
    if isinstance(column, pa.ChunkedArray):
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    kind = column.type
    if types.is_dictionary(kind):
        return _read_coded(column, lexicon)
    if types.is_duration(kind):
        per_second = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[kind.unit]
        return to_numbers(column.cast(pa.int64())) / per_second, None
    if types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind):
        numbers = to_numbers(column)
        if not np.isinf(numbers).any():
            return numbers, None
    elif types.is_string(kind) and lexicon.decimal == ".":
        try:
            # A failing cast is slow, so a few cells are tried first.
            column[:20].cast(pa.float64())
            numbers = to_numbers(column)
            if not np.isinf(numbers).any():
                return numbers, None
        except pa.ArrowInvalid:
            pass
    elif types.is_timestamp(kind):
        column = column.cast(pa.timestamp(kind.unit)).cast(pa.date32(), safe=False)
    try:
        return _read_coded(compute.dictionary_encode(column), lexicon)
    except pa.ArrowNotImplementedError:  # lists and other nested values
        return lexicon.read([as_text(value) for value in column.to_pylist()])


def to_numbers(column: pa.Array | pa.ChunkedArray) -> NDArray[np.float64]:
    doubles = column if column.type == pa.float64() else column.cast(pa.float64(), safe=False)
    return np.asarray(doubles.to_numpy(zero_copy_only=False))


def as_text(value: Any) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="surrogateescape")
    return "" if value is None else str(value)


def _read_coded(column: pa.DictionaryArray, lexicon: Lexicon) -> Cells:
    which = column.indices
    which = (which.cast(pa.int32()).fill_null(-1) if which.null_count else which).to_numpy()
    distinct = column.dictionary
    is_text = types.is_string(distinct.type) or types.is_large_string(distinct.type)
    if not is_text or len(distinct) < 100:
        return lexicon.read_coded(map(as_text, distinct.to_pylist()), which)
    # Identifiers and times differ in every row, and reading each in Python would take longest.
    plain = compute.and_(*(compute.match_substring_regex(distinct, test) for test in _PLAIN_WORD))
    plain = plain.fill_null(False)
    is_plain = plain.to_numpy(zero_copy_only=False)
    words, others = distinct.filter(plain), distinct.filter(compute.invert(plain))
    places = np.append(np.argsort(np.argsort(~is_plain, kind="stable")), -1)
    return lexicon.read_coded(
        map(as_text, others.to_pylist()), places[which], words.to_numpy(False).tolist()
    )
