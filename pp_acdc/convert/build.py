"""Tables to the model: the devices tell how they are wired, supply is traced, and they hand in their equations."""

from pp_acdc.convert.native import in_native_terms
from pp_acdc.devices import DEVICES
from pp_acdc.devices.base import Context, Device
from pp_acdc.equations.collect import Equations
from pp_acdc.errors import raise_if_any
from pp_acdc.model import Model
from pp_acdc.model.ac_grid import AcGrid
from pp_acdc.model.dc_grid import DcGrid
from pp_acdc.model.references import supply_with_references
from pp_acdc.model.wiring import Wiring


def build_model(context: Context) -> Model:
    """Raises a NetworkError with all findings in the tables; if there are none, with all in the grid they describe."""
    tables, options, findings = context.tables, context.options, context.findings

    def stop_at_findings() -> None:
        raise_if_any([in_native_terms(finding) for finding in dict.fromkeys(findings)])

    devices = {kind.spec.name: kind(context) for kind in DEVICES if len(tables[kind.spec.name])}
    for device in devices.values():
        findings += device.check()
    stop_at_findings()

    wiring, equations = Wiring(tables, options), Equations()
    for device in sorted(devices.values(), key=_turn_to_connect):
        device.connect(wiring)
        if options.distributed_slack:
            device.add_as_consumer(wiring.ac)
    supply = supply_with_references(wiring, options, findings)
    ac, dc = AcGrid(wiring.ac, supply.ac, equations), DcGrid(supply.dc, equations)
    stop_at_findings()

    model = Model(equations, ac, dc, options)
    model.devices = devices
    model.warnings += supply.switched_off
    for device in devices.values():
        device.add_equations(model)
    model.finish(findings)
    stop_at_findings()
    return model


def _turn_to_connect(device: Device) -> int:
    """Switches come before the branches that they open, and those before the devices to which they bring a neutral."""
    if "closed" in device.spec.by_name:
        return 0
    return 1 if device.spec.role == "branch" else 2
