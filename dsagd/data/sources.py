"""From a name or a path to a table, whatever its format."""

import difflib
import glob
import re
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path

from dsagd.config.data import DataSettings
from dsagd.data import named
from dsagd.data.cache import cached
from dsagd.data.formats.arrays import read_npz
from dsagd.data.formats.delimited import read_delimited
from dsagd.data.formats.libsvm import read_libsvm
from dsagd.data.table import Chunk, Notes, Table
from dsagd.errors import InputError
from dsagd.text import read_blocks

Progress = Callable[[str, float], None]
"""(what is being done, the fraction done)"""

READING_KEYS = ("label", "ignore", "header", "decimal", "encoding")
"""The `data` settings that say how a file is read."""

_PAIR = re.compile(r"^[^\s#]*[ \t\u00a0]*(?<![^\s])(qid|-?[0-9]+):[^\s:]*(\s|$)", re.MULTILINE)
_TWO_CELLS = re.compile(r"^[^#\n:]*[^\s#:][,;|\t ]+[^\s#:]+(\s|$)", re.MULTILINE)


def open_table(
    source: str, settings: DataSettings, progress: Progress, need_labels: bool = True
) -> Table:
    name = source.lower().replace("-", "_").replace("cifar_10", "cifar10")
    path = Path(source).expanduser()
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
        table = read_npz(path)
    else:
        task = f"reading {path.name}"
        options = settings.model_dump(include=set(READING_KEYS))

        def parse(notes: Notes) -> Iterator[Chunk]:
            blocks = read_blocks(path, settings.encoding, lambda done: progress(task, done))
            return _parse(path, blocks, notes, settings, need_labels)

        table = cached(path, (options, need_labels), parse, lambda: progress(task, 0.0))
    if need_labels and table.labels is None:
        raise InputError(f"{path}: the rows have no labels")
    return table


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
    blocks: Iterator[tuple[int, str]],
    notes: Notes,
    settings: DataSettings,
    need_labels: bool,
) -> Iterator[Chunk]:
    first = next(blocks, (1, "\n"))
    head, blocks = first[1][:100_000], chain([first], blocks)
    if re.match(r"\s*<(!doctype|html|head|body|\?xml)", head, re.IGNORECASE):
        raise InputError(f"{path}: this is a web page (HTML), not data; did a download fail?")
    suffixes = {suffix.lower() for suffix in path.suffixes}
    is_table = suffixes & {".csv", ".tsv"} or (
        not suffixes & {".svm", ".libsvm", ".svmlight"} and _TWO_CELLS.search(head)
    )
    # A title may hold a time of day, so pairs must be the rule to overrule the file's name.
    if is_table and 2 * len(_PAIR.findall(head)) <= len(_TWO_CELLS.findall(head)):
        return read_delimited(path, blocks, notes, settings, need_labels)
    return read_libsvm(path, blocks, notes)


def agent_files(pattern: str) -> list[str]:
    """The files that a path with `{agent}` finds, in the order of their numbers."""
    parts = str(Path(pattern).expanduser()).split("{agent}")
    numbered = re.compile("([0-9]+)".join(map(re.escape, parts)))
    paths = glob.glob("[0-9]*".join(map(glob.escape, parts)))
    found = [match for path in paths if (match := numbered.fullmatch(path))]
    return [match[0] for match in sorted(found, key=lambda match: int(match[1]))]
