"""One column as all the agents' files have it, and the field that it becomes."""

from dataclasses import dataclass, replace

from dsagd.config.data import DataSettings
from dsagd.data.features.facts import ColumnFacts, Moments
from dsagd.data.features.kinds import Kind
from dsagd.data.features.schema import Field
from dsagd.data.features.words import Word
from dsagd.data.formats.cells import VAGUE
from dsagd.data.spelling import name_key, usual_spellings


@dataclass(frozen=True)
class Column:
    """One column in all the files."""

    name: str
    parts: list[ColumnFacts]
    kind: Kind
    doubt: Kind | None = None
    """Why `data.prune` would leave it out."""

    @property
    def has_levels(self) -> bool:
        return self.kind in (Kind.LEVELS, Kind.CODES)

    @property
    def is_used(self) -> bool:
        return self.has_levels or self.kind == Kind.NUMBERS

    @property
    def gaps(self) -> int:
        vague = 0 if self.has_levels else sum(part.words[Word.VAGUE] for part in self.parts)
        return vague + sum(p.rows - p.numbers - p.text - p.words[Word.VAGUE] for p in self.parts)

    @property
    def moments(self) -> Moments:
        return Moments.pool(part.moments for part in self.parts)

    @property
    def spellings(self) -> dict[str, str]:
        """The level that each text stands for."""
        return usual_spellings(part.levels or {} for part in self.parts)


def reconsider(column: Column, settings: DataSettings) -> Column:
    """What shows only once the rows and the levels are final."""
    if column.has_levels:
        levels = set(column.spellings.values())
        if not levels:
            return replace(column, kind=Kind.RARE)
        is_constant = len(levels) == 1 and not any(part.unnamed for part in column.parts)
    else:
        is_clean = column.is_used and not any(part.text for part in column.parts)
        is_constant = is_clean and column.moments.is_constant
    if not is_constant or (column.gaps and settings.missing != "drop"):
        return column
    return replace(
        column, kind=Kind.CONSTANT if settings.prune else column.kind, doubt=Kind.CONSTANT
    )


def make_field(column: Column, settings: DataSettings) -> Field:
    ignored = set(map(name_key, settings.ignore))  # it may also name a level or an indicator
    has_gaps = column.gaps > 0 and settings.missing == "mean"
    has_gaps = has_gaps and name_key(f"{column.name} is missing") not in ignored
    if column.has_levels:
        levels = set(column.spellings.values()) - (_gap_words(column) if has_gaps else set())
        kept = (level for level in levels if name_key(f"{column.name}={level}") not in ignored)
        return Field(column.name, "levels", levels=sorted(kept, key=_natural), has_gaps=has_gaps)
    numbers = sum(part.numbers for part in column.parts)
    result = Field(column.name, "number", column.moments.mean, has_gaps=has_gaps)
    if has_gaps and column.moments.is_constant and not any(part.text for part in column.parts):
        return replace(result, kind="presence")
    if sum(part.words[Word.FLAG] for part in column.parts) == numbers:
        return replace(result, kind="flag")
    if 2 * sum(part.words[Word.PERCENT] for part in column.parts) > numbers:
        return replace(result, kind="percent")
    return result


def _gap_words(column: Column) -> set[str]:
    """Levels such as `.` or `None`, if they come only in files that have no other gaps."""
    usual = column.spellings
    vague = {level for level in usual.values() if level.lower() in VAGUE}
    for part in column.parts:
        if part.rows > part.numbers + part.text + part.words[Word.VAGUE]:
            vague -= {usual[level] for level in part.levels or ()}
    return vague


def _natural(level: str) -> tuple[int, str]:
    """Levels that are whole numbers come first, by size."""
    return (len(level) if level.isdigit() else 1000), level
