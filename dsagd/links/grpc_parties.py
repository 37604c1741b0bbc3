"""Who may be at the other end of a link between sites."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

TLS_NAME = "site.dsagd.invalid"
"""In every certificate. A site is known by its pinned certificate, and not by a host name."""


@dataclass(frozen=True)
class Party:
    name: str
    address: str | None
    """A site without one only dials out."""
    certificate: bytes


@dataclass(frozen=True)
class Roster:
    parties: Sequence[Party]
    me: int
    key: bytes = field(repr=False)
    neighbours: Sequence[int]
    listen: str | None
    terms: Mapping[str, str]
    """A digest of each thing that both ends of a link must agree on, by its name."""

    @property
    def own(self) -> Party:
        return self.parties[self.me]
