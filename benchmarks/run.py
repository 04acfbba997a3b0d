"""Our times and the peers' from one run. Needs the extra `bench`."""

import argparse
import logging
import warnings
from functools import partial
from pathlib import Path

import calls
import cgmes
import failures
import feeders
import ieee_feeders
import raw_file
import secure
import size
import transmission


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help="by default all")
    parser.add_argument("--feeders", type=Path, help="the folder of ieee13/master.dss, and so of ieee123 and ieee8500")
    parser.add_argument("--ieee8500", type=Path, help="the master file of that feeder alone")
    args = parser.parse_args()
    work = [
        *(calls.single, calls.pypowsybl, calls.unbalanced, calls.optimum, secure.secure, calls.paper),
        *(transmission.outages, transmission.generators, transmission.converters, transmission.switches),
        *(
            transmission.bipole,
            transmission.week,
            transmission.slack,
            transmission.profile,
            transmission.limits,
            transmission.schedules,
        ),
        *(feeders.european_lv, feeders.tap_control, feeders.year, size.scale),
        *(raw_file.psse, cgmes.cgmes),
        *(failures.no_solution, failures.failing_steps, failures.many_converters),
    ]
    sections = {section.__name__: section for section in work}
    masters = {name: args.feeders.resolve() / name / "master.dss" for name in ieee_feeders.NAMES if args.feeders}
    masters |= {"ieee8500": args.ieee8500.resolve()} if args.ieee8500 else {}
    if masters:
        on_feeders = (ieee_feeders.ieee8500, ieee_feeders.feeder_outages, ieee_feeders.regulators)
        sections |= {section.__name__: partial(section, masters) for section in on_feeders}
    if set(args.sections) - set(sections):
        parser.error(f"the sections are {', '.join(sections)}; ieee8500, feeder_outages and regulators need --feeders")
    warnings.simplefilter("ignore")  # the peers' deprecation notices
    logging.disable(logging.WARNING)
    for name in args.sections or sections:
        sections[name]()


if __name__ == "__main__":
    main()
