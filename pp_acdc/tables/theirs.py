"""The columns of pandapower's own tables that a power flow reads. pandapower documents them."""

from pp_acdc.tables.ours import VSC
from pp_acdc.tables.spec import BLANK, IN_SERVICE, Column, Spec, choice, flag, matrix, number, reference, setpoint, text

PHASES = "abc"
LINE_MATRICES = ("r_matrix_ohm_per_km", "x_matrix_ohm_per_km", "c_matrix_nf_per_km")

_BUS = reference("bus", "bus")
_ENDS = [reference("from_bus", "bus"), reference("to_bus", "bus")]
_SCALING = setpoint("scaling", 1.0)
_POWER = [setpoint("p_mw"), setpoint("q_mvar"), _SCALING]
_PHASE_POWERS = [setpoint(name, 0.0) for phase in PHASES for name in (f"p_{phase}_mw", f"q_{phase}_mvar")]
_ZIP = [number(f"const_{law}_{power}_percent", 0.0) for law in "zi" for power in "pq"]
_ZIP_FOR_BOTH = [number("const_z_percent", 0.0), number("const_i_percent", 0.0)]
_WARD = [_BUS, setpoint("ps_mw"), setpoint("qs_mvar"), number("pz_mw"), number("qz_mvar")]
_CIRCUITS = [number("parallel", 1, rule="positive"), number("df", 1.0, rule="positive")]
_TEMPERATURE = [number("temperature_degree_celsius", BLANK), number("alpha", BLANK)]


def _optional(*names: str) -> list[Column]:
    return [number(name, BLANK) for name in names]


def _positive(*names: str) -> list[Column]:
    return [number(name, rule="positive") for name in names]


def _tap_changer(tap: str) -> list[Column]:
    numbers = _optional(*(f"{tap}_{name}" for name in ("pos", "neutral", "step_percent", "step_degree")))
    kinds = choice(f"{tap}_changer_type", ("Ratio", "Symmetrical", "Ideal", "Tabular"), "")
    return [choice(f"{tap}_side", ("hv", "mv", "lv"), ""), kinds, *numbers]


_LIMITS = _optional("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")
_CAPABILITY = [flag("reactive_capability_curve", False), *_optional("id_q_capability_characteristic")]
_TRAFO = [
    number("pfe_kw"), number("i0_percent"), *_tap_changer("tap"), flag("tap_dependency_table", False),
    flag("tap_dependent_impedance", False), *_optional("id_characteristic_table"),
]  # fmt: skip
_SIDES = ("hv", "mv", "lv")

