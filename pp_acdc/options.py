"""The options of a run: pandapower's names and meanings, plus ours."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from difflib import get_close_matches
from numbers import Real
from typing import Any

import numpy as np

from pp_acdc.errors import Finding, NetworkError, raise_if_any, require_net


@dataclass(frozen=True)
class Options:
    """Every option, with its default. docs/running.md says what each means."""

    init: str = "auto"
    tolerance_mva: float = 1e-8
    max_iteration: int | str = "auto"
    calculate_voltage_angles: bool | str = True
    trafo_model: str = "t"
    trafo_loading: str = "current"
    trafo3w_losses: str = "hv"
    switch_rx_ratio: float = 2.0
    neglect_open_switch_branches: bool = False
    voltage_depend_loads: bool = True
    consider_line_temperature: bool = False
    enforce_p_lims: bool = False
    enforce_q_lims: bool = False
    distributed_slack: bool = False
    run_control: bool = False
    max_iter: int = 30
    enforce_vsc_limits: bool = False
    release_q_lims: bool = False
    uncontrolled_dc: str = "raise"
    zero_sequence: str = "required"
    linear_solver: str = "auto"
    numba: Any = True  # any value is accepted, as by pandapower
    # Set by the study, not by the user:
    phases: int = 1
    optimising: bool = False  # the model is for an optimal power flow
    balancing: bool = False  # and that also chooses the negative-sequence current of converters
    schedules_slacks: bool = False  # and its optimum is applied with a distributed slack
    flow_limit: str = "current"  # or "power": what its limits on branches bound
    tuned: frozenset[str] = frozenset()  # the `tunable` columns, as "table.column", that the model has as set points


_OF_STUDIES = ("phases", "optimising", "balancing", "schedules_slacks", "flow_limit", "tuned")
NAMES = [field.name for field in fields(Options) if field.name not in _OF_STUDIES]
CHOICES: dict[str, tuple[Any, ...]] = {
    **{field.name: (False, True) for field in fields(Options) if field.type is bool},
    "init": ("auto", "dc", "flat", "results"),
    "calculate_voltage_angles": (False, True, "auto"),
    "trafo_model": ("t", "pi"),
    "trafo_loading": ("current", "power"),
    "trafo3w_losses": ("hv", "mv", "lv", "star"),
    "uncontrolled_dc": ("raise", "disconnect"),
    "zero_sequence": ("required", "positive"),
    "linear_solver": ("auto", "klu", "superlu"),
}
# Options of pp.runpp that are accepted at the values for which they ask nothing of us.
_ONLY: dict[str, tuple[Any, ...]] = {
    "mode": ("pf", "pf_3ph"),
    "ac": (True,),
    "tdpf": (False,),
    "delta": (0, 1e-10),  # a margin on the reactive limits; 1e-10 is a default of pandapower's
    "delta_q": (0, 1e-10),
}
# The words that pandapower takes for start values. It takes numbers too, one or one for each bus.
_START_WORDS = {
    "init_vm_pu": (None, "auto", "flat", "results"),
    "init_va_degree": (None, "auto", "flat", "dc", "results"),
}
_HOW_TO_COMPUTE = {
    "algorithm", "numba", "lightsim2grid", "recycle", "use_umfpack", "permc_spec", "check_connectivity", "v_debug",
    "only_v_results", "init_results", "copy_constraints_to_ppc", "tdpf_delay_s", "tdpf_update_r_theta",
}  # fmt: skip
# pandapower's control, time series and contingency loops hand their own keywords on to the run function.
_OF_LOOPS = {
    "run", "continue_on_divergence", "check_each_level", "progress_function", "output_writer", "start_step",
    "stop_step", "raise_errors", "pf_options", "pf_options_nminus1",
}  # fmt: skip
_WITHOUT_EFFECT = _HOW_TO_COMPUTE | _OF_LOOPS


def read_options(net: Mapping[str, Any], passed: Mapping[str, Any], phases: int) -> Options:
    """The options passed to a run, over those in `net.user_pf_options`, over the defaults."""
    given = given_options(net, passed)
    problems = {name: _problem(name, value) for name, value in given.items() if name not in _WITHOUT_EFFECT}
    raise_if_any([Finding("option", (name,), "", problem) for name, problem in problems.items() if problem])
    if given.get("init", "auto") == "auto" and any(_among(given.get(name), ("results",)) for name in _START_WORDS):
        given["init"] = "results"
    return Options(phases=phases, **{name: value for name, value in given.items() if name in NAMES})


def given_options(net: Mapping[str, Any], passed: Mapping[str, Any]) -> dict[str, Any]:
    """Every keyword that was passed or stored, unchecked."""
    require_net(net)
    stored = net.get("user_pf_options")
    if stored is not None and not isinstance(stored, Mapping):
        raise NetworkError([Finding("net", (), "user_pf_options", f"must be a dict, not a {type(stored).__name__}")])
    return {**(stored or {}), **passed}


def require_flags(**arguments: Any) -> None:
    """Any text, "no" too, would count as True."""
    faulty = {name: value for name, value in arguments.items() if not _among(value, (False, True))}
    raise_if_any([Finding("option", (name,), "", f"{value!r} is not True or False") for name, value in faulty.items()])


def _among(value: Any, values: tuple[Any, ...]) -> bool:
    return (value is None or np.isscalar(value)) and value in values


def _problem(name: str, value: Any) -> str | None:
    if name in _ONLY:
        return None if _among(value, _ONLY[name]) else f"{value!r} is not implemented, only {_ONLY[name][0]!r}"
    if name in _START_WORDS:
        known = _among(value, _START_WORDS[name]) or not isinstance(value, str)
        return (
            None if known else f"{value!r} is neither numbers nor one of {', '.join(filter(None, _START_WORDS[name]))}"
        )
    if name not in NAMES:
        meant = get_close_matches(str(name), NAMES, n=1, cutoff=0.8)
        return "not implemented; " + (f"did you mean {meant[0]}?" if meant else f"the options are {', '.join(NAMES)}")
    if name in CHOICES:
        choices = CHOICES[name]
        return None if _among(value, choices) else f"{value!r} is not one of {', '.join(map(repr, choices))}"
    number = float(value) if isinstance(value, Real) else np.nan
    if name in ("max_iteration", "max_iter"):
        automatic = name == "max_iteration" and _among(value, ("auto",))
        return None if automatic or (number >= 0 and number.is_integer()) else f"{value!r} is not a count"
    if name == "switch_rx_ratio":
        return None if 0 <= number < np.inf else f"{value!r} is not a number from 0 up"
    return None if 0 < number < np.inf else f"{value!r} is not a positive number"
