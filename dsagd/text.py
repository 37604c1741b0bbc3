"""Opening text files as people save them: compressed or not, in any marked encoding."""

import bz2
import codecs
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from dsagd.errors import InputError

MAX_LINE = 256 * 2**20
"""Characters in one line."""
MAX_EXPANSION = 1000
"""Decompressed size over compressed size, once the text is longer than `FREE_EXPANSION`."""
FREE_EXPANSION = 256 * 2**20
BLOCK = 4 * 2**20

_DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive; extract it, or name it .xlsx if it is a spreadsheet",
    b"\xd0\xcf\x11\xe0": "an Office file; name it .xls if it is a spreadsheet",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; use gzip, bzip2 or xz",
    b"PAR1": "a Parquet file, not text",
    **dict.fromkeys((b"<stata_dta>", b"r\2\1", b"s\2\1"), "a Stata file; export it as CSV"),
    **dict.fromkeys((b"$FL2@(#)", b"$FL3@(#)"), "an SPSS file; export it as CSV"),
    **dict.fromkeys((b"RDX2\n", b"RDX3\n", b"X\n\0\0\0"), "an R data file; export it as CSV"),
    bytes(12) + b"\xc2\xea\x81\x60": "a SAS file; export it as CSV",
    b"ARROW1": "a Feather file; save it as Parquet",
    b"\x93NUMPY": "a single NumPy array; save X and y together with numpy.savez",
    b"version https://git-lfs": "a Git LFS pointer, not the data; run git lfs pull",
}


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn a missing, unreadable or damaged file into a message that names `path`."""
    try:
        yield
    except FileNotFoundError as error:
        raise InputError(f"{path}: no such file") from error
    except (EOFError, zlib.error, lzma.LZMAError, OSError) as error:
        cause = getattr(error, "strerror", None) or "the compressed data is cut short or damaged"
        raise InputError(f"{path}: {cause}") from error


def read_blocks(
    path: Path, encoding: str | None = None, progress: Callable[[float], None] | None = None
) -> Iterator[tuple[int, str]]:
    """Yield (number of the first line, whole lines ending in "\\n"), a few megabytes at a time.

    Bytes that are not valid in the encoding come through as lone surrogates, so that they are
    harmless in a comment and can be refused, with their line, anywhere else.
    """
    with reading(path), path.open("rb") as raw:
        size = max(path.stat().st_size, 1)
        head = raw.read(8)
        raw.seek(0)
        stream = next((d(raw) for m, d in _DECOMPRESSORS.items() if head.startswith(m)), raw)
        chosen = _detect_encoding(path, stream.read(512), encoding)
        stream.seek(0)
        text = io.TextIOWrapper(stream, encoding=chosen, errors="surrogateescape")
        line, length, rest = 1, 0, ""
        while True:
            try:
                block = text.read(BLOCK)
            except UnicodeError as error:
                raise InputError(f"{path}: not valid {chosen} text") from error
            if not block:
                break
            length += len(block)
            if length > FREE_EXPANSION and length > MAX_EXPANSION * raw.tell():
                raise InputError(
                    f"{path}: expands to over {MAX_EXPANSION} times its size; "
                    "if that is intended, decompress it first"
                )
            whole, newline, tail = block.rpartition("\n")
            if newline:
                whole, rest = rest + whole + newline, ""
                # A mark can also sit inside a file that was joined from several.
                yield line, whole.replace("\ufeff", "")
                line += whole.count("\n")
            rest += tail
            if len(rest) > MAX_LINE:
                raise InputError(f"{path}, line {line}: longer than {MAX_LINE:,} characters")
            if progress:
                progress(raw.tell() / size)
        # DOS programs end a file with Ctrl-Z.
        if rest := rest.rstrip("\x1a"):
            yield line, rest + "\n"


def require_modest_archive(path: Path) -> None:
    """Refuse a zip archive that would expand without measure."""
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > max(FREE_EXPANSION, MAX_EXPANSION * path.stat().st_size):
        raise InputError(
            f"{path}: expands to over {MAX_EXPANSION} times its size; "
            "if that is intended, save it without compression"
        )


def read_text(path: Path) -> str:
    """The whole of a small file."""
    return "".join(block for _, block in read_blocks(path))


def is_decoded(text: str) -> bool:
    """Whether every byte behind `text` was valid in its encoding."""
    return text.isascii() or not any("\udc80" <= character <= "\udcff" for character in text)


def quote(text: str) -> str:
    """A short, printable excerpt for a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def _detect_encoding(path: Path, head: bytes, stated: str | None) -> str:
    for magic, what in _OTHER_FORMATS.items():
        if head.startswith(magic):
            raise InputError(f"{path}: this is {what}")
    if head[257:262] == b"ustar":
        raise InputError(f"{path}: this is a tar archive; extract it")
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    if stated:
        return stated
    if b"\0" not in head:
        return "utf-8"
    # Without a mark, UTF-16 shows in the zero half of every ASCII character.
    for start, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if head[start::2].count(0) > len(head) / 4 and 0 not in head[1 - start :: 2]:
            return encoding
    raise InputError(f"{path}: this is binary data, not text")
