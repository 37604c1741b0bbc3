"""Problems on which automatic settings can go wrong."""

import numpy as np
import pytest

from dsagd.gossip.world import World
from dsagd.methods import METHODS
from dsagd.problems.constants import Constants
from tests.problems.awkward import Case, plain


def gap_of(case, method, accuracy=1e-6, **settings):
    ending, _ = case.train(**{"method.name": method, "stop.accuracy": accuracy} | settings)
    assert ending.status == "converged", ending.message
    point = ending.evaluation.mean.numpy()
    return case.value(point) - case.lowest(point)


def uncorrelated(scales):
    generator = np.random.default_rng(0)
    features = np.linalg.qr(generator.normal(size=(200, len(scales))))[0] * 200**0.5
    labels = features.sum(1) + generator.normal(size=200)
    return Case(features * scales, labels, "least_squares", 1e-3, intercept=False, agents=1)


@pytest.mark.parametrize("scales", [[1, 1], [1] * 10, [30, 30, 1, 1, 1]])
def test_tracked_dsagd_converges_on_uncorrelated_columns_of_equal_scale(scales):
    assert gap_of(uncorrelated(scales), "tracked_dsagd") <= 1e-6


def test_a_repeated_eigenvalue_is_found_twice():
    problem = uncorrelated([30, 30, 1, 1, 1]).train()[1].problem
    leading = Constants(problem, World()).leading
    assert (leading.first, leading.second) == pytest.approx((900, 900), rel=0.1)


def test_the_constants_take_a_handful_of_exchanges():
    class Counting(World):
        exchanges = 0

        def reduce(self, sums, maxima):
            self.exchanges += 1
            return sums, maxima

    peers = Counting()
    constants = Constants(plain("logistic", width=40).train()[1].problem, peers)
    assert constants.leading.first < constants.mean_squared_norm
    assert constants.mean_smoothness <= constants.max_smoothness < constants.smoothness_bound
    assert peers.exchanges <= 10


@pytest.mark.parametrize("method", ["dsagd", "tracked_dsagd"])
def test_five_huge_rows_do_not_stall_the_accelerated_methods(method):
    generator = np.random.default_rng(1)
    features = generator.normal(size=(5000, 20))
    labels = features @ generator.normal(size=20) / 3 + generator.logistic(size=5000) > 0
    features[:5] *= 1e4
    case = Case(features, labels.astype(int), "logistic", 1e-3, intercept=False, agents=8)
    assert gap_of(case, method, **{"stop.iterations": 10_000}) <= 1e-6


@pytest.mark.parametrize("chebyshev", ["auto", True])
def test_diging_converges_with_two_rounds_on_a_ring(chebyshev):
    case = plain("least_squares", width=3, l2=1.0, intercept=False, agents=20)
    settings = {"graph.kind": "ring", "method.gossip_rounds": 2, "method.chebyshev": chebyshev}
    assert gap_of(case, "diging", **settings | {"stop.iterations": 10_000}) <= 1e-6


@pytest.mark.parametrize("loss", ["logistic", "softmax", "least_squares"])
@pytest.mark.parametrize("method", METHODS)
def test_every_method_converges_with_weights_and_an_intercept_flatter_than_l2(method, loss):
    case = plain(loss, l2=2.0, weights=np.random.default_rng(1).exponential(size=300) ** 2)
    accuracy = 1e-2 if method in ("dsgd", "sgp") else 1e-7
    assert gap_of(case, method, accuracy) <= accuracy
