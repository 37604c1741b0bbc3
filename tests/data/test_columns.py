"""What each column of a table is taken for."""

import numpy as np
import pytest

from dsagd import InputError
from dsagd.config.data import DataSettings
from dsagd.data.loading import Request, load
from dsagd.gossip.world import World
from tests.data.tables import FIT, columns_of, loaded, rows_of, told, write, write_columns

ROWS = 120
RANDOM = np.random.default_rng(0)
MEASURED = RANDOM.normal(size=ROWS).round(3).tolist()


def cycle(*cells):
    return [cells[n % len(cells)] for n in range(ROWS)]


def table(name, cells):
    return write_columns(**{name: cells, "x": MEASURED, "y": cycle(0, 1, 1)})


@pytest.mark.parametrize(
    ("name", "cells", "features"),
    [
        ("c", cycle("b", "a", "A ", "B"), ["c=A", "c=B", "c=a", "c=b"]),
        ("c", cycle("Male", "male", "Male", "female."), ["c=Male", "c=female."]),
        ("c", cycle("True", "FALSE", "true"), ["c"]),
        ("c", cycle("true", "false", "maybe"), ["c=false", "c=maybe", "c=true"]),
        ("c", cycle(0, 1.0, 2, 0, 1, "3+"), ["c=0", "c=1", "c=2", "c=3+"]),
        ("c", cycle("None", "Brick", "NA"), ["c=Brick", "c=None", "c is missing"]),
        ("c", cycle(1.5, "None", 2, " ", 3, "-"), ["c", "c is missing"]),
        ("c", cycle(7, ""), ["c is missing"]),
        ("c", cycle("5%", "12.5 %", 0), ["c"]),
        ("c", cycle("10-14", "15-19", "0-4"), ["c=0-4", "c=10-14", "c=15-19"]),
        ("boat", cycle(1, 2, 1, 2, "A", "B"), ["boat=1", "boat=2", "boat=A", "boat=B"]),
        ("sales to date", cycle(40_000, 41_000), ["sales to date"]),
        ("'c'", cycle(1, 2), ["c"]),
        ("month", cycle("may", "jun"), ["month=jun", "month=may"]),
        ("c", cycle("1. Married", "2. Separated"), ["c=1. Married", "c=2. Separated"]),
        ("c", cycle("Junior 10", "Market 12"), ["c=Junior 10", "c=Market 12"]),
        ("c", cycle("66:70", "71:75"), ["c=66:70", "c=71:75"]),
        ("subject", cycle("art", "law"), ["subject=art", "subject=law"]),
        ("subject", cycle(1, 2), ["subject=1", "subject=2"]),
        ("use_case_id", cycle("a", "b"), ["use_case_id=a", "use_case_id=b"]),
        ("PID", cycle(*range(7)), ["PID"]),
        ("Zip Code", cycle("02134", 90210), ["Zip Code=2134", "Zip Code=90210"]),
        ("store_id", cycle(3, 10, 3), ["store_id=3", "store_id=10"]),
        ("year", list(range(1900, 1900 + ROWS)), ["year"]),
        ("amount paid", RANDOM.permutation(10_000)[:ROWS].tolist(), ["amount paid"]),
    ],
)
def test_a_column_gives_these_features(name, cells, features):
    assert loaded(table(name, cells), **FIT).encoding.names == [*features, "x"]


