"""At each check: retune the method, and notice when the run has gone wrong."""

import math
from dataclasses import dataclass, field

import torch
from torch import Tensor

from dsagd.methods.base import Method, Tuning
from dsagd.methods.situation import Progress
from dsagd.planning.plan import Plan
from dsagd.problems.evaluation import Evaluation

_PATIENCE = 5
"""The bad checks in a row that end a run with the user's own numbers."""
_MAX_CAUTION = 12


class DivergedError(Exception):
    """The message names the setting to change."""


@dataclass
class Watch:
    """The guard's memory, all of which a checkpoint keeps."""

    best: dict[str, float]
    """The figures of the evaluation with the lowest objective."""
    level: float
    previous_objective: float
    record_gap: float
    record_iteration: int = 0
    caution: int = 0
    bad_checks: int = 0
    events: list[str] = field(default_factory=list)


class Guard:
    def __init__(self, plan: Plan, method: Method) -> None:
        self._situation, self._rules, self._method = plan.situation, plan.rules, method
        situation = plan.situation
        self.best_mean = torch.zeros_like(method.x[0])
        self.watch = Watch({}, 0.0, 0.0, 0.0)
        if plan.rules.guard != "none":
            start = situation.start
            self.watch = Watch(
                _figures(start), situation.opening.level, start.objective, start.gap_bound
            )
        self._rounding = 100 * torch.finfo(method.x.dtype).eps
        self._given = [
            key
            for key in ("gossip_rounds", "batch_size", "smoothness", "strong_convexity")
            if getattr(situation.settings, key) not in ("auto", "full")
        ]

    @property
    def shared(self) -> dict[str, Tensor]:
        """The tensors that are the same for all agents, its own and the method's."""
        return {"best_mean": self.best_mean} | self._rules.shared(self._method)

    def review(self, iteration: int, now: Evaluation) -> None:
        watch = self.watch
        self._rules.react(self._method, iteration, now)
        if self._rules.guard == "none":
            return
        if now.finite and now.objective <= watch.best["objective"]:
            watch.best, self.best_mean = _figures(now), now.mean.clone()
        if self._rules.guard == "blow-up":
            # Without momentum, noise alone can keep the objective high; only a blow-up counts.
            self._give_up_if(self._exploded(now), iteration, now)
        elif self._given:
            self._review_given(iteration, now)
        else:
            self._review_auto(iteration, now)

    def _review_auto(self, iteration: int, now: Evaluation) -> None:
        watch = self.watch
        far_back = self._lost_ground(now, min(watch.best["gap_bound"], self._gained() / 2))
        # Without a noise floor a rise is a bad sign, and momentum was stopped at the first one.
        # A bounded loss can oscillate for ever without getting far worse.
        risen = not self._rules.may_rise(watch.caution) and self._lost_ground(now, 0.0)
        watch.bad_checks = watch.bad_checks + 1 if risen else 0
        if far_back or (watch.bad_checks > 1 and watch.caution < _MAX_CAUTION):
            self._give_up_if(watch.caution >= _MAX_CAUTION, iteration, now)
            self._recover(iteration)
        else:
            self._advance(iteration, now)

    def _review_given(self, iteration: int, now: Evaluation) -> None:
        """The user's numbers may leave a noise floor, which is no failure."""
        watch = self.watch
        allowance = max(self._gained() / 2, 0.05 * self._situation.start.objective)
        watch.bad_checks = watch.bad_checks + 1 if self._lost_ground(now, allowance) else 0
        if watch.bad_checks < _PATIENCE and not self._exploded(now):
            self._advance(iteration, now)
            return
        helpless = "gossip_rounds" in self._given or watch.caution >= 3
        self._give_up_if(helpless, iteration, now)
        self._recover(iteration)

    def _advance(self, iteration: int, now: Evaluation) -> None:
        method, watch, tuning = self._method, self.watch, self._method.tuning
        guaranteed = self._rules.guaranteed_gap(method, now)
        watch.level = max(min(watch.level, now.gap_bound, guaranteed), 1e-300)
        if now.objective > watch.previous_objective and not self._rules.may_rise(watch.caution):
            self._rules.after_rise(method)
        watch.previous_objective = now.objective
        if now.gap_bound < watch.record_gap / 2 or self._at_rounding(now):
            watch.record_gap, watch.record_iteration = now.gap_bound, iteration
        patience = 30 + 4 * math.sqrt(tuning.smoothness / tuning.strong_convexity)
        stalled = iteration - watch.record_iteration > patience
        if stalled and not self._given and watch.caution < _MAX_CAUTION:
            self._take_care(iteration, now, "stalled")
        else:
            method.tuning = self._rules.retune(Progress(now, watch.level, watch.caution))

    def _recover(self, iteration: int) -> None:
        best = Evaluation(self.best_mean, **self.watch.best)
        self._take_care(iteration, best, "unstable, so back to the best point")
        self.watch.previous_objective, self.watch.bad_checks = best.objective, 0
        for copies in self._method.gossip.saved().values():
            copies.zero_()  # compressed gossip remembers the values that blew up
        self._rules.start_at(self._method, self.best_mean)

    def _take_care(self, iteration: int, at: Evaluation, why: str) -> None:
        watch, before = self.watch, self._method.tuning
        watch.caution += 1
        watch.record_gap, watch.record_iteration = at.gap_bound, iteration
        self._method.tuning = self._rules.retune(Progress(at, watch.level, watch.caution))
        watch.events.append(
            f"iteration {iteration}: {why}; {_changes(before, self._method.tuning)}"
        )

    def _gained(self) -> float:
        return self._situation.start.objective - self.watch.best["objective"]

    def _lost_ground(self, now: Evaluation, allowance: float) -> bool:
        rounding = self._rounding * self._situation.start.objective
        return not now.finite or now.objective > self.watch.best["objective"] + allowance + rounding

    def _exploded(self, now: Evaluation) -> bool:
        return not now.finite or now.objective > 100 * self._situation.start.objective

    def _at_rounding(self, now: Evaluation) -> bool:
        """Whether the gradient is as small as this precision can make it."""
        situation = self._situation
        pull = situation.constants.smoothness_bound**2 * now.squared_norm
        noise = self._rounding**2 * (pull + now.variance + now.heterogeneity)
        return 2 * situation.problem.l2 * now.gap_bound <= noise

    def _give_up_if(self, hopeless: bool, iteration: int, now: Evaluation) -> None:
        if hopeless:
            raise DivergedError(
                f"the objective is {now.objective:.4g} at iteration {iteration}, after a best of "
                f"{self.watch.best['objective']:.4g}; {self._advice()}"
            )

    def _advice(self) -> str:
        tuning, spectrum = self._method.tuning, self._situation.spectrum
        remedies = {
            "gossip_rounds": f"raise method.gossip_rounds from {tuning.gossip_rounds}",
            "smoothness": "raise method.smoothness",
            "batch_size": f"raise method.batch_size from {tuning.batch_size}",
            "strong_convexity": "raise method.strong_convexity",
        }
        keys = [key for key in remedies if key in self._given]
        well_mixed = spectrum.contraction(tuning.gossip_rounds or 1, tuning.polynomial) < 1e-3
        if well_mixed and "gossip_rounds" in keys:
            keys.append(keys.pop(0))
        advice = [remedies[key] for key in keys]
        if tuning.step_size is not None:
            advice.insert(0, f"lower method.step_size from {tuning.step_size:.3g}")
        if self._situation.settings.compression != "none":
            advice.append("set method.compression=none")
        if not advice:
            return "set data.scale, or raise problem.l2"
        return ", or ".join(advice) + (", or leave the choice to auto" if keys else "")


def _figures(evaluation: Evaluation) -> dict[str, float]:
    return {name: value for name, value in vars(evaluation).items() if name != "mean"}


def _changes(before: Tuning, after: Tuning) -> str:
    def show(value: float | None) -> str:
        return "full" if value is None else f"{value:.4g}"

    changed = [
        f"{name} {show(getattr(before, name))} -> {show(getattr(after, name))}"
        for name in ("batch_size", "gossip_rounds", "smoothness")
        if getattr(before, name) != getattr(after, name)
    ]
    return ", ".join(changed) or "nothing changed yet"
