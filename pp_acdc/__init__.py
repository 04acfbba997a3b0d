"""Power flow for hybrid AC/DC grids on pandapower: AC, DC and converters in one Newton-Raphson iteration."""

from pp_acdc import networks, plotting, toolbox
from pp_acdc.create.bipoles import Poles, create_dc_bipole_line, create_dc_poles, create_vsc_bipole
from pp_acdc.create.functions import (
    create_area,
    create_areas,
    create_dc_bus,
    create_dc_buses,
    create_dc_ground,
    create_dc_grounds,
    create_dc_line,
    create_dc_lines,
    create_dc_load,
    create_dc_loads,
    create_dc_sgen,
    create_dc_sgens,
    create_dc_source,
    create_dc_sources,
    create_dc_switch,
    create_dc_switches,
    create_dc_trafo,
    create_dc_trafos,
    create_earthing,
    create_earthings,
    create_lcc,
    create_lccs,
    create_trafo1ph,
    create_trafo1phs,
    create_vsc,
    create_vscs,
)
from pp_acdc.create.line_matrices import set_line_matrices
from pp_acdc.create.std_types import available_dc_std_types
from pp_acdc.errors import Finding, NetworkError, NetworkWarning, NotConverged
from pp_acdc.exchange.cgmes import from_cgmes
from pp_acdc.exchange.equivalent import ac_equivalent
from pp_acdc.exchange.excel import from_excel
from pp_acdc.exchange.matacdc import from_matacdc
from pp_acdc.exchange.opendss import from_opendss
from pp_acdc.exchange.pandapower_dc import from_native, to_native
from pp_acdc.exchange.psse import from_psse
from pp_acdc.exchange.stored_state import StateComparison, compare_stored_state
from pp_acdc.studies.batch import BatchResult, run_batch
from pp_acdc.studies.control.regulator import Regulator
from pp_acdc.studies.n_minus_1 import NMinus1Result, run_n_minus_1
from pp_acdc.studies.opf import NoOptimum, Optimum, runopp_acdc, runopp_acdc_3ph
from pp_acdc.studies.power_flow import Report, runpp_acdc, runpp_acdc_3ph, validate
from pp_acdc.studies.sensitivities import Sensitivities, sensitivities

__version__ = "0.1.0"
__all__ = [
    "BatchResult",
    "Finding",
    "NMinus1Result",
    "NetworkError",
    "NetworkWarning",
    "NoOptimum",
    "NotConverged",
    "Optimum",
    "Poles",
    "Regulator",
    "Report",
    "Sensitivities",
    "StateComparison",
    "ac_equivalent",
    "available_dc_std_types",
    "compare_stored_state",
    "create_area",
    "create_areas",
    "create_dc_bipole_line",
    "create_dc_bus",
    "create_dc_buses",
    "create_dc_ground",
    "create_dc_grounds",
    "create_dc_line",
    "create_dc_lines",
    "create_dc_load",
    "create_dc_loads",
    "create_dc_poles",
    "create_dc_sgen",
    "create_dc_sgens",
    "create_dc_source",
    "create_dc_sources",
    "create_dc_switch",
    "create_dc_switches",
    "create_dc_trafo",
    "create_dc_trafos",
    "create_earthing",
    "create_earthings",
    "create_lcc",
    "create_lccs",
    "create_trafo1ph",
    "create_trafo1phs",
    "create_vsc",
    "create_vsc_bipole",
    "create_vscs",
    "from_cgmes",
    "from_excel",
    "from_matacdc",
    "from_native",
    "from_opendss",
    "from_psse",
    "networks",
    "plotting",
    "run_batch",
    "run_n_minus_1",
    "runopp_acdc",
    "runopp_acdc_3ph",
    "runpp_acdc",
    "runpp_acdc_3ph",
    "sensitivities",
    "set_line_matrices",
    "to_native",
    "toolbox",
    "validate",
]
