"""A study's settings: a config with a `sites` section."""

import re
from collections.abc import Mapping
from types import MappingProxyType
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from dsagd.config.section import Count, NonNegative, Section, Text
from dsagd.config.settings import Settings

NAME = r"[A-Za-z0-9][A-Za-z0-9_-]{0,47}"
MAX_SITES = 1000

SITE_DEFAULTS: Mapping[str, int] = MappingProxyType({"data.min_count": 5, "timeout": 10})
"""On top of `fit`'s."""

LOCAL = frozenset(
    {"output", "device", "timeout", "sites.listen", "sites.patience", "sites.rows_per_coefficient"}
    | {"data.train", "data.test", "data.encoding", "data.decimal", "data.header"}
)
"""Each site may set these for itself. All others must be the same at every site."""


def split_address(address: str) -> tuple[str, int]:
    match = re.fullmatch(r"(?:\[([0-9A-Fa-f:.]+)\]|([\w.-]{1,253})):(\d{1,5})", address, re.ASCII)
    if not match or not 0 < int(match[3]) < 65536:
        raise ValueError("expected HOST:PORT, such as clinic.example.org:7400")
    return match[1] or match[2], int(match[3])


def _is_address(address: str) -> str:
    split_address(address)
    return address


Address = Annotated[Text, AfterValidator(_is_address)]


class SiteSettings(Section):
    members: list[Text] = Field(default_factory=list, max_length=MAX_SITES)
    """The `.site` files, relative to the study."""
    links: list[tuple[Text, Text]] | None = None
    """Who may talk to whom; by default every pair that can connect."""
    patience: NonNegative = 600
    """Seconds to wait for absent sites, once nothing else is left to do."""
    quorum: Literal["all"] | Count = "all"
    """The fewest sites whose rows make a result."""
    listen: Address | None = None
    """What to bind, if not the site's own address."""
    rows_per_coefficient: NonNegative = 3
    """With fewer, this site refuses: its sums would say too much about single rows."""


class StudySettings(Settings):
    sites: SiteSettings = SiteSettings()
