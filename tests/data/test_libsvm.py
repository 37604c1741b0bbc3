import bz2
import gzip
import lzma
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import dsagd
from tests.support import make_rows, read, write_svm

TEXT = "2 1:0.5 3:-2\n1\n1 2:1e-1\n"
ROWS = [[0, 0.5, 0, -2], [0, 0, 0, 0], [0, 0, 0.1, 0]]


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        *(module.compress(TEXT.encode()) for module in (gzip, bz2, lzma)),
        TEXT.replace("\n", "\r").encode(),
        b"# caf\xe9\n\n+2.0\tqid:3 3:-2.  1:.5 # x\r\n1 \r\n 1 2:+0.1",
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(content):
    Path("rows").write_bytes(content)
    table = read("rows")
    assert table.features.toarray().tolist() == ROWS
    assert table.labels.tolist() == [2, 1, 1]


BAD_LINES = [
    ("1 1:1 1:2", "twice"),
    ("1 1:inf", "finite"),
    ("1 1:1e999", "finite"),
    ("1 1:1_0", "finite"),
    ("1 1:0,5", "finite"),
    ("1 1:", "finite"),
    ("1 1:1.52:3", "space"),
    ("1 -2:1", "negative"),
    ("1 1.5:1", "index:value"),
    ("1 4000000000:1", "limit"),
    ("1,2 1:1", "several labels"),
    ("cat 1:1", "label"),
    ("1:1 2:1", "label"),
]


@pytest.mark.parametrize("fast_parser", [False, True])
@pytest.mark.parametrize(("line", "cause"), BAD_LINES)
def test_a_bad_line_is_named(line, cause, fast_parser, monkeypatch):
    if fast_parser:
        monkeypatch.setattr("dsagd.data.formats.libsvm._WORTH_IMPORTING", 0)
        monkeypatch.setattr("dsagd.text.BLOCK", 16)
    Path("rows.svm").write_text(f"{TEXT}\n{line}\n{TEXT}")
    with pytest.raises(dsagd.InputError, match=f"rows.svm, line 5: .*{cause}"):
        read("rows.svm")


def test_both_parsers_agree_across_blocks(monkeypatch):
    features, labels = make_rows(density=0.3)
    careful = read(write_svm("a.svm", features, labels, base=0))
    monkeypatch.setattr("dsagd.data.formats.libsvm._WORTH_IMPORTING", 0)
    monkeypatch.setattr("dsagd.text.BLOCK", 500)
    fast = read(write_svm("b.svm", features, labels, base=0))
    assert (fast.digest, fast.notes) == (careful.digest, careful.notes)
    assert np.array_equal(fast.features.toarray(), features.toarray())


def test_limits_are_refused_before_the_file_is_read_whole(monkeypatch):
    monkeypatch.setattr("dsagd.text.MAX_LINE", 1000)
    monkeypatch.setattr("dsagd.text.FREE_EXPANSION", 1000)
    Path("long.svm").write_text("1 1:1\n1 1:" + "0" * 2000)
    Path("bomb.bz2").write_bytes(bz2.compress(b"\n" * 2_000_000))
    with pytest.raises(dsagd.InputError, match="line 2: longer than"):
        read("long.svm")
    with pytest.raises(dsagd.InputError, match="expands"):
        read("bomb.bz2")


@given(
    arrays(float, (5, 4), elements=st.just(0.0) | st.floats(allow_nan=False, allow_infinity=False))
)
def test_what_is_written_reads_back(tmp_path_factory, rows):
    table = read(write_svm(tmp_path_factory.mktemp("rows") / "a.svm", rows, range(5), base=0))
    width = table.features.shape[1]
    assert np.array_equal(table.features.toarray(), rows[:, :width])
    assert not rows[:, width:].any()


def test_damaged_text_is_read_as_it_stands_or_refused():
    generator, accepted = np.random.default_rng(0), 0
    for _ in range(300):
        damaged = bytearray(TEXT.encode())
        damaged[generator.integers(len(damaged))] = generator.choice(list(b"0123:-. \n#e,x\0\xff"))
        Path("a.svm").write_bytes(damaged)
        try:
            table = read("a.svm")
        except dsagd.InputError:
            continue
        lines = [line.split(b"#")[0].split() for line in bytes(damaged).split(b"\n")]
        lines = [line for line in lines if line]
        expected = np.zeros(table.features.shape)
        for row, line in enumerate(lines):
            for index, value in (token.split(b":") for token in line[1:]):
                expected[row, int(index)] = float(value)
        assert np.array_equal(table.features.toarray(), expected)
        assert table.labels.tolist() == [float(line[0]) for line in lines]
        accepted += 1
    assert 30 < accepted < 270


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_every_cut_of_a_compressed_file_is_refused(module):
    whole = module.compress(TEXT.encode())
    for length in range(6, len(whole)):
        Path("a").write_bytes(whole[:length])
        with pytest.raises(dsagd.InputError, match="cut short"):
            read("a")


def test_the_reader_agrees_with_libsvm_itself():
    svmutil = pytest.importorskip("libsvm.svmutil")
    path = write_svm("a.svm", *make_rows(density=0.4))
    labels, features = svmutil.svm_read_problem(path, return_scipy=True)
    table = read(path)
    assert np.array_equal(table.features.toarray()[:, 1:], features.toarray())
    assert np.array_equal(table.labels, labels)


def test_the_sample_inputs_train_one_model_or_are_refused(shared, cli):
    def weights(path):
        return dsagd.train({"data.train": path, "agents": 2}).model.weight.tolist()

    clean = weights(shared / "inputs/clean.svm")
    for path in (shared / "inputs/same").iterdir():
        assert weights(path) == clean, path
    whole_file = {"cut_short.svm.bz2", "empty.svm", "one_class.svm", "web_page.svm"}
    for path in (shared / "inputs/refused").iterdir():
        ran = cli("train", f"data.train={path}")
        assert ran.status == 2
        assert path.name in ran.err
        assert ("line 3" in ran.err) == (path.name not in whole_file)
