"""The result columns of the converters that run."""

from collections.abc import Iterator

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.devices.vsc.capability import Operating
from pp_acdc.devices.vsc.station import Station
from pp_acdc.equations.sequences import NEGATIVE, POSITIVE, sequence_of
from pp_acdc.results.columns import ResultColumns, per_phase, total, with_total


def vsc_results(station: Station, at: Operating, ports: list[Array]) -> Iterator[tuple[ResultColumns, ResultColumns]]:
    """Groups of columns: those that are 0 for a converter that is off, and those that are NaN.

    `ports` has the zero- and the negative-sequence current, in a three-phase run.
    """
    current = at.currents()
    power, p_dc, e_positive = at.e * current.conj(), at.p_dc[..., 0, :], sequence_of(at.e, POSITIVE)[..., 0, :]
    loss = total(power).real[..., 0, :] + p_dc
    voltages = {"vm_pu": abs(e_positive), "va_degree": np.angle(e_positive, deg=True), "vm_dc_pu": at.u[..., 0, :]}
    yield with_total(power) | {"p_dc_mw": p_dc, "pl_mw": loss}, voltages

    bridge = station.bridge(at.e, current, at.u, at.p_dc)
    parts = {f"pl_{name}_mw": getattr(bridge, name)[..., 0, :] for name in ("conduction", "switching", "polynomial")}
    currents = {"i_ka": abs(current).max(axis=-2) * station.ka, "i_bridge_ka": abs(bridge.i).max(axis=-2) * station.ka}
    internal = sequence_of(bridge.e, POSITIVE)[..., 0, :]
    voltages = {
        "vm_internal_pu": abs(internal),
        "va_internal_degree": np.angle(internal, deg=True),
        "vm_internal_dc_pu": bridge.u[..., 0, :],
        "modulation_index": abs(bridge.e).max(axis=-2) * station.to_modulation / bridge.u[..., 0, :],
    }
    yield {"pl_station_mw": loss - sum(parts.values())} | parts | currents, voltages

    if ports:
        zero, negative = ports
        s_negative = sequence_of(at.e, NEGATIVE)[..., 0, :] * negative.conj()
        sequences = {
            "p_pos_mw": at.p[..., 0, :],
            "q_pos_mvar": at.q[..., 0, :],
            "p_neg_mw": s_negative.real,
            "q_neg_mvar": s_negative.imag,
            "i_neg_ka": abs(negative) * station.ka,
            "i_zero_ka": abs(zero) * station.ka,
        }
        yield per_phase("i{}_ka", abs(current) * station.ka) | sequences, {}
