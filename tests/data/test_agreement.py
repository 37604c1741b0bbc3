"""One schema, one task and one set of weights from several agents' files."""

import json

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils.class_weight import compute_class_weight

from dsagd import InputError
from dsagd.data.formats.arrays import from_arrays
from dsagd.gossip.world import World
from tests.data.tables import (
    FIT,
    columns_of,
    labels_of,
    loaded,
    rows_of,
    told,
    write,
    write_columns,
)


class Listener(World):
    """Keeps all that would be sent."""

    def __init__(self):
        super().__init__()
        self.sent = []

    def collect(self, own):
        self.sent.append(json.dumps(own))
        return super().collect(own)

    def reduce(self, sums, maxima):
        self.sent.append(f"{sums} {maxima}")
        return super().reduce(sums, maxima)


def files(*texts):
    return [write(text, f"site-{n}.csv") for n, text in enumerate(texts)]


@pytest.mark.parametrize(("scale", "exchanges"), [("auto", 1), ("standard", 2)])
def test_unlike_files_give_scikit_learns_features_of_the_pooled_rows(scale, exchanges):
    generator, parts = np.random.default_rng(0), []
    for n, (gap, towns) in enumerate([("?", "ab"), ("NaN", "bcd"), ("", "e")]):
        part = pd.DataFrame({"age": generator.normal(50 + n, 9, 30), "dose": np.arange(30.0) % 7})
        part["dose"] = part["dose"].mask(generator.random(30) < n / 2)  # empty at the last site
        part["town"], part["y"] = generator.choice(list(towns), 30), np.arange(30) % 2 * (n > 0)
        shuffled = part[generator.permutation(part.columns) if n else part.columns]
        shuffled.rename(columns=str.title if n else str).to_csv(f"{n}.csv", na_rep=gap, index=False)
        parts.append(part)
    pooled, peers = pd.concat(parts), Listener()
    data = loaded(
        ["0.csv", "1.csv", "2.csv"], peers=peers, scale=scale, request={"intercept": True}
    )
    expected = make_column_transformer(
        (make_pipeline(SimpleImputer(), StandardScaler()), ["age", "dose"]),
        (OneHotEncoder(), ["town"]),
        sparse_threshold=0,
    ).fit_transform(pooled)
    expected = np.insert(expected, 2, pooled["dose"].isna(), axis=1)
    if scale == "standard":
        expected = StandardScaler().fit_transform(expected)
    assert rows_of(data)[:, :-1] == pytest.approx(expected, abs=1e-12)
    assert data.encoding.names[:4] == ["age", "dose", "dose is missing", "town=a"]
    assert data.train.targets.tolist() == pooled["y"].tolist()
    assert len(peers.sent) == exchanges


def test_a_column_that_is_numbers_at_one_site_and_levels_at_another_is_levels_at_both():
    data = loaded(files("kids,y\n0,0\n1.0,1\n2,0\n", "kids,y\n3+,0\n3+,1\n1,1\n3+,0\n"))
    assert data.encoding.names == ["kids=0", "kids=1", "kids=2", "kids=3+"]
    assert rows_of(data).argmax(1).tolist() == [0, 1, 2, 3, 3, 1, 3]


def test_files_that_were_split_by_a_column_may_have_a_number_and_a_word_as_its_levels():
    data = loaded(files("drive,y\n4,0\n4,1\n4,0\n", "drive,y\nf,0\nf,1\nf,1\n"))
    assert columns_of(data) == {"drive=4": [1, 1, 1, 0, 0, 0], "drive=f": [0, 0, 0, 1, 1, 1]}


def test_files_without_a_header_match_by_position_even_with_an_empty_column():
    data = loaded(files("0,1,,\n1,2,,\n", "0,3,4,7,\n1,5,6,9,\n", "y,a,b,c\n1,0,2,2\n"), label=0)
    assert columns_of(data)["b"] == [4, 4, 4, 6, 2]
    assert columns_of(data)["c is missing"] == [1, 1, 0, 0, 0]


@pytest.mark.parametrize("order", [1, -1])
def test_a_column_that_one_file_lacks_is_named_and_left_out_in_either_order(order):
    paths = files("a,y\n1,0\n2,1\n", "a,green,y\n3,1,0\n4,0,1\n")[::order]
    data = loaded(paths)
    assert data.encoding.names == ["a"]
    assert "'green' (not in site-0.csv)" in data.warnings[0]
    assert not loaded(paths, ignore="green").warnings


