"""Trying each of a site's links, without training and without disturbing a run."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from time import monotonic

from dsagd.links.grpc_door import PortError
from dsagd.links.grpc_switchboard import Switchboard
from dsagd.sites.study import Study


@dataclass(frozen=True)
class Finding:
    is_fine: bool | None
    """None where there is no telling from this site."""
    text: str


def try_links(study: Study, seconds: float, warn: Callable[[str], None]) -> list[Finding]:
    """Dial and listen for up to `seconds`, so that neighbours can check at the same time."""
    return asyncio.run(_try_links(study, seconds, warn))


async def _try_links(study: Study, seconds: float, warn: Callable[[str], None]) -> list[Finding]:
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
            findings.append(Finding(False, f"{party.name} {board.troubles.get(peer) or 'is silent'}"))
        else:
            text = "only dials out, and did not call; run `site check` there while this site is up"
            findings.append(Finding(None, f"{party.name} {text}"))
    for text in warnings.keys() - {finding.text for finding in findings}:
        warn(text)
    return findings
