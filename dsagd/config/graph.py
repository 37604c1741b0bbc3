"""The `graph` settings."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from dsagd.config.section import NonNegative, Positive, Section, Text


class GraphSettings(Section):
    kind: Literal[
        "random_geometric",
        "ring",
        "path",
        "star",
        "grid",
        "torus",
        "complete",
        "erdos_renyi",
        "exponential",
        "file",
    ] = "random_geometric"
    radius: Literal["auto"] | Positive = "auto"
    """`random_geometric`: agents this close in the unit square are neighbours."""
    probability: Literal["auto"] | Annotated[Positive, Field(le=1)] = "auto"
    """`erdos_renyi`: the chance of each edge."""
    path: Text | None = None
    """`file`: an edge list, GraphML, GML, or JSON with rounds that repeat in a cycle."""
    directed: bool = False
    """`ring`, `exponential` and `file`: each link carries messages one way only."""
    schedule: Literal["static", "resample", "edge_drop", "matchings", "mobile"] = "static"
    """How the graph changes from round to round."""
    drop: Annotated[NonNegative, Field(lt=1)] = 0.5
    """`edge_drop`: the chance that an edge is missing in a round."""
    speed: Positive = 0.02
    """`mobile`: the distance that an agent moves in a round."""

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.kind == "file" and self.path is None:
            raise ValueError("graph.kind=file needs graph.path")
        if self.kind != "file" and self.path is not None:
            raise ValueError("graph.path needs graph.kind=file")
        if self.schedule == "mobile" and self.kind != "random_geometric":
            raise ValueError("graph.schedule=mobile needs graph.kind=random_geometric")
        if self.directed and self.kind not in ("ring", "exponential", "file"):
            raise ValueError("graph.directed=true needs graph.kind=ring, exponential or file")
        return self
