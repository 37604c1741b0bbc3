"""One schema from the facts of every agent's table. Each process works out the same one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from dsagd.config.data import DataSettings
from dsagd.data.features.columns import Column, make_field, reconsider
from dsagd.data.features.facts import ColumnFacts, Facts
from dsagd.data.features.kinds import SUSPECT, Kind, holds_text, judge, suspect
from dsagd.data.features.schema import Field, Schema, match_names
from dsagd.data.features.words import Word
from dsagd.data.roles import list_columns
from dsagd.errors import InputError
from dsagd.text import quote


@dataclass(frozen=True)
class Agreement:
    schema: Schema
    columns: list[Column]
    partial: dict[str, str]
    """Columns that are left out because a file lacks them, and the first such file."""

    def is_final(self, settings: DataSettings) -> bool:
        """If not, the files are surveyed once more, now that the columns' kinds are known."""
        used = [column for column in self.columns if column.is_used]
        if settings.missing == "drop" and any(column.gaps for column in used):
            return False
        parts = [part for column in used if column.has_levels for part in column.parts]
        return all(p.levels is not None or not p.numbers + sum(p.words) for p in parts)


def agree(
    facts: Sequence[Facts],
    settings: DataSettings,
    references: Literal["none", "all", "all but one"],
    earlier: Agreement | None = None,
) -> Agreement:
    """`references` says which text columns drop a level. `earlier` has settled the kinds."""
    model = next((each for each in facts if each.named), facts[0])
    files = [_by_name(each, model) for each in facts]
    partial = {
        name: next(
            each.source for each, other in zip(facts, files, strict=True) if name not in other
        )
        for name in sorted(set().union(*files) - set(files[0]).intersection(*files))
        if any(name in file and _is_filled(file[name]) for file in files)
    }
    columns = []
    settled = {column.name: column for column in earlier.columns} if earlier else {}
    for name in files[facts.index(model)]:
        if all(name in file for file in files):
            parts = [file[name] for file in files]
            column = settled.get(name) or _judge(name, parts, facts, model.named, settings.prune)
            columns.append(replace(column, parts=parts))
    if not any(column.is_used for column in columns) and len(columns) == 1:
        # The only feature is not there to number the rows.
        only = columns[0]
        if only.kind == Kind.IDENTIFIER and not holds_text(only.parts):
            columns = [replace(only, kind=Kind.NUMBERS, doubt=only.kind)]
    inputs = [part.name for part in model.columns or []]
    while not model.named and inputs and not any(_is_filled(f.get(inputs[-1])) for f in files):
        columns = [column for column in columns if column.name != inputs[-1]]
        inputs.pop()  # trailing delimiters
    layout = max((each.layout for each in facts if each.named == model.named), key=len)
    layout = model.layout if model.named else layout
    schema = Schema([], inputs, model.named, layout, model.label, settings.missing)
    schema = replace(schema, missing_values=list(settings.missing_values))
    draft = Agreement(replace(schema, fields=_drafts(columns)), columns, partial)
    if earlier is None and not draft.is_final(settings):
        return draft
    columns = [reconsider(column, settings) for column in columns]
    fields = [make_field(column, settings) for column in columns if column.is_used]
    # Without an intercept, one column's levels take its place.
    worded = [n for n, each in enumerate(fields) if each.levels and references != "none"]
    for n in worded[references == "all but one" :]:
        fields[n] = replace(fields[n], reference=True)
    schema = replace(schema, fields=fields)
    if not schema.names:
        reasons = [f"{quote(column.name)} ({column.kind.value})" for column in columns[:20]]
        reasons += [f"{quote(name)} (not in {source})" for name, source in partial.items()][:20]
        left = f"; left out: {', '.join(reasons)} (see data.prune)" if reasons else ""
        raise InputError(f"{model.source}: no feature beside the label{left}")
    return Agreement(schema, columns, partial)


def require_known_columns(facts: Sequence[Facts], settings: DataSettings) -> None:
    """A setting may name a column that only some files have, but not one that none has."""
    for key in ("ignore", "categorical", "weight"):
        names = [settings.weight] if key == "weight" else getattr(settings, key)
        for name in filter(None, names):
            column = name.removesuffix(" is missing").partition("=")[0]
            if key == "ignore" and column != name and any(column in f.layout for f in facts):
                continue
            lacking = [each for each in facts if name in each.unknown]
            if len(lacking) == len(facts) or (lacking and key == "weight"):
                raise InputError(
                    f"{lacking[0].source}: data.{key} names {quote(name)}, which is no column; "
                    f"they are {list_columns(lacking[0].layout)}"
                )


def _by_name(facts: Facts, model: Facts) -> dict[str, ColumnFacts]:
    """A file's columns, under the names that the model file has for them."""
    own, known = list(facts.columns or []), [part.name for part in model.columns or []]
    if facts.named:
        if facts.label and match_names([facts.label], known)[0] in known and facts is not model:
            raise InputError(
                f"the label is {quote(facts.label)} in {facts.source}, but that is a feature in "
                f"{model.source}; give data.label as a name"
            )
        names = match_names([part.name for part in own], known)
    else:
        # Only empty columns at the end, as trailing delimiters give, may differ in number.
        common = min(len(own), len(known))
        surplus = own[common:] + (model.columns or [])[common:]
        if any(map(_is_filled, surplus)) or (not model.named and facts.label != model.label):
            raise InputError(
                f"{facts.source}: {len(facts.layout)} columns, but {model.source} has "
                f"{len(model.layout)}, and there is no header to match them by"
            )
        own, names = own[:common], known[:common]
    return {name: replace(part, name=name) for name, part in zip(names, own, strict=True)}


def _is_filled(part: ColumnFacts | None) -> bool:
    return part is not None and bool(part.numbers + sum(part.words))


def _judge(
    name: str, parts: list[ColumnFacts], facts: Sequence[Facts], named: bool, prune: bool
) -> Column:
    kind = judge(parts, named, prune)
    if kind == Kind.LEVELS and not any(part.stated for part in parts):
        files = list(zip(facts, parts, strict=True))
        numeric = [
            each.source for each, p in files if p.numbers - p.words[Word.FLAG] >= 3 and not p.text
        ]
        worded = [each.source for each, p in files if p.text >= 3 and not p.numbers]
        # Files that were split by this column, say by drive `4` or `f`, have one level each.
        is_split = all(p.moments.is_constant and p.distinct_words <= 1 for p in parts)
        is_code = any(p.numbers and p.moments.mean in (0, 1, 2) for p in parts)  # `0` beside `no`
        if numeric and worded and (is_code or not is_split):
            raise InputError(
                f"column {quote(name)} holds numbers in {numeric[0]} but text in {worded[0]}; "
                "write it the same way in both, or name it in data.categorical or data.ignore"
            )
    stated = any(part.stated for part in parts)
    return Column(name, parts, kind, None if stated or kind in SUSPECT else suspect(parts, named))


def _drafts(columns: list[Column]) -> list[Field]:
    """Enough of each field to find its gaps."""
    return [Field(c.name, "levels" if c.has_levels else "number") for c in columns if c.is_used]
