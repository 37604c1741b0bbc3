"""Real sites: processes with their own keys, folders and ports, linked by TLS on loopback."""

import json
import shutil
import signal
import socket
import subprocess
from pathlib import Path

import chaos_sites
import numpy as np
import pytest
from hosts import NoNamespacesError
from relays import Relays
from sklearn.linear_model import LogisticRegression
from studies import (
    HEART_SETTINGS,
    Study,
    coefficients,
    dropped,
    firewalled,
    heart_files,
    pooled,
    ring,
)

from dsagd.sites.keys import create
from tests.support import make_rows

_ONCE_LINKED = """
from dsagd.sites.membership import Membership as M
M.advance = lambda self, seconds=0, advance=M.advance: advance(self, seconds * bool(self.sessions))
"""
"""Patience runs only once a link is up, however slowly a busy machine starts the other site."""
PATH = [("a", "b"), ("b", "c")]


@pytest.fixture
def files(tmp_path):
    features, labels = make_rows(rows=300, width=4)
    order = np.argsort(features[:, 0])  # so that no site's own model is near the pooled one
    for name, rows in zip("abc", np.split(order, [80, 200]), strict=True):
        table = np.column_stack([features[rows], labels[rows]])
        np.savetxt(f"{name}.csv", table, delimiter=",", header="p,q,r,s,y", comments="")
    return {name: tmp_path / f"{name}.csv" for name in "abc"}


def expected(*paths):
    """scikit-learn's coefficients on the pooled, standardised rows, in the columns' own units."""
    table = np.vstack([np.loadtxt(path, delimiter=",", skiprows=1) for path in paths])
    mean, deviation = table[:, :-1].mean(0), table[:, :-1].std(0)
    solver = LogisticRegression(solver="newton-cholesky", tol=1e-12)
    weights = solver.fit((table[:, :-1] - mean) / deviation, table[:, -1]).coef_[0] / deviation
    return np.append(solver.intercept_ - weights @ mean, weights)


def study_of(files, folder, **more):
    return Study(folder, files, PATH, {"data": {"label": "y"}}, **more)


def test_four_hospitals_behind_firewalls_get_the_pooled_model(shared, tmp_path):
    files, closed = heart_files(), ["zurich"]
    if not shutil.which("nft"):
        pytest.skip("needs nftables")
    try:
        with (
            firewalled(list(files), ring(files), closed) as hosts,
            Study(tmp_path, files, ring(files), HEART_SETTINGS, None, hosts, closed) as study,
        ):
            for name in ("zurich", "cleveland"):  # no neighbours, so both must wait
                study[name].start()
                study[name].until_said("waiting for")
                ports = subprocess.check_output(hosts[name].run("ss", "-Hltun"), text=True)
                assert len(ports.splitlines()) == (name not in closed)
            study["va"].start()
            study["budapest"].start()
            model = study.finish()
            assert [dropped(host) for host in hosts.values()] == [0] * 4
    except NoNamespacesError as error:
        pytest.skip(str(error))
    central = pooled(tmp_path / "fit", files.values(), "data.label=-1", "data.positive=[1,2,3,4]")
    np.testing.assert_allclose(model, central, rtol=0, atol=1e-5)
    assert {line["to"] for line in study["zurich"].sent} == {"budapest", "va"}
    assert all(list((site.run / "tensorboard").iterdir()) for site in study)


def test_an_absent_site_gives_no_result_or_a_partial_one_and_later_completes_it(
    files, tmp_path, cli
):
    with study_of(files, tmp_path) as study:
        a, b = study["a"], study["b"]
        for quorum, status in (("all", 1), (2, 0)):
            for site in (a, b):
                site.start(f"sites.quorum={quorum}", "sites.patience=3", prepare=_ONCE_LINKED)
            assert [a.wait(), b.wait()] == [status] * 2, a.printed + b.printed
            assert (a.run / "model.pt").exists() == (quorum == 2)
            assert ("no results yet: gave up on c" in cli("report", a.run).err) == (quorum != 2)
        assert "gave up on c after sites.patience=3 seconds" in b.printed
        assert "c is unreachable: nothing listens" in b.printed
        for site in (a, b):
            summary = site.summary
            assert (summary["status"], summary["sites"]) == ("partial", ["a", "b"])
            assert summary["absent"] == ["c"]
            np.testing.assert_allclose(coefficients(site.run), expected(a.data, b.data), atol=1e-5)
        study.start("sites.quorum=2")
        np.testing.assert_allclose(study.finish(), expected(*files.values()), atol=1e-5)
    assert "the warm start" in {line["kind"] for line in b.sent}
    report = json.loads(cli("report", a.run, "--json").out)
    assert [each["name"] for each in report["coefficients"]] == ["intercept", *"pqrs"]


