"""Rows that are arrays already: from Python, or from a .npz file."""

import hashlib
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from dsagd.data.table import MAX_WIDTH, Features, Notes, Table
from dsagd.errors import InputError
from dsagd.text import FREE_EXPANSION, MAX_EXPANSION, reading

_FEATURE_KEYS = ("X", "x", "features", "arr_0")
_LABEL_KEYS = ("y", "Y", "labels", "target", "arr_1")


def from_arrays(source: str, features: Any, labels: Any = None) -> Table:
    notes = Notes()
    if hasattr(features, "columns"):
        notes.columns = [str(name) for name in features.columns]
    matrix = _as_matrix(source, features)
    numbers = None
    if labels is not None:
        labels = np.asarray(_from_torch(labels))
        if labels.shape not in ((matrix.shape[0],), (matrix.shape[0], 1)):
            raise InputError(
                f"{source}: {matrix.shape[0]} rows need as many labels, got shape {labels.shape}"
            )
        numbers, notes.names = _as_numbers(source, labels.ravel())
    digest = hashlib.sha256(repr((matrix.shape, notes.names)).encode())
    parts = [matrix] if isinstance(matrix, np.ndarray) else [matrix.data, matrix.indices]
    for part in [*parts, getattr(matrix, "indptr", None), numbers]:
        if part is not None:
            digest.update(np.ascontiguousarray(part).data)
    return Table(source, matrix, numbers, digest.hexdigest(), notes)


def read_npz(path: Path) -> Table:
    """`X` and `y`, or a CSR matrix's `data`, `indices`, `indptr` and `shape` with `y`."""
    try:
        with reading(path), zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
            if size > max(FREE_EXPANSION, MAX_EXPANSION * path.stat().st_size):
                raise InputError(
                    f"{path}: expands to over {MAX_EXPANSION} times its size; "
                    "if that is intended, save it without compression"
                )
            with np.load(path, allow_pickle=False) as file:
                arrays = {name: np.asarray(file[name]) for name in file.files}
        labels = next((arrays[key] for key in _LABEL_KEYS if key in arrays), None)
        features = next((arrays[key] for key in _FEATURE_KEYS if key in arrays), None)
        if features is None and {"data", "indices", "indptr", "shape"} <= arrays.keys():
            by_column = "csc" in str(arrays.get("format"))
            features = (sparse.csc_array if by_column else sparse.csr_array)(
                (arrays["data"], arrays["indices"], arrays["indptr"]), shape=tuple(arrays["shape"])
            )
            features.check_format(full_check=True)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, ValueError, TypeError, NotImplementedError) as error:
        raise InputError(f"{path}: not a .npz file of plain arrays: {error}") from error
    if features is None:
        raise InputError(f"{path}: expected arrays X and y, found {', '.join(arrays) or 'none'}")
    return from_arrays(str(path), features, labels)


def _from_torch(value: Any) -> Any:
    return value.detach().cpu() if hasattr(value, "detach") else value


def _as_matrix(source: str, features: Any) -> Features:
    try:
        matrix = features if sparse.issparse(features) else np.asarray(_from_torch(features))
        if matrix.dtype.kind == "O":
            matrix = matrix.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{source}: the features are not a matrix of numbers") from error
    if matrix.dtype.kind not in "biuf":
        raise InputError(f"{source}: the features are {matrix.dtype}, not real numbers")
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise InputError(f"{source}: expected [rows, features], got shape {matrix.shape}")
    if matrix.shape[1] > MAX_WIDTH:
        raise InputError(f"{source}: {matrix.shape[1]:,} features; the limit is {MAX_WIDTH:,}")
    if isinstance(matrix, np.ndarray):
        bad = np.flatnonzero(~np.isfinite(matrix).all(axis=1))
    else:
        matrix = sparse.csr_array(matrix)
        if not matrix.has_canonical_format:
            matrix = matrix.copy()
            matrix.sum_duplicates()
        bad = np.searchsorted(matrix.indptr, np.flatnonzero(~np.isfinite(matrix.data)), "right") - 1
    if len(bad):
        raise InputError(f"{source}: row {bad[0]} has a value that is not a finite number")
    return matrix


def _as_numbers(source: str, labels: Any) -> tuple[Any, list[str] | None]:
    if labels.dtype.kind == "O":
        texts = [isinstance(label, str) for label in labels]
        if any(texts) and not all(texts):
            raise InputError(f"{source}: the label of row {texts.index(False)} is not text")
        labels = labels.astype(str if all(texts) else np.float64)
    if labels.dtype.kind in "US":
        names, codes = np.unique(labels.astype(str), return_inverse=True)
        return codes.astype(np.float64), names.tolist()
    if labels.dtype.kind not in "biuf":
        raise InputError(f"{source}: the labels are {labels.dtype}, not numbers or text")
    if len(bad := np.flatnonzero(~np.isfinite(labels))):
        raise InputError(f"{source}: the label of row {bad[0]} is not a finite number")
    return labels.astype(np.float64), None
