"""The control of a step-voltage regulator, with line-drop compensation."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.control.basic_controller import Controller

from pp_acdc.arrays import Array
from pp_acdc.errors import Finding, raise_if_any
from pp_acdc.results.columns import SQRT3
from pp_acdc.studies.control.laws import RegulatorLaw
from pp_acdc.studies.control.measured import Read, cells_of
from pp_acdc.tables.conductors import PHASES, parse_conductors

_LEAST_PU = 0.25  # less is only what live conductors induce in a dead one
_POSITIVE = ("set_v", "band_v", "pt_ratio", "ct_rating_a")
_TAP_COLUMNS = ("tap_pos", "tap_min", "tap_max", "tap_step_percent")


class Regulator(Controller):
    """Moves the taps of `trafo1ph` rows until its relay's voltage is within `set_v` ± `band_v` / 2.

    It acts in `runpp_acdc_3ph(net, run_control=True)`, and in pandapower's control loops. With U across the coil on
    `side`, and I flowing out of it, the relay sees

        | U / pt_ratio − (r_v + j x_v) · I / ct_rating_a |

    `trafo1ph` is one index, or several whose taps move together; the first is measured. Voltages are in volts on the
    relay's side, usually about 120. `ct_rating_a` is the current transformer's primary rating. With `bus`, U is taken
    at that bus, between its `bus_phases`: "ab", "cn", or "c" for that phase to earth; by default those of the coil. A
    regulator waits for those with a shorter `delay_s`. Other keywords, such as `name` and `in_service`, go to
    pandapower's `Controller`.
    """

    bus_phases: str | None = None  # for a regulator that was saved without it

    def __init__(
        self,
        net: pandapowerNet,
        trafo1ph: int | Sequence[int],
        set_v: float,
        band_v: float,
        pt_ratio: float,
        ct_rating_a: float = 300.0,
        r_v: float = 0.0,
        x_v: float = 0.0,
        side: str = "lv",
        bus: int | None = None,
        delay_s: float = 15.0,
        bus_phases: str | None = None,
        **controller: Any,
    ) -> None:
        # `element` and `element_index` are the names that pandapower's toolbox looks for.
        self.element, self.element_index = "trafo1ph", np.atleast_1d(trafo1ph).tolist()
        self.set_v, self.band_v, self.pt_ratio, self.ct_rating_a = set_v, band_v, pt_ratio, ct_rating_a
        self.r_v, self.x_v, self.side, self.bus, self.delay_s = r_v, x_v, side, bus, delay_s
        self.bus_phases = bus_phases
        raise_if_any(self._findings(net))
        name = controller.pop("name", None)  # older pandapower has no such argument
        # As for pandapower's tap controllers. With the default, False, `pp.from_excel` cannot read the net back.
        controller.setdefault("recycle", {"trafo": True, "gen": False, "bus_pq": False})
        super().__init__(net, matching_params={"element": self.element, "trafo1ph": self.element_index}, **controller)
        net.controller.loc[self.index, "name"] = name

    def relay_voltage(self, u_kv: Array, drawn_mva: Array) -> Array:
        """In volts, from the size of the coil's voltage and the complex power that flows into the coil."""
        amperes = -1e3 * np.conj(drawn_mva) / u_kv
        return abs(1e3 * u_kv / self.pt_ratio - complex(self.r_v, self.x_v) * amperes / self.ct_rating_a)

    def law(self, net: pandapowerNet) -> RegulatorLaw:
        def cell(column: str) -> Any:
            return net.trafo1ph.at[self.element_index[0], column]

        step_v = 10 * cell(f"vn_{self.side}_kv") * cell("tap_step_percent") / self.pt_ratio
        return RegulatorLaw(
            lower=self.set_v - self.band_v / 2,
            upper=self.set_v + self.band_v / 2,
            min_position=float(cell("tap_min")),
            max_position=float(cell("tap_max")),
            slope=step_v if cell("tap_side") == self.side else -step_v,
        )

    def next_tap(self, net: pandapowerNet, relay_v: Array, tap_pos: Array) -> Array:
        """The position to move to: the present one within the band, at a limit, or without supply."""
        with np.errstate(all="ignore"):
            return np.vectorize(self.law(net).moved, otypes=[float])(relay_v, tap_pos)

    def waits_for(self, other: Any) -> bool:
        return isinstance(other, Regulator) and other.delay_s < self.delay_s

    def initialize_control(self, net: pandapowerNet) -> None:
        raise_if_any(self._findings(net))

    def is_converged(self, net: pandapowerNet) -> bool:
        return bool(self._wanted_tap(net) == net.trafo1ph.tap_pos[self.element_index[0]])

    def control_step(self, net: pandapowerNet) -> None:
        others = net.controller.object[net.controller.in_service.astype(bool)]
        if all(other.is_converged(net) for other in others if self.waits_for(other)):
            net.trafo1ph.loc[self.element_index, "tap_pos"] = self._wanted_tap(net)

    def is_energised(self, net: pandapowerNet) -> bool:
        return bool(self.coil_kv(cells_of(net)) > 0)

    def measure(self, net: pandapowerNet) -> float:
        """The relay's voltage in the last three-phase run; NaN without supply."""
        return float(self.read_relay(cells_of(net)))

    def coil_kv(self, read: Read) -> Array:
        """NaN while the core is out of service."""
        core = self.element_index[0]
        in_service = read("trafo1ph", "in_service", core)
        if not np.any(in_service):  # then the run may be a balanced one
            return np.array(np.nan)
        return np.where(in_service, read("res_trafo1ph_3ph", f"u_{self.side}_kv", core), np.nan)

    def read_relay(self, read: Read) -> Array:
        """As `measure`, for one step or many."""
        core, u_kv = self.element_index[0], self.coil_kv(read)
        if not (u_kv > 0).any():
            return np.array(np.nan)
        if self.bus is None:
            rated_kv = read("trafo1ph", f"vn_{self.side}_kv", core)
        else:
            rated_kv = read("bus", "vn_kv", self.bus) / SQRT3
            u_kv = np.where(u_kv > 0, self._remote_pu(read) * rated_kv, np.nan)
        p_mw = read("res_trafo1ph_3ph", f"p_{self.side}_mw", core)
        q_mvar = read("res_trafo1ph_3ph", f"q_{self.side}_mvar", core)
        with np.errstate(invalid="ignore"):
            return self.relay_voltage(np.where(u_kv > _LEAST_PU * rated_kv, u_kv, np.nan), p_mw + 1j * q_mvar)

    def _wanted_tap(self, net: pandapowerNet) -> float:
        tap_pos = net.trafo1ph.at[self.element_index[0], "tap_pos"]
        return float(self.next_tap(net, np.asarray(self.measure(net)), tap_pos))

    def _remote_pu(self, read: Read) -> Array:
        def potential(letter: str) -> Array:
            size, angle = (read("res_bus_3ph", name, self.bus) for name in (f"vm_{letter}_pu", f"va_{letter}_degree"))
            is_earth = np.isnan(size) & (letter in "ng")  # a bus without a neutral returns by earth
            return np.where(is_earth, 0, size * np.exp(1j * np.radians(angle)))

        conductors = self.bus_phases or read("trafo1ph", f"{self.side}_phases", self.element_index[0])
        start, end = map(potential, parse_conductors(conductors).ljust(2, "g"))
        return abs(start - end)

    def _findings(self, net: pandapowerNet) -> list[Finding]:
        cores = tuple(self.element_index)
        if "trafo1ph" not in net or not cores or not all(core in net.trafo1ph.index for core in cores):
            return [Finding("trafo1ph", cores, "", "a regulator names it, but it is not an index in net.trafo1ph")]
        read = cells_of(net)
        blank = [name for name in _TAP_COLUMNS if any(pd.isna(read("trafo1ph", name, core)) for core in cores)]
        found = [Finding("trafo1ph", cores, name, "a regulator needs it") for name in blank]
        problems = self._problems(net).items()
        return found + [Finding("regulator of trafo1ph", cores, name, problem) for name, problem in problems]

    def _problems(self, net: pandapowerNet) -> dict[str, str]:
        """What is wrong with each setting."""
        problems = {}
        for name in (*_POSITIVE, "r_v", "x_v", "delay_s"):
            value = getattr(self, name)
            if not isinstance(value, Real) or isinstance(value, bool) or not np.isfinite(float(value)):
                problems[name] = f"{value!r} is not a finite number"
            elif name in _POSITIVE and value <= 0:
                problems[name] = "must be greater than 0"
        if not isinstance(self.side, str) or self.side not in ("hv", "lv", "tv"):
            problems["side"] = f"{self.side!r} is not one of hv, lv, tv"
        if self.bus is not None and not (isinstance(self.bus, Real) and self.bus in net.bus.index):
            problems["bus"] = f"{self.bus!r} is not an index in net.bus"
        if self.bus_phases is not None and not _is_one_leg(self.bus_phases):
            problems["bus_phases"] = f"{self.bus_phases!r} is neither a phase such as 'c' nor a pair such as 'ab'"
        elif self.bus_phases is not None and self.bus is None:
            problems["bus_phases"] = "needs a `bus` to measure at"
        return problems


def _is_one_leg(text: Any) -> bool:
    try:
        letters = parse_conductors(text)
    except (TypeError, ValueError):
        return False
    return len(letters) == len(set(letters)) <= 2 and bool(set(letters) & set(PHASES))
