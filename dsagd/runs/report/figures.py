"""A report's two figures, as SVG."""

import io
import math
import warnings
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dsagd.escaping import printable
from dsagd.runs.report.content import Report

_BLUE, _ORANGE, _GREY = "#0072B2", "#D55E00", "#777777"
_MOST_EFFECTS, _LONGEST_NAME, _MOST_POINTS = 25, 40, 1000


def effects_figure(report: Report) -> tuple[str, str] | None:
    """The picture, and its caption."""
    coefficients = report.coefficients
    if coefficients is None or not len(positions := coefficients.largest(_MOST_EFFECTS)):
        return None
    rows = list(coefficients.rows(positions))
    units = coefficients.units[positions // coefficients.values.shape[1]]
    effects = np.array([row.value for row in rows]) * units
    axes = _axes(0.9 + 0.25 * len(rows))
    places, colours = np.arange(len(rows)), np.where(effects > 0, _BLUE, _ORANGE).tolist()
    axes.axvline(0, color=_GREY, linewidth=0.8)
    if coefficients.errors is None:
        axes.barh(places, effects, height=0.62, color=colours)
    else:
        lows, highs = np.array([[row.low, row.high] for row in rows]).T * units
        axes.hlines(places, lows, highs, colors=colours, linewidth=1.8)
        axes.scatter(effects, places, color=colours, zorder=3)
    names = [_short(r.name) + ("" if r.label is None else f" → {_short(r.label)}") for r in rows]
    axes.set_yticks(places, names, parse_math=False)
    axes.set_ylim(len(rows) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="y", visible=False)
    score = "score" if report.labels else "prediction"
    axes.set_xlabel(f"change in the {'log odds' if coefficients.are_log_odds else score}")
    step = "one unit of each column"
    if report.findings and report.findings.spreads:
        step = "one standard deviation of each column or indicator"
    elif (units != 1).any():
        scaled = (
            "largest value" if report.settings.data.scale == "max_abs" else "standard deviation"
        )
        step = f"one {scaled} of each scaled column, and one unit of any other"
    which = "The largest effects" if len(rows) == _MOST_EFFECTS else "The effects"
    lines = "" if coefficients.errors is None else " The lines are 95% confidence intervals."
    return _svg(axes), f"{which}, for {step}.{lines}"


def convergence_figure(report: Report) -> tuple[str, str] | None:
    history = [line for line in report.history if 0 < line.gap_bound < math.inf]
    if len(history) < 2:
        return None
    history = [*history[: -1 : 1 + len(history) // _MOST_POINTS], history[-1]]
    totals = [line.total_rounds for line in history if line.total_rounds is not None]
    name, costs = "rounds, with set-up and checks", totals
    if len(totals) < len(history):
        name, costs = "gossip rounds", [line.rounds for line in history]
    if report.summary.chosen.agents == 1 or costs[0] == costs[-1]:
        name, costs = "iterations", [line.iteration for line in history]
    axes, bounds = _axes(2.9), [line.gap_bound for line in history]
    axes.semilogy(costs, bounds, color=_BLUE, marker="o" if len(history) <= 40 else "", ms=4)
    caption = "The proven bound on how far the objective is above its minimum."
    accuracy = report.findings.accuracy if report.findings else report.settings.stop.accuracy
    if isinstance(accuracy, float):
        axes.axhline(accuracy, color=_GREY, linestyle="--", linewidth=1)
        caption += f" The dashed line is the accuracy asked for, {accuracy:.2g}."
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel=name, ylabel="gap bound")
    return _svg(axes), caption


def _short(name: str) -> str:
    name = printable(name)
    return name if len(name) <= _LONGEST_NAME else f"{name[:14]}…{name[15 - _LONGEST_NAME :]}"


def _axes(height: float) -> Axes:
    axes = Figure(figsize=(8, height), layout="constrained").subplots()
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.grid(color="#e4e4e4", linewidth=0.7)
    axes.set_axisbelow(True)
    return axes


def _svg(axes: Axes) -> str:
    text, figure = io.StringIO(), axes.figure
    assert isinstance(figure, Figure)
    # Text stays text: the browser has fonts for scripts that Matplotlib's own lack.
    style: Any = {"svg.fonttype": "none", "svg.hashsalt": "dsagd", "text.usetex": False}
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        absent = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(text, format="svg", metadata=absent)
    return "<svg" + text.getvalue().partition("<svg")[2]
