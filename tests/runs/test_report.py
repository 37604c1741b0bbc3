import json
import shutil
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas
import pytest
import statsmodels.api as sm
from scipy import special
from sklearn import metrics

import dsagd
from dsagd.config.fit import FIT_DEFAULTS
from tests.support import make_rows, summary_of

STORED = Path(__file__).with_name("stored") / "format1"


def rows_in_odd_units(loss):
    features, labels = make_rows(loss, width=4)
    return features * [1, 1000, 0.001, 5] + [0, 5000, 1, -20], labels


def strictly(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


@pytest.fixture
def report(cli):
    """Train into `run` with fit's defaults, show the report as text too, and return its JSON."""

    def run(rows, *overrides, test=None):
        dsagd.train(FIT_DEFAULTS, overrides=["output=run", *overrides], data=rows, test_data=test)
        assert cli("report", "run").status == 0
        return strictly(cli("report", "run", "--json").out)

    return run


def column(report, name):
    return np.array([row[name] for row in report["coefficients"]])


@pytest.mark.parametrize("intercept", ["free", "false"])
@pytest.mark.parametrize("loss", ["logistic", "softmax", "least_squares"])
def test_the_inference_without_a_penalty_is_statsmodels(report, loss, intercept):
    features, labels = rows_in_odd_units(loss)
    scale = "standard" if intercept == "free" else "max_abs"
    settings = ["problem.l2=0", f"problem.intercept={intercept}", f"data.scale={scale}", "agents=3"]
    found = report((features, labels), f"problem.loss={loss}", *settings)
    design = sm.add_constant(features) if intercept == "free" else features
    if loss == "least_squares":
        fitted = sm.OLS(labels, design).fit()
    else:
        kind, targets = (sm.Logit, labels > 0) if loss == "logistic" else (sm.MNLogit, labels)
        fitted = kind(targets, design).fit(disp=False)
        assert found["coefficients"][-1]["odds_ratio"] == pytest.approx(
            np.exp(fitted.params.flat[-1])
        )
    intervals = fitted.conf_int().swapaxes(0, 1) if loss == "softmax" else fitted.conf_int()
    expected = {
        "value": fitted.params,
        "standard_error": fitted.bse,
        "p_value": fitted.pvalues,
        "confidence_interval": intervals,
    }
    for name, figures in expected.items():
        np.testing.assert_allclose(column(found, name).ravel(), figures.ravel(), 1e-4, 1e-12)
    assert (found["coefficients"][0]["name"] == "intercept") == (intercept == "free")


@pytest.mark.parametrize(
    ("settings", "why"),
    [
        ([], "problem.l2=0 to get them"),
        (["problem.l2=0", "problem.l1=0.01"], "problem.l1=0 to get them"),
        (["problem.l2=0", "problem.class_weight=balanced"], "class_weight"),
        (["problem.l2=0", "data.weight=weight"], "weights"),
        (["problem.l2=0", "stop.iterations=2"], "not converged"),
    ],
)
def test_a_standard_error_that_would_not_be_valid_is_null_with_its_reason(report, settings, why):
    features, labels = rows_in_odd_units("logistic")
    frame = pandas.DataFrame(features, columns=list("abcd")).assign(weight=1 + np.arange(240) % 3)
    found = report((frame, labels), *settings)
    assert why in found["why_no_standard_errors"]
    assert {*column(found, "standard_error"), *column(found, "p_value")} == {None}


@pytest.mark.parametrize("intercept", ["free", "true", "false"])
@pytest.mark.parametrize("scale", ["none", "standard", "max_abs"])
def test_the_coefficients_predict_from_the_raw_columns(report, scale, intercept):
    features, labels = rows_in_odd_units("softmax")
    found = report((features, labels), f"data.scale={scale}", f"problem.intercept={intercept}")
    values = column(found, "value").reshape(-1, 3)
    design = sm.add_constant(features) if len(values) == 5 else features
    chances = dsagd.Model.load("run").predict_proba(features)
    np.testing.assert_allclose(special.softmax(design @ values, axis=1), chances, atol=1e-9)
    assert column(found, "class")[:3].tolist() == found["classes"] == [0, 10, 20]


def test_levels_are_measured_from_a_named_reference_as_in_statsmodels(cli, report):
    features, values = rows_in_odd_units("least_squares")
    frame = pandas.DataFrame({"dose": features[:, 1], "ward": np.resize(["a", "b", "c"], 240)})
    found = report((frame, values), "problem.l2=0")
    fitted = sm.OLS.from_formula("y ~ dose + ward", frame.assign(y=values)).fit()
    theirs = ["Intercept", "dose", "ward[T.b]", "ward[T.c]"]
    assert column(found, "name").tolist() == ["intercept", "dose", "ward=b", "ward=c"]
    np.testing.assert_allclose(column(found, "value"), fitted.params[theirs], 1e-6)
    np.testing.assert_allclose(column(found, "standard_error"), fitted.bse[theirs], 1e-6)
    assert "measured from ward=a" in cli("report", "run").out


def test_small_units_and_large_offsets_hide_no_figure(cli, report):
    features, values = rows_in_odd_units("least_squares")
    found = report((features, 1e6 + 1e-4 * values))
    plain = sm.OLS(values, sm.add_constant(features)).fit()
    assert found["train"]["r2"] == pytest.approx(plain.rsquared, abs=1e-3)
    spreads = json.loads(Path("run/findings.json").read_text())["spreads"]
    assert spreads == pytest.approx(features.std(0))
    shutil.rmtree("run")
    found = report((features[:, :1] * 1e5, values > 0), "problem.l2=0")
    row, line = (
        found["coefficients"][1],
        cli("report", "run").out.split("intercept")[1].split("\n")[1],
    )
    assert row["odds_ratio_interval"] == pytest.approx(
        np.exp(row["confidence_interval"]), rel=1e-12
    )
    assert float(line.split()[-3]) - 1 == pytest.approx(row["odds_ratio"] - 1, rel=0.05)


def test_a_regression_is_scored_on_its_own_rows_the_test_rows_and_each_agents(report):
    features, values = rows_in_odd_units("least_squares")
    sets = {"train": slice(200), "test": slice(200, None)}
    train, test = ((features[rows], values[rows]) for rows in sets.values())
    found = report(train, "agents=2", "data.partition=contiguous", test=test)
    predicted = dsagd.Model.load("run").predict(features)
    pairs = [(found[name], rows) for name, rows in sets.items()]
    for scores, rows in [*pairs, *zip(found["agents"], [slice(100), slice(100, 200)], strict=True)]:
        pair = values[rows], predicted[rows]
        assert scores["rmse"] == pytest.approx(metrics.root_mean_squared_error(*pair))
        assert scores["r2"] == pytest.approx(metrics.r2_score(*pair))


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.text += data


def test_the_page_is_self_contained_and_names_from_files_stay_text(cli, report):
    features, labels = rows_in_odd_units("logistic")
    names = ["</svg><script>x</script>", "$\\frac{$ {0}", "\x1b[2J", "年齢"]
    labels = np.where(labels > 0, "<img src=x>", "\x1b]0;title\x07")
    found = report((pandas.DataFrame(features, columns=names), labels), "agents=2")
    assert column(found, "name").tolist() == ["intercept", *names]
    assert "\x1b" not in cli("report", "run").out
    assert cli("report", "run", "--output", "page.html").status == 0
    page = Page("page.html")
    assert page.tags.count("svg") == 2
    assert not {"script", "img", "link"} & set(page.tags)
    assert all(link.startswith("#") for link in page.links)
    assert page.text.count(names[0]) == page.text.count(names[1]) == 2  # the plot and the table


def test_a_run_of_the_first_release_is_reported_with_less_until_it_is_repeated(cli):
    shutil.copytree(STORED, ".", dirs_exist_ok=True)
    (folder,) = Path("sweep/runs").glob("name=dsagd-*")
    before = strictly(cli("report", folder, "--json").out)
    assert (before["train"], before["coefficients"][0]["name"]) == (None, "intercept")
    assert f"output={folder}" in cli("report", folder).out
    assert cli("report", folder, "--output", "old.html").status == 0
    dsagd.train(folder / "config.yaml", overrides={"output": folder})
    after = strictly(cli("report", folder, "--json").out)
    assert column(after, "value") == pytest.approx(column(before, "value"), rel=1e-12)
    assert after["train"]["accuracy"] > 0.5


def test_a_partial_run_names_the_sites_that_it_covers_and_those_that_it_lacks(cli, report):
    report(rows_in_odd_units("logistic"))
    partial = {"status": "partial", "sites": ["north", "south"], "absent": ["east"]}
    Path("run/summary.json").write_text(json.dumps(summary_of("run") | partial))
    text = " ".join(cli("report", "run").out.split())
    assert "without the rows of east" in text
    assert "reaches on the rows of north, south" in text


def test_a_diverged_run_says_so_and_shows_no_model(cli):
    settings = {"problem.loss": "least_squares", "method": {"name": "dsgd", "step_size": 1e4}}
    result = dsagd.train(settings | {"output": "run"}, data=make_rows("least_squares"))
    assert result.status == "diverged"
    assert "left no model" in cli("report", "run").out
    assert strictly(cli("report", "run", "--json").out)["coefficients"] == []
    assert cli("report", "run", "--output", "page.html").status == 0


def test_what_cannot_be_reported_or_written_is_refused(cli, report):
    report(rows_in_odd_units("logistic"))

    def refusal(*arguments):
        ran = cli("report", *arguments)
        assert ran.status == 2
        return ran.err

    assert "not a run folder" in refusal("nowhere")
    assert "expected .html" in refusal("run", "--output", "page.pdf")
    assert "belongs to the run" in refusal("run", "--output", "run/findings.json")
    findings = Path("run/findings.json")
    stored = json.loads(findings.read_text())
    findings.write_text(json.dumps(stored | {"train": "much"}))
    assert "damaged" in refusal("run")
    findings.write_text(json.dumps(stored | {"format_version": 99}))
    assert "99" in refusal("run")
    findings.write_text(json.dumps(stored | {"iteration": 1}))
    assert strictly(cli("report", "run", "--json").out)["train"] is None
    Path("run/summary.json").unlink()
    assert "has no results" in refusal("run")
