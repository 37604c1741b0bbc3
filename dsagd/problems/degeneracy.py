"""Problems that have no single minimum without a penalty, and the columns that are the cause."""

import numpy as np

from dsagd.data.features.encoding import Encoding
from dsagd.errors import InputError
from dsagd.problems.exact import Array, ExactRows
from dsagd.problems.expansion import Reduce
from dsagd.problems.losses import Curved
from dsagd.text import quote

_SHOWN = 8


class DegenerateError(InputError):
    """Its message has `{}` in place of the features, whose names a method does not know."""

    def __init__(self, message: str, parts: Array, least: float) -> None:
        """`parts` [width] is each feature's part in the cause; small ones are not named."""
        super().__init__(message)
        self._features = set(np.flatnonzero(parts >= least * parts.max()).tolist())

    def named(self, encoding: Encoding) -> InputError:
        names = encoding.names
        blamed = [names[feature] for feature in sorted(self._features) if feature < len(names)]
        remedies = ["set problem.l2=auto", "leave a column out with data.ignore"]
        for field in encoding.schema.fields if encoding.schema else ():
            levels = field.features[: len(field.features) - field.has_gaps]
            if field.has_gaps and field.features[-1] in blamed:
                remedies.insert(0, "set data.missing=drop")
            # All levels moving together is the doing of the column, or of its reference level.
            if field.levels and levels and set(levels) <= set(blamed):
                blamed[blamed.index(levels[0])] = field.name
                blamed = [name for name in blamed if name not in levels]
        texts = [quote(name) for name in blamed[:_SHOWN]]
        texts += [f"{len(blamed) - _SHOWN} more"] * (len(blamed) > _SHOWN)
        texts += ["the intercept"] * (len(names) in self._features)
        listed = " and ".join(filter(None, [", ".join(texts[:-1]), texts[-1]]))
        return InputError(f"{str(self).format(listed)}; {', or '.join(dict.fromkeys(remedies))}")


def collinear(flat: Array, width: int) -> DegenerateError:
    """`flat` [dimension, any] spans the scaled directions that change no score."""
    parts = np.sqrt(np.square(flat).reshape(width, -1).sum(1))
    cause = (
        "{} are collinear: some follow from the others, to nine digits or more, so with "
        "problem.l2=0 their coefficients are not determined"
    )
    if (parts >= 1e-3 * parts.max()).sum() == 1:
        cause = "{} is the same in every row, so with problem.l2=0 it has no coefficient"
    return DegenerateError(cause, parts, 1e-3)


def runs_off(rows: ExactRows, point: Array, step: Array, reduce: Reduce) -> bool:
    """Whether `point` puts every row on its own side, or `step` sets no row back."""
    assert isinstance(rows.loss, Curved)
    change = rows.scores(step)
    own = [rows.setback(rows.scores(point)), rows.setback(change), rows.loss.reach(change)]
    misfit, setback, reach = reduce(np.zeros(0), np.array(own))[1].tolist()
    return bool(misfit < 0 or (reach > 0.1 and setback < 1e-9 * reach))


def separable(step: Array, columns: Array, free: bool) -> DegenerateError:
    """`step` [width, outputs] is the way in which the coefficients run off."""
    parts = np.sqrt(np.square(step).sum(1) * columns)
    if free and parts[:-1].any():
        parts[-1] = 0  # it only follows the others
    cause = (
        "the classes are separable, in all rows or in some, by {}: with problem.l2=0 the "
        "coefficients grow without end"
    )
    return DegenerateError(cause, parts, 0.05)
