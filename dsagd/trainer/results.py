"""What a run leaves when it ends: the model, the agents, the summary and the findings.

Collecting takes all processes. Writing is each folder's own affair.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import networkx
import numpy as np
import scipy
import torch
from torch import Tensor

from dsagd.problems.losses import LOSSES
from dsagd.runs.folder import FORMAT_VERSION, RunFolder
from dsagd.runs.journal import Journal
from dsagd.runs.metrics import Metrics, Status
from dsagd.runs.model import Model, to_linear
from dsagd.runs.report.findings import NAME, Findings, write_findings
from dsagd.trainer.assessment import assess
from dsagd.trainer.ending import Ending
from dsagd.trainer.job import Job
from dsagd.trainer.loop import Loop
from dsagd.version import __version__


@dataclass(frozen=True)
class Results:
    status: Status
    message: str
    model: Model | None
    findings: Findings | None
    agents: Tensor | None
    """On rank 0, unless the agents are sites."""
    details: Mapping[str, Any]
    """The end of summary.json."""

    def write(
        self, folder: RunFolder, history: Sequence[Metrics], extra: Mapping[str, Any] | None = None
    ) -> None:
        summary = {
            "format_version": FORMAT_VERSION,
            "status": self.status,
            "message": self.message,
            **(history[-1].as_line() if history else {}),
            **(extra or {}),
            **self.details,
        }
        if self.findings is None or not history:
            folder.set_aside([folder.path / NAME])
        elif folder.is_keeper:
            write_findings(folder.path, self.findings, history[-1].iteration)
        folder.save_results(self.model, self.agents, summary)


def save_results(
    job: Job, loop: Loop, ending: Ending, folder: RunFolder, journal: Journal
) -> Model | None:
    results, world = collect_results(job, loop, ending), job.loaded.world
    with world.together():
        results.write(folder, journal.history)
    world.settle()  # from here on, any process may read the folder
    return results.model


def collect_results(job: Job, loop: Loop, ending: Ending) -> Results:
    loaded, problem, tuning = job.loaded, job.problem, job.method.tuning
    encoding, model, findings, agents = loaded.data.encoding, None, None, None
    if ending.status != "diverged" and ending.evaluation.finite:
        loaded.world.stage = "the results"
        weight, bias = to_linear(ending.evaluation.mean, problem.outputs, encoding.intercept)
        model, findings = Model(weight, bias, loss_name(job), encoding), assess(job, ending)
        agents = None if loaded.supplied.site else _gather_agents(job)
    chosen: dict[str, Any] = asdict(tuning) | {"batch_size": tuning.batch_size or "full"}
    details = {
        "setup_seconds": job.setup_seconds,
        "evaluation_seconds": loop.state.evaluation_seconds,
        "chosen": {
            "method": job.method_name,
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
    return Results(ending.status, ending.message, model, findings, agents, details)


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
    if name in ("auto", "from_labels"):
        return next(name for name, loss in LOSSES.items() if isinstance(job.problem.loss, loss))
    return name


def library_versions() -> dict[str, str]:
    libraries = {"torch": torch, "numpy": np, "scipy": scipy, "networkx": networkx}
    return {"dsagd": __version__} | {name: str(m.__version__) for name, m in libraries.items()}
