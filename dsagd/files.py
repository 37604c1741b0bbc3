"""Writing a file so that a reader, or a restart, sees the old content or the new, never a part."""

import errno
import os
import re
import shutil
import stat
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from dsagd.errors import DsagdError, InputError

PARTIAL_SUFFIX = ".partial"
RUN_HEADER = "# dsagd run folder, format {}\n"
"""The first line of a run's config.yaml."""
RUN_FILES = ("config.yaml", "metrics.jsonl", "summary.json", "checkpoints")
SWEEP_INDEX = "sweep.json"
_OWN_FILE = re.compile(r".*\.pt|findings\.json|\.lock|\.job|tensorboard|set_aside")


def user_path(path: os.PathLike[str] | str) -> Path:
    """With `~` expanded. A name such as `~$book.xlsx`, which is nobody's home, stays as it is."""
    return Path(os.path.expanduser(path))


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a full disk or a missing permission into a message that names `path`."""
    try:
        yield
    except OSError as error:
        raise DsagdError(f"cannot write {path}: {error.strerror or error}") from error


@contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    """Open a file that takes the place of `path` once it is whole and on disk.

    A link is followed, and a file that is replaced passes on its mode and its group.
    """
    target = Path(os.path.realpath(path))
    # The start of the name only, so that the longest name allowed still has a sibling.
    partial = target.with_name(f".{target.name[:40]}.{uuid.uuid4().hex[:8]}{PARTIAL_SUFFIX}")
    with writing(path):
        old = _status(path)
        try:
            with partial.open("xb") as file:
                if old:
                    _inherit(partial, old)
                yield file
                file.flush()
                os.fsync(file.fileno())
            _replace(target, partial)
        finally:
            with suppress(OSError):
                partial.unlink()


@contextmanager
def write_output(path: Path, inputs: Iterable[Path | str] = ()) -> Iterator[BinaryIO]:
    """Open a file that the user named, as a shell's `>` would, but keep the old one on failure.

    A pipe, a terminal or a device is streamed to, so the file may not be seekable.
    """
    check_output(path, inputs)
    path = user_path(path)
    with writing(path):
        old = _status(path)
        if old and (stream := _standard_stream(old)):
            # Opening /dev/stdout again would truncate the file behind `>>`.
            with open(stream, "wb", closefd=False) as file:
                yield file
        elif old and not stat.S_ISREG(old.st_mode):
            with path.open("wb") as file:
                yield file
        elif old and not _replaceable(path, old):
            with tempfile.TemporaryFile() as whole:
                yield whole
                whole.seek(0)
                with path.open("wb") as file:
                    shutil.copyfileobj(whole, file)
        else:
            with atomic_write(path) as whole_file:
                yield whole_file


def check_output(path: Path, inputs: Iterable[Path | str] = ()) -> None:
    """Refuse, before any work is done, an output that cannot or must not be written."""
    path = user_path(path)
    target = Path(os.path.realpath(path))
    with writing(path):
        old = _status(path)
        if old and stat.S_ISDIR(old.st_mode):
            raise InputError(f"--output: {path} is a folder; name a file")
        if old and not stat.S_ISREG(old.st_mode):
            return
        if not old and not target.parent.is_dir():
            raise InputError(f"--output: cannot write {path}: there is no folder {target.parent}")
        if old and not _standard_stream(old) and not os.access(path, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
    spare_inputs(path, inputs, "--output")
    if old and target.name == SWEEP_INDEX and target.with_name("table.md").exists():
        raise InputError(f"--output: {path} belongs to a sweep; choose another name")
    # A run's file may itself be a link, so the name counts as well as what it leads to.
    for name in (target, Path(os.path.realpath(path.parent), path.name)):
        for part in (name, name.parent):
            is_own = part.name in RUN_FILES or _OWN_FILE.fullmatch(part.name)
            if is_own and run_format(part.parent) is not None:
                raise InputError(
                    f"--output: {path} belongs to the run in {part.parent}; choose another name"
                )


def spare_inputs(path: Path, inputs: Iterable[Path | str], setting: str) -> None:
    for source in inputs:
        with suppress(OSError):
            if path.samefile(user_path(source)):
                raise InputError(f"{setting}: {path} would overwrite the input {source}")


def run_format(folder: Path) -> int | None:
    """The format of the run in `folder`, if there is one."""
    with suppress(OSError):
        if (folder / "config.yaml").is_file():
            with (folder / "config.yaml").open(encoding="utf-8-sig", errors="replace") as file:
                header = re.match(RUN_HEADER.format(r"(\d+)"), file.readline(100))
            return int(header[1]) if header else None
    return None


def _status(path: Path) -> os.stat_result | None:
    try:
        return path.stat()
    except FileNotFoundError:
        return None


def _standard_stream(status: os.stat_result) -> int | None:
    for descriptor in (1, 2):
        with suppress(OSError):
            if os.path.samestat(status, os.fstat(descriptor)):
                return descriptor
    return None


def _replaceable(path: Path, old: os.stat_result) -> bool:
    """A new file would part from the old one's hard links, and from its owner."""
    ours = not hasattr(os, "geteuid") or old.st_uid == os.geteuid()
    return ours and old.st_nlink == 1 and os.access(Path(os.path.realpath(path)).parent, os.W_OK)


def _inherit(new: Path, old: os.stat_result) -> None:
    # Some file systems have neither groups nor modes.
    with suppress(OSError, AttributeError):
        os.chown(new, -1, old.st_gid)
    with suppress(OSError):
        new.chmod(stat.S_IMODE(old.st_mode))


def _replace(target: Path, whole: Path) -> None:
    try:
        whole.replace(target)
    except OSError as error:
        if error.errno != errno.EBUSY:
            raise
        shutil.copyfile(whole, target)  # a single file that is mounted into a container
