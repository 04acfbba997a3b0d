"""A `RegulatingControl` or `TapChangerControl`: what a device is to hold, and where."""

import numpy as np

from pp_acdc.arrays import Array, lookup
from pp_acdc.exchange.cgmes.grid import Grid, given
from pp_acdc.exchange.cgmes.objects import Objects

_PLAUSIBLE_PU = (0.5, 1.5)  # of a voltage target


def voltage_pu(target: Array, vn_kv: Array) -> Array:
    """From kV or from V, or NaN. The unit multiplier is often wrong or absent, so the size of the number decides."""
    low, high = _PLAUSIBLE_PU
    pu = target / vn_kv
    pu = np.where(pu > high, pu / 1e3, pu)
    return np.where((pu >= low) & (pu <= high), pu, np.nan)


class Regulation:
    """The controls of some devices, which are at `own_bus`. `link` is the attribute that refers to the control."""

    def __init__(self, grid: Grid, devices: Objects, link: str, own_bus: Array) -> None:
        self.grid, self.devices = grid, devices
        self.control = control = devices.required_link(link)
        self.is_enabled = control.are_given & control.flag("enabled", True) & devices.flag("controlEnabled", True)
        self.mode = control.word("mode")
        self.terminal = control.link("Terminal").position_in(grid.terminals.objects)
        self.bus = np.where(self.terminal >= 0, lookup(grid.terminals.bus, self.terminal, -1), own_bus)
        is_lost = control.link("Terminal").are_given & (self.terminal < 0)  # as in a neighbour's model
        self.target = np.where(is_lost, np.nan, control.limit("targetValue"))
        self.vm_pu = np.where(self.mode == "voltage", voltage_pu(self.target, lookup(grid.vn_kv, self.bus)), np.nan)
        self.is_stepped = control.flag("discrete", True)
        self.half_band = np.where(self.is_stepped, control.positive("targetDeadband") / 2, np.nan)

    def voltage_columns(self, usable: Array) -> dict[str, Array]:
        """For tap changers and shunts."""
        vm_pu = np.where(usable, self.vm_pu, np.nan)
        half = self.half_band * vm_pu / self.target
        return given(
            {
                "controlled_bus": np.where(vm_pu > 0, self.bus, np.nan),
                "vm_set_pu": np.where(half > 0, np.nan, vm_pu),
                "vm_lower_pu": vm_pu - half,
                "vm_upper_pu": vm_pu + half,
            }
        )

    def movement(self, usable: Array, in_service: Array) -> Array:
        """The column `tap_control` or `step_control`. `usable` are those whose target we can express."""
        wanted = self.is_enabled & in_service & self.grid.controls
        message = "it stays fixed, since its control has no usable target, or a mode or a place that is not supported"
        self.devices.note(wanted & ~usable, message)
        return np.where(wanted & usable, np.where(self.is_stepped, "stepped", "continuous"), "fixed").astype(object)
