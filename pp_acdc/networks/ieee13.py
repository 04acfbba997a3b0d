"""The IEEE 13 node test feeder, from the data of the IEEE PES Distribution System Analysis Subcommittee (Kersting)."""

import numpy as np
import pandapower as pp
from pandapower import pandapowerNet

from pp_acdc.create.functions import create_trafo1ph, create_trafo1phs
from pp_acdc.create.line_matrices import set_line_matrices
from pp_acdc.studies.control.regulator import Regulator

_MILE_KM, _FOOT_KM, _HZ = 1.609344, 0.3048e-3, 60
_BEHIND_REGULATOR, _ALONG_LINE = 60, 670  # two buses that have no number in the publication
_PLACES = {
    650: (0, 8), _BEHIND_REGULATOR: (0, 7), 646: (-4, 5), 645: (-2, 5), 632: (0, 5), 633: (2, 5), 634: (4, 5),
    _ALONG_LINE: (0, 4), 611: (-4, 2), 684: (-2, 2), 671: (0, 2), 692: (2, 2), 675: (4, 2), 652: (-2, 0), 680: (0, 0),
}  # fmt: skip
# Phases, the upper triangles of Z in ohm/mile and of B in µS/mile, and the conductor's rating in A.
_CONFIGURATIONS = {
    601: ("abc", [.3465 + 1.0179j, .1560 + .5017j, .1580 + .4236j, .3375 + 1.0478j, .1535 + .3849j, .3414 + 1.0348j],
          [6.2998, -1.9958, -1.2595, 5.9597, -0.7417, 5.6386], 730),
    602: ("abc", [.7526 + 1.1814j, .1580 + .4236j, .1560 + .5017j, .7475 + 1.1983j, .1535 + .3849j, .7436 + 1.2112j],
          [5.6990, -1.0817, -1.6905, 5.1795, -0.6588, 5.4246], 340),
    603: ("bc", [1.3294 + 1.3471j, .2066 + .4591j, 1.3238 + 1.3569j], [4.7097, -0.8999, 4.6658], 230),
    604: ("ac", [1.3238 + 1.3569j, .2066 + .4591j, 1.3294 + 1.3471j], [4.6658, -0.8999, 4.7097], 230),
    605: ("c", [1.3292 + 1.3475j], [4.5193], 230),
    606: ("abc", [.7982 + .4463j, .3192 + .0328j, .2849 - .0143j, .7891 + .4041j, .3192 + .0328j, .7982 + .4463j],
          [96.8897, 0, 0, 96.8897, 0, 96.8897], 260),
    607: ("a", [1.3425 + .5124j], [88.9912], 165),
}  # fmt: skip
_LINES = [  # from, to, feet, configuration
    (_BEHIND_REGULATOR, 632, 2000, 601), (632, _ALONG_LINE, 500, 601), (_ALONG_LINE, 671, 1500, 601),
    (671, 680, 1000, 601), (632, 633, 500, 602), (632, 645, 500, 603), (645, 646, 300, 603), (671, 684, 300, 604),
    (684, 611, 300, 605), (684, 652, 800, 607), (692, 675, 500, 606),
]  # fmt: skip
_POWER, _CURRENT, _IMPEDANCE = 0, 1, 2  # as exponents of the voltage
_SPREAD_LOAD = {"a": 17 + 10j, "b": 66 + 38j, "c": 117 + 68j}
_LOADS = [  # bus, law, and kVA for each phase or pair of phases
    (634, _POWER, {"a": 160 + 110j, "b": 120 + 90j, "c": 120 + 90j}),
    (645, _POWER, {"b": 170 + 125j}),
    (646, _IMPEDANCE, {"bc": 230 + 132j}),
    (652, _IMPEDANCE, {"a": 128 + 86j}),
    (671, _POWER, {"ab": 385 + 220j, "bc": 385 + 220j, "ca": 385 + 220j}),
    (675, _POWER, {"a": 485 + 190j, "b": 68 + 60j, "c": 290 + 212j}),
    (692, _CURRENT, {"ca": 170 + 151j}),
    (611, _CURRENT, {"c": 170 + 80j}),
    # Kersting's exact equivalent of a load spread along a line: two thirds at a quarter of it, and the rest at its end.
    (_ALONG_LINE, _POWER, {phase: kva * 2 / 3 for phase, kva in _SPREAD_LOAD.items()}),
    (671, _POWER, {phase: kva / 3 for phase, kva in _SPREAD_LOAD.items()}),
]


def ieee13() -> pandapowerNet:
    """A short, heavily loaded 4.16 kV feeder with laterals, for `runpp_acdc_3ph`. Buses have their node numbers.

    The regulators stand at the published taps, 10, 8 and 11, and move with `run_control=True`; bus 60 is their output.
    Bus 670 carries part of the load that is spread along 632-671. As published, phase a of the 480 V transformer is
    overloaded.
    """
    net = pp.create_empty_network(name="IEEE 13 node test feeder", f_hz=_HZ)
    for bus, place in _PLACES.items():
        pp.create_bus(net, 0.48 if bus == 634 else 4.16, str(bus), bus, place, min_vm_pu=0.95, max_vm_pu=1.07)
    pp.create_ext_grid(net, 650)
    for start, end, feet, configuration in _LINES:
        phases, z, b, amperes = _CONFIGURATIONS[configuration]
        z, c = (_symmetric(part, len(phases)) / _MILE_KM for part in (z, np.array(b) * 1e3 / (2 * np.pi * _HZ)))
        line = pp.create_line_from_parameters(
            net, start, end, feet * _FOOT_KM, 1, 1, 0, amperes / 1e3, f"{start}-{end}"
        )
        set_line_matrices(net, line, z.real, z.imag, c, phases)
    pp.create_switch(net, 671, 692, "b")

    phase_kv, coils = 4.16 / np.sqrt(3), ["ag", "bg", "cg"]
    for coil, tap in zip(coils, (10, 8, 11), strict=True):
        core = create_trafo1ph(
            net, 650, _BEHIND_REGULATOR, coil, coil, 5 / 3, phase_kv, phase_kv, vk_percent=1e-3, tap_side="lv",
            tap_pos=tap, tap_min=-16, tap_max=16, tap_step_percent=0.625, name=f"regulator {coil[0]}",
        )  # fmt: skip
        Regulator(net, core, set_v=122, band_v=2, pt_ratio=20, ct_rating_a=700, r_v=3, x_v=9)
    create_trafo1phs(
        net, 633, 634, coils, coils, 0.5 / 3, phase_kv, 0.48 / np.sqrt(3), np.hypot(1.1, 2), 1.1, name="XFM-1"
    )

    for bus, law, legs in _LOADS:
        for phases, kva in legs.items():
            pp.create_load(net, bus, kva.real / 1e3, kva.imag / 1e3, phases=phases, p_exponent=law, q_exponent=law)
    pp.create_shunt(net, 675, -0.6, phases="abc")
    pp.create_shunt(net, 611, -0.1, phases="c")
    return net


def _symmetric(upper: list[complex] | np.ndarray, size: int) -> np.ndarray:
    matrix = np.zeros((size, size), dtype=np.result_type(*upper))
    matrix[np.triu_indices(size)] = upper
    return matrix + np.triu(matrix, 1).T
