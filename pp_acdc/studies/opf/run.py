"""`runopp_acdc`: read the limits and the objective, let IPOPT minimise, and write results and prices."""

import copy
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from pp_acdc.convert.for_pandapower import forget_earlier_runs
from pp_acdc.convert.read import read_tables
from pp_acdc.convert.write import clear_results, write_results
from pp_acdc.errors import Finding, NetworkError, NotConverged, raise_if_any, require_net, warn_of
from pp_acdc.options import Options, given_options, read_options
from pp_acdc.results.unsupplied import Unsupplied
from pp_acdc.studies.edits import Edit, edited
from pp_acdc.studies.n_minus_1.outages import Elements, read_outages
from pp_acdc.studies.opf.conflicts import NoOptimum
from pp_acdc.studies.opf.constraints import Constraints, unbounded_voltages
from pp_acdc.studies.opf.grid import Grid
from pp_acdc.studies.opf.ipopt import import_casadi
from pp_acdc.studies.opf.objectives import read_objective
from pp_acdc.studies.opf.prices import write_prices
from pp_acdc.studies.opf.problem import Part, Problem
from pp_acdc.studies.opf.refusals import idle_input, refusals, refuse_native_tables
from pp_acdc.studies.opf.secure import SecureSearch, optimise
from pp_acdc.studies.opf.setpoints import Optimum, dc_holders, with_cells
from pp_acdc.studies.power_flow import run_quietly

_SETTINGS = {"tol": 1e-8, "max_iter": 500, "bound_relax_factor": 1e-10}
# The limits become constraints, so the equations must not have them.
_ALWAYS_APPLIED: dict[str, Any] = dict.fromkeys(("enforce_p_lims", "enforce_q_lims", "enforce_vsc_limits"), False)


def runopp_acdc(
    net: pandapowerNet,
    objective: str = "cost",
    flow_limit: str = "current",
    init: str = "flat",
    ipopt: dict[str, Any] | None = None,
    *,
    outages: Iterable[str] | Elements | None = None,
    groups: Mapping[str, Elements] | Iterable[Elements] | None = None,
    **options: Any,
) -> Optimum:
    """Solve the balanced AC/DC optimal power flow. Needs the extra `opf`.

    It writes the `res_*` tables, `net.res_cost`, and the prices `lam_p` and `lam_q` per MWh and Mvarh. The input
    tables stay as they are; the `Optimum` that is returned can write the optimal set points into them.

    objective: "cost", by `poly_cost` and `pwl_cost`; or "losses", in MW.
    flow_limit: whether `max_loading_percent` bounds the "current" of branches, as in pandapower, or their "power".
    init: "flat"; "pf", from a power flow; or "results".
    ipopt: options for IPOPT, such as {"print_level": 5}.
    outages, groups: as in `run_n_minus_1`. All limits then also hold after each of these outages, in the power flow of
        the optimal set points. A converter's may move by `max_corrective_mw` and `max_corrective_mvar`.
    options: those of `runpp_acdc` that describe the grid, such as `trafo_model`.

    What is `controllable` is free within its `min_` and `max_` columns. By default those are generators, converters
    and DC transformers. Raises `NetworkError` for bad input, and `NoOptimum`, with the limits that conflict most and
    the outages in the way, if there is no solution; then all results are NaN.
    """
    return _run(net, 1, objective, flow_limit, init, ipopt, outages, groups, options)


def runopp_acdc_3ph(
    net: pandapowerNet,
    objective: str = "cost",
    flow_limit: str = "current",
    init: str = "flat",
    ipopt: dict[str, Any] | None = None,
    *,
    outages: Iterable[str] | Elements | None = None,
    groups: Mapping[str, Elements] | Iterable[Elements] | None = None,
    **options: Any,
) -> Optimum:
    """The optimal power flow of `runopp_acdc` in three phases. Voltage and current limits apply to each phase.

    `objective` may also be "unbalance": the mean square of the buses' `unbalance_percent`. With that objective, or if
    a bus has a `max_unbalance_percent`, controllable converters also choose their negative-sequence current.
    """
    return _run(net, 3, objective, flow_limit, init, ipopt, outages, groups, options)