@pytest.mark.parametrize(
    ("name", "cells", "reason"),
    [
        ("PassengerId", RANDOM.permutation(ROWS).tolist(), "an identifier"),
        ("patient_id", cycle(*range(10)), "an identifier"),
        ("Subject", cycle(*range(300, 320)), "an identifier"),
        ("pidnum", RANDOM.permutation(ROWS).tolist(), "an identifier"),
        ("instant", list(range(1, ROWS + 1)), "an identifier"),
        ("c", [f"{n:04}-XKCD" for n in range(ROWS)], "an identifier"),
        ("c", [f"PC {n}" if n % 4 else 1000 + n // 8 for n in range(ROWS)], "too many different"),
        ("c", [100 + n // 2 if n % 4 else f"A/5 {n}" for n in range(ROWS)], "too many different"),
        ("c", [f"it broke after {n} days" for n in range(ROWS)], "free text"),
        ("c", cycle(0.1), "constant"),
        ("c", cycle("same"), "constant"),
    ],
)
def test_fit_leaves_out_what_train_warns_of(name, cells, reason):
    fitted, trained = loaded(table(name, cells), **FIT), loaded("t.csv")
    assert fitted.encoding.names == ["x"]
    assert f"left out {name} ({reason}" in told(fitted)
    assert "data.prune" in told(fitted)
    assert not fitted.warnings
    assert trained.encoding.width > 1
    assert f"kept {name} ({reason}" in trained.warnings[0]


@pytest.mark.parametrize(
    "form",
    [
        *("2024-01-{:02}", "{}/1/2024", "1/{}/24", "{}.01.2024", "{} Jan 2024", "{}-Jan-24"),
        *('"January {}, 2024"', "2024-01-{:02}T10:00:00+01:00", "10:{:02}", "201410{:02}T000000"),
        *("2020/01/{:02} 00:00:00+00", "{:02}JAN2020:00:00:00", "2020-Jan-{:02}", "2020-W{:02}"),
        *("{}. März 2024", "Sept. {} 2024", "{} September 2024", "{}. Dezember 2024"),
        *("{} junho 2024", "{}-janv-24", "{} decembrie 2024", "{} Jan", "janv-{:02}"),
        *("Wed Jan {:02} 2020 00:00:00 GMT-0800 (PST)", "Wed Jan {} 10:00:00 UTC 2020"),
    ],
)
def test_dates_are_left_out_by_name_and_never_encoded(form):
    data = loaded(table("when", cycle(*map(form.format, (1, 2, 13)))))
    assert data.encoding.names == ["x"]
    assert "when (dates or times)" in data.warnings[0]


@pytest.mark.parametrize("typo", ["1O", "about 3", "#DIV/0!", "1.2.3", "<5", "14%", "2024-01-02"])
@pytest.mark.parametrize("cells", [MEASURED, cycle(0, 1), list(range(ROWS, 0, -1))])
def test_a_typo_among_numbers_is_an_error_with_its_line(cells, typo):
    with pytest.raises(InputError, match=r"t\.csv, line 42, column 'c': "):
        loaded(table("c", [*cells[:40], typo, *cells[41:]]), missing="drop", **FIT)


def test_a_word_for_a_gap_is_refused_until_it_is_listed():
    cells = ["not taken" if n % 3 else value for n, value in enumerate(MEASURED)]
    with pytest.raises(InputError, match=r"line 3.*data\.missing_values"):
        loaded(table("c", cells), **FIT)
    cells[0] = -9
    data = loaded(table("c", cells), missing_values=["Not Taken", -9])
    assert sum(columns_of(data)["c is missing"]) == 81


def test_gaps_are_filled_dropped_or_refused():
    path = write("a,b,y\n1,u,0\n?,v,1\n5,,1\n6,u,\n3,v,1\n0,u,0\n")
    data = loaded(path)
    assert columns_of(data) == {
        "a": [1, 2.25, 5, 3, 0],
        "a is missing": [0, 1, 0, 0, 0],
        "b=u": [1, 0, 0, 0, 1],
        "b=v": [0, 1, 0, 1, 0],
        "b is missing": [0, 0, 1, 0, 0],
    }
    assert "left out 1 row without a label" in told(data)
    dropped = loaded(path, missing="drop")
    assert rows_of(dropped).tolist() == [[1, 1, 0], [3, 0, 1], [0, 1, 0]]
    assert "left out 2 rows with gaps" in told(dropped)
    with pytest.raises(InputError, match=r"line [34], column '[ab]': the value is missing"):
        loaded(path, missing="refuse")


def test_a_column_that_is_left_out_drops_no_rows():
    notes = [f"a note on row {n}" if n % 2 else "" for n in range(ROWS)]
    assert loaded(table("note", notes), missing="drop", **FIT).train.total_rows == ROWS


@pytest.mark.parametrize(("intercept", "names"), [(True, "a=v b=2"), (False, "a=u a=v b=2")])
def test_without_a_penalty_the_features_are_independent(intercept, names):
    path = write("a,b,y\nu,1,0\nv,1,1\nu,2,1\nv,2,0\n")
    data = loaded(path, categorical=[1], request={"drop_reference": True, "intercept": intercept})
    assert data.encoding.names == names.split()
    assert np.linalg.matrix_rank(rows_of(data)) == rows_of(data).shape[1] == 3


def test_one_hot_columns_stay_sparse_and_a_large_mean_costs_no_precision():
    seconds = [1_700_000_000 + n % 5 for n in range(ROWS)]
    path = write_columns(t=seconds, c=cycle(*"abcdefghij"), y=cycle(0, 1))
    data = loaded(path, scale="auto", request={"intercept": True})
    assert data.train.features.nnz == 3 * ROWS
    assert data.train.offset is None
    assert columns_of(data)["t"][:5] == pytest.approx(np.arange(-2, 3) / 2**0.5, abs=1e-6)


def test_diagnoses_are_levels_but_limits_of_detection_are_refused_at_their_first_line():
    codes = cycle(*(250 + n / 100 for n in range(14)), "V45", "V58", "E888", "E909")
    assert loaded(table("c", codes), **FIT).encoding.width == 19
    limits = [*MEASURED[:50], *["<0.5", "<1", ">9", "ND", 3] * 14]
    with pytest.raises(InputError, match="line 52"):
        load(
            Request(DataSettings(train=table("c", limits)), 1, [0], 0, "auto", True), World(), print
        )
