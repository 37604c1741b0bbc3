"""How well a model predicts."""

import math

import numpy as np
from torch import Tensor

from dsagd.peers import Peers
from dsagd.problems.problem import Problem


def score(test: Problem, mean: Tensor, peers: Peers) -> float:
    """On the test rows: the accuracy for classes, or the root mean squared error for values."""
    local = 0.0
    if len(test.targets):
        scores = test.all_rows.scores(mean[None])
        if test.loss.task == "values":
            local = float((scores - test.targets).square().sum())
        else:
            chosen = scores > 0 if test.outputs == 1 else scores.argmax(1, keepdim=True)
            local = float((chosen == test.targets).sum())
    average = float(peers.sum(np.array([local]))[0]) / test.shards.total_rows
    return math.sqrt(average) if test.loss.task == "values" else average
