"""Files of tensors and plain values: written atomically, and checked when they are read."""

import io
import zipfile
from pathlib import Path
from typing import Any

import torch

from dsagd.errors import InputError
from dsagd.files import atomic_write
from dsagd.text import reading


class DamagedError(InputError):
    """The file was read, and its content is wrong. Reading it again will not help."""


def save_tensors(path: Path, content: Any) -> None:
    # Through memory, since torch reports a full disk as an unexplained stream error.
    buffer = io.BytesIO()
    torch.save(content, buffer)
    with atomic_write(path) as file:
        file.write(buffer.getbuffer())


def load_tensors(path: Path) -> Any:
    with reading(path):
        data = path.read_bytes()
    try:
        # torch writes a CRC for each part of its archive, but never looks at it.
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if archive.testzip():
                raise ValueError("wrong checksum")
        return torch.load(io.BytesIO(data), map_location="cpu", weights_only=True)
    except Exception as error:  # damage can surface as nearly any exception
        if isinstance(error, MemoryError) or "can't allocate memory" in str(error):
            raise
        raise DamagedError(f"{path}: the file is damaged, or holds more than tensors") from error


def require_known_version(path: Path, version: int, newest: int) -> None:
    if version > newest:
        raise InputError(f"{path} has format {version}, from a newer dsagd; upgrade to open it")
