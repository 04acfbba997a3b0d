"""The tables that pp_acdc adds to a net."""

from pp_acdc.tables.spec import BLANK, IN_SERVICE, Spec, choice, flag, matrix, number, reference, setpoint

# Stored in the net by the create functions. Raise it, and migrate on reading, when a column changes its meaning.
FORMAT_KEY = "pp_acdc_format_version"
FORMAT_VERSION = 1

VSC_MODES = ("p_q", "p_vac", "vdc_q", "vdc_vac", "droop_q", "droop_vac", "grid_forming")
VDC_MODES, DROOP_MODES = ("vdc_q", "vdc_vac"), ("droop_q", "droop_vac")
VAC_MODES = ("p_vac", "vdc_vac", "droop_vac", "grid_forming")

_AT_DC_BUS = reference("dc_bus", "dc_bus", "the DC bus")
_SCALING = setpoint("scaling", 1.0, "factor on `p_mw`")

DC_BUS = Spec("dc_bus", doc="a node of a DC grid", columns=[
    number("vn_kv", None, "rated voltage between the two conductors", "positive"),
    number("min_vm_pu", BLANK, "lower voltage limit, for `run_n_minus_1`"),
    number("max_vm_pu", BLANK, "upper voltage limit, for `run_n_minus_1`"),
    IN_SERVICE,
])  # fmt: skip

DC_LINE = Spec("dc_line", doc="a DC cable or overhead line", columns=[
    reference("from_dc_bus", "dc_bus", "one end"),
    reference("to_dc_bus", "dc_bus", "the other end"),
    number("length_km", None, "length", "positive"),
    number("r_ohm_per_km", None, "resistance of the go plus the return conductor", "positive"),
    number("max_i_ka", BLANK, "rated current of one circuit", "non-negative"),
    number("parallel", 1, "number of equal circuits", "positive"),
    number("df", 1.0, "derating factor on `max_i_ka`", "positive"),
    number("g_us_per_km", 0.0, "leakage conductance, half of it at each end", "non-negative"),
    number("max_loading_percent", BLANK, "loading limit for `run_n_minus_1`; 100 if blank"),
    IN_SERVICE,
])  # fmt: skip

DC_LOAD = Spec("dc_load", doc="a consumer on a DC bus", columns=[
    _AT_DC_BUS,
    setpoint("p_mw", None, "power drawn at 1 pu"),
    _SCALING,
    number("const_z_percent", 0.0, "share that goes with the square of the voltage", "percent"),
    number("const_i_percent", 0.0, "share that goes with the voltage", "percent"),
    IN_SERVICE,
])  # fmt: skip

DC_SGEN = Spec("dc_sgen", doc="a constant-power generator on a DC bus", columns=[
    _AT_DC_BUS,
    setpoint("p_mw", None, "power supplied"),
    _SCALING,
    IN_SERVICE,
])  # fmt: skip

DC_SOURCE = Spec("dc_source", doc="a DC voltage source, such as a battery", columns=[
    _AT_DC_BUS,
    setpoint("vm_pu", 1.0, "open-circuit voltage", "positive"),
    number("r_ohm", 0.0, "internal resistance; 0 holds the bus at `vm_pu`", "non-negative"),
    IN_SERVICE,
])  # fmt: skip

DC_TRAFO = Spec("dc_trafo", doc="a DC/DC converter between two voltage levels", columns=[
    reference("hv_dc_bus", "dc_bus", "high-voltage side"),
    reference("lv_dc_bus", "dc_bus", "low-voltage side"),
    choice("mode", ("ratio", "p", "vm_lv", "vm_hv"), "ratio", "what it holds"),
    setpoint("ratio", 1.0, "hv over lv voltage at no load, in pu/pu; mode `ratio`", "positive"),
    setpoint("p_mw", 0.0, "power drawn at the hv side; mode `p`"),
    setpoint("vm_pu", 1.0, "voltage held; modes `vm_lv` and `vm_hv`", "positive"),
    number("r_ohm", 0.0, "series resistance on the lv side", "non-negative"),
    number("loss_a_mw", 0.0, "constant loss", "non-negative"),
    number("sn_mva", BLANK, "rated power", "positive"),
    number("max_loading_percent", BLANK, "loading limit for `run_n_minus_1`; 100 if blank"),
    IN_SERVICE,
])  # fmt: skip

