"""Generated from the table declarations by `python tools/update_create.py`. Edit those, not this file."""

from typing import Any

from numpy import nan
from numpy.typing import ArrayLike
from pandapower import pandapowerNet

from pp_acdc.arrays import Array
from pp_acdc.create.rows import create_many, create_one


def create_trafo1ph(
    net: pandapowerNet,
    hv_bus: int | None = None,
    lv_bus: int | None = None,
    hv_phases: str | None = None,
    lv_phases: str | None = None,
    sn_mva: float | None = None,
    vn_hv_kv: float | None = None,
    vn_lv_kv: float | None = None,
    vk_percent: float | None = None,
    vkr_percent: float = 0.0,
    pfe_kw: float = 0.0,
    i0_percent: float = 0.0,
    tv_bus: int | None = None,
    tv_phases: str | None = None,
    vn_tv_kv: float = nan,
    vk_hv_tv_percent: float = nan,
    vkr_hv_tv_percent: float = 0.0,
    vk_lv_tv_percent: float = nan,
    vkr_lv_tv_percent: float = 0.0,
    tap_side: str = "hv",
    tap_pos: float = 0.0,
    tap_neutral: float = 0.0,
    tap_min: float = nan,
    tap_max: float = nan,
    tap_step_percent: float = 0.0,
    antifloat_ppm: float = 0.0,
    max_loading_percent: float = nan,
    in_service: bool = True,
    name: str | None = None,
    index: int | None = None,
    **extra: Any,
) -> int:
    """Add one transformer core to `net.trafo1ph`, and return its index.

    Units are in the names. Other keywords become extra columns.

    hv_bus: bus of the first coil (required)
    lv_bus: bus of the second coil (required)
    hv_phases: the conductors at the start and the end of the first coil, such as `ag`, `an` or `ab` (required)
    lv_phases: the conductors at the start and the end of the second coil, such as `ag`, `an` or `ab` (required)
    sn_mva: rating of the core (required)
    vn_hv_kv: rated voltage across the first coil (required)
    vn_lv_kv: rated voltage across the second coil (required)
    vk_percent: short-circuit voltage between these two (required)
    vkr_percent: its real part
    pfe_kw: iron loss
    i0_percent: no-load current
    tv_bus: bus of a third coil, such as the other half of a centre tap
    tv_phases: the conductors at the start and the end of the third coil, such as `ag`, `an` or `ab`
    vn_tv_kv: rated voltage across the third coil
    vk_hv_tv_percent: short-circuit voltage between the first and the third coil
    vkr_hv_tv_percent: its real part
    vk_lv_tv_percent: short-circuit voltage between the second and the third coil
    vkr_lv_tv_percent: its real part
    tap_side: the coil with the tap changer: hv, lv, tv
    tap_pos: tap position
    tap_neutral: the position of the rated voltage
    tap_min: lowest position, for a `Regulator`
    tap_max: highest position, for a `Regulator`
    tap_step_percent: change of that coil's turns for each position
    antifloat_ppm: inductive susceptance from each coil to earth, in millionths of its rating
    max_loading_percent: [loading limit](operating-limits.md#loading); 100 if blank
    in_service: whether the element takes part
    name: a name for the row
    index: its index; by default the next free one
    """
    return create_one("trafo1ph", locals())


def create_trafo1phs(
    net: pandapowerNet,
    hv_bus: ArrayLike | None = None,
    lv_bus: ArrayLike | None = None,
    hv_phases: ArrayLike | None = None,
    lv_phases: ArrayLike | None = None,
    sn_mva: ArrayLike | None = None,
    vn_hv_kv: ArrayLike | None = None,
    vn_lv_kv: ArrayLike | None = None,
    vk_percent: ArrayLike | None = None,
    vkr_percent: ArrayLike = 0.0,
    pfe_kw: ArrayLike = 0.0,
    i0_percent: ArrayLike = 0.0,
    tv_bus: ArrayLike | None = None,
    tv_phases: ArrayLike | None = None,
    vn_tv_kv: ArrayLike = nan,
    vk_hv_tv_percent: ArrayLike = nan,
    vkr_hv_tv_percent: ArrayLike = 0.0,
    vk_lv_tv_percent: ArrayLike = nan,
    vkr_lv_tv_percent: ArrayLike = 0.0,
    tap_side: ArrayLike = "hv",
    tap_pos: ArrayLike = 0.0,
    tap_neutral: ArrayLike = 0.0,
    tap_min: ArrayLike = nan,
    tap_max: ArrayLike = nan,
    tap_step_percent: ArrayLike = 0.0,
    antifloat_ppm: ArrayLike = 0.0,
    max_loading_percent: ArrayLike = nan,
    in_service: ArrayLike = True,
    name: ArrayLike | None = None,
    index: ArrayLike | None = None,
    **extra: Any,
) -> Array:
    """Add rows to `net.trafo1ph`, and return their indices.

    The arguments are those of `create_trafo1ph`. Each is one value, or one for each row.
    """
    return create_many("trafo1ph", locals())


