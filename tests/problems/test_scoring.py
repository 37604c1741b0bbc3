import numpy as np
import pytest
import torch
from sklearn import metrics

from dsagd.data.shards import Shards
from dsagd.gossip.world import World
from dsagd.problems.losses import LOSSES
from dsagd.problems.problem import Problem
from dsagd.problems.ranking import Ranking, exact_area
from dsagd.problems.scoring import score_test
from dsagd.tensors import Layout


class Counting(World):
    exchanges = 0

    def sum(self, values):
        self.exchanges += 1
        return values


def scores_of(scores, targets, loss, peers=None):
    """Of a model whose scores are the features themselves."""
    scores = np.reshape(scores, (len(targets), -1)).astype(float)
    rows, outputs = scores.shape
    shards = Shards(scores, None, np.asarray(targets, float), np.array([rows]), rows)
    layout = Layout(torch.device("cpu"), torch.float64)
    problem = Problem(shards, 1, LOSSES[loss](), outputs, 1.0, layout)
    return score_test(problem, torch.eye(outputs).double().ravel(), peers or World())


@pytest.mark.parametrize("rows", [12, 100, 20_000])
@pytest.mark.parametrize(
    ("centre", "spread", "digits"),
    [(0, 2, 9), (0, 1e-7, 20), (-4.5, 1e-3, 20), (0, 1e4, 9), (300, 1, 9), (0, 1, 0)],
)
def test_the_auc_from_counts_is_right_wherever_the_scores_lie(rows, centre, spread, digits):
    generator = np.random.default_rng(rows)
    positive = np.arange(rows) % 3 == 0
    scores = np.round(centre + spread * (positive + generator.normal(size=rows)), digits)
    expected = metrics.roc_auc_score(positive, scores)
    assert scores_of(scores, positive, "logistic").auc == pytest.approx(expected, abs=1e-4)
    assert exact_area(scores, positive) == pytest.approx(expected, abs=1e-12)


def test_the_parts_of_several_processes_add_up_to_the_counts_of_all():
    scores = np.random.default_rng(0).normal(size=300)
    positive = np.arange(300) < 120
    parts = [Ranking(scores[rows], positive[rows]).counts for rows in np.split(np.arange(300), 3)]
    assert np.array_equal(sum(parts), Ranking(scores, positive).counts)


def test_in_a_crowd_no_bin_singles_a_row_out_and_the_auc_moves_little():
    positive, peers = np.arange(920) % 2 == 0, Counting()
    scores = 2 * positive + np.random.default_rng(0).normal(size=920)
    sites = np.split(np.arange(920), [3, 123, 323, 617])
    parts = [Ranking(scores[rows], positive[rows], crowd=5) for rows in sites]
    assert not any(((part.counts > 0) & (part.counts < 5)).any() for part in parts)
    area = parts[0].area(sum(part.counts for part in parts), peers)
    assert area == pytest.approx(metrics.roc_auc_score(positive, scores), abs=3e-3)
    assert peers.exchanges == 0


def test_ordinary_scores_take_one_exchange_and_agree_with_scikit_learn():
    generator, peers = np.random.default_rng(0), Counting()
    scores = generator.normal(0, 2, 3000)
    chances = 1 / (1 + np.exp(-scores))
    truths = generator.random(3000) < chances
    found = scores_of(scores, truths, "logistic", peers)
    assert peers.exchanges == 1
    assert found.accuracy == metrics.accuracy_score(truths, scores > 0)
    assert found.log_loss == pytest.approx(metrics.log_loss(truths, chances))
    assert found.confusion == metrics.confusion_matrix(truths, scores > 0).tolist()


def test_a_label_that_training_never_saw_is_wrong_and_has_no_log_loss():
    found = scores_of(np.log([[0.5, 0.3, 0.2]] * 3), [0, 1, -1], "softmax")
    assert (found.accuracy, found.auc) == (pytest.approx(1 / 3), None)
    assert found.log_loss == pytest.approx(-np.log([0.5, 0.3]).mean())
    assert found.confusion == [[1, 0, 0], [1, 0, 0], [0, 0, 0]]


def test_what_the_rows_cannot_tell_is_none():
    assert scores_of([1.0, 2.0], [1, 1], "logistic").auc is None
    constant = scores_of([0.0, 0.2, 0.1], [0.1, 0.1, 0.1], "least_squares")
    assert (constant.rmse, constant.r2) == (pytest.approx(np.sqrt(0.02 / 3)), None)
