"""A series reactor: three coils of R + jX that are not coupled, with a rated current."""

import numpy as np

from pp_acdc.devices.parts.branch import PiSection, SequenceBranch
from pp_acdc.devices.physics.zero_sequence import ZeroSequence
from pp_acdc.model.limits import Limit
from pp_acdc.results.columns import loading
from pp_acdc.tables.spec import ENDS, IN_SERVICE, MAX_LOADING, Spec, number


class Reactor(SequenceBranch):
    spec = Spec("reactor", role="branch", doc="a series reactor", columns=[
        *ENDS,
        number("r_ohm", 0.0, "resistance of a coil", "non-negative"),
        number("x_ohm", None, "reactance of a coil", "positive"),
        number("max_i_ka", None, "rated current", "positive"),
        MAX_LOADING,
        IN_SERVICE,
    ])  # fmt: skip
    ends, impedance_column = ("from", "to"), "x_ohm"

    def positive_sequence(self):
        vn_kv = self.table.at("from_bus", self.tables["bus"].vn_kv)
        return PiSection.of((self.table.r_ohm + 1j * self.table.x_ohm) / vn_kv**2)  # per unit on 1 MVA

    def zero_sequence(self, positive):
        return ZeroSequence(positive.two_port(), earths=np.zeros(positive.z.shape, dtype=bool))

    def percent(self, point):
        """The current of each phase at the first end, as a complex percentage of the rated current."""
        return (100 * self.branch.currents(point) * self.branch.to_ka / self.table.max_i_ka)[..., 0, :, :]

    def limits(self, table):
        yield Limit.loading(table, self.percent, rating=table.max_i_ka)

    def results(self, point):
        yield loading(abs(self.percent(point)))
        yield from super().results(point)
