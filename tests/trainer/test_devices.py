import numpy as np
import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode

import dsagd
from dsagd.data.shards import Shards
from dsagd.gossip.mixer import Mixer
from dsagd.methods import METHODS
from dsagd.methods.base import Tuning
from dsagd.problems.losses import LOSSES
from dsagd.problems.oracle import Oracle
from dsagd.problems.problem import Problem
from dsagd.tensors import Layout
from dsagd.topology.spectrum import measure
from tests.support import agents_of, make_rows, torchrun, write_svm


@pytest.mark.parametrize("name", [name for name in METHODS if name != "newton"])
@pytest.mark.parametrize("loss", ["logistic", "softmax"])
@pytest.mark.parametrize("batch_size", [None, 4])
def test_a_step_keeps_every_tensor_on_the_device_and_never_waits_for_it(name, loss, batch_size):
    """Fake tensors have a device but no values: a stray host tensor or an `item()` raises.

    `newton` works on the host by design.
    """
    features, labels = make_rows(loss)
    sizes = np.array([100, 20, 120])
    shards = Shards(
        features, None, np.unique(labels, return_inverse=True)[1].astype(float), sizes, 240
    )
    schedule = dsagd.Schedule.from_kind(
        "path", 3, schedule="static" if METHODS[name].needs_static_graph else "edge_drop"
    )
    with FakeTensorMode(allow_non_fake_inputs=True):
        layout = Layout(torch.device("cuda", 0), torch.float64)
        problem = Problem(shards, 3, LOSSES[loss](), 3 if loss == "softmax" else 1, 0.1, layout)
        gossip = Mixer(schedule, measure(schedule), np.zeros(3, int))
        tuning = Tuning(batch_size, 2, "plain", 1.0, 0.1, 0.1, 0.0, 0.5)
        method = METHODS[name](Oracle(problem, np.arange(3), sizes, 0), gossip, tuning)
        method.direction = layout.zeros(8)
        for iteration in range(2):
            method.step(iteration)
    assert method.x.device.type == "cuda"


@pytest.mark.skipif(torch.cuda.is_available(), reason="this host has a GPU")
def test_asking_for_a_missing_gpu_is_refused():
    with pytest.raises(dsagd.InputError, match="finds no GPU"):
        dsagd.train({"device": "cuda"})


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
@pytest.mark.parametrize(
    ("loss", "density"), [("logistic", 1.0), ("logistic", 0.2), ("softmax", 0.2)]
)
def test_a_gpu_agrees_with_the_cpu(loss, density):
    """With one GPU the two ranks gossip on gloo through host memory; with more, on NCCL."""
    path = write_svm("a.svm", *make_rows(loss, rows=2000, width=30, density=density))
    settings = ["agents=5", f"data.train={path}", "graph.schedule=resample", "stop.iterations=30"]
    dsagd.train(overrides=[*settings, "device=cpu", "output=cpu"])
    dsagd.train(overrides=[*settings, "device=cuda", "output=one"])
    torchrun(2, "-m", "dsagd", "train", *settings, "device=cuda", "output=two")
    for folder in ("one", "two"):
        assert agents_of(folder) == pytest.approx(agents_of("cpu"), abs=1e-9)
