"""`python -m pp_acdc [FILE [DC_FILE]]`: solve a net, by default the EPFL microgrid, and print its main results."""

import argparse
import json
import sys
from pathlib import Path

import pandapower as pp

import pp_acdc
from pp_acdc.results.write import result_name


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m pp_acdc", description="Solve a hybrid AC/DC power flow.")
    parser.add_argument("file", nargs="?", type=Path, help="a .json, .xlsx or .m case; by default the EPFL microgrid")
    parser.add_argument("dc_file", nargs="?", type=Path, help="the DC file of a MatACDC case")
    parser.add_argument("--three-phase", action="store_true", help="solve the unbalanced power flow")
    args = parser.parse_args(arguments)
    try:
        if args.file is None:
            net = pp_acdc.networks.epfl_microgrid(unbalanced=args.three_phase)
        elif args.file.suffix.lower() in (".json", ".xlsx"):
            net = _saved_net(args.file)
        else:
            net = pp_acdc.from_matacdc(args.file, args.dc_file)
        report = (pp_acdc.runpp_acdc_3ph if args.three_phase else pp_acdc.runpp_acdc)(net)
    except (ValueError, OSError, pp_acdc.NotConverged) as error:
        sys.exit(f"error: {error}")

    print(f"Converged in {report.iterations} iterations.\n")
    balance = pp_acdc.toolbox.power_balance(net, args.three_phase).drop(columns="mismatch_mw")
    print(balance.round(6).to_string(index=False))
    if len(net.vsc):
        columns = ["p_mw", "q_mvar", "p_dc_mw", "pl_mw", "vm_pu", "vm_dc_pu"]
        converters = net[result_name("vsc", 3 if args.three_phase else 1)][columns]
        print(f"\nConverters:\n{converters.round(6).to_string()}")


def _saved_net(path: Path) -> pp.pandapowerNet:
    data = path.read_bytes()
    try:
        if path.suffix.lower() == ".xlsx":
            return pp.from_excel(str(path))
        net = pp.from_json_string(data.decode(json.detect_encoding(data), errors="replace"), convert=True)
        if not isinstance(net, pp.pandapowerNet):
            raise TypeError(f"it holds a {type(net).__name__}")
        return net
    except Exception as error:  # pandapower's readers raise whatever they trip over
        raise ValueError(f"{path.name} is not a pandapower net that can be read: {error}") from error


if __name__ == "__main__":
    main()
