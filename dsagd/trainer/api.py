"""Training from Python."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import torch

from dsagd.config.loading import merge, parse_overrides, read_config, validate
from dsagd.config.settings import Settings
from dsagd.data.formats.arrays import from_arrays
from dsagd.data.table import Table
from dsagd.errors import InputError
from dsagd.files import user_path
from dsagd.gossip.joining import join
from dsagd.gossip.world import World
from dsagd.methods.base import Method
from dsagd.problems.losses import Loss
from dsagd.runs.checkpoints import Snapshot
from dsagd.runs.metrics import Metrics
from dsagd.topology.schedule import Schedule
from dsagd.trainer.ending import Ending
from dsagd.trainer.inputs import Supplied, load_inputs
from dsagd.trainer.job import Job, set_up
from dsagd.trainer.loop import Loop
from dsagd.trainer.memory import naming_shortages
from dsagd.trainer.reporter import Reporter
from dsagd.trainer.run import Result, run


def train(
    config: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    *,
    overrides: Mapping[str, Any] | Sequence[str] = (),
    data: tuple[Any, Any] | None = None,
    test_data: tuple[Any, Any] | None = None,
    schedule: Schedule | None = None,
    loss: Loss | None = None,
    method: type[Method] | None = None,
) -> Result:
    """Do what `dsagd train` does, alone or in every process under torchrun.

    Args:
        config: A YAML file, or its content as a mapping, whose keys may be dotted.
        overrides: More settings, as a mapping or as `key=value` texts.
        data: (features, labels) in place of `data.train`; features may be a SciPy matrix.
        test_data: The same in place of `data.test`.
        schedule: In place of the `graph` settings.
        loss: An instance of your subclass of `Loss`.
        method: Your subclass of `Method`.

    Raises:
        InputError: For bad settings or data. A run that diverges returns, with that status.
    """
    name = "train"
    if isinstance(config, str | os.PathLike):
        name, config = Path(config).stem, read_config(user_path(config))
    if not isinstance(config, Mapping | None):
        raise InputError("config must be a path or a mapping; pass arrays as data=(X, y)")
    if not isinstance(overrides, Mapping):
        overrides = parse_overrides([overrides] if isinstance(overrides, str) else overrides)
    # config.yaml must not seem to describe what only this call knows.
    custom: dict[str, Any] = {}
    if data is not None:
        custom["data.train"] = "(arrays from Python)"
    if test_data is not None:
        custom["data.test"] = "(arrays from Python)"
    if schedule is not None:
        if not isinstance(schedule, Schedule):
            raise InputError("schedule must be a dsagd.Schedule; see Schedule.from_graphs")
        custom["graph"] = {"kind": "file", "path": "(schedule from Python)", "schedule": "static"}
    if loss is not None:
        if not isinstance(loss, Loss) or not getattr(loss, "curvature", 0) > 0:
            raise InputError("loss must be an instance of a dsagd.Loss with a positive `curvature`")
        custom["problem.loss"] = "custom"
    if method is not None:
        if not (isinstance(method, type) and issubclass(method, Method)):
            raise InputError("method must be a subclass of dsagd.Method; names go in method.name")
        custom["method.name"] = "custom"
    settings = validate(Settings, merge(config or {}, overrides, custom))
    with join(settings.timeout, settings.device) as world:
        with world.together():
            tables = _table("data", data), _table("test_data", test_data)
        return run(settings, name, world, Supplied(*tables, schedule, loss, method), Reporter())


class _NoFolder:
    """A recorder that keeps nothing."""

    def record(self, metrics: Metrics) -> None: ...

    def note(self, iteration: int, event: str) -> None: ...

    def flush(self) -> None: ...

    def save(self, snapshot: Snapshot) -> None: ...


@torch.inference_mode()
def solve(settings: Settings, supplied: Supplied) -> tuple[Ending, Job]:
    """Train in this process alone, and write nothing."""
    reporter = Reporter()
    with naming_shortages():
        job = set_up(load_inputs(settings, World(), supplied, reporter))
        return Loop(job, _NoFolder(), reporter, lambda: False).run(), job


def _table(name: str, pair: tuple[Any, Any] | None) -> Table | None:
    if pair is None:
        return None
    if not isinstance(pair, tuple | list) or len(pair) != 2 or pair[1] is None:
        raise InputError(f"{name} must be a pair (features, labels)")
    return from_arrays(name, *pair)