@pytest.mark.parametrize(
    ("texts", "settings", "message"),
    [
        (
            ["s,y\n0,0\n1,1\n0,1\n", "s,y\nm,0\nf,1\nm,1\nf,1\n"],
            {},
            "numbers in site-0.* in site-1",
        ),
        (["s,y\n0,0\n0,1\n0,1\n", "s,y\nno,0\nno,1\nno,1\n"], {}, "numbers in site-0"),
        (["a,y\n1,0\n2,1\n", "a,y\n1,no\n"], {}, "site-1.csv has text labels, but site-0"),
        (["a,y\n1,0\n2,1\n", "a,y\n1,0\n2,1\nx,1\n"], {}, "site-1.csv, line 4"),
        (["a,b\n1,0\n2,1\n", "b,a\n0,1\n1,0\n"], {"label": -1}, "give data.label as a name"),
        (["1,0\n2,1\n", "1,5,0\n2,6,1\n"], {"label": -1}, "site-1.csv: 3 columns, but site-0"),
        (["a,y\n1,0\n2,1\n", "a,y\n?,1\n"], {"missing": "drop"}, "site-1.csv: every row has a gap"),
        (["a,y\n1,0\n2,1\n"], {"ignore": "b"}, "data.ignore names 'b', which is no column"),
        (["a,y\n1,0\n2,1\n"], {"positive": [7]}, "covers none of the labels, which are 0, 1"),
        (["a,w,y\n1,1,0\n2,-1,1\n"], {"weight": "w"}, "line 3, column 'w': a weight must"),
        (["a,w,y\n1,0,0\n2,1,1\n"], {"weight": "w"}, "only one class"),
        (["id,y\na,0\nb,1\nc,1\n"], FIT, "no feature beside the label; left out: 'id'"),
    ],
)
def test_files_that_cannot_be_reconciled_are_refused(texts, settings, message):
    with pytest.raises(InputError, match=message):
        loaded(files(*texts), **settings)


@pytest.mark.parametrize(
    "other", [("No", "Yes"), ("no.", "yes."), ("NO", " yes "), ("N", "Y"), ("False", "True")]
)
def test_spellings_of_a_label_are_one_class_with_a_notice(other):
    data = loaded(files("a,y\n1,no\n2,yes\n", "a,y\n3,{}\n4,{}\n".format(*other)))
    assert labels_of(data) == ["no", "yes", "no", "yes"]
    assert f"{other[0]!r} as 'no'" in data.warnings[0]


@pytest.mark.parametrize(
    ("labels", "classes"),
    [
        ([0.5, 1.5] * 5, 2),
        ([3, 4, 5, 6, 7, 8] * 5, 6),
        (list(range(26)) * 5, 26),
        ([0.5, 1, 2] * 5, 0),
        ([1] * 9 + [2] * 3 + [3, 4, 6, 9, 37], 0),
        (list(range(13, 49, 3)), 0),
        (list(range(1, 29)) + [9, 10] * 50, 0),
    ],
)
def test_the_task_follows_from_the_labels(labels, classes):
    data = loaded(write_columns(a=np.sin(range(len(labels))), y=labels), task="from_labels")
    assert len(data.encoding.classes or ()) == classes
    assert ("classification" if classes else "regression") in data.notes[1]
    assert "problem.loss" in data.notes[1]
    if not classes:
        assert (data.target_mean, data.target_variance) == pytest.approx(
            (np.mean(labels), np.var(labels))
        )


def test_positive_labels_are_the_second_class_in_training_and_test():
    test = write("a,y\n1,Bad\n2,new\n3,worse\n", "test.csv")
    data = loaded(
        write("a,y\n1,ok\n2,bad\n3,worse\n4,fine\n"), positive=["bad", "worse"], test=test
    )
    assert (data.train.targets.tolist(), data.test.targets.tolist()) == ([0, 1, 1, 0], [1, 0, 1])
    assert loaded(write("a,y\n1,ok\n2,bad\n"), positive="bad").encoding.classes == ["ok", "bad"]


def test_row_and_class_weights_are_scikit_learns():
    paths = files("a,w,y\n1,2,n\n2,1,n\n3,,\n", "a,w,y\n4,0.5,p\n5,3,n\n")
    own, labels = np.array([2, 1, 0.5, 3]), np.array([0, 0, 1, 0])
    balanced = compute_class_weight("balanced", classes=np.arange(2), y=labels, sample_weight=own)
    for choice, factors in (("balanced", balanced), ({"p": 4}, np.array([1, 4]))):
        data = loaded(paths, weight="w", request={"class_weight": choice})
        expected = own * factors[labels]
        assert data.total_weight == pytest.approx(expected.sum())
        assert data.train.weights == pytest.approx(expected / expected.mean())
        assert data.encoding.names == ["a"]
    with pytest.raises(InputError, match="class_weight names 'q', but the classes are n, p"):
        loaded(paths, request={"class_weight": {"q": 2}})


def test_groups_become_agents():
    table = from_arrays("data", np.c_[[1, 2, 3, 4]], [0, 1, 0, 1], groups=["b", "a", "b", "b"])
    data = loaded("unused", given=table, request={"agents": 2, "block": [0, 1]})
    assert (data.sizes.tolist(), rows_of(data)[:, 0].tolist()) == ([1, 3], [2, 1, 3, 4])


