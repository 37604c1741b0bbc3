"""One launch for each number of processes runs every config; the tests then look at the folders."""

import json
import shutil
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest

import dsagd
from dsagd.methods import METHODS
from tests.support import agents_of, make_rows, reference_cases, summary_of, torchrun, write_svm

PROCESSES = [1, 2, 3, 4]
COUNTS = ("rounds", "bytes_sent", "total_rounds", "total_bytes", "samples_per_agent")
SHORT = {"stop": {"iterations": 40, "accuracy": None}}
STOCHASTIC = {
    "agents": 7,
    "data.train": "../a.svm",
    "data.test": "../a.svm",
    "data.partition": "dirichlet",
} | SHORT
SPARSE = STOCHASTIC | {"method.name": "tracked_dsagd", "problem.l1": 0.01}
CONFIGS = {
    "fixed": STOCHASTIC
    | {"graph.schedule": "resample", "method": {"batch_size": 10, "gossip_rounds": 3}},
    "auto": STOCHASTIC | {"graph.schedule": "edge_drop", "data.scale": "standard"},
    "tracked": STOCHASTIC | {"graph.schedule": "mobile", "method.name": "tracked_dsagd"},
    "softmax": STOCHASTIC
    | {"data.train": "../b.svm", "data.test": None, "problem.intercept": True},
    "many": STOCHASTIC
    | {"agents": 300, "method": {"name": "dsgd", "batch_size": 2}, "graph.schedule": "edge_drop"},
    "private": {
        "agents": 4,
        "data.train": "../shard{agent}.svm",
        "data.test": "../shard{agent}.svm",
    }
    | SHORT,
    "edges": {
        "agents": 4,
        "data.train": "../a.svm",
        "graph": {"kind": "complete", "schedule": "edge_drop", "drop": 0.6},
    }
    | SHORT,
    "preconditioned": SPARSE,
    "preconditioned-tracking": SPARSE | {"graph.schedule": "edge_drop"},
    **{f"method-{name}": STOCHASTIC | {"method.name": name} for name in METHODS},
}
REFUSED = {
    "settings": (
        CONFIGS["fixed"] | {"on_rank_1": {"problem.l2": 0.5}},
        "rank 1 disagrees with rank 0 on problem.l2: 0.5 against 0.001",
    ),
    "data": (
        CONFIGS["fixed"] | {"on_rank_1": {"data.train": "../shard1.svm"}},
        "rank 1 disagrees with rank 0 on the training data",
    ),
    "graph": (
        CONFIGS["private"]
        | {
            "graph": {"kind": "file", "path": "../path.txt"},
            "on_rank_1": {"graph.path": "../star.txt"},
        },
        "rank 1 disagrees with rank 0 on the graph schedule",
    ),
    "file": (
        CONFIGS["fixed"] | {"on_rank_1": {"data.train": "gone.svm"}},
        "rank 1: gone.svm: no such file",
    ),
    "shard": (CONFIGS["private"] | {"agents": 5}, "agent 4: ../shard4.svm, line 2"),
    "rows": (
        CONFIGS["fixed"] | {"agents": 10, "data.train": "../tiny.svm", "data.test": None},
        "more than the 2 rows",
    ),
    "processes": (CONFIGS["fixed"] | {"agents": 1}, "agents=1 is fewer than the"),
}


def reference_configs(root):
    for case in reference_cases():
        graph = root / f"{case['name']}.json"
        graph.write_text(json.dumps({"agents": case["agents"], "rounds": case["rounds"]}))
        keys = ("smoothness", "strong_convexity", "batch_size", "gossip_rounds", "chebyshev")
        for iterations in case["x_after"]:
            yield (
                f"{case['name']}-{iterations}",
                {
                    "agents": case["agents"],
                    "data": {"train": case["data"], "partition": case["partition"]},
                    "problem.l2": case["l2"],
                    "graph": {"kind": "file", "path": str(graph)},
                    "method": {key: case[key] for key in keys},
                    "stop": {"iterations": int(iterations), "accuracy": None},
                },
            )


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    root = tmp_path_factory.mktemp("packing")
    write_svm(root / "a.svm", *make_rows(rows=3000, width=20, density=0.2))
    write_svm(root / "b.svm", *make_rows("softmax", rows=900))
    for agent in range(4):
        write_svm(
            root / f"shard{agent}.svm",
            *make_rows(rows=50 + 90 * agent, width=4 + agent, seed=agent),
        )
    for name, text in {
        "shard4.svm": "1 1:1\n1 1:x",
        "tiny.svm": "1 1:1\n0 1:2",
        "path.txt": "0 1\n1 2\n2 3",
        "star.txt": "0 1\n0 2\n0 3",
    }.items():
        (root / name).write_text(text)
    configs = CONFIGS | dict(reference_configs(root))
    for processes in PROCESSES:
        folder = root / str(processes)
        folder.mkdir()
        # Each packing takes over the run that the one before it left, and goes on for 10 more.
        relay = CONFIGS["tracked"] | {"stop": {"iterations": 10 * processes, "accuracy": None}}
        if processes == 1:
            with chdir(folder):
                for name, config in (configs | {"relay": relay}).items():
                    dsagd.train(config, overrides={"output": name})
            continue
        shutil.copytree(root / str(processes - 1) / "relay", folder / "relay")
        refused = {name: config for name, (config, _) in REFUSED.items()}
        (folder / "configs.json").write_text(json.dumps(configs | refused | {"relay": relay}))
        torchrun(processes, Path(__file__).with_name("in_a_job.py"), "configs.json", cwd=folder)
    return root


