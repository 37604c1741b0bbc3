"""Decentralized optimizers for any PyTorch training loop."""

from dsagd.optim.accelerated import DSAGD
from dsagd.optim.tracking import Tracking
from dsagd.optim.wrapper import DSGD

__all__ = ["DSAGD", "DSGD", "Tracking"]
