"""Arrow's CSV parser, for text on which it is known to agree with the careful one."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from pyarrow import csv

from dsagd.data.formats.arrow import read_column
from dsagd.data.formats.cells import GAPS, Lexicon, make_block
from dsagd.data.formats.header import Shape
from dsagd.data.frame import Block
from dsagd.data.threads import in_order

_NULLS = sorted({"NaN", *GAPS, *map(str.upper, GAPS)})
_LEVELS = pa.dictionary(pa.int32(), pa.string())


class FastParser:
    def __init__(self, delimiter: str, shape: Shape, lexicon: Lexicon) -> None:
        self._delimiter, self._shape, self._lexicon = delimiter, shape, lexicon
        self._numeric = shape.numeric
        """The columns that held only numbers and gaps of late. It only saves time."""
        self._table: pa.Table | None = None

    def ahead(self, texts: Iterator[tuple[int, str]]) -> Iterator[tuple[int, str]]:
        """The same stretches of text, while other threads already split the next few."""
        for stretch, table in in_order(lambda each: (each, self._split(each[1])), texts):
            self._table = table
            yield stretch

    def parse(self, first_line: int, text: str) -> Block | None:
        """The stretch that `ahead` gave last, unless one of its lines is not a full row of data."""
        table = self._table
        if table is None or ('"' in text and table.num_rows != text.count("\n")):
            return None
        columns = [read_column(column, self._lexicon) for column in table.columns]
        self._numeric = {n for n, (_, codes) in enumerate(columns) if codes is None}
        block = make_block(columns, first_line + np.arange(table.num_rows))
        suspects = np.isnan(block.numbers[:, 0]) & (np.diff(block.words.indptr) == 0)
        if np.isnan(block.numbers[suspects]).all(axis=1).any():
            return None  # a row of bare delimiters
        return None if self._may_repeat_header(text) else block

    def _may_repeat_header(self, text: str) -> bool:
        names = self._shape.names or []
        if not names or any(names[n][:1].isalpha() for n in self._numeric):
            return False
        return all(name.partition(" ")[0] in text for name in names if name.isascii())

    def _split(self, text: str) -> pa.Table | None:
        delimiter = self._delimiter
        if '"' in text and (text.count('"') % 2 or f'{delimiter} "' in text or '\n "' in text):
            return None
        if delimiter == " " and any(run in f"\n{text}" for run in ("\t", "  ", " \n", "\n ")):
            return None
        try:
            data = pa.py_buffer(text.encode())
        except UnicodeError:
            return None
        numeric = self._numeric
        kinds = [pa.float64() if n in numeric else _LEVELS for n in range(self._shape.width)]
        table = self._read(data, kinds)
        return self._read(data, [pa.string()] * len(kinds)) if table is None else table

    def _read(self, data: pa.Buffer, types: list[pa.DataType]) -> pa.Table | None:
        kinds = {str(n): kind for n, kind in enumerate(types)}
        # Blocks that fit the processor's cache are faster, but each must hold many rows.
        size = max(2**19, 2000 * len(types))
        try:
            table = csv.read_csv(
                data,
                csv.ReadOptions(column_names=list(kinds), block_size=size, use_threads=False),
                csv.ParseOptions(delimiter=self._delimiter, ignore_empty_lines=False),
                csv.ConvertOptions(
                    column_types=kinds,
                    null_values=_NULLS,
                    strings_can_be_null=True,
                    decimal_point=self._lexicon.decimal,
                ),
            )
        except pa.ArrowInvalid:
            return None
        return table.combine_chunks()
