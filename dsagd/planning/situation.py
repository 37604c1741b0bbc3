"""The earlier way to make a `Situation`, until the trainer uses `dsagd.methods.situation`."""

from typing import Any

from dsagd.methods import situation


def Situation(*fields: Any) -> situation.Situation:
    settings, accuracy, problem, constants, spectrum, sizes, start = fields
    made = situation.Situation(settings, accuracy, problem, constants._peers, spectrum, sizes)
    vars(made).update(constants=constants, start=start)
    return made
