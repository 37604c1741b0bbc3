"""A site's run: train in one view after another, until the sites agree to leave."""

from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import dataclass, replace
from time import monotonic

from dsagd.errors import DsagdError, PeerError
from dsagd.gossip.world import World
from dsagd.runs.folder import claim_folder
from dsagd.runs.metrics import Metrics, Status
from dsagd.sites.logs import Logs
from dsagd.sites.membership import STUCK_SECONDS
from dsagd.sites.notebook import Notebook
from dsagd.sites.presence import Presence, ViewBrokenError
from dsagd.sites.rows import read_rows
from dsagd.sites.study import Study
from dsagd.sites.training import Trainer
from dsagd.sites.view_links import ViewLinks
from dsagd.sites.views import View
from dsagd.trainer.reporter import Reporter
from dsagd.trainer.results import Results

Waiting = Callable[[str, float], None]
"""Hears a few times a second whom the site is waiting for, and the share of its patience used."""

_CALM_SECONDS = 0.3
"""While links come up, those present change too fast to be worth a line each time."""
_EARLIER = "not all sites were there to train again, so this is the model of an earlier run"
_AGAIN = "Run the same command at every site to complete it."


class _StuckError(PeerError):
    pass


@dataclass(frozen=True)
class Outcome:
    """Of a site that ends with results in its folder."""

    status: Status
    message: str


def fit(study: Study, reporter: Reporter, waiting: Waiting, poll: Callable[[], None]) -> Outcome:
    """`poll` may raise to stop the site. Without a result, this raises and says why."""

    def progress(task: str, done: float) -> None:
        poll()
        reporter.loading(task, done)

    rows = read_rows(study, progress)
    for remark in rows.alone.remarks:
        reporter.inform(f"{rows.train.source}: {remark}")
    task = f"{study.task}-{rows.alone.facts.digest}"
    with (
        claim_folder(study.folder, study.settings, World()) as folder,
        closing(Notebook(folder, study, task, reporter.warn)) as notebook,
    ):
        logs = Logs(folder.path, study.names(range(study.size)), reporter.warn)
        presence = Presence(study, logs)
        site = _Site(Trainer(study, rows, notebook, logs, reporter), presence, waiting, poll)
        with presence.running():
            while view := site.next_view():
                site.work_in(view)
        return site.conclude()


