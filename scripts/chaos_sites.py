"""The site trials of chaos.py: real sites in a ring, and one fault in the middle of each run."""

import itertools
import random
import signal
import tempfile
import time
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
from relays import Relays
from studies import HEART_SETTINGS, Site, Study, heart_files, pooled, ring

FAULTS = ["kill", "kill and wipe", "freeze", "flap", "partition"]
ROUND_TRIP, TIMEOUT = 0.05, 2
_OTHER_KINDS = ("greeting", "presence")


def disturbed(
    folder: Path,
    files: Mapping[str, Path],
    settings: Mapping[str, Any],
    fault: str,
    victim: str,
    seed: int,
) -> np.ndarray:
    """The model that all sites end with. Raises if they do not, or if the fault came too late."""
    generator, links = random.Random(seed), ring(files)
    own = [link for link in links if victim in link]
    with Relays(ROUND_TRIP) as relays, Study(folder, files, links, settings, relays) as study:
        site, others = study[victim], [other for other in study if other.name != victim]
        options = f"timeout={TIMEOUT}", "sites.patience=120"
        study.start(*options)
        moment = generator.randrange(4)
        site.until(lambda: _sent_among_all(site) > moment)
        if fault.startswith("kill"):
            site.kill(wipe=fault.endswith("wipe"))
            _until_regrouped(others[0], generator)
            site.start(*options)
        elif fault == "freeze":
            site.signal(signal.SIGSTOP)
            _until_regrouped(others[0], generator)
            site.signal(signal.SIGCONT)
        elif fault == "partition":
            cut = [own[0], links[(links.index(own[0]) + 2) % len(links)]]
            for link in cut:
                relays.set(link, "stalled")
            _until_regrouped(site, generator)
            for link in cut:
                relays.set(link, "open")
        else:
            # One link flaps for as long as the run lasts, and at first the other one too.
            for turn, _ in enumerate(iter(site.process.is_alive, False)):
                for state, longest in (("cut", 0.3), ("open", 0.9)):
                    for link in own if turn < 2 else own[:1]:
                        relays.set(link, state)
                    time.sleep(generator.uniform(0.05, longest))
                if turn > 200:
                    break
        model = study.finish()
    if not any(what.startswith("regrouping") for other in others for _, what in other.events):
        raise RuntimeError("the fault came too late to disturb the run")
    return model


def _sent_among_all(site: Site) -> int:
    """The trainer's messages since the site first had everybody with it."""
    begun = [at for at, what in site.events if "training with" in what and "absent" not in what]
    if not begun:
        return 0
    since = datetime.fromtimestamp(begun[0], UTC).isoformat(timespec="milliseconds")
    return sum(line["time"] >= since and line["kind"] not in _OTHER_KINDS for line in site.sent)


def _until_regrouped(site: Site, generator: random.Random) -> None:
    known = len(site.events)
    site.until(
        lambda: any("waiting" in what or "absent" in what for _, what in site.events[known:])
    )
    time.sleep(generator.uniform(0, 1))


def _data(folder: Path) -> tuple[dict[str, Path], Mapping[str, Any]]:
    """The four heart files where $DSAGD_DATA has them, or else bundled rows."""
    if all(path.is_file() for path in heart_files().values()):
        return heart_files(), HEART_SETTINGS
    from sklearn.datasets import load_breast_cancer  # here, or every site would import it

    table = np.column_stack(load_breast_cancer(return_X_y=True))
    files = {name: folder / f"{name}.csv" for name in ("north", "east", "south", "west")}
    for path, rows in zip(files.values(), np.array_split(table, 4), strict=True):
        np.savetxt(path, rows, delimiter=",")
    return files, {"data": {"label": -1}}


def site_trials(trials: int, seed: int) -> bool:
    good = 0
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        files, settings = _data(folder)
        overrides = [f"data.{key}={value}" for key, value in settings["data"].items()]
        central = pooled(folder / "pooled", files.values(), *overrides)
        # Five faults and four sites: twenty trials in a row have every pair.
        cases = zip(itertools.cycle(FAULTS), itertools.cycle(files))
        for trial, (fault, victim) in enumerate(itertools.islice(cases, trials)):
            try:
                model = disturbed(folder / str(trial), files, settings, fault, victim, seed + trial)
                error = abs(model - central).max()
                verdict = f"{'converged' if error <= 1e-5 else 'DIFFERENT'}, within {error:.0e}"
            except (RuntimeError, TimeoutError) as failure:
                verdict = f"FAILED: {failure}"
            good += verdict.startswith("converged")
            print(f"{trial + 1:>3} {fault:<14}{victim:<10}{verdict}", flush=True)
    print(f"{good} of {trials} site trials ended converged on the pooled model")
    return good == trials
