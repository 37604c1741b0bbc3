"""What a site's file would give if it were the only one. Nothing is sent."""

from dataclasses import dataclass

from dsagd.config.data import DataSettings
from dsagd.data.features.agreement import agree, require_known_columns
from dsagd.data.features.encoder import encode
from dsagd.data.features.facts import Facts
from dsagd.data.features.labels import Task
from dsagd.data.features.schema import Schema
from dsagd.data.features.survey import distinct_cells
from dsagd.data.formats.cells import is_numeric
from dsagd.data.frame import Frame
from dsagd.data.holdings import Held, describe, hold
from dsagd.data.request import Request
from dsagd.data.table import Table
from dsagd.errors import InputError
from dsagd.text import quote


@dataclass(frozen=True)
class Preview:
    held: Held
    facts: Facts
    schema: Schema | None

    @property
    def features(self) -> int:
        return len(self.schema.names) if self.schema else self.facts.width

    @property
    def remarks(self) -> list[str]:
        """What the reader decided, which the others are not told."""
        frame = self.held.table.features
        return frame.heading.remarks if isinstance(frame, Frame) else []

    def require_clean_cells(self) -> None:
        """The others' files could still show that a column with a few words holds levels."""
        if self.schema and isinstance(frame := self.held.table.features, Frame):
            encode(self.schema, frame, self.held.rows, intercept=False)


def preview(table: Table, settings: DataSettings, task: Task) -> Preview:
    request = Request(settings, 1, [0], 0, task, True, discreet=True, names=[table.source])
    own = hold(None, table, request, lambda *_: None)
    _require_true_header(own.files[0], settings)
    facts = describe(own.files[0], 0, request, None)
    if facts.columns is None:
        return Preview(own.files[0], facts, None)
    # These two may name columns that only other sites have.
    require_known_columns([facts], settings.model_copy(update={"ignore": [], "categorical": []}))
    agreement = agree([facts], settings, "none")
    if not agreement.is_final(settings):
        own = own.complete(agreement) if settings.missing == "drop" else own
        facts = describe(own.files[0], 0, request, agreement)
        agreement = agree([facts], settings, "none", agreement)
    return Preview(own.files[0], facts, agreement.schema)


def _require_true_header(held: Held, settings: DataSettings) -> None:
    """Columns' names are sent, so a row must never pass for them. A label's name settles it."""
    frame = held.table.features
    if not (isinstance(frame, Frame) and frame.named and isinstance(settings.label, int)):
        return

    def is_a_cell(name: str) -> bool:
        if is_numeric(name):
            return name != str(frame.layout.index(name))
        return frame.has_words(name) and name in distinct_cells(frame, name, held.rows)[0]

    cells = list(filter(is_a_cell, frame.columns))
    if cells and (settings.header is not True or 2 * len(cells) >= len(frame.columns)):
        raise InputError(
            f"{frame.source}: the header holds {quote(cells[0])}, so it may be a row of data, and "
            "would be sent to the other sites. If it is a row, set data.header=false; if not, "
            "give data.label as a column's name"
        )
