"""RAW files from a few records, for tests of one feature."""

from checks.paths import DATA

import pp_acdc

SAMPLES = DATA / "psse"
_SECTIONS = """bus load shunt generator branch switch transformer area lcc vsc correction multi_terminal multi_section
    zone transfer owner facts switched_shunt gne induction substation"""
# A swing bus, and a bus behind a line of j0.1 pu. Both are at 100 kV, so that one pu is 100 ohm.
TWO_BUSES = {"bus": "1 'A' 100 3\n2 'B' 100 1", "generator": "1 '1'", "branch": "1 2 '1' 0 0.1"}


def raw_text(version=33, **sections):
    """The two buses, with these sections instead of theirs."""
    names = [name for name in _SECTIONS.split() if name != "switch" or version >= 34]
    assert set(sections) <= set(names)
    lines = [f"0 100 {version} 0 1 50", "A title", "of two lines"]
    for name in names:
        lines += [*filter(None, map(str.strip, (TWO_BUSES | sections).get(name, "").splitlines())), "0"]
    return "\n".join([*lines, "Q", ""])


def read(folder, text, **arguments):
    (path := folder / "case.raw").write_bytes(text.encode() if isinstance(text, str) else text)
    return pp_acdc.from_psse(path, **arguments)


def solved(folder, version=33, controls=False, **sections):
    net = read(folder, raw_text(version, **sections), controls=controls)
    pp_acdc.runpp_acdc(net)
    return net
