"""One module for each table: its columns, its checks, its connections, its equations and its results."""

from pp_acdc.devices.area import Area
from pp_acdc.devices.base import Device
from pp_acdc.devices.bus import Bus
from pp_acdc.devices.dc_bus import DcBus
from pp_acdc.devices.dc_ground import DcGround
from pp_acdc.devices.dc_line import DcLine
from pp_acdc.devices.dc_load import DcLoad, DcSgen
from pp_acdc.devices.dc_source import DcSource
from pp_acdc.devices.dc_switch import DcSwitch
from pp_acdc.devices.dc_trafo import DcTrafo
from pp_acdc.devices.dcline import Dcline
from pp_acdc.devices.earthing import Earthing
from pp_acdc.devices.ext_grid import ExtGrid
from pp_acdc.devices.gen import Gen
from pp_acdc.devices.impedance import Impedance
from pp_acdc.devices.lcc import Lcc
from pp_acdc.devices.line import Line
from pp_acdc.devices.loads import AsymmetricLoad, AsymmetricSgen, Load, Motor, Sgen, Storage
from pp_acdc.devices.shunt import Shunt
from pp_acdc.devices.ssc import Ssc
from pp_acdc.devices.svc import Svc
from pp_acdc.devices.switch import Switch
from pp_acdc.devices.tcsc import Tcsc
from pp_acdc.devices.trafo import Trafo
from pp_acdc.devices.trafo1ph import Trafo1ph
from pp_acdc.devices.trafo3w import Trafo3w
from pp_acdc.devices.vsc import Vsc
from pp_acdc.devices.ward import Ward, Xward

# The order changes no result. It is that in which findings and result tables are listed.
DEVICES: list[type[Device]] = [
    Bus, Switch, Line, Trafo, Trafo3w, Trafo1ph, Impedance, Tcsc, Earthing,
    DcBus, DcLine, DcSwitch, DcGround, DcLoad, DcSgen, DcSource, DcTrafo, Vsc, Lcc,
    Svc, Ssc, ExtGrid, Gen, Dcline, Xward,
    Ward, Shunt, Load, Sgen, AsymmetricLoad, AsymmetricSgen, Storage, Motor, Area,
]  # fmt: skip
