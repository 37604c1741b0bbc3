"""Data sets by name: bundled ones, the LIBSVM collection, and torchvision's images."""

import os
import pickle
import struct
from collections.abc import Callable
from contextlib import redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from dsagd.data.cache import cache_folder
from dsagd.data.formats.arrays import from_arrays
from dsagd.data.table import Table
from dsagd.errors import InputError
from dsagd.files import user_path, writing

_COLLECTION = "https://www.csie.ntu.edu.tw/~cjlin/libsvmtools/datasets"


@dataclass(frozen=True)
class Remote:
    path: str
    """Within the collection."""
    sha256: str | None = None
    """Only where it has been verified against the official download."""


REMOTE = {
    "a9a": Remote("binary/a9a", "f5d5ffd8d865ff41328e7ee043e4b020816914ff6843ff15b98905ddbedce906"),
    "a9a.t": Remote(
        "binary/a9a.t", "1f448a153f0320399a7e40836eb207655b0bde0f21fc941cc472193daa9f5de9"
    ),
    "w8a": Remote("binary/w8a"),
    "w8a.t": Remote("binary/w8a.t"),
    "ijcnn1": Remote("binary/ijcnn1.bz2"),
    "ijcnn1.t": Remote("binary/ijcnn1.t.bz2"),
    "covtype": Remote("binary/covtype.libsvm.binary.scale.bz2"),
    "rcv1": Remote("binary/rcv1_train.binary.bz2"),
    "rcv1.t": Remote("binary/rcv1_test.binary.bz2"),
    "news20": Remote("multiclass/news20.bz2"),
    "news20.t": Remote("multiclass/news20.t.bz2"),
    "mushrooms": Remote("binary/mushrooms"),
    "heart_scale": Remote("binary/heart_scale"),
}
BUNDLED = ("breast_cancer", "digits")
_VISION_CLASSES = {"mnist": "MNIST", "fashion_mnist": "FashionMNIST", "cifar10": "CIFAR10"}
VISION = [name + part for name in _VISION_CLASSES for part in ("", ".t")]
NAMES = [*BUNDLED, *REMOTE, *VISION]


def data_folder() -> Path | None:
    return user_path(chosen) if (chosen := os.environ.get("DSAGD_DATA")) else None


def load_bundled(name: str) -> Table:
    from sklearn import datasets

    features, labels = getattr(datasets, f"load_{name}")(return_X_y=True)
    if name == "digits":
        return from_arrays(name, features / 16, labels)
    return from_arrays(name, (features - features.mean(axis=0)) / features.std(axis=0), labels)


def load_vision(name: str) -> Table:
    """Flattened images with pixels in [0, 1]; `name.t` is the test split."""
    try:
        from torchvision import datasets
    except ImportError:
        raise InputError(f"{name} needs torchvision: pip install 'dsagd[vision]'") from None
    loader = getattr(datasets, _VISION_CLASSES[name.removesuffix(".t")])
    train, downloads = not name.endswith(".t"), cache_folder() / "downloads"
    for root in filter(None, (data_folder(), downloads)):
        try:
            return _flatten_images(name, loader(root, train=train))
        except RuntimeError:
            continue  # not in this folder
        except (AssertionError, OSError, ValueError, struct.error, pickle.PickleError) as error:
            raise InputError(f"{name}: the files in {root} are damaged: {error}") from error
    try:
        with _download_lock(downloads, loader.__name__), redirect_stdout(None):
            return _flatten_images(name, loader(downloads, train=train, download=True))
    except (RuntimeError, OSError) as error:
        raise InputError(
            f"cannot download {name} ({str(error).splitlines()[0]}); put torchvision's files for "
            f"it in {downloads}, or in the folder that DSAGD_DATA names"
        ) from error


def fetch(name: str, progress: Callable[[float], None]) -> Path:
    """The file of a LIBSVM set: from $DSAGD_DATA, or the cache, or else the collection."""
    import pooch

    remote = REMOTE[name]
    filename, downloads = Path(remote.path).name, cache_folder() / "downloads"
    if folder := data_folder():
        for path in (folder / filename, folder / filename.removesuffix(".bz2"), folder / name):
            if not path.is_file():
                continue
            if remote.sha256 and pooch.file_hash(path) != remote.sha256:
                raise InputError(
                    f"{path} does not match the SHA-256 of {name}; replace it, or give its path "
                    "to train on it as it is"
                )
            return path
    path = downloads / filename
    if path.is_file() and (not remote.sha256 or pooch.file_hash(path) == remote.sha256):
        return path
    url = f"{os.environ.get('DSAGD_MIRROR', _COLLECTION).rstrip('/')}/{remote.path}"
    logger = pooch.get_logger()
    was_disabled, logger.disabled = logger.disabled, True
    try:
        with _download_lock(downloads, filename):
            pooch.retrieve(url, remote.sha256, filename, downloads, downloader=_download(progress))
    except (OSError, ValueError) as error:
        cause = "its SHA-256 is wrong" if "SHA256" in str(error) else _cause(error)
        raise InputError(
            f"cannot download {name} from {url}: {cause}. Put the file at {path}, "
            "or in the folder that DSAGD_DATA names."
        ) from error
    finally:
        logger.disabled = was_disabled
    return path


def _download(progress: Callable[[float], None]) -> Callable[..., None]:
    """A pooch downloader that keeps no cut-off file or error page, even without a checksum."""

    def download(url: str, target: str, _: object) -> None:
        import requests

        with requests.get(url, stream=True, timeout=30) as response, open(target, "wb") as file:
            response.raise_for_status()
            if "html" in response.headers.get("Content-Type", ""):
                raise ValueError("the server sent a web page")
            length = int(response.headers.get("Content-Length", 0))
            for piece in response.iter_content(2**20):
                file.write(piece)
                progress(response.raw.tell() / length if length else 0.0)
            if response.raw.tell() < length:
                raise ValueError("the download was cut off")

    return download


def _cause(error: Exception) -> str:
    kind = type(error).__name__
    if kind == "ChunkedEncodingError":
        return "the download was cut off"
    return "no connection" if "Connect" in kind or "Proxy" in kind else str(error)


def _download_lock(folder: Path, name: str) -> Any:
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    return FileLock(folder / f"{name}.lock")


def _flatten_images(name: str, dataset: Any) -> Table:
    images = np.asarray(dataset.data)
    pixels = images.reshape(len(images), -1) / np.float32(255)
    return from_arrays(name, pixels, np.asarray(dataset.targets))
