"""`dsagd plan`"""

import json
from functools import partial
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table

from dsagd.cli.launch import in_job
from dsagd.config.settings import Settings

if TYPE_CHECKING:
    from dsagd.gossip.world import World

_SYMBOLS = {
    "mean_smoothness": "L_g",
    "max_smoothness": "L_l",
    "strong_convexity": "mu_g",
    "variance": "sigma_g^2, at x = 0",
    "sample_gradient_bound": "M_xi",
    "radius_bound": "R",
    "batch_size": "r",
    "gossip_rounds": "T",
    "iterations": "N",
    "disagreement": "D",
}


def plan_command(arguments: list[str], as_json: bool) -> int:
    return in_job(arguments, partial(_plan, as_json))


def _plan(as_json: bool, settings: Settings, name: str, world: "World") -> int:
    # These import torch, which must wait until the settings have been read.
    import torch

    from dsagd.cli.display import Display
    from dsagd.planning.report import describe
    from dsagd.trainer.inputs import Supplied, load_inputs
    from dsagd.trainer.job import set_up

    with torch.inference_mode(), Display(speaks=world.local_rank == 0) as display:
        job = set_up(load_inputs(settings, world, Supplied(), display))
        report = describe(job.plan, job.loaded.schedule)
        for warning in job.plan.warnings:
            display.warn(warning)
    if world.local_rank == 0:
        if as_json:
            print(json.dumps(report, indent=2))
        else:
            _print_tables(report)
    return 0


def _print_tables(report: dict[str, Any]) -> None:
    console = Console(highlight=False)
    method = report["method"]["name"]
    console.print(f"{method}: {report['method']['why']}\n", markup=False)
    for title in ("problem", "network"):
        console.print(_table(title, {"": report[title]}))
    columns = {f"{method}, predicted": report["run"]}
    if "theorem" in report:
        columns["dsagd, by the theorem"] = report["theorem"]
    console.print(_table(f"to a gap of {report['accuracy']:g}", columns))


def _table(title: str, columns: dict[str, dict[str, Any]]) -> Table:
    table = Table(title, box=box.SIMPLE_HEAD, show_edge=False)
    for heading in columns:
        table.add_column(heading, justify="right")
    for key in dict.fromkeys(key for column in columns.values() for key in column):
        label = key.replace("_", " ") + (f" ({_SYMBOLS[key]})" if key in _SYMBOLS else "")
        table.add_row(label, *(_text(column.get(key, "")) for column in columns.values()))
    table.add_row()
    return table


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    return f"{value:.4g}" if isinstance(value, float) else str(value)
