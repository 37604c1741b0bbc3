"""Running a sweep: f* for each problem, the baselines' best steps, then every variant and seed."""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from dsagd.config.data import is_private
from dsagd.config.loading import amend, validate
from dsagd.config.references import verbatim
from dsagd.config.settings import Settings
from dsagd.config.sweep import Sweep, Variant
from dsagd.experiments.outcomes import OPTIMUM_ACCURACY, Outcome
from dsagd.experiments.workers import Named, Workers, first_tuning, is_done, train_one
from dsagd.runs.folder import read_summary


def run_sweep(sweep: Sweep, workers: Workers, say: Callable[[str], None]) -> list[Outcome]:
    minima = _find_minima(sweep, workers, say)
    variants = (
        _pick_steps(sweep, workers, minima, say) if sweep.options.step_factors else sweep.variants
    )
    jobs = [_placed(sweep, variant.name, run) for variant in variants for run in variant.runs]
    pending = [job for job in jobs if not is_done(job[1])]
    if len(pending) < len(jobs):
        say(f"skipping {len(jobs) - len(pending)} finished runs of {len(jobs)}")
    workers.map("runs", train_one, pending)
    return [_outcome(job, minima) for job in jobs]


def _placed(sweep: Sweep, name: str, settings: Settings) -> Named:
    """A folder follows from the name and the settings, so editing a sweep keeps its other runs."""
    slug = re.sub(r"[^A-Za-z0-9.=]+", "_", name).strip("_.")[:80] or "run"
    folder = sweep.folder / "runs" / f"{slug}-seed{settings.seed}-{settings.digest(name)}"
    return name, settings.model_copy(update={"output": str(folder)})


def _outcome(job: Named, minima: dict[str, float]) -> Outcome:
    name, settings = job
    return Outcome.read(name, Path(settings.output or ""), minima[_centralized(settings).digest()])


def _centralized(settings: Settings) -> Settings:
    """The same objective, solved as directly as its files allow."""
    data = settings.data.model_dump(exclude={"test", "partition", "concentration"})
    return validate(
        Settings,
        {
            "agents": settings.agents if is_private(settings.data.train) else 1,
            "data": verbatim(data),
            "problem": verbatim(settings.problem.model_dump()),
            "graph": {"kind": "complete"},
            "method": {"name": "auto", "batch_size": "full"},
            "stop": {"accuracy": OPTIMUM_ACCURACY},
        },
    )


def _placed_optimum(sweep: Sweep, settings: Settings) -> Settings:
    """A sweep that 0.1.0 began keeps its own, which alone can tell if the data has changed."""
    earlier = _placed(sweep, "optimum", amend(settings, {"method.name": "tracked_dsagd"}))[1]
    return (
        earlier if Path(earlier.output or "").is_dir() else _placed(sweep, "optimum", settings)[1]
    )


def _find_minima(sweep: Sweep, workers: Workers, say: Callable[[str], None]) -> dict[str, float]:
    problems = [(variant.name, _centralized(variant.runs[0])) for variant in sweep.variants]
    jobs = {s.digest(): (name, _placed_optimum(sweep, s)) for name, s in problems}
    # A finished one only resumes and stops, which also proves that its data is unchanged.
    workers.map("optima", train_one, list(jobs.values()))
    minima = {}
    for key, (name, settings) in jobs.items():
        summary = read_summary(Path(settings.output or ""))
        minima[key] = summary["objective"]
        if summary["status"] != "converged":
            say(f"warning: f* of variant {name} is known only to {summary['gap_bound']:.1e}")
    return minima


def _pick_steps(
    sweep: Sweep, workers: Workers, minima: dict[str, float], say: Callable[[str], None]
) -> list[Variant]:
    """On the first seed: the step that reaches the finest accuracy in the fewest rounds."""
    factors = sorted(set(sweep.options.step_factors))
    tunable = [variant for variant in sweep.variants if variant.runs[0].method.step_size == "auto"]
    autos = workers.map("steps", first_tuning, [(v.name, v.runs[0]) for v in tunable])
    trials: dict[str, list[Named]] = {}
    for variant, auto in zip(tunable, autos, strict=True):
        if auto.step_size is None:
            continue
        trials[variant.name] = []
        for factor in factors:
            changes = {"method.step_size": float(f"{factor * auto.step_size:.3g}")}
            if auto.step_decay and variant.runs[0].method.step_decay == "auto":
                changes["method.step_decay"] = float(f"{factor * auto.step_decay:.3g}")
            trials[variant.name].append(
                _placed(sweep, variant.name, amend(variant.runs[0], changes))
            )
    pending = [job for jobs in trials.values() for job in jobs if not is_done(job[1])]
    workers.map("step sizes", train_one, pending)

    def rank(job: Named) -> tuple[float, ...]:
        outcome = _outcome(job, minima)
        if read_summary(outcome.folder)["status"] == "diverged":
            return (math.inf, math.inf)
        finest = min(sweep.options.accuracies)
        return outcome.cost(finest, "rounds"), outcome.gaps[-3:].max()

    picked = {name: min(jobs, key=rank) for name, jobs in trials.items()}
    for name, job in picked.items():
        if len(factors) > 2 and job in (trials[name][0], trials[name][-1]):
            say(f"warning: the best step of {name} is at an end of sweep.step_factors")
    return [
        replace(v, runs=[r.model_copy(update={"method": picked[v.name][1].method}) for r in v.runs])
        if v.name in picked
        else v
        for v in sweep.variants
    ]
