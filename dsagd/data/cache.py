"""Parsed files, kept on disk and mapped into memory, so that a file is parsed once."""

import hashlib
import json
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from filelock import FileLock, Timeout
from numpy.typing import NDArray
from scipy import sparse

from dsagd.data.frame import Block, Frame, Heading, make_frame
from dsagd.data.table import Chunk, Notes, Table
from dsagd.errors import InputError
from dsagd.files import user_path, writing
from dsagd.text import reading

_VERSION = 5
_WORTH_SYNCING = 2**25
"""Bytes from which the disk is kept busy during the parsing, not waited for after it."""
_SPARSE_ROWS = {"labels": np.float64, "counts": np.int32, "indices": np.int32, "values": np.float64}
_CELLS = {
    "lines": np.int64,
    "counts": np.int32,
    "indices": np.int32,
    "codes": np.int32,
    "numbers": np.float64,
}

Parser = Callable[[Notes, Heading], Iterator[Chunk] | Iterator[Block]]


@dataclass
class _Index:
    stamp: str
    rows: int = 0
    width: int = 0
    entries: int = 0
    is_frame: bool = False
    digest: str = ""
    notes: Notes = field(default_factory=Notes)
    heading: Heading = field(default_factory=Heading)


def cache_folder() -> Path:
    if chosen := os.environ.get("DSAGD_CACHE"):
        return user_path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "dsagd"


def cached(path: Path, options: object, parse: Parser, idle: Callable[[], None]) -> Table | Frame:
    """The content of `path`. `idle` is called while another process parses the same file."""
    stamp = _stamp(path)
    key = hashlib.sha256(repr((_VERSION, str(path.resolve()), options)).encode()).hexdigest()[:24]
    entry = cache_folder() / "parsed" / key
    try:
        entry.parent.mkdir(parents=True, exist_ok=True)
        with _acquire(FileLock(entry.with_suffix(".lock")), idle):
            return _open(entry, path, stamp) or _build(entry, path, stamp, parse)
    except (OSError, NotImplementedError):
        # A read-only or full cache only costs time. Mapped files outlive their names.
        temporary = Path(tempfile.gettempdir())
        with writing(temporary), tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            return _build(Path(folder) / key, path, stamp, parse)


def _acquire(lock: Any, idle: Callable[[], None]) -> Any:
    while True:
        try:
            return lock.acquire(timeout=0.2)
        except Timeout:
            idle()


def _stamp(path: Path) -> str:
    """Changes when the file does, even within one tick of a coarse clock if it is small."""
    with reading(path), path.open("rb") as file:
        status = os.fstat(file.fileno())
        head = hashlib.sha256(file.read(2**20)).hexdigest()
    return f"{status.st_size}-{status.st_mtime_ns}-{status.st_ctime_ns}-{head}"


def _build(entry: Path, path: Path, stamp: str, parse: Parser) -> Table | Frame:
    # Unlinking, not overwriting, leaves the old arrays whole for a job that has them mapped.
    shutil.rmtree(entry, ignore_errors=True)
    entry.mkdir(mode=0o700)  # the rows may be more private than the cache folder
    index = _Index(stamp)
    try:
        _write(entry, index, parse)
        if not index.rows:
            raise InputError(f"{path}: no rows; the file is empty")
        fields = vars(index) | {"notes": asdict(index.notes), "heading": vars(index.heading)}
        (entry / "index.json").write_text(json.dumps(fields))  # last: it marks the entry whole
    except BaseException:
        shutil.rmtree(entry, ignore_errors=True)
        raise
    return _assemble(entry, path, index)


def _write(entry: Path, index: _Index, parse: Parser) -> None:
    digests = {name: hashlib.sha256() for name in _SPARSE_ROWS}
    files: dict[str, BinaryIO] = {}
    with ExitStack() as stack, ThreadPoolExecutor(1) as pool:
        syncing = pool.submit(_sync, [])
        for part in parse(index.notes, index.heading):
            index.is_frame = isinstance(part, Block)
            matrix = part.words if isinstance(part, Block) else part.features
            arrays = [np.diff(matrix.indptr), matrix.indices, matrix.data]
            if isinstance(part, Block):
                arrays = [part.lines, *arrays, part.numbers]
            else:
                arrays = [part.labels, *arrays]
            for (name, dtype), array in zip(_types(index).items(), arrays, strict=True):
                if name not in files:
                    files[name] = stack.enter_context((entry / name).open("wb"))
                data = np.ascontiguousarray(array, dtype).data
                files[name].write(data)
                if not index.is_frame:
                    digests[name].update(data)
            index.width = max(index.width, matrix.shape[1])
            index.rows, index.entries = index.rows + matrix.shape[0], index.entries + matrix.nnz
            if syncing.done() and files[name].tell() > _WORTH_SYNCING:
                syncing.result()
                syncing = pool.submit(_sync, [files[name]])
        syncing.result()
        _sync(files.values())
    content = "".join(digest.hexdigest() for digest in digests.values()) + repr(None)
    index.digest = hashlib.sha256(content.encode()).hexdigest()


def _sync(files: Iterable[BinaryIO]) -> None:
    for file in files:
        file.flush()
        os.fsync(file.fileno())


def _types(index: _Index) -> Mapping[str, Any]:
    return _CELLS if index.is_frame else _SPARSE_ROWS


def _open(entry: Path, path: Path, stamp: str) -> Table | Frame | None:
    """None if the entry is missing, stale or damaged."""
    try:
        index = json.loads((entry / "index.json").read_text())
        parts = {"notes": Notes(**index["notes"]), "heading": Heading(**index["heading"])}
        return _assemble(entry, path, _Index(**index | parts)) if index["stamp"] == stamp else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _assemble(entry: Path, path: Path, index: _Index) -> Table | Frame:
    def load(name: str, *shape: int) -> NDArray[Any]:
        dtype = _types(index)[name]
        if 0 in shape:
            return np.empty(shape, dtype)
        return np.asarray(np.memmap(entry / name, dtype, "r", shape=shape))

    rows, entries = index.rows, index.entries
    starts = np.zeros(rows + 1, np.int32 if entries < 2**31 else np.int64)
    np.cumsum(load("counts", rows), out=starts[1:])
    values = load("codes" if index.is_frame else "values", entries)
    matrix = sparse.csr_array((values, load("indices", entries), starts), (rows, index.width))
    if index.is_frame:
        block = Block(load("numbers", rows, index.width), matrix, load("lines", rows))
        return make_frame(str(path), block, index.heading)
    labels = np.array(load("labels", rows))
    known = None if np.isnan(labels[0]) else labels
    return Table(str(path), matrix, known, index.digest, index.notes)