def test_a_level_is_known_if_any_file_has_enough_of_it():
    data = loaded(files("c,y\nu,0\nu,1\nv,0\nw,1\n", "c,y\nv,0\nv,1\nw,0\nu,1\n"), min_count=2)
    assert columns_of(data) == {"c=u": [1, 1, 0, 0, 0, 0, 0, 1], "c=v": [0, 0, 1, 0, 1, 1, 0, 0]}


@pytest.mark.parametrize("labels", [[73001 + 7 * n for n in range(12)], ["ill", "well"] * 6])
def test_a_discreet_site_sends_no_path_cell_or_rare_level_and_gets_the_same_schema(labels):
    path = write_columns(
        "ward7.csv",
        who=[f"Person{n}" for n in range(12)],
        town=["Bigtown"] * 6 + ["Oldtown"] * 5 + ["Hamlet"],
        income=[51234 + 1013 * n * n for n in range(12)],
        y=labels,
    )
    peers, settings = Listener(), FIT | {"min_count": 5, "scale": "auto"}
    data = loaded(path, peers=peers, request={"discreet": True, "names": ["north"]}, **settings)
    sent = "".join(peers.sent)
    assert "Bigtown" in sent
    for secret in ("ward7", "Person", "Hamlet", "51234", "173807", "73001", "73078"):
        assert secret not in sent
    assert data.sources == ["north"]
    assert data.encoding.schema == loaded([path], **settings).encoding.schema


def test_a_discreet_site_names_no_rare_label():
    path = write_columns(a=range(11), y=["ill", "well"] * 5 + ["kuru"])
    peers, settings = Listener(), {"min_count": 5, "request": {"discreet": True}}
    with pytest.raises(InputError, match="'kuru' has fewer than 5 rows"):
        loaded(path, peers=peers, **settings)
    assert loaded(path, peers=peers, positive="ill", **settings).class_counts == [6, 5]
    assert "kuru" not in "".join(peers.sent)


def test_train_warns_of_unread_files_many_classes_and_centring_without_an_intercept():
    files("a,y\n1,13\n2,16\n3,19\n4,22\n", "a,y\n1,0\n")
    warnings = told(loaded("site-{agent}.csv", scale="standard"))
    for part in ("site-1.csv unread", "problem.loss=least_squares", "problem.intercept=free"):
        assert part in warnings


def test_labels_from_python_are_taken_as_they_are_written():
    table = from_arrays("data", np.c_[[1, 2, 3]], ["Co", "CO", "Ni"])
    assert labels_of(loaded("unused", given=table)) == ["Co", "CO", "Ni"]
    assert labels_of(loaded("unused", given=table, positive="CO")) == [0, 1, 0]


@pytest.mark.parametrize("classes", [["no", "Yes"], ["-", "+"], ["not fraud", "fraud"]])
def test_fit_takes_the_label_that_affirms_for_the_positive_class(classes):
    data = loaded(write_columns(a=[3, 1, 2], y=[*classes, "."]), **FIT)
    assert (data.encoding.classes, data.train.targets.tolist()) == (classes, [0, 1])


def test_a_label_past_the_last_position_is_a_columns_name():
    data = loaded(write("land,2010,2011\nx,5,0\nz,7,1\nx,1,1\n"), label=2011)
    assert data.encoding.names == ["land=x", "land=z", "2010"]


def test_sites_may_write_answers_and_gaps_their_own_way_and_other_spellings_get_a_warning():
    data = loaded(
        files(
            "ok,job,sex,y\nTrue,cook,male,ill\nFalse,,female,well\nTrue,cook,male,ill\n",
            "ok,job,sex,y\n" + "yes,.,M,krank\nno,cook,F,gesund\n" * 2,
        )
    )
    columns = columns_of(data)
    assert columns["ok=True"] == [1, 0, 1, 1, 0, 1, 0]
    assert columns["job is missing"] == [0, 1, 0, 1, 0, 1, 0]
    assert "share no label" in data.warnings[0]
    assert "site-1.csv (F, M) share no level of column sex" in data.warnings[1]


def test_levels_are_counted_over_all_files_and_single_features_can_be_ignored():
    text = "store_id,a,y\n" + "".join(f"{n % 25},{n % 7 or ''},{n % 2}\n" for n in range(30))
    data = loaded(files(text, text), ignore=["a is missing", "store_id=0"], **FIT)
    assert data.encoding.names == [*(f"store_id={n}" for n in range(1, 25)), "a"]


def test_amounts_are_classes_for_train_and_values_for_fit():
    path = write("a,y\n1,$5\n2,$10.50\n3,$7\n")
    assert labels_of(loaded(path)) == ["$5", "$10.50", "$7"]
    assert loaded(path, **FIT).train.targets.tolist() == [5, 10.5, 7]
