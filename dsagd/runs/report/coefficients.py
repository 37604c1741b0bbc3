"""A model's weights as a statistician reads them: by name, and in the columns' own units."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from dsagd.data.features.encoding import Encoding

Floats = NDArray[np.float64]


def in_own_units(weights: Floats, encoding: Encoding) -> Floats:
    """[terms, any]: the intercept, if there is one, and then the features.

    `weights` is [scaled features, any], with the constant column's last. Centring gives even a
    model without that column an intercept.
    """
    slopes = weights[: encoding.width]
    intercept = weights[encoding.width :] if encoding.intercept else None
    if encoding.offset is not None and encoding.offset.any():
        intercept = (0 if intercept is None else intercept) - encoding.offset[None] @ slopes
    if encoding.factors is not None:
        slopes = slopes * encoding.factors[:, None]
    return slopes if intercept is None else np.vstack([intercept, slopes])


@dataclass(frozen=True)
class Coefficient:
    name: str
    label: str | None
    """The class whose score it adds to, where each class has one."""
    value: float
    standard_error: float | None
    low: float | None
    high: float | None
    """The 95% confidence interval."""
    p_value: float | None
    odds_ratio: float | None
    odds_low: float | None
    odds_high: float | None


@dataclass(frozen=True)
class Coefficients:
    names: list[str]
    """[terms]"""
    labels: list[str] | None
    """[outputs]"""
    values: Floats
    """[terms, outputs]"""
    units: Floats
    """[terms]: each column's spread, or the step that scaling made 1; 0 for the intercept."""
    are_log_odds: bool
    errors: Floats | None = None
    degrees_of_freedom: int | None = None

    def largest(self, count: int) -> NDArray[np.intp]:
        """Flat positions of the features' largest effects, which the columns' units do not sway."""
        effects = np.abs(self.values * self.units[:, None]).ravel()
        chosen = np.argsort(-effects, kind="stable")[:count]
        return chosen[effects[chosen] > 0]

    def shortlist(self, count: int) -> NDArray[np.intp]:
        """Flat positions in order: all, or the intercepts and the `count` largest effects."""
        if self.values.size <= count:
            return np.arange(self.values.size)
        intercepts = np.arange(min(count, self.values.shape[1]) if self.units[0] == 0 else 0)
        return np.union1d(intercepts, self.largest(count))

    def rows(self, positions: NDArray[np.intp]) -> Iterator[Coefficient]:
        values, outputs = self.values.ravel()[positions], self.values.shape[1]
        absent = np.full(len(positions), None)
        errors = low = high = chances = absent
        if self.errors is not None:
            errors, freedom = self.errors.ravel()[positions], self.degrees_of_freedom
            reach = errors * (special.stdtrit(freedom, 0.975) if freedom else special.ndtri(0.975))
            low, high, statistic = values - reach, values + reach, -np.abs(values / errors)
            chances = 2 * (
                special.stdtr(freedom, statistic) if freedom else special.ndtr(statistic)
            )
        with np.errstate(over="ignore"):
            ratios = [
                np.exp(logs) if self.are_log_odds and logs is not absent else absent
                for logs in (values, low, high)
            ]
        columns = (positions, values, errors, low, high, chances, *ratios)
        for position, *figures in zip(*(column.tolist() for column in columns), strict=True):
            term, output = divmod(position, outputs)
            label = self.labels[output] if self.labels else None
            yield Coefficient(self.names[term], label, *figures)
