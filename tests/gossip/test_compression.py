import json
from pathlib import Path

import numpy as np
import pytest
import torch

import dsagd
from dsagd import InputError, Schedule
from dsagd.gossip.codecs import CODECS
from dsagd.gossip.compression import make_mixer
from dsagd.topology.spectrum import measure
from tests.support import agents_of, make_rows, solve, torchrun, write_svm


@pytest.mark.parametrize("length", [1, 7, 256, 257, 40_000])
def test_a_packed_vector_has_the_stated_size_and_error(length):
    vectors = np.random.default_rng(0).normal(size=(3, length)) * [[1e-12], [0], [1e12]]
    kept, position = -(-length // 4), 1 if length <= 256 else 2 if length <= 32768 else 4
    back = {}
    for name, size in {"quantize": 4 + length, "top_k": kept * (2 + position)}.items():
        packed = CODECS[name].pack(torch.tensor(vectors))
        assert (packed.dtype, packed.shape) == (torch.uint8, (3, size))
        back[name] = CODECS[name].unpack(packed, length).numpy()
    sizes = np.abs(vectors)
    assert (np.abs(back["quantize"] - vectors) <= sizes.max(1, keepdims=True) / 253).all()
    sent = back["top_k"] != 0
    assert sent.sum(axis=1).tolist() == [kept, 0, kept]
    np.testing.assert_allclose(back["top_k"][sent], vectors[sent], rtol=2**-8)
    assert sizes[0, ~sent[0]].max(initial=0) <= 1.01 * sizes[0, sent[0]].min()


@pytest.mark.parametrize("name", CODECS)
@pytest.mark.parametrize("kind", ["complete", "star", "ring", "torus"])
def test_compressed_gossip_keeps_the_mean_and_contracts_as_its_spectrum_says(name, kind):
    schedule, owners = Schedule.from_kind(kind, 9), np.zeros(9, dtype=int)
    mixer = make_mixer(schedule, measure(schedule), owners, 0, None, name, (2, 30), "cpu")
    values = torch.tensor(np.random.default_rng(0).normal(size=(9, 60)))
    mixed = mixer.mix(values, mixer.spectrum.rounds_for(1e-8, "plain"))
    np.testing.assert_allclose(mixed.mean(0), values.mean(0), atol=1e-12)
    assert (mixed - values.mean(0)).norm() < 1e-7 * values.norm()


@pytest.mark.parametrize("compression", CODECS)
@pytest.mark.parametrize("name", ["tracked_dsagd", "dsagd", "extra", "diging", "push_diging"])
def test_the_answer_stays_exact(name, compression):
    data = make_rows()
    settings = {
        "agents": 4,
        "data.partition": "by_label",
        "problem.l2": 0.3,
        "graph": {"kind": "ring", "directed": name == "push_diging"},
        "method": {"name": name, "compression": compression},
        "stop.accuracy": 1e-10,
    }
    result = dsagd.train(settings, data=data)
    assert result.status == "converged"
    assert abs(result.history[-1].objective - solve(*data, "logistic", 0.3)[0]) < 1e-10


def test_quantize_needs_a_fifth_of_the_bytes_on_the_common_problem(shared):
    settings = {
        "agents": 20,
        "data": {"train": "a9a", "partition": "by_label"},
        "problem.l2": 1e-4,
        "graph.radius": 0.4,
        "method.name": "tracked_dsagd",
        "stop.accuracy": 1e-6,
    }
    plain, packed = (
        dsagd.train(settings | {"method.compression": name}).history[-1]
        for name in ("none", "quantize")
    )
    assert packed.gap_bound <= 1e-6
    assert packed.bytes_sent <= plain.bytes_sent / 5
    assert packed.rounds <= 2 * plain.rounds


def test_a_changing_graph_is_refused():
    with pytest.raises(InputError, match="compression needs a static graph"):
        dsagd.train({"agents": 4, "graph.schedule": "edge_drop", "method.compression": "top_k"})


IN_A_JOB = """
import json, os
from pathlib import Path
import dsagd
from dsagd.gossip.transport import Transport

start, sent = Transport.start, 0

def counting(self, sends, receives, stage):
    global sent
    if isinstance(stage, int):
        sent += sum(buffer.nbytes for _, buffer in sends)
    return start(self, sends, receives, stage)

Transport.start = counting
import torch.distributed as dist
dist.init_process_group("gloo")
for config in json.loads(Path("configs.json").read_text()):
    sent = 0
    dsagd.train(config)
    Path(f"{config['output']}.{os.environ['RANK']}").write_text(str(sent))
"""


def test_real_processes_resume_another_packing_and_send_the_bytes_that_are_counted():
    Path("uneven").write_text("0 1\n1 2\n2 3\n3 4\n4 0\n0 2\n0 3\n")
    one_way = {"kind": "file", "path": "uneven", "directed": True}
    cases = [
        (3, "tracked_dsagd", "quantize", {"kind": "path"}),
        (3, "push_diging", "top_k", {"kind": "ring", "directed": True}),
        (7, "diging", "top_k", {"kind": "random_geometric"}),
        (5, "sgp", "quantize", one_way),
        (5, "push_diging", "none", one_way | {"schedule": "matchings"}),
    ]
    common = {"data.train": write_svm("a.svm", *make_rows()), "stop.accuracy": None}
    configs = [
        common
        | {"agents": agents, "graph": graph, "output": f"run{number}", "stop.iterations": 12}
        | {"method": {"name": name, "compression": compression}}
        for number, (agents, name, compression, graph) in enumerate(cases)
    ]
    halves = [dsagd.train(config | {"stop.iterations": 6}).history[-1] for config in configs]
    Path("configs.json").write_text(json.dumps(configs))
    Path("job.py").write_text(IN_A_JOB)
    torchrun(3, "job.py")
    for config, half in zip(configs, halves, strict=True):
        folder = config["output"]
        whole = dsagd.train(config | {"output": f"{folder}-alone"})
        np.testing.assert_allclose(agents_of(folder), agents_of(whole.folder), atol=1e-9)
        last = json.loads(Path(folder, "metrics.jsonl").read_text().splitlines()[-1])
        assert last["bytes_sent"] == whole.history[-1].bytes_sent
        if config["agents"] == 3:
            travelled = sum(int(Path(f"{folder}.{rank}").read_text()) for rank in range(3))
            assert travelled == last["bytes_sent"] - half.bytes_sent
