"""Gathering the facts of one file's columns."""

from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsagd.config.data import DataSettings
from dsagd.data.features import words
from dsagd.data.features.facts import ColumnFacts, Moments
from dsagd.data.features.kinds import Kind, judge
from dsagd.data.features.words import Word
from dsagd.data.frame import Frame, Rows
from dsagd.data.spelling import label_text, usual_spellings
from dsagd.errors import InputError
from dsagd.text import is_decoded, quote

LARGEST_VALUE = 1e100
MAX_LEVELS = 10_000
"""That one file names for a column: the commonest."""

_WORDS_CLASSIFIED = 5_000
"""Of a column with more distinct words, an even sample of this size stands for the rest."""


def survey_columns(
    frame: Frame, rows: Rows, settings: DataSettings, as_levels: Collection[str] | None
) -> list[ColumnFacts]:
    """Levels are named for the columns `as_levels`, or else for those that seem to hold some."""
    stated = set(map(frame.find, settings.categorical))
    columns = []
    for name, (moments, whole) in zip(frame.columns, _moments(frame, rows), strict=True):
        declared = name in stated or frame.columns[name] in frame.heading.declared
        facts = ColumnFacts(name, len(rows), int(moments.count), moments, whole)
        facts = replace(facts, declared=declared, stated=name in stated)
        if frame.has_words(name):
            facts = _count_words(facts, frame.codes(name)[rows], frame.heading.texts)
        is_first = [name] == frame.layout[:1]
        if facts.numbers and (facts.text or declared or (whole and (is_first or _is_coded(name)))):
            facts = _count_numbers(facts, frame.values(name)[rows], is_first)
        kind = judge([facts], frame.named, settings.prune) if as_levels is None else None
        if kind in (Kind.LEVELS, Kind.CODES) or name in (as_levels or ()):
            facts = _name_levels(facts, frame, rows, settings.min_count)
        elif kind == Kind.SCATTERED:
            # They may be few beside all agents' rows. If not, their encoding does not matter.
            with suppress(InputError):
                facts = _name_levels(facts, frame, rows, settings.min_count)
        columns.append(facts)
    return columns


def distinct_cells(frame: Frame, name: str, rows: Rows) -> tuple[list[str], NDArray[np.intp]]:
    """A column as levels: their texts, and each row's place among them, or -1 for a gap."""
    codes = frame.codes(name)[rows]
    counts = np.bincount(codes, minlength=1)
    used = np.flatnonzero(counts[1:]) + 1
    lookup = np.full(len(counts), -1)
    lookup[used] = np.arange(len(used))
    places = lookup[codes]
    # 1 and 1.0 are one level, as are 02134 and the 2134 that a spreadsheet makes of it.
    wordless = np.flatnonzero(codes == 0)
    values = frame.values(name, rows[wordless])
    numbers, among = np.unique(values[~np.isnan(values)], return_inverse=True)
    places[wordless[~np.isnan(values)]] = len(used) + among
    texts = list(map(frame.heading.texts.__getitem__, used.tolist()))
    for place in (n for n, text in enumerate(texts) if not is_decoded(text)):
        raise InputError(
            f"{frame.where(rows[places == place].min(), name)}: {quote(texts[place])} is not "
            "UTF-8; set data.encoding, such as cp1252"
        )
    return texts + list(map(label_text, numbers.tolist())), places


def _is_coded(name: str) -> bool:
    tests = (words.names_an_identifier, words.names_a_numbering, words.names_a_postcode)
    return any(test(name) for test in tests)


