"""The gap and the consensus error against a cost, with bands over seeds."""

import io
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from dsagd.config.settings import flatten
from dsagd.errors import InputError
from dsagd.escaping import printable
from dsagd.experiments.outcomes import COSTS, Outcome, by_variant, read_index, read_minima
from dsagd.files import SWEEP_INDEX, check_output, write_output
from dsagd.runs.folder import read_settings

_TITLES = {
    "rounds": "gossip rounds",
    "samples": "samples per agent",
    "bytes": "bytes sent",
    "time": "training seconds",
    "iterations": "iterations",
    "total_rounds": "total rounds, with set-up and checks",
    "total_bytes": "total bytes, with set-up and checks",
}
_FORMATS = ("png", "svg", "pdf")
# Okabe and Ito's colours, which stay distinct to colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", ":", "-.")


def plot_folders(folders: Sequence[Path], output: Path, against: str) -> None:
    _format_of(output)
    check_output(output)
    outcomes, loose = [], []
    for folder in folders:
        if (folder / SWEEP_INDEX).is_file():
            prefix = f"{folder.name}: " if len(folders) > 1 else ""
            outcomes += [replace(o, variant=prefix + o.variant) for o in read_index(folder)]
        else:
            loose.append(folder)
    outcomes += _read_runs(loose)
    if any(outcome.minimum is None for outcome in outcomes):
        outcomes = [replace(outcome, minimum=None) for outcome in outcomes]
    plot(outcomes, output, against)


