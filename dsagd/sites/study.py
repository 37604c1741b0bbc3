"""The study file, as one site sees it: the members, the links and the settings."""

import hashlib
import itertools
import json
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from dsagd.config.fit import FIT_DEFAULTS
from dsagd.config.loading import merge, parse_overrides, read_config, validate
from dsagd.config.references import verbatim
from dsagd.config.settings import Settings, flatten
from dsagd.config.sites import LOCAL, SITE_DEFAULTS, SiteSettings, StudySettings
from dsagd.errors import InputError
from dsagd.files import user_path
from dsagd.links.grpc_parties import Party, Roster
from dsagd.sites.keys import read_key, read_site
from dsagd.sites.views import reachable


@dataclass(frozen=True)
class Study:
    name: str
    settings: Settings
    """With this site's data, and an agent for each member."""
    sites: SiteSettings
    roster: Roster
    quorum: int
    links: list[tuple[int, int]]
    """Sites are numbered in the order of their names."""

    @property
    def size(self) -> int:
        return len(self.roster.parties)

    def names(self, sites: Iterable[int]) -> list[str]:
        return [self.roster.parties[site].name for site in sorted(sites)]

    @property
    def task(self) -> str:
        """A digest of what makes a model the right one: the settings, and who the members are."""
        terms = [term for key, term in self.roster.terms.items() if not key.startswith("sites.")]
        return _digest([terms, self.names(range(self.size))])

    @property
    def folder(self) -> Path:
        """The same command must find it again, even after a member has moved or changed its key."""
        digest = self.settings.digest(" ".join(party.name for party in self.roster.parties))
        default = f"runs/{self.name}-{self.roster.own.name}-{digest}"
        return user_path(self.settings.output or default)


def load_study(path: Path, data: str, key_path: Path, overrides: list[str]) -> Study:
    if stray := [text for text in overrides if "=" not in text]:
        raise InputError(f"a site has one data file; after it come key=value, but got {stray[0]}")
    tree = merge(FIT_DEFAULTS, SITE_DEFAULTS, read_config(path), parse_overrides(overrides))
    whole = validate(StudySettings, merge(tree, {"data.train": verbatim(data)}))
    sites, parties = whole.sites, _members(path, whole.sites)
    if whole.agents not in ("auto", len(parties)) or tree.get("graph"):
        raise InputError(
            "a study sets neither `agents` nor `graph`: each of sites.members is one agent, "
            "and sites.links is the graph"
        )
    quorum = len(parties) if sites.quorum == "all" else sites.quorum
    if quorum > len(parties):
        raise InputError(f"sites.quorum={quorum}, but the study has {len(parties)} members")
    links = _links(sites, parties)

    key = read_key(key_path)
    me = next((n for n, party in enumerate(parties) if party.name == key.name), None)
    if me is None:
        raise InputError(f"{key_path} is the key of {key.name}, who is not in sites.members")
    if parties[me].certificate != key.certificate:
        raise InputError(
            f"the study lists another key for {key.name} than {key_path}; use the key that was "
            f"made with that {key.name}.site, or send every site the new .site file"
        )
    if sites.listen and not parties[me].address:
        raise InputError(f"sites.listen is set, but {key.name}.site has no address for others")

    shared = {name: getattr(whole, name) for name in Settings.model_fields}
    settings = Settings.model_validate(shared | {"agents": len(parties)})
    terms = {k: v for k, v in flatten(settings.model_dump(mode="json")).items() if k not in LOCAL}
    terms |= {
        "sites.members": [party.certificate.decode() for party in parties],
        "sites.links": links,
        "sites.quorum": quorum,
    }
    roster = Roster(
        parties,
        me,
        key.private,
        neighbours=sorted(a + b - me for a, b in links if me in (a, b)),
        listen=sites.listen or parties[me].address,
        terms={name: _digest(value) for name, value in terms.items()},
    )
    return Study(path.stem, settings, sites, roster, quorum, links)


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:16]


def _members(path: Path, sites: SiteSettings) -> list[Party]:
    if len(sites.members) < 2:
        raise InputError(
            f"{path}: sites.members must list the .site files of two sites or more, as in "
            "`sites: {members: [north.site, south.site]}`"
        )
    parties = [read_site(path.parent / user_path(member)) for member in sites.members]
    parties.sort(key=lambda party: party.name)
    for first, second in itertools.pairwise(parties):
        if first.name == second.name:
            raise InputError(f"sites.members has {first.name} twice")
    return parties


def _links(sites: SiteSettings, parties: list[Party]) -> list[tuple[int, int]]:
    number = {party.name: n for n, party in enumerate(parties)}
    links = set()
    if sites.links is None:
        pairs = itertools.combinations(range(len(parties)), 2)
        links = {(a, b) for a, b in pairs if parties[a].address or parties[b].address}
    for pair in sites.links or []:
        for name in pair:
            if name not in number:
                raise InputError(f"sites.links: {name} is none of the members, {', '.join(number)}")
        a, b = sorted(number[name] for name in pair)
        if a == b:
            raise InputError(f"sites.links joins {pair[0]} to itself")
        if not (parties[a].address or parties[b].address):
            raise InputError(
                f"sites.links joins {pair[0]} and {pair[1]}, which cannot connect: neither has an "
                "address, so both only dial out"
            )
        links.add((a, b))
    reached = reachable(0, links)
    if len(reached) < len(parties):
        apart = ", ".join(name for name, n in number.items() if n not in reached)
        advice = "add a link" if sites.links is not None else "some site needs an address"
        raise InputError(
            f"sites.links cannot connect the study: no path leads from {parties[0].name} to "
            f"{apart}; {advice}"
        )
    return sorted(links)
