from itertools import product

import numpy as np
import pytest

import dsagd
from dsagd.methods import METHODS
from dsagd.topology.edges import dense_weights
from tests.support import agents_of, make_rows, solve

LOSSES = ["logistic", "softmax", "least_squares"]
NOISY = ["dsgd", "sgp"]
BASE = {"agents": 5, "data.partition": "by_label", "problem.l2": 0.05, "graph.kind": "ring"}


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("method", [name for name in METHODS if name not in NOISY])
def test_exact_methods_reach_the_optimum_on_shards_sorted_by_label(method, loss):
    data = make_rows(loss)
    settings = {
        "method.name": method,
        "problem.loss": loss,
        "problem.intercept": True,
        "stop.accuracy": 1e-9,
    }
    result = dsagd.train(BASE | settings, data=data)
    minimum, weights = solve(*data, loss, 0.05, intercept=True)
    assert result.status == "converged"
    assert result.history[-1].objective == pytest.approx(minimum, abs=1e-8)
    assert result.model.weight.numpy() == pytest.approx(weights[:, :-1], abs=1e-3)
    assert result.model.bias.numpy() == pytest.approx(weights[:, -1], abs=1e-3)
    assert abs(agents_of(result.folder) - weights.ravel()).max() < 1e-3


@pytest.mark.parametrize(("method", "loss"), [*product(["dsgd"], LOSSES), ("sgp", "logistic")])
def test_plain_sgd_gets_past_its_noise_floor_only_with_a_decaying_step(method, loss):
    data, minimum = make_rows(loss), solve(*make_rows(loss), loss, 0.05)[0]
    settings = BASE | {
        "method.name": method,
        "problem.loss": loss,
        "stop": {"iterations": 4000, "accuracy": None},
    }
    decaying, constant = (
        dsagd.train(settings | {"method.step_decay": decay}, data=data).history[-1].objective
        - minimum
        for decay in ("auto", 0)
    )
    assert 0 < decaying < 5e-4
    assert constant > 5 * decaying


def textbook(name, w, gradient, step, mu, iterations):
    """Each baseline in the form of its source, with T = 2 where it has inner rounds."""
    x = old = np.zeros((len(w), 8))
    if name in ("mudag", "apm_c"):  # both assume a matrix without negative eigenvalues
        lowest = np.linalg.eigvalsh(w)[0]
        w = (w - lowest * np.eye(len(w))) / (1 - lowest)
    root = np.sqrt(1 - np.linalg.norm(w - 1 / len(w), 2) ** 2)
    eta, theta = (1 - root) / (1 + root), np.sqrt(mu * step)

    def fast_mix(z):
        return (1 + eta) * w @ ((1 + eta) * w @ z - eta * z) - eta * z

    y, old_y, old_gradient = gradient(x) if name == "diging" else x, x, 0
    for k in range(iterations):
        if name == "dsgd":
            new = w @ (x - step * gradient(x))
        elif name == "extra":
            new = (
                x + w @ x - (old + w @ old) / 2 - step * (gradient(x) - (gradient(old) if k else 0))
            )
        elif name == "diging":
            new = w @ x - step * y
            y = w @ y + gradient(new) - gradient(x)
        elif name == "mudag":
            new = fast_mix(y + x - old_y - step * (gradient(y) - old_gradient))
            y, old_y, old_gradient = new + (1 - theta) / (1 + theta) * (new - x), y, gradient(y)
        else:
            y = x + (theta / step - mu) / (1 / step - mu) * (1 - theta) / theta * (x - old)
            z, own = y - step * gradient(y), (1 - theta) ** (k + 1) / step
            new = (own * z + 100 * fast_mix(z)) / (own + 100)
        x, old = new, x
    return x


@pytest.mark.parametrize("name", ["dsgd", "extra", "diging", "mudag", "apm_c"])
def test_each_baseline_follows_its_recursion(name):
    features, values = make_rows("least_squares")
    shards = list(zip(np.split(features, 5), np.split(values, 5), strict=True))

    def gradient(x):
        return (
            np.array([a.T @ (a @ own - b) / 48 for (a, b), own in zip(shards, x, strict=True)])
            + 0.05 * x
        )

    method = {"name": name, "batch_size": "full", "step_size": 0.1, "chebyshev": False}
    method["gossip_rounds"] = 2 if name in ("mudag", "apm_c") else 1
    settings = {
        "method": method,
        "problem.loss": "least_squares",
        "data.partition": "contiguous",
        "stop.iterations": 9,
    }
    result = dsagd.train(BASE | settings, data=(features, values))
    weights = dense_weights(dsagd.Schedule.from_kind("ring", 5).edges(0), 5)
    assert agents_of(result.folder) == pytest.approx(
        textbook(name, weights, gradient, 0.1, 0.05, 9), abs=1e-12
    )


def test_apm_c_is_stable_on_a_poorly_connected_graph():
    settings = {"method.name": "apm_c", "agents": 30, "problem.l2": 1e-4, "stop.accuracy": 1e-6}
    assert dsagd.train(BASE | settings, data=make_rows()).status == "converged"


def test_diging_converges_on_a_changing_graph():
    settings = {"method.name": "diging", "graph.schedule": "edge_drop", "stop.accuracy": 1e-8}
    assert dsagd.train(BASE | settings, data=make_rows()).status == "converged"


@pytest.mark.parametrize(
    "setting",
    ["method.name=extra", "method.name=mudag", "method.name=apm_c", "method.chebyshev=true"],
)
def test_what_needs_a_static_graph_refuses_a_changing_one(setting):
    with pytest.raises(dsagd.InputError, match=f"{setting} needs a static graph"):
        dsagd.train(BASE, overrides=[setting, "graph.schedule=matchings"], data=make_rows())


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_fifty_thousand_iterations_stay_finite(dtype):
    settings = {"dtype": dtype, "method": {"batch_size": 8, "gossip_rounds": 10}}
    stop = {"stop": {"iterations": 50_000, "accuracy": None}}
    result = dsagd.train(BASE | settings | stop, data=make_rows())
    assert (result.status, result.history[-1].iteration) == ("finished", 50_000)
    assert result.history[-1].objective < solve(*make_rows(), "logistic", 0.05)[0] + 0.05
    assert agents_of(result.folder).dtype == dtype


def test_full_gradients_and_enough_rounds_reach_the_reference_optima(optima):
    for (data, l2), case in optima.items():
        if data == "a9a" and l2 < 1e-3:
            continue
        method = {"batch_size": "full", "gossip_rounds": 40}
        result = dsagd.train(
            {
                "agents": 20,
                "data.train": data,
                "problem.l2": l2,
                "method": method,
                "stop.accuracy": 1e-8,
            }
        )
        assert result.history[-1].objective == pytest.approx(case["minimum"], abs=1e-8)
