"""An impedance in per unit of its own rating. It may differ between the two directions."""

from collections.abc import Iterator

import numpy as np

from pp_acdc.devices.parts.branch import PiSection, SequenceBranch, impedance_findings
from pp_acdc.devices.physics.zero_sequence import ZeroSequence
from pp_acdc.equations.dual import Value
from pp_acdc.equations.point import Point
from pp_acdc.errors import Finding
from pp_acdc.model.limits import Limit
from pp_acdc.tables.spec import ENDS, IN_SERVICE, Spec, number, optional, positive
from pp_acdc.tables.table import Table

_ZERO_SEQUENCE = ("rft0_pu", "xft0_pu", "rtf0_pu", "xtf0_pu")


class Impedance(SequenceBranch):
    spec = Spec("impedance", role="branch", columns=[
        *ENDS, *positive("sn_mva"), *(number(f"{name}_pu") for name in ("rft", "xft", "rtf", "xtf")),
        *(number(f"{name}{sequence}_pu", 0.0) for name in ("gf", "bf", "gt", "bt") for sequence in ("", "0")),
        *optional(*_ZERO_SEQUENCE), IN_SERVICE,
    ])  # fmt: skip
    ends, impedance_column = ("from", "to"), "xft_pu"

    def check(self) -> list[Finding]:
        return self.needs_zero_sequence(True, *_ZERO_SEQUENCE)

    def positive_sequence(self) -> PiSection:
        return self._section("")

    def zero_sequence(self, positive: PiSection) -> ZeroSequence:
        own = self._section("0")
        z, y = np.where(np.isnan(own.z), (positive.z, positive.y), (own.z, own.y))
        self.findings += impedance_findings(self.table.names, z, self.closed, "xft0_pu")
        return ZeroSequence(PiSection.of(z, y).two_port(), y != 0)

    def limits(self, table: Table) -> Iterator[Limit]:
        """As in pandapower, the optimal power flow takes `sn_mva` for a rating, though it is often only a base."""

        def percent(point: Point) -> Value:
            return self.branch.loading(point, np.tile(table.sn_mva, (2, 1)), self.options.flow_limit == "power")

        yield Limit.loading(table, percent, table.sn_mva, "sn_mva", is_monitored=False)

    def _section(self, sequence: str) -> PiSection:
        table = self.table
        z = [table[f"r{way}{sequence}_pu"] + 1j * table[f"x{way}{sequence}_pu"] for way in ("ft", "tf")]
        y = [table[f"g{end}{sequence}_pu"] + 1j * table[f"b{end}{sequence}_pu"] for end in "ft"]
        return PiSection.of(np.array(z) / table.sn_mva, np.array(y) * table.sn_mva)
