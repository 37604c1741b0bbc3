"""A stored model applies its schema to new rows."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dsagd
from tests.data.tables import FIT, columns_of, labels_of, loaded, told, write
from tests.support import ROOT

TRAIN = "id,heat,shift,label\n" + "".join(
    f"{n},{n % 5},{'day,no' if n % 2 else 'night,yes'}\n" for n in range(20)
)
SETTINGS = {"problem.intercept": "free", "method.name": "newton", "data.prune": True}


def trained(text=TRAIN, **data):
    settings = {"data.train": write(text, "train.csv"), "output": "run"}
    dsagd.train(SETTINGS | settings | {f"data.{key}": value for key, value in data.items()})
    return dsagd.Model.load("run")


def test_new_rows_come_in_any_order_with_or_without_header_label_and_unused_columns(cli):
    trained(label=-1)
    for text in (
        "Shift;heat\nnight;1\nDAY;2\n",
        "label,heat,shift,id\n?,1,night,7\n?,2,day,8\n",
        "7,1,night\n8,2,day\n",
        "7,1,night,\n8,2,day,\n",
    ):
        ran = cli("predict", "run", write(text))
        assert (ran.out, ran.err) == ("yes\nno\n", ""), text
    assert (
        "100.00% (1 of 1); 1 rows have no"
        in cli("predict", "run", write("7,1,night,yes\n8,2,day,\n")).err
    )
    for text, cause in (
        ("heat\n1\n", "no column 'shift'"),
        ("1,night\n", "2 columns"),
        ("heat,shift\n1,day\nl,day\n", "line 3, column 'heat'"),
    ):
        ran = cli("predict", "run", write(text))
        assert ran.status == 2
        assert cause in ran.err


def test_an_unseen_level_is_none_of_the_known_and_a_new_gap_is_the_mean(cli):
    model = trained()
    ran = cli("predict", "run", write("heat,shift\n1,dusk\n?,dawn\n3,day\n"))
    assert "2 cells with a level unseen in training" in ran.err
    assert "1 gap where training had none" in ran.err
    weight, bias = model.weight[0].numpy(), model.bias.item()
    frame = pd.DataFrame({"shift": ["dusk", "day"], "heat": [None, 3]})
    expected = np.array([[2, 0, 0], [3, 1, 0]]) @ weight + bias
    assert model.scores(frame)[:, 0] == pytest.approx(expected)
    assert model.scores([[0, None, "dusk"], [0, 3, "day"]])[:, 0] == pytest.approx(expected)
    assert "encodes text" in cli("export", "run", "--output", "model").err


def test_labels_reach_a_csv_file_as_text_and_negative_numbers_as_numbers(cli):
    trained("${x},y\n-2,=1+1\n-1,=1+1\n1,\x1b[2Jred\n2,\x1b[2Jred\n", label="y")
    ran = cli("predict", "run", "train.csv", "--probabilities")
    assert "\x1b" not in ran.out + ran.err
    assert [row[0] for row in csv.reader(ran.out.splitlines())][2:4] == ["'=1+1", r"\x1b[2Jred"]
    shutil.rmtree("run")
    trained("a,y\n-2,-1\n-1,-1\n1,1\n2,1\n")
    assert cli("predict", "run", "train.csv").out == "-1\n-1\n1\n1\n"


def test_boolean_labels_come_back_as_booleans_and_a_wrong_width_is_a_warning(cli):
    rows = np.array([[-2.0, 1], [-1, 0], [1, 0], [2, 1]])
    dsagd.train({"output": "run"}, data=(rows, rows[:, 0] > 0))
    model = dsagd.Model.load("run")
    assert model.predict(rows).dtype == bool
    ran = cli("predict", "run", write("-3,0,false\n3,0,TRUE\n"), "data.label=-1")
    assert (ran.out, "100.00%" in ran.err) == ("False\nTrue\n", True)
    with pytest.warns(UserWarning, match="1 columns, but the model was trained on 2"):
        assert model.predict(rows[:, :1]).tolist() == [False, False, True, True]


def test_a_model_of_the_first_format_matches_columns_by_name_and_saves_in_the_new():
    stored = ROOT / "tests/runs/stored/format1"
    dsagd.Model.load(next(stored.glob("sweep/runs/name=dsagd-*"))).save("copy")
    predicted = dsagd.Model.load("copy").predict(pd.read_csv(stored / "rows.csv").iloc[:, ::-1])
    assert predicted.tolist() == (stored / "predicted.txt").read_text().split()


@pytest.mark.parametrize(
    ("path", "settings", "rows", "names"),
    [
        ("text_columns/words.csv", {}, 6, "heat,shift=day,shift=night"),
        ("text_columns/dummies.csv", {}, 6, "heat,shift_night"),
        ("missing/gaps.csv", {}, 6, "heat,heat is missing,flow,flow is missing"),
        ("missing/gaps.csv", {"missing": "drop"}, 3, "heat,flow"),
        ("comma_space/train.csv", {"label": -1}, 6, "heat,flow"),
        ("row_names/table.txt", {}, 12, "heat,grade"),
        ("ignore_by_position/bare.data", {"label": -1, "ignore": [1]}, 6, "0,2"),
        ("id_column/train.csv", FIT, 8, "heat"),
        ("formats/small.arff", {}, 12, "heat,flow"),
        ("formats/small.parquet", {}, 6, "heat,flow"),
        ("formats/small.xlsx", {}, 6, "heat,flow"),
        ("units_row/units.csv", {"label": -1}, 6, "heat,flow"),
        ("label_spelling/one-file.csv", {}, 12, "heat,flow"),
        ("intercept/rare.csv", FIT, 20, "wear,noise"),
    ],
)
def test_the_sample_tables_give_their_rows_and_features(shared, path, settings, rows, names):
    data = loaded(str(shared / "inputs/tables" / path), **settings)
    assert (len(labels_of(data)), list(columns_of(data))) == (rows, names.split(","))
    assert len(data.encoding.classes) == 2, told(data)


@pytest.mark.parametrize(
    ("train", "new"),
    [
        ("predict_unlabelled/train.csv", "predict_unlabelled/new.csv"),
        ("predict_unlabelled/train.data", "predict_unlabelled/new.data"),
        ("comma_space/train.csv", "comma_space/reordered.csv"),
    ],
)
def test_the_sample_tables_predict(shared, cli, train, new):
    trained(Path(shared / "inputs/tables" / train).read_text(), label=-1)
    assert cli("predict", "run", shared / "inputs/tables" / new).out == "no\n" * 3 + "yes\n" * 3
