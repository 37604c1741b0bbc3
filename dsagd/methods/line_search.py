"""The best length for a step, with many lengths tried in each exchange."""

import numpy as np

from dsagd.problems.exact import Array, ExactRows
from dsagd.problems.expansion import Reduce
from dsagd.problems.losses import Curved
from dsagd.problems.penalty import Penalty

_LADDER = np.append(0, 4.0 ** np.arange(-18, 4))
_REFINEMENTS = 5


@np.errstate(all="ignore")
def best_length(
    rows: ExactRows, penalty: Penalty, point: Array, step: Array, reduce: Reduce
) -> float:
    """0 if no length lowers the objective.

    An outlying row puts a kink in the line. The search closes in until no row's score is in doubt
    by more than about 1, so that the next Hessian sees that row.
    """
    assert isinstance(rows.loss, Curved)
    scores, change, lengths = rows.scores(point), rows.scores(step), _LADDER
    for _ in range(_REFINEMENTS + 1):
        losses = np.array([rows.value(scores + length * change) for length in lengths])
        values, reach = reduce(losses, np.array([rows.loss.reach(change)]))
        values = values + [penalty.value(point + length * step) for length in lengths]
        best = int(np.nanargmin(values))
        length = float(lengths[best])
        low, high = lengths[max(best - 1, 0)], lengths[min(best + 1, len(lengths) - 1)]
        if (high - low) * reach[0] <= 4:
            break
        lengths = np.union1d(np.linspace(low, high, 25), [length])
    return length
