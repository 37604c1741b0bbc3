"""A site's own records: what it sent to whom, and what happened on its links."""

import json
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from pathlib import Path
from time import monotonic

from dsagd.files import writing

_QUIET_SECONDS = 60.0
_MAX_REPEATED = 200
"""So many different warnings a minute, however many strangers knock."""


class Logs:
    """Each line is on its way to the disk before the call returns, so a kill loses none."""

    def __init__(self, folder: Path, names: Sequence[str], warn: Callable[[str], None]) -> None:
        self._folder, self._names, self._warn = folder, names, warn
        self._warned: dict[str, float] = {}

    def sent(self, peer: int, kind: str, size: int) -> None:
        line = {"time": _now(), "to": self._names[peer], "kind": kind, "bytes": size}
        self._append("sent.jsonl", json.dumps(line))

    def event(self, text: str) -> None:
        self._append("site.log", f"{_now()} {text}")

    def warn(self, text: str) -> None:
        """A caller that is refused tries again, so the same warning comes once a minute."""
        now = monotonic()
        self._warned = {k: at for k, at in self._warned.items() if now - at < _QUIET_SECONDS}
        if text not in self._warned and len(self._warned) < _MAX_REPEATED:
            self._warned[text] = now
            self.event(text)
            self._warn(text)

    def _append(self, name: str, line: str) -> None:
        with writing(path := self._folder / name), path.open("a", encoding="utf-8") as file:
            file.write(line + "\n")


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")
