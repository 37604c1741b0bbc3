"""Which character separates a text table's cells, judged by its first lines."""

import re
from collections import Counter
from itertools import takewhile
from pathlib import Path

from dsagd.data.formats.cells import is_numeric
from dsagd.data.formats.dialect import first_rows, trimmed
from dsagd.errors import InputError

# Tabs and semicolons are seldom there by chance; commas may be decimal marks.
_PREFERENCE = {"\t": 0.35, ";": 0.3, "|": 0.15, ",": 0.1, " ": 0.0}


def find_delimiter(path: Path, lines: list[str]) -> str:
    lines = lines[:100]
    trials = {delimiter: _Trial(path, lines, delimiter) for delimiter in _PREFERENCE}
    fits = {delimiter: trial.fit() for delimiter, trial in trials.items()}
    # The pieces of cells such as `Jan 1 2000` or `4;8;15` are numbers, which take `fit` in.
    blanks = trials[" "]
    marks = [trial for trial in trials.values() if fits[trial.delimiter] and trial is not blanks]
    headers = {mark.header_line() for mark in marks} - {None}
    if any(blanks.is_beaten_by(mark) for mark in marks):
        fits[" "] = 0.0
    elif fits[" "] and not headers:
        headers = {blanks.header_line()}
    for delimiter, trial in trials.items():
        if any(line in headers and len(cells) == 1 for line, cells in trial.numbered):
            fits[delimiter] = 0.0
    best = max(fits, key=lambda delimiter: fits[delimiter])
    if best == "\t" and fits[best] and fits[" "]:
        # Typed by hand, some lines have two tabs in place of one.
        tabs = set(map(len, trials["\t"].rows))
        best = " " if len(tabs) > 1 and set(map(len, blanks.rows)) == {min(tabs)} else best
    return best if fits[best] else "\t"  # one column, perhaps with decimal commas


class _Trial:
    """The first lines, as one delimiter would split them."""

    def __init__(self, path: Path, lines: list[str], delimiter: str) -> None:
        self.lines, self.delimiter = lines, delimiter
        try:
            self.numbered = first_rows(path, lines, delimiter, len(lines))
        except InputError:
            self.numbered = []
        self.rows = [cells for _, cells in self.numbered]
        self.split = [cells for cells in self.rows if len(cells) > 1]
        lengths = Counter(map(len, self.split)), Counter(map(len, map(trimmed, self.split)))
        self.even = max(max(counts.values(), default=0) for counts in lengths)
        """The rows that come out equally long."""

    def fit(self) -> float:
        """High if the rows come out equally long, with numbers and without other delimiters."""
        rows, split = self.rows, self.split
        if not split or (2 * len(split) <= len(rows) and len(rows[-1]) < 2):
            return 0.0
        cells = [cell.strip() for row in split for cell in row[:50] if cell.strip()]
        words = list(filter(_is_word, cells))
        if self.delimiter == " " and len(words) == len(cells) and self.even < len(rows):
            return 0.0
        unsplit = sum(any(other in word for other in "\t;|,") for word in words)
        tidiness = 1 - (len(words) + unsplit) / (2 * max(len(cells), 1))
        return self.even / len(rows) + tidiness + _PREFERENCE[self.delimiter]

    def is_beaten_by(self, other: "_Trial") -> bool:
        """If the other gives more even rows, or as many and is left inside words here."""
        if other.even != self.even:
            return other.even > self.even
        bare = (word for line in self.lines for word in re.sub(r'"[^"]*"', " ", line).split())
        return any(other.delimiter in word and _is_word(word) for word in bare)

    def header_line(self) -> int | None:
        """Of a row of words, from which on most of the sample follows in equally long rows."""
        width, padded = len(self.rows[-1]), f"{self.delimiter} "
        table = list(takewhile(lambda row: len(row[1]) == width, reversed(self.numbered)))[::-1]
        if width < 2 or 2 * len(table) <= len(self.rows):
            return None
        for line, cells in table[: min(3, len(table) - 1)]:
            # `Harvest, north` is a title, unless the rows are spaced like that too.
            is_title = padded in self.lines[line - 1] and padded not in self.lines[table[-1][0] - 1]
            if all(map(_is_word, cells)) and not is_title:
                return line
        return None


def _is_word(cell: str) -> bool:
    return cell.endswith(",") or not is_numeric(cell)
