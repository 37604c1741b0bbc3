"""The command line. Each command imports its work when it runs, so `--help` needs no torch."""

import io
import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from dsagd.cli import site
from dsagd.cli.settings_help import ListsFitSettings, ListsSettings
from dsagd.cli.site import app as site_app
from dsagd.errors import DsagdError
from dsagd.escaping import printable
from dsagd.version import __version__

app = typer.Typer(
    help="Train on data that stays spread over machines, with no central server.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.add_typer(site_app, name="site")

_IN_A_JOB = {"ignore_unknown_options": True}
"""`launch` refuses them instead, so that other hosts hear and torchrun does not restart."""
_SETTINGS = typer.Argument(
    metavar="[CONFIG] [key=value]...",
    help="A YAML file, and settings that override it, such as agents=8 data.train=a9a.",
    show_default=False,
)
Arguments = Annotated[list[str] | None, _SETTINGS]
Run = Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.", show_default=False)]
Pin = Annotated[
    bool, typer.Option(help="Under torchrun, tune each rank's scheduling for small messages.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"dsagd {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


@app.command(cls=ListsFitSettings, context_settings=_IN_A_JOB)
def fit(
    arguments: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="DATA... [key=value]...",
            help="Files, one an agent, or a data set's name; then settings, such as data.label=y.",
            show_default=False,
        ),
    ] = None,
    pin: Pin = True,
) -> None:
    """Get a good model from files as they are.

    For several processes: torchrun --nproc-per-node 4 -m dsagd fit ...
    """
    _pin_if(pin)
    from dsagd.cli.fit import fit_command

    raise typer.Exit(fit_command(arguments or []))


@app.command()
def report(
    run: Run,
    json: Json = False,
    output: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Write a page, with plots.")
    ] = None,
) -> None:
    """Show a run's coefficients, scores and proof."""
    from dsagd.cli.report import report_command

    report_command(run, json, output)


@app.command(cls=ListsSettings, context_settings=_IN_A_JOB)
def train(arguments: Arguments = None, pin: Pin = True) -> None:
    """Train with the settings given, or resume.

    For several processes: torchrun --nproc-per-node 4 -m dsagd train ...
    """
    _pin_if(pin)
    from dsagd.cli.train import train_command

    raise typer.Exit(train_command(arguments or []))


def _pin_if(wanted: bool) -> None:
    """Before torch is imported, so that its threads inherit the choice."""
    if wanted:
        from dsagd.links.pinning import pin_this_rank

        pin_this_rank()


@app.command(context_settings=_IN_A_JOB)
def plan(arguments: Arguments = None, json: Json = False) -> None:
    """Show the constants, and what training would do and cost, without training."""
    from dsagd.cli.plan import plan_command

    raise typer.Exit(plan_command(arguments or [], json))


@app.command()
def sweep(
    arguments: Arguments = None,
    jobs: Annotated[
        int | None, typer.Option(min=1, help="Runs at a time.  [default: the cores]")
    ] = None,
) -> None:
    """Run a config's variants, grids and seeds, and write tables and figures."""
    from dsagd.cli.sweep import sweep_command

    sweep_command(arguments or [], jobs)


@app.command()
def plot(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN...", help="Run or sweep folders.")],
    output: Annotated[Path, typer.Option(help="A .png, .svg or .pdf file.")] = Path("plot.png"),
    against: Annotated[
        str,
        typer.Option(help="rounds, samples, bytes, time, iterations, total_rounds or total_bytes."),
    ] = "rounds",
) -> None:
    """Draw the gap and the consensus error of runs."""
    from dsagd.experiments.plots import plot_folders

    plot_folders(runs, output, against)
    print(f"wrote {printable(str(output))}")


@app.command()
def predict(
    run: Run,
    data: Annotated[str, typer.Argument(metavar="DATA", help="A file or a data set's name.")],
    overrides: Annotated[
        list[str] | None,
        typer.Argument(metavar="[data.key=value]...", help="How to read it, such as data.label=y."),
    ] = None,
    output: Annotated[Path | None, typer.Option(help="Instead of standard output.")] = None,
    probabilities: Annotated[
        bool, typer.Option("--probabilities", help="Write CSV with each class's probability.")
    ] = False,
) -> None:
    """Write a label for each row, and print the accuracy if the rows have labels."""
    from dsagd.cli.predict import predict_command

    predict_command(run, data, overrides or [], output, probabilities)


@app.command()
def export(
    run: Run,
    output: Annotated[Path, typer.Option(help="The file to write.", show_default=False)],
    format: Annotated[str, typer.Option(help="libsvm")] = "libsvm",
) -> None:
    """Write a binary classifier that LIBSVM loads."""
    from dsagd.cli.predict import export_command

    export_command(run, format, output)


app.add_typer(site.app, name="site")


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the locale cannot show
    try:
        app(prog_name="dsagd")
    except DsagdError as error:
        print(f"error: {printable(str(error), lines=True)}", file=sys.stderr)
        sys.exit(error.exit_status)
    except OSError as error:  # such as a full disk behind standard output
        print(f"error: {printable(str(error))}", file=sys.stderr)
        with suppress(OSError):
            sys.stdout.close()  # or what it still holds fails once more, at exit
        sys.exit(1)
    except (MemoryError, RuntimeError) as error:
        from dsagd.trainer.memory import shortage

        if not (message := shortage(error)):
            raise
        print(f"error: {message}", file=sys.stderr)
        sys.exit(1)
