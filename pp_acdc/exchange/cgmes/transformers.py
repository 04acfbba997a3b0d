"""Transformers with two or three windings.

Each winding is its tap changers, and then its impedance, toward an ideal transformer of the rated voltages. Here the
impedances and admittances are per unit of 1 MVA and of those voltages, and arrays are (windings, transformers).
"""

from typing import Any

import numpy as np
import pandas as pd

from pp_acdc.arrays import Array, all_of, filled, lookup
from pp_acdc.exchange.bulk import add_columns
from pp_acdc.exchange.cgmes import classes
from pp_acdc.exchange.cgmes.grid import LEAST_PU, UNRATED_MVA, Grid, given
from pp_acdc.exchange.cgmes.limits import loading_columns
from pp_acdc.exchange.cgmes.objects import Objects
from pp_acdc.exchange.cgmes.regulation import Regulation
from pp_acdc.exchange.cgmes.taps import TapChangers
from pp_acdc.results.columns import SQRT3

_SIDES = {2: ("hv", "lv"), 3: ("hv", "mv", "lv")}


def add_transformers(grid: Grid) -> pd.DataFrame:
    """Returns those with two windings as series elements, for the converter stations."""
    transformers = grid.terminals.present(*classes.TRANSFORMERS)
    windings = grid.model.of("PowerTransformerEnd")
    owner = windings.required_link("PowerTransformer").position_in(transformers)
    count = np.bincount(owner[owner >= 0], minlength=len(transformers))
    transformers.refuse((count < 2) | (count > 3), "only transformers with two or three ends are supported")
    grid.model.having("TransformerEnd").required_link("TransformerEnd")  # no tap changer may go astray

    two, three = (_Transformers(grid, transformers[count == each], each) for each in (2, 3))
    series = two.add_two_winding()
    three.add_three_winding()
    tables = [own.table for own in (two, three) if len(own.table)]
    if tables:
        grid.net["trafo_characteristic_table"] = pd.concat(tables, ignore_index=True)
    return series


