"""Everything that changes during training, to and from a checkpoint."""

from dataclasses import asdict, dataclass

from torch import Tensor

from dsagd.gossip.ledger import Ledger
from dsagd.methods.base import Method, Tuning
from dsagd.runs.checkpoints import Snapshot
from dsagd.trainer.guard import Guard, Watch


@dataclass
class State:
    method: Method
    guard: Guard
    ledger: Ledger
    iteration: int = 0
    next_check: int = 0
    train_seconds: float = 0.0
    evaluation_seconds: float = 0.0

    def snapshot(self) -> Snapshot:
        method, oracle, gossip = self.method, self.method.oracle, self.method.gossip
        kept = {name: getattr(method, name) for name in method.saved}
        tensors = {name: value for name, value in kept.items() if isinstance(value, Tensor)}
        numbers = {
            "method": {
                name: value for name, value in kept.items() if not isinstance(value, Tensor)
            },
            "tuning": asdict(method.tuning),
            "watch": asdict(self.guard.watch),
            "next_check": self.next_check,
            "counts": [gossip.rounds, gossip.bytes_sent, oracle.samples],
            "ledger": [self.ledger.rounds, self.ledger.bytes],
            "seconds": [
                self.train_seconds,
                self.evaluation_seconds,
                oracle.seconds,
                gossip.seconds,
            ],
        }
        return Snapshot(
            self.iteration,
            numbers,
            shared=self.guard.shared,
            per_agent=tensors | self._gossip_state(),
            per_row={name: getattr(method, name) for name in method.saved_per_row},
        )

    def restore(self, snapshot: Snapshot) -> None:
        method, oracle, gossip = self.method, self.method.oracle, self.method.gossip
        numbers = snapshot.numbers
        of_gossip = self._gossip_state()
        tensors = snapshot.per_agent | snapshot.per_row
        for name in tensors.keys() & of_gossip:
            of_gossip[name].copy_(tensors.pop(name))
        _put_back(method, tensors)
        for name, value in numbers["method"].items():
            setattr(method, name, value)
        method.tuning = Tuning(**numbers["tuning"])
        self.guard.watch = Watch(**numbers["watch"])
        for name, held in self.guard.shared.items():
            held.copy_(snapshot.shared[name])
        self.iteration, self.next_check = snapshot.iteration, numbers["next_check"]
        gossip.rounds, gossip.bytes_sent, oracle.samples = numbers["counts"]
        self.train_seconds, self.evaluation_seconds, oracle.seconds, gossip.seconds = numbers[
            "seconds"
        ]
        if "ledger" in numbers:  # an older checkpoint counted none of it
            self.ledger.rounds, self.ledger.bytes = numbers["ledger"]

    def _gossip_state(self) -> dict[str, Tensor]:
        saved = self.method.gossip.saved()
        return {f"gossip.{name}": tensor for name, tensor in saved.items()}


def _put_back(method: Method, tensors: dict[str, Tensor]) -> None:
    """In place, since a method may hold views; but an attribute may have been rebound since."""
    filled = {}
    for name, tensor in tensors.items():
        held = getattr(method, name, None)
        if isinstance(held, Tensor) and (held.shape, held.dtype) == (tensor.shape, tensor.dtype):
            filled[name] = held.copy_(tensor)
    for name, tensor in tensors.items():
        # Two attributes that began as one tensor have overwritten each other.
        if name not in filled or not filled[name].cpu().equal(tensor):
            setattr(method, name, tensor.to(method.x.device))
