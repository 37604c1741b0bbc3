"""Short cuts for the tests of tables."""

from pathlib import Path

import numpy as np

from dsagd.config.data import DataSettings
from dsagd.data.loading import Request, load
from dsagd.gossip.world import World

FIT = {"prune": True, "task": "from_labels"}


def write(text, name="t.csv"):
    Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return name


def write_columns(name="t.csv", **columns):
    rows = zip(*columns.values(), strict=True)
    return write("\n".join(",".join(map(str, row)) for row in [columns, *rows]) + "\n", name)


def loaded(train, task="auto", peers=None, request=None, given=None, **settings):
    """The data of one process that holds every agent, with the rows in their files' order."""
    agents = len(train) if isinstance(train, list) else 1
    settings = DataSettings(train=train, partition="contiguous", **settings)
    asked = {"agents": agents, "block": list(range(agents)), "intercept": False} | (request or {})
    return load(
        Request(settings, seed=0, task=task, **asked), peers or World(), lambda *_: 0, given
    )


def rows_of(data, shards=None):
    shards = shards or data.train
    matrix = (
        shards.features if isinstance(shards.features, np.ndarray) else shards.features.toarray()
    )
    return matrix if shards.offset is None else matrix - shards.offset


def columns_of(data):
    return dict(zip(data.encoding.names, rows_of(data).T.tolist(), strict=False))


def labels_of(data):
    return [data.encoding.classes[int(target)] for target in data.train.targets]


def told(data):
    return "\n".join(data.notes + data.warnings)
