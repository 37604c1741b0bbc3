"""How a table's columns become features. All agents agree on it, and the model keeps it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from dsagd.data.frame import Frame
from dsagd.data.roles import with_gaps
from dsagd.data.spelling import name_key
from dsagd.errors import InputError
from dsagd.text import quote


@dataclass(frozen=True)
class Field:
    """One column, and the features that it gives."""

    name: str
    kind: Literal["number", "flag", "percent", "levels", "presence"] = "number"
    """`presence` is a constant with gaps, of which only the indicator is a feature."""
    mean: float = 0.0
    """Fills the gaps of a numeric column."""
    levels: list[str] = field(default_factory=list)
    reference: bool = False
    """The first level has no feature."""
    has_gaps: bool = False
    """A last feature marks them."""

    @property
    def is_numeric(self) -> bool:
        return self.kind in ("number", "flag", "percent")

    @property
    def features(self) -> list[str]:
        own = [f"{self.name}={level}" for level in self.levels[self.reference :]]
        return [self.name] * self.is_numeric + own + [f"{self.name} is missing"] * self.has_gaps


@dataclass(frozen=True)
class Schema:
    fields: list[Field]
    inputs: list[str]
    """The columns that were offered as features, whether they became fields or not."""
    named: bool
    """The names come from a header, not from positions."""
    layout: list[str] = field(default_factory=list)
    """All the training file's columns, where they are known."""
    label: str | None = None
    missing: Literal["mean", "drop", "refuse"] = "refuse"
    missing_values: list[Any] = field(default_factory=list)

    @classmethod
    def plain(cls, names: Sequence[str], named: bool) -> "Schema":
        """Numbers without gaps."""
        return cls([Field(name) for name in names], list(names), named)

    @property
    def names(self) -> list[str]:
        """Of the features."""
        return [name for each in self.fields for name in each.features]

    @property
    def is_plain(self) -> bool:
        """Each column is a feature as it stands."""
        return self.names == self.inputs and not self.missing_values

    def per_feature(self, values: Sequence[float], others: float) -> NDArray[np.float64]:
        """[features]: a field's value at its number, and `others` at every indicator."""
        return np.array(
            [
                value if each.is_numeric and not n else others
                for each, value in zip(self.fields, values, strict=True)
                for n in range(len(each.features))
            ]
        )

    def align(self, frame: Frame) -> Frame:
        """With the training set's names for its columns and its spellings of a gap."""
        if self.named and frame.named:
            frame = rename(frame, self.layout or self.inputs)
        else:
            frame = self._by_position(frame)
        if absent := [each.name for each in self.fields if each.name not in frame.columns]:
            raise InputError(f"{frame.source}: no column {quote(absent[0])}, which training has")
        return frame if frame.gap_numbers else with_gaps(frame, self.missing_values)

    def _by_position(self, frame: Frame) -> Frame:
        choices = [self.inputs]
        if self.layout and set(frame.layout) <= set(frame.columns):
            # Rows to predict on may come with or without the label.
            choices = [self.layout, [n for n in self.layout if n != self.label], self.inputs]
        own = list(frame.columns)
        while not (names := next((each for each in choices if len(each) == len(own)), None)):
            if not own or not frame.is_empty(own.pop()):
                # Without names to go by, there is no telling which column is missing or extra.
                raise InputError(
                    f"{frame.source}: {len(frame.columns)} columns of features, but the training "
                    f"set has {len(self.inputs)}"
                )
        columns = {name: frame.columns[old] for name, old in zip(names, own, strict=True)}
        return replace(frame, columns=columns, layout=names, named=self.named)


def match_names(own: Sequence[str], known: Sequence[str]) -> list[str]:
    """`own`, each as `known` spells it."""
    exact, present = set(known), set(own)
    free = {name_key(name): name for name in reversed(known) if name not in present}
    return [name if name in exact else free.pop(name_key(name), name) for name in own]


def rename(frame: Frame, known: Sequence[str]) -> Frame:
    names = match_names(list(frame.columns), known)
    return replace(frame, columns=dict(zip(names, frame.columns.values(), strict=True)))
