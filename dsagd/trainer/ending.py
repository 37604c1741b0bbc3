"""How a run ends, and what to tell the user when it has fallen short."""

from dataclasses import dataclass

from dsagd.problems.evaluation import Evaluation
from dsagd.runs.metrics import Status
from dsagd.trainer.job import Job

_WIDEN = "set dtype=float64"


@dataclass(frozen=True)
class Ending:
    status: Status
    message: str
    evaluation: Evaluation
    iteration: int


def shortfall(job: Job, now: Evaluation) -> str:
    accuracy, is_single = job.accuracy, job.loaded.settings.dtype == "float32"
    if accuracy is None:
        return ""
    cause = f"gap_bound is {now.gap_bound:.2g}"
    given, first = job.loaded.settings.method.gossip_rounds, job.plan.rules.first
    if now.at_limit and given == first.gossip_rounds:
        return (
            f"the run has stopped gaining, short of stop.accuracy={accuracy:g}: {cause}. "
            f"Raise method.gossip_rounds from {given}, or leave the choice to auto"
            + (f", or {_WIDEN}." if is_single else ".")
        )
    if now.at_limit:
        remedy = _WIDEN if is_single else "set data.scale, or raise problem.l2"
        return (
            f"rounding in dtype={job.loaded.settings.dtype} stops the run short of "
            f"stop.accuracy={accuracy:g}: {cause}. Raise stop.accuracy, or {remedy}."
        )
    if now.gap_bound <= accuracy < now.excess:
        worst = now.gap_bound + now.excess
        cause = f"the agents disagree, and one may be {worst:.2g} from the optimum"
    if job.plan.rules.guard == "none" and job.loaded.settings.stop.iterations == "auto":
        return (
            f"{job.plan.iterations:,} iterations of {job.method_name} did not prove "
            f"stop.accuracy={accuracy:g}: {cause}. Set data.scale, or raise problem.l2."
        )
    hint = f" If the gap has stopped falling, float32 is the limit: {_WIDEN}." if is_single else ""
    return (
        f"the cap of {job.plan.iterations:,} iterations came before "
        f"stop.accuracy={accuracy:g}: {cause}. Raise stop.iterations to go on.{hint}"
    )