def plot(outcomes: list[Outcome], output: Path, against: str) -> None:
    if against not in COSTS:
        raise InputError(f"--against: got {against!r}, expected {', '.join(COSTS)}")
    for outcome in outcomes:
        if np.isnan(outcome.column(COSTS[against])).all():
            raise InputError(
                f"{outcome.folder} was made before {against} was counted; draw it against "
                f"{against.removeprefix('total_')}, or train it again in a new folder"
            )
    groups = by_variant(outcomes)
    columns = max(1, min(len(groups), 4, 110 // (max(map(len, groups)) + 8)))
    figure = Figure(figsize=(10, 4.1 + 0.22 * -(-len(groups) // columns)), layout="constrained")
    left, right = figure.subplots(1, 2, sharex=True)
    handles = []
    for runs, (colour, dash) in zip(groups.values(), _styles(list(groups)), strict=True):
        style = {"color": COLOURS[colour], "linestyle": _DASHES[dash % len(_DASHES)]}
        costs = [run.column(COSTS[against]) for run in runs]
        handles.append(_band(left, costs, [run.gaps for run in runs], style))
        _band(right, costs, [run.column("consensus_error") for run in runs], style)
    known = outcomes[0].minimum is not None
    left.set_ylabel(r"gap  $f(\bar x) - f^*$" if known else "gap bound")
    right.set_ylabel(r"consensus error  $\sum_i |x_i - \bar x|^2$")
    for axes in (left, right):
        axes.set_xlabel(_TITLES[against])
        if any(len(line.get_xdata()) for line in axes.lines):
            use_log_axes(axes)
        else:
            note = "zero throughout" if axes is right else "no finite, positive value"
            axes.text(0.5, 0.5, note, ha="center", transform=axes.transAxes)
    # A run that blew up would squeeze the others flat.
    ceiling = 30 * max(outcome.gaps[0] for outcome in outcomes)
    if left.get_ylim()[1] > ceiling > 0:
        left.set_ylim(min(outcome.gaps.min() for outcome in outcomes) / 3 or None, ceiling)
    errors = [o.column("consensus_error") for o in outcomes if o.gaps.max() <= ceiling]
    calm = np.concatenate([*errors, []])
    if len(errors) < len(outcomes) and (calm := calm[calm > 0]).size:
        right.set_ylim(calm.min() / 3, 30 * calm.max())
    labels = [literal(name) for name in groups]
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)
    save_figure(figure, output)


def _styles(names: list[str]) -> list[tuple[int, int]]:
    """(colour, dash) for each. In a full grid, each of its two dimensions gets one of them."""
    parts = zip(*(name.rpartition(" ")[::2] for name in names), strict=True)
    codes = [[list(dict.fromkeys(part)).index(word) for word in part] for part in parts]
    dashes, colours = sorted(codes, key=max)
    counts = max(colours) + 1, max(dashes) + 1
    if (
        counts[0] * counts[1] == len(names)
        and counts[0] <= len(COLOURS)
        and counts[1] <= len(_DASHES)
    ):
        return list(zip(colours, dashes, strict=True))
    return [divmod(number, len(COLOURS))[::-1] for number in range(len(names))]


def use_log_axes(axes: Axes) -> None:
    axes.set(xscale="log", yscale="log")
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)


def literal(text: str) -> str:
    """So that matplotlib neither typesets a name as mathematics nor hides it."""
    return printable(text).replace("$", r"\$").replace("_", " _", 1 if text.startswith("_") else 0)


def save_figure(figure: Figure, output: Path) -> None:
    drawn = io.BytesIO()  # a PDF's writer seeks, which a pipe cannot
    figure.savefig(drawn, format=_format_of(output), dpi=110)
    with write_output(output) as file:
        file.write(drawn.getvalue())


def _format_of(output: Path) -> str:
    kind = output.suffix.lower().lstrip(".")
    if kind not in _FORMATS:
        raise InputError(f"--output: {output} must end in .png, .svg or .pdf")
    return kind


def _band(
    axes: Axes, xs: list[NDArray[np.float64]], ys: list[NDArray[np.float64]], style: dict[str, Any]
) -> Any:
    """The median over seeds as a line, and their range as a band."""
    masks = [(x > 0) & (y > 0) & np.isfinite(y) for x, y in zip(xs, ys, strict=True)]
    curves = [
        (np.log(x[m]), np.log(y[m].clip(max=1e30)))
        for x, y, m in zip(xs, ys, masks, strict=True)
        if m.any()
    ]
    if not curves:
        return axes.plot([], [], **style)[0]
    grid = np.unique(np.concatenate([x for x, _ in curves]))
    # A seed that has stopped keeps its last value until the median seed stops too.
    grid = grid[grid <= np.median([x[-1] for x, _ in curves])]
    values = np.exp([np.interp(grid, x, y) for x, y in curves])
    if len(curves) > 1:
        low, high = values.min(axis=0), values.max(axis=0)
        axes.fill_between(np.exp(grid), low, high, color=style["color"], alpha=0.18, linewidth=0)
    marker = "o" if len(grid) == 1 else None
    return axes.plot(np.exp(grid), np.median(values, axis=0), marker=marker, lw=1.6, **style)[0]


def _read_runs(folders: list[Path]) -> list[Outcome]:
    """Name each run by the settings that set it apart, so that seeds share a line."""
    settings = [read_settings(folder) for folder in folders]
    flat = [flatten(each.model_dump()) for each in settings]
    keys = {key: None for each in settings for key in each.identity()}
    varied = [
        k
        for k in keys
        if k not in ("seed", "method.name") and len({str(f.get(k)) for f in flat}) > 1
    ]
    minima: dict[Path, float | None] = {}
    for sweep in {folder.resolve().parent.parent for folder in folders}:
        minima |= read_minima(sweep) if (sweep / SWEEP_INDEX).is_file() else {}
    outcomes = []
    for folder, each in zip(folders, flat, strict=True):
        shown = [key for key in varied if each.get(key) not in (None, "auto")]
        parts = [f"{key.rpartition('.')[2]}={each[key]}" for key in shown]
        name = " ".join([each["method.name"], *parts])
        outcomes.append(Outcome.read(name, folder, minima.get(folder.resolve())))
    return outcomes