@pytest.mark.parametrize("fault", ["kill and wipe", "freeze", "partition"])
def test_sites_train_through_a_fault(files, tmp_path, fault):
    model = chaos_sites.disturbed(tmp_path, files, {"data": {"label": "y"}}, fault, "b", seed=0)
    np.testing.assert_allclose(model, expected(*files.values()), atol=1e-5)


def test_a_gossip_method_runs_between_sites_too(files, tmp_path):
    with study_of(files, tmp_path) as study:
        study.start("method.name=tracked_dsagd", "stop.accuracy=1e-9")
        np.testing.assert_allclose(study.finish(), expected(*files.values()), atol=2e-3)


_TAP = """
from dsagd.sites.view_links import ViewLinks
send = ViewLinks.send
def tapped(self, peer, parts, stage):
    message = b"".join(parts)
    {}
    send(self, peer, [message], stage)
ViewLinks.send = tapped
"""
_FAIL = """
from dsagd.data.features.encoding import Encoding
from dsagd.errors import InputError
def select(self, table, rows):
    raise InputError(f"{table.source}, line 62: SECRET-ward is wrong")
Encoding.select = select
"""


@pytest.mark.parametrize("is_broken", [False, True])
def test_no_cell_path_or_rare_level_leaves_a_site(tmp_path, is_broken):
    generator, files = np.random.default_rng(0), {}
    for name in "ab":
        rows = [
            f"{generator.normal():.3f},{generator.choice(['common', 'usual'])},{n % 2}"
            for n in range(60)
        ]
        if name == "a":
            rows += ["987654.321,SECRET-ward,1"] * 4
        files[name] = tmp_path / f"SECRET-{name}.csv"
        files[name].write_text("\n".join(["dose,ward,y", *rows]))
    with Relays() as relays, Study(tmp_path, files, PATH[:1], {}, relays) as study:
        tap = _TAP.format("print(message, file=open('tap', 'a'))")
        for site in study:
            failing = _FAIL if is_broken and site.name == "a" else ""
            site.start("data.label=y", prepare=tap + failing)
        assert [site.wait() for site in study] == [2 * is_broken] * 2, study["a"].printed
    plain = (study["a"].folder / "tap").read_text()
    written = [path.read_bytes() for path in study["b"].run.rglob("*") if path.is_file()]
    for text in (plain, study["b"].printed, *(each.decode("latin-1") for each in written)):
        assert not any(secret in text for secret in ("SECRET-a", "SECRET-ward", "987654.3"))
    assert is_broken or "common" in plain
    assert relays.captured
    assert b"common" not in relays.captured
    assert "a: it could not go on" in study["b"].printed or not is_broken


def test_a_site_with_few_rows_refuses_unless_it_allows_that_itself(files, tmp_path):
    lines = files["a"].read_text().splitlines()
    files["a"].write_text("\n".join(lines[:12]))
    with study_of(files, tmp_path) as study:
        study["a"].start()
        assert study["a"].wait() == 2
        assert "11 rows for 5 coefficients" in study["a"].printed
        assert not study["a"].sent


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ("message[:8] + b'\\xff' * (len(message) - 8)", "a number that is not finite"),
        ("message + b'12345678'", "bytes in place of"),
    ],
    ids=["not finite", "too long"],
)
def test_a_bad_message_ends_its_link_and_the_run_goes_on_without_it(
    files, tmp_path, change, complaint
):
    spoil = _TAP.format(f"if self.name(peer) == 'b' and message[0] == 4: message = {change}")
    with Study(tmp_path, files, ring("abc"), {"data": {"label": "y"}}) as study:
        study["a"].start(prepare=spoil)
        study["b"].start()
        study["b"].until_said(complaint)
        study["c"].start()
        np.testing.assert_allclose(study.finish(), expected(*files.values()), atol=1e-5)
    assert any("a sent" in text and complaint in text for _, text in study["b"].events)


