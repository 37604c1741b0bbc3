"""Real sites for tests and scripts: each a process with a folder, a key and a port of its own.

They are forked from one process that has imported dsagd, which saves each some seconds.
"""

import ctypes
import importlib
import json
import multiprocessing
import os
import random
import shutil
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Any, Self

import numpy as np
import yaml
from hosts import Host, NoNamespacesError, namespaces
from relays import Relays
from threadpoolctl import threadpool_limits

import dsagd
from dsagd.sites.keys import create

HEART_SETTINGS = {"data": {"label": -1, "positive": [1, 2, 3, 4]}}
_HEART = {"cleveland": "cleveland", "budapest": "hungarian", "zurich": "switzerland", "va": "va"}
_CLONE_NEWNET = 0x40000000
_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(
    ["dsagd.cli.display", "dsagd.cli.fit", "dsagd.sites.fit", "dsagd.data.formats.delimited"]
)

Link = tuple[str, str]


def heart_files() -> dict[str, Path]:
    folder = Path(os.environ.get("DSAGD_DATA", ".")).resolve() / "heart"
    return {site: folder / f"processed.{name}.data" for site, name in _HEART.items()}


def ring(names: Collection[str]) -> list[Link]:
    names = list(names)
    return list(zip(names, names[1:] + names[:1], strict=True))


def quiet_port() -> int:
    """Below those of outgoing connections, so that it is still free when a site comes back."""
    while True:
        with suppress(OSError), socket.socket() as probe:
            probe.bind(("127.0.0.1", random.SystemRandom().randrange(10_000, 32_000)))
            return probe.getsockname()[1]


def coefficients(folder: Path) -> np.ndarray:
    """In the columns' own units, as `dsagd report` gives them."""
    model = dsagd.Model.load(folder)
    weights, encoding = model.weight.double().numpy(), model._encoding
    factors = 1 if encoding.factors is None else encoding.factors
    shift = 0 if encoding.offset is None else weights @ encoding.offset
    return np.append((0 if model.bias is None else model.bias.numpy()) - shift, weights * factors)


def _run(folder: Path, arguments: list[str], namespace: str | None, prepare: str | None) -> None:
    if namespace and ctypes.CDLL(None).setns(os.open(f"/run/netns/{namespace}", 0), _CLONE_NEWNET):
        raise OSError(f"cannot enter {namespace}")
    os.chdir(folder)
    os.environ["DSAGD_CACHE"] = str(folder / "cache")
    for stream in (1, 2):
        os.dup2(os.open("printed", os.O_WRONLY | os.O_CREAT | os.O_APPEND), stream)
    sys.argv = ["dsagd", *arguments]
    importlib.import_module("torch").set_num_threads(1)
    threadpool_limits(1)
    exec(prepare or "", {})
    importlib.import_module("dsagd.cli").main()


class Site:
    def __init__(self, folder: Path, data: Path, namespace: str | None = None) -> None:
        self.name, self.folder, self.data, self.run = folder.name, folder, data, folder / "run"
        self.process: Any = None
        self._namespace = namespace

    def start(self, *overrides: str, prepare: str | None = None) -> None:
        """`prepare` is Python that the process runs first."""
        arguments = ["study.yaml", str(self.data), "--key", f"{self.name}.key", "output=run"]
        self.command("site", "fit", *arguments, *overrides, prepare=prepare)

    def command(self, *arguments: str, prepare: str | None = None) -> None:
        given = self.folder, list(arguments), self._namespace, prepare
        self.process = _FORKS.Process(target=_run, args=given)
        self.process.start()

    def signal(self, number: int) -> None:
        if self.process and self.process.is_alive():
            os.kill(self.process.pid, number)

    def kill(self, wipe: bool = False) -> None:
        self.signal(signal.SIGKILL)
        if self.process:
            self.process.join()
        if wipe:
            shutil.rmtree(self.run)

    def wait(self, timeout: float = 120) -> int:
        self.process.join(timeout)
        if self.process.exitcode is None:
            raise TimeoutError(f"{self.name} still runs after {timeout} s:\n{self.printed}")
        return self.process.exitcode

    def until(self, condition: Callable[[], object], timeout: float = 120) -> None:
        deadline = time.monotonic() + timeout
        while not condition():
            if time.monotonic() > deadline or not (self.process.is_alive() or condition()):
                raise TimeoutError(f"{self.name} never got there:\n{self.printed}")
            time.sleep(0.01)

    def until_said(self, text: str) -> None:
        self.until(lambda: text in self.printed)

    @property
    def printed(self) -> str:
        return self._text(self.folder / "printed")

    @property
    def summary(self) -> dict[str, Any]:
        return json.loads((self.run / "summary.json").read_text())

    @property
    def sent(self) -> list[dict[str, Any]]:
        return [json.loads(line) for line in self._text(self.run / "sent.jsonl").split("\n")[:-1]]

    @property
    def events(self) -> list[tuple[float, str]]:
        lines = [line.split(" ", 1) for line in self._text(self.run / "site.log").split("\n")[:-1]]
        return [(datetime.fromisoformat(when).timestamp(), what) for when, what in lines]

    def _text(self, path: Path) -> str:
        return path.read_text() if path.is_file() else ""