def _run(
    net: pandapowerNet,
    phases: int,
    name: str,
    flow_limit: str,
    init: str,
    ipopt: Any,
    outages: Any,
    groups: Any,
    passed: dict[str, Any],
) -> Optimum:
    require_net(net)
    is_secure = outages is not None or groups is not None
    try:
        import_casadi()
        options = read_options(net, passed | {"init": "auto"}, phases)
        _check_arguments(options, name, flow_limit, init, ipopt, is_secure)
        with np.errstate(all="ignore"):
            intact = replace(options, flow_limit=flow_limit, **_ALWAYS_APPLIED)
            intact = replace(intact, distributed_slack=False, schedules_slacks=options.distributed_slack)
            grid = _grid(net, intact, name, init, passed, is_secure)
            findings, settings = refusals(grid), _SETTINGS | (ipopt or {})
            objective = read_objective(name, grid, findings)
            raise_if_any(list(dict.fromkeys(findings)))
            if is_secure:
                chosen = read_outages(net, grid.case.reading, outages, groups)
                found = SecureSearch(net, grid, objective, settings, chosen, _after_outage(net, passed)).run()
            else:
                found, _ = optimise(net, Problem([Part(grid, Constraints.of(grid))]), objective, settings)
            state, model = found.states[0], grid.model
            forget_earlier_runs(net, options)
            write_results(net, model, state.point, grid.case.reading.indices)
            write_prices(net, found.states, found.marginal_costs)
            net["res_cost"], net["OPF_converged"] = found.optimum.objective, True
            cautions = Unsupplied.of(model, grid.case.merged).findings(model) + model.cautions(state.point)
        warn_of(grid.case.ignored + idle_input(grid) + cautions + unbounded_voltages(grid, state) + found.cautions)
    except BaseException:
        clear_results(net)
        raise
    return found.optimum


def _after_outage(net: pandapowerNet, passed: dict[str, Any]) -> dict[str, Any]:
    """The options of the power flow after an outage, as N-1 has them. Within all limits, none needs enforcing."""
    start = {"init": "auto", "init_vm_pu": None, "init_va_degree": None}
    return {"uncontrolled_dc": "disconnect", **given_options(net, passed), **start, **_ALWAYS_APPLIED}


def _check_arguments(options: Options, objective: Any, flow_limit: Any, init: Any, ipopt: Any, is_secure: bool) -> None:
    choices = {
        "objective": (objective, ("cost", "losses", "unbalance")),
        "flow_limit": (flow_limit, ("current", "power")),
        "init": (init, ("flat", "pf", "results")),
    }
    rules = [
        *(
            (name, str(value) not in known, f"{value!r} is not one of {known}")
            for name, (value, known) in choices.items()
        ),
        ("objective", str(objective) == "unbalance" and options.phases == 1, "'unbalance' needs runopp_acdc_3ph"),
        ("ipopt", not isinstance(ipopt, dict | None), "must be a dict of IPOPT's options"),
        ("run_control", options.run_control, "controllers do not act in an optimal power flow; run them first"),
        (
            "distributed_slack",
            options.distributed_slack and not is_secure,
            "the optimal power flow chooses the dispatch, so it acts only after outages; pass False",
        ),
        ("flow_limit", is_secure and str(flow_limit) == "power", "with outages it is 'current', which N-1 checks"),
    ]
    raise_if_any([Finding("option", (name,), "", message) for name, broken, message in rules if broken])


def _grid(net: pandapowerNet, options: Options, objective: str, init: str, passed: Any, is_secure: bool) -> Grid:
    tables = read_tables(net).tables
    refuse_native_tables(tables)
    if init == "pf":
        net = _with_power_flow(net, passed, options.phases)
    balancing = objective == "unbalance" or bool(np.isfinite(tables["bus"].max_unbalance_percent).any())
    balancing &= not is_secure  # an impedance that gives the chosen current is no set point for other states
    options = replace(options, init="flat" if init == "flat" else "results", optimising=True, balancing=balancing)
    grid = Grid(net, options)
    while former := next(_possible_formers(grid), None):
        grid = Grid(edited(grid.net, [former]), options)
    if is_secure and (holders := dc_holders(grid)):  # the modes decide what an outage does, and who shares with whom
        grid = Grid(with_cells(grid.net, holders), options)
    return grid


def _possible_formers(grid: Grid) -> Iterator[Edit]:
    """A free converter forms the AC island that nothing else supplies."""
    for name, dispatch in grid.dispatch.items():
        for row in np.flatnonzero(grid.model.devices[name].could_form(grid.model) & grid.tables[name].is_free):
            yield Edit(name, "mode", np.array([row]), dispatch.forms_grid)


def _with_power_flow(net: pandapowerNet, passed: dict[str, Any], phases: int) -> pandapowerNet:
    """A copy with results. A net that only the optimiser can solve, such as one without a DC holder, has none."""
    net = copy.copy(net)
    advice = "the power flow to start from fails; init='flat' needs none"
    try:
        run_quietly(net, passed, phases)
    except NetworkError as error:
        raise NetworkError([*error.findings, Finding("option", ("init",), "", advice)]) from error
    except NotConverged as error:
        raise NoOptimum(f"With init='pf', {advice}. {error}") from error
    return net
