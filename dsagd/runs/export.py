"""A binary classifier in LIBSVM's model format: a linear SVM whose one support vector is w."""

from pathlib import Path

import numpy as np

from dsagd.errors import InputError
from dsagd.files import write_output
from dsagd.runs.model import Model


def export_libsvm(model: Model, path: Path) -> None:
    """The scaling is folded into the weights, so LIBSVM takes the same rows as `predict`."""
    classes, encoding = model.classes, model._encoding
    if classes is None or len(classes) != 2:
        what = "a regression" if classes is None else f"of {len(classes)} classes"
        raise InputError(f"--format libsvm exports binary classifiers; this model is {what}")
    if encoding.schema and not encoding.schema.is_plain:
        raise InputError(
            "LIBSVM takes each column as a number, but this model encodes text, fills gaps or "
            "leaves columns out; use dsagd predict, or the coefficients of dsagd report"
        )
    classes = classes.astype(np.int64) if classes.dtype == bool else classes
    if classes.dtype.kind != "i" or abs(classes).max() >= 2**31:
        raise InputError(f"LIBSVM's labels are integers, but this model's are {classes.tolist()}")
    if encoding.unit_rows and model.bias is not None:
        raise InputError(
            "LIBSVM cannot scale rows to unit length, which matters with an intercept; train with "
            "another data.scale, or with problem.intercept=false"
        )
    # Two softmax outputs decide by their difference.
    signs = np.array([1.0] if len(model.weight) == 1 else [-1.0, 1.0])
    weight = signs @ model.weight.double().numpy()
    bias = 0.0 if model.bias is None else float(signs @ model.bias.double().numpy())
    if encoding.offset is not None:
        bias -= float(weight @ encoding.offset)
    if encoding.factors is not None:
        weight = weight * encoding.factors
    entries = (f"{i}:{w!r}" for i, w in enumerate(weight.tolist(), encoding.index_base) if w)
    lines = [
        "svm_type c_svc",
        "kernel_type linear",
        "nr_class 2",
        "total_sv 1",
        f"rho {-bias!r}",
        f"label {classes[1]} {classes[0]}",
        "nr_sv 1 0",
        "SV",
        f"1 {' '.join(entries)}",
    ]
    with write_output(path) as file:
        file.write("\n".join(lines).encode() + b"\n")
