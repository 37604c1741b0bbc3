"""How well a model predicts. Only sums over rows travel, and every row counts once."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from dsagd.peers import Peers
from dsagd.problems.losses import Logistic, Softmax
from dsagd.problems.problem import Problem
from dsagd.problems.ranking import Ranking, exact_area

_MOST_CONFUSED_CLASSES = 50
_MOST_RANKED_AGENTS = 1000


@dataclass(frozen=True)
class Scores:
    """Of a set of rows. What does not apply to the task, or to these rows, is None."""

    rows: int
    accuracy: float | None = None
    auc: float | None = None
    log_loss: float | None = None
    rmse: float | None = None
    r2: float | None = None
    confusion: list[list[int]] | None = None
    """[true class][predicted class]"""


def score_test(test: Problem, mean: Tensor, peers: Peers, crowd: int = 1) -> Scores:
    """In one exchange, unless scores lie so close together that the AUC needs a finer look."""
    tally = Tally(test, mean, crowd)
    return tally.scores(peers.sum(tally.sums), peers)


class Tally:
    """One process's rows under a model. `sums` is its part of the total that `scores` takes.

    `crowd` is the fewest rows whose scores may be told apart from the others'. `centre` is near
    a regression's targets, and the same in every process: their variance is summed about it.
    """

    def __init__(self, problem: Problem, mean: Tensor, crowd: int = 1, centre: float = 0.0) -> None:
        self._problem, self._classifies = problem, problem.loss.task == "classes"
        self._has_chances = isinstance(problem.loss, Logistic | Softmax)
        self._classes = max(2, problem.outputs)
        self._confuses = self._classifies and self._classes <= _MOST_CONFUSED_CLASSES
        self._targets = targets = problem.shards.targets
        point = mean.double().cpu().numpy().reshape(problem.width, problem.outputs)
        with np.errstate(all="ignore"):  # a diverging run is reported, not warned about
            scores = torch.from_numpy(problem.exact.scores(point))
        self._scores, self._ranking = scores[:, 0].numpy(), None
        counts = []
        if self._classifies:
            # A label that training never saw is predicted wrongly, and has no probability.
            known, truths = targets >= 0, targets.clip(0).astype(np.int64)
            chosen = self._scores > 0 if problem.outputs == 1 else scores.argmax(1).numpy()
            losses = np.zeros(len(targets))
            if self._has_chances:
                losses = problem.loss.value(scores, torch.tensor(truths)[:, None]).numpy()
            self._terms = [chosen == targets, known, np.where(known, losses, 0)]
            if self._confuses:
                cells = (truths * self._classes + chosen)[known]
                counts.append(np.bincount(cells, minlength=self._classes**2).astype(np.float64))
            if problem.outputs == 1 and point.any():
                self._ranking = Ranking(self._scores[known], truths[known] == 1, crowd)
                counts.append(self._ranking.counts)
        else:
            with np.errstate(over="ignore"):
                self._terms = [
                    (self._scores - targets) ** 2,
                    targets - centre,
                    (targets - centre) ** 2,
                ]
        self.sums = np.concatenate([[len(targets), *(t.sum() for t in self._terms)], *counts])

    def scores(self, totals: NDArray[np.float64], peers: Peers) -> Scores:
        confusion, auc, counts = None, None, totals[4:]
        if self._confuses:
            cells, counts = np.split(counts, [self._classes**2])
            confusion = cells.reshape(self._classes, -1).astype(np.int64).tolist()
            if self._ranking:
                auc = self._ranking.area(counts, peers)
            elif self._problem.outputs == 1 and all(map(sum, confusion)):
                auc = 0.5  # every score is 0
        return self._from_sums(totals[:4].tolist(), auc, confusion)

    def by_agent(self, block: NDArray[np.int64]) -> NDArray[np.float64]:
        """[all agents, 5]: this process's part of the total that `agents` takes."""
        problem, sizes = self._problem, self._problem.shards.sizes
        owners = np.repeat(np.arange(len(block)), sizes)
        sums = [np.bincount(owners, term, len(block)) for term in self._terms]
        areas = np.full(len(block), -1.0)
        if self._classifies and problem.outputs == 1 and problem.agents <= _MOST_RANKED_AGENTS:
            for position, rows in enumerate(map(slice, sizes.cumsum() - sizes, sizes.cumsum())):
                area = exact_area(self._scores[rows], self._targets[rows] == 1)
                areas[position] = -1 if area is None else area
        part = np.zeros((problem.agents, 5))
        part[block] = np.column_stack([sizes, *sums, areas])
        return part

    def agents(self, totals: NDArray[np.float64]) -> list[Scores]:
        rows = totals.reshape(-1, 5).tolist()
        return [self._from_sums(sums, area if area >= 0 else None) for *sums, area in rows]

    def _from_sums(
        self, sums: list[float], auc: float | None, confusion: list[list[int]] | None = None
    ) -> Scores:
        rows = int(sums[0])
        if not rows:
            return Scores(0)
        if self._classifies:
            right, known, losses = sums[1:]
            log_loss = losses / known if self._has_chances and known else None
            return Scores(rows, right / rows, auc, log_loss, confusion=confusion)
        errors, total, squares = sums[1:]
        spread = squares - total * total / rows
        r2 = 1 - errors / spread if spread > 1e-12 * squares else None  # else it is all rounding
        return Scores(rows, rmse=math.sqrt(errors / rows), r2=r2)
