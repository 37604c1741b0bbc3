"""When two spellings mean the same column name, label or level."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

_SURROGATE = re.compile("[\ud800-\udfff]")
_DECORATION = re.compile("\x1b\\[[0-9;]*m|\0")
_ANSWERS = dict.fromkeys(("yes", "y", "true", "t"), "yes") | dict.fromkeys(
    ("no", "n", "false", "f"), "no"
)


def tidy(cell: str) -> str:
    if cell.isascii():
        return " ".join(cell.split())
    return unicodedata.normalize("NFC", " ".join(cell.replace("\u200b", "").split()))


def tidy_name(cell: str) -> str:
    """Without single quotes. A name need not be in the file's encoding for the rows to be read."""
    name = _SURROGATE.sub("\ufffd", tidy(cell))
    return name[1:-1] if len(name) > 2 and name[0] == name[-1] == "'" else name


def name_key(cell: str) -> str:
    """Column names match whatever their case and spacing."""
    return re.sub(r"[ _]+", " ", tidy_name(cell)).casefold()


def level_key(text: str) -> str:
    """Labels and levels also match with a full stop after them, in wide letters or in colour."""
    plain = text if text.isascii() else unicodedata.normalize("NFKC", text)
    return name_key(_DECORATION.sub("", plain)).removesuffix(".") or text


def label_text(label: float | str) -> str:
    return label if isinstance(label, str) else repr(float(label) + 0.0).removesuffix(".0")


class Speller:
    """Finds a text among known ones: as it is written, or else in another spelling."""

    def __init__(self, known: Sequence[str]) -> None:
        self._exact = {text: n for n, text in enumerate(known)}
        self._loose = {level_key(text): n for n, text in reversed(list(enumerate(known)))}
        if self._loose.keys() <= _ANSWERS.keys():
            answers = {_ANSWERS[key]: n for key, n in self._loose.items()}
            others = {key: answers[to] for key, to in _ANSWERS.items() if to in answers}
            self._loose = others | self._loose

    def find(self, text: str) -> int:
        """Its position, or -1."""
        found = self._exact.get(text)
        return self._loose.get(level_key(text), -1) if found is None else found


def usual_spellings(files: Iterable[Mapping[str, int]]) -> dict[str, str]:
    """For each text in these counts, the commonest spelling in the first file that has it."""
    files = list(files)
    # Where one file has both `a` and `A`, case tells single letters apart.
    letters = [Counter(text.casefold() for text in file if len(text) == 1) for file in files]
    cased = any(count > 1 for each in letters for count in each.values())
    # `Y` at one site is `true` at another, if there are only such answers and no file has both.
    keys = [set(map(level_key, file)) for file in files]
    fold = not cased and all(
        each <= _ANSWERS.keys() and len({_ANSWERS[key] for key in each}) == len(each)
        for each in keys
    )
    chosen: dict[str, str] = {}
    usual = {}
    for file in files:
        for text, _ in sorted(file.items(), key=lambda item: (-item[1], item[0])):
            key = text if cased and len(text) == 1 else level_key(text)
            usual[text] = chosen.setdefault(_ANSWERS[key] if fold else key, text)
    return usual


def strangers(files: Sequence[Mapping[str, int]]) -> tuple[int, int] | None:
    """A file that shares no text with the first, though each has several: do they spell alike?"""
    usual = usual_spellings(files)
    sets = [(n, own) for n, file in enumerate(files) if len(own := set(map(usual.get, file))) > 1]
    return next(((sets[0][0], n) for n, own in sets[1:] if not own & sets[0][1]), None)
