"""The `method` settings."""

from typing import Literal

from dsagd.config.section import Count, NonNegative, Positive, Section

MethodName = Literal[
    "dsagd",
    "tracked_dsagd",
    "newton",
    "dsgd",
    "extra",
    "diging",
    "mudag",
    "apm_c",
    "sgp",
    "push_diging",
]
"""The table of methods. Each is the module of that name in `dsagd.methods`, which has `RULES`."""


class MethodSettings(Section):
    name: Literal["auto", MethodName, "custom"] = "dsagd"
    """`auto` is the best for this width, penalty and network. `custom` is passed from Python."""
    batch_size: Literal["auto", "full", "theory"] | Count = "auto"
    """The rows that each agent samples in an iteration (the paper's r)."""
    gossip_rounds: Literal["auto", "theory"] | Count = "auto"
    """The rounds of gossip in an iteration (the paper's T)."""
    chebyshev: Literal["auto"] | bool = "auto"
    """Accelerate the gossip. It needs a static graph."""
    smoothness: Literal["auto"] | Positive = "auto"
    """L_g"""
    strong_convexity: Literal["auto"] | Positive = "auto"
    """μ_g"""
    step_size: Literal["auto"] | Positive = "auto"
    """For the baselines."""
    step_decay: Literal["auto"] | NonNegative = "auto"
    """`dsgd` steps by step_size / (1 + step_decay * iteration); 0 keeps the step constant."""
    compression: Literal["none", "quantize", "top_k"] = "none"
    """Send fewer bytes in each round of gossip."""

    @property
    def follows_theory(self) -> bool:
        return "theory" in (self.batch_size, self.gossip_rounds)
