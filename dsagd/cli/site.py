"""`dsagd site`: training across organisations."""

import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dsagd.escaping import printable
from dsagd.files import user_path

if TYPE_CHECKING:
    from dsagd.sites.study import Study

app = typer.Typer(
    help="Train with other organisations, over links that only members can use.",
    no_args_is_help=True,
    rich_markup_mode=None,
)

StudyFile = Annotated[
    Path, typer.Argument(metavar="STUDY", help="The YAML file that all sites share.")
]
Data = Annotated[str, typer.Argument(metavar="DATA", help="This site's rows.")]
Key = Annotated[Path, typer.Option(metavar="NAME.key", help="This site's private key.")]
Overrides = Annotated[
    list[str] | None,
    typer.Argument(metavar="[key=value]...", help="Settings, such as output=runs/here."),
]


class _StoppedError(Exception):
    pass


@app.command()
def init(
    name: Annotated[str, typer.Argument(metavar="NAME", help="What the others call this site.")],
    address: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Where they reach it. Without, it only dials out."),
    ] = None,
) -> None:
    """Write NAME.key, which stays here, and NAME.site, which goes to the other sites."""
    from dsagd.sites.keys import create, fingerprint, read_site

    key, public = create(name, address, Path())
    print(f"wrote {key}: keep it private")
    print(f"wrote {public}: send it to the other sites")
    print(f"its fingerprint is {fingerprint(read_site(public).certificate)}")


@app.command()
def check(
    study: StudyFile,
    data: Data,
    key: Key,
    overrides: Overrides = None,
    wait: Annotated[float, typer.Option(min=0, help="Seconds to keep trying the links.")] = 5,
) -> None:
    """Try the study, the data and each link, without training."""
    loaded = _load(study, data, key, overrides)
    from dsagd.sites.check import check_site

    is_fine = True
    for finding in check_site(loaded, user_path(key), wait):
        mark = {True: "ok", False: "FAILED", None: "note"}[finding.is_fine]
        print(f"{mark:<8}{printable(finding.text)}", flush=True)
        is_fine &= finding.is_fine is not False
    raise typer.Exit(0 if is_fine else 1)


@app.command()
def fit(study: StudyFile, data: Data, key: Key, overrides: Overrides = None) -> None:
    """Train with the other sites, or resume. They may start in any order."""
    loaded, caught = _load(study, data, key, overrides), list[int]()
    from dsagd.cli.display import Display
    from dsagd.cli.fit import closing_lines
    from dsagd.sites.fit import fit

    def poll() -> None:
        if caught:
            raise _StoppedError

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: caught.append(number))
    try:
        with Display() as display:
            # A log gets a line when those present change, and no countdown.
            outcome = fit(loaded, display, display.show if sys.stderr.isatty() else _skip, poll)
    except _StoppedError:
        print("interrupted; the same command rejoins the run", file=sys.stderr)
        raise typer.Exit(128 + caught[0]) from None
    print(closing_lines(loaded.folder), flush=True)
    if outcome.message:
        kind = "error: diverged: " if outcome.status == "diverged" else "warning: "
        print(kind + printable(outcome.message), file=sys.stderr)
    raise typer.Exit(int(outcome.status == "diverged"))


def _skip(text: str, done: float) -> None:
    pass


def _load(study: Path, data: str, key: Path, overrides: list[str] | None) -> "Study":
    from dsagd.sites.study import load_study

    return load_study(user_path(study), data, user_path(key), overrides or [])
