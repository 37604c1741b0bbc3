"""One table in every format, and as frames."""

import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest

from dsagd import InputError
from dsagd.data.formats.arrays import from_arrays
from tests.data.tables import columns_of, labels_of, loaded, told, write

COLUMNS = {
    "size": [1.5, None, 3.0, 7.5],
    "town": ["Köln", "New York", None, "Köln"],
    "member": [True, False, False, True],
    "since": [datetime.datetime(2020, 1, n, 9, 30) for n in range(1, 5)],
    "class": ["no", "yes", "yes", "no"],
}
FEATURES = {
    "size": [1.5, 4, 3, 7.5],
    "size is missing": [0, 1, 0, 0],
    "town=Köln": [1, 0, 0, 1],
    "town=New York": [0, 1, 0, 0],
    "town is missing": [0, 0, 1, 0],
    "member": [1, 0, 0, 1],
}
ARFF = """% a comment
@RELATION people
@attribute size real
@attribute town {Köln,'New York'}
@attribute member numeric
@attribute since date "yyyy-MM-dd"
@attribute\tclass {no,yes}
@data
1.5,Köln,1,2020-01-01,no
?,'New York',0,2020-01-02,yes
% another
3, ?, 0, 2020-01-03, yes
7.5,Köln,1,2020-01-04,no
"""


def save_sheets(path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("rows")
    for row in (["People"], [], COLUMNS, *zip(*COLUMNS.values(), strict=True)):
        sheet.append(list(row))
    book.save(path)


SAVERS = {
    "t.csv": pd.DataFrame(COLUMNS).to_csv,
    "t.parquet": pd.DataFrame(COLUMNS, index=[5, 3, 9, 1]).astype({"town": "category"}).to_parquet,
    "polars.parquet": pl.DataFrame(COLUMNS).write_parquet,
    "t.xlsx": save_sheets,
    "t.arff": lambda path: write(ARFF, path),
}


@pytest.mark.parametrize("path", SAVERS)
def test_every_format_gives_the_same_features(path):
    SAVERS[path](path)
    data = loaded(path)
    assert (columns_of(data), labels_of(data)) == (FEATURES, COLUMNS["class"])
    assert "since (dates or times)" in told(data)


@pytest.mark.parametrize("path", ["t.parquet", "t.xlsx", "t.arff"])
def test_a_damaged_file_is_refused_by_name_or_read(path):
    SAVERS[path](path)
    whole, generator, refused = Path(path).read_bytes(), np.random.default_rng(0), []
    for n in range(30):
        damaged = bytearray(whole)
        damaged[generator.integers(len(whole))] ^= 1 << generator.integers(8)
        try:
            loaded(write(bytes(damaged) if n % 3 else whole[: len(whole) * (n + 1) // 33], path))
        except InputError as error:
            refused.append(str(error))
    assert len(refused) >= 10
    assert all(message.startswith(path) for message in refused)


@pytest.mark.parametrize(
    "make",
    [
        pd.DataFrame,
        pl.DataFrame,
        lambda columns: pd.DataFrame(columns).convert_dtypes(),
        lambda columns: pd.DataFrame(columns, dtype=object),
        lambda columns: pd.DataFrame(columns | {"size": ["1.5", "?", 3, 7.5]}),
        lambda columns: pl.DataFrame(columns).cast({"town": pl.Categorical}),
    ],
)
def test_frames_give_the_same_features(make):
    frame = make(COLUMNS)
    data = loaded("unused", given=from_arrays("data", frame[list(COLUMNS)[:-1]], frame["class"]))
    assert (columns_of(data), labels_of(data)) == (FEATURES, COLUMNS["class"])


def test_numbers_that_the_source_calls_categorical_are_levels():
    frame = pd.DataFrame({"grade": pd.Categorical([2, 10, 2])})
    given = loaded("unused", given=from_arrays("data", frame, [0, 1, 1]))
    text = "@relation r\n@attribute grade {2,10}\n@attribute y {0,1}\n@data\n2,0\n10,1\n{1 1}\n"
    for data in (given, loaded(write(text, "t.arff"))):
        assert columns_of(data) == {"grade=2": [1, 0, 1], "grade=10": [0, 1, 0]}
        assert labels_of(data) == [0, 1, 1]


def test_a_long_column_of_distinct_words_keeps_each_word_and_number():
    cells = [f"Code {n}" for n in range(150)] + [
        "12.5",
        "1,200.50",
        "N/A",
        " two  spaces",
        "99.50%",
    ]
    frame = from_arrays("data", pd.DataFrame({"c": cells})).features
    words = [frame.heading.texts[code] for code in frame.codes("c")]
    assert words == [*cells[:150], "", "", "", "two spaces", "99.50%"]
    np.testing.assert_array_equal(
        frame.values("c")[149:], [np.nan, 12.5, 1200.5, np.nan, np.nan, 0.995]
    )
