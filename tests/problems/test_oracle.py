import numpy as np
import pytest
import torch
from scipy import sparse
from torch.nn import functional

from dsagd.data.shards import Shards
from dsagd.gossip.world import World
from dsagd.problems import host_batches
from dsagd.problems.constants import Constants
from dsagd.problems.evaluation import evaluate
from dsagd.problems.losses import LOSSES
from dsagd.problems.oracle import Oracle
from dsagd.problems.problem import Problem
from dsagd.problems.sampling import Sampler
from dsagd.tensors import Layout

SIZES, WIDTH, L2 = np.array([3, 40, 17]), 24, 0.1
OWNERS = np.repeat(np.arange(3), SIZES)


class Case:
    """A problem on unequal shards, beside the same thing by autograd."""

    def __init__(self, loss, layout):
        generator = np.random.default_rng(0)
        rows = generator.normal(size=(60, WIDTH))
        if layout != "dense":
            rows *= generator.random(rows.shape) < 0.2
            rows[4], rows[5] = 0, 1
        offset = generator.normal(size=WIDTH) if layout == "centred" else None
        self.loss, self.outputs = loss, 3 if loss == "softmax" else 1
        self.targets = generator.integers(self.outputs + (self.outputs == 1), size=60).astype(float)
        self.rows = torch.tensor(rows - (0 if offset is None else offset))
        shards = Shards(
            rows if layout == "dense" else sparse.csr_array(rows), offset, self.targets, SIZES, 60
        )
        self.problem = Problem(
            shards, 3, LOSSES[loss](), self.outputs, L2, Layout(torch.device("cpu"), torch.float64)
        )
        self.oracle = Oracle(self.problem, np.arange(3), SIZES, seed=0)
        self.x = torch.tensor(generator.normal(size=(3, WIDTH * self.outputs)))

    def objectives(self, x):
        scores = torch.einsum("rw,rwk->rk", self.rows, x.view(3, WIDTH, -1)[OWNERS])
        targets = torch.tensor(self.targets)
        if self.loss == "softmax":
            losses = functional.cross_entropy(scores, targets.long(), reduction="none")
        elif self.loss == "logistic":
            losses = functional.binary_cross_entropy_with_logits(
                scores[:, 0], targets, reduction="none"
            )
        else:
            losses = (scores[:, 0] - targets) ** 2 / 2
        return torch.stack(
            [part.sum() for part in losses.split(SIZES.tolist())]
        ) / 20 + L2 / 2 * x.square().sum(1)

    def exact(self, x):
        return torch.func.grad(lambda x: self.objectives(x).sum())(x)


@pytest.fixture(
    params=[
        (loss, layout) for loss in LOSSES for layout in ("dense", "sparse", "device", "centred")
    ],
    ids=str,
)
def case(request, monkeypatch):
    if request.param[1] == "device":  # the operations that a GPU uses, here on the CPU
        monkeypatch.setattr(host_batches, "AVAILABLE", False)
    return Case(*request.param)


def test_this_scipy_has_the_fast_kernels():
    assert host_batches.AVAILABLE


def test_the_closed_form_is_the_gradient(case):
    assert torch.allclose(case.oracle.gradient(case.x, 0), case.exact(case.x), atol=1e-12)


@pytest.mark.parametrize("estimator", ["sampled", "saga"])
def test_estimates_are_unbiased_on_unequal_shards(case, estimator):
    memory, mean = case.oracle.blank_memory(), case.oracle.zeros()
    case.oracle.saga(-case.x, 0, None, memory, mean)
    draws = torch.stack(
        [
            case.oracle.gradient(case.x, k, 7)
            if estimator == "sampled"
            else case.oracle.saga(case.x, k, 7, memory.clone(), mean.clone())
            for k in range(600)
        ]
    )
    error, spread = draws.mean(0) - case.exact(case.x), draws.std(0)
    assert (error.abs() <= 5 * spread / 600**0.5 + 1e-12).all()
    assert spread[0].max() < 1e-12 < spread[1].max()  # the batch covers the smallest shard


def test_saga_becomes_exact_at_a_fixed_point(case):
    memory, mean = case.oracle.blank_memory(), case.oracle.zeros()
    for k in range(150):
        estimate = case.oracle.saga(case.x, k, 7, memory, mean)
    assert torch.allclose(estimate, case.exact(case.x), atol=1e-12)


def test_an_evaluation_describes_the_mean(case):
    mean = case.x.mean(0).expand(3, -1).contiguous()
    now, gradients = evaluate(case.problem, case.x, World()), case.exact(mean)
    assert now.objective == pytest.approx(case.objectives(mean).mean())
    assert now.gap_bound == pytest.approx(gradients.mean(0).square().sum() / (2 * L2))
    assert now.consensus_error == pytest.approx((case.x - mean).square().sum())
    draws = torch.stack([case.oracle.gradient(mean, k, 1) for k in range(1500)])
    assert now.variance == pytest.approx((draws - gradients).square().sum(2).mean(), rel=0.25)


def test_iterative_constants_match_dense_eigenvalues(case):
    constants, curvature = Constants(case.problem, World()), case.problem.loss.curvature
    tops = [
        torch.linalg.matrix_norm(shard, 2) ** 2 / 20 for shard in case.rows.split(SIZES.tolist())
    ]
    assert constants.local_smoothness == pytest.approx(curvature * np.array(tops) + L2, rel=2e-3)
    overall = torch.linalg.eigvalsh(case.rows.T @ case.rows / 60)[-1].item()
    assert constants.leading.first == pytest.approx(overall, rel=0.05)
    assert constants.smoothness_bound >= curvature * overall + L2


@pytest.mark.parametrize("distinct", [False, True])
def test_samples_follow_from_the_seed_the_agent_and_the_iteration_alone(distinct):
    together = Sampler(5, np.arange(3), SIZES).draw(0, 10, 9, distinct).reshape(10, 3, 9)
    alone = Sampler(5, np.array([1]), SIZES[1:2]).draw(4, 6, 9, distinct)
    assert np.array_equal(together[4:, 1] - SIZES[0], alone)
    assert not np.array_equal(alone, Sampler(6, np.array([1]), SIZES[1:2]).draw(4, 6, 9, distinct))
    assert all(len(set(batch)) == 9 for batch in alone) == distinct
