"""Where a table row's entries go among the features."""

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from dsagd.data.features.schema import Schema


class Slots:
    """A row's entries: one for each number, gap indicator and column of levels, and a 1."""

    def __init__(self, schema: Schema, intercept: bool) -> None:
        sources: list[tuple[str, int, int]] = []  # (from what, which of them, first feature)
        seen: Counter[bool] = Counter()
        self.width = 0
        for each in schema.fields:
            place = seen[has_levels := each.kind == "levels"]
            if has_levels or each.is_numeric:
                sources.append(("level" if has_levels else "number", place, self.width))
            if each.has_gaps and not has_levels:
                sources.append(("gap", place, self.width + each.is_numeric))
            seen[has_levels] += 1
            self.width += len(each.features)
        sources += [("one", 0, self.width)] * intercept
        self.width += intercept
        kinds, self._places, firsts = (np.array(part) for part in zip(*sources, strict=True))
        self.count, self._firsts = len(sources), firsts.astype(np.int32)
        self.is_number, self._is_gap, self._is_level = (
            kinds == k for k in ("number", "gap", "level")
        )
        # Neighbouring numbers are copied as one slice, which is several times faster.
        slots = np.flatnonzero(self.is_number)
        breaks = np.flatnonzero((np.diff(slots) != 1) | (np.diff(self._places[slots]) != 1)) + 1
        self._runs = [
            (slice(run[0], run[-1] + 1), slice(self._places[run[0]], self._places[run[-1]] + 1))
            for run in np.split(slots, breaks)
            if len(run)
        ]

    def values(
        self, numbers: NDArray[np.float64], gaps: NDArray[np.bool_], chosen: NDArray[np.int32]
    ) -> NDArray[np.float64]:
        """[rows, slots]"""
        values = np.ones((len(numbers), self.count))
        for slots, columns in self._runs:
            values[:, slots] = numbers[:, columns]
        values[:, self._is_gap] = gaps[:, self._places[self._is_gap]]
        values[:, self._is_level] = chosen >= 0
        return values

    def features(self, chosen: NDArray[np.int32]) -> NDArray[np.int32]:
        """[rows, slots]"""
        features = np.tile(self._firsts, (len(chosen), 1))
        features[:, self._is_level] += chosen
        return features
