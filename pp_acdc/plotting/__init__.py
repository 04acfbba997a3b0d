"""Plots of hybrid grids and their results. They need matplotlib, which the extra `plot` installs."""

from pp_acdc.plotting.curves import plot_convergence, plot_voltage_profile
from pp_acdc.plotting.grid import plot_grid

__all__ = ["plot_convergence", "plot_grid", "plot_voltage_profile"]
