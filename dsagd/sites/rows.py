"""A site's own rows. They are read once, before any link is up, so their errors stay home."""

from dataclasses import dataclass

from dsagd.data.preview import Preview, preview
from dsagd.data.sources import Progress, open_table
from dsagd.data.table import Table
from dsagd.errors import InputError
from dsagd.sites.study import Study
from dsagd.trainer.inputs import task_of


@dataclass(frozen=True)
class Rows:
    train: Table
    test: Table | None
    alone: Preview


def read_rows(study: Study, progress: Progress) -> Rows:
    settings = study.settings.data
    if not isinstance(settings.train, str) or isinstance(settings.test, list):
        raise InputError("a site is one agent: give it one file, and at most one as data.test")
    train = open_table(settings.train, settings, progress)
    test = open_table(settings.test, settings, progress) if settings.test else None
    alone = preview(train, settings, task_of(study.settings))
    # The others' columns may add coefficients, so this is checked again once those are known.
    require_enough(study, alone.facts.rows, alone.features + bool(study.settings.problem.intercept))
    return Rows(train, test, alone)


def require_enough(study: Study, rows: int, coefficients: int) -> None:
    least = study.sites.rows_per_coefficient
    if rows < least * coefficients:
        raise InputError(
            f"{study.roster.own.name} has {rows:,} rows for {coefficients:,} coefficients, fewer "
            f"than {least:g} for each, so its sums could give single rows away. Use fewer columns, "
            "or accept the risk here with sites.rows_per_coefficient=0."
        )
