"""For the optimal power flow: a loss that goes with |I| has a kink at 0, where an idle converter rests.

IPOPT cannot settle there. So the loss takes an unknown `size` instead, with size² ≥ |I|². As long as losses cost
something, the optimum has size = |I|. The kink at `min_loss_mw` is treated alike.
"""

from collections.abc import Callable
from functools import partial

from pp_acdc.devices.vsc.station import Station
from pp_acdc.equations.collect import CurrentCone, Equations, Quantity
from pp_acdc.equations.dual import Value, value_of, where
from pp_acdc.names import Names


def balance_without_kinks(
    equations: Equations,
    names: Names,
    station: Station,
    phases: int,
    balance: Callable[..., list[Value]],
    inputs: list[Quantity],
    outputs: list[Quantity],
) -> None:
    """Add the block `balance`, which takes a function for the size at each of the station's `kinks`, by its name."""
    cones = {}
    for keyword, kinked in station.kinks.items():
        count = phases if keyword == "size" else 1
        if kinked.any():
            size, applies = (
                equations.unknowns(names, "current of", count, kinked),
                equations.discrete_state(1.0 * kinked),
            )
            cones[keyword] = CurrentCone(size, applies)
            equations.current_cones.append(CurrentCone(size[kinked], applies[kinked]))

    def terms(*values: Value) -> list[Value]:
        room: dict[str, Value] = {}

        def relaxed(keyword: str, size: Value, applies: Value, i: Value) -> Value:
            room[keyword] = where(value_of(applies) == 1, size * size - (i * i.conj()).real, 1.0)
            return where(value_of(applies) == 1, size, abs(i))

        own, of_cones = values[: len(inputs)], iter(values[len(inputs) :])
        sizes = {keyword: partial(relaxed, keyword, next(of_cones), next(of_cones)) for keyword in cones}
        return [*balance(*own, **sizes), *(room[keyword] for keyword in cones)]

    of_cones = [part for cone in cones.values() for part in cone]
    equations.block("vsc", terms, [*inputs, *of_cones], [*outputs, *(cone.size for cone in cones.values())])
