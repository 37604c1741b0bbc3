"""The `data` settings."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from dsagd.config.section import Count, Positive, Section, Text

Sources = Text | Annotated[list[Text], Field(min_length=1)]
Cell = bool | int | float | str
"""A value in a table, as a setting gives it."""


class DataSettings(Section):
    train: Sources = "breast_cancer"
    """A data set's name or a path. A list, or `{agent}` in a path, gives each agent a file."""
    test: Sources | None = None
    """Rows to report accuracy on, named in the same way."""
    partition: Literal["iid", "contiguous", "by_label", "dirichlet"] = "iid"
    """How a common file's rows are dealt to the agents."""
    concentration: Positive = 0.5
    """The parameter of the `dirichlet` partition: smaller gives more unequal shards."""
    scale: Literal["none", "max_abs", "unit_rows", "standard", "auto"] = "none"
    """Feature scaling. `auto` standardises numeric columns, but not indicators or sparse files."""
    label: int | Text | None = None
    """A table's label column: its name, or its position from 0 (-1 is the last)."""
    ignore: list[Text] = Field(default_factory=list)
    """A table's columns that are not features, by name or position."""
    prune: bool = False
    """Leave out a table's identifiers, free text and constant columns; false only warns."""
    categorical: list[Text] = Field(default_factory=list)
    """Columns to one-hot encode beside those of text, by name or position."""
    min_count: Count = 1
    """A level with fewer rows in an agent's file is not named to the others."""
    missing: Literal["mean", "drop", "refuse"] = "mean"
    """A gap gets its column's mean and an indicator, or its row is left out, or it is an error."""
    missing_values: list[Cell] = Field(default_factory=list)
    """What marks a gap beside the usual spellings, such as -9."""
    positive: Annotated[list[Cell], Field(min_length=1)] | None = None
    """The labels that count as positive. All others are negative."""
    weight: Text | None = None
    """A table's column of row weights, by name or position."""
    header: Literal["auto"] | bool = "auto"
    """Whether a table's first row names its columns."""
    decimal: Literal["auto", ".", ","] = "auto"
    """A table's decimal mark."""
    encoding: Text | None = None
    """The code page of a text file that is neither UTF-8 nor marked, such as `cp1252`."""
    index_base: Literal["auto", 0, 1] = "auto"
    """The index of the first feature in LIBSVM files."""

    @field_validator("ignore", "categorical", "missing_values", "positive", mode="before")
    @classmethod
    def _one_is_a_list(cls, value: object) -> object:
        return [value] if isinstance(value, str | int | float) else value

    @field_validator("encoding")
    @classmethod
    def _is_known(cls, encoding: str | None) -> str | None:
        try:
            "a".encode(encoding or "utf-8")
        except LookupError:
            raise ValueError("expected an encoding such as utf-8 or cp1252") from None
        return encoding


def is_private(source: str | list[str] | None) -> bool:
    """Whether `data.train` or `data.test` gives each agent a file of its own."""
    return isinstance(source, list) or (source is not None and "{agent}" in source)
