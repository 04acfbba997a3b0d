"""Case files in the MatACDC and PowerModelsACDC format."""

import re
from os import PathLike

import pandapower as pp
from pandapower import pandapowerNet

from pp_acdc.errors import Finding, NetworkError, warn_of
from pp_acdc.exchange.matacdc.ac import add_ac_grid
from pp_acdc.exchange.matacdc.case import CaseFile
from pp_acdc.exchange.matacdc.dc import add_dc_grid

__all__ = ["from_matacdc"]

_DIALECTS = {"matacdc": True, "mat": True, "powermodels": False, "powermodelsacdc": False, "pm": False}


def from_matacdc(
    path: str | PathLike[str],
    dc_path: str | PathLike[str] | None = None,
    dialect: str | None = None,
    f_hz: float = 50.0,
) -> pandapowerNet:
    """Read one PowerModelsACDC file, or MatACDC's AC file and DC file. The files are parsed, never evaluated.

    `dialect` is "powermodels" or "matacdc"; they differ in droop, loss coefficients and voltage set points. By default
    it follows from the DC data: MatACDC's have `baseMVAdc` or `pol`. Buses keep their numbers as indices.
    Raises a `NetworkError` with the line of anything malformed, and the name of anything unsupported.
    """
    ac = CaseFile(path)
    dc = ac if dc_path is None else CaseFile(dc_path)
    is_matacdc = dc.has("baseMVAdc", "pol") if dialect is None else _DIALECTS.get(re.sub(r"\W|_", "", dialect).lower())
    if is_matacdc is None:
        raise NetworkError([Finding("option", ("dialect",), "", f"{dialect!r} is not 'powermodels' or 'matacdc'")])
    if not ac.has("bus") and ac.has("busdc"):
        raise ac.error(0, "this is the DC part of a MatACDC case; pass the AC file first, and this one as dc_path")

    net = pp.create_empty_network(name=ac.path.stem, sn_mva=ac.scalar("baseMVA"), f_hz=f_hz)
    has_dc = dc_path is not None or dc.has("busdc", "dcbus", "convdc", "dcconv", "branchdc", "dcbranch")
    bus = add_ac_grid(net, ac, is_powermodels=not is_matacdc and (has_dc or dialect is not None))
    if has_dc:
        add_dc_grid(net, dc, bus, is_matacdc)
    for case in dict.fromkeys([ac, dc]):
        case.note_unread_tables()
        warn_of(case.notes)
    return net
