"""Telling the user what was read and decided, each time with the setting that changes it."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from dsagd.data.features.agreement import Agreement
from dsagd.data.features.encoder import surprises
from dsagd.data.features.encoding import Encoding
from dsagd.data.features.facts import Facts
from dsagd.data.features.kinds import Kind
from dsagd.data.features.labels import (
    find_label,
    list_labels,
    look_like_values,
    pooled_counts,
    spellings,
)
from dsagd.data.frame import Frame
from dsagd.data.request import Request
from dsagd.data.sources import agent_files
from dsagd.data.spelling import label_text, strangers
from dsagd.data.table import Table
from dsagd.files import user_path
from dsagd.text import quote


class Account:
    def __init__(self, request: Request) -> None:
        self._request, self._settings = request, request.settings
        self.notes: list[str] = []
        self.warnings: list[str] = []

    def rows(self, facts: Sequence[Facts], what: str = "row") -> None:
        total = sum(each.rows + each.unlabelled + each.incomplete for each in facts)
        files = _short_names([each.source for each in facts])
        sizes = [f"{each.rows + each.unlabelled + each.incomplete:,}" for each in facts]
        origin = files[0] if len(facts) == 1 else _list(map("{} ({})".format, files, sizes))
        self.notes.append(f"read {_count(total, what)} from {origin}")
        for file, each in zip(files, facts, strict=True):
            self.notes += [f"{file}: {remark}" for remark in each.remarks]
        if count := sum(each.unlabelled for each in facts):
            self._leaves_out(f"left out {_count(count, what)} without a label (data.label)")
        if count := sum(each.incomplete for each in facts):
            self.notes.append(f"left out {_count(count, what)} with gaps (data.missing)")

    def labels(self, facts: Sequence[Facts], encoding: Encoding, counts: list[int] | None) -> None:
        column = facts[0].label
        label = "the label" if column is None else f"column {_name(column)} (data.label)"
        if encoding.classes is None or counts is None:
            why = ", which holds measurements" if self._request.task == "from_labels" else ""
            self.notes.append(f"regression on {label}{why} (problem.loss)")
            return
        names = list(map(label_text, encoding.classes))
        classes = _list(f"{_name(n)} ({count:,})" for n, count in zip(names, counts, strict=True))
        line = f"classification of {label} into {len(names)} classes (problem.loss): {classes}"
        if len(names) == 2:
            line += f"; positive: {list_labels(encoding.positive or names[1:])} (data.positive)"
        self.notes.append(line)
        pooled = pooled_counts(facts)
        if others := {text: usual for text, usual in spellings(facts).items() if text != usual}:
            merged = _list(f"{quote(text)} as {quote(usual)}" for text, usual in others.items())
            self._leaves_out(f"read the labels {merged}")
        if not encoding.positive:
            texts = [[p for p in each.labels or [] if isinstance(p.label, str)] for each in facts]
            self._compare(facts, [{str(p.label): p.rows for p in parts} for parts in texts], None)
        lone = [quote(name) for name, count in zip(names, counts, strict=True) if count == 1]
        if lone and isinstance(encoding.classes[0], str) and sum(counts) >= 10 * len(counts):
            self.warnings.append(
                f"only one row has the label {_list(lone)}; if that is no class, correct it or "
                "list it in data.missing_values"
            )
        if absent := [c for c in self._settings.positive or [] if find_label(c, list(pooled)) < 0]:
            self.warnings.append(f"data.positive: no row has the label {_list(map(str, absent))}")
        if self._request.task == "auto" and not encoding.positive and look_like_values(pooled):
            self.warnings.append(
                f"each of the {len(names):,} distinct labels is a class of its own; if they are "
                "values to predict, set problem.loss=least_squares"
            )

    def columns(self, agreement: Agreement, facts: Sequence[Facts]) -> None:
        settings, fields = self._settings, agreement.schema.fields
        if numeric := sum(each.is_numeric for each in fields):
            how = {"auto": "standardised", "standard": "standardised", "none": "as they are"}
            scaled = how.get(settings.scale, f"scaled by {settings.scale}")
            self.notes.append(
                f"{_count(numeric, 'numeric column')}, {scaled} (data.scale; "
                "data.categorical names any that hold codes)"
            )
        if worded := [each for each in fields if each.levels]:
            levels = _list(f"{_name(each.name)} ({len(each.levels):,})" for each in worded)
            first = "; the first is the reference" if any(f.reference for f in worded) else ""
            self.notes.append(f"one-hot encoded, with their levels{first}: {levels} (data.ignore)")
        used = [column for column in agreement.columns if column.is_used]
        if rare := [c for c in used if c.has_levels and any(part.unnamed for part in c.parts)]:
            self.notes.append(
                f"levels that are rare in every file count as none of the known ones in "
                f"{_list(_name(column.name) for column in rare)} (data.min_count)"
            )
        fates = {False: "filled with the mean and marked", True: "a level of their own"}
        for has_levels, fate in fates.items() if settings.missing == "mean" else ():
            if gappy := [c for c in used if c.gaps and c.has_levels == has_levels]:
                cells = _count(sum(column.gaps for column in gappy), "cell")
                names = _list(_name(column.name) for column in gappy)
                self.notes.append(f"gaps are {fate} in {names}: {cells} (data.missing)")
        for column in used:
            self._compare(facts, [part.levels or {} for part in column.parts], column.name)
        self._unused(agreement)

    def settings(self, encoding: Encoding, is_weighted: bool) -> None:
        settings, request = self._settings, self._request
        if is_weighted:
            causes = {"data.weight": settings.weight, "problem.class_weight": request.class_weight}
            chosen = [f"{key}={value}" for key, value in causes.items() if value]
            self.notes.append(f"rows are weighted by {' and '.join(chosen) or 'the weights given'}")
        if encoding.offset is not None and not request.intercept:
            self.warnings.append(
                "data.scale=standard centres the columns, so without an intercept the model "
                "scores the average row 0 whatever the labels; set problem.intercept=free"
            )
        if isinstance(settings.train, str) and "{agent}" in settings.train:
            pattern, found = str(user_path(settings.train)), agent_files(settings.train)
            read = {pattern.replace("{agent}", str(agent)) for agent in range(request.agents)}
            if unread := [path for path in found if path not in read]:
                self.warnings.append(
                    f"agents={request.agents} leaves {_list(unread)} unread; "
                    f"set agents={len(found)}"
                )

    def _compare(
        self, facts: Sequence[Facts], texts: list[dict[str, int]], name: str | None
    ) -> None:
        """Warn where files seem to spell a column's levels, or the labels, in different ways."""
        if pair := strangers(texts):
            files = " and ".join(
                f"{facts[n].source} ({_list(map(_name, texts[n]), 4)})" for n in pair
            )
            what, way = "label", ", or list the positive ones in data.positive"
            if name is not None:
                what, way = f"level of column {_name(name)}", ""
            self.warnings.append(
                f"{files} share no {what}; if they mean the same, write them alike{way}"
            )

    def _unused(self, agreement: Agreement) -> None:
        columns = agreement.columns
        always = (Kind.EMPTY, Kind.DATES, Kind.RARE)
        left = [(f"{_name(c.name)} ({c.kind.value})", c.kind) for c in columns if not c.is_used]
        if pruned := [text for text, kind in left if kind not in always]:
            self.notes.append(
                f"left out {_list(pruned, 40)}; data.categorical keeps one as levels, "
                "data.prune=false all"
            )
        if unusable := [text for text, kind in left if kind in always]:
            dated = any(kind == Kind.DATES for _, kind in left)
            hint = (
                "data.categorical uses dates as levels" if dated else "data.ignore does so quietly"
            )
            self._leaves_out(f"left out {_list(unusable, 40)}; {hint}")
        if doubts := [
            f"{_name(c.name)} ({c.doubt.value})" for c in columns if c.is_used and c.doubt
        ]:
            self.warnings.append(
                f"kept {_list(doubts, 40)}, from which a model cannot learn; leave them out with "
                "data.ignore, or data.prune=true"
            )
        if agreement.partial:
            absent = [f"{quote(name)} (not in {file})" for name, file in agreement.partial.items()]
            self.warnings.append(
                f"left out {_list(absent, 40)}; add the column there, even empty, or name it in "
                "data.ignore"
            )

    def _leaves_out(self, line: str) -> None:
        """Whoever asked for the data to be tidied is told; anyone else is warned."""
        (self.notes if self._settings.prune else self.warnings).append(line)


