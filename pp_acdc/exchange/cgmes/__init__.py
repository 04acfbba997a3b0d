"""Grid models in ENTSO-E's Common Grid Model Exchange Standard."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet

from pp_acdc.errors import warn_of
from pp_acdc.exchange.cgmes import classes
from pp_acdc.exchange.cgmes.areas import add_areas
from pp_acdc.exchange.cgmes.assemble import read_model_set
from pp_acdc.exchange.cgmes.converters import Converters
from pp_acdc.exchange.cgmes.dc import DcGrid
from pp_acdc.exchange.cgmes.grid import Grid
from pp_acdc.exchange.cgmes.injections import Injections
from pp_acdc.exchange.cgmes.lcc import add_lccs
from pp_acdc.exchange.cgmes.lines import add_lines
from pp_acdc.exchange.cgmes.loads import add_loads, add_shunts
from pp_acdc.exchange.cgmes.stations import Stations
from pp_acdc.exchange.cgmes.transformers import add_transformers
from pp_acdc.exchange.cgmes.voltages import agree_on_targets
from pp_acdc.exchange.cgmes.vsc import add_vscs, islands_to_form

__all__ = ["from_cgmes"]


def from_cgmes(paths: str | PathLike[str] | Iterable[str | PathLike[str]], controls: bool = False) -> pandapowerNet:
    """Read a CGMES 2.4.15 or 3.0 model from XML files, zips or folders: one path, or several.

    It needs the profiles EQ and SSH, TP unless it is a node-breaker model, and any boundary set that it refers to.
    Taps and sections are those of SV if that is there. They stay fixed, unless `controls` sets the enabled tap, shunt
    and area controls moving. Each row has its object's id in `origin_id`.
    Raises a `NetworkError` with the file and the id of anything that is malformed, missing or not supported.
    """
    files = [Path(paths)] if isinstance(paths, str | PathLike) else [Path(path) for path in paths]
    model = read_model_set(files)
    f_hz = np.nanmax(model.of("BaseFrequency").positive("frequency"), initial=0.0) or 50.0
    net = pp.create_empty_network(name=files[0].resolve().stem, f_hz=float(f_hz))
    # Blanks are NaN, and formulas also run on the rows that do not use them.
    with np.errstate(divide="ignore", invalid="ignore"):
        _fill(Grid(model, net, bool(controls)))
    warn_of(model.notes)
    return net


def _fill(grid: Grid) -> None:
    lines = add_lines(grid)
    transformers = add_transformers(grid)
    add_loads(grid)
    add_shunts(grid)
    dc = DcGrid(grid, grid.terminals.present(*classes.CONVERTERS))
    dc.add()
    vsc, lcc = (Converters(grid, dc, kind) for kind in classes.CONVERTERS)
    injections = Injections(grid)
    with_slack = injections.choose_slacks(islands_to_form(grid, vsc))
    injections.add()
    if len(dc.converters):
        stations = Stations(grid, pd.concat([series for series in (lines, transformers) if len(series)] or [lines]))
        if len(vsc.objects):
            add_vscs(grid, vsc, stations, with_slack)
        if len(lcc.objects):
            add_lccs(grid, lcc, stations)
    agree_on_targets(grid)
    add_areas(grid, injections.bus[injections.is_slack])
    grid.net.user_pf_options.update(_options(injections))


def _options(injections: Injections) -> dict[str, str | bool]:
    """Those with which a run gives the stored state."""
    options: dict[str, str | bool] = {"trafo_model": "pi"}
    at_limits = injections.have_met_limits()
    if at_limits.any():
        options |= {"enforce_q_lims": True, "release_q_lims": True}
    if (at_limits & injections.is_svc).any():
        options |= {"enforce_vsc_limits": True}
    return options