class _Site:
    def __init__(
        self, trainer: Trainer, presence: Presence, waiting: Waiting, poll: Callable[[], None]
    ) -> None:
        self._trainer, self._presence, self._waiting, self._poll = trainer, presence, waiting, poll
        self._study, self._notebook = trainer.study, trainer.notebook
        self._whole = Outcome("converged", _EARLIER) if self._notebook.is_converged else None
        """Of all members' rows, and on disk."""
        self._last: Results | DsagdError | None = None
        """How the trainer ended in the last view in which it did."""
        self._history: list[Metrics] = []
        """Up to then."""
        self._tried: View | None = None
        self._said = ""
        self._update()

    def next_view(self) -> View | None:
        logic, shown_at = self._presence.logic, monotonic() + _CALM_SECONDS
        while True:
            with self._presence.changed:
                if logic.phase == "closed":
                    return None
                if logic.view is not self._tried:
                    self._tried = logic.view
                    return logic.view
                before = logic.present
                self._presence.wait(0.1)
                present, left = logic.present, max(logic.patience_left, 0)
            self._poll()
            if present != before:
                shown_at = monotonic() + _CALM_SECONDS
            if monotonic() > shown_at and (absent := self._absent(present)):
                text = f"present: {self._list(present)}; waiting for {absent}"
                self._say(text + (", who may lack the model" if self._whole else ""))
                share = 1 - left / max(self._study.sites.patience, left, 1e-9)
                self._waiting(f"{text} ({left:.0f} s more)", share)

    def work_in(self, view: View) -> None:
        study, size = self._study, len(view.members)
        try:
            last = self._train(view) if size > 1 or study.quorum == 1 else None
        except ViewBrokenError as error:
            self._trainer.logs.event(f"regrouping: {error}")
            with self._presence.updating() as logic:
                logic.failed(view)
            return
        finally:
            self._notebook.save()
            if self._notebook.is_outdated:
                self._whole = None
                self._update()
        if size == study.size and isinstance(last, Results):
            # On disk before the others hear of it, and may leave.
            self._whole = self._write(last, self._notebook.history, set(view.sites))
        self._update()
        with self._presence.updating() as logic:
            if logic.phase != "closed":
                self._last, self._history = last, self._notebook.history
                logic.ended(view, isinstance(last, Results) and size >= study.quorum)

    def conclude(self) -> Outcome:
        logic, study, last = self._presence.logic, self._study, self._last
        present = set(logic.settled.sites) if logic.settled else {logic.me}
        absent = self._absent(present)
        if isinstance(last, DsagdError) and not absent:
            raise last
        if self._whole:
            return self._whole
        if logic.too_late:
            why = "the others finished and left just as this site came back."
        elif len(present) < study.quorum or last is None:
            why = (
                f"gave up on {absent} after sites.patience={study.sites.patience:g} seconds, and "
                f"sites.quorum={study.sites.quorum} allows no result from {self._list(present)}."
            )
        elif isinstance(last, Results):
            message = f"the model and its proof lack the rows of {absent}. {_AGAIN} {last.message}"
            status = "partial" if last.status == "converged" else last.status
            last = replace(last, status=status, message=message.strip())
            return self._write(last, self._history, present)
        else:
            why = f"{absent} stayed away, and the others cannot train on their own: {last}."
        message = f"{why} The run is saved. {_AGAIN}"
        self._trainer.logs.event(message)
        if not self._notebook.has_model:
            stopped = Results("interrupted", message, None, None, None, {})
            self._write(stopped, self._notebook.history, present)
        for peer, trouble in sorted(self._presence.board.troubles.items()):
            if trouble and peer not in present:
                message += f"\n  {self._list([peer])} {trouble}"
        raise PeerError(message)

    def _train(self, view: View) -> Results | DsagdError:
        absent = self._absent(set(view.sites))
        self._said = ""
        self._say(f"training with {self._list(view.sites)}" + (absent and f"; absent: {absent}"))
        self._notebook.turn_page(self._said)
        links = ViewLinks(self._presence, view, self._study.names(view.sites), self._pulse)
        ending: Results | DsagdError
        try:
            ending = self._trainer.train(links, lambda: self._stepped(view))
        except (ViewBrokenError, _StuckError):
            raise
        except DsagdError as error:
            ending = error
            if absent:
                self._trainer.reporter.warn(f"these sites cannot train on their own: {error}")
        links.hang_up()
        return ending

    def _write(self, results: Results, history: list[Metrics], present: set[int]) -> Outcome:
        self._notebook.write(results, history, present)
        self._trainer.logs.event(f"wrote the results: {results.status}")
        return Outcome(results.status, results.message)

    def _stepped(self, view: View) -> None:
        self._poll()
        self._update()
        with self._presence.changed:
            self._presence.logic.stepped(view)

    def _update(self) -> None:
        start, logic = self._notebook.start, self._presence.logic
        with self._presence.changed:
            logic.merit, logic.has_model = start.merit if start else 0, self._whole is not None

    def _pulse(self, neighbour: str, seconds: float) -> None:
        self._poll()
        if seconds > max(self._study.sites.patience, STUCK_SECONDS):
            raise _StuckError(
                f"{neighbour} is linked, but it or a site behind it has not answered for "
                f"{seconds:.0f} seconds (sites.patience). The run is saved. {_AGAIN}"
            )
        self._trainer.reporter.loading(f"{self._said}; waiting for {neighbour}", 0.0)

    def _say(self, text: str) -> None:
        if text != self._said:
            self._said = text
            self._trainer.logs.event(text)
            self._trainer.reporter.inform(text)

    def _list(self, sites: Iterable[int]) -> str:
        return ", ".join(self._study.names(sites))

    def _absent(self, present: set[int]) -> str:
        return self._list(set(range(self._study.size)) - present)
