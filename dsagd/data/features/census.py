"""What one file tells the other agents of its labels."""

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from dsagd.config.data import DataSettings
from dsagd.data.features.facts import LabelFacts
from dsagd.data.features.labels import MANY, MAX_CLASSES, Task, find_label, look_like_values
from dsagd.data.spelling import label_text, usual_spellings
from dsagd.errors import InputError
from dsagd.text import quote

_ANSWERS = {"yes", "no", "y", "n", "true", "false", "t", "f", "positive", "negative", "pos", "neg"}
_CLASS_NUMBERS = range(-1, 100)


def count_labels(
    source: str,
    labels: NDArray[np.float64],
    names: list[str] | None,
    weights: NDArray[np.float64] | None,
    task: Task,
    discreet: bool,
) -> list[LabelFacts] | None:
    """None for values to predict, which stay at home."""
    if task == "values":
        if names:
            raise InputError(f"{source}: the labels are text, but the loss needs numbers")
        return None
    distinct, places, counts = np.unique(labels, return_inverse=True, return_counts=True)
    if not names and task != "classes":
        is_fractional = len(distinct) > 2 and (distinct % 1).any()
        if task == "auto" and is_fractional:
            raise InputError(
                f"{source}: the labels look like measurements, not classes; set "
                "problem.loss=least_squares, or softmax if they are classes"
            )
        if task == "from_labels" and (is_fractional or len(distinct) > MANY):
            return None
        own = dict(zip(distinct.tolist(), counts.tolist(), strict=True))
        if task == "from_labels" and discreet and look_like_values(own):
            return None
    totals = np.bincount(places, weights).tolist()
    texts = [names[int(code)] if names else code for code in distinct[: MAX_CLASSES + 1].tolist()]
    return list(map(LabelFacts, texts, counts.tolist(), totals))


def hide_rare_labels(
    source: str, parts: list[LabelFacts], settings: DataSettings
) -> list[LabelFacts]:
    """Between sites, a label that few rows have may be a name, or one person's measurement."""
    labels = [part.label for part in parts]
    listed = {find_label(cell, labels) for cell in settings.positive or []}
    usual = usual_spellings([{str(part.label): part.rows for part in parts}])
    rows: Counter[str] = Counter()
    for part in parts:
        rows[usual[str(part.label)]] += part.rows
    shown = {usual[str(labels[n])] for n in listed if n >= 0}
    shown |= {usual[str(label)] for label in labels if _tells_nothing(label)}
    shown |= {label for label, count in rows.items() if count >= settings.min_count}
    rare = [part for part in parts if usual[str(part.label)] not in shown]
    if not rare:
        return parts
    is_text = isinstance(labels[0], str)
    if not (settings.positive and is_text):
        other_way = "data.positive" if is_text else "problem.loss=least_squares for a regression,"
        raise InputError(
            f"{source}: the label {quote(label_text(rare[0].label))} has fewer than "
            f"{settings.min_count} rows, and would be named to the other sites; merge it into "
            f"another class, or set {other_way} or a lower data.min_count"
        )
    others = LabelFacts("(other)", sum(p.rows for p in rare), sum(p.weight for p in rare))
    return [part for part in parts if usual[str(part.label)] in shown] + [others]


def _tells_nothing(label: str | float) -> bool:
    return label.lower() in _ANSWERS if isinstance(label, str) else label in _CLASS_NUMBERS
