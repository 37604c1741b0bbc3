"""Opening a file for a trained model, which knows its columns. The label may be absent."""

from dsagd.config.data import DataSettings
from dsagd.data.features.encoding import Encoding
from dsagd.data.features.schema import Schema, match_names
from dsagd.data.formats.header import USUAL_LABELS, Hints
from dsagd.data.frame import Frame
from dsagd.data.roles import take_labels, with_labels
from dsagd.data.sources import Progress, open_source
from dsagd.data.spelling import name_key
from dsagd.data.table import Table


def open_for(
    encoding: Encoding, source: str, settings: DataSettings, is_stated: bool, progress: Progress
) -> Table:
    """`is_stated`: the user has said anew which columns are the label and which are ignored."""
    schema = encoding.schema
    names = tuple(schema.layout or schema.inputs) if schema and schema.named else ()
    frame = open_source(source, settings, progress, Hints(settings.header, names, bool(schema)))
    if not isinstance(frame, Frame):
        return frame
    schema = encoding.table_schema
    if schema.named and frame.named and not is_stated:
        return with_labels(frame, _label_by_name(frame, schema, settings), settings)
    if schema.label and not is_stated:
        frame = schema.align(frame)
        return with_labels(frame, schema.label if schema.label in frame.columns else None, settings)
    if not is_stated and len(frame.layout) == len(schema.inputs):
        return with_labels(frame, None, settings)
    table = take_labels(frame, settings, needed=False)
    assert isinstance(table.features, Frame)
    features = table.features.without(
        map(frame.find, [*settings.ignore, *filter(None, [settings.weight])])
    )
    return Table(table.source, features, table.labels, "", table.notes)


def _label_by_name(frame: Frame, schema: Schema, settings: DataSettings) -> str | None:
    """Never a feature, whatever position the label had in training."""
    own = list(frame.columns)
    spare = [
        n
        for n, known in zip(own, match_names(own, schema.inputs), strict=True)
        if known not in schema.inputs
    ]
    label = settings.label if schema.label is None else schema.label
    if isinstance(label, int):
        return own[label] if -len(own) <= label < len(own) and own[label] in spare else None
    wanted = USUAL_LABELS if label is None else (name_key(label),)
    return next((name for name in spare if name_key(name) in wanted), None)