def create_earthing(
    net: pandapowerNet,
    bus: int | None = None,
    r_ohm: float = 0.0,
    x_ohm: float = 0.0,
    in_service: bool = True,
    name: str | None = None,
    index: int | None = None,
    **extra: Any,
) -> int:
    """Add the earthing of a neutral to `net.earthing`, and return its index.

    Units are in the names. Other keywords become extra columns.

    bus: the AC bus (required)
    r_ohm: resistance from the neutral to earth
    x_ohm: reactance in series with it
    in_service: whether the element takes part
    name: a name for the row
    index: its index; by default the next free one
    """
    return create_one("earthing", locals())


def create_earthings(
    net: pandapowerNet,
    bus: ArrayLike | None = None,
    r_ohm: ArrayLike = 0.0,
    x_ohm: ArrayLike = 0.0,
    in_service: ArrayLike = True,
    name: ArrayLike | None = None,
    index: ArrayLike | None = None,
    **extra: Any,
) -> Array:
    """Add rows to `net.earthing`, and return their indices.

    The arguments are those of `create_earthing`. Each is one value, or one for each row.
    """
    return create_many("earthing", locals())


def create_dc_bus(
    net: pandapowerNet,
    vn_kv: float | None = None,
    min_vm_pu: float = nan,
    max_vm_pu: float = nan,
    in_service: bool = True,
    name: str | None = None,
    index: int | None = None,
    geodata: tuple[float, float] | None = None,
    *,
    level_pu: float = 1.0,
    **extra: Any,
) -> int:
    """Add a node of a DC grid to `net.dc_bus`, and return its index.

    Units are in the names. Other keywords become extra columns.

    vn_kv: rated voltage of a pole against its return; the same on a neutral (required)
    min_vm_pu: lower limit of the signed potential, for N-1 and the optimal power flow
    max_vm_pu: upper limit of the same
    in_service: whether the element takes part
    level_pu: rated potential over `vn_kv`: 1 or -1 on a pole, 0 on a neutral
    name: a name for the row
    index: its index; by default the next free one
    geodata: x and y, for plots
    """
    return create_one("dc_bus", locals())


def create_dc_buses(
    net: pandapowerNet,
    nr_buses: int | ArrayLike | None = None,
    vn_kv: ArrayLike | None = None,
    min_vm_pu: ArrayLike = nan,
    max_vm_pu: ArrayLike = nan,
    in_service: ArrayLike = True,
    name: ArrayLike | None = None,
    index: ArrayLike | None = None,
    geodata: ArrayLike | None = None,
    *,
    level_pu: ArrayLike = 1.0,
    **extra: Any,
) -> Array:
    """Add rows to `net.dc_bus`, and return their indices.

    The arguments are those of `create_dc_bus`. Each is one value, or one for each row.
    """
    return create_many("dc_bus", locals())


def create_dc_line(
    net: pandapowerNet,
    from_dc_bus: int | None = None,
    to_dc_bus: int | None = None,
    length_km: float | None = None,
    r_ohm_per_km: float | None = None,
    max_i_ka: float = nan,
    parallel: float = 1,
    df: float = 1.0,
    g_us_per_km: float = 0.0,
    max_loading_percent: float = nan,
    in_service: bool = True,
    name: str | None = None,
    index: int | None = None,
    *,
    circuit: str | None = None,
    std_type: str | None = None,
    **extra: Any,
) -> int:
    """Add a DC cable or overhead line to `net.dc_line`, and return its index.

    Units are in the names. Other keywords become extra columns.

    from_dc_bus: one end (required)
    to_dc_bus: the other end (required)
    length_km: length (required)
    r_ohm_per_km: resistance, with that of the return unless this is a line too (required)
    max_i_ka: rated current of one circuit
    parallel: number of equal circuits
    df: derating factor on `max_i_ka`
    g_us_per_km: leakage conductance, half of it at each end
    max_loading_percent: [loading limit](operating-limits.md#loading); 100 if blank
    in_service: whether the element takes part
    circuit: a label shared by the conductors that N-1 also takes out together
    name: a name for the row
    index: its index; by default the next free one
    std_type: one of `available_dc_std_types`, for the resistance and rating that are not given
    """
    return create_one("dc_line", locals())


