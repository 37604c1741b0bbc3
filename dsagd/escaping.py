"""Text from a user's files, written so that the program that shows it takes it as text."""

import re

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|[+-]inf|[+-]", re.ASCII)
# Control characters, line separators, the marks that reorder text, and bytes that were not text.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_MARKUP = re.compile(r"[\\`*\[\]|~$]|(?<![^\W_])_|_(?![^\W_])")
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})


def printable(text: str, *, lines: bool = False) -> str:
    """With control characters spelled out, as in `\\x1b`, so that a terminal obeys none.

    With `lines`, the text is a whole message, which keeps its line breaks and tabs.
    """
    kept = "\n\t" if lines else ""
    return _UNPRINTABLE.sub(lambda m: m[0] if m[0] in kept else ascii(m[0])[1:-1], text)


def csv_cell(text: str) -> str:
    """With an apostrophe before what a spreadsheet would run as a formula. Numbers stay numbers.

    Quoting is left to the CSV writer.
    """
    is_formula = text.lstrip().startswith(
        ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")
    )
    text = printable(text)
    return f"'{text}" if is_formula and not _NUMBER.fullmatch(text.strip()) else text


def markdown(text: str) -> str:
    """For a table's cell or a line of prose: no tag, link, emphasis or column break survives."""
    return _MARKUP.sub(r"\\\g<0>", printable(text)).translate(_ENTITIES)