VSC = Spec("vsc", doc="a voltage-source converter between an AC and a DC bus", columns=[
    reference("bus", "bus", "the AC bus"),
    _AT_DC_BUS,
    choice("mode", VSC_MODES, None, "what it holds"),
    setpoint("p_mw", 0.0, "active power from AC to DC; positive rectifies"),
    setpoint("q_mvar", 0.0, "reactive power drawn from the AC bus"),
    setpoint("vm_pu", 1.0, "AC bus voltage", "positive"),
    setpoint("vm_dc_pu", 1.0, "DC bus voltage, or the centre of the droop line", "positive"),
    setpoint("va_degree", 0.0, "AC bus angle when grid-forming"),
    choice("p_side", ("ac", "dc"), "ac", "terminal at which `p_mw` and the droop power are measured"),
    number("droop_mw_per_pu", BLANK, "fall of the AC-to-DC power per pu of DC voltage; droop modes need it"),
    flag("reverse_droop", False, "the power rises with the DC voltage instead, as in PowerModelsACDC files"),
    number("deadband_pu", 0.0, "half-width of the flat part of the droop line", "non-negative"),
    number("trafo_ratio", 1.0, "ideal ratio: the station sees the bus voltage divided by it", "positive"),
    number("r_trafo_ohm", 0.0, "transformer resistance", "non-negative"),
    number("x_trafo_ohm", 0.0, "transformer reactance"),
    number("b_filter_us", 0.0, "shunt filter susceptance, capacitive"),
    number("r_ohm", 0.0, "reactor resistance", "non-negative"),
    number("x_ohm", 0.0, "reactor reactance"),
    number("pl_dc_mw", 0.0, "no-load loss at 1 pu, as a DC shunt", "non-negative"),
    choice("pl_dc_side", ("bridge", "bus"), "bridge", "side of `r_dc_ohm` on which that shunt sits"),
    number("r_dc_ohm", 0.0, "series resistance between bridge and DC bus", "non-negative"),
    number("loss_a_mw", 0.0, "constant loss", "non-negative"),
    number("loss_b_kv", 0.0, "loss per kA", "non-negative"),
    number("loss_c_rec_ohm", 0.0, "loss per kA² from AC to DC", "non-negative"),
    number("loss_c_inv_ohm", 0.0, "loss per kA² from DC to AC", "non-negative"),
    number("r_eq_ohm", 0.0, "IGBT conduction resistance of a leg", "non-negative"),
    matrix("v_ce_curve", 2, "IGBT on-state curve, as pairs of A and V; instead of `r_eq_ohm`"),
    number("t_on_us", 0.0, "IGBT turn-on time", "non-negative"),
    number("t_off_us", 0.0, "IGBT turn-off time", "non-negative"),
    number("t_rec_us", 0.0, "diode recovery time", "non-negative"),
    number("f_sw_khz", 0.0, "switching frequency", "non-negative"),
    choice("neg_seq_mode", ("voltage", "current", "power"), "voltage", "negative-sequence behaviour"),
    number("r2_ohm", BLANK, "negative-sequence resistance; the station's if blank"),
    number("x2_ohm", BLANK, "negative-sequence reactance; the station's if blank"),
    setpoint("p_neg_mw", 0.0, "negative-sequence active power drawn; `neg_seq_mode` power"),
    setpoint("q_neg_mvar", 0.0, "negative-sequence reactive power drawn; `neg_seq_mode` power"),
    choice("zero_seq_mode", ("voltage", "current"), "voltage", "zero-sequence behaviour; current is three-wire"),
    number("r0_ohm", BLANK, "zero-sequence resistance; the station's if blank"),
    number("x0_ohm", BLANK, "zero-sequence reactance; the station's if blank"),
    number("sn_mva", BLANK, "rating: the power of the rated current at 1 pu", "positive"),
    number("min_p_mw", BLANK, "lower limit of the active power drawn from the AC bus"),
    number("max_p_mw", BLANK, "upper limit of the same"),
    number("min_q_mvar", BLANK, "lower limit of the reactive power drawn from the AC bus"),
    number("max_q_mvar", BLANK, "upper limit of the same"),
    choice("priority", ("p", "q"), "p", "which keeps its set point when the current limit binds"),
    number("max_loading_percent", BLANK, "loading limit for `run_n_minus_1`; 100 if blank"),
    IN_SERVICE,
])  # fmt: skip

OUR_SPECS = {spec.name: spec for spec in (DC_BUS, DC_LINE, DC_LOAD, DC_SGEN, DC_SOURCE, DC_TRAFO, VSC)}
