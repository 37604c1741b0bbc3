"""How much each row counts: its own weight times its class's."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsagd.data.features.encoding import Encoding
from dsagd.data.features.facts import Facts, Moments
from dsagd.data.features.labels import ClassWeight, class_factors, class_totals
from dsagd.data.holdings import Held
from dsagd.errors import InputError


@dataclass(frozen=True)
class Totals:
    """Of all agents' rows."""

    rows: int
    weight: float
    is_weighted: bool
    class_counts: list[int] | None = None
    class_factors: NDArray[np.float64] | None = None
    target: Moments | None = None
    """Of a regression's labels."""

    def row_weights(
        self, files: Sequence[Held], targets: NDArray[np.float64]
    ) -> NDArray[np.float64] | None:
        """For these rows, scaled to a mean of 1 over all agents'."""
        if not self.is_weighted:
            return None
        weights = np.concatenate(
            [
                np.ones(len(held.rows)) if (own := held.table.weights) is None else own[held.rows]
                for held in files
            ]
        )
        if self.class_factors is not None:
            weights *= self.class_factors[targets.astype(np.intp)]
        return weights * (self.rows / self.weight)


def add_up(facts: Sequence[Facts], encoding: Encoding, class_weight: ClassWeight) -> Totals:
    rows = sum(each.rows for each in facts)
    is_weighted = bool(class_weight) or any(each.weighted for each in facts)
    if (classes := encoding.labelling) is None:
        if class_weight:
            raise InputError("problem.class_weight needs classes, but this is a regression")
        target = Moments.pool(each.target or Moments() for each in facts)
        totals = Totals(rows, target.count, is_weighted, target=target)
    else:
        counts, weights = class_totals(facts, classes)
        factors = class_factors(class_weight, classes, weights)
        if np.count_nonzero(factors * weights) == 1:
            raise InputError("the weights leave only one class; training needs two or more")
        totals = Totals(rows, float(factors @ weights), is_weighted, counts, factors)
    if not 0 < totals.weight < np.inf:
        raise InputError(
            "the weights are all zero" if totals.weight == 0 else "a weight is too large"
        )
    return totals