def create_dc_lines(
    net: pandapowerNet,
    from_dc_bus: ArrayLike | None = None,
    to_dc_bus: ArrayLike | None = None,
    length_km: ArrayLike | None = None,
    r_ohm_per_km: ArrayLike | None = None,
    max_i_ka: ArrayLike = nan,
    parallel: ArrayLike = 1,
    df: ArrayLike = 1.0,
    g_us_per_km: ArrayLike = 0.0,
    max_loading_percent: ArrayLike = nan,
    in_service: ArrayLike = True,
    name: ArrayLike | None = None,
    index: ArrayLike | None = None,
    *,
    circuit: ArrayLike | None = None,
    std_type: ArrayLike | None = None,
    **extra: Any,
) -> Array:
    """Add rows to `net.dc_line`, and return their indices.

    The arguments are those of `create_dc_line`. Each is one value, or one for each row.
    """
    return create_many("dc_line", locals())


def create_dc_switch(
    net: pandapowerNet,
    from_dc_bus: int | None = None,
    to_dc_bus: int | None = None,
    closed: bool = True,
    max_i_ka: float = nan,
    max_loading_percent: float = nan,
    name: str | None = None,
    index: int | None = None,
    **extra: Any,
) -> int:
    """Add an ideal switch between two DC buses to `net.dc_switch`, and return its index.

    Units are in the names. Other keywords become extra columns.

    from_dc_bus: one end (required)
    to_dc_bus: the other end (required)
    closed: whether it conducts
    max_i_ka: rated current
    max_loading_percent: [loading limit](operating-limits.md#loading); 100 if blank
    name: a name for the row
    index: its index; by default the next free one
    """
    return create_one("dc_switch", locals())


def create_dc_switches(
    net: pandapowerNet,
    from_dc_bus: ArrayLike | None = None,
    to_dc_bus: ArrayLike | None = None,
    closed: ArrayLike = True,
    max_i_ka: ArrayLike = nan,
    max_loading_percent: ArrayLike = nan,
    name: ArrayLike | None = None,
    index: ArrayLike | None = None,
    **extra: Any,
) -> Array:
    """Add rows to `net.dc_switch`, and return their indices.

    The arguments are those of `create_dc_switch`. Each is one value, or one for each row.
    """
    return create_many("dc_switch", locals())


def create_dc_ground(
    net: pandapowerNet,
    dc_bus: int | None = None,
    r_ohm: float = 0.0,
    max_i_ka: float = nan,
    max_loading_percent: float = nan,
    in_service: bool = True,
    name: str | None = None,
    index: int | None = None,
    **extra: Any,
) -> int:
    """Add an electrode or an earthing of a DC bus to `net.dc_ground`, and return its index.

    Units are in the names. Other keywords become extra columns.

    dc_bus: the DC bus (required)
    r_ohm: resistance to earth
    max_i_ka: permitted current
    max_loading_percent: [loading limit](operating-limits.md#loading); 100 if blank
    in_service: whether the element takes part
    name: a name for the row
    index: its index; by default the next free one
    """
    return create_one("dc_ground", locals())


def create_dc_grounds(
    net: pandapowerNet,
    dc_bus: ArrayLike | None = None,
    r_ohm: ArrayLike = 0.0,
    max_i_ka: ArrayLike = nan,
    max_loading_percent: ArrayLike = nan,
    in_service: ArrayLike = True,
    name: ArrayLike | None = None,
    index: ArrayLike | None = None,
    **extra: Any,
) -> Array:
    """Add rows to `net.dc_ground`, and return their indices.

    The arguments are those of `create_dc_ground`. Each is one value, or one for each row.
    """
    return create_many("dc_ground", locals())


def create_dc_load(
    net: pandapowerNet,
    dc_bus: int | None = None,
    p_mw: float | None = None,
    scaling: float = 1.0,
    const_z_percent: float = 0.0,
    const_i_percent: float = 0.0,
    in_service: bool = True,
    name: str | None = None,
    index: int | None = None,
    *,
    return_dc_bus: int | None = None,
    controllable: bool = False,
    min_p_mw: float = nan,
    max_p_mw: float = nan,
    **extra: Any,
) -> int:
    """Add a consumer on a DC bus to `net.dc_load`, and return its index.

    Units are in the names. Other keywords become extra columns.

    dc_bus: the DC bus (required)
    p_mw: power drawn at 1 pu (required)
    scaling: factor on `p_mw`
    const_z_percent: share that goes with the square of the voltage
    const_i_percent: share that goes with the voltage
    in_service: whether the element takes part
    return_dc_bus: the DC bus of its return; blank is an ideal one
    controllable: the optimal power flow may choose its power
    min_p_mw: lower limit for that
    max_p_mw: upper limit for that
    name: a name for the row
    index: its index; by default the next free one
    """
    return create_one("dc_load", locals())


