"""`dsagd fit`: `train`, with the data named first and the defaults of `FIT_DEFAULTS`."""

import glob
import os
import re
import shlex
import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from dsagd.cli.launch import launch, refuse_options
from dsagd.cli.train import train_and_tell
from dsagd.config.fit import FIT_DEFAULTS
from dsagd.config.loading import amend, merge, parse_overrides, read_config, validate
from dsagd.config.references import verbatim
from dsagd.config.settings import Settings
from dsagd.errors import InputError
from dsagd.escaping import printable
from dsagd.files import user_path

# This imports torch, which must wait until the settings have been read.
if TYPE_CHECKING:
    from dsagd.gossip.world import World

_SETTING = re.compile(r"[A-Za-z_][\w.]*=")
_HELD_OUT = re.compile(r"(?<![a-z])(test|valid|validation|holdout)(?![a-z])", re.IGNORECASE)


def fit_command(arguments: list[str]) -> int:
    return launch(partial(_read, arguments), _fit)


def closing_lines(folder: Path) -> str:
    """What a user wants to know of the run in `folder`, and what to do next."""
    from dsagd.runs.report.content import Report
    from dsagd.runs.report.sections import score_line
    from dsagd.runs.report.sentences import bound, cost, verdict

    report, where = Report.load(folder), shlex.quote(str(folder))
    summary, findings = report.summary, report.findings
    if findings is None:
        return printable(f"{summary.status}; the metrics are in {folder}")
    sets = {"own rows": findings.train, "test rows": findings.test}
    rows = [
        *((name, f"{score_line(s)} ({s.rows:,} rows)") for name, s in sets.items() if s),
        ("proven", f"within {gap} of the best objective" if (gap := bound(report)) else "nothing"),
        *([("absent", ", ".join(summary.absent))] if summary.absent else []),
        ("results", str(folder)),
        ("next", f"dsagd report {where}"),
        ("", f"dsagd predict {where} NEW_DATA"),
    ]
    title = f"{verdict(report)} after {cost(report)}"
    lines = [title, *(f"  {name:<11}{text}" for name, text in rows)]
    return "\n".join(map(printable, lines))


def _read(arguments: list[str]) -> tuple[Settings, str]:
    refuse_options(arguments)
    # A partitioned data set has paths such as site=a/part-0.parquet.
    overrides = [a for a in arguments if _SETTING.match(a) and not _exists(a)]
    paths = [path for a in arguments if a not in overrides for path in _unglobbed(a)]
    configs = [path for path in paths if path.lower().endswith((".yaml", ".yml"))]
    files = [path for path in paths if path not in configs]
    if len(configs) > 1:
        raise InputError(f"expected one config at most, but got {configs[0]} and {configs[1]}")
    config = read_config(user_path(configs[0])) if configs else {}
    given = parse_overrides(overrides)
    if files and "data.train" in given:
        raise InputError(f"the data is named twice: as {files[0]}, and by data.train")
    _require_distinct(files)
    if (
        len(files) == 2
        and os.path.isfile(files[0])
        and files[1].isidentifier()
        and not os.path.exists(files[1])
    ):
        raise InputError(
            f"{files[1]}: no such file; if it is the label, write data.label={files[1]}"
        )
    named = {"data.train": verbatim(files[0] if len(files) == 1 else files)} if files else {}
    tree = merge(FIT_DEFAULTS, config, named, given)
    if isinstance(tree["data"], dict) and "train" not in tree["data"]:
        raise InputError("name the data to fit, as in: dsagd fit rows.csv data.label=outcome")
    return validate(Settings, tree), Path(configs[0]).stem if configs else _run_name(files)


def _exists(argument: str) -> bool:
    pattern = argument.replace("{agent}", "[0-9]*")
    return os.path.exists(argument) or ("/" in argument and bool(glob.glob(pattern)))


def _unglobbed(path: str) -> list[str]:
    """A pattern reaches us when it is quoted, or when the shell does not expand it."""
    return [path] if os.path.exists(path) else sorted(glob.glob(os.path.expanduser(path))) or [path]


def _require_distinct(files: list[str]) -> None:
    seen: dict[str, str] = {}
    for file in files:
        if (real := os.path.realpath(file)) in seen:
            raise InputError(f"{file} is the same file as {seen[real]}; its rows would count twice")
        if "{agent}" in file and len(files) > 1:
            raise InputError(f"{file} stands for all the agents' files, so give no other")
        seen[real] = file


def _run_name(files: list[str]) -> str:
    names = [Path(file).name.partition(".")[0].replace("{agent}", "") for file in files]
    start = os.path.commonprefix(names)  # noqa: RUF071 (of names, not of paths)
    return re.sub(r"[^\w-]+", "_", start)[:40].strip("-_") if re.match(r"\w\w", start) else "fit"


def _fit(settings: Settings, name: str, world: "World") -> int:
    files = settings.data.train
    if isinstance(files, str) and "{agent}" in files and settings.agents == "auto":
        settings = _with_every_file(settings, files, world)
    if isinstance(files, list) and world.local_rank == 0:
        held_out = [file for file in files if _HELD_OUT.search(Path(file).name)]
        if len(held_out) == 1 < len(files) and settings.data.test is None:
            print(
                printable(
                    f"warning: {held_out[0]} is trained on, as one agent's rows; to score on it "
                    f"instead, give it as data.test={shlex.quote(held_out[0])}"
                ),
                file=sys.stderr,
            )
    return train_and_tell(settings, name, world, lambda result: closing_lines(result.folder))


def _with_every_file(settings: Settings, pattern: str, world: "World") -> Settings:
    """One agent for each file that the pattern finds on any host."""
    from dsagd.data.sources import agent_files

    start = str(user_path(pattern)).index("{agent}")
    own = [re.split(r"\D", path[start:])[0] for path in agent_files(pattern)]
    found = {number for theirs in world.share(own) for number in theirs}
    numbers = sorted(found, key=lambda number: (int(number), number))
    if not numbers:
        raise InputError(f"{pattern}: no file has a number in place of {{agent}}")
    if numbers == [str(agent) for agent in range(len(numbers))]:
        return amend(settings, {"agents": len(numbers)})
    patterns = {"data.train": pattern, "data.test": settings.data.test}
    lists = {
        key: verbatim([path.replace("{agent}", number) for number in numbers])
        for key, path in patterns.items()
        if isinstance(path, str) and "{agent}" in path
    }
    return amend(settings, lists)
