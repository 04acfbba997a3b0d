"""pandapower's own DC tables, as far as a power flow reads them."""

from pp_acdc.devices.vsc.table import VSC, is_our_vsc
from pp_acdc.tables.spec import (
    BUS,
    CIRCUITS,
    IN_SERVICE,
    MAX_LOADING,
    SCALING,
    Spec,
    choice,
    flag,
    number,
    optional,
    positive,
    reference,
    setpoint,
)

# Our table -> pandapower's, and the columns that it names otherwise.
NATIVE: dict[str, tuple[str, dict[str, str]]] = {
    "dc_bus": ("bus_dc", {}),
    "dc_line": ("line_dc", {"from_dc_bus": "from_bus_dc", "to_dc_bus": "to_bus_dc"}),
    "dc_load": ("load_dc", {"dc_bus": "bus_dc", "p_mw": "p_dc_mw"}),
    "dc_source": ("source_dc", {"dc_bus": "bus_dc"}),
    "vsc": ("native_vsc", {"dc_bus": "bus_dc"}),
}

# Refused while in service. The last two are the names that pandapower used before 3.4.
MULTIPOLE = ("vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc")

# Columns of ours that pandapower's converters may have too. `pp.runpp` solves without them, as we do by default.
NATIVE_VSC_EXTRAS = (
    "sn_mva", "min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar", "priority", "neg_seq_mode", "r2_ohm", "x2_ohm",
    "p_neg_mw", "q_neg_mvar", "zero_seq_mode", "r0_ohm", "x0_ohm", "max_modulation_index",
)  # fmt: skip

_AT_BUS_DC = reference("bus_dc", "bus_dc")
_POLES = [reference(f"bus_dc_{pole}", "bus_dc", required=False) for pole in ("plus", "minus")]

NATIVE_SPECS = [
    Spec("bus_dc", role="bus", columns=[*positive("vn_kv"), *optional("min_vm_pu", "max_vm_pu"), IN_SERVICE]),
    Spec("line_dc", role="branch", columns=[
        reference("from_bus_dc", "bus_dc"), reference("to_bus_dc", "bus_dc"), *positive("length_km"),
        number("r_ohm_per_km", domain="non-negative"), number("g_us_per_km", 0.0, domain="non-negative"),
        *optional("max_i_ka"), *CIRCUITS, IN_SERVICE,
    ], study_columns=[MAX_LOADING]),
    Spec("load_dc", role="load", columns=[_AT_BUS_DC, setpoint("p_dc_mw"), SCALING, IN_SERVICE]),
    Spec("source_dc", role="generation", columns=[_AT_BUS_DC, setpoint("vm_pu", 1.0, domain="positive"), IN_SERVICE]),
    Spec("native_vsc", role="link", source="vsc", owns=lambda cells, length: ~is_our_vsc(cells, length), columns=[
        BUS, _AT_BUS_DC, *(number(name, 0.0) for name in ("r_ohm", "x_ohm", "r_dc_ohm", "pl_dc_mw")),
        choice("control_mode_ac", ("vm_pu", "q_mvar", "slack")), setpoint("control_value_ac"),
        choice("control_mode_dc", ("vm_pu", "p_mw")), setpoint("control_value_dc"), flag("controllable", True),
        IN_SERVICE, *(VSC.by_name[name] for name in NATIVE_VSC_EXTRAS), MAX_LOADING,
    ]),
    *(Spec(name, [reference("bus", "bus", required=False), *_POLES, IN_SERVICE], "link") for name in MULTIPOLE),
]  # fmt: skip
