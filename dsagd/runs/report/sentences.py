"""A run in words: what it minimised, what it proved, and what that cost."""

import math

from rich.filesize import decimal

from dsagd.runs.report.content import Report


def verdict(report: Report) -> str:
    """The status, where `finished` would sound like success."""
    summary = report.summary
    return "stopped short" if summary.status == "finished" and summary.message else summary.status


def proof(report: Report) -> str:
    summary = report.summary
    stopped = f"{summary.message[:1].upper()}{summary.message[1:].rstrip('.')}."
    if report.model is None:
        return f"The run left no model, and proved nothing. {stopped}"
    proven = "Nothing is proven about its distance from the best model."
    if gap := bound(report):
        whose = f"the rows of {', '.join(summary.sites)}" if summary.sites else "the pooled rows"
        proven = (
            f"The objective, {summary.objective:.10g}, is within {gap} "
            f"of the least that any model reaches on {whose}."
        )
    opening = {
        "converged": "Converged.",
        "partial": f"Partial: without the rows of {', '.join(summary.absent) or 'some sites'}.",
        "interrupted": "Interrupted before it converged.",
    }.get(summary.status, "Not converged." if summary.message else "Stopped at the cap.")
    return " ".join([opening, proven, *([stopped] if summary.message else [])])


def cost(report: Report) -> str:
    summary = report.summary
    steps = f"{_count(summary.iteration, 'iteration')} of {summary.chosen.method}"
    if summary.total_rounds is None or summary.total_bytes is None:
        return f"{steps}, with {_count(summary.rounds, 'round')} and {decimal(summary.bytes_sent)}"
    if summary.chosen.agents == 1:
        return steps
    rounds = _count(summary.total_rounds, "round")
    return f"{steps}, with {rounds} and {decimal(summary.total_bytes)} in all"


def bound(report: Report) -> str | None:
    """The gap's bound in two digits, rounded up so that it is still a bound."""
    gap = report.summary.gap_bound
    if gap is None or not math.isfinite(gap):
        return None
    text = f"{gap:.1e}"
    if float(text) < gap:
        text = f"{float(text) + 10.0 ** (int(text.partition('e')[2]) - 1):.1e}"
    return text


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def objective(report: Report) -> str:
    chosen, labels, (l2, l1) = report.summary.chosen, report.labels, report.penalties
    kind = {
        "logistic": "Logistic regression",
        "softmax": "Softmax regression",
        "least_squares": "Least-squares regression",
    }.get(chosen.loss, "A linear model with a custom loss")
    if labels:
        kind += f" of {labels[1]} against {labels[0]}" if len(labels) == 2 else ""
        kind += f" of {len(labels):,} classes" if len(labels) > 2 else ""
    rows = f"{_count(report.findings.train.rows, 'row')} of " if report.findings else "the rows of "
    terms = [f"{name} = {value:.4g}" for name, value in (("l2", l2), ("l1", l1)) if value]
    penalty = " and ".join(terms) or ("problem.l2=auto" if l2 is None else "no penalty")
    return f"{kind}, on {rows}{_count(chosen.agents, 'agent')}, with {penalty}."
