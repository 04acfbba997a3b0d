"""Every table that a run reads. All that the package knows of its tables follows from `DEVICES`, here."""

from pp_acdc.convert.native_specs import NATIVE, NATIVE_SPECS
from pp_acdc.devices import DEVICES
from pp_acdc.tables.spec import Spec

# Stored in the net by the create functions. Raise it, and migrate on reading, when a column changes its meaning.
FORMAT_KEY = "pp_acdc_format_version"
FORMAT_VERSION = 1

SPECS: dict[str, Spec] = {}
OUR_SPECS: dict[str, Spec] = {}
SPECS_OF: dict[str, list[Spec]] = {}  # by the table in the net; `net.vsc` has two kinds of row
ELEMENTS: dict[str, str] = {}  # each table of the net that has results -> the merged table that holds its rows
DC_TABLES: list[str] = []  # those of the net that belong to the DC part


def fill_catalogue() -> None:
    """Call it again after a change to `DEVICES`. It fills the tables in place, so derive none from them at import."""
    for table in (SPECS, OUR_SPECS, SPECS_OF, ELEMENTS, DC_TABLES):
        table.clear()
    SPECS.update({spec.name: spec for spec in (*(kind.spec for kind in DEVICES), *NATIVE_SPECS)})
    OUR_SPECS.update({name: spec for name, spec in SPECS.items() if spec.doc})
    for spec in SPECS.values():
        SPECS_OF.setdefault(spec.source, []).append(spec)
    ELEMENTS.update({kind.spec.name: kind.spec.name for kind in DEVICES})
    ELEMENTS.update({SPECS[native].source: name for name, (native, _) in NATIVE.items()})
    DC_TABLES.extend(name for name in ELEMENTS if SPECS[name].is_dc)


fill_catalogue()
