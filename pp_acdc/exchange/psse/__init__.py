"""PSS/E's RAW and RAWX files. `raw` and `rawx` turn them into records, and the other modules those into tables."""

from os import PathLike
from pathlib import Path

import numpy as np
from pandapower import pandapowerNet

from pp_acdc.errors import Finding, NetworkError, raise_if_any, warn_of
from pp_acdc.exchange.psse import lcc, vsc
from pp_acdc.exchange.psse.branches import add_branches
from pp_acdc.exchange.psse.buses import add_areas, add_buses
from pp_acdc.exchange.psse.case import Case
from pp_acdc.exchange.psse.files import read_sections
from pp_acdc.exchange.psse.loads import add_loads
from pp_acdc.exchange.psse.machines import add_machines
from pp_acdc.exchange.psse.regulation import agree_on_voltages
from pp_acdc.exchange.psse.shunts import add_shunts
from pp_acdc.exchange.psse.substations import with_bus_sections
from pp_acdc.exchange.psse.transformers import add_transformers

__all__ = ["from_psse"]

_RATING_SETS = range(1, 13)


def from_psse(path: str | PathLike[str], controls: bool = False, rating: int = 1) -> pandapowerNet:
    """Read a RAW file of version 32 to 35, or a RAWX file, which may be zipped. A bus's index is its number.

    controls: let taps, phase shifters, switched shunts and area interchange move. By default they stay as stored.
    rating: the set of ratings that limits the branches; 1 to 3 are RATEA to RATEC.

    The net has PSS/E's options in `user_pf_options`, and the file's voltages for `compare_stored_state`. Raises a
    `NetworkError` with the line and the name of anything malformed or unsupported.
    """
    if rating not in _RATING_SETS:
        raise NetworkError([Finding("option", ("rating",), "", f"{rating!r} is not a rating set from 1 to 12")])
    with np.errstate(all="ignore"):  # records that are out of service may hold anything
        case = Case(with_bus_sections(read_sections(Path(path))), Path(path).stem, bool(controls), int(rating))
        _refuse_unsupported(case)
        add_buses(case)
        add_loads(case)
        add_shunts(case)
        add_machines(case)
        add_branches(case)
        add_transformers(case)
        lcc.add_two_terminal_lines(case)
        lcc.add_multi_terminal_lines(case)
        vsc.add_vsc_lines(case)
        vsc.add_statcoms(case)
        add_areas(case)
        agree_on_voltages(case)
    case.net["user_pf_options"] = {**case.net.user_pf_options, **_options(case)}
    warn_of(case["bus"].source.notes)
    return case.net


def _refuse_unsupported(case: Case) -> None:
    """All at once, so that one editing of the file is enough."""
    line, facts, machine, gne = (case[section] for section in ("twotermdc", "facts", "indmach", "gne"))
    unsupported = [
        (line, lcc.has_series_capacitor(line) & (line.whole("mdc", 0) != 0), "capacitor-commutated converters (XCAP)"),
        (facts, vsc.is_in_series(facts) & (facts.whole("mode", 1) != 0), "series FACTS devices"),
        (machine, machine.is_on(), "induction machines"),
        (gne, gne.is_on(), "GNE devices"),
    ]
    advice = "are not supported; take it out of service, and put loads of its power in its place"
    raise_if_any([found for records, rows, what in unsupported for found in records.findings(rows, f"{what} {advice}")])


def _options(case: Case) -> dict[str, bool | str]:
    """Those with which a run does as PSS/E does."""
    return {
        "enforce_q_lims": case.setting("solver", "varlim", 0) >= 0,
        "release_q_lims": True,
        "enforce_vsc_limits": True,
        "trafo_loading": "current" if case.setting("caseid", "xfrrat", 0) > 0 else "power",
    }
