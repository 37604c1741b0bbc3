"""Tables from Python: pandas and Polars frames, and rows that mix numbers with text."""

import sys
from typing import Any

import numpy as np

from dsagd.data.formats.cells import Lexicon, make_block
from dsagd.data.frame import Frame, Heading, make_frame
from dsagd.data.spelling import tidy_name
from dsagd.errors import InputError


def is_frame(value: Any) -> bool:
    if not any(library in sys.modules for library in ("pandas", "polars", "pyarrow")):
        return False
    from narwhals.dependencies import is_into_dataframe

    return bool(is_into_dataframe(value))


def read_frame(source: str, native: Any) -> Frame:
    import narwhals
    import pyarrow as pa

    from dsagd.data.formats.arrow import note_types, read_column

    try:
        frame = narwhals.from_native(native, eager_only=True)
    except (ValueError, TypeError) as error:
        raise InputError(f"{source}: {error}") from error
    if 0 in frame.shape:
        raise InputError(f"{source}: expected [rows, features], got shape {frame.shape}")
    names = [tidy_name(str(name)) or str(n) for n, name in enumerate(frame.columns)]
    heading = Heading(names, unit="row")
    lexicon, columns, kinds = Lexicon(heading), [], []
    for series in frame.iter_columns():
        try:
            array = series.to_arrow()
            columns.append(read_column(array, lexicon))
            kinds.append(array.type)
        except (pa.ArrowException, TypeError, OverflowError):  # objects of several types
            columns.append(lexicon.read([_as_text(value) for value in series.to_list()]))
            kinds.append(pa.string())
    note_types(kinds, heading)
    return make_frame(source, make_block(columns, np.arange(len(frame))), heading)


def read_objects(source: str, rows: Any) -> Frame:
    """Rows without column names, whose cells are anything."""
    cells = np.asarray(rows, dtype=object)
    if cells.ndim != 2 or 0 in cells.shape:
        raise InputError(f"{source}: expected [rows, features], got shape {cells.shape}")
    heading = Heading(unit="row")
    lexicon = Lexicon(heading)
    columns = [lexicon.read([_as_text(value) for value in column]) for column in cells.T]
    return make_frame(source, make_block(columns, np.arange(len(cells))), heading)


def _as_text(value: Any) -> str:
    text = "" if value is None else str(value)
    return "" if text == "NaT" else text