def test_strangers_are_refused_and_logged_and_check_explains_each_link(files, tmp_path):
    with study_of(files, tmp_path) as study:
        a, b, c = study
        a.start()
        a.until_said("waiting for")

        def check(site, *overrides, prepare=None):
            before = len(site.printed)
            arguments = ["study.yaml", str(site.data), "--key", f"{site.name}.key", "--wait", "0"]
            site.command("site", "check", *arguments, *overrides, prepare=prepare)
            assert site.wait() == 1
            return site.printed[before:]

        def logged(text):
            a.until(lambda: any(text in event for _, event in a.events), 20)

        printed = check(b)
        assert "ok      a has the right key, study and version" in printed
        assert "FAILED  c is unreachable" in printed
        assert "a has another study, which differs in problem.l2" in check(b, "problem.l2=1")
        older = "import dsagd.links.grpc_switchboard as s; s.__version__ = '0.0'"
        assert "a runs another version of dsagd" in check(b, prepare=older)
        newer = "import dsagd.links.grpc_wire as w; w.VERSION = 2"
        assert "with another wire format" in check(b, prepare=newer)
        assert "not its neighbour" in check(c, "sites.links=[[a,b],[a,c]]")
        logged("refused c from 127.0.0.1: it is not a neighbour")
        posing = (
            "import dsagd.links.grpc_switchboard as s; H = s.Hello\n"
            "s.pack = lambda k, h, p=s.pack: p(k, h.model_copy(update={'name': 'c'}))"
        )
        check(b, prepare=posing)
        logged("refused b from 127.0.0.1: it gave the name c")
        with socket.create_connection(("127.0.0.1", study.ports["a"]), 10) as plain:
            plain.sendall(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n")
            logged("it is plain text")

        Path("other").mkdir()
        for name in "ab":
            create(name, f"127.0.0.1:{study.ports[name]}", Path("other"))
        other = [f"sites.members=[a.site,{tmp_path}/other/b.site,c.site]"]
        assert "another key for this site" in check(b, *other, "--key", f"{tmp_path}/other/b.key")
        logged("it showed no member's key")
        other = [f"sites.members=[{tmp_path}/other/a.site,b.site,c.site]"]
        assert "with another key than the one in a.site" in check(b, *other)

        b.start()
        c.start()
        np.testing.assert_allclose(study.finish(), expected(*files.values()), atol=1e-5)


def test_a_site_does_not_wait_for_ever_on_a_neighbour_whose_trainer_is_stuck(files, tmp_path):
    del files["c"]
    with Study(tmp_path, files, PATH[:1], {"data": {"label": "y"}}) as study:
        study["a"].start(prepare=_TAP.format("__import__('time').sleep(600)"))
        study["a"].until_said("waiting for b")
        hasty = _ONCE_LINKED + "import dsagd.sites.fit as f; f.STUCK_SECONDS = 0"
        study["b"].start("sites.patience=3", prepare=hasty)
        assert study["b"].wait() == 1
        assert "a is linked, but it or a site behind it has not answered" in study["b"].printed


def test_a_waiting_site_stops_when_it_is_told_to(files, tmp_path):
    with study_of(files, tmp_path) as study:
        study["b"].start()
        study["b"].until_said("present: b; waiting for a, c")
        study["b"].signal(signal.SIGTERM)
        assert study["b"].wait(20) == 128 + signal.SIGTERM


def test_a_result_stops_counting_once_any_site_has_other_rows(files, tmp_path):
    whole = files["b"].read_text()
    files["b"].write_text("\n".join(whole.splitlines()[:60]))
    with study_of(files, tmp_path) as study:
        study.start("sites.quorum=2")
        study.finish()
        files["b"].write_text(whole)
        a, b = study["a"], study["b"]
        for site in (a, b):
            site.start("sites.quorum=2", "sites.patience=3", prepare=_ONCE_LINKED)
        assert [a.wait(), b.wait()] == [0, 0], a.printed + b.printed
    for site in (a, b):
        assert site.summary["status"] == "partial"
        np.testing.assert_allclose(coefficients(site.run), expected(a.data, b.data), atol=1e-5)
        assert (site.run / "set_aside/model.pt").exists()
