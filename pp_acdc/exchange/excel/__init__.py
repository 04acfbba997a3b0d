"""A net from an Excel workbook in the layout of `pp.to_excel`: a sheet for each table, its index in column A."""

import os
from importlib.util import find_spec
from pathlib import Path

import pandapower as pp
import pandas as pd
from pandapower.io_utils import from_dict_of_dfs

from pp_acdc.errors import Finding, NetworkError, raise_if_any, warn_of
from pp_acdc.exchange.excel.cells import uses_decimal_commas
from pp_acdc.exchange.excel.headers import plain
from pp_acdc.exchange.excel.sheets import SheetReader

__all__ = ["from_excel"]


def from_excel(path: str | os.PathLike[str]) -> pp.pandapowerNet:
    """Read a net from an .xlsx or .xlsm file that `pp.to_excel` wrote, or that was edited or typed in the same layout.

    Unlike `pp.from_excel`, it reads each cell as it was typed: "no" is False, "0,5" is 0.5, and 30 % in a `_percent`
    column is 30. A header may carry a unit, as "P [kW]" does. Titles above the header, blank rows and lines of comment
    are skipped. Needs the extra `excel`.

    Raises `NetworkError` with the address of each cell that cannot be read: an error such as #REF!, a date or a word
    where a number belongs, a formula that was never calculated, or a row without an index. A sheet or a column that
    is not read gets a `NetworkWarning`.
    """
    if find_spec("openpyxl") is None:
        raise ImportError("Excel files need openpyxl: pip install openpyxl")
    from pp_acdc.exchange.excel.workbook import read_workbook

    path = Path(path)
    workbook, net = read_workbook(path), pp.create_empty_network()
    reader = SheetReader(net, uses_decimal_commas(workbook))
    frames: dict[str, pd.DataFrame] = {}
    for title in sorted(workbook, key=lambda title: plain(title) != "dtypes"):  # that sheet describes the others
        name = title if title in reader.dtypes else plain(title)
        if name in frames:
            reader.refuse(title, f"is a second sheet for the table {name}")
        elif workbook[title] and (frame := reader.sheet(title, name, workbook[title])) is not None:
            frames[name] = frame
            if name == "dtypes":
                reader.learn_dtypes(frame)
    frames.pop("dtypes", None)
    if "user_pf_options" in frames:  # its one row would turn counts into floats
        frames["user_pf_options"] = frames["user_pf_options"].astype(object)
    if not reader.errors and not any(name.startswith(("bus", "dc_bus")) for name in frames):
        sheets = ", ".join(workbook)
        raise NetworkError([Finding(path.name, (), "", f"is not a pandapower net: no sheet 'bus' among {sheets}")])
    raise_if_any(reader.errors)

    # pandapower would unwrap the geodata once more, in two tables only.
    geodata = {name: frame.geo for name, frame in frames.items() if "geo" in frame}
    try:
        net = from_dict_of_dfs(frames | {name: frames[name].assign(geo=None) for name in geodata}, net)
        for name in geodata.keys() & net.keys():
            net[name]["geo"] = geodata[name].to_numpy()
        pp.convert_format(net)
    except Exception as error:  # pandapower raises whatever it trips over
        raise NetworkError(
            [Finding(path.name, (), "", f"is not a pandapower net that can be read: {error}")]
        ) from error
    warn_of(reader.warnings)
    return net
