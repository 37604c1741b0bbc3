"""Rows from Python, or from a .npz file."""

import hashlib
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dsagd.data.formats.frames import is_frame, read_frame
from dsagd.data.frame import Frame
from dsagd.data.table import MAX_WIDTH, Features, Notes, Table
from dsagd.errors import InputError
from dsagd.text import reading, require_modest_archive

_FEATURE_KEYS = ("X", "x", "features", "arr_0")
_LABEL_KEYS = ("y", "Y", "labels", "target", "arr_1")
_ABSENT = ("None", "nan", "<NA>")


def from_arrays(
    source: str, features: Any, labels: Any = None, weights: Any = None, groups: Any = None
) -> Table:
    """`features` may be a frame, with text and gaps. Rows of one group go to one agent."""
    notes, numbers = Notes(), None
    content = read_frame(source, features) if is_frame(features) else _as_matrix(source, features)
    rows, has_gaps = content.shape[0], isinstance(content, Frame)
    if labels is not None:
        labels = _per_row(source, labels, rows, "labels")
        numbers, notes.names, notes.boolean = _as_numbers(source, labels, has_gaps)
    if weights is not None:
        weights = _as_weights(source, _per_row(source, weights, rows, "weights"))
    if groups is not None:
        groups = _per_row(source, groups, rows, "groups")
        groups = np.unique(groups.astype(str) if groups.dtype == object else groups, False, True)[1]
    matrix = _plain_numbers(features, content) if isinstance(content, Frame) else content
    digest = "" if matrix is None else _digest(matrix, notes, [numbers, weights, groups])
    return Table(source, content, numbers, digest, notes, weights, groups)


def read_npz(path: Path) -> Table:
    """`X` and `y`, or a CSR matrix's `data`, `indices`, `indptr` and `shape` with `y`."""
    try:
        with reading(path):
            require_modest_archive(path)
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


def _digest(matrix: Features, notes: Notes, more: list[NDArray[Any] | None]) -> str:
    digest = hashlib.sha256(repr((matrix.shape, notes.names)).encode())
    parts = [matrix] if isinstance(matrix, np.ndarray) else [matrix.data, matrix.indices]
    for part in [*parts, getattr(matrix, "indptr", None), *more]:
        if part is not None:
            digest.update(np.ascontiguousarray(part).data)
    return digest.hexdigest()


def _plain_numbers(native: Any, frame: Frame) -> Features | None:
    """A frame that holds nothing but numbers has the fingerprint of its array."""
    try:
        return None if np.isnan(frame.numbers).any() else _as_matrix(frame.source, native)
    except InputError:
        return None


def _per_row(source: str, values: Any, rows: int, what: str) -> NDArray[Any]:
    array = np.asarray(_from_torch(values))
    if array.shape not in ((rows,), (rows, 1)):
        raise InputError(f"{source}: {rows} rows need as many {what}, got shape {array.shape}")
    return array.ravel()


def _as_weights(source: str, weights: NDArray[Any]) -> NDArray[np.float64]:
    try:
        weights = weights.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{source}: the weights are not numbers") from error
    if len(bad := np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))):
        raise InputError(f"{source}: the weight of row {bad[0]} is negative or not finite")
    return weights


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


def _as_numbers(
    source: str, labels: NDArray[Any], has_gaps: bool
) -> tuple[NDArray[np.float64], list[str] | None, bool]:
    """(a number a row, the text behind each if they are text, whether they are booleans)"""
    present = np.ones(len(labels), bool)
    if labels.dtype.kind == "O":
        if has_gaps:
            present[:] = [isinstance(v, str) or str(v) not in _ABSENT for v in labels]
        texts = np.array([isinstance(label, str) for label in labels])
        if texts.any() and len(bad := np.flatnonzero(present & ~texts)):
            raise InputError(f"{source}: the label of row {bad[0]} is not text")
        flags = all(isinstance(label, bool | np.bool_) for label in labels[present])
        try:
            labels = labels[present].astype(str if texts.any() else bool if flags else np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(f"{source}: the labels are not numbers or text") from error
    numbers, names = np.full(len(present), np.nan), None
    if labels.dtype.kind in "UST":
        distinct, numbers[present] = np.unique(np.array(labels.tolist(), str), return_inverse=True)
        names = distinct.tolist()
    elif labels.dtype.kind in "biuf":
        numbers[present] = labels
    else:
        raise InputError(f"{source}: the labels are {labels.dtype}, not numbers or text")
    if len(bad := np.flatnonzero(np.isinf(numbers) if has_gaps else ~np.isfinite(numbers))):
        raise InputError(f"{source}: the label of row {bad[0]} is not a finite number")
    return numbers, names, labels.dtype.kind == "b"
