import json

import pytest

import dsagd
from tests.support import make_rows, write_svm


@pytest.fixture
def plan(cli):
    write_svm("narrow.svm", *make_rows())
    write_svm("wide.svm", *make_rows(rows=60, width=2500, density=0.01))

    def run(data, settings):
        arguments = ["agents=4", f"data.train={data}.svm", "method.name=auto", *settings.split()]
        report = json.loads(cli("plan", "--json", *arguments).out)
        assert cli("plan", *arguments).out.startswith(report["method"]["name"] + ": ")
        return report

    return run


@pytest.mark.parametrize(
    ("data", "settings", "name", "why"),
    [
        ("narrow", "", "newton", "fewest rounds"),
        ("narrow", "problem.l2=0", "newton", "fewest rounds"),
        ("narrow", "problem.l1=0.01 graph.schedule=matchings", "newton", "fewest rounds"),
        ("narrow", "method.compression=quantize", "tracked_dsagd", "support method.compression"),
        ("wide", "", "tracked_dsagd", "preconditioner, as newton would send a Hessian"),
        ("wide", "problem.l2=0 problem.l1=0.01", "tracked_dsagd", "preconditioner"),
        ("narrow", "method.name=sgp graph.kind=ring graph.directed=true", "sgp", "method.name"),
    ],
)
def test_plan_shows_the_choice_and_why(plan, data, settings, name, why):
    report = plan(data, settings)
    assert report["method"]["name"] == name
    assert why in report["method"]["why"]
    assert report["run"]["rounds"] > 0


@pytest.mark.parametrize("data", ["narrow", "wide"])
def test_the_forecast_of_exact_sums_is_of_the_right_size(plan, data):
    settings = "graph.kind=path stop.accuracy=null stop.iterations=7"
    predicted = plan(data, settings)["run"]
    overrides = f"agents=4 data.train={data}.svm method.name=auto {settings}".split()
    last = dsagd.train(overrides=overrides).history[-1]
    for key in ("rounds", "bytes_sent"):
        assert 1 / 2 < predicted[key] / getattr(last, key) < 2


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("problem.l1=0.1", "dsagd does not support problem.l1; .*tracked_dsagd, newton$"),
        ("method.name=extra problem.l2=0", "extra does not support problem.l2=0; .*: newton$"),
        ("method.name=tracked_dsagd problem.l2=0", "tracked_dsagd has no proof"),
        ("graph.kind=ring graph.directed=true", "dsagd does not support one-way.*push_diging"),
        (
            "method.name=auto problem.l1=0.1 method.compression=top_k",
            "no method.*only without method",
        ),
        ("method.chebyshev=true method.compression=top_k", "unstable"),
    ],
)
def test_a_method_that_cannot_do_it_refuses_by_name(settings, message):
    with pytest.raises(dsagd.InputError, match=message):
        dsagd.train({"agents": 4}, overrides=settings.split(), data=make_rows())
