"""The numbers of the baselines, and of a user's own method. They do not change during a run."""

import math
from collections.abc import Callable

from dsagd.methods.base import Tuning
from dsagd.planning.situation import Situation, Tuner
from dsagd.topology.spectrum import Polynomial

_SGD_BATCH = 32


def tune_dsgd(situation: Situation) -> Tuner:
    batch_size = situation.batch_or(_SGD_BATCH)
    row_smoothness = situation.constants.smoothness_bound / batch_size if batch_size else 0.0
    step = _step(situation, lambda: 1 / (_local_smoothness(situation) + row_smoothness))
    decay = situation.settings.step_decay
    if decay == "auto":
        # A step that the user gave stays constant; ours ends at the usual 2/(μk).
        is_ours = situation.settings.step_size == "auto"
        decay = step * situation.strong_convexity / 2 if is_ours else 0.0
    return _fixed(situation, step, batch_size=batch_size, decay=decay)


def tune_extra(situation: Situation) -> Tuner:
    # EXTRA converges for steps below (1 + λ_min(W)) / L.
    limit = 1 + situation.spectrum.lowest
    return _fixed(situation, _step(situation, lambda: 0.9 * limit / _local_smoothness(situation)))


def tune_diging(situation: Situation) -> Tuner:
    # On equal quadratics the limit is (1 + λ_min(W))² / 2L; the proven step is far smaller.
    spectrum = situation.spectrum
    limit = (1 + spectrum.lowest) ** 2 / 2 if spectrum.static else min(0.25, 2 / spectrum.chi)
    return _fixed(situation, _step(situation, lambda: 0.9 * limit / _local_smoothness(situation)))


def tune_mudag(situation: Situation) -> Tuner:
    step = _step(situation, lambda: 1 / situation.mean_smoothness)
    polynomial: Polynomial = "chebyshev" if situation.chebyshev else "heavy_ball"
    contraction = 0.1 / max(1.0, step * situation.constants.max_smoothness)
    rounds = situation.spectrum.rounds_for(contraction, polynomial)
    return _fixed(situation, step, rounds=rounds, polynomial=polynomial)


def tune_apm_c(situation: Situation) -> Tuner:
    step = _step(situation, lambda: 1 / _local_smoothness(situation))
    polynomial: Polynomial = "chebyshev" if situation.settings.chebyshev is True else "heavy_ball"
    return _fixed(situation, step, rounds=None, polynomial=polynomial)


def tune_custom(situation: Situation) -> Tuner:
    decay = situation.settings.step_decay
    step = _step(situation, lambda: 1 / _local_smoothness(situation))
    return _fixed(situation, step, decay=0.0 if decay == "auto" else decay)


def _local_smoothness(situation: Situation) -> float:
    given = situation.settings.smoothness
    return situation.constants.max_smoothness if given == "auto" else given


def _step(situation: Situation, auto: Callable[[], float]) -> float:
    given = situation.settings.step_size
    return auto() if given == "auto" else given


def _fixed(
    situation: Situation,
    step: float,
    batch_size: int | None = None,
    rounds: int | None = 1,
    polynomial: Polynomial = "plain",
    decay: float | None = None,
) -> Tuner:
    settings = situation.settings
    if isinstance(settings.gossip_rounds, int):
        rounds = settings.gossip_rounds
    # These methods are defined with W itself, so their one round is accelerated only on request.
    if (
        polynomial == "plain"
        and situation.chebyshev
        and (settings.chebyshev is True or rounds != 1)
    ):
        polynomial = "chebyshev"
    tuning = Tuning(
        situation.batch_or(batch_size or math.inf),
        rounds,
        polynomial,
        situation.mean_smoothness,
        situation.strong_convexity,
        step,
        decay,
    )
    return lambda _: tuning