def _moments(frame: Frame, rows: Rows) -> list[tuple[Moments, bool]]:
    """Each column's moments, and whether its numbers are whole."""
    names = list(frame.columns)

    def measure(part: slice, chunk: NDArray[np.float64]) -> tuple[NDArray[Any], ...]:
        gaps, present = np.isnan(chunk), np.full(len(names), len(chunk))
        if has_gaps := gaps.any():
            np.copyto(chunk, 0, where=gaps)
            present -= gaps.sum(axis=0)
        if max(chunk.max(initial=0), -chunk.min(initial=0)) > LARGEST_VALUE:
            row, column = np.argwhere(abs(chunk) > LARGEST_VALUE)[0]
            where = frame.where(rows[part][row], names[column])
            raise InputError(f"{where}: the value is larger than {LARGEST_VALUE}")
        whole = chunk[0] % 1 == 0
        whole[whole] = (np.rint(candidates := chunk[:, whole]) == candidates).all(axis=0)
        # Measured from a cell of its own, a constant column has a spread of exactly 0.
        base = chunk[gaps.argmin(axis=0) if has_gaps else 0, np.arange(len(names))]
        chunk -= base
        if has_gaps:
            np.copyto(chunk, 0, where=gaps)
        shift = chunk.sum(axis=0) / np.maximum(present, 1)
        squares = np.einsum("ij,ij->j", chunk, chunk) - present * shift**2
        return present, base + shift, np.maximum(squares, 0), whole

    count, mean, squares = np.zeros((3, len(names)))
    whole = np.ones(len(names), bool)
    for present, own_mean, own_squares, own_whole in frame.map(measure, names, rows):
        step, share = own_mean - mean, present / np.maximum(count + present, 1)
        squares += own_squares + step**2 * count * share
        mean += step * share
        count += present
        whole &= own_whole
    moments = map(Moments, count.tolist(), mean.tolist(), squares.tolist())
    return list(zip(moments, whole.tolist(), strict=True))


def _count_words(facts: ColumnFacts, codes: NDArray[np.int32], texts: list[str]) -> ColumnFacts:
    counts = np.bincount(codes)
    used = np.flatnonzero(counts[1:]) + 1
    counts = counts[used]
    step = len(used) // _WORDS_CLASSIFIED + 1
    # Words that repeat, such as `None`, are all looked at.
    looked = counts > len(codes) // _WORDS_CLASSIFIED
    looked[::step] = True
    kinds = np.array([words.classify(texts[code]) for code in used[looked].tolist()], int)
    kinds = kinds[np.cumsum(looked) - 1]
    kinds[~looked & (kinds == Word.VAGUE)] = Word.OTHER
    return replace(
        facts,
        words=tuple(np.bincount(kinds, counts, len(Word)).astype(int).tolist()),
        distinct_words=int((kinds >= Word.NEAR).sum()),
        distinct_codes=int((kinds == Word.CODE).sum()),
    )


def _count_numbers(facts: ColumnFacts, values: NDArray[np.float64], is_first: bool) -> ColumnFacts:
    values = values[~np.isnan(values)]
    # Rows without a label leave a few steps of more than one.
    counts_up = (np.diff(values) > 0).all() and values[-1] - values[0] < 1.05 * len(values)
    return replace(
        facts,
        distinct_numbers=len(np.unique(values)),
        is_first=is_first,
        counts_up=bool(is_first and counts_up),
        starts_low=bool(is_first and counts_up and 0 <= values[0] <= 1),
    )


def _name_levels(facts: ColumnFacts, frame: Frame, rows: Rows, min_count: int) -> ColumnFacts:
    texts, places = distinct_cells(frame, facts.name, rows)
    counts = np.bincount(places[places >= 0], minlength=len(texts))
    commonest = np.argsort(-counts, kind="stable")[:MAX_LEVELS].tolist()
    written = {texts[n]: int(counts[n]) for n in commonest}
    usual = usual_spellings([written])
    merged: Counter[str] = Counter()
    for text, count in written.items():
        merged[usual[text]] += count
    levels = {text: count for text, count in sorted(merged.items()) if count >= min_count}
    unnamed = len(texts) - len(written) + len(merged) - len(levels)
    return replace(facts, levels=levels, unnamed=unnamed)
