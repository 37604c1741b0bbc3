"""What a run leaves when it ends: the model, the agents and the summary."""

from dataclasses import asdict
from typing import Any

import networkx
import numpy as np
import scipy
import torch
from torch import Tensor

from dsagd.runs.folder import FORMAT_VERSION, RunFolder
from dsagd.runs.journal import Journal
from dsagd.runs.model import Model, to_linear
from dsagd.trainer.job import Job
from dsagd.trainer.loop import Ending, Loop
from dsagd.version import __version__


def save_results(
    job: Job, loop: Loop, ending: Ending, folder: RunFolder, journal: Journal
) -> Model | None:
    loaded, problem, tuning = job.loaded, job.problem, job.method.tuning
    encoding, model, agents = loaded.data.encoding, None, None
    if ending.status != "diverged" and ending.evaluation.finite:
        weight, bias = to_linear(ending.evaluation.mean, problem.outputs, encoding.intercept)
        model = Model(weight, bias, loss_name(job), encoding)
        agents = _gather_agents(job)
    chosen: dict[str, Any] = asdict(tuning) | {"batch_size": tuning.batch_size or "full"}
    summary = {
        "format_version": FORMAT_VERSION,
        "status": ending.status,
        "message": ending.message,
        **(journal.history[-1].as_line() if journal.history else {}),
        "setup_seconds": job.setup_seconds,
        "evaluation_seconds": loop.state.evaluation_seconds,
        "chosen": {
            "method": loaded.settings.method.name,
            "loss": loss_name(job),
            "agents": problem.agents,
            "processes": loaded.world.size,
            "device": loaded.layout.device.type,
            "iterations": job.plan.iterations,
            "chi": job.plan.situation.spectrum.chi,
            **{key: value for key, value in chosen.items() if value is not None},
        },
        "events": loop.state.guard.watch.events,
        "versions": library_versions(),
    }
    with loaded.world.together():
        folder.save_results(model, agents, summary)
    return model


def _gather_agents(job: Job) -> Tensor | None:
    """On rank 0, [agents, dimension], each row ordered as the model's [outputs, width]."""
    problem, loaded = job.problem, job.loaded
    parts = loaded.world.gather(job.method.x)
    if not parts:
        return None
    by_rank = torch.cat(parts).view(problem.agents, problem.width, problem.outputs)
    places = torch.from_numpy(np.argsort(np.argsort(loaded.owners, kind="stable")))
    return by_rank[places].mT.reshape(problem.agents, -1)


def loss_name(job: Job) -> str:
    name = job.loaded.settings.problem.loss
    if name == "auto":
        return "logistic" if job.problem.outputs == 1 else "softmax"
    return name


def library_versions() -> dict[str, str]:
    libraries = {"torch": torch, "numpy": np, "scipy": scipy, "networkx": networkx}
    return {"dsagd": __version__} | {name: str(m.__version__) for name, m in libraries.items()}
