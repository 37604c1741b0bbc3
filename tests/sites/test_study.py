"""Keys, the study file, and warm starts."""

import stat
from pathlib import Path

import numpy as np
import pytest

from dsagd.data.features.encoding import Encoding
from dsagd.data.features.schema import Schema
from dsagd.errors import InputError
from dsagd.sites.keys import create
from dsagd.sites.start import Start
from dsagd.sites.study import load_study


@pytest.fixture
def study():
    for name, address in {"a": "a.example:1", "b": "[::1]:2", "c": None, "d": None}.items():
        create(name, address, Path())
    Path("study.yaml").write_text("sites: {members: [d.site, b.site, a.site, c.site]}")
    return lambda *overrides, key="c.key": load_study(
        Path("study.yaml"), "rows.csv", Path(key), list(overrides)
    )


def test_init_writes_a_private_key_and_never_replaces_one(cli):
    assert cli("site", "init", "north", "--address", "north.example:7400").status == 0
    key = Path("north.key").read_text()
    assert stat.S_IMODE(Path("north.key").stat().st_mode) == 0o600
    assert "north.example:7400" in Path("north.site").read_text()
    assert "PRIVATE" not in Path("north.site").read_text()
    assert "north.key exists" in cli("site", "init", "north").err
    assert Path("north.key").read_text() == key


@pytest.mark.parametrize(
    "arguments", [["../up"], ["a", "--address", "host"], ["a", "--address", "h:70000"]]
)
def test_init_refuses_a_bad_name_or_address(cli, arguments):
    assert cli("site", "init", *arguments).status == 2
    assert not list(Path().glob("*.key"))


def test_by_default_every_pair_that_can_connect_is_linked_with_fits_settings(study):
    loaded = study()
    assert loaded.links == [(0, 1), (0, 2), (0, 3), (1, 2), (1, 3)]
    assert (loaded.roster.neighbours, loaded.roster.listen, loaded.quorum) == ([0, 1], None, 4)
    assert (loaded.settings.data.min_count, loaded.settings.method.name) == (5, "auto")


def test_only_what_decides_the_model_must_be_the_same_at_every_site(study):
    terms = study().roster.terms
    local = ["output=x", "timeout=3", "sites.patience=1", "sites.listen=0.0.0.0:9"]
    assert study(*local, "data.encoding=cp1252", key="a.key").roster.terms == terms
    for key, value in {"problem.l2": 1, "sites.quorum": 2, "data.positive": [1]}.items():
        theirs = study(f"{key}={value}").roster.terms
        assert [name for name in terms if terms[name] != theirs[name]] == [key]


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("sites.links=[[a,b],[b,c]]", "no path leads from a to d"),
        ("sites.links=[[a,b],[b,c],[c,d]]", "joins c and d, which cannot connect"),
        ("sites.links=[[a,e]]", "e is none of the members"),
        ("sites.links=[[a,a]]", "joins a to itself"),
        ("sites.links=[a,b]", "sites.links"),
        ("sites.members=[c.site,d.site]", "some site needs an address"),
        ("sites.members=[a.site,b.site]", "the key of c, who is not in sites.members"),
        ("sites.members=[a.site,c.site,c.site]", "has c twice"),
        ("sites.members=[a.site,c.key]", "holds a private key"),
        ("sites.members=[a.site,study.yaml]", "was not written by `dsagd site init`"),
        ("sites.members=[c.site]", "two sites or more"),
        ("sites.quorum=5", "has 4 members"),
        ("sites.patiense=5", "did you mean sites.patience"),
        ("sites.listen=0.0.0.0:7400", "c.site has no address"),
        ("graph.kind=ring", "sites.links is the graph"),
        ("more.csv", "one data file"),
    ],
)
def test_a_mistake_in_the_study_is_named(study, override, message):
    with pytest.raises(InputError, match=message):
        study(override)


def test_a_key_must_be_the_one_that_the_study_pins(study):
    Path("new").mkdir()
    create("c", None, Path("new"))
    with pytest.raises(InputError, match="lists another key for c"):
        study(key="new/c.key")
    with pytest.raises(InputError, match=r"not a \.key file"):
        study(key="c.site")


def test_a_warm_start_scores_rows_alike_under_another_scaling():
    def encoding(columns, factors, offset):
        arrays = {"factors": np.array(factors, float), "offset": np.array(offset, float)}
        schema = Schema.plain(list(columns), named=True)
        return Encoding(len(columns), 0, [0.0, 1.0], True, schema, **arrays)

    old, new = encoding("xy", [2, 3], [1, -1]), encoding("ywx", [0.5, 7, 4], [3, 2, 1])
    start = Start.of(np.array([0.3, -0.2, 0.9]), old, sites=2, iteration=1)
    x, y, w = np.random.default_rng(0).normal(size=(3, 5))
    scaled = new.scale(np.column_stack([y, w, x, np.ones(5)]))[0]
    expected = 0.3 * (2 * x - 1) - 0.2 * (3 * y + 1) + 0.9
    np.testing.assert_allclose(scaled @ start.point_for(new).ravel(), expected)
