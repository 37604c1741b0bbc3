"""A picture of the first rounds' graphs. Pillow draws it in a fraction of matplotlib's import."""

import io

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw

from dsagd.topology.edges import Edges, as_edges, dense_weights
from dsagd.topology.schedule import Schedule

_SIDE = 420
_MAX_DRAWN = 20_000


def draw(schedule: Schedule) -> tuple[bytes, int, int]:
    """A PNG, with its width and height."""
    rounds = [schedule.edges(round) for round in range(min(schedule.period or 3, 3))]
    points = _SIDE / 2 + (_SIDE / 2 - 34) * _arrange(np.concatenate(rounds), schedule.agents)
    radius = 9 if schedule.agents <= 40 else 2
    image = Image.new("RGB", (_SIDE * len(rounds), _SIDE), "white")
    pen = ImageDraw.Draw(image)
    for round, edges in enumerate(rounds):
        places = points + np.array([round * _SIDE, 8])
        for ends in places[edges[:: 1 + len(edges) // _MAX_DRAWN]]:
            pen.line(ends.ravel().tolist(), fill="#9aa5b1")
            if schedule.directed and radius > 2:
                pen.polygon(_arrowhead(ends, radius).ravel().tolist(), fill="#52606d")
        for agent, (x, y) in enumerate(places[:: 1 + len(places) // _MAX_DRAWN].tolist()):
            pen.ellipse((x - radius, y - radius, x + radius, y + radius), fill="#1f6fb2")
            if radius > 2:
                pen.text((x, y), str(agent), fill="white", anchor="mm")
        title = "every round" if schedule.static else f"round {round}"
        pen.text((round * _SIDE + 10, 6), f"{title}: {len(edges)} edges", "black", font_size=14)
    png = io.BytesIO()
    image.save(png, "PNG", compress_level=1)
    return png.getvalue(), image.width, image.height


def _arrowhead(ends: NDArray[np.float64], radius: int) -> NDArray[np.float64]:
    """[3, 2]: a triangle whose tip touches the receiver's disc."""
    x, y = (ends[0] - ends[1]) / np.linalg.norm(ends[0] - ends[1])
    corners = np.array([[radius, 0], [radius + 10, 4], [radius + 10, -4]])
    return np.asarray(ends[1] + corners @ np.array([[x, y], [-y, x]]))


def _arrange(edges: Edges, agents: int) -> NDArray[np.float64]:
    """[agents, 2] on a circle, ordered so that neighbours tend to be close."""
    places = np.arange(agents)
    if 3 < agents <= 256:
        vectors = np.linalg.eigh(dense_weights(as_edges(edges, agents), agents))[1]
        places = np.argsort(np.argsort(np.arctan2(vectors[:, -2], vectors[:, -3])))
    angles = 2 * np.pi * places / agents
    return np.stack([np.cos(angles), np.sin(angles)], axis=1)
