"""What every group of settings has in common."""

import os
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field


class Section(BaseModel):
    """Immutable settings that refuse unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def _not_a_flag(value: Any) -> Any:
    # True would pass as the number 1.
    if isinstance(value, bool):
        raise ValueError("expected a number")
    return value


def _as_text(value: Any) -> Any:
    if isinstance(value, os.PathLike) or type(value) is int:
        return str(value)
    return value


Count = Annotated[int, Field(gt=0, lt=2**62), BeforeValidator(_not_a_flag)]
Natural = Annotated[int, Field(ge=0, lt=2**62), BeforeValidator(_not_a_flag)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_not_a_flag)]
NonNegative = Annotated[float, Field(ge=0), BeforeValidator(_not_a_flag)]
Text = Annotated[str, Field(min_length=1), BeforeValidator(_as_text)]
