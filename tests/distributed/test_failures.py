import os
import re
import shutil
import signal
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import chaos
import pytest
from hosts import Launch, NoNamespacesError, on_this_host, two_hosts

import dsagd
from tests.support import ROOT, agents_of, make_rows, summary_of, torchrun, write_svm

ENDLESS = [
    "-m",
    "dsagd",
    "train",
    "agents=4",
    "data.train=a.svm",
    "stop.accuracy=null",
    "stop.iterations=100000000",
    "output=run",
]


@pytest.fixture
def hosts():
    with ExitStack() as stack:
        try:
            pair = stack.enter_context(two_hosts())
        except NoNamespacesError as error:
            pytest.skip(str(error))
        yield pair


def wait_for_training(launch):
    metrics = Path("run/metrics.jsonl")
    launch.until(lambda: metrics.is_file() and metrics.read_text().count("\n") > 2, 120)


def test_bad_settings_under_torchrun_give_one_message_and_status_2_on_every_rank():
    output = torchrun(2, "-m", "dsagd", "train", "agnts=4", status=1)
    assert output.count("did you mean agents?") == 1
    assert re.findall(r"exitcode +: (-?\d+)", output) == ["2", "2"]
    assert "dsagd/cli" not in output


@pytest.mark.parametrize(("processes", "number"), [(1, signal.SIGINT), (2, signal.SIGTERM)])
def test_a_signal_saves_the_run_as_interrupted(processes, number):
    write_svm("a.svm", *make_rows())
    command = [sys.executable, *ENDLESS] if processes == 1 else on_this_host(2, *ENDLESS)
    with Launch(command) as launch:
        wait_for_training(launch)
        launch.process.send_signal(number)
        assert launch.wait(25) != 0
    summary = summary_of("run")
    assert summary["status"] == "interrupted"
    assert len(list(Path("run/checkpoints").glob(f"{summary['iteration']:09d}-*"))) == processes
    later = f"stop.iterations={summary['iteration'] + 5}"
    assert dsagd.train(overrides=[*ENDLESS[3:], later]).status == "finished"


def test_a_later_signal_ends_an_iteration_that_would_take_for_ever():
    slow = ["agents=500", "graph.kind=ring", "method.gossip_rounds=1000000000"]
    write_svm("a.svm", *make_rows(rows=500))
    with Launch([sys.executable, *ENDLESS, *slow]) as launch:
        launch.until(lambda: Path("run/metrics.jsonl").exists(), 60)
        for _ in range(8):
            launch.process.send_signal(signal.SIGTERM)
            time.sleep(0.7)
        assert launch.wait(5) == -signal.SIGTERM


def test_a_frozen_peer_is_named_with_the_round():
    write_svm("a.svm", *make_rows())
    with Launch(on_this_host(2, *ENDLESS, "timeout=5")) as launch:
        wait_for_training(launch)
        os.kill(launch.workers()[1], signal.SIGSTOP)
        launch.until(lambda: "error:" in launch.output, 30)
        assert re.search(
            r"rank 0: rank 1 did not answer within `timeout` .*round \d+", launch.output
        )


@pytest.fixture(scope="module")
def calm(tmp_path_factory):
    folder = tmp_path_factory.mktemp("calm")
    data = chaos.write_data(folder)
    for method in ("dsagd", "tracked_dsagd"):
        chaos.undisturbed(method, data, folder / method)
    return folder


@pytest.mark.parametrize(
    ("method", "fault", "count"),
    [("dsagd", "kill while saving", 1), ("tracked_dsagd", "kill", 1), ("dsagd", "kill", 2)],
)
def test_after_a_kill_the_run_ends_bit_for_bit_the_same(
    calm, method, fault, count, request, tmp_path
):
    if count == 2:
        request.getfixturevalue("hosts")
    printed = chaos.disturbed(method, fault, count, calm / "rows.npz", tmp_path / "run", seed=count)
    assert chaos.outcome(tmp_path / "run") == chaos.outcome(calm / method)
    if count == 2:
        assert re.search(r"lost the connection to rank \d during .*round \d+", printed)


def test_two_hosts_with_private_shards_and_their_own_disks_equal_one_process(hosts, tmp_path):
    settings = [
        "agents=5",
        "data.train=shard{agent}.svm",
        "graph.schedule=resample",
        "stop.iterations=40",
        "output=run",
    ]
    places = [tmp_path / "first", tmp_path / "second"]
    for agent in range(5):
        path = write_svm(f"shard{agent}.svm", *make_rows(rows=300 + 50 * agent, seed=agent))
        places[agent > 1].mkdir(exist_ok=True)
        shutil.copy(path, places[agent > 1])
    with ExitStack() as stack:
        launches = []
        for host, place in zip(hosts, places, strict=True):
            meeting = {
                "HOSTS": "2",
                "FIRST_HOST": hosts[0].address,
                "HOST_RANK": str(host.rank),
                "RESTARTS": "0",
            }
            path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
            env = meeting | {"PROCESSES": str(1 + host.rank), "PATH": path}
            command = host.run(ROOT / "launch/many_hosts.sh", *settings)
            launches.append(stack.enter_context(Launch(command, place, env)))
        for launch in launches:
            assert launch.wait(200) == 0, launch.output
    alone = dsagd.train(overrides=settings)
    assert abs(agents_of(places[0] / "run") - agents_of("run")).max() < 1e-10
    assert abs(dsagd.Model.load(places[1] / "run").weight - alone.model.weight).max() < 1e-10

    # One host's files alone must not be mistaken for a run to start afresh.
    shutil.copytree(places[0] / "run", "gathered")
    with pytest.raises(dsagd.InputError, match="lacks a checkpoint of some agent"):
        dsagd.train(overrides=[*settings, "output=gathered"])
    shutil.copytree(places[1] / "run/checkpoints", "gathered/checkpoints", dirs_exist_ok=True)
    for output in ("run", "gathered"):
        dsagd.train(overrides=[*settings, f"output={output}", "stop.iterations=50"])
    assert abs(agents_of("gathered") - agents_of("run")).max() < 1e-10
