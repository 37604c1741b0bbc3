"""A site's run: train in one view after another, until the sites agree to leave."""

import hashlib
import json
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace

from dsagd.errors import DsagdError, PeerError
from dsagd.gossip.world import World
from dsagd.runs.folder import claim_folder
from dsagd.sites.logs import Logs
from dsagd.sites.notebook import Notebook
from dsagd.sites.presence import Presence, ViewBrokenError
from dsagd.sites.rows import read_rows
from dsagd.sites.study import Study
from dsagd.sites.training import Trainer
from dsagd.sites.view_links import ViewLinks
from dsagd.sites.views import View
from dsagd.topology.picture import draw
from dsagd.topology.schedule import Schedule
from dsagd.trainer.reporter import Reporter
from dsagd.trainer.results import Results

Waiting = Callable[[str, float], None]
"""Hears a few times a second whom the site is waiting for, and the share of its patience used."""


@dataclass(frozen=True)
class Outcome:
    """Of a site that ends with results in its folder."""

    status: str
    message: str


def fit(study: Study, reporter: Reporter, waiting: Waiting, poll: Callable[[], None]) -> Outcome:
    """`poll` may raise to stop the site. Without a result, this raises and says why."""
    rows, settings = read_rows(study, reporter.loading), study.settings
    with claim_folder(study.folder, settings, World()) as folder:
        notebook = Notebook(folder, reporter.warn)
        folder.begin(settings)
        graph = Schedule.from_graphs([study.links], study.size)
        notebook.journal.open(settings, lambda: draw(graph), [])
        logs = Logs(folder.path, study.names(range(study.size)), reporter.warn)
        presence = Presence(study, logs)
        with closing(notebook.journal):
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
        terms = json.dumps([dict(self._study.roster.terms), trainer.rows.train.digest])
        self._task = hashlib.sha256(terms.encode()).hexdigest()
        self._whole: Outcome | None = None
        """Of all members' rows, and on disk."""
        if self._notebook.is_done(self._task):
            self._whole = Outcome("converged", "")
            trainer.reporter.inform(
                "this site has the model; it stays a little for any that lack it"
            )
        self._last: Results | DsagdError | None = None
        """How the trainer ended in the last view in which it did."""
        self._tried: View | None = None
        self._said = ""
        self._update()

    def next_view(self) -> View | None:
        logic = self._presence.logic
        while True:
            with self._presence.changed:
                if logic.phase == "closed":
                    return None
                if logic.view is not self._tried:
                    self._tried = logic.view
                    return logic.view
                self._presence.wait(0.25)
                present, left = logic.present, max(logic.patience_left, 0)
            self._poll()
            if absent := self._absent(present):
                text = f"present: {self._list(present)}; waiting for {absent}"
                self._say(text)
                share = 1 - left / max(self._study.sites.patience, left, 1e-9)
                self._waiting(f"{text} ({left:.0f} s more)", share)

    def work_in(self, view: View) -> None:
        study, size = self._study, len(view.members)
        last: Results | DsagdError | None = None
        if size > 1 or study.quorum == 1:
            absent = self._absent(set(view.sites))
            text = f"training with {self._list(set(view.sites))}" + (
                absent and f"; absent: {absent}"
            )
            self._say(text, again=True)
            self._notebook.turn_page(text)
            links = ViewLinks(self._presence, view, study.names(view.sites), self._pulse)
            try:
                last = self._trainer.train(links, lambda: self._stepped(view))
            except ViewBrokenError as error:
                self._trainer.logs.event(f"regrouping: {error}")
                self._notebook.save()
                with self._presence.updating() as logic:
                    logic.failed(view)
                return
            except DsagdError as error:
                last = error
                if size < study.size:
                    self._trainer.reporter.warn(f"these sites cannot train on their own: {error}")
            links.hang_up()
        if size == study.size and isinstance(last, Results):
            # On disk before the others hear of it, and may leave.
            self._whole = self._write(last, view)
            self._notebook.converged_on = self._task if last.status == "converged" else None
        self._notebook.save()
        self._last = last
        self._update()
        with self._presence.updating() as logic:
            logic.ended(view, isinstance(last, Results) and size >= study.quorum)

    def conclude(self) -> Outcome:
        logic, study, last = self._presence.logic, self._study, self._last
        view = logic.settled
        present = set(view.sites) if view else {logic.me}
        if isinstance(last, DsagdError) and len(present) == study.size:
            raise last
        if self._whole:
            return self._whole
        absent, again = self._absent(present), "Run the same command at every site to complete it."
        if logic.too_late:
            why = "the others finished and left just as this site came back."
        elif len(present) < study.quorum:
            why = (
                f"gave up on {absent} after sites.patience={study.sites.patience:g} seconds, and "
                f"sites.quorum={study.sites.quorum} allows no result from {self._list(present)}."
            )
        elif view and isinstance(last, Results):
            message = f"the model and its proof lack the rows of {absent}. {again} {last.message}"
            status = "partial" if last.status == "converged" else last.status
            return self._write(replace(last, status=status, message=message.strip()), view)
        else:
            why = f"{absent} stayed away, and the others cannot train on their own: {last}."
        troubles = [
            f"\n  {study.names([peer])[0]} {trouble}"
            for peer, trouble in sorted(self._presence.board.troubles.items())
            if trouble and peer not in present
        ]
        message = f"{why} The run is saved. {again}"
        self._trainer.logs.event(message)
        if not (self._notebook.folder.path / "model.pt").exists():
            self._write(Results("interrupted", message, None, None, None, {}), None)
        raise PeerError(message + "".join(troubles))

    def _write(self, results: Results, view: View | None) -> Outcome:
        study, covered = self._study, view.sites if view else []
        absent = set(range(study.size)).difference(covered or self._presence.logic.present)
        extra = {"sites": study.names(covered), "absent": study.names(absent)}
        self._notebook.converged_on = None
        self._notebook.save()
        results.write(self._notebook.folder, self._notebook.journal.history, extra)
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

    def _pulse(self, neighbour: str) -> None:
        self._poll()
        self._trainer.reporter.loading(f"{self._said}; waiting for {neighbour}", 0.0)

    def _say(self, text: str, again: bool = False) -> None:
        if again or text != self._said:
            self._said = text
            self._trainer.logs.event(text)
            self._trainer.reporter.inform(text)

    def _list(self, sites: set[int]) -> str:
        return ", ".join(self._study.names(sites))

    def _absent(self, present: set[int]) -> str:
        return self._list(set(range(self._study.size)) - present)
