"""What a column is, judged from the facts of every agent's file."""

from collections.abc import Sequence
from enum import Enum

from dsagd.data.features import words
from dsagd.data.features.facts import ColumnFacts, Moments
from dsagd.data.features.words import Word
from dsagd.data.spelling import level_key

_FEW = 12
"""Distinct numbers that may well be levels."""
_SURELY_COUNTING = 50
"""Rows from which a nameless first column that counts them is no measurement."""


class Kind(Enum):
    """A value says why a column of this kind is left out, or what it is."""

    NUMBERS = "numbers"
    LEVELS = "levels"
    CODES = "codes"
    """Numbers whose name says that they are levels."""
    EMPTY = "empty"
    DATES = "dates or times"
    IDENTIFIER = "an identifier"
    FREE_TEXT = "free text"
    SCATTERED = "too many different values"
    CONSTANT = "constant"
    RARE = "no level has data.min_count rows"


SUSPECT = (Kind.IDENTIFIER, Kind.FREE_TEXT, Kind.SCATTERED)
"""Left out with `data.prune`, and otherwise kept with a warning."""


def judge(parts: Sequence[ColumnFacts], named: bool, prune: bool) -> Kind:
    """How the column is read, or why it is not. `parts` are its facts in each file."""
    name = parts[0].name if named else ""
    numbers, text = sum(p.numbers for p in parts), sum(p.text for p in parts)
    whole = all(part.whole for part in parts)
    moments = Moments.pool(part.moments for part in parts)
    if not numbers + text:
        return Kind.EMPTY
    if any(part.stated for part in parts):
        return Kind.LEVELS
    if 2 * _words(parts, Word.DATE) > numbers + text:
        return Kind.DATES
    if prune and (doubt := suspect(parts, named)):
        return doubt
    if holds_text(parts):
        return Kind.LEVELS
    if prune and whole and words.names_a_date(name) and _may_be_dates(moments):
        return Kind.DATES
    if prune and whole and (words.names_an_identifier(name) or words.names_a_postcode(name)):
        return Kind.SCATTERED if _is_scattered(parts) else Kind.CODES
    return Kind.NUMBERS


def suspect(parts: Sequence[ColumnFacts], named: bool) -> Kind | None:
    """Why a model could learn nothing from this column but the training rows themselves."""
    name = parts[0].name if named else ""
    filled = sum(part.numbers + part.text for part in parts)
    # Files may each number their own rows, so a value may come once in every file.
    distinct = sum(part.distinct_numbers + part.distinct_words for part in parts)
    whole = all(part.whole for part in parts)
    is_unique = filled >= 3 and distinct >= 0.9 * filled
    if whole and words.names_an_identifier(name) and (is_unique or words.names_a_subject(name)):
        return Kind.IDENTIFIER
    if holds_text(parts):
        if not _is_scattered(parts):
            return None
        if 3 * _words(parts, Word.PROSE) > filled:
            return Kind.FREE_TEXT
        return Kind.IDENTIFIER if distinct >= 0.95 * filled else Kind.SCATTERED
    if not whole or any(part.text for part in parts):
        return None
    if words.names_a_person(name) and any(part.distinct_numbers > _FEW for part in parts):
        return Kind.IDENTIFIER
    counts = all(part.counts_up for part in parts) and any(part.starts_low for part in parts)
    if words.names_a_numbering(name) and distinct == filled and (counts or filled >= 20):
        return Kind.IDENTIFIER
    if filled >= _SURELY_COUNTING and all(part.is_first for part in parts):
        serial = not named and distinct >= 0.9 * filled and parts[0].moments.mean > 1e5
        return Kind.IDENTIFIER if counts or serial else None
    return None


def holds_text(parts: Sequence[ColumnFacts]) -> bool:
    """False for numbers with typos, which are then refused by their line."""
    numbers, text = sum(p.numbers for p in parts), sum(p.text for p in parts)
    near = _words(parts, Word.NEAR)
    distinct_numbers = max(part.distinct_numbers for part in parts)
    distinct_words = max(part.distinct_words for part in parts)
    if any(part.declared for part in parts):
        return True
    if not text or (distinct_numbers > _FEW and distinct_words <= 3):
        return False  # measurements, and a word or two for those that were not made
    if numbers + near < text - near:
        return True
    # Levels such as 0, 1, 2 and 3+. A typo does not come again and again.
    repeats = text >= max(3, 2 * distinct_words, (numbers + text) / 100)
    if distinct_numbers <= _FEW and repeats and not near:
        return True
    # Or a short list of numbered and lettered ones, such as boats 1 to 16 and A to D.
    whole = all(part.whole for part in parts)
    if whole and distinct_numbers <= 2 * _FEW and repeats and not near and 20 * text >= numbers:
        return True
    # Codes of which most are all digits, such as tickets, invoices and diagnoses.
    codes = sum(part.distinct_codes for part in parts)
    if codes >= 20 or (codes >= 4 and repeats):
        return True
    return whole and codes >= 3 and text >= (numbers + text) / 10


def _may_be_dates(moments: Moments) -> bool:
    """Days since 1900, YYMMDD, YYYYMMDD, or seconds or milliseconds since 1970."""
    spans = ((15e3, 55e3), (1e5, 1e6), (18e6, 21e6), (3e8, 3e9), (3e11, 3e12))
    is_narrow = moments.squares < moments.count * (moments.mean / 4) ** 2
    return is_narrow and any(low < moments.mean < high for low, high in spans)


def _words(parts: Sequence[ColumnFacts], kind: Word) -> int:
    return sum(part.words[kind] for part in parts)


def _is_scattered(parts: Sequence[ColumnFacts]) -> bool:
    """Whether its levels have too few rows each for a weight to be learnt."""
    filled = sum(part.numbers + part.text + part.words[Word.VAGUE] for part in parts)
    distinct = len({level_key(level) for part in parts for level in part.levels or ()})
    for part in parts:
        counted = part.distinct_numbers + part.distinct_words
        distinct += counted if part.levels is None else part.unnamed
    if distinct > 1000 or (distinct > 20 and 3 * _words(parts, Word.PROSE) > filled):
        return 5 * distinct > filled
    return 2 * distinct > filled if distinct > 20 else distinct >= filled >= 6