_ELEMENTS: dict[str, list[Column]] = {
    "bus": _positive("vn_kv"),
    "line": [
        *_ENDS, number("length_km", rule="positive"), number("r_ohm_per_km"), number("x_ohm_per_km"),
        number("c_nf_per_km"), number("g_us_per_km", 0.0), *_CIRCUITS, *_TEMPERATURE, number("g0_us_per_km", 0.0),
        *_optional("max_i_ka", "r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"),
        *(matrix(name, 3) for name in LINE_MATRICES),
    ],
    "trafo": [
        reference("hv_bus", "bus"), reference("lv_bus", "bus"), *_positive("sn_mva", "vn_hv_kv", "vn_lv_kv"),
        number("vk_percent"), number("vkr_percent"), number("shift_degree", 0.0), *_CIRCUITS, *_TRAFO,
        *_tap_changer("tap2"), number("leakage_resistance_ratio_hv", 0.5), number("leakage_reactance_ratio_hv", 0.5),
        text("vector_group"), number("rn_ohm", 0.0), number("xn_ohm", 0.0),
        *_optional("vk0_percent", "vkr0_percent", "mag0_percent", "mag0_rx", "si0_hv_partial"),
    ],
    "trafo3w": [
        *(reference(f"{side}_bus", "bus") for side in _SIDES),
        *_positive(*(name for side in _SIDES for name in (f"sn_{side}_mva", f"vn_{side}_kv"))),
        *(number(f"{name}_{side}_percent") for name in ("vk", "vkr") for side in _SIDES),
        number("shift_mv_degree", 0.0), number("shift_lv_degree", 0.0), *_TRAFO, flag("tap_at_star_point", False),
        choice("loss_side", (*_SIDES, "star"), ""),
    ],
    "impedance": [
        *_ENDS, *_positive("sn_mva"), *(number(f"{name}_pu") for name in ("rft", "xft", "rtf", "xtf")),
        *(number(f"{name}{sequence}_pu", 0.0) for name in ("gf", "bf", "gt", "bt") for sequence in ("", "0")),
        *_optional("rft0_pu", "xft0_pu", "rtf0_pu", "xtf0_pu"),
    ],
    "ext_grid": [
        _BUS, setpoint("vm_pu", rule="positive"), setpoint("va_degree", 0.0), number("slack_weight", 1.0),
        *_optional("s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"),
    ],
    "gen": [
        _BUS, setpoint("p_mw"), setpoint("vm_pu", rule="positive"), _SCALING, flag("slack", False),
        number("slack_weight", 0.0), *_optional("sn_mva"), *_LIMITS, *_CAPABILITY,
    ],
    "dcline": [
        *_ENDS, setpoint("p_mw"), number("loss_percent", 0.0), number("loss_mw", 0.0),
        setpoint("vm_from_pu", rule="positive"), setpoint("vm_to_pu", rule="positive"),
        *_optional("max_p_mw", "min_q_from_mvar", "max_q_from_mvar", "min_q_to_mvar", "max_q_to_mvar"),
    ],
    "load": [_BUS, *_POWER, *_ZIP, text("type")],
    "sgen": [_BUS, *_POWER, *_ZIP, *_ZIP_FOR_BOTH, text("type"), *_LIMITS, *_CAPABILITY],
    "asymmetric_load": [_BUS, *_PHASE_POWERS, _SCALING, *_ZIP, *_ZIP_FOR_BOTH, text("type")],
    "asymmetric_sgen": [_BUS, *_PHASE_POWERS, _SCALING, *_ZIP, *_ZIP_FOR_BOTH, text("type")],
    "storage": [_BUS, *_POWER],
    "motor": [
        _BUS, setpoint("pn_mech_mw"), setpoint("loading_percent", 100.0), _SCALING, *_positive("cos_phi"),
        number("efficiency_percent", 100.0, rule="positive"),
    ],
    "ward": _WARD,
    "xward": [*_WARD, number("r_ohm"), number("x_ohm"), setpoint("vm_pu", rule="positive")],
    "shunt": [
        _BUS, number("p_mw", 0.0), number("q_mvar"), number("vn_kv", BLANK, rule="positive"), number("step", 1),
        flag("step_dependency_table", False), *_optional("id_characteristic_table"),
    ],
    "bus_dc": _positive("vn_kv"),
    "line_dc": [
        reference("from_bus_dc", "bus_dc"), reference("to_bus_dc", "bus_dc"), *_positive("length_km", "r_ohm_per_km"),
        number("g_us_per_km", 0.0, rule="non-negative"), *_optional("max_i_ka"), *_CIRCUITS,
    ],
    "load_dc": [reference("bus_dc", "bus_dc"), setpoint("p_dc_mw"), _SCALING],
    "source_dc": [reference("bus_dc", "bus_dc"), setpoint("vm_pu", 1.0, rule="positive")],
}  # fmt: skip

# Refused while in service. The last two are the names that pandapower used before 3.4.
FACTS, MULTIPOLE = ("svc", "ssc", "tcsc"), ("vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc")

# Columns of ours that pandapower's converters may have too. `pp.runpp` solves without them, as we do by default.
NATIVE_VSC_EXTRAS = (
    "sn_mva", "min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar", "priority", "neg_seq_mode", "r2_ohm", "x2_ohm",
    "p_neg_mw", "q_neg_mvar", "zero_seq_mode", "r0_ohm", "x0_ohm",
)  # fmt: skip

_SWITCH = Spec("switch", [
    _BUS, number("element"), choice("et", ("b", "l", "t", "t3")), flag("closed", None), number("z_ohm", 0.0),
    *_optional("in_ka"),
])  # fmt: skip
_NATIVE_VSC = Spec("native_vsc", source="vsc", columns=[
    _BUS, reference("bus_dc", "bus_dc"), *(number(name, 0.0) for name in ("r_ohm", "x_ohm", "r_dc_ohm", "pl_dc_mw")),
    choice("control_mode_ac", ("vm_pu", "q_mvar", "slack")), setpoint("control_value_ac"),
    choice("control_mode_dc", ("vm_pu", "p_mw")), setpoint("control_value_dc"), flag("controllable", True), IN_SERVICE,
    *(VSC.by_name[name] for name in NATIVE_VSC_EXTRAS),
])  # fmt: skip

THEIR_SPECS = {
    **{name: Spec(name, [*columns, IN_SERVICE]) for name, columns in _ELEMENTS.items()},
    **{name: Spec(name, [IN_SERVICE]) for name in FACTS + MULTIPOLE},
    **{spec.name: spec for spec in (_SWITCH, _NATIVE_VSC)},
}