class _Transformers:
    def __init__(self, grid: Grid, transformers: Objects, count: int) -> None:
        self.grid, self.objects, self.sides = grid, transformers, _SIDES[count]
        self._read_windings(count)
        self._read_taps()
        self._apply_taps()

    def _read_windings(self, count: int) -> None:
        """They are sorted by falling voltage."""
        grid, transformers = self.grid, self.objects
        windings = grid.model.of("PowerTransformerEnd")
        owner = windings.link("PowerTransformer").position_in(transformers)
        windings, owner = windings[owner >= 0], owner[owner >= 0]
        windings.require("ratedU above 0", np.isnan(windings.positive("ratedU")))
        order = np.lexsort((windings.number("endNumber", 0.0), -windings.number("ratedU"), owner))
        self.windings = windings = windings[order.reshape(-1, count).T.ravel()]

        def each(values: Array) -> Array:
            return values.reshape(count, -1)

        terminal = each(windings.link("Terminal").position_in(grid.terminals.objects))
        is_own = np.sort(terminal, axis=0) == np.sort(grid.terminals.of(transformers, count).terminal, axis=0)
        transformers.refuse(~is_own.all(axis=0), "each of its ends must have one of its terminals")
        self.ends = grid.terminals.at(terminal, transformers)
        self.kv = each(windings.number("ratedU"))
        self.mva = each(windings.positive("ratedS"))
        transformers.require("x at any end", all_of(each(np.isnan(windings.number("x")))))
        self.z = each(windings.number("r", 0.0) + 1j * windings.number("x", 0.0)) / self.kv**2
        self.y = each(windings.number("g", 0.0) + 1j * windings.number("b", 0.0)) * self.kv**2
        self.lag = self._clock_lag(each(windings.number("phaseAngleClock", 0.0)))

    def _clock_lag(self, clock: Array) -> Array:
        """In degrees behind the first winding. Most programs solve without it, so it counts only if SV has it too."""
        lag = 30 * (clock - clock[0])
        angle = np.deg2rad(self.grid.stored_va_degree[self.ends.bus])
        stored = np.where(self.ends.runs, angle[0] - angle, np.nan)
        return lag * (np.nansum(np.cos(stored - np.deg2rad(lag)) - np.cos(stored)) > 0)

    def _read_taps(self) -> None:
        """pandapower has one tap changer, and with two windings a second without a table. Any other stays as it is."""
        changers = self.grid.model.having("TransformerEnd")
        winding = changers.link("TransformerEnd").position_in(self.windings)
        changers = changers[winding >= 0]
        self.side, self.owner = np.divmod(winding[winding >= 0], max(len(self.objects), 1))
        # With two windings the reactance is the whole, and exporters give xMin and xMax at either end's voltage.
        x_ohm = self.z.imag[self.side, self.owner] * self.kv[[self.side, self.side], self.owner] ** 2
        if len(self.sides) == 2:
            x_ohm = self.z.imag.sum(axis=0)[self.owner] * self.kv[[self.side, 1 - self.side], self.owner] ** 2
        self.taps = taps = TapChangers(changers, x_ohm)
        self.regulation = Regulation(self.grid, changers, "TapChangerControl", self.ends.bus[self.side, self.owner])
        self.regulation.is_enabled &= changers.flag("ltcFlag", True)

        order = np.lexsort((~taps.shifts_phase, taps.is_plain, ~self.regulation.is_enabled, self.owner))
        rank = np.empty(len(order), dtype=int)
        rank[order] = pd.Series(self.owner[order]).groupby(self.owner[order]).cumcount()
        self.first = np.flatnonzero(rank == 0)
        self.second = np.flatnonzero((rank == 1) & taps.is_plain & (len(self.sides) == 2))
        self.is_first = rank == 0

    def _apply_taps(self) -> None:
        """`z` gets the effect of the tap changers that have no columns, and `present_z` that of all."""
        taps, changers = self.taps, self.taps.objects
        every = np.arange(len(changers))
        effect = taps.at(every, taps.position)
        changers.refuse(np.where(taps.shifts_phase, effect.n == 0, effect.n.real <= 0), "its ratio is not above 0")
        self.present_turns = np.ones(self.kv.shape, dtype=complex)
        np.multiply.at(self.present_turns, (self.side, self.owner), effect.n)
        is_fixed = ~self.is_first & ~np.isin(every, self.second)
        self.fixed_turns = np.ones(self.kv.shape, dtype=complex)
        np.multiply.at(self.fixed_turns, (self.side[is_fixed], self.owner[is_fixed]), effect.n[is_fixed])
        self.z = self._scaled(self.z, every[is_fixed], effect.r[is_fixed], effect.x[is_fixed])
        self.y = self._scaled(self.y, every, effect.g, effect.b)
        self.present_z = self._scaled(self.z, self.first, effect.r[self.first], effect.x[self.first])

    def _scaled(self, values: Array, changers: Array, real: Array, imaginary: Array) -> Array:
        """With the factors of these tap changers: on the whole of two windings, and on their own arm of three."""
        factors = np.ones((2, *values.shape))
        for side in range(len(self.sides)):
            acts = (self.side[changers] == side) | (len(self.sides) == 2)
            for factor, own in zip(factors[:, side], (real, imaginary), strict=True):
                np.multiply.at(factor, self.owner[changers][acts], own[acts])
        return values.real * factors[0] + 1j * values.imag * factors[1]

    def add_two_winding(self) -> pd.DataFrame:
        vn_kv, lag = self._rated()
        ratings = self.grid.ratings(self.ends)
        by_limit = np.fmin.reduce(SQRT3 * ratings.permanent * vn_kv)
        self.sn_mva = np.tile(filled(filled(np.fmin.reduce(self.mva), by_limit), UNRATED_MVA), (2, 1))
        index = self._add(
            "trafo", "t", sn_mva=self.sn_mva[0], shift_degree=lag[1], **self._tap_columns("tap2", self.second),
            **loading_columns(ratings, self.sn_mva / (SQRT3 * vn_kv)),
        )  # fmt: skip
        kv = self.kv * abs(self.present_turns)
        z = _not_zero(self.present_z.sum(axis=0))
        series = {"table": "trafo", "row": index, "ratio": kv[0] / kv[1]}
        series |= {"z_ohm": z * kv[1] ** 2, "y_siemens": self.y.sum(axis=0) / kv[1] ** 2}
        series |= {"terminal_1": self.ends.terminal[0], "terminal_2": self.ends.terminal[1]}
        series |= {"is_regulated": self._of_first(self.regulation.is_enabled & ~self.taps.shifts_phase) == 1}
        return pd.DataFrame(series, index=self.objects.ids)

    def add_three_winding(self) -> None:
        """One `max_loading_percent` cannot hold three limits, so each winding is rated at its own."""
        vn_kv, lag = self._rated()
        ratings = self.grid.ratings(self.ends)
        self.sn_mva = filled(filled(SQRT3 * ratings.permanent * vn_kv, self.mva), UNRATED_MVA)
        self._add(
            "trafo3w", "t3", shift_mv_degree=lag[1], shift_lv_degree=lag[2],
            **{f"sn_{side}_mva": mva for side, mva in zip(self.sides, self.sn_mva, strict=True)},
            loss_side=np.array(self.sides, dtype=object)[abs(self.y).argmax(axis=0)],
            **loading_columns(ratings, self.sn_mva / (SQRT3 * vn_kv)),
        )  # fmt: skip

    def _rated(self) -> tuple[Array, Array]:
        """Each winding's voltage and its lag behind the first, with the tap changers that have no columns."""
        angle = np.angle(self.fixed_turns, deg=True)
        return self.kv * abs(self.fixed_turns), self.lag + angle[0] - angle

    def _add(self, table: str, switch_kind: str, **columns: Any) -> Array:
        for side, bus, kv in zip(self.sides, self.ends.bus, self._rated()[0], strict=True):
            columns |= {f"{side}_bus": bus, f"vn_{side}_kv": kv}
        index = add_columns(
            self.grid.net, table, in_service=self.ends.in_service, **self.objects.labels, **columns,
            **self._short_circuit(self.z, self.sn_mva), **self._no_load(), **self._tap_columns("tap", self.first),
            **self._tabulate(), **self._control_columns(),
        )  # fmt: skip
        self.grid.add_open_ends(switch_kind, index, self.ends)
        return index

    def _short_circuit(self, z: Array, sn_mva: Array) -> dict[str, Array]:
        """Of each pair of windings, on the lower of their ratings."""
        if len(self.sides) == 2:
            pairs = {"": _not_zero(z.sum(axis=0)) * sn_mva[0]}
        else:
            z = _not_zero(z)
            each = _not_zero(z + np.roll(z, -1, axis=0)) * np.minimum(sn_mva, np.roll(sn_mva, -1, axis=0))
            pairs = {f"_{side}": pair for side, pair in zip(self.sides, each, strict=True)}
        vk = {f"vk{name}_percent": 100 * np.copysign(abs(pair), pair.imag) for name, pair in pairs.items()}
        return vk | {f"vkr{name}_percent": 100 * pair.real for name, pair in pairs.items()}

    def _no_load(self) -> dict[str, Array]:
        """pandapower's admittance cannot be capacitive, so one that is becomes shunts at the connected ends."""
        y = self.y.sum(axis=0)
        inductive = y.real + 1j * np.minimum(y.imag, 0)
        share = self.ends.connected / np.maximum(self.ends.connected.sum(axis=0), 1)
        if len(self.sides) == 3:
            share = np.where(self.ends.runs, abs(self.y.imag) / abs(self.y.imag).sum(axis=0), share)
        side, row = np.nonzero((y.imag > 0) & (share > 0))
        siemens = 1j * (y.imag * share / abs(self.kv * self.present_turns) ** 2)[side, row]
        self.grid.add_shunts(self.objects[row], self.ends.bus[side, row], siemens, self.ends.in_service[row])
        return {"pfe_kw": 1e3 * y.real, "i0_percent": 100 * abs(inductive) / self.sn_mva[0]}

    def _by_transformer(self, changers: Array, values: Array) -> Array:
        """`values` has one for every tap changer. A transformer with none of these `changers` gets a blank."""
        changer = np.full(len(self.objects), -1)
        changer[self.owner[changers]] = changers
        return lookup(values, changer, None) if values.dtype == object else lookup(values.astype(float), changer)

    def _of_first(self, values: Array) -> Array:
        return self._by_transformer(self.first, values)

    def _tap_columns(self, prefix: str, changers: Array) -> dict[str, Array]:
        columns = self.taps.columns() | {"side": np.array(self.sides, dtype=object)[self.side]}
        if not len(changers):
            return {}
        return {f"{prefix}_{name}": self._by_transformer(changers, values) for name, values in columns.items()}

    def _tabulate(self) -> dict[str, Array]:
        """Makes `table`, the rows of `net.trafo_characteristic_table`, and returns the columns that refer to it."""
        tabled = self.first[~self.taps.is_plain[self.first]]
        place, step = self.taps.steps(tabled)
        changer = tabled[place]
        effect = self.taps.at(changer, step)
        owner, windings = self.owner[changer], np.arange(len(self.sides))[:, None]
        acts = (windings == self.side[changer]) | (len(self.sides) == 2)
        z = np.where(acts, self.z.real[:, owner] * effect.r + 1j * self.z.imag[:, owner] * effect.x, self.z[:, owner])
        curve = 2 * self.owner + (len(self.sides) == 3)  # both kinds of transformer share the table
        self.table = pd.DataFrame(
            {
                "id_characteristic": curve[changer],
                "step": step,
                "voltage_ratio": abs(effect.n),
                "angle_deg": np.angle(effect.n, deg=True),
                **self._short_circuit(z, self.sn_mva[:, owner]),
            }
        )
        curves = self._by_transformer(tabled, curve)
        return {"tap_dependency_table": curves >= 0, "id_characteristic_table": curves}

    def _control_columns(self) -> dict[str, Array]:
        """A phase shifter holds `p_hv_mw`. A target at its other end is taken there too, without the loss between."""
        regulation, taps = self.regulation, self.taps
        at_end = self.ends.terminal[:, self.owner] == regulation.terminal
        sign = 1.0 * at_end[0] - at_end[1] * (len(self.sides) == 2)
        holds_power = self.is_first & taps.shifts_phase & (regulation.mode == "activePower") & (sign != 0)
        p_mw = np.where(holds_power, sign * regulation.target, np.nan)
        holds_voltage = self.is_first & ~taps.shifts_phase & (regulation.vm_pu > 0)
        columns = regulation.voltage_columns(holds_voltage) | {
            "p_set_mw": np.where(regulation.half_band > 0, np.nan, p_mw),
            "p_lower_mw": p_mw - regulation.half_band,
            "p_upper_mw": p_mw + regulation.half_band,
        }
        usable = (holds_voltage | ~np.isnan(p_mw)) & (taps.low < taps.high)
        movement = self._of_first(regulation.movement(usable, self.ends.in_service[self.owner]))
        columns = given({name: self._of_first(values) for name, values in columns.items()})
        return columns | {"tap_control": np.where(pd.isna(movement), "fixed", movement)}


def _not_zero(z: Array) -> Array:
    return np.where(abs(z) < LEAST_PU, 1j * LEAST_PU, z)
