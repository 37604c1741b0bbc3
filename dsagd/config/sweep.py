"""The `sweep` section of a config, and the variants that it spells out."""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from dsagd.config.loading import merge, parse_overrides, read_config, validate
from dsagd.config.references import verbatim
from dsagd.config.section import Count, Natural, Positive, Section, Text
from dsagd.config.settings import Settings, flatten
from dsagd.errors import InputError
from dsagd.files import user_path

Axis = Literal["rounds", "samples", "bytes", "time", "iterations", "total_rounds", "total_bytes"]
_MAX_RUNS = 100_000


class Fit(Section):
    """A power law to fit over the grid of one variant."""

    variant: Text
    x: Literal["sqrt_kappa", "chi", "total_batch"]
    y: Literal["iterations", "rounds", "total_rounds", "floor"]
    """The cost of the sweep's finest accuracy, or the mean gap over a run's second half."""
    predicted: float


class SweepSettings(Section):
    variants: dict[Text, dict[str, Any] | None] = Field(default_factory=dict)
    """Named sets of settings. Each may have a `grid` of its own."""
    grid: dict[str, Any] = Field(default_factory=dict)
    """Settings with a list of values each. Every combination is run for every variant."""
    seeds: Count | Annotated[list[Natural], Field(min_length=1)] = 1
    """A list, or how many to count up from `seed`."""
    step_factors: list[Positive] = Field(default_factory=list)
    """Try these multiples of each baseline's `auto` step, and keep the best."""
    accuracies: list[Positive] = Field(default=[1e-2, 1e-4, 1e-6], min_length=1)
    """The true gaps whose cost is tabulated."""
    against: list[Axis] = Field(default=["rounds", "samples", "bytes", "time"])
    """The figures to draw."""
    fits: list[Fit] = Field(default_factory=list)


@dataclass(frozen=True)
class Variant:
    name: str
    """With its point of the grid."""
    family: str
    """Without it."""
    runs: list[Settings]
    """One for each seed."""


@dataclass(frozen=True)
class Sweep:
    folder: Path
    options: SweepSettings
    variants: list[Variant]


def load_sweep(config: Path, overrides: Iterable[str]) -> Sweep:
    """Every run's settings are validated here, before any of them starts."""
    parsed = parse_overrides(overrides)
    given = {key: value for key, value in parsed.items() if key.partition(".")[0] != "sweep"}
    tree = read_config(config)
    section = _overlay(tree.pop("sweep", None), merge(parsed).get("sweep"))
    if not section:
        raise InputError(f"{config} has no `sweep` section; to run it once, use dsagd train")
    options = validate(SweepSettings, section, "sweep.")
    base = validate(Settings, merge(tree, given))
    variants: list[Variant] = []
    for family, changes in (options.variants or {"": {}}).items():
        changes = dict(changes or {})
        grid = _lists(options.grid) | _lists(changes.pop("grid", {}))
        points = _combinations(grid)
        seeds = options.seeds if isinstance(options.seeds, int) else len(options.seeds)
        if (len(variants) + len(points)) * seeds > _MAX_RUNS:
            raise InputError(f"sweep: more than the limit of {_MAX_RUNS:,} runs")
        for values in points:
            point = dict(zip(grid, values, strict=True))
            parts = [f"{_short(key, grid)}={value}" for key, value in point.items()]
            name = " ".join([family, *parts]).strip() or base.method.name
            try:
                runs = _seeded(merge(tree, given, *verbatim([changes, point])), options.seeds)
            except InputError as error:
                raise InputError(f"variant {name}: {error}") from None
            variants.append(Variant(name, family, runs))
    names = [variant.name for variant in variants]
    if len(set(names)) < len(names):
        raise InputError(f"sweep: {next(n for n in names if names.count(n) > 1)} appears twice")
    for fit in options.fits:
        if fit.variant not in options.variants:
            raise InputError(f"sweep.fits: there is no variant {fit.variant}")
    return Sweep(user_path(base.output or f"runs/{config.stem}"), options, variants)


def _overlay(section: Any, changes: Any) -> dict[str, Any]:
    if not isinstance(section, dict | None) or not isinstance(changes, dict | None):
        raise InputError("sweep is a group of settings; set one of them, such as sweep.seeds")
    result = dict(section or {})
    for key, value in (changes or {}).items():
        both = isinstance(value, dict) and isinstance(result.get(key), dict)
        result[key] = _overlay(result[key], value) if both else value
    return result


def _lists(grid: Any) -> dict[str, list[Any]]:
    if not isinstance(grid, Mapping):
        raise InputError("sweep: a grid maps settings to lists of values")
    lists = flatten(merge(grid))
    for key, values in lists.items():
        if not isinstance(values, list) or not values:
            raise InputError(f"sweep: the grid's {key} is {values!r}, expected a list of values")
    return lists


def _combinations(grid: dict[str, list[Any]]) -> list[tuple[Any, ...]]:
    points = list(itertools.islice(itertools.product(*grid.values()), _MAX_RUNS + 1))
    if len(points) > _MAX_RUNS:
        raise InputError(f"sweep: the grid has more than {_MAX_RUNS:,} points")
    return points


def _short(key: str, grid: Mapping[str, Any]) -> str:
    last = key.rpartition(".")[2]
    return last if sum(other.rpartition(".")[2] == last for other in grid) == 1 else key


def _seeded(tree: dict[str, Any], seeds: int | list[int]) -> list[Settings]:
    settings = validate(Settings, tree)
    if isinstance(seeds, int):
        seeds = list(range(settings.seed, settings.seed + seeds))
    files = len(settings.data.train) if isinstance(settings.data.train, list | tuple) else 1
    agents = files if settings.agents == "auto" else settings.agents
    return [settings.model_copy(update={"seed": s, "agents": agents}) for s in dict.fromkeys(seeds)]