class Study:
    """Leaving the `with` block ends its sites. Each has its own copy of the study's files."""

    def __init__(
        self,
        folder: Path,
        data: Mapping[str, Path],
        links: Sequence[Link],
        settings: Mapping[str, Any] | None = None,
        relays: Relays | None = None,
        hosts: Mapping[str, Host] | None = None,
        dial_only: Collection[str] = (),
    ) -> None:
        self.links, self.sites = links, dict[str, Site]()
        self.ports = {name: 7400 if hosts else quiet_port() for name in data}
        study = dict(settings or {})
        members = {"members": [f"{name}.site" for name in data], "links": list(map(list, links))}
        study["sites"] = members | study.get("sites", {})
        for name, path in data.items():
            (folder / name).mkdir(parents=True)
            address = f"{hosts[name].address if hosts else '127.0.0.1'}:{self.ports[name]}"
            create(name, None if name in dial_only else address, folder / name)
            (folder / name / "study.yaml").write_text(yaml.safe_dump(study))
            self.sites[name] = Site(folder / name, path, hosts[name].namespace if hosts else None)
        for name in data:
            for other in data.keys() - {name}:
                public = (folder / other / f"{other}.site").read_text()
                link = next((link for link in links if {name, other} == set(link)), None)
                if relays and link:
                    port = self.ports[other]
                    public = public.replace(f":{port}\n", f":{relays.add(link, port)}\n")
                (folder / name / f"{other}.site").write_text(public)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for site in self:
            site.kill()

    def __iter__(self) -> Iterator[Site]:
        return iter(self.sites.values())

    def __getitem__(self, name: str) -> Site:
        return self.sites[name]

    def start(self, *overrides: str) -> None:
        for site in self:
            site.start(*overrides)

    def finish(self, timeout: float = 120) -> np.ndarray:
        """The one model that all must end with, `converged` on all rows."""
        for site in self:
            if site.wait(timeout) or site.summary["status"] != "converged":
                raise RuntimeError(f"{site.name} did not converge:\n{site.printed}")
            if site.summary["sites"] != sorted(self.sites) or "Traceback" in site.printed:
                raise RuntimeError(f"{site.name} has not all rows:\n{site.printed}")
        first, *others = (coefficients(site.run) for site in self)
        if not all(np.array_equal(first, other) for other in others):
            raise RuntimeError("the sites' models differ")
        return first


def pooled(folder: Path, files: Collection[Path], *overrides: str) -> np.ndarray:
    """What `dsagd fit` makes of the same files."""
    folder.mkdir(parents=True)
    site = Site(folder, folder)
    site.command("fit", *map(str, files), "output=run", *overrides)
    if site.wait():
        raise RuntimeError(site.printed)
    return coefficients(site.run)


@contextmanager
def firewalled(
    names: Sequence[str], links: Sequence[Link], dial_only: Collection[str]
) -> Iterator[dict[str, Host]]:
    """A namespace for each site, on one switch. Its firewall passes its own links alone."""
    with namespaces(len(names) + 1) as (*hosts, switch):
        by_name = dict(zip(names, hosts, strict=True))
        switch.ip("link", "add", "switch", "up", "type", "bridge")
        for name, host in by_name.items():
            port = f"port{host.rank}"
            switch.ip(*f"link add {port} type veth peer name wire netns {host.namespace}".split())
            switch.ip("link", "set", port, "master", "switch", "up")
            host.ip("address", "add", f"{host.address}/24", "dev", "wire")
            host.ip("link", "set", "wire", "up")
            others = {other for link in links if name in link for other in link} - {name}
            peers = ", ".join(by_name[other].address for other in others)
            welcome = "" if name in dial_only else f"ip saddr {{ {peers} }} tcp dport 7400 accept;"
            answers = "" if name in dial_only else f"ip daddr {{ {peers} }} tcp sport 7400 accept;"
            rules = f"""table inet site {{
                chain in {{ type filter hook input priority 0; policy drop; {welcome}
                    ip saddr {{ {peers} }} tcp sport 7400 tcp flags & (syn | ack) != syn accept;
                    meta l4proto tcp counter; }}
                chain out {{ type filter hook output priority 0; policy drop; {answers}
                    ip daddr {{ {peers} }} tcp dport 7400 accept;
                    meta l4proto {{ tcp, udp }} counter; }}
            }}"""
            _nft(host, "-f", "-", rules=rules)
        yield by_name


def dropped(host: Host) -> int:
    """The packets that its firewall has stopped."""
    words = _nft(host, "list", "ruleset").split()
    return sum(int(words[n + 1]) for n, word in enumerate(words) if word == "packets")


def _nft(host: Host, *arguments: str, rules: str = "") -> str:
    command = ["ip", "netns", "exec", host.namespace, "nft", *arguments]
    done = subprocess.run(command, input=rules, capture_output=True, text=True, check=False)
    if done.returncode:
        raise NoNamespacesError(f"the firewall needs root and nftables: {done.stderr}")
    return done.stdout
