"""The task, the classes and their weights, from every agent's labels."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from dsagd.config.data import Cell
from dsagd.data.features.facts import Facts
from dsagd.data.formats.cells import FLAGS
from dsagd.data.formats.numerals import parse_number
from dsagd.data.spelling import Speller, label_text, level_key, usual_spellings
from dsagd.errors import InputError
from dsagd.text import quote

Task = Literal["auto", "from_labels", "classes", "values"]
"""`auto` takes whole numbers for classes; `from_labels` chooses."""
ClassWeight = Literal["balanced"] | Mapping[Any, float] | None

MAX_CLASSES = 10_000
UNSEEN = -1.0
"""The target of a label that the training set does not have."""

_FEW = 10
MANY = 1000
"""Distinct numbers past which `from_labels` never sees classes."""
_DENIALS = ("no", "none", "negative", "normal")


@dataclass(frozen=True)
class Classes:
    labels: list[Any]
    """In the order of their numbers. Of two, the second is the positive class."""
    positive: list[Any] | None = None
    """The training labels that count as the second class. All others are the first."""
    negative: list[Any] | None = None
    """Those others that training had."""

    def number(self, labels: Sequence[Any], source: str) -> NDArray[np.float64]:
        """The class of each of these distinct labels, or `UNSEEN`."""
        known = [*self.positive, *(self.negative or [])] if self.positive else self.labels
        if labels and isinstance(labels[0], str) != isinstance(known[0], str):
            if not all(str(each).lower() in FLAGS for each in (*labels, *known) if _is_text(each)):
                kinds = ("text", "numbers") if _is_text(labels[0]) else ("numbers", "text")
                raise InputError(f"{source}: the labels are {kinds[0]}, expected {kinds[1]}")
            labels, known = ([FLAGS.get(str(v).lower(), v) for v in vs] for vs in (labels, known))
        speller = Speller(list(map(label_text, known)))
        found = np.array([speller.find(label_text(label)) for label in labels], float)
        if self.positive:
            return ((found >= 0) & (found < len(self.positive))).astype(np.float64)
        return found


def look_like_values(counts: Mapping[Any, int]) -> bool:
    """Fractions, or many distinct numbers that are not an evenly filled numbering of classes."""
    labels = sorted(counts)
    if len(labels) <= 2 or _is_text(labels[0]):
        return False
    if any(label % 1 for label in labels) or 2 * len(labels) > sum(counts.values()):
        return True
    is_sparse = labels[-1] - labels[0] > 2 * len(labels)
    if is_sparse and 2 * sum(count == 1 for count in counts.values()) > len(labels):
        return True
    numbered = labels[0] in (0, 1) and labels[-1] - labels[0] == len(labels) - 1
    even = 4 * min(counts.values()) >= max(counts.values())
    return len(labels) > _FEW and not (numbered and even and len(labels) <= MANY)


def pooled_counts(facts: Sequence[Facts]) -> Counter[Any]:
    counts: Counter[Any] = Counter()
    for each in facts:
        counts.update({part.label: part.rows for part in each.labels or []})
    return counts


def spellings(facts: Sequence[Facts]) -> dict[str, str]:
    """The class that each text label stands for. Only files have other spellings of one."""
    if all(each.label is None for each in facts):
        return {label: label for label in pooled_counts(facts) if _is_text(label)}
    return usual_spellings(
        {part.label: part.rows for part in each.labels or [] if isinstance(part.label, str)}
        for each in facts
    )


def decide_classes(
    facts: Sequence[Facts], task: Task, positive: Sequence[Cell] | None, source: str
) -> Classes | None:
    """None for a regression."""
    counts = pooled_counts(facts)
    worded = [each for each in facts if each.labels and _is_text(each.labels[0].label)]
    if worded and len(worded) < len(facts):
        other = next(each for each in facts if each not in worded)
        raise InputError(
            f"{worded[0].source} has text labels, but {other.source} has numbers; write them alike"
        )
    if any(each.labels is None for each in facts):
        return None
    if task == "from_labels" and look_like_values(counts):
        return None
    labels = sorted(set(spellings(facts).values()) if worded else counts)
    if len(labels) == 1:
        raise InputError(
            f"{source}: only one class, {label_text(labels[0])}; training needs two or more"
        )
    if len(labels) > MAX_CLASSES:
        raise InputError(
            f"{source}: more than {MAX_CLASSES:,} classes; to predict a value, set "
            "problem.loss=least_squares"
        )
    if positive is None:
        return Classes(_as_people_order(labels) if worded and task == "from_labels" else labels)
    places = {find_label(cell, labels) for cell in positive}
    chosen = [label for n, label in enumerate(labels) if n in places]
    if not 0 < len(chosen) < len(labels):
        raise InputError(
            f"{source}: data.positive covers {'all' if chosen else 'none'} of the labels, which "
            f"are {list_labels(labels)}"
        )
    others = [label for n, label in enumerate(labels) if n not in places]
    return Classes([0.0, 1.0] if len(labels) > 2 else [*others, *chosen], chosen, others)


def class_totals(facts: Sequence[Facts], classes: Classes) -> tuple[list[int], NDArray[np.float64]]:
    """The rows and the summed row weights of each class. Unseen labels are in neither."""
    totals = np.zeros((len(classes.labels) + 1, 2))
    for each in facts:
        parts = each.labels or []
        numbers = classes.number([part.label for part in parts], each.source).astype(int)
        np.add.at(
            totals, numbers, np.reshape([(part.rows, part.weight) for part in parts], (-1, 2))
        )
    return totals[:-1, 0].astype(int).tolist(), totals[:-1, 1]


def class_factors(
    choice: ClassWeight, classes: Classes, weights: NDArray[np.float64]
) -> NDArray[np.float64]:
    """[classes]: what multiplies the weight of each one's rows."""
    if isinstance(choice, str):
        return np.asarray(weights.sum() / (len(weights) * np.where(weights > 0, weights, np.inf)))
    factors = np.ones(len(weights))
    for key, factor in (choice or {}).items():
        if (place := find_label(key, classes.labels)) < 0:
            raise InputError(
                f"problem.class_weight names {quote(str(key))}, but the classes are "
                f"{list_labels(classes.labels)}"
            )
        factors[place] = factor
    return factors


def find_label(cell: Any, labels: Sequence[Any]) -> int:
    """Where the label that a setting means is, or -1."""
    number = FLAGS.get(str(cell).lower(), parse_number(str(cell), "."))
    speller = Speller(list(map(label_text, labels)))
    found = speller.find(str(cell))
    return speller.find(label_text(number)) if found < 0 and number is not None else found


def list_labels(labels: Sequence[Any]) -> str:
    return ", ".join(map(label_text, labels[:20])) + (", ..." if len(labels) > 20 else "")


def _as_people_order(labels: list[str]) -> list[str]:
    """Whatever their case, and of two the one that affirms last, as the positive class."""
    labels = sorted(labels, key=str.casefold)
    first, last = level_key(labels[0]), level_key(labels[-1])
    denies = last in _DENIALS or re.fullmatch(rf"(no[tn]?|un)[- ]?{re.escape(first)}", last)
    return labels[::-1] if len(labels) == 2 and (denies or first in ("+", "ja")) else labels


def _is_text(label: object) -> bool:
    return isinstance(label, str)