def report(root, processes, rank):
    return json.loads((root / f"{processes}/rank{rank}.json").read_text())


@pytest.mark.parametrize("processes", PROCESSES)
def test_the_reference_trajectories_are_reproduced(root, shared, processes):
    assert len(reference_cases()) == 3
    for case in reference_cases():
        for iterations, expected in case["x_after"].items():
            actual = agents_of(root / f"{processes}/{case['name']}-{iterations}")
            assert abs(actual - np.array(expected)).max() < 1e-10


@pytest.mark.parametrize("name", CONFIGS)
def test_every_packing_gives_the_same_agents_and_counts(root, name):
    alone = summary_of(root / "1" / name)
    assert alone["iteration"] == 40
    for processes in PROCESSES[1:]:
        folder = root / str(processes) / name
        assert abs(agents_of(folder) - agents_of(root / "1" / name)).max() < 1e-10
        for key in (*COUNTS, "test_accuracy"):
            assert summary_of(folder).get(key) == alone.get(key)


def test_a_run_resumes_with_another_number_of_processes(root):
    assert abs(agents_of(root / "4/relay") - agents_of(root / "1/tracked")).max() < 1e-10
    first_rounds = [call[1] for call in report(root, 4, 0)["relay"]]
    assert min(first_rounds) >= summary_of(root / "3/relay")["rounds"]


def test_the_messages_of_a_round_are_its_edges_and_steps_call_no_collective(root):
    schedule = dsagd.Schedule.from_kind(agents=4, **CONFIGS["edges"]["graph"])
    rounds = range(summary_of(root / "4/edges")["rounds"])
    assert any(len(schedule.edges(round)) == 0 for round in rounds)
    for rank in range(4):
        expected = [
            ["send", round, sum(edge) - rank]
            for round in rounds
            for edge in schedule.edges(round).tolist()
            if rank in edge
        ]
        assert sorted(report(root, 4, rank)["edges"]) == sorted(expected)


def test_a_block_sends_one_message_a_round_to_each_peer(root):
    calls = report(root, 3, 0)["many"]
    assert len(calls) == len(set(map(tuple, calls))) >= 40


@pytest.mark.parametrize("name", REFUSED)
@pytest.mark.parametrize("processes", PROCESSES[1:])
def test_every_rank_gets_the_same_refusal(root, processes, name):
    (message,) = {report(root, processes, rank)[name] for rank in range(processes)}
    assert message.startswith("2: ")
    assert REFUSED[name][1] in message


@pytest.mark.parametrize("processes", PROCESSES[1:])
def test_messages_may_change_their_size_and_type_and_outlive_a_failure(root, processes):
    assert max(report(root, processes, rank)["odd messages"] for rank in range(processes)) < 1e-5


@pytest.mark.parametrize("processes", PROCESSES[1:])
def test_a_failure_on_a_one_way_ring_leaves_no_sender_waiting(root, processes):
    total = pytest.approx(processes * (processes + 1) / 2)
    for rank in range(processes):
        assert report(root, processes, rank)["one way"] == ["rank 0: on purpose", total, total]


@pytest.mark.parametrize("processes", PROCESSES[1:])
def test_a_crash_that_the_caller_catches_is_noticed_without_a_time_out(root, processes):
    for rank in range(processes):
        expected = "division by zero" if rank == 1 else "lost the connection"
        assert expected in report(root, processes, rank)["crash"]
