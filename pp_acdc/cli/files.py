"""The files that the command line reads and writes."""

from argparse import Namespace
from collections.abc import Callable, Mapping
from pathlib import Path

import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet

import pp_acdc
from pp_acdc.cli.summary import printable, with_names
from pp_acdc.convert.write import ELEMENTS, result_name
from pp_acdc.exchange.files import MB, decode, read_bytes
from pp_acdc.exchange.psse import files as psse
from pp_acdc.plotting.common import pyplot

_SUFFIXES = {"output": (".json", ".xlsx"), "plot": (".png", ".svg", ".pdf", ".html")}
_OF_OUTAGES = {"output": (".xlsx",), "plot": (".png", ".svg", ".pdf")}
_SHEET_ROWS = 1_048_576
_CASE_HEAD_BYTES = 100_000  # baseMVA follows the opening comment
MAX_JSON_BYTES = 500 * MB  # a transmission grid with its results takes 1 kB for each bus


def _from_json(path: Path) -> pandapowerNet:
    text = decode(read_bytes(path, MAX_JSON_BYTES))
    try:
        if not isinstance(net := pp.from_json_string(text), pandapowerNet):
            raise TypeError("it holds other data than pp.to_json writes")
        pp.convert_format(net)
        return net
    except Exception as error:  # pandapower's reader raises whatever it trips over
        raise ValueError(f"{path.name} is not a pandapower net that can be read: {error}") from error


_READERS: dict[str, Callable[[Path], pandapowerNet]] = {
    ".json": _from_json,
    ".xlsx": pp_acdc.from_excel,
    ".xlsm": pp_acdc.from_excel,
    ".dss": pp_acdc.from_opendss,
}
FORMATS = (
    ".json (pandapower), .xlsx or .xlsm (a workbook), .m (MATPOWER or MatACDC), .dss (OpenDSS), .raw or .rawx (PSS/E), "
    "and .zip, .xml or a folder (CGMES)"
)
# The arguments that only some formats take: what a message calls each, those formats, and their description.
_ONLY_WITH = {
    "more_files": ("a second file", ("matacdc", "cgmes"), "a .m case or CGMES files"),
    "dialect": ("--dialect", ("matacdc",), "a .m case"),
    "controls": ("--controls", ("psse", "cgmes"), "PSS/E and CGMES files"),
    "rating": ("--rating", ("psse",), "a PSS/E file"),
}
_ADVICE = {
    **dict.fromkeys((".xls", ".xlsb", ".ods"), "; save the workbook as .xlsx"),
    ".sav": "; save the case as RAW or RAWX in PSS/E",
    ".mat": "; write the case to a .m file with savecase",
    ".p": "; a pickle is not a text file, and opening it would run its code, so save the net with pp.to_json",
}


def check_targets(args: Namespace) -> None:
    """Before the run, so that no work is lost."""
    if args.n_minus_1 is None and (args.hold_taps or args.all_limits):
        raise ValueError("--hold-taps and --all-limits go only with --n-minus-1")
    for option, suffixes in (_SUFFIXES if args.n_minus_1 is None else _OF_OUTAGES).items():
        if (path := getattr(args, option)) is None:
            continue
        if path.suffix.lower() not in suffixes:
            raise ValueError(f"--{option} {path}: the name must end in {', '.join(suffixes)}")
        if not path.parent.is_dir():
            raise ValueError(f"--{option} {path}: there is no folder {path.parent}")
        if path.exists() and args.file is not None and args.file.exists() and path.samefile(args.file):
            raise ValueError(f"--{option} {path} would overwrite the input")


def read_net(args: Namespace) -> pandapowerNet:
    kind = "example" if args.file is None else _format_of(args.file)
    for name, (called, formats, described) in _ONLY_WITH.items():
        if getattr(args, name) and kind not in formats:
            raise ValueError(f"{called} goes only with {described}")
    if kind == "example":
        return pp_acdc.networks.epfl_microgrid(unbalanced=args.three_phase)
    if kind == "psse":
        return pp_acdc.from_psse(args.file, args.controls, 1 if args.rating is None else args.rating)
    if kind == "cgmes":
        return pp_acdc.from_cgmes([args.file, *args.more_files], args.controls)
    if kind == "matacdc":
        if len(args.more_files) > 1:
            raise ValueError("a MatACDC case has at most two files")
        return pp_acdc.from_matacdc(args.file, next(iter(args.more_files), None), args.dialect)
    return _READERS[kind](args.file)


def _format_of(path: Path) -> str:
    """The name of its reader, or its suffix in `_READERS`."""
    suffix = path.suffix.lower()
    if path.is_dir():
        return "cgmes"
    if suffix in psse.SUFFIXES or (suffix == ".zip" and psse.holds_case(path)):
        return "psse"
    if suffix in (".zip", ".xml"):
        return "cgmes"
    if suffix in _READERS:
        return suffix
    if suffix == ".m" or _is_case(path):
        return "matacdc"
    raise ValueError(f"{path.name}: the formats that are read are {FORMATS}{_ADVICE.get(suffix, '')}")


def _is_case(path: Path) -> bool:
    """A case file under another name, such as case9.txt or case9.m.bak."""
    with path.open("rb") as file:
        return "basemva" in decode(file.read(_CASE_HEAD_BYTES)).lower() and path.suffix.lower() not in _ADVICE


def save_results(net: pandapowerNet, phases: int, path: Path) -> None:
    if path.suffix.lower() == ".json":
        path.write_text(pp.to_json(net), encoding="utf-8")
        return
    sheets = {}
    for element in (element for element in ELEMENTS if len(net.get(element, ()))):
        name = result_name(element, phases)
        sheets[name] = with_names(net, element, net[name]).reset_index(names=element)
    write_workbook(sheets, path)


def write_workbook(sheets: Mapping[str, pd.DataFrame], path: Path) -> None:
    for name, frame in sheets.items():
        if len(frame) >= _SHEET_ROWS:
            raise ValueError(f"--output {path}: the sheet {name} would have {len(frame):,} rows, more than Excel's")
    with pd.ExcelWriter(path, engine="openpyxl") as workbook:
        for name, frame in sheets.items():
            texts = frame.select_dtypes(exclude=["number", "bool"]).columns
            frame = frame.assign(**{column: frame[column].map(printable) for column in texts})
            frame.to_excel(workbook, sheet_name=name, index=False, freeze_panes=(1, 0))
            for place in frame.columns.get_indexer(texts):
                for (cell,) in workbook.sheets[name].iter_rows(min_col=place + 1, max_col=place + 1):
                    cell.data_type = "s"  # a name such as =A1+B2 is no formula


def save_plot(net: pandapowerNet, phases: int, path: Path) -> None:
    if path.suffix.lower() == ".html":
        pp_acdc.plotting.plot_grid_interactive(net, three_phase=phases == 3).write_html(path)
        return
    figure, ax = pyplot().subplots(figsize=(9, 6.5), layout="constrained")
    pp_acdc.plotting.plot_grid(net, three_phase=phases == 3, ax=ax)
    figure.savefig(path, dpi=150)
    pyplot().close(figure)
