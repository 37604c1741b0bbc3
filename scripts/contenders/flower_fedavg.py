"""Flower's server and four clients: FedAvg, or Newton's method through the same server.

    python flower_fedavg.py PROBLEM.npz SERVER_PORT RELAY_PORT fedavg|newton

The features come scaled, and the clock starts once all clients are connected. Nobody proves the
gap: the server is told the minimum, and stops at the first round within the target.
"""

import multiprocessing
import os
import sys
import time

os.environ.update(FLWR_TELEMETRY_ENABLED="0", FLWR_DISABLE_UPDATE_CHECK="1", FLWR_LOG_LEVEL="ERROR")
os.environ.update(no_grpc_proxy="127.0.0.1")

import flwr
import numpy as np
from flwr.common import ndarrays_to_parameters, parameters_to_ndarrays

PROBLEM = dict(np.load(sys.argv[1]))
FEATURES, SIGNS, PENALTY = PROBLEM["features"], PROBLEM["signs"], PROBLEM["penalty"]
SITES, IS_NEWTON = int(PROBLEM["site"].max()) + 1, sys.argv[4] == "newton"


class Client(flwr.client.NumPyClient):
    def __init__(self, site: int) -> None:
        self.rows = (FEATURES * SIGNS[:, None])[PROBLEM["site"] == site]

    def fit(self, parameters: list, config: dict) -> tuple:
        (x,), rows = parameters, self.rows
        for _ in range(config["steps"]):
            missed = 1 / (1 + np.exp(rows @ x))
            gradient = PENALTY * x - missed @ rows / len(rows)
            if IS_NEWTON:
                hessian = rows.T * (missed * (1 - missed)) @ rows / len(rows) + np.diag(PENALTY)
                return [gradient, hessian], len(rows), {}
            x = x - PROBLEM["rate"] * gradient
        return [x], len(rows), {}


class Strategy(flwr.server.strategy.FedAvg):
    x, began, is_done = np.zeros(FEATURES.shape[1]), 0.0, False

    def configure_fit(self, server_round: int, parameters: object, client_manager: object) -> list:
        client_manager.wait_for(SITES)
        if server_round == 1:
            time.sleep(1)  # for the connections to settle
            self.began = time.perf_counter()
        return (
            [] if self.is_done else super().configure_fit(server_round, parameters, client_manager)
        )

    def aggregate_fit(self, server_round: int, results: list, failures: list) -> tuple:
        means = parameters_to_ndarrays(super().aggregate_fit(server_round, results, failures)[0])
        x = self.x = self.x - np.linalg.solve(means[1], means[0]) if IS_NEWTON else means[0]
        objective = np.logaddexp(0, -SIGNS * (FEATURES @ x)).mean() + PENALTY @ x**2 / 2
        if objective - PROBLEM["minimum"] <= PROBLEM["gap"]:
            print(f"RESULT seconds: {time.perf_counter() - self.began}")
            print(f"RESULT rounds: {server_round}", flush=True)
            self.is_done = True
        return ndarrays_to_parameters([x]), {}


def take_part(site: int) -> None:
    time.sleep(1)
    address = f"127.0.0.1:{sys.argv[3]}"
    flwr.client.start_client(server_address=address, client=Client(site).to_client(), insecure=True)


if __name__ == "__main__":
    for site in range(SITES):
        multiprocessing.get_context("spawn").Process(
            target=take_part, args=[site], daemon=True
        ).start()
    schedule = PROBLEM["steps"].tolist()
    flwr.server.start_server(
        server_address=f"127.0.0.1:{sys.argv[2]}",
        config=flwr.server.ServerConfig(num_rounds=len(schedule)),
        strategy=Strategy(
            fraction_evaluate=0,
            min_fit_clients=SITES,
            min_available_clients=SITES,
            initial_parameters=ndarrays_to_parameters([Strategy.x]),
            on_fit_config_fn=lambda server_round: {"steps": schedule[server_round - 1]},
        ),
    )
