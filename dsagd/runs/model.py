"""A trained model: the weights, and what it takes to apply them to a user's rows."""

import os
import warnings
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import special
from torch import Tensor

from dsagd.data.features.encoding import Encoding
from dsagd.data.features.schema import Field, Schema
from dsagd.data.formats.arrays import from_arrays
from dsagd.data.formats.frames import read_objects
from dsagd.data.frame import distinct_names
from dsagd.data.spelling import tidy_name
from dsagd.data.table import Table
from dsagd.errors import InputError
from dsagd.files import user_path, writing
from dsagd.runs.tensor_files import load_tensors, require_known_version, save_tensors

FORMAT_VERSION = 2
_ARRAYS = ("factors", "offset")


@dataclass(frozen=True, eq=False)
class Model:
    """A linear model. Its methods take rows as they were given for training, and scale them."""

    weight: Tensor
    """[outputs, features], for the scaled features."""
    bias: Tensor | None
    loss: str
    _encoding: Encoding

    @classmethod
    def load(cls, run: str | os.PathLike[str]) -> "Model":
        """From a run folder, or from the model.pt in one."""
        folder = user_path(run)
        if folder.is_file() and folder.name == "model.pt":
            folder = folder.parent
        if not (folder / "model.pt").is_file():
            raise InputError(f"{folder} has no model.pt; expected the folder of a run that ended")
        state, stored = (load_tensors(folder / name) for name in ("model.pt", "encoding.pt"))
        try:
            require_known_version(folder / "encoding.pt", stored["format_version"], FORMAT_VERSION)
            encoding = _read_encoding(dict(stored["encoding"]), stored["format_version"])
            model = cls(state["weight"], state.get("bias"), stored["loss"], encoding)
            fits = model.weight.shape[1] == model._encoding.width
        except (KeyError, TypeError, AttributeError, IndexError):
            fits = False
        if not fits:
            raise InputError(f"{folder}: model.pt and encoding.pt are not of one dsagd run")
        return model

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write model.pt and encoding.pt."""
        folder, parts = Path(folder), asdict(self._encoding)
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
        arrays = {name: torch.tensor(parts[name]) for name in _ARRAYS if parts[name] is not None}
        stored = {"format_version": FORMAT_VERSION, "loss": self.loss, "encoding": parts | arrays}
        save_tensors(folder / "encoding.pt", stored)
        save_tensors(folder / "model.pt", self.state_dict())

    @property
    def classes(self) -> NDArray[Any] | None:
        """The labels, in the order of `predict_proba`'s columns; None for a regression."""
        if self._encoding.classes is None:
            return None
        labels = np.array(self._encoding.classes)
        if self._encoding.boolean:
            return labels.astype(bool)
        whole = labels.dtype.kind == "f" and (labels % 1 == 0).all() and abs(labels).max() < 2**53
        return labels.astype(np.int64) if whole else labels

    def state_dict(self) -> dict[str, Tensor]:
        """What `torch.nn.Linear` loads."""
        return {"weight": self.weight} | ({} if self.bias is None else {"bias": self.bias})

    def scores(self, features: Any) -> NDArray[np.float64]:
        """[rows, outputs], for a frame, an array, a SciPy matrix or a tensor."""
        table = features if isinstance(features, Table) else self._as_table(features)
        matrix, offset = self._encoding.scale(self._encoding.select(table))
        parts = [self.weight] if self.bias is None else [self.weight, self.bias[:, None]]
        weights = torch.cat(parts, dim=1).double().numpy().T
        return np.asarray(matrix @ weights - (0 if offset is None else offset @ weights))

    def predict(self, features: Any) -> NDArray[Any]:
        """[rows]: the user's own labels, or values."""
        scores, classes = self.scores(features), self.classes
        if classes is None:
            return scores[:, 0]
        chosen = (scores[:, 0] > 0).astype(int) if len(self.weight) == 1 else scores.argmax(1)
        return np.asarray(classes[chosen])

    def predict_proba(self, features: Any) -> NDArray[np.float64]:
        """[rows, classes]"""
        if self.loss not in ("logistic", "softmax"):
            raise InputError(f"a model with the {self.loss} loss gives no probabilities")
        scores = self.scores(features)
        if self.loss == "logistic":
            return np.asarray(special.expit(np.hstack([-scores, scores])))
        return np.asarray(special.softmax(scores, axis=1))

    def _as_table(self, features: Any) -> Table:
        schema, width = self._encoding.schema, self._encoding.width
        if schema and isinstance(features, list | tuple | np.ndarray) and not _is_finite(features):
            return Table("features", read_objects("features", features), None, "")
        table = from_arrays("features", features)
        is_dense = isinstance(table.features, np.ndarray)
        if is_dense and table.features.shape[1] != width and (not schema or schema.is_plain):
            warnings.warn(
                f"the rows have {table.features.shape[1]} columns, but the model was trained on "
                f"{width}; missing ones count as 0 and extra ones are dropped",
                stacklevel=4,
            )
        return table


def _is_finite(rows: Any) -> bool:
    try:
        return bool(np.isfinite(np.asarray(rows, dtype=np.float64)).all())
    except (TypeError, ValueError):
        return False


def _read_encoding(parts: dict[str, Any], version: int) -> Encoding:
    parts |= {name: parts[name].numpy() for name in _ARRAYS if parts[name] is not None}
    if version == 1:
        # It knew only columns of numbers, and kept their names if they had any.
        if columns := parts.pop("columns"):
            names = (tidy_name(name) or str(n) for n, name in enumerate(columns))
            parts["schema"] = Schema.plain(distinct_names(names), named=True)
    elif schema := parts["schema"]:
        parts["schema"] = Schema(**schema | {"fields": [Field(**f) for f in schema["fields"]]})
    return Encoding(**parts)


def to_linear(mean: Tensor, outputs: int, intercept: bool) -> tuple[Tensor, Tensor | None]:
    """x̄ [width * outputs] as a weight and a bias that autograd may use."""
    with torch.inference_mode(False):
        full = mean.cpu().view(-1, outputs).T
        weight = (full[:, :-1] if intercept else full).clone(memory_format=torch.contiguous_format)
        return weight, (full[:, -1].clone() if intercept else None)
