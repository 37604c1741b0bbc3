"""What a word in a cell, or a column's name, suggests about the column."""

import re
from enum import IntEnum

from dsagd.data.formats.cells import FLAGS, VAGUE, is_numeric
from dsagd.data.formats.numerals import CURRENCIES, parse_number


class Word(IntEnum):
    VAGUE = 0
    """Such as `None`: a gap among numbers."""
    FLAG = 1
    PERCENT = 2
    MONEY = 3
    NEAR = 4
    """A number in a form that is not read: with the other decimal mark, or in brackets."""
    DATE = 5
    CODE = 6
    """Capitals and digits, such as `PC 17599`."""
    PROSE = 7
    OTHER = 8


_MONTH = r"(jan|feb|m[aä]r|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]{0,6}\.?"
"""In many languages. Beside a single small number it would also take `2. Married`."""
_SURE_MONTH = (
    r"(jan(v|uary?)?|feb(r|ruary?)?|m[aä]r(ch|z|s)?|apr(il)?|ma[yi]|jun[ei]?|jul[yi]?|aug(ust)?"
    r"|sep(t|tember)?|o[ck]t(ober)?|nov(ember)?|de[cz](ember)?)\.?"
)
_ZONE = r"( ?(z|[a-z]{3,4}))?( ?[-+]\d\d(:?\d\d)?)?( \([a-z ]+\))?"
_TIME = rf"\d\d?:[0-5]\d(:\d\d([.,]\d+)?)?( ?[ap]m)?{_ZONE}"
_DAY = "|".join(
    [
        r"\d{4}(?P<a>[-/.])\d\d?(?P=a)\d\d?",
        r"\d\d?(?P<b>[-/.]) ?\d\d?(?P=b) ?(\d\d|\d{4})",
        r"(19|20)\d\d[-/](0[1-9]|1[0-2])|(0?[1-9]|1[0-2])/(19|20)\d\d|(19|20)\d\d[- ]?q[1-4]",
        rf"\d\d?(st|nd|rd|th|\.)?[- /]?({_MONTH}[-, /]*\d\d(\d\d)?|{_SURE_MONTH})",
        rf"{_MONTH}[- /]\d\d?(st|nd|rd|th)?,?[- /]\d\d(\d\d)?",
        rf"{_MONTH}[- /](19|20)\d\d|{_SURE_MONTH}[- /]\d\d(\d\d)?",
        rf"\d{{4}}[- /]{_MONTH}([- /]\d\d?)?|\d{{4}}-?w\d\d(-?\d)?",
        rf"{_MONTH} \d\d? {_TIME} \d{{4}}",
        r"\d{8}t\d{6}z?|\d{4}年\d\d?月\d\d?日",
    ]
)
_WEEKDAY = r"((mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6},? )?"
_DATE = re.compile(rf"{_WEEKDAY}({_DAY})(,?[ t:]{_TIME})?|{_TIME}", re.IGNORECASE)
_ACCOUNTANTS = re.compile(r"\((.+)\)|(.+)-")
_DIGIT = re.compile(r"\d")

_PEOPLE = "patient|subject|subj|participant|respondent"
_SUBJECTS = f"{_PEOPLE}|customer|client|user|passenger|employee|member|order|row|record|sample"
_SUBJECT = re.compile(rf"id|(.* )?({_SUBJECTS}) ?id")
_IDENTIFIER = re.compile(
    rf"(.* )?(id|uuid|guid|identifier)|id \w+|\w?id(num|nr|no)|{_PEOPLE}|{_SUBJECT.pattern}"
)
_NUMBERING = re.compile(
    r"(.* )?(no|nr|number|code|key)|index|idx|[psu]id|obs|observation|row|rownames?|unnamed 0"
)
_POSTAL = re.compile(r"(.* )?(zip|zip ?code|post(al)? ?code|plz)")
_DATED = re.compile(
    r"(.* )?((?<!to )date|datetime|timestamp|dob|born|joined|created|since|at)|date .*"
)


def classify(text: str) -> Word:
    lower = text.lower()
    if lower in VAGUE:
        return Word.VAGUE
    if lower in FLAGS:
        return Word.FLAG
    has_digit = _DIGIT.search(text)
    if has_digit and _DATE.fullmatch(text):
        return Word.DATE
    if has_digit and not text[0].isalpha():
        if text[-1] == "%" and is_numeric(text):
            return Word.PERCENT
        if not CURRENCIES.isdisjoint(text) and is_numeric(text):
            return Word.MONEY
        signed = _ACCOUNTANTS.fullmatch(text)
        bare = "".join(signed.groups("")) if signed else text
        if parse_number(bare, ".") is not None or parse_number(bare, ",") is not None:
            return Word.NEAR
    if text.count(" ") >= 3:
        return Word.PROSE
    return Word.CODE if has_digit and text[0].isupper() else Word.OTHER


def names_an_identifier(name: str) -> bool:
    """`id`, `PassengerId`, `store_id` or `patient`: its numbers are never amounts."""
    return bool(_IDENTIFIER.fullmatch(_spaced(name)))


def names_a_subject(name: str) -> bool:
    """`id` or `patient_id`: an identifier even where each has several rows."""
    return bool(_SUBJECT.fullmatch(_spaced(name)))


def names_a_person(name: str) -> bool:
    """`patient` or `subject`: an identifier if it is numbers, and too many for kinds of them."""
    return bool(re.fullmatch(_PEOPLE, _spaced(name)))


def names_a_numbering(name: str) -> bool:
    """`index` or `account number`: an identifier only if its values never repeat."""
    return bool(_NUMBERING.fullmatch(_spaced(name)))


def names_a_postcode(name: str) -> bool:
    return bool(_POSTAL.fullmatch(_spaced(name)))


def names_a_date(name: str) -> bool:
    return bool(_DATED.fullmatch(_spaced(name)))


def _spaced(name: str) -> str:
    return " ".join(re.split(r"[\W_]+|(?<=[a-z])(?=[A-Z])", name)).strip().lower()
