"""The loop that drives every method.

Between stretches of steps it pauses for three things, on three separate schedules:

- checks, which may stop or retune the run, at iterations that the run's identity fixes;
- lines of metrics, which only look;
- meetings, about twice a second, where the processes agree to save or to be interrupted.

So the clock, the log and the checkpoints never change a result. A checkpoint holds the state
before that iteration's check, which a resumed run therefore repeats.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from time import perf_counter
from typing import Protocol

import numpy as np
import torch

from dsagd.problems.degeneracy import DegenerateError
from dsagd.problems.evaluation import Evaluation
from dsagd.runs.checkpoints import Snapshot
from dsagd.runs.metrics import Metrics
from dsagd.trainer.assessment import held_out_scores
from dsagd.trainer.ending import Ending, shortfall
from dsagd.trainer.guard import DivergedError, Guard
from dsagd.trainer.job import Job
from dsagd.trainer.reporter import Reporter
from dsagd.trainer.state import State
from dsagd.trainer.threads import threads_for_algebra, threads_for_steps

_MEETING_SECONDS = 0.5
_CHECKPOINT_SECONDS = 30.0


__all__ = ["Ending", "Loop", "Recorder"]


class Recorder(Protocol):
    def record(self, metrics: Metrics) -> None: ...

    def note(self, iteration: int, event: str) -> None: ...

    def flush(self) -> None: ...

    def save(self, snapshot: Snapshot) -> None: ...


class Loop:
    def __init__(
        self, job: Job, recorder: Recorder, reporter: Reporter, interrupted: Callable[[], bool]
    ) -> None:
        self.state = State(job.method, Guard(job.plan, job.method), job.loaded.ledger)
        self._job, self._recorder, self._reporter = job, recorder, reporter
        self._interrupted = interrupted
        self._settings, self._world = job.loaded.settings, job.loaded.world
        self._ledger = job.loaded.ledger
        self._first_bound = 0.0
        self._latest: Metrics | None = None
        # Meetings are spaced in the cost model's units, which follow a change of batch size.
        self._work, self._work_per_meeting = 0.0, 20_000.0
        self._met = self._saved = perf_counter()
        self._save_seconds = 0.0

    def run(self) -> Ending:
        try:
            with threads_for_algebra(self._job.problem):
                return self._run()
        except DegenerateError as error:
            raise error.named(self._job.loaded.data.encoding) from None

    def _run(self) -> Ending:
        state, began_at = self.state, self.state.iteration
        while True:
            self._world.stage = f"the evaluation after gossip round {state.method.gossip.rounds}"
            interrupted = overdue = False
            if self._work >= self._work_per_meeting:
                interrupted, overdue = self._meet()
            every = self._settings.checkpoint.every
            due = overdue if every == "auto" else state.iteration % every == 0
            if due and state.iteration > began_at:
                self._save()
            before_check = self._ledger.rounds, self._ledger.bytes
            ending = self._look(interrupted)
            if ending:
                if ending.status != "diverged":
                    with self._uncounted(before_check):
                        self._save()
                return ending
            self._train()

    def _train(self) -> None:
        state, step = self.state, self.state.method.step
        tuning = state.method.tuning
        cost = self._job.plan.rules.iteration_cost(tuning) + (tuning.gossip_rounds or 1)
        affordable = max(1, math.ceil((self._work_per_meeting - self._work) / cost))
        pauses = [state.next_check, self._job.plan.iterations, state.iteration + affordable]
        for every in (self._settings.log.every, self._settings.checkpoint.every):
            if every != "auto":
                pauses.append(state.iteration - state.iteration % every + every)
        began, until = perf_counter(), min(pauses)
        with threads_for_steps(self._job.problem, state.method.tuning.batch_size):
            for iteration in range(state.iteration, until):
                step(iteration)
        if state.method.x.is_cuda:
            torch.cuda.synchronize(state.method.x.device)
        state.train_seconds += perf_counter() - began
        self._work += cost * (until - state.iteration)
        state.iteration = until

    def _meet(self) -> tuple[bool, bool]:
        """Whether any process was interrupted, and whether a checkpoint is due."""
        now = perf_counter()
        overdue = now - self._saved > max(_CHECKPOINT_SECONDS, 20 * self._save_seconds)
        own = np.array([self._interrupted(), overdue, now - self._met], dtype=float)
        interrupted, overdue, seconds = self._world.max(own).tolist()
        self._work_per_meeting = self._work * min(4, _MEETING_SECONDS / seconds)
        self._work, self._met = 0.0, now
        with self._world.together():
            self._recorder.flush()
        self._report()
        return bool(interrupted), bool(overdue)

    def _save(self) -> None:
        began = perf_counter()
        self._world.stage = f"the checkpoint after gossip round {self.state.method.gossip.rounds}"
        self._recorder.save(self.state.snapshot())
        self._saved = perf_counter()
        self._save_seconds = self._saved - began

    def _look(self, interrupted: bool) -> Ending | None:
        """Evaluate if this iteration calls for it, and say if the run ends here."""
        state, every, accuracy = self.state, self._settings.log.every, self._job.accuracy
        is_check = state.iteration >= state.next_check
        is_line = is_check if every == "auto" else state.iteration % every == 0
        is_last = interrupted or state.iteration >= self._job.plan.iterations
        if not (is_check or is_line or is_last):
            return None
        began = perf_counter()
        with nullcontext() if is_check or is_last else self._uncounted():
            now = self._evaluate()
        is_last |= bool(accuracy and now.at_limit)
        converged = (is_check or is_last) and bool(accuracy and now.proves(accuracy))
        if is_line or is_last or converged:
            self._record(now)
        state.evaluation_seconds += perf_counter() - began
        if converged:
            return Ending("converged", "", now, state.iteration)
        try:
            if is_last and not now.finite and not interrupted:
                self._review(now)  # gives up, or goes back to the best point
                self._record(now := self._evaluate())
            elif is_check and not is_last:
                self._review(now)
        except DivergedError as error:
            self._record(now)
            return Ending("diverged", str(error), now, state.iteration)
        if interrupted:
            return Ending("interrupted", "the same command resumes the run", now, state.iteration)
        if is_last:
            return Ending("finished", shortfall(self._job, now), now, state.iteration)
        return None

    @contextmanager
    def _uncounted(self, at: tuple[int, int] | None = None) -> Iterator[None]:
        """Leave the ledger as it is now; in the meantime it may stand `at` earlier counts."""
        ledger = self._ledger
        counts = ledger.rounds, ledger.bytes
        ledger.rounds, ledger.bytes = at or counts
        yield
        ledger.rounds, ledger.bytes = counts

    def _evaluate(self) -> Evaluation:
        plan = self._job.plan
        if self.state.iteration == 0 and plan.rules.guard != "none" and not self._job.is_warm:
            return plan.situation.start  # the guard has measured it already
        return plan.rules.evaluate(self.state.method)

    def _review(self, now: Evaluation) -> None:
        state = self.state
        known = len(state.guard.watch.events)
        state.guard.review(state.iteration, now)
        state.next_check = self._job.plan.rules.next_check(state.iteration, state.method.tuning)
        for event in state.guard.watch.events[known:]:
            self._recorder.note(state.iteration, event)

    def _record(self, now: Evaluation) -> None:
        state, method = self.state, self.state.method
        if not now.finite or (self._latest and self._latest.iteration == state.iteration):
            return
        scores = held_out_scores(self._job, now.mean)
        self._latest = Metrics(
            iteration=state.iteration,
            rounds=method.gossip.rounds,
            samples_per_agent=method.oracle.samples,
            bytes_sent=method.gossip.bytes_sent,
            objective=now.objective,
            gap_bound=now.gap_bound,
            consensus_error=now.consensus_error,
            train_seconds=state.train_seconds,
            gradient_seconds=method.oracle.seconds,
            gossip_seconds=method.gossip.seconds,
            test_accuracy=scores.accuracy if scores else None,
            test_rmse=scores.rmse if scores else None,
            test_auc=scores.auc if scores else None,
            test_log_loss=scores.log_loss if scores else None,
            total_rounds=method.gossip.rounds + self._ledger.rounds,
            total_bytes=method.gossip.bytes_sent + self._ledger.bytes,
        )
        self._first_bound = self._first_bound or now.gap_bound
        self._recorder.record(self._latest)
        self._report()

    def _report(self) -> None:
        if self._latest is None:
            return
        accuracy, start = self._job.accuracy, self._first_bound
        done = self.state.iteration / self._job.plan.iterations
        if accuracy and start > accuracy:
            gained = math.log(start) - math.log(max(self._latest.gap_bound, accuracy))
            done = max(done, gained / (math.log(start) - math.log(accuracy)))
        self._reporter.advance(self.state.iteration, min(done, 1.0), self._latest)
