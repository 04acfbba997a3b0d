"""Nodal prices: what the objective would rise by for one more MW or Mvar of load at a bus."""

from collections.abc import Sequence

import numpy as np
from pandapower import pandapowerNet

from pp_acdc.arrays import Array, lookup, scatter
from pp_acdc.convert.write import result_name
from pp_acdc.devices.bus import Bus
from pp_acdc.devices.dc_bus import DcBus
from pp_acdc.studies.opf.grid import State


def write_prices(net: pandapowerNet, states: Sequence[State], marginal_costs: Sequence[Array]) -> None:
    """One more load is there in every state of the net, so their prices add up. The first state is the net's own."""
    grid, (prices, *others) = states[0].grid, map(_prices, states, marginal_costs)
    for (table, column), own in prices.items():
        more = sum(np.nansum(other[table, column].reshape(-1, len(own)), axis=0) for other in others)
        net[result_name(table, grid.phases)][column] = own + more


def _prices(state: State, marginal_costs: Array) -> dict[tuple[str, str], Array]:
    """`marginal_costs` are those of `grid.equations`. A load S adds S to a power balance, and S / E to a current's."""
    grid, model, point = state.grid, state.grid.model, state.point
    prices: dict[tuple[str, str], Array] = {}
    marginal_costs = scatter(marginal_costs, grid.rows, grid.system.size) / grid.row_scale
    marginal_costs = grid.supernodes.spread(point, marginal_costs)
    if "bus" in model.devices:
        nodes, by_node = model.device(Bus).nodes[: grid.phases], marginal_costs[: 2 * model.ac.size].view(complex)
        by_node = by_node if model.ac.is_polar else by_node / point.node_phasors.conj()
        count = (nodes >= 0).sum(axis=0)  # the load is spread evenly over the phases that the bus has
        price = lookup(by_node, nodes, 0).sum(axis=0) * np.where(count > 0, grid.phases / count, np.nan)
        prices |= {("bus", "lam_p"): price.real, ("bus", "lam_q"): price.imag}
    if "dc_bus" in model.devices:
        bus = model.device(DcBus)
        price = marginal_costs[bus.potential.position] / point(bus.potential)
        prices["dc_bus", "lam_p"] = np.where(bus.live & (model.dc.level != 0), price, np.nan)
    return prices
