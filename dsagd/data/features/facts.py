"""What the other agents learn about a file: counts, means and common levels, never a row."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from pydantic import TypeAdapter, ValidationError

from dsagd.data.features.words import Word
from dsagd.errors import InputError


@dataclass(frozen=True)
class Moments:
    count: float = 0
    mean: float = 0
    squares: float = 0
    """The sum of squared deviations from the mean."""

    @classmethod
    def pool(cls, parts: Iterable["Moments"]) -> "Moments":
        """Deviations are pooled, since sums of squares lose a small spread around a large mean."""
        parts = [part for part in parts if part.count]
        if not parts:
            return cls()
        count, base = sum(part.count for part in parts), parts[0].mean
        mean = base + sum(part.count * (part.mean - base) for part in parts) / count
        squares = sum(part.squares + part.count * (part.mean - mean) ** 2 for part in parts)
        return cls(count, mean, squares)

    @property
    def is_constant(self) -> bool:
        return self.squares <= self.count * (1e-13 * self.mean) ** 2


@dataclass(frozen=True)
class ColumnFacts:
    name: str
    rows: int
    numbers: int
    """Cells that are numbers, `true` and `5%` among them."""
    moments: Moments
    whole: bool
    distinct_numbers: int = 0
    """Counted only where a decision may need it."""
    is_first: bool = False
    counts_up: bool = False
    """It is the first column, and rises by one from row to row."""
    starts_low: bool = False
    """It does so from 0 or 1."""
    words: tuple[int, ...] = (0,) * len(Word)
    """The cells of each kind of `Word`."""
    distinct_words: int = 0
    distinct_codes: int = 0
    declared: bool = False
    """The file or `data.categorical` calls it categorical."""
    stated: bool = False
    """It is `data.categorical` that does."""
    levels: dict[str, int] | None = None
    """The rows of each level that may be named, if the column seems to hold levels."""
    unnamed: int = 0
    """The levels that are not."""

    @property
    def text(self) -> int:
        """Cells that can be neither a number nor a gap."""
        return sum(self.words[Word.NEAR :])


@dataclass(frozen=True)
class LabelFacts:
    label: str | float
    rows: int
    weight: float


@dataclass(frozen=True)
class Facts:
    source: str
    digest: str
    rows: int
    """Those that are used."""
    unlabelled: int
    incomplete: int
    """Left out for their gaps."""
    labels: list[LabelFacts] | None
    """None where they are values to predict."""
    target: Moments | None = None
    """Of labels that may be values, weighted."""
    weighted: bool = False
    boolean: bool = False
    width: int = 0
    indexed: bool = False
    has_zero: bool = False
    dense: bool = False
    columns: list[ColumnFacts] | None = None
    """A table's features."""
    named: bool = False
    layout: list[str] = field(default_factory=list)
    label: str | None = None
    unknown: list[str] = field(default_factory=list)
    """Columns that the settings name and this file lacks."""
    remarks: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Report:
    """One agent's message."""

    train: Facts | None = None
    test: Facts | None = None


_REPORT = TypeAdapter(Report)


def to_json(report: Report) -> Any:
    return _REPORT.dump_python(report, mode="json", exclude_defaults=True)


def from_json(sender: str, value: Any) -> Report:
    try:
        report = _REPORT.validate_python(value)
        columns = (report.train.columns if report.train else None) or []
        if all(len(column.words) == len(Word) for column in columns):
            return report
    except ValidationError:
        pass
    raise InputError(f"{sender} describes its data in a form that this version does not know")
