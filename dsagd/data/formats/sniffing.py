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
    if any(mark.beats(blanks) for mark in marks):
        fits[" "] = 0.0
    elif fits[" "] and blanks.even > trials[","].even and _are_commas_in_numbers(lines):
        fits[","] = 0.0
    headers = {mark.header_line() for mark in marks}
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
        words = [cell for cell in cells if cell.endswith(",") or not is_numeric(cell)]
        if self.delimiter == " " and len(words) == len(cells) and self.even < len(rows):
            return 0.0
        unsplit = sum(any(other in word for other in "\t;|,") for word in words)
        tidiness = 1 - (len(words) + unsplit) / (2 * max(len(cells), 1))
        return self.even / len(rows) + tidiness + _PREFERENCE[self.delimiter]

    def beats(self, blanks: "_Trial") -> bool:
        """If its rows are as even, and a header or letters show that it is no decimal comma."""
        if self.even < blanks.even + (self.delimiter == "\t"):  # a tab is a blank too
            return False
        bare, mark = _unquoted(self.lines[len(self.lines) // 2 :]), re.escape(self.delimiter)
        return bool(self.header_line() or re.search(rf"[^\W\d]{mark}|{mark}[^\W\d]", bare))

    def header_line(self) -> int | None:
        """Of a row of names, from which on most of the sample follows in equally long rows."""
        width = len(self.rows[-1])
        table = list(takewhile(lambda row: len(row[1]) == width, reversed(self.numbered)))[::-1]
        if width < 2 or 2 * len(table) <= len(self.rows):
            return None
        for line, cells in table[: min(3, len(table) - 1)]:
            is_prose = f"{self.delimiter} " in self.lines[line - 1]  # as in `Harvest, north`
            if not is_prose and not any(re.match(r"\s*[-+.]?\d", cell) for cell in cells):
                return line
        return None


def _are_commas_in_numbers(lines: list[str]) -> bool:
    words = (word for word in _unquoted(lines).split() if "," in word)
    return all(re.fullmatch(r"[-+]?\d+,\d+", word) for word in words)


def _unquoted(lines: list[str]) -> str:
    return re.sub(r'"[^"\n]*"', " ", "".join(lines))