def create_dc_loads(
    net: pandapowerNet,
    dc_bus: ArrayLike | None = None,
    p_mw: ArrayLike | None = None,
    scaling: ArrayLike = 1.0,
    const_z_percent: ArrayLike = 0.0,
    const_i_percent: ArrayLike = 0.0,
    in_service: ArrayLike = True,
    name: ArrayLike | None = None,
    index: ArrayLike | None = None,
    *,
    return_dc_bus: ArrayLike | None = None,
    controllable: ArrayLike = False,
    min_p_mw: ArrayLike = nan,
    max_p_mw: ArrayLike = nan,
    **extra: Any,
) -> Array:
    """Add rows to `net.dc_load`, and return their indices.

    The arguments are those of `create_dc_load`. Each is one value, or one for each row.
    """
    return create_many("dc_load", locals())


def create_dc_sgen(
    net: pandapowerNet,
    dc_bus: int | None = None,
    p_mw: float | None = None,
    scaling: float = 1.0,
    in_service: bool = True,
    name: str | None = None,
    index: int | None = None,
    *,
    return_dc_bus: int | None = None,
    controllable: bool = False,
    min_p_mw: float = nan,
    max_p_mw: float = nan,
    **extra: Any,
) -> int:
    """Add a constant-power generator on a DC bus to `net.dc_sgen`, and return its index.

    Units are in the names. Other keywords become extra columns.

    dc_bus: the DC bus (required)
    p_mw: power supplied (required)
    scaling: factor on `p_mw`
    in_service: whether the element takes part
    return_dc_bus: the DC bus of its return; blank is an ideal one
    controllable: the optimal power flow may choose its power
    min_p_mw: lower limit for that
    max_p_mw: upper limit for that
    name: a name for the row
    index: its index; by default the next free one
    """
    return create_one("dc_sgen", locals())


def create_dc_sgens(
    net: pandapowerNet,
    dc_bus: ArrayLike | None = None,
    p_mw: ArrayLike | None = None,
    scaling: ArrayLike = 1.0,
    in_service: ArrayLike = True,
    name: ArrayLike | None = None,
    index: ArrayLike | None = None,
    *,
    return_dc_bus: ArrayLike | None = None,
    controllable: ArrayLike = False,
    min_p_mw: ArrayLike = nan,
    max_p_mw: ArrayLike = nan,
    **extra: Any,
) -> Array:
    """Add rows to `net.dc_sgen`, and return their indices.

    The arguments are those of `create_dc_sgen`. Each is one value, or one for each row.
    """
    return create_many("dc_sgen", locals())


def create_dc_source(
    net: pandapowerNet,
    dc_bus: int | None = None,
    vm_pu: float = 1.0,
    r_ohm: float = 0.0,
    in_service: bool = True,
    name: str | None = None,
    index: int | None = None,
    *,
    return_dc_bus: int | None = None,
    min_p_mw: float = nan,
    max_p_mw: float = nan,
    droop_mw_per_pu: float = nan,
    controllable: bool = False,
    **extra: Any,
) -> int:
    """Add a DC voltage source, such as a battery to `net.dc_source`, and return its index.

    Units are in the names. Other keywords become extra columns.

    dc_bus: the DC bus (required)
    vm_pu: open-circuit voltage
    r_ohm: internal resistance; 0 holds the bus at `vm_pu`
    in_service: whether the element takes part
    return_dc_bus: the DC bus of its return; blank is an ideal one
    min_p_mw: lower limit of the power supplied; 0 makes it a diode
    max_p_mw: upper limit of the same
    droop_mw_per_pu: rise of the power supplied per pu that the voltage falls below `vm_pu`
    controllable: the optimal power flow may choose its voltage
    name: a name for the row
    index: its index; by default the next free one
    """
    return create_one("dc_source", locals())


def create_dc_sources(
    net: pandapowerNet,
    dc_bus: ArrayLike | None = None,
    vm_pu: ArrayLike = 1.0,
    r_ohm: ArrayLike = 0.0,
    in_service: ArrayLike = True,
    name: ArrayLike | None = None,
    index: ArrayLike | None = None,
    *,
    return_dc_bus: ArrayLike | None = None,
    min_p_mw: ArrayLike = nan,
    max_p_mw: ArrayLike = nan,
    droop_mw_per_pu: ArrayLike = nan,
    controllable: ArrayLike = False,
    **extra: Any,
) -> Array:
    """Add rows to `net.dc_source`, and return their indices.

    The arguments are those of `create_dc_source`. Each is one value, or one for each row.
    """
    return create_many("dc_source", locals())


