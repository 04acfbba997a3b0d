"""Loads, and the distributed generation within them."""

import numpy as np

from pp_acdc.arrays import Array, all_of
from pp_acdc.exchange.psse.case import Case


def add_loads(case: Case) -> None:
    """S = (PL + jQL) + (IP + jIQ) |V| + (YP − jYQ) |V|², less DGENP + jDGENQ."""
    load = case["load"]
    bus, on, labels = case.number[case.buses(load)], load.is_on(), load.labels()
    load.note_twins(on)
    p = np.array([load.number(name, 0.0) for name in ("pl", "ip", "yp")])
    q = np.array([load.number("ql", 0.0), load.number("iq", 0.0), 0.0 - load.number("yq", 0.0)])

    # The columns hold shares of a total. Parts that such shares cannot express get a row each.
    is_whole = _has_shares(p) & _has_shares(q)
    for part in np.eye(3)[:, :, None]:
        kept = np.where(is_whole, part[0], part)
        rows = (is_whole & bool(part[0, 0])) | ((kept * p != 0) | (kept * q != 0)).any(axis=0)
        columns = _power_columns(kept * p, "p", "p_mw") | _power_columns(kept * q, "q", "q_mvar")
        case.add("load", rows, bus=bus, in_service=on, **labels, **columns)

    p_mw, q_mvar = load.number("dgenp", 0.0), load.number("dgenq", 0.0)
    runs = on & load.is_on("dgenm", 0)
    case.add("sgen", (p_mw != 0) | (q_mvar != 0), bus=bus, p_mw=p_mw, q_mvar=q_mvar, in_service=runs, **labels)


def _has_shares(parts: Array) -> Array:
    return all_of(parts >= 0) | all_of(parts <= 0)


def _power_columns(parts: Array, letter: str, column: str) -> dict[str, Array]:
    total = parts.sum(axis=0)
    _, current, impedance = 100 * abs(parts / np.where(total == 0, 1, total))
    return {column: total + 0.0, f"const_i_{letter}_percent": current, f"const_z_{letter}_percent": impedance}
