"""`pp-acdc [FILE ...]`: solve a net, by default the EPFL microgrid, and print what an engineer looks at first."""

import argparse
import io
import re
import sys
import warnings
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

from pandapower import pandapowerNet
from pandapower.auxiliary import ControllerNotConverged

import pp_acdc
from pp_acdc.cli.files import FORMATS, check_targets, read_net, save_plot, save_results
from pp_acdc.cli.outages import all_that_can_fail, outage_summary, save_outage_plot, save_outages
from pp_acdc.cli.summary import summary
from pp_acdc.exchange.phases import only_in_three_phases
from pp_acdc.options import CHOICES, NAMES, Options
from pp_acdc.studies.power_flow import run_power_flow

_ARGUMENT = re.compile(rf"\b({'|'.join(NAMES)})" + r"""=(True|False|'\w+'|"\w+")""")
Said = Callable[[], list[str]]  # the warnings so far


def main(arguments: list[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a letter that the console lacks is printed as its code
            stream.reconfigure(errors="backslashreplace")
    args = _parser().parse_args(arguments)
    options = {name: value for name, value in vars(args).items() if name in NAMES}
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", pp_acdc.NetworkWarning)
            check_targets(args)
            net = read_net(args)
            phases = 3 if _in_three_phases(net, args, options) else 1

            def said() -> list[str]:
                return list(dict.fromkeys(_with_flags(str(warning.message)) for warning in caught))

            (_power_flow if args.n_minus_1 is None else _outage_study)(net, phases, args, options, said)
    except (ValueError, OSError, ImportError, pp_acdc.NotConverged, ControllerNotConverged) as error:
        sys.exit(f"error: {_with_flags(str(error))}")


def _power_flow(net: pandapowerNet, phases: int, args: argparse.Namespace, options: dict[str, Any], said: Said) -> None:
    solution = run_power_flow(net, options, phases)
    if args.output:  # first, since a closed pipe would end the program
        save_results(net, phases, args.output)
    print(summary(net, solution, said()))
    if args.plot:
        save_plot(net, phases, args.plot)


def _outage_study(
    net: pandapowerNet, phases: int, args: argparse.Namespace, options: dict[str, Any], said: Said
) -> None:
    outages, more = (
        args.n_minus_1 or all_that_can_fail(net),
        {"hold_taps": args.hold_taps, "all_limits": args.all_limits},
    )
    result = pp_acdc.run_n_minus_1(net, outages, phases == 3, **more, **options)
    if args.output:
        save_outages(result, args.output)
    print(outage_summary(result, said()))
    if args.plot:
        save_outage_plot(result, args.plot)


def _with_flags(message: str) -> str:
    """A message gives its cure as an argument, such as init='flat'; here that is --init flat."""

    def flag(match: re.Match[str]) -> str:
        name, value = match[1].replace("_", "-"), match[2].strip("'\"")
        return {"True": f"--{name}", "False": f"--no-{name}"}.get(value, f"--{name} {value}")

    return _ARGUMENT.sub(flag, message)


def _in_three_phases(net: pandapowerNet, args: argparse.Namespace, options: dict[str, Any]) -> bool:
    is_feeder = args.file is not None and args.file.suffix.lower() == ".dss"
    return args.three_phase or is_feeder or bool(only_in_three_phases(pp_acdc.validate(net, **options)))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="pp-acdc", description="Solve a hybrid AC/DC power flow.")
    parser.add_argument("file", nargs="?", type=Path, help=f"by default an example. The formats are {FORMATS}")
    parser.add_argument("more_files", nargs="*", type=Path, help="the DC file of a MatACDC case, or more CGMES files")
    parser.add_argument("--three-phase", action="store_true", help="solve in three phases, even a net that needs none")
    parser.add_argument("--output", type=Path, help="save the net with its results (.json), or the results (.xlsx)")
    parser.add_argument("--plot", type=Path, help="save a picture of the grid (.png, .svg, .pdf or .html)")
    parser.add_argument("--dialect", choices=("powermodels", "matacdc"), help="of a .m file; by default it is detected")
    parser.add_argument("--controls", action="store_true", help="let the controls of a PSS/E or CGMES file move")
    parser.add_argument("--rating", type=int, metavar="N", help="the rating set of a PSS/E file; by default 1")
    study = parser.add_argument_group("outage study", "--output then saves its tables, and --plot its picture.")
    tables = "take out each row of these tables; by default each line, transformer, generator, converter and DC line"
    study.add_argument("--n-minus-1", nargs="*", metavar="TABLE", help=tables)
    study.add_argument("--hold-taps", action="store_true", help="stepped taps and shunts stay after an outage")
    study.add_argument("--all-limits", action="store_true", help="also report the limits of generators")
    parser.add_argument("--version", action="version", version=pp_acdc.__version__)
    group = parser.add_argument_group("options of the run", "As in runpp_acdc. They override those stored in the net.")
    for field in (field for field in fields(Options) if field.name in NAMES):
        flags = dict.fromkeys([f"--{field.name.replace('_', '-')}", f"--{field.name}"])  # as messages spell it, too
        common: dict[str, Any] = {"default": argparse.SUPPRESS, "help": f"by default {field.default}"}
        if isinstance(field.default, bool):
            group.add_argument(*flags, action=argparse.BooleanOptionalAction, **common)
        elif field.name in CHOICES:
            group.add_argument(*flags, choices=CHOICES[field.name], **common)
        else:
            group.add_argument(*flags, type=float if field.type is float else int, metavar="N", **common)
    return parser