def create_dc_trafo(
    net: pandapowerNet,
    hv_dc_bus: int | None = None,
    lv_dc_bus: int | None = None,
    mode: str = "ratio",
    ratio: float = 1.0,
    p_mw: float = 0.0,
    vm_pu: float = 1.0,
    r_ohm: float = 0.0,
    loss_a_mw: float = 0.0,
    sn_mva: float = nan,
    max_loading_percent: float = nan,
    in_service: bool = True,
    name: str | None = None,
    index: int | None = None,
    *,
    hv_return_dc_bus: int | None = None,
    lv_return_dc_bus: int | None = None,
    controllable: bool = True,
    min_p_mw: float = nan,
    max_p_mw: float = nan,
    **extra: Any,
) -> int:
    """Add a DC/DC converter between two voltage levels to `net.dc_trafo`, and return its index.

    Units are in the names. Other keywords become extra columns.

    hv_dc_bus: high-voltage side (required)
    lv_dc_bus: low-voltage side (required)
    mode: what it holds: ratio, p, vm_lv, vm_hv
    ratio: hv over lv voltage at no load, in pu/pu; mode `ratio`
    p_mw: power drawn at the hv side; mode `p`
    vm_pu: voltage held; modes `vm_lv` and `vm_hv`
    r_ohm: series resistance on the lv side
    loss_a_mw: constant loss
    sn_mva: rated power, drawn at either side
    max_loading_percent: [loading limit](operating-limits.md#loading); 100 if blank
    in_service: whether the element takes part
    hv_return_dc_bus: return of the hv side; blank is an ideal one
    lv_return_dc_bus: return of the lv side; blank is an ideal one
    controllable: the optimal power flow may choose its power
    min_p_mw: lower limit of the power drawn at the hv side
    max_p_mw: upper limit of the same
    name: a name for the row
    index: its index; by default the next free one
    """
    return create_one("dc_trafo", locals())


def create_dc_trafos(
    net: pandapowerNet,
    hv_dc_bus: ArrayLike | None = None,
    lv_dc_bus: ArrayLike | None = None,
    mode: ArrayLike = "ratio",
    ratio: ArrayLike = 1.0,
    p_mw: ArrayLike = 0.0,
    vm_pu: ArrayLike = 1.0,
    r_ohm: ArrayLike = 0.0,
    loss_a_mw: ArrayLike = 0.0,
    sn_mva: ArrayLike = nan,
    max_loading_percent: ArrayLike = nan,
    in_service: ArrayLike = True,
    name: ArrayLike | None = None,
    index: ArrayLike | None = None,
    *,
    hv_return_dc_bus: ArrayLike | None = None,
    lv_return_dc_bus: ArrayLike | None = None,
    controllable: ArrayLike = True,
    min_p_mw: ArrayLike = nan,
    max_p_mw: ArrayLike = nan,
    **extra: Any,
) -> Array:
    """Add rows to `net.dc_trafo`, and return their indices.

    The arguments are those of `create_dc_trafo`. Each is one value, or one for each row.
    """
    return create_many("dc_trafo", locals())


