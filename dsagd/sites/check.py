"""Trying a site's study, rows and links, without training and without disturbing a run."""

import asyncio
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from time import monotonic

from dsagd.data.roles import list_columns
from dsagd.errors import InputError
from dsagd.links.grpc_door import PortError
from dsagd.links.grpc_switchboard import Switchboard
from dsagd.sites.keys import fingerprint
from dsagd.sites.rows import read_rows
from dsagd.sites.study import Study
from dsagd.text import quote


@dataclass(frozen=True)
class Finding:
    is_fine: bool | None
    """None where there is no telling from this site."""
    text: str


def check_site(study: Study, key: Path, seconds: float) -> Iterator[Finding]:
    yield Finding(True, f"the study's links connect its {study.size} members")
    for party in study.roster.parties:
        where = party.address or "only dials out"
        yield Finding(True, f"  {party.name}, {where}, key {fingerprint(party.certificate)}")
    if key.stat().st_mode & 0o077:
        yield Finding(None, f"other users of this host can read {key}; run chmod 600 on it")
    try:
        yield from _try_rows(study)
    except InputError as error:
        yield Finding(False, str(error))
    yield from asyncio.run(_try_links(study, seconds))


def _try_rows(study: Study) -> Iterator[Finding]:
    alone = read_rows(study, lambda *_: None).alone
    alone.require_clean_cells()
    facts = alone.facts
    size = f"{facts.rows:,} usable rows and, on its own, {alone.features:,} features"
    label = f"; the label is column {facts.label}" if facts.label else ""
    yield Finding(True, f"{facts.source} has {size}{label}")
    if facts.named:
        yield Finding(True, f"  the others will see the column names {list_columns(facts.layout)}")
    for remark in alone.remarks:
        yield Finding(None, f"{facts.source}: {remark}")
    for name in facts.unknown:
        yield Finding(None, f"the study names a column {quote(name)}, which this file lacks")


async def _try_links(study: Study, seconds: float) -> list[Finding]:
    """Dials and listens for up to `seconds`, so that neighbours can check at the same time."""
    roster, findings = study.roster, []
    warnings: dict[str, None] = {}
    timeout = min(study.settings.timeout, max(0.9 * seconds, 1.0))
    board = Switchboard(roster, timeout, None, warnings.setdefault, lambda *_: None)
    try:
        try:
            await board.listen()
            port = f"listens on {roster.listen}" if roster.listen else "only dials out"
            findings.append(Finding(True, f"{roster.own.name} {port}"))
        except PortError as error:
            findings.append(Finding(None if error.is_taken else False, str(error)))
        board.dial()
        deadline = monotonic() + max(seconds, 1.1 * timeout)
        while monotonic() < deadline and not all(map(board.is_fine, roster.neighbours)):
            await asyncio.sleep(0.02)
    finally:
        await board.close()
    for peer in roster.neighbours:
        party = roster.parties[peer]
        if board.is_fine(peer):
            findings.append(Finding(True, f"{party.name} has the right key, study and version"))
        elif peer in board.troubles or party.address:
            findings.append(
                Finding(False, f"{party.name} {board.troubles.get(peer) or 'is silent'}")
            )
        else:
            text = "only dials out, and did not call; run `site check` there while this site is up"
            findings.append(Finding(None, f"{party.name} {text}"))
    known = {finding.text for finding in findings}
    return findings + [Finding(None, text) for text in warnings if text not in known]
