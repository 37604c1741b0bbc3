"""Arrow's CSV parser, for text on which it is known to agree with the careful one."""

import numpy as np
import pyarrow as pa
from pyarrow import csv

from dsagd.data.formats.arrow import read_column
from dsagd.data.formats.cells import GAPS, Cells, Lexicon, make_block
from dsagd.data.formats.header import Shape
from dsagd.data.frame import Block

_NULLS = sorted({"NaN", "NULL", *GAPS, *map(str.upper, GAPS)})


class FastParser:
    def __init__(self, delimiter: str, shape: Shape, lexicon: Lexicon) -> None:
        self._delimiter, self._shape, self._lexicon = delimiter, shape, lexicon
        self._names = [str(n) for n in range(shape.width)]
        self._numeric: set[str] = set()
        """The columns that held only numbers and gaps in the last stretch."""

    def parse(self, first_line: int, text: str) -> Block | None:
        """None unless each line is one full row of data."""
        if not self._is_regular(text):
            return None
        try:
            data = pa.py_buffer(text.encode())
        except UnicodeError:
            return None
        columns = self._read(data, self._numeric) or self._read(data, set())
        if not columns or len(columns[0][0]) != text.count("\n"):
            return None
        block = make_block(columns, first_line + np.arange(len(columns[0][0])))
        suspects = np.isnan(block.numbers[:, 0]) & (np.diff(block.words.indptr) == 0)
        if np.isnan(block.numbers[suspects]).all(axis=1).any():
            return None  # a row of bare delimiters
        return block

    def _is_regular(self, text: str) -> bool:
        delimiter, header = self._delimiter, self._shape.header
        if '"' in text and (text.count('"') % 2 or f'{delimiter} "' in text or '\n "' in text):
            return False
        if delimiter == " " and any(run in f"\n{text}" for run in ("\t", "  ", " \n", "\n ")):
            return False
        # The header's longest names are the least likely to be there by chance.
        return not header or not all(name in text for name in sorted(header, key=len)[:-4:-1])

    def _read(self, data: pa.Buffer, numeric: set[str]) -> list[Cells] | None:
        kinds = {name: pa.float64() if name in numeric else pa.string() for name in self._names}
        try:
            table = csv.read_csv(
                data,
                read_options=csv.ReadOptions(
                    column_names=self._names, block_size=max(2**20, data.size // 2)
                ),
                parse_options=csv.ParseOptions(delimiter=self._delimiter, ignore_empty_lines=False),
                convert_options=csv.ConvertOptions(
                    column_types=kinds,
                    null_values=_NULLS,
                    strings_can_be_null=True,
                    decimal_point=self._lexicon.decimal,
                ),
            )
        except pa.ArrowInvalid:
            return None
        columns = [read_column(column, self._lexicon) for column in table.columns]
        pairs = zip(self._names, columns, strict=True)
        self._numeric = {name for name, (_, codes) in pairs if codes is None}
        return columns
