"""A warm start: where one group of sites had got to, in a form that another group can use.

Another group has other rows, and so another scaling, and perhaps other features and classes.
"""

from typing import Annotated, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, FiniteFloat, model_validator

from dsagd.data.features.encoding import Encoding
from dsagd.links.grpc_wire import Form
from dsagd.sites.views import Count


class Start(Form):
    sites: Annotated[int, Field(ge=1, lt=2**12)]
    """How many sites' rows it was trained on."""
    iteration: Annotated[Count, Field(lt=2**40)]
    classes: list[str]
    names: list[str]
    factors: list[FiniteFloat]
    offset: list[FiniteFloat]
    point: list[FiniteFloat]
    """[features, outputs], flat, for the scaled features."""

    @model_validator(mode="after")
    def _has_one_width(self) -> Self:
        width = len(self.names)
        if not width == len(self.factors) == len(self.offset) > 0 or len(self.point) % width:
            raise ValueError("the lengths differ")
        return self

    @classmethod
    def of(cls, point: NDArray[np.float64], encoding: Encoding, sites: int, iteration: int) -> Self:
        classes, names, factors, offset = _describe(encoding)
        return cls(
            sites=sites,
            iteration=iteration,
            classes=classes,
            names=names,
            factors=factors,
            offset=offset,
            point=point.tolist(),
        )

    @property
    def merit(self) -> int:
        """Work on more sites' rows always wins, so that short meetings of all of them add up."""
        return self.sites << 40 | self.iteration

    def point_for(self, encoding: Encoding) -> NDArray[np.float64] | None:
        """[features, outputs] that score rows as this start does, as far as features are shared."""
        classes, names, factors, offset = _describe(encoding)
        old = np.reshape(self.point, (len(self.names), -1))
        if classes != self.classes or old.shape[1] != (len(classes) if len(classes) > 2 else 1):
            return None
        if (names, factors, offset) == (self.names, self.factors, self.offset):
            return old
        places = {name: place for place, name in enumerate(self.names)}
        new, constant = np.zeros((len(names), old.shape[1])), np.zeros(old.shape[1])
        for row, name in enumerate(names):
            if (place := places.get(name)) is not None and factors[row]:
                new[row] = old[place] * (self.factors[place] / factors[row])
                constant += new[row] * offset[row] - old[place] * self.offset[place]
        if encoding.intercept:
            new[-1] += constant
        return new if np.isfinite(new).all() else None


def _describe(encoding: Encoding) -> tuple[list[str], list[str], list[float], list[float]]:
    width = encoding.width
    factors = np.ones(width) if encoding.factors is None else encoding.factors
    offset = np.zeros(width) if encoding.offset is None else encoding.offset
    classes = [str(label) for label in encoding.classes or ()]
    if encoding.intercept:  # one more feature, under a name that no column can have
        return classes, [*encoding.names, "\0"], [*factors.tolist(), 1.0], [*offset.tolist(), 0.0]
    return classes, list(encoding.names), factors.tolist(), offset.tolist()
