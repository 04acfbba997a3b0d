"""For the optimal power flow: a loss that goes with |I| has a kink at 0, where an idle converter rests.

IPOPT cannot settle there. So the loss takes an unknown `size` instead, with size² ≥ |I|². As long as losses cost
something, the optimum has size = |I|.
"""

from collections.abc import Callable
from typing import Any

from pp_acdc.devices.vsc.station import Station
from pp_acdc.equations.collect import CurrentCone, Equations, Quantity
from pp_acdc.equations.dual import Value, value_of, where
from pp_acdc.names import Names


def balance_without_kinks(
    equations: Equations,
    names: Names,
    station: Station,
    balance: Callable[..., list[Value]],
    inputs: list[Quantity],
    outputs: list[Quantity],
) -> None:
    """Add the block `balance`, whose keyword `size` is the function that gives |I| from a leg's current."""
    phases, kinked = len(inputs[0].positions()[0][0]), station.has_kink
    size, applies = equations.unknowns(names, "current of", phases, kinked), equations.discrete_state(1.0 * kinked)

    def terms(size: Value, applies: Value, *values: Value) -> list[Value]:
        room: list[Any] = []

        def relaxed(i: Value) -> Value:
            room.append(where(value_of(applies) == 1, size * size - (i * i.conj()).real, 1.0))
            return where(value_of(applies) == 1, size, abs(i))

        return [*balance(*values, size=relaxed), *room]

    equations.block("vsc", terms, [size, applies, *inputs], [*outputs, size])
    equations.current_cones.append(CurrentCone(size[kinked], applies[kinked]))
