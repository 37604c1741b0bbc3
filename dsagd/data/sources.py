"""From a name or a path to its content, whatever its format."""

import difflib
import glob
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path

from dsagd.config.data import DataSettings
from dsagd.data import named
from dsagd.data.cache import cached
from dsagd.data.formats import arff, excel
from dsagd.data.formats.arrays import read_npz
from dsagd.data.formats.delimited import read_delimited
from dsagd.data.formats.header import Hints
from dsagd.data.formats.libsvm import read_libsvm
from dsagd.data.formats.parquet import read_parquet
from dsagd.data.frame import Block, Frame, Heading
from dsagd.data.roles import take_labels
from dsagd.data.table import Chunk, Notes, Table
from dsagd.errors import InputError
from dsagd.files import user_path
from dsagd.text import read_blocks, reading

Progress = Callable[[str, float], None]
"""(what is being done, the fraction done)"""

READING_KEYS = ("label", "ignore", "header", "decimal", "encoding", "missing_values")
"""The `data` settings that say how a file is read."""

_PAIRS = re.compile(
    r"^[^\s#]*[ \t\u00a0]*(?<![^\s])(qid|-?[0-9]+):[^\s:,;]*([ \t\u00a0]+\S+:|[ \t]*(#|$))",
    re.MULTILINE,
)
_TWO_CELLS = re.compile(r"^[^#\n:]*[^\s#:][,;|\t ]+[^\s#:]+(\s|$)", re.MULTILINE)
_TIMESTAMP = re.compile(r"\b\d{1,4}([-/.])\d\d?\1\d{1,4}[ T]\d\d?:\d\d(:\d\d)?")


def open_table(
    source: str, settings: DataSettings, progress: Progress, need_labels: bool = True
) -> Table:
    label = settings.label
    hints = Hints(settings.header, position=label if isinstance(label, int) else None)
    hints = replace(hints, names=(label,)) if isinstance(label, str) else hints
    content = open_source(source, settings, progress, hints)
    table = take_labels(content, settings, need_labels) if isinstance(content, Frame) else content
    if need_labels and table.labels is None:
        raise InputError(f"{table.source}: the rows have no labels")
    return table


def open_source(
    source: str, settings: DataSettings, progress: Progress, hints: Hints
) -> Table | Frame:
    """A frame's label column is yet to be found."""
    name = source.lower().replace("-", "_").replace("cifar_10", "cifar10")
    path = user_path(source)
    # A file in the working folder wins over a data set of the same name.
    if not path.is_file():
        if name in named.BUNDLED:
            return named.load_bundled(name)
        if name in named.VISION:
            return named.load_vision(name)
        if name in named.REMOTE:
            path = named.fetch(name, lambda done: progress(f"downloading {name}", done))
        else:
            path = _find(source, path)
    if path.suffix.lower() == ".npz":
        return read_npz(path)

    def report(done: float = 0.0) -> None:
        progress(f"reading {path.name}", done)

    def parse(notes: Notes, heading: Heading) -> Iterator[Chunk] | Iterator[Block]:
        return _parse(path, notes, heading, settings, hints, report)

    return cached(path, (hints, settings.decimal, settings.encoding), parse, report)


def agent_files(pattern: str) -> list[str]:
    """The files that a path with `{agent}` finds, in the order of their numbers."""
    parts = str(user_path(pattern)).split("{agent}")
    numbered = re.compile("([0-9]+)".join(map(re.escape, parts)))
    paths = glob.glob("[0-9]*".join(map(glob.escape, parts)))
    found = [match for path in paths if (match := numbered.fullmatch(path))]
    return [match[0] for match in sorted(found, key=lambda match: int(match[1]))]


def files_of(settings: DataSettings) -> list[str]:
    """The training files and the test files, as far as the settings name files."""
    named = [[each] if isinstance(each, str) else each for each in (settings.train, settings.test)]
    paths = chain.from_iterable(filter(None, named))
    return [file for p in paths for file in (agent_files(p) if "{agent}" in p else [p])]


def _find(source: str, path: Path) -> Path:
    folder = named.data_folder()
    if folder and (folder / path).is_file():
        return folder / path
    if path.is_dir():
        raise InputError(f"{source} is a folder; name a file, or one for each agent with {{agent}}")
    if path.exists():
        raise InputError(f"{source} is not a regular file; save the data to one")
    close = difflib.get_close_matches(source, named.NAMES, n=1)
    raise InputError(f"{source}: no such file" + (f"; did you mean {close[0]}?" if close else ""))


def _parse(
    path: Path,
    notes: Notes,
    heading: Heading,
    settings: DataSettings,
    hints: Hints,
    progress: Callable[[float], None],
) -> Iterator[Chunk] | Iterator[Block]:
    with reading(path), path.open("rb") as file:
        magic = file.read(4)
    if magic == b"PAR1":
        return read_parquet(path, heading, progress)
    # Programs also export text under a spreadsheet's name.
    if path.suffix.lower() in excel.SUFFIXES and magic in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        return excel.read_excel(path, heading, hints)
    rest = read_blocks(path, settings.encoding, progress)
    first = next(rest, (1, "\n"))
    head, texts = first[1][:100_000], chain([first], rest)
    if re.match(r"\s*<(!doctype|html|head|body|\?xml)", head, re.IGNORECASE):
        raise InputError(f"{path}: this is a web page (HTML), not data; did a download fail?")
    if re.match(r'\s*(\[\s*)?\{\s*"[^"]*"\s*:', head):
        raise InputError(f"{path}: this is JSON; save the table as CSV or Parquet")
    if arff.is_arff(head):
        return arff.read_arff(path, "".join(text for _, text in texts), heading)
    if _is_delimited(path, head):
        return read_delimited(path, texts, heading, hints, settings.decimal)
    return read_libsvm(path, texts, notes)


def _is_delimited(path: Path, head: str) -> bool:
    suffixes = {suffix.lower() for suffix in path.suffixes}
    if suffixes & {".svm", ".libsvm", ".svmlight"} and not suffixes & {".csv", ".tsv"}:
        return False
    # A cell may hold a time of day, so pairs must be the rule to overrule the file's name.
    lines = [_TIMESTAMP.sub("0", line[:1000]) for line in head.split("\n")[:200]]
    pairs = sum(bool(_PAIRS.match(line)) for line in lines)
    cells = sum(bool(_TWO_CELLS.match(line)) for line in lines)
    if suffixes & {".csv", ".tsv"}:
        return 2 * pairs <= cells or bool(re.match(r"[^#\n:]*[^\W\d][^#\n:]*\n", head))
    return 2 * pairs <= cells and cells > 0
