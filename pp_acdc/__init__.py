"""Power flow for hybrid AC/DC grids on pandapower: AC, DC and converters in one Newton-Raphson iteration."""

from pp_acdc.errors import Finding, NetworkError, NotConverged
from pp_acdc.run import Report, runpp_acdc, runpp_acdc_3ph, validate
from pp_acdc.tables.create import *

__version__ = "0.1.0"
