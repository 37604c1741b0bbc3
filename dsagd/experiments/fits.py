"""Power laws fitted over a variant's grid, beside the exponents that theory predicts."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from dsagd.config.sweep import Fit, Sweep
from dsagd.experiments.outcomes import Outcome, by_variant
from dsagd.experiments.plots import COLOURS, literal, save_figure, use_log_axes
from dsagd.runs.folder import read_summary

_TITLES = {
    "sqrt_kappa": r"$\sqrt{\kappa}$",
    "chi": r"$\chi$",
    "total_batch": r"agents $\times$ batch size",
    "iterations": "iterations to a gap of {:g}",
    "rounds": "rounds to a gap of {:g}",
    "total_rounds": "total rounds to a gap of {:g}",
    "floor": "noise floor of the gap",
}


@dataclass(frozen=True)
class Fitted:
    fit: Fit
    points: NDArray[np.float64]
    """[points, 2]: medians over seeds. Those that never reached the accuracy are left out."""
    slope: float
    """NaN with fewer than two different points."""


def fit_all(sweep: Sweep, outcomes: list[Outcome]) -> list[Fitted]:
    groups, accuracy, results = by_variant(outcomes), min(sweep.options.accuracies), []
    for fit in sweep.options.fits:
        members = [groups[v.name] for v in sweep.variants if v.family == fit.variant]
        points = np.array(
            [np.median([_point(fit, r, accuracy) for r in runs], 0) for runs in members]
        )
        points = points[(np.isfinite(points) & (points > 0)).all(axis=1)]
        enough = len(set(points[:, 0])) > 1
        slope = (
            float(np.polyfit(np.log(points[:, 0]), np.log(points[:, 1]), 1)[0])
            if enough
            else math.nan
        )
        results.append(Fitted(fit, points, slope))
    return results


def plot_fits(results: list[Fitted], accuracy: float, output: Path) -> None:
    panels: dict[tuple[str, str], list[Fitted]] = {}
    for result in results:
        panels.setdefault((result.fit.x, result.fit.y), []).append(result)
    figure = Figure(figsize=(4 * len(panels), 4.4), layout="constrained")
    row = figure.subplots(1, len(panels), squeeze=False)[0]
    for axes, ((x, y), members) in zip(row, panels.items(), strict=True):
        axes.set(xlabel=_TITLES[x], ylabel=_TITLES[y].format(accuracy))
        for number, result in enumerate(m for m in members if math.isfinite(m.slope)):
            colour, (xs, ys) = COLOURS[number % len(COLOURS)], result.points.T
            label = (
                f"{result.fit.variant}: slope {result.slope:.2f}, theory {result.fit.predicted:g}"
            )
            axes.plot(xs, ys, "o", color=colour, label=literal(label))
            ends, (middle_x, middle_y) = (
                np.array([xs.min(), xs.max()]),
                np.log(result.points).mean(0),
            )
            for slope, dash in ((result.slope, "-"), (result.fit.predicted, ":")):
                axes.plot(
                    ends, np.exp(middle_y + slope * (np.log(ends) - middle_x)), dash, color=colour
                )
        if axes.lines:
            use_log_axes(axes)
            axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.16), frameon=False)
    figure.suptitle("solid: fitted; dotted: the theory's slope", fontsize=10)
    save_figure(figure, output)


def _point(fit: Fit, outcome: Outcome, accuracy: float) -> tuple[float, float]:
    chosen = read_summary(outcome.folder)["chosen"]
    batch = math.nan if chosen.get("batch_size", "full") == "full" else chosen["batch_size"]
    # A method that uses curvature has no L or μ.
    condition = chosen.get("smoothness", math.nan) / (chosen.get("strong_convexity") or math.nan)
    x = {
        "sqrt_kappa": math.sqrt(condition),
        "chi": chosen["chi"],
        "total_batch": chosen["agents"] * batch,
    }[fit.x]
    if fit.y != "floor":
        return x, outcome.cost(accuracy, fit.y)
    iterations = outcome.column("iteration")
    return x, float(outcome.gaps[iterations >= iterations[-1] / 2].mean())
