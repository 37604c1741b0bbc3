"""TensorBoard's event file, written directly: no thread, so a full disk is an ordinary error."""

import io
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from tensorboard.compat.proto.event_pb2 import Event, SessionLog
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.compat.proto.types_pb2 import DT_STRING
from tensorboard.summary.writer.record_writer import RecordWriter

from dsagd.runs.metrics import Metrics

_GROUPS = {
    "accuracy": (
        *("objective", "gap_bound", "consensus_error"),
        *("test_accuracy", "test_auc", "test_log_loss", "test_rmse"),
    ),
    "cost": ("rounds", "samples_per_agent", "bytes_sent", "total_rounds", "total_bytes"),
    "time": ("train_seconds", "gradient_seconds", "gossip_seconds"),
}
_TAGS = {name: f"{group}/{name}" for group, names in _GROUPS.items() for name in names}
_FLOAT32_MAX = 3.4e38


class Board:
    """A new event file that takes the place of the folder's earlier ones."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        stamp = time.time()
        for old in folder.glob("events.out.tfevents.*.dsagd"):
            # A TensorBoard that is watching freezes if its file vanishes, so that is only emptied,
            # and it moves on only to a later name, whatever this host's clock says.
            old.write_bytes(b"")
            with suppress(ValueError):
                stamp = max(stamp, float(old.stem.removeprefix("events.out.tfevents.")) + 1e-3)
        self._path = folder / f"events.out.tfevents.{stamp:.6f}.dsagd"
        self._pending = io.BytesIO()
        self._records = RecordWriter(self._pending)
        self._write(0, file_version="brain.Event:2")
        # Tells a TensorBoard that is already watching to forget what it has read.
        self._write(0, session_log=SessionLog(status=SessionLog.START))

    def metrics(self, metrics: Metrics) -> None:
        line = metrics.as_line()
        self.scalars(metrics.iteration, {tag: line[n] for n, tag in _TAGS.items() if n in line})

    def scalars(self, step: int, values: Mapping[str, float]) -> None:
        summary = Summary()
        for tag, value in values.items():
            summary.value.add(tag=tag, simple_value=min(value, _FLOAT32_MAX))
        self.summary(step, summary)

    def text(self, step: int, tag: str, markdown: str) -> None:
        summary = Summary()
        value = summary.value.add(tag=tag)
        value.metadata.plugin_data.plugin_name = "text"
        value.tensor.dtype = DT_STRING
        value.tensor.string_val.append(markdown.encode(errors="replace"))
        self.summary(step, summary)

    def image(self, tag: str, png: bytes, width: int, height: int) -> None:
        image = Summary.Image(height=height, width=width, colorspace=3, encoded_image_string=png)
        self.summary(0, Summary(value=[Summary.Value(tag=tag, image=image)]))

    def summary(self, step: int, summary: Any) -> None:
        self._write(step, summary=summary)

    def flush(self) -> None:
        with self._path.open("ab") as file:
            file.write(self._pending.getvalue())
        self._pending.seek(0)
        self._pending.truncate()

    def _write(self, step: int, **content: Any) -> None:
        self._records.write(Event(wall_time=time.time(), step=step, **content).SerializeToString())
