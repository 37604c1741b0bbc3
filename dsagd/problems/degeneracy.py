"""Problems that have no single minimum without a penalty, and the columns that are the cause."""

from collections.abc import Sequence

import numpy as np

from dsagd.errors import InputError
from dsagd.problems.exact import Array, ExactRows
from dsagd.problems.expansion import Reduce
from dsagd.problems.losses import Curved
from dsagd.text import quote

_SHOWN = 8


class DegenerateError(InputError):
    """Its message has `{}` in place of the columns, whose names a method does not know."""

    def __init__(self, message: str, parts: Array, least: float) -> None:
        """`parts` [width] is each column's part in the cause; small ones are not named."""
        super().__init__(message)
        self._columns = np.argsort(-parts, kind="stable")[: (parts >= least * parts.max()).sum()]

    def named(self, names: Sequence[str]) -> InputError:
        """The last column may be the intercept, which has no entry in `names`."""
        shown = sorted(self._columns[:_SHOWN].tolist())
        texts = [quote(names[c]) if c < len(names) else "the intercept" for c in shown]
        if len(self._columns) > _SHOWN:
            texts.append(f"{len(self._columns) - _SHOWN} more")
        listed = " and ".join(filter(None, [", ".join(texts[:-1]), texts[-1]]))
        has_indicator = any(names[c].endswith(" is missing") for c in shown if c < len(names))
        gaps = ". With data.missing=drop, gaps get no columns of their own" if has_indicator else ""
        return InputError(str(self).format(listed) + gaps)


def collinear(flat: Array, width: int) -> DegenerateError:
    """`flat` [dimension, any] spans the scaled directions that change no score."""
    parts = np.sqrt(np.square(flat).reshape(width, -1).sum(1))
    if (parts >= 1e-3 * parts.max()).sum() == 1:
        cause = "{} is the same in every row, so with problem.l2=0 it has no coefficient. Leave it"
    else:
        cause = (
            "{} are collinear: some follow from the others, to nine digits or more, so with "
            "problem.l2=0 their coefficients are not determined. Leave those"
        )
    return DegenerateError(f"{cause} out with data.ignore, or set problem.l2=auto", parts, 1e-3)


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
    return DegenerateError(
        "the classes are separable, in all rows or in some, by {}: with problem.l2=0 the "
        "coefficients grow without end. Set problem.l2=auto, or leave the cause out with "
        "data.ignore",
        parts,
        0.05,
    )