def describe_surprises(encoding: Encoding, table: Table) -> list[str]:
    """What a table to test or predict on holds that the training set did not."""
    if not encoding.schema or not isinstance(table.features, Frame):
        return []
    found, lines = surprises(encoding.schema, table.features), []
    if unseen := [each for each in found if each.unseen]:
        columns = _list(
            f"{_name(s.name)} ({s.unseen:,}, such as {quote(s.example)})" for s in unseen
        )
        cells = _count(sum(each.unseen for each in unseen), "cell")
        lines.append(f"{cells} with a level unseen in training, taken as no known level: {columns}")
    if gappy := [each for each in found if each.gaps]:
        columns = _list(f"{_name(each.name)} ({each.gaps:,})" for each in gappy)
        cells = _count(sum(each.gaps for each in gappy), "gap")
        lines.append(f"{cells} where training had none, taken as the mean or no level: {columns}")
    return lines


def _name(text: str) -> str:
    return text if len(text) <= 40 and text.isprintable() and "," not in text else quote(text)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _list(items: Iterable[str], limit: int = 20) -> str:
    shown = list(items)
    more = f" and {len(shown) - limit:,} more" if len(shown) > limit else ""
    return ", ".join(shown[:limit]) + more


def _short_names(paths: list[str]) -> list[str]:
    names = [Path(path).name for path in paths]
    return names if len(set(names)) == len(names) else paths