def create_vsc(
    net: pandapowerNet,
    bus: int | None = None,
    dc_bus: int | None = None,
    mode: str | None = None,
    p_mw: float = 0.0,
    q_mvar: float = 0.0,
    vm_pu: float = 1.0,
    vm_dc_pu: float = 1.0,
    va_degree: float = 0.0,
    p_side: str = "ac",
    droop_mw_per_pu: float = nan,
    reverse_droop: bool = False,
    deadband_pu: float = 0.0,
    trafo_ratio: float = 1.0,
    r_trafo_ohm: float = 0.0,
    x_trafo_ohm: float = 0.0,
    b_filter_us: float = 0.0,
    r_ohm: float = 0.0,
    x_ohm: float = 0.0,
    pl_dc_mw: float = 0.0,
    pl_dc_side: str = "bridge",
    r_dc_ohm: float = 0.0,
    loss_a_mw: float = 0.0,
    loss_b_kv: float = 0.0,
    loss_c_rec_ohm: float = 0.0,
    loss_c_inv_ohm: float = 0.0,
    r_eq_ohm: float = 0.0,
    v_ce_curve: ArrayLike | None = None,
    t_on_us: float = 0.0,
    t_off_us: float = 0.0,
    t_rec_us: float = 0.0,
    f_sw_khz: float = 0.0,
    neg_seq_mode: str = "voltage",
    r2_ohm: float = nan,
    x2_ohm: float = nan,
    p_neg_mw: float = 0.0,
    q_neg_mvar: float = 0.0,
    zero_seq_mode: str = "voltage",
    r0_ohm: float = nan,
    x0_ohm: float = nan,
    sn_mva: float = nan,
    min_p_mw: float = nan,
    max_p_mw: float = nan,
    min_q_mvar: float = nan,
    max_q_mvar: float = nan,
    priority: str = "p",
    max_loading_percent: float = nan,
    in_service: bool = True,
    name: str | None = None,
    index: int | None = None,
    *,
    return_dc_bus: int | None = None,
    q_droop_mvar_per_pu: float = nan,
    q_deadband_pu: float = 0.0,
    max_modulation_index: float = nan,
    limit_side: str = "bus",
    min_vm_bridge_pu: float = nan,
    max_vm_bridge_pu: float = nan,
    controllable: bool = True,
    station: str | None = None,
    loss_dc_kv: float = 0.0,
    min_loss_mw: float = 0.0,
    controlled_bus: int | None = None,
    q_weight: float = nan,
    angle_droop_mw_per_degree: float = 0.0,
    angle_bus: int | None = None,
    max_corrective_mw: float = nan,
    max_corrective_mvar: float = nan,
    **extra: Any,
) -> int:
    """Add a voltage-source converter between an AC and a DC bus to `net.vsc`, and return its index.

    Units are in the names. Other keywords become extra columns.

    bus: the AC bus (required)
    dc_bus: the DC bus (required)
    mode: what it holds: p_q, p_vac, vdc_q, vdc_vac, droop_q, droop_vac, grid_forming, p_qdroop, vdc_qdroop,
        droop_qdroop (required)
    p_mw: active power from AC to DC; positive rectifies
    q_mvar: reactive power drawn from the AC bus
    vm_pu: AC bus voltage, or the centre of the Q(V) line
    vm_dc_pu: DC bus voltage, or the centre of the droop line
    va_degree: AC bus angle when grid-forming
    p_side: place at which `p_mw` and the droop power are measured: ac, dc, bridge
    droop_mw_per_pu: fall of the AC-to-DC power per pu of DC voltage; droop modes need it
    reverse_droop: the power rises with the DC voltage instead, as in PowerModelsACDC files
    deadband_pu: half-width of the flat part of the droop line
    trafo_ratio: ideal ratio: the station sees the bus voltage divided by it
    r_trafo_ohm: transformer resistance
    x_trafo_ohm: transformer reactance
    b_filter_us: shunt filter susceptance, capacitive
    r_ohm: reactor resistance
    x_ohm: reactor reactance
    pl_dc_mw: no-load loss at 1 pu, as a DC shunt
    pl_dc_side: side of `r_dc_ohm` on which that shunt sits: bridge, bus
    r_dc_ohm: series resistance between bridge and DC bus
    loss_a_mw: constant loss
    loss_b_kv: loss per kA
    loss_c_rec_ohm: loss per kA² from AC to DC
    loss_c_inv_ohm: loss per kA² from DC to AC
    r_eq_ohm: IGBT conduction resistance of a leg
    v_ce_curve: IGBT on-state curve, as pairs of A and V; instead of `r_eq_ohm`
    t_on_us: IGBT turn-on time
    t_off_us: IGBT turn-off time
    t_rec_us: diode recovery time
    f_sw_khz: switching frequency
    neg_seq_mode: negative-sequence behaviour: voltage, current, power
    r2_ohm: negative-sequence resistance; the station's if blank
    x2_ohm: negative-sequence reactance; the station's if blank
    p_neg_mw: negative-sequence active power drawn; `neg_seq_mode` power
    q_neg_mvar: negative-sequence reactive power drawn; `neg_seq_mode` power
    zero_seq_mode: zero-sequence behaviour; current is three-wire: voltage, current
    r0_ohm: zero-sequence resistance; the station's if blank
    x0_ohm: zero-sequence reactance; the station's if blank
    sn_mva: rating: the power of the rated current at 1 pu
    min_p_mw: lower limit of the active power drawn, at `limit_side`
    max_p_mw: upper limit of the same
    min_q_mvar: lower limit of the reactive power drawn, at `limit_side`
    max_q_mvar: upper limit of the same
    priority: which keeps its set point when the current limit binds: p, q
    max_loading_percent: [loading limit](operating-limits.md#loading); 100 if blank
    in_service: whether the element takes part
    return_dc_bus: the DC bus of its return; blank is an ideal one
    q_droop_mvar_per_pu: rise of the reactive power drawn per pu of AC voltage; `*_qdroop` needs it
    q_deadband_pu: half-width of the flat part of the Q(V) line
    max_modulation_index: upper limit of the modulation index
    limit_side: where the rated current and the limits on P and Q apply: bus, bridge
    min_vm_bridge_pu: lower limit of the bridge's AC voltage, for N-1 and the optimal power flow
    max_vm_bridge_pu: upper limit of the same
    controllable: the optimal power flow may choose its powers, whatever its mode
    station: a label shared by the poles that N-1 also takes out together
    loss_dc_kv: loss per kA of DC current
    min_loss_mw: least value of the sum of the `loss_*` terms
    controlled_bus: the bus at which `vm_pu` applies; its own if blank
    q_weight: its share of the reactive power of the units that hold one bus
    angle_droop_mw_per_degree: rise of `p_mw` per degree that `bus` leads `angle_bus`
    angle_bus: the far bus of the AC line that it emulates
    max_corrective_mw: how far a secure optimum may move `p_mw` after an outage
    max_corrective_mvar: the same for `q_mvar`
    name: a name for the row
    index: its index; by default the next free one
    """
    return create_one("vsc", locals())


