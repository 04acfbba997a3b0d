"""Batches on distribution grids."""

import copy
from functools import partial

import nets
import numpy as np
import pandapower as pp
import pandapower.networks as cases
import pandas as pd
from pandapower.control import ContinuousTapControl, DiscreteTapControl
from timing import agreement, median_ms, show, single_runs

import pp_acdc


def _phase_voltages(net: pp.pandapowerNet, inputs: dict[str, pd.DataFrame]) -> list[pd.DataFrame]:
    return list(pp_acdc.run_batch(net, inputs, three_phase=True, progress=False).values())


def european_lv(steps: int = 300) -> None:
    from power_grid_model import initialize_array

    net = cases.ieee_european_lv_asymmetric()
    net.ext_grid["s_sc_max_mva"], net.trafo["mag0_percent"] = np.nan, np.inf  # as power-grid-model has them
    factor = np.random.default_rng(0).uniform(0, 2, (steps, len(net.asymmetric_load)))
    powers = net.asymmetric_load.filter(regex="^[pq]_[abc]_").astype(float).items()
    inputs = {f"asymmetric_load.{name}": pd.DataFrame(factor * row.to_numpy()) for name, row in powers}
    model, update = nets.for_power_grid_model(net), initialize_array("update", "asym_load", factor.shape)
    update["id"] = 40_000 + np.arange(len(net.asymmetric_load))
    for name, columns in (("p_specified", "p_{}_mw"), ("q_specified", "q_{}_mvar")):
        update[name] = np.stack([inputs[f"asymmetric_load.{columns.format(phase)}"] for phase in "abc"], -1) * 1e6

    def their_batch(method: str, _: int) -> np.ndarray:
        options = {"symmetric": False, "calculation_method": method, "output_component_types": {"node": ["u_pu"]}}
        return model.calculate_power_flow(update_data={"asym_load": update}, **options)["node"]["u_pu"]

    methods = ["iterative_current", "newton_raphson"]
    ours, *theirs = median_ms(
        lambda _: _phase_voltages(net, inputs), *(partial(their_batch, m) for m in methods), turns=2
    )
    method = methods[np.argmin(theirs)]
    same = agreement(np.stack(_phase_voltages(net, inputs), -1), their_batch(method, 0), 1e-6)
    show("Three-phase step, European LV, loads 0 to 200 %", ours / steps, f"PGM {method}", min(theirs) / steps, same)


def tap_control(hours: int = 168) -> None:
    """pandapower's controllers on the two transformers of CIGRE's MV grid, for a week of hourly steps."""
    discrete = partial(DiscreteTapControl, vm_lower_pu=0.996, vm_upper_pu=1.004)
    continuous = partial(ContinuousTapControl, vm_set_pu=1.0)
    for control, three_phase in ((discrete, False), (continuous, False), (discrete, True), (continuous, True)):
        _tap_control(control, hours, three_phase)


def _tap_control(control: partial, hours: int, three_phase: bool) -> None:
    net = nets.cigre_mv_with_taps()
    for trafo in net.trafo.index:
        control(net, trafo)
    inputs = {key: frame for key, frame in nets.daily_profile(net, hours).items() if key.startswith("load")}
    options = {"three_phase": three_phase} | ({"zero_sequence": "positive"} if three_phase else {})

    def call(run_control: bool, _: int) -> pp_acdc.BatchResult:
        return pp_acdc.run_batch(net, inputs, run_control=run_control, progress=False, **options)

    ours, plain = median_ms(partial(call, True), partial(call, False), seconds=1, turns=1)
    result, day = call(True, 0), {key: frame[:24] for key, frame in inputs.items()}
    vm = result["res_bus_3ph.vm_a_pu" if three_phase else "res_bus.vm_pu"]
    same = agreement(vm[:24], single_runs(net, day, run_control=True, **options), 1e-7)
    note = f"taps move in {result['trafo.tap_pos'].diff().any(axis=1).sum()} of {hours} steps, single runs {same}"
    work = f"Step with {control.func.__name__}{', three-phase' * three_phase}"
    show(work, ours / hours, "our step on fixed taps", plain / hours, note)


def year() -> None:
    """A rural MV grid with a soft open point in place of one open switch. Another closes by day."""
    import simbench

    net = simbench.get_simbench_net("1-MV-rural--0-sw")
    inputs = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    first, second = net.switch.index[~net.switch.closed & (net.switch.et == "l")][:2]
    ends = net.line.loc[net.switch.element[first], ["from_bus", "to_bus"]].tolist()
    pp_acdc.create_vscs(net, ends, pp_acdc.create_dc_bus(net, 40.0), ["vdc_q", "p_q"], [0, 0.5], x_ohm=10, r_ohm=0.5)
    steps = inputs["load", "p_mw"].index
    inputs["ext_grid.vm_pu"] = pd.DataFrame(1.025 + 0.03 * np.sin(2 * np.pi * steps / 96), steps)  # keeps the taps busy
    switching = {"switch.closed": pd.DataFrame({second: steps % 96 // 48 == 1}, steps)}
    controlled = copy.deepcopy(net)
    controlled.trafo["tap_changer_type"] = "Ratio"
    for trafo in net.trafo.index:
        DiscreteTapControl(controlled, trafo, 1.01, 1.04)

    def with_both(_: int) -> pp_acdc.BatchResult:
        return pp_acdc.run_batch(controlled, inputs | switching, run_control=True, progress=False)

    ours, plain = median_ms(with_both, lambda _: pp_acdc.run_batch(net, inputs, progress=False), turns=2)
    result = with_both(0)
    moves = abs(result["trafo.tap_pos"].diff()).sum().sum()
    note = f"{result.converged.sum()} of {len(steps)} steps solved, {moves:.0f} tap moves"
    show("SimBench year, tap control and daily switching", ours, "ours without those two", plain, note)
