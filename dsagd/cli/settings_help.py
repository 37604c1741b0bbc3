"""The list of settings that ends `--help`, written from their declarations."""

import ast
import inspect
import json
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any, ClassVar, Literal, get_args, get_origin

from typer.core import TyperCommand

from dsagd.config.fit import FIT_DEFAULTS


class ListsSettings(TyperCommand):
    defaults: ClassVar[Mapping[str, Any]] = {}
    """In place of the declared ones."""

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        from dsagd.config.settings import Settings

        with formatter.section("Settings, with their defaults"):
            formatter.write_dl(list(_rows(Settings(), "", self.defaults)), col_max=30)


class ListsFitSettings(ListsSettings):
    defaults = {**FIT_DEFAULTS, "data.train": "DATA"}  # noqa: RUF012


def _rows(section: Any, prefix: str, defaults: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    from dsagd.config.section import Section

    notes = _docstrings(type(section))
    for name, field in type(section).model_fields.items():
        key, value = prefix + name, getattr(section, name)
        if isinstance(value, Section):
            yield from _rows(value, f"{key}.", defaults)
            continue
        words = [word for word in _words(field.annotation) if word != "custom"]
        choices = f" One of: {', '.join(words)}." if len(words) > 2 else ""
        value = defaults.get(key, value)
        text = value if isinstance(value, str) else json.dumps(value)
        yield f"{key}={text}", (notes.get(name, "").replace("`", "") + choices).strip()


def _docstrings(section: type) -> dict[str, str]:
    """Python does not keep the string under a field, so it is read from the source."""
    try:
        (declaration,) = ast.parse(inspect.getsource(section)).body
    except OSError:
        return {}
    assert isinstance(declaration, ast.ClassDef)
    return {
        ast.unparse(field.target): " ".join(str(note.value.value).split())
        for field, note in pairwise(declaration.body)
        if isinstance(field, ast.AnnAssign)
        and isinstance(note, ast.Expr)
        and isinstance(note.value, ast.Constant)
    }


def _words(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return [str(word) for word in get_args(annotation)]
    return [word for part in get_args(annotation) for word in _words(part)]
