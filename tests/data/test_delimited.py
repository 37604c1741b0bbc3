import csv
from pathlib import Path

import numpy as np
import pytest

from dsagd import InputError
from dsagd.config.data import DataSettings
from dsagd.data.formats.arrow_csv import FastParser
from dsagd.data.formats.header import Hints
from dsagd.data.sources import open_source
from tests.data.tables import columns_of, labels_of, loaded, rows_of, told, write

CLEAN = "size,weight,kind\n1.5,1200,café\n-2,0.25,tea\n3,4,café\n"


@pytest.mark.parametrize(
    ("content", "settings"),
    [
        (CLEAN.encode(), {}),
        (CLEAN.encode("utf-8-sig"), {}),
        (CLEAN.replace(",", "\t").encode("utf-16"), {}),
        (CLEAN.encode("cp1252"), {"encoding": "cp1252"}),
        (CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200").encode(), {}),
        (("sep=;\n" + CLEAN.replace(",", ";")).encode(), {}),
        (("Harvest, 2024\n,,\n" + CLEAN.replace("\n", "\r\n,,\r\n")).encode(), {}),
        (CLEAN.replace("1200", '"1,200"').replace("-", "\u2212").encode(), {}),
        (CLEAN.replace("\n", ",\n").replace(",", " , ").encode(), {}),
        (CLEAN.replace("kind", "Kind").replace("\n3", "\nsize,weight,Kind\n3").encode(), {}),
        (",size,weight,kind\n0,1.5,1200,café\n1,-2,.25,tea\n2,3,4,café".encode(), {}),
        (CLEAN.partition("\n")[2].encode(), {"label": -1}),
        (CLEAN.encode(), {"label": 2}),
        (CLEAN.replace("\n", ",note\n").encode(), {"ignore": "Note"}),
        (CLEAN.replace("\n", ",note\n").encode(), {"ignore": -1}),
        (CLEAN.replace("kind\n", "kind,note\n").encode(), {}),
        (CLEAN.replace(",", "\t").replace("-2", "-2\t").encode(), {}),
        (CLEAN.replace(",", ", ").encode(), {"label": -1}),
        (CLEAN.replace("kind\n", "kind\ncm,kg,-\n").encode(), {"label": -1}),
        (("Sizes,,Result\n" + CLEAN).encode(), {"label": -1}),
        (f"```csv\n{CLEAN}```\n".encode(), {}),
        (CLEAN.replace("1200", '"$1,200.00"').replace("-2", "-$2").encode(), {}),
        ('size weight kind\n"a" 1.5 1200 café\n"b" -2 .25 tea\n"c" 3 4 café'.encode(), {}),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(content, settings):
    Path("t.csv").write_bytes(content)
    data = loaded("t.csv", **{"label": "kind"} | settings)
    assert rows_of(data).tolist() == [[1.5, 1200], [-2, 0.25], [3, 4]]
    assert labels_of(data) == ["café", "tea", "café"]
    assert data.fingerprint == "7b78c3409877ef2e"  # checkpoints hold it


@pytest.mark.parametrize(
    ("content", "label", "message"),
    [
        (CLEAN.encode(), None, "set data.label .* 'size', 'weight', 'kind'"),
        (CLEAN.encode(), "sort", "data.label=sort names no column"),
        (CLEAN.encode("cp1252"), "kind", "line 2: .*data.encoding"),
        (CLEAN.replace("0.25", "5%").encode(), "kind", "line 3, .*'5%' is not a finite number"),
        (CLEAN.replace("0.25", "inf").encode(), "kind", "line 3, column 'weight'"),
        (CLEAN.replace("0.25", "O.25").encode(), "kind", "line 3, .*data.missing_values"),
        (CLEAN.replace("0.25", "(4)").encode(), "kind", "line 3, .*negative"),
        (CLEAN.replace("0.25", '"0.25').encode(), "kind", "line 3, column 'weight'"),
        (CLEAN.replace("0.25", '"0,25').encode(), "kind", "line 3: is a quote unclosed"),
        (CLEAN.replace(",tea", "").encode(), "kind", "line 3: 2 cells"),
        (b"a,y\n1,0\n2,1\n3,l\n", "y", "line 4: the label 'l' is text"),
        (CLEAN.replace("0.25", "0,25").encode(), "kind", "line 3: 4 cells"),
        ((CLEAN + "2.5,1204,Total\n").encode(), "kind", "line 5: remove this row"),
        (b"a;y\n1.234;0\n5;1\n", "y", "line 2: '1.234' .*data.decimal"),
        (b"0,1,2\n5,6,1\n7,8,0\n", -1, "line 1: .*data.header"),
        (b"land,2001,2002,2003\nx,5,6,1\nz,7,8,0\n", -1, "line 1: .*data.header"),
        (b"a,y\n", "y", "no rows"),
        (b"<stata_dta><header>\0", "y", "a Stata file; export it as CSV"),
    ],
)
def test_an_ambiguous_or_bad_table_names_the_cause(content, label, message):
    Path("t.csv").write_bytes(content)
    with pytest.raises(InputError, match=f"t.csv.*{message}"):
        loaded("t.csv", label=label)


def test_stating_the_decimal_mark_settles_the_doubt():
    Path("t.csv").write_text("a;y\n1.234;0\n5;1\n")
    assert rows_of(loaded("t.csv", decimal=",")).tolist() == [[1234], [5]]
    assert rows_of(loaded("t.csv", decimal=".")).tolist() == [[1.234], [5]]


def test_damaged_tables_never_end_in_a_traceback():
    generator, accepted = np.random.default_rng(0), 0
    for _ in range(400):
        damaged = bytearray(CLEAN.encode())
        for place in generator.integers(len(damaged), size=2):
            damaged[place] = generator.choice(list(b'01,;\t ."\n-x\0\xff'))
        Path("t.csv").write_bytes(damaged)
        try:
            data = loaded("t.csv", label=[-1, "kind"][accepted % 2])
        except InputError:
            continue
        assert np.isfinite(rows_of(data)).all()
        assert len(rows_of(data)) == len(data.train.targets) <= 4
        accepted += 1
    assert accepted > 20


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("colour,shape,eats\nred,flat,yes\nred,bell,no\nblue,flat,no\nred,flat,no\n", "colour"),
        (",c,k\n1,red,yes\n2,red,no\n3,blue,no\n4,red,no\n", "c"),
        ("red,flat,yes\nred,bell,no\nblue,flat,no\nred,flat,no\n", "0"),
        ("|a stray line\nred, 1, yes\nred, ?, no\nblue, 3, no\nred, 4, no\n", "0"),
        ("red,?,yes\nred,2,no\nblue,3,no\nred,4,no\n", "0"),
        ("c,at,y\nred,2020-01-02 10:00,yes\nred,,no\nblue,2020-01-03 11:30,no\nred,,no\n", "c"),
        ('c,n,y\nred,"a\nb, c",yes\nred,d;e,no\nblue,d;e,no\nred,d;e,no\n', "c"),
    ],
)
def test_the_header_is_found_among_columns_of_text(text, names):
    data = loaded(write(text, "t.data"), label=-1)
    assert columns_of(data)[f"{names}=red"] == [1, 1, 0, 1]
    assert labels_of(data) == ["yes", "no", "no", "no"]


@pytest.mark.parametrize("title", ["", "Stock report\n", "Stocks, 2024\n"])
@pytest.mark.parametrize("delimiter", [",", ";", "\t", "|"])
@pytest.mark.parametrize("inside", [" ", ",", ";", "|"])
def test_numbers_inside_a_cell_do_not_decide_the_delimiter(title, delimiter, inside):
    cells = [inside.join(map(str, range(n % 2, n % 2 + 6))) for n in range(60)]
    with Path("t.csv").open("w") as file:
        file.write(title)
        rows = [("c", "y"), *zip(cells, ["no", "yes", "yes"] * 20, strict=True)]
        csv.writer(file, delimiter=delimiter).writerows(rows)
    data = loaded("t.csv", label="y", categorical="c")
    assert data.encoding.names == [f"c={cells[0]}", f"c={cells[1]}"]
    assert labels_of(data) == ["no", "yes", "yes"] * 20


@pytest.mark.parametrize(
    ("above", "row"),
    [
        ("", "MSFT,Jan 1 2000,{},{}"),
        ("", "a (0,10] {} {}"),
        ('"kind" "mass" "n" "y"\n', "tea 3,07 {} {}"),
        ("Iris data set notes\n", "5, 2.5, {}, {}"),
        ("Logger export\nDate Time,400,410,y\n", "2024-01-05 10:00:00,7,{},{}"),
        ("Survey, wave two\n", "Austin, TX\t1\t{}\t{}"),
        ("Device: X200\nOperator: Kim\n\n", "2024-01-05 10:00:00;7;{};{}"),
    ],
)
def test_titles_and_blanks_in_cells_do_not_decide_the_delimiter(above, row):
    rows = "".join(row.format(n * n, n % 2) + "\n" for n in range(20))
    data = loaded(write(above + rows, "t.txt"), label="y" if ",y" in above else -1)
    assert rows_of(data)[:, -1].tolist() == [n * n for n in range(20)]
    assert labels_of(data) == [0, 1] * 10


def test_skipped_lines_are_reported_and_every_column_is_listed():
    assert "skipped line 1 " in told(loaded(write("Harvest\n" + CLEAN), label="kind"))
    names = ",".join(f"c{n}" for n in range(500))
    with pytest.raises(InputError, match=r"'c0', .*300 more.*'c499'$"):
        loaded(write(f"{names}\n{'1,' * 499}1\n"))


def test_both_parsers_read_the_same_cells_and_lines(monkeypatch):
    generator = np.random.default_rng(0)
    odd = ["", "NA", " ? ", "nan", "None", "+1", " 2 ", "1e3", '"3"', "0x10", "1_0", "inf", "5%"]
    odd += ["True", '"a,b"', '"two\nlines"', '5" pipe', ' "c"', "é", '"1,200.5"', "-0", "1."]
    lines = ["a,b,c"]
    for n in range(900):
        cells = [f"{value:.17g}" for value in generator.normal(size=3)]
        if n % 9 == 0 and n > 100:
            cells[generator.integers(3)] = odd[n // 9 % len(odd)]
        lines.append({200: "", 300: ",,", 400: "a,b,c", 500: "1,2"}.get(n, ",".join(cells)))

    def cells_of(name):
        frame = open_source(write("\n".join(lines), name), DataSettings(), lambda *_: 0, Hints())
        words = np.array(frame.heading.texts)[frame.words.toarray()]
        return frame.numbers, words, frame.lines

    careful = cells_of("careful.csv")
    monkeypatch.setattr("dsagd.data.formats.delimited._WORTH_IMPORTING", 0)
    monkeypatch.setattr("dsagd.text.BLOCK", 400)
    parsed, parse = [], FastParser.parse
    monkeypatch.setattr(FastParser, "parse", lambda *a: parsed.append(parse(*a)) or parsed[-1])
    for ours, theirs in zip(cells_of("fast.csv"), careful, strict=True):
        np.testing.assert_array_equal(ours, theirs)
    assert len(careful[0]) == 897
    assert 10 < parsed.count(None) < len(parsed) / 2


@pytest.mark.parametrize("delimiter", ["\t", ","])
@pytest.mark.parametrize("strays", [[2], [2, 7], [2, 5, 9]])
def test_a_stray_quote_swallows_no_rows(delimiter, strays):
    lines = [f"{n % 2}{delimiter}" + '"' * (n in strays) + f"text {n % 3}" for n in range(11)]
    data = loaded(write("\n".join([f"y{delimiter}message", *lines])))
    assert labels_of(data) == [n % 2 for n in range(11)]
