"""What a site finds out about its own file, before any link is up."""

from pathlib import Path

import pytest

from dsagd.errors import InputError
from dsagd.sites.check import _try_rows
from dsagd.sites.keys import create
from dsagd.sites.rows import read_rows
from dsagd.sites.study import load_study

ROWS = [f"{20 + n},{n * 0.37:.2f},{'FM'[n % 2]},{['er', 'icu', 'gen'][n % 3]}" for n in range(60)]
HEADER = "age,dose,sex,ward,y"


def study_of(header, labels, *overrides, rows=ROWS):
    for name, address in {"a": "a.example:1", "b": None}.items():
        if not Path(f"{name}.key").exists():
            create(name, address, Path())
    Path("study.yaml").write_text("sites: {members: [a.site, b.site]}")
    lines = [f"{row},{label}" for row, label in zip(rows, labels, strict=True)]
    Path("rows.csv").write_text("\n".join(filter(None, [header, *lines])))
    return load_study(Path("study.yaml"), "rows.csv", Path("b.key"), list(overrides))


def read(*arguments):
    return read_rows(study_of(*arguments), lambda *_: None).alone


@pytest.mark.parametrize(
    ("first", "settings"), [("Jane Roe,refused,F,er,pending", []), (None, ["data.header=true"])]
)
def test_a_row_is_never_sent_as_the_columns_names(first, settings):
    with pytest.raises(InputError, match="may be a row of data"):
        read(first, [0, 1] * 30, "data.label=-1", *settings)


def test_a_column_may_be_named_after_one_of_its_levels():
    for settings in (["data.label=y"], ["data.label=-1", "data.header=true"]):
        assert read("age,dose,sex,icu,y", [0, 1] * 30, *settings).facts.rows == 60


@pytest.mark.parametrize("labels", [["alive"] * 59 + ["Jane Roe died"], [0] * 59 + [4321]])
def test_a_rare_label_is_refused_even_beside_a_single_other(labels):
    with pytest.raises(InputError, match="fewer than 5 rows"):
        read(HEADER, labels)


@pytest.mark.parametrize(
    ("common", "rare", "settings"),
    [("No", "Yes", []), (0, 4, []), ("alive", "dead", ["data.positive=dead"])],
)
def test_a_rare_label_that_tells_nothing_is_sent(common, rare, settings):
    facts = read(HEADER, [common] * 59 + [rare], *settings).facts
    assert {part.label: part.rows for part in facts.labels} == {common: 59, rare: 1}


def test_a_study_may_ignore_a_column_that_only_other_sites_have():
    findings = list(_try_rows(study_of(HEADER, [0, 1] * 30, "data.ignore=[mrn]")))
    assert "a column 'mrn', which this file lacks" in findings[-1].text
    assert not any(finding.is_fine is False for finding in findings)


def test_check_finds_what_fit_would_stop_at():
    rows = [*ROWS[:-1], "79,2o.5,F,er"]
    with pytest.raises(InputError, match="line 61, column 'dose'"):
        list(_try_rows(study_of(HEADER, [0, 1] * 30, rows=rows)))
    with pytest.raises(InputError, match="max_abs"):
        read(HEADER, [0, 1] * 30, "data.scale=max_abs")
    with pytest.raises(InputError, match="the labels are text"):
        read(HEADER, ["a", "b"] * 30, "problem.loss=least_squares")


def test_a_readers_remark_stays_at_home():
    alone = read(f"Clinic of Dr Roe\n{HEADER}", [0, 1] * 30)
    assert alone.remarks
    assert not alone.facts.remarks