def create_vscs(
    net: pandapowerNet,
    bus: ArrayLike | None = None,
    dc_bus: ArrayLike | None = None,
    mode: ArrayLike | None = None,
    p_mw: ArrayLike = 0.0,
    q_mvar: ArrayLike = 0.0,
    vm_pu: ArrayLike = 1.0,
    vm_dc_pu: ArrayLike = 1.0,
    va_degree: ArrayLike = 0.0,
    p_side: ArrayLike = "ac",
    droop_mw_per_pu: ArrayLike = nan,
    reverse_droop: ArrayLike = False,
    deadband_pu: ArrayLike = 0.0,
    trafo_ratio: ArrayLike = 1.0,
    r_trafo_ohm: ArrayLike = 0.0,
    x_trafo_ohm: ArrayLike = 0.0,
    b_filter_us: ArrayLike = 0.0,
    r_ohm: ArrayLike = 0.0,
    x_ohm: ArrayLike = 0.0,
    pl_dc_mw: ArrayLike = 0.0,
    pl_dc_side: ArrayLike = "bridge",
    r_dc_ohm: ArrayLike = 0.0,
    loss_a_mw: ArrayLike = 0.0,
    loss_b_kv: ArrayLike = 0.0,
    loss_c_rec_ohm: ArrayLike = 0.0,
    loss_c_inv_ohm: ArrayLike = 0.0,
    r_eq_ohm: ArrayLike = 0.0,
    v_ce_curve: ArrayLike | None = None,
    t_on_us: ArrayLike = 0.0,
    t_off_us: ArrayLike = 0.0,
    t_rec_us: ArrayLike = 0.0,
    f_sw_khz: ArrayLike = 0.0,
    neg_seq_mode: ArrayLike = "voltage",
    r2_ohm: ArrayLike = nan,
    x2_ohm: ArrayLike = nan,
    p_neg_mw: ArrayLike = 0.0,
    q_neg_mvar: ArrayLike = 0.0,
    zero_seq_mode: ArrayLike = "voltage",
    r0_ohm: ArrayLike = nan,
    x0_ohm: ArrayLike = nan,
    sn_mva: ArrayLike = nan,
    min_p_mw: ArrayLike = nan,
    max_p_mw: ArrayLike = nan,
    min_q_mvar: ArrayLike = nan,
    max_q_mvar: ArrayLike = nan,
    priority: ArrayLike = "p",
    max_loading_percent: ArrayLike = nan,
    in_service: ArrayLike = True,
    name: ArrayLike | None = None,
    index: ArrayLike | None = None,
    *,
    return_dc_bus: ArrayLike | None = None,
    q_droop_mvar_per_pu: ArrayLike = nan,
    q_deadband_pu: ArrayLike = 0.0,
    max_modulation_index: ArrayLike = nan,
    limit_side: ArrayLike = "bus",
    min_vm_bridge_pu: ArrayLike = nan,
    max_vm_bridge_pu: ArrayLike = nan,
    controllable: ArrayLike = True,
    station: ArrayLike | None = None,
    loss_dc_kv: ArrayLike = 0.0,
    min_loss_mw: ArrayLike = 0.0,
    controlled_bus: ArrayLike | None = None,
    q_weight: ArrayLike = nan,
    angle_droop_mw_per_degree: ArrayLike = 0.0,
    angle_bus: ArrayLike | None = None,
    max_corrective_mw: ArrayLike = nan,
    max_corrective_mvar: ArrayLike = nan,
    **extra: Any,
) -> Array:
    """Add rows to `net.vsc`, and return their indices.

    The arguments are those of `create_vsc`. Each is one value, or one for each row.
    """
    return create_many("vsc", locals())


