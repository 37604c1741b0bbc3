import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsagd import InputError
from dsagd.config.loading import amend, load_settings, merge, parse_overrides, split_arguments
from dsagd.config.notation import dump
from dsagd.config.references import verbatim

CONFIG = "agents: 4  # café\nproblem:\n  l2: 1e-4\nstop:\n  accuracy: null\nlog:\n"


@pytest.mark.parametrize(
    "content",
    [
        CONFIG.encode(),
        CONFIG.encode("utf-8-sig"),
        CONFIG.encode("utf-16"),
        CONFIG.encode("cp1252"),
        CONFIG.replace("\n", " \r\n").encode(),
        CONFIG.replace("\n  ", "\n\u00a0\u00a0").encode(),
        b"agents: '4'\nproblem.l2: 0.0001\nstop: {accuracy: ~}",
    ],
)
def test_a_config_reads_the_same_however_it_was_saved(content):
    Path("c.yaml").write_bytes(content)
    settings = load_settings(Path("c.yaml"))
    assert (settings.agents, settings.problem.l2, settings.stop.accuracy) == (4, 1e-4, None)


def test_overrides_win_over_the_file_and_may_hold_a_pattern():
    Path("c.yaml").write_text(CONFIG)
    config, overrides = split_arguments(["agents=8", "c.yaml", "data.train={agent}/rows.svm"])
    settings = load_settings(config, overrides)
    assert (settings.agents, settings.problem.l2) == (8, 1e-4)
    assert settings.data.train == "{agent}/rows.svm"


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("method.batchsize=3", "unknown setting method.batchsize; did you mean method.batch_size?"),
        ("batch=3", "did you mean method.batch_size?"),
        ("l2=3", "did you mean problem.l2?"),
        ("grph.kind=ring", "did you mean graph.kind?"),
        ("timeout=0", "timeout: got '0', expected a number greater than 0"),
        ("problem.l2=-1", "problem.l2: got '-1', expected "),
        ("problem.l2=nan", "problem.l2"),
        ("agents=true", "agents: got 'True', expected 'auto', or a number"),
        ("data.header=maybe", "true or false"),
        ("data.train=[a, 1.5]", "data.train: got '1.5', expected text"),
        ("data.train=[]", "data.train: got '[]'"),
        ("agents=2.5", "agents"),
        ("agents=", "agents: no value"),
        ("graph.kind=rign", "'ring'"),
        ("graph.drop=1", "graph.drop"),
        ("graph.kind=file", "needs graph.path"),
        ("graph=ring", "graph is a group of settings"),
        ("output=${nothing}", "output"),
        ("data.encoding=klingon", "data.encoding"),
        ("sweep.seeds=2", "dsagd sweep"),
    ],
)
def test_a_bad_setting_is_named(override, message):
    with pytest.raises(InputError) as error:
        load_settings(None, [override])
    assert message in str(error.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("data:\n\ttrain: a", "line 2"),
        ("seed: 1\nseed: 2", "duplicate"),
        ("- 1", "key: value"),
        ("{}", "no settings"),
        ("data:\n  # train: a", "no settings"),
        ('seed: !!int ""', "no int"),
    ],
)
def test_broken_yaml_names_the_file(text, message):
    Path("c.yaml").write_text(text)
    with pytest.raises(InputError, match=f"c.yaml.*{message}"):
        load_settings(Path("c.yaml"))


def test_only_settings_that_change_the_result_change_the_digest():
    digest = load_settings().digest()
    same = [
        "stop.accuracy=1e-9",
        "log.every=3",
        "checkpoint.every=2",
        "timeout=5",
        "device=cpu",
        "seed=0",
    ]
    assert load_settings(None, same).digest() == digest
    assert load_settings(None, ["seed=1"]).digest() != digest


def refusal(config=None, *overrides):
    with pytest.raises(InputError) as error:
        load_settings(config and Path(config), overrides)
    return str(error.value)


