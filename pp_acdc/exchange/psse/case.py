"""A case while it is converted: its records, its buses, and the net that they go into."""

from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from pp_acdc.arrays import Array, lookup
from pp_acdc.exchange.bulk import add_columns
from pp_acdc.exchange.psse.records import Records

LOAD_BUS, GENERATOR_BUS, SWING_BUS, ISOLATED_BUS = BUS_TYPES = (1, 2, 3, 4)
_DEFAULT_HZ = 60.0


class Case:
    """The arrays about buses go by position, which `buses` gives for a field of any record."""

    def __init__(self, sections: dict[str, Records], name: str, controls: bool, rating: int) -> None:
        self.sections, self.controls, self.rating = sections, controls, rating
        self.sn_mva = self.setting("caseid", "sbase", 100.0)
        sections["caseid"].refuse(self.sn_mva <= 0, "its SBASE must be greater than 0")
        f_hz = self.setting("caseid", "basfrq", 0.0)
        self.net = pp.create_empty_network(name=name, f_hz=f_hz if f_hz > 0 else _DEFAULT_HZ, sn_mva=self.sn_mva)

        bus = sections["bus"]
        if not len(bus):
            raise bus.source.error(0, "the file has no buses")
        self.number = bus.whole("ibus")
        self._index = pd.Index(self.number)
        bus.refuse(self.number <= 0, "its number must be greater than 0")
        bus.refuse(self._index.duplicated(), "an earlier bus has this number")
        self.type = bus.code("ide", BUS_TYPES, LOAD_BUS)
        self.is_live = self.type != ISOLATED_BUS
        base_kv = bus.number("baskv", 0.0)
        bus.refuse(base_kv < 0, "its BASKV must not be negative")
        self.has_kv = base_kv > 0
        self.kv = np.where(self.has_kv, base_kv, 1.0)  # per-unit cases leave it 0
        self.vm, self.va = bus.number("vm", 1.0), bus.number("va", 0.0)
        self.area = bus.whole("area", 1)
        bus.refuse(self.area < 0, "its AREA must not be negative")

    def __getitem__(self, section: str) -> Records:
        return self.sections[section]

    def setting(self, section: str, name: str, default: float) -> float:
        return float(next(iter(self[section].number(name, default)), default))

    def positions(self, numbers: Array) -> Array:
        """-1 for a number that no bus has. A minus sign marks a metered end or a side."""
        return self._index.get_indexer(abs(numbers))

    def buses(self, records: Records, name: str = "ibus") -> Array:
        at = self.positions(records.whole(name))
        records.refuse(at < 0, f"its {name.upper()} is not in the bus data")
        return at

    def regulated(self, records: Records, name: str, own: Array, regulates: Array) -> Array:
        """The bus whose voltage each holds. As in PSS/E that is its own, unless it names one of type 1 or 2."""
        numbers = records.whole(name, 0)
        at = self.positions(numbers)
        records.note(regulates & (numbers != 0) & (at < 0), f"its {name.upper()} is no bus, so it regulates its own")
        return np.where(np.isin(lookup(self.type, at, 0), (LOAD_BUS, GENERATOR_BUS)), at, own)

    def remote(self, regulated: Array, own: Array) -> Array:
        """The column `controlled_bus`."""
        return np.where(regulated == own, np.nan, self.number[regulated])

    def rated_mva(self, records: Records, prefix: str = "") -> Array:
        """NaN without a rating."""
        mva = records.limit(f"{prefix}rate{self.rating}", 0.0)
        return np.where(mva > 0, mva, np.nan)

    def add(self, table: str, rows: Array, **columns: Any) -> Array:
        """The rows that a mask marks, of columns that have a value for each record or one for all."""
        marked = {name: cells[rows] if np.ndim(cells) else cells for name, cells in columns.items()}
        return add_columns(self.net, table, **marked)

    def add_admittances(self, rows: Array, at: Array, mva: Array, **columns: Any) -> None:
        """Shunts, from G + jB in MW and Mvar at 1 pu, where B is capacitive."""
        power = {"p_mw": mva.real, "q_mvar": 0.0 - mva.imag}
        self.add("shunt", rows, bus=self.number[at], vn_kv=self.kv[at], **power, **columns)