def create_lcc(
    net: pandapowerNet,
    bus: int | None = None,
    dc_bus: int | None = None,
    role: str | None = None,
    mode: str | None = None,
    vn_valve_kv: float | None = None,
    x_ohm: float | None = None,
    bridges: float = 1,
    i_ka: float = nan,
    p_mw: float = nan,
    p_side: str = "ac",
    vm_dc_pu: float = 1.0,
    angle_degree: float = nan,
    r_comp_ohm: float = 0.0,
    r_ohm: float = 0.0,
    loss_a_mw: float = 0.0,
    max_i_ka: float = nan,
    min_angle_degree: float = nan,
    max_angle_degree: float = 90.0,
    tap: float = 1.0,
    tap_control: str = "fixed",
    tap_min: float = nan,
    tap_max: float = nan,
    tap_step: float = nan,
    margin_percent: float = 10.0,
    return_dc_bus: int | None = None,
    station: str | None = None,
    max_loading_percent: float = nan,
    in_service: bool = True,
    name: str | None = None,
    index: int | None = None,
    **extra: Any,
) -> int:
    """Add a line-commutated converter to `net.lcc`, and return its index.

    Units are in the names. Other keywords become extra columns.

    bus: the AC bus (required)
    dc_bus: the DC bus (required)
    role: the direction of its power: rectifier, inverter (required)
    mode: what it holds; the last two hold the DC voltage: i, p, vdc, angle (required)
    vn_valve_kv: valve-side line voltage of one bridge, at 1 pu and tap 1 (required)
    x_ohm: commutation reactance of one bridge (required)
    bridges: six-pulse bridges in series
    i_ka: DC current; mode `i`
    p_mw: active power from AC to DC, negative for an inverter; mode `p`
    p_side: where `p_mw` applies; the last is U + `r_comp_ohm` · I: ac, dc, compounded
    vm_dc_pu: DC voltage; mode `vdc`, or the tap changer in mode `angle`
    angle_degree: α or γ; mode `angle`, or the tap changer. Blank is α = 15 or γ = 18
    r_comp_ohm: `vm_dc_pu` applies to U + `r_comp_ohm` · I
    r_ohm: commutation resistance of one bridge
    loss_a_mw: constant loss, drawn from the AC bus
    max_i_ka: rated current
    min_angle_degree: least angle; blank is α = 5 or γ = 15
    max_angle_degree: largest angle
    tap: transformer ratio, which divides the valve voltage
    tap_control: whether and how the tap moves: fixed, continuous, stepped
    tap_min: least ratio
    tap_max: largest ratio
    tap_step: size of a step, counted from `tap`
    margin_percent: fall of a rectifier's order at which the inverter takes over
    return_dc_bus: the DC bus of its return; blank is an ideal one
    station: a label shared by the poles that N-1 also takes out together
    max_loading_percent: [loading limit](operating-limits.md#loading); 100 if blank
    in_service: whether the element takes part
    name: a name for the row
    index: its index; by default the next free one
    """
    return create_one("lcc", locals())


def create_lccs(
    net: pandapowerNet,
    bus: ArrayLike | None = None,
    dc_bus: ArrayLike | None = None,
    role: ArrayLike | None = None,
    mode: ArrayLike | None = None,
    vn_valve_kv: ArrayLike | None = None,
    x_ohm: ArrayLike | None = None,
    bridges: ArrayLike = 1,
    i_ka: ArrayLike = nan,
    p_mw: ArrayLike = nan,
    p_side: ArrayLike = "ac",
    vm_dc_pu: ArrayLike = 1.0,
    angle_degree: ArrayLike = nan,
    r_comp_ohm: ArrayLike = 0.0,
    r_ohm: ArrayLike = 0.0,
    loss_a_mw: ArrayLike = 0.0,
    max_i_ka: ArrayLike = nan,
    min_angle_degree: ArrayLike = nan,
    max_angle_degree: ArrayLike = 90.0,
    tap: ArrayLike = 1.0,
    tap_control: ArrayLike = "fixed",
    tap_min: ArrayLike = nan,
    tap_max: ArrayLike = nan,
    tap_step: ArrayLike = nan,
    margin_percent: ArrayLike = 10.0,
    return_dc_bus: ArrayLike | None = None,
    station: ArrayLike | None = None,
    max_loading_percent: ArrayLike = nan,
    in_service: ArrayLike = True,
    name: ArrayLike | None = None,
    index: ArrayLike | None = None,
    **extra: Any,
) -> Array:
    """Add rows to `net.lcc`, and return their indices.

    The arguments are those of `create_lcc`. Each is one value, or one for each row.
    """
    return create_many("lcc", locals())


def create_area(
    net: pandapowerNet,
    p_export_mw: float = nan,
    name: str | None = None,
    index: int | None = None,
    **extra: Any,
) -> int:
    """Add a control area to `net.area`, and return its index.

    Units are in the names. Other keywords become extra columns.

    p_export_mw: scheduled export; blank for none, as in the slack's area
    name: a name for the row
    index: its index; by default the next free one
    """
    return create_one("area", locals())


def create_areas(
    net: pandapowerNet,
    p_export_mw: ArrayLike = nan,
    name: ArrayLike | None = None,
    index: ArrayLike | None = None,
    **extra: Any,
) -> Array:
    """Add rows to `net.area`, and return their indices.

    The arguments are those of `create_area`. Each is one value, or one for each row.
    """
    return create_many("area", locals())
