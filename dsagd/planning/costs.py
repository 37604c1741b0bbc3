"""Until the trainer asks a method's rules for its costs."""

from dsagd.methods.costs import Costs

__all__ = ["Costs"]
