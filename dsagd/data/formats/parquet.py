"""Parquet files."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from dsagd.data.formats.cells import Lexicon, make_block
from dsagd.data.frame import Block, Heading
from dsagd.data.spelling import tidy_name
from dsagd.errors import InputError
from dsagd.text import reading

_CELLS_PER_BLOCK = 1_000_000


def read_parquet(
    path: Path, heading: Heading, progress: Callable[[float], None]
) -> Iterator[Block]:
    import pyarrow as pa
    from pyarrow import parquet

    from dsagd.data.formats.arrow import note_types, read_column

    lexicon, done = Lexicon(heading), 0
    with reading(path), path.open("rb") as raw:
        try:
            file = parquet.ParquetFile(raw)
            # pandas stores an index without a name as a column.
            fields = [f for f in file.schema_arrow if not f.name.startswith("__index_level_")]
            heading.names, heading.unit = [tidy_name(field.name) for field in fields], "row"
            note_types([field.type for field in fields], heading)
            names = [field.name for field in fields]
            for batch in file.iter_batches(_CELLS_PER_BLOCK // (len(fields) + 1) + 1):
                pairs = zip(batch.schema.names, batch.columns, strict=True)
                columns = [read_column(column, lexicon) for name, column in pairs if name in names]
                if columns and len(batch):
                    yield make_block(columns, done + 1 + np.arange(len(batch)))
                done += len(batch)
                progress(done / max(file.metadata.num_rows, 1))
        except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
            raise InputError(f"{path}: not a whole Parquet file: {error}") from error
