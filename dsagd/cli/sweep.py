"""`dsagd sweep`"""

import os
from contextlib import closing

from rich import box
from rich.console import Console
from rich.table import Table

from dsagd.cli.display import Display
from dsagd.config.loading import split_arguments
from dsagd.config.sweep import load_sweep
from dsagd.data.sources import files_of
from dsagd.errors import InputError
from dsagd.escaping import printable
from dsagd.experiments import tables
from dsagd.experiments.fits import fit_all, plot_fits
from dsagd.experiments.outcomes import write_index
from dsagd.experiments.plots import plot
from dsagd.experiments.sweep import run_sweep
from dsagd.experiments.workers import Workers
from dsagd.files import spare_inputs


def sweep_command(arguments: list[str], jobs: int | None) -> None:
    config, overrides = split_arguments(arguments)
    if config is None:
        raise InputError("sweep needs a config file, such as configs/paper/experiment.yaml")
    if int(os.environ.get("WORLD_SIZE", "1")) > 1:
        raise InputError("sweep starts its own processes; run it without torchrun")
    sweep = load_sweep(config, overrides)
    folder, options = sweep.folder, sweep.options
    inputs = {file for variant in sweep.variants for file in files_of(variant.runs[0].data)}
    for name in ("results.csv", "fits.csv"):
        spare_inputs(folder / name, inputs, "output")
    with Display() as display, closing(Workers(jobs, display.show)) as workers:
        outcomes = run_sweep(sweep, workers, display.inform)
    write_index(folder, outcomes)
    tables.write_results(folder / "results.csv", outcomes, options.accuracies)
    tables.write_boards(folder / "tensorboard", outcomes)
    rows = tables.cost_table(outcomes, options.accuracies)
    tables.write_markdown(folder / "table.md", rows)
    _print(rows)
    for axis in options.against:
        plot(outcomes, folder / f"{axis}.png", axis)
    if fitted := fit_all(sweep, outcomes):
        tables.write_csv(
            folder / "fits.csv", [f.fit.model_dump() | {"fitted": f.slope} for f in fitted]
        )
        plot_fits(fitted, min(options.accuracies), folder / "fits.png")
        slopes = [
            [
                f.fit.variant,
                f"{f.fit.y} against {f.fit.x}",
                f"{f.slope:.2f}",
                f"{f.fit.predicted:g}",
            ]
            for f in fitted
        ]
        _print([["variant", "slope of", "fitted", "predicted"], *slopes])
    print(f"results.csv, table.md and the figures are in {folder}")
    print(f"compare: tensorboard --logdir {folder / 'tensorboard'}")


def _print(rows: list[list[str]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for number, heading in enumerate(rows[0]):
        table.add_column(printable(heading), justify="right" if number else "left")
    for row in rows[1:]:
        table.add_row(*map(printable, row))
    console = Console(highlight=False, markup=False, emoji=False)
    console.width = console.width if console.is_terminal else 200
    console.print(table)