def test_a_key_that_is_close_to_nothing_gets_the_choices_instead_of_a_guess():
    assert "did you mean" not in (message := refusal(None, "epochs=3"))
    assert "a config has seed, agents" in message
    assert "stop has accuracy, iterations" in refusal(None, "stop.patience=3")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed: " + "[" * 5000 + "]" * 5000, "limit of 32 levels"),
        ("a: &a [*a]", "limit of 32 levels"),
        ("a." * 5000 + "b: 1", "(limit of 32|not valid YAML)"),
        (
            "a0: &a0 [x]\n"
            + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(12)),
            "limit of 200,000 values",
        ),
        (
            "a0: xxxxxxxx\n" + "".join(f"a{n + 1}: {f'${{a{n}}}' * 9}\n" for n in range(12)),
            "limit of 100,000 characters",
        ),
        (
            "a0: xxxxxxxx\n"
            + "".join(f"a{n + 1}: {f'${{oc.select:a{n}}}' * 9}\n" for n in range(12)),
            "limit of 100,000 characters",
        ),
        ("seed: ${agents}\nagents: ${seed}", "circle"),
        ("", "holds no settings"),
        ("# agents: 4\n", "holds no settings"),
    ],
    ids=lambda value: value[:12],
)
def test_a_config_beyond_a_limit_is_refused_with_that_limit(text, message):
    Path("c.yaml").write_text(text)
    assert re.search(message, refusal("c.yaml"))


def test_an_override_has_the_same_limits():
    assert "seed: nested deeper than the limit" in refusal(None, "seed=" + "[" * 5000 + "]" * 5000)


def test_references_resolve_in_any_order_and_only_once(monkeypatch):
    monkeypatch.setenv("COLUMN", "${x}")
    Path("c.yaml").write_text(
        "seed: ${log.every}\nlog: {every: '${agents}'}\nagents: 3\n"
        "data:\n  label: ${oc.env:COLUMN}\n  ignore: ['${..label}2', '\\${y}']\n"
    )
    settings = load_settings(Path("c.yaml"))
    assert (settings.seed, settings.data.label) == (3, "${x}")
    assert amend(settings.data, {"header": True}).ignore == ["${x}2", "${y}"]


@given(
    st.lists(
        st.lists(st.sampled_from([*"\\${}:# '\"\n\u00a0\x85é.0?", "${", "no", "1e3"]), min_size=1),
        max_size=4,
    )
)
def test_any_text_survives_being_stored(pieces):
    names = ["".join(each) for each in pieces]
    Path("stored.yaml").write_text(dump(verbatim({"data": {"ignore": names}})), encoding="utf-8")
    assert load_settings(Path("stored.yaml")).data.ignore == names


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("price #2", "price #2"),
        ("a: b", "a: b"),
        ("no", "no"),
        ("'1'", "1"),
        ("1e-3", 0.001),
        ("null", None),
        ("\t", "\t"),
        ("[<=50K,>50K]", ["<=50K", ">50K"]),
        ("[yes, -9]", ["yes", -9]),
        ("{>50K: 3, 0.5:2}", {">50K": 3, "0.5": 2}),
        ("{yes:3}", {"yes": 3}),
    ],
)
def test_an_override_means_what_was_typed(text, value):
    assert parse_overrides([f"key={text}"]) == {"key": value}


def test_a_mapping_is_one_value_whose_keys_keep_their_dots():
    base = {"problem": {"l2": 1, "class_weight": {1.5: 2, "a.b": 3}}}
    changed = merge(base, {"problem.class_weight.1.5": 4})
    assert changed == {"problem": {"l2": 1, "class_weight": {"1.5": 4, "a.b": 3}}}
    assert merge(changed) == changed
    assert merge(base, {"problem.class_weight": {0: 1}})["problem"]["class_weight"] == {"0": 1}


def test_each_file_of_a_list_is_looked_for_beside_the_config():
    Path("study").mkdir()
    for name in ("study/a.csv", "b.csv"):
        Path(name).touch()
    Path("study/c.yaml").write_text("data.train: [a.csv, b.csv]")
    assert load_settings(Path("study/c.yaml")).data.train == ["study/a.csv", "b.csv"]


@pytest.mark.parametrize("content", [b"a,b\n1,2\n", b'"a","b"\n1,2\n', b"PAR1\0", b"1 1:2\n"])
def test_data_in_the_place_of_a_config_points_to_fit(content):
    Path("my wine.csv").write_bytes(content)
    assert refusal("my wine.csv").endswith("dsagd fit 'my wine.csv'")
    assert refusal("my wine.csv").count("wine.csv") == 2
