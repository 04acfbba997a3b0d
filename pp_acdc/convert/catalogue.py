"""Every table that a run reads."""

from pp_acdc.convert.native_specs import NATIVE_SPECS
from pp_acdc.devices import DEVICES

# Stored in the net by the create functions. Raise it, and migrate on reading, when a column changes its meaning.
FORMAT_KEY = "pp_acdc_format_version"
FORMAT_VERSION = 1

SPECS = {spec.name: spec for spec in (*(device.spec for device in DEVICES), *NATIVE_SPECS)}
OUR_SPECS = {name: spec for name, spec in SPECS.items() if spec.doc}
