"""CGMES models of our own, written as the standard has them, so that other programs read them too."""

import io
import re
import zipfile
from collections import defaultdict
from functools import cache
from xml.sax.saxutils import escape

_RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
_MD = "http://iec.ch/TC57/61970-552/ModelDescription/1#"
_CIM = {2: "http://iec.ch/TC57/2013/CIM-schema-cim16#", 3: "http://iec.ch/TC57/CIM100#"}
_EU = {2: "http://entsoe.eu/CIM/SchemaExtension/3/1#", 3: "http://iec.ch/TC57/CIM100-European#"}
_GENERATOR = "SynchronousMachineKind.generator"
_MOTOR = "AsynchronousMachineKind.motor"
_PROFILES = {
    "EQ": ("EquipmentCore/3/1 EquipmentOperation/3/1", "CoreEquipment"),
    "SSH": ("SteadyStateHypothesis/1/1", "SteadyStateHypothesis"),
    "TP": ("Topology/4/1", "Topology"),
    "SV": ("StateVariables/4/1", "StateVariables"),
    "BD": ("EquipmentBoundary/3/1", "EquipmentBoundary"),
}
# The class that an attribute belongs to, if that is not the object's own. The first whose pattern fits counts.
_OWNERS = [
    (".*", "IdentifiedObject", "name"),
    (".*", "Equipment", "EquipmentContainer inService"),
    (".*", "ACDCTerminal", "connected sequenceNumber"),
    ("ACDCConverterDCTerminal|DCTerminal", "DCBaseTerminal", "DCNode DCTopologicalNode"),
    ("PowerTransformerEnd", "TransformerEnd", "endNumber Terminal BaseVoltage"),
    ("ACLineSegment|SeriesCompensator|Equivalent.*", "ConductingEquipment", "BaseVoltage"),
    ("ACLineSegment", "Conductor", "length"),
    ("Breaker|Disconnector", "Switch", "open normalOpen retained"),
    (".*Load", "EnergyConsumer", "p q LoadResponse"),
    (".*Machine", "RotatingMachine", "p q ratedS GeneratingUnit"),
    (".*TapChangerTablePoint", "TapChangerTablePoint", "step ratio r x g b"),
    ("TapChangerControl", "RegulatingControl", "mode Terminal discrete enabled targetValue targetDeadband"),
    ("TapChangerControl", "RegulatingControl", "targetValueUnitMultiplier"),
    (".*TapChanger.*", "TapChanger", "lowStep highStep neutralStep normalStep step ltcFlag controlEnabled"),
    (".*TapChanger.*", "TapChanger", "TapChangerControl neutralU"),
    ("PhaseTapChanger.*", "PhaseTapChanger", "TransformerEnd"),
    ("PhaseTapChanger.*ymmetrical", "PhaseTapChangerNonLinear", "voltageStepIncrement xMin xMax"),
    (".*ShuntCompensator", "ShuntCompensator", "sections maximumSections normalSections nomU"),
    (".*", "RegulatingCondEq", "controlEnabled RegulatingControl"),
    (".*Limit", "OperationalLimit", "OperationalLimitSet OperationalLimitType"),
    (".sConverter", "ACDCConverter", "p q baseS ratedUdc idleLoss switchingLoss resistiveLoss targetPpcc targetUdc"),
    (".sConverter", "ACDCConverter", "PccTerminal"),
]
_IN_SSH = re.compile(
    "p|q|inService|connected|open|step|sections|controlEnabled|enabled|discrete|target.*|referencePriority|normalPF"
    "|.PccControl|operatingMode|asynchronousMachineType"
    "|activePower|reactivePower|regulationStatus|regulationTarget|netInterchange|droop.*"
)


class Model:
    """A text that starts with # refers to an object, and one like `Kind.value` is of an enumeration."""

    def __init__(self, version=3, node_breaker=True, name="grid"):
        self.version, self.node_breaker, self.name = version, node_breaker, name
        self.objects = {}  # by id: the class, the profile that defines it, and the attributes
        self.level_of, self.time = {}, "2030-01-02T03:30:00Z"
        self.add("GeographicalRegion", f"{name}-region")
        self.add("SubGeographicalRegion", f"{name}-zone", Region=f"#{name}-region")
        self.add("Substation", f"{name}-site", Region=f"#{name}-zone")

    def add(self, kind, key, profile="EQ", /, **attributes):
        self.objects[key] = (kind, "SV" if kind.startswith("Sv") else profile, {"name": key} | attributes)
        return f"#{key}"

    def change(self, key, **attributes):
        """None takes an attribute away."""
        self.objects[key][2].update(attributes)

    def base(self, kv, profile="EQ"):
        return self.add("BaseVoltage", f"{kv}kV", profile, nominalVoltage=kv)

    def node(self, key, kv, profile="EQ", **level):
        """Its topological node is `key`, and its connectivity node `key-CN`."""
        base = self.base(kv, profile)
        container = self.add("VoltageLevel", f"{key}-VL", profile, BaseVoltage=base, **level)
        self.change(f"{key}-VL", Substation=f"#{self.name}-site" if profile == "EQ" else None)
        self.level_of[key] = container
        inside = {"ConnectivityNodeContainer": container}
        self.add("TopologicalNode", key, "TP" if profile == "EQ" else profile, BaseVoltage=base, **inside)
        if self.node_breaker:
            self.add("ConnectivityNode", f"{key}-CN", profile, TopologicalNode=f"#{key}", **inside)
        return key

    def equipment(self, kind, key, *nodes, **attributes):
        """Its terminals are `key-T1` and so on."""
        self.add(kind, key, EquipmentContainer=self.level_of.get(nodes[0]), **attributes)
        for number, node in enumerate(nodes, 1):
            self.add(
                "Terminal", f"{key}-T{number}", ConductingEquipment=f"#{key}", sequenceNumber=number, connected=True,
                TopologicalNode=f"#{node}", ConnectivityNode=f"#{node}-CN" if self.node_breaker else None,
            )  # fmt: skip
        return key

    def control(self, key, terminal, target, mode="voltage", kind="RegulatingControl", **more):
        """The attributes of the device that has this control."""
        settings = {"discrete": False, "enabled": True, "targetValue": target} | more
        settings["targetValueUnitMultiplier"] = "UnitMultiplier.k" if mode == "voltage" else "UnitMultiplier.M"
        mode = f"RegulatingControlModeKind.{mode}"
        control = self.add(kind, f"{key}-RC", mode=mode, Terminal=f"#{terminal}", **settings)
        return {kind: control, "controlEnabled": True}

    def machine(self, key, node, p=0, kv=None, at=None, weight=None, **more):
        unit = self.add("GeneratingUnit", f"{key}-GU", minOperatingP=0, maxOperatingP=2000, initialP=0, normalPF=weight)
        control = self.control(key, at or f"{key}-T1", kv) if kv else {"controlEnabled": False}
        settings = {"p": -p, "q": 0, "ratedS": 2000, "minQ": -900, "maxQ": 900, "referencePriority": 0} | control | more
        settings["operatingMode"] = "SynchronousMachineOperatingMode.generator"
        return self.equipment("SynchronousMachine", key, node, GeneratingUnit=unit, type=_GENERATOR, **settings)

    def source(self, key, kv, target=None):
        """A node with a slack."""
        self.machine(f"{key}-G", self.node(key, kv), kv=target or kv, referencePriority=1)
        return key

    def load(self, key, node, p, q, **more):
        return self.equipment("ConformLoad", key, node, p=p, q=q, **more)

    def line(self, key, start, end, r=2.0, x=20.0, bch=0.0, **more):
        return self.equipment("ACLineSegment", key, start, end, r=r, x=x, bch=bch, **more)

    def transformer(self, key, *windings):
        """Each winding is a node, its kV and more attributes. Its end is `key-E1` and so on."""
        self.equipment("PowerTransformer", key, *(node for node, _, _ in windings))
        self.change(key, EquipmentContainer=f"#{self.name}-site")
        for number, (_, kv, more) in enumerate(windings, 1):
            self.add(
                "PowerTransformerEnd", f"{key}-E{number}", PowerTransformer=f"#{key}", Terminal=f"#{key}-T{number}",
                endNumber=number, ratedU=kv, **({"r": 0, "x": 0, "b": 0, "g": 0, "ratedS": 500} | more),
            )  # fmt: skip
        return key

    def tap(self, kind, end, step, points=(), **more):
        """With the steps 1 to 9, and neutral at 5. Its id is `end-ratio` or `end-phase`."""
        family = "Ratio" if kind == "RatioTapChanger" else "Phase"
        key = f"{end}-{family.lower()}"
        if points:
            table = {f"{family}TapChangerTable": self.add(f"{family}TapChangerTable", f"{key}-table")}
            for number, point in enumerate(points, 1):
                self.add(f"{family}TapChangerTablePoint", f"{key}-{number}", step=number, **table, **point)
            more |= table
        steps = {"lowStep": 1, "highStep": 9, "neutralStep": 5, "normalStep": 5, "step": step}
        steps["neutralU"] = self.objects[end][2]["ratedU"]
        self.add(kind, key, TransformerEnd=f"#{end}", **(steps | {"ltcFlag": True, "controlEnabled": False} | more))
        return key

    def limit(self, kind, terminal, value, limit_kind="patl", **more):
        attribute, enumeration = ("kind", "LimitKind") if self.version == 3 else ("limitType", "LimitTypeKind")
        named = {attribute: f"{enumeration}.{limit_kind}"}
        key = f"{terminal}-{kind}-{limit_kind}-{value}"
        self.add(
            kind, key, OperationalLimitType=self.add("OperationalLimitType", f"{key}-type", **named, **more),
            OperationalLimitSet=self.add("OperationalLimitSet", f"{terminal}-set", Terminal=f"#{terminal}"),
            **{"normalValue" if self.version == 3 else "value": value},
        )  # fmt: skip

    def stored(self, node, kv, degree):
        self.add("SvVoltage", f"{node}-SV", TopologicalNode=f"#{node}", v=kv, angle=degree)

    def dc_equipment(self, kind, key, *nodes, polarities=(), **attributes):
        """Makes the DC nodes that it names. Its terminals are `key-D1` and so on."""
        if key not in self.objects:
            self.add(kind, key, **attributes)
        for number, node in enumerate(nodes, 1):
            place = {"DCTopologicalNode": self.add("DCTopologicalNode", node, "TP")}
            if self.node_breaker:
                place["DCNode"] = self.add("DCNode", f"{node}-CN", **place)
            polarity = f"DCPolarityKind.{polarities[number - 1]}" if polarities else None
            self.add(
                "ACDCConverterDCTerminal" if polarities else "DCTerminal", f"{key}-D{number}", connected=True,
                DCConductingEquipment=f"#{key}", sequenceNumber=number + bool(polarities), polarity=polarity, **place,
            )  # fmt: skip
        return key

    def vsc(self, key, node, dc_nodes, p=None, udc=None, polarities=("positive", "middle"), **more):
        settings = {
            "pPccControl": "VsPpccControlKind.udc" if p is None else "VsPpccControlKind.pPcc",
            "qPccControl": "VsQpccControlKind.reactivePcc",
            **{"p": 0, "q": 0, "targetPpcc": p or 0, "targetUdc": udc or 0, "targetQpcc": 0, "targetUpcc": 0},
            **{"baseS": 700, "ratedUdc": 320},
        }
        self.equipment("VsConverter", key, node, **(settings | more))
        return self.dc_equipment("VsConverter", key, *dc_nodes, polarities=polarities)

    def lcc(self, key, node, dc_nodes, role, control, polarities=("positive", "middle"), **more):
        settings = {"operatingMode": f"CsOperatingModeKind.{role}", "pPccControl": f"CsPpccControlKind.{control}"}
        self.equipment("CsConverter", key, node, **(settings | {"p": 0, "q": 0, "ratedUdc": 500} | more))
        return self.dc_equipment("CsConverter", key, *dc_nodes, polarities=polarities)

    def files(self):
        """The text of each profile, by the name of its file."""
        bodies = defaultdict(str)
        for key, (kind, home, attributes) in self.objects.items():
            parts = defaultdict(str, {home: ""})
            for attribute, value in attributes.items():
                if value is not None:
                    parts[_profile_of(kind, attribute, home)] += self._attribute(kind, attribute, value)
            for profile, text in parts.items():
                identity = f'rdf:ID="_{key}"' if profile == home else f'rdf:about="#_{key}"'
                bodies[profile] += f"  <cim:{kind} {identity}>\n{text}  </cim:{kind}>\n"
        return {f"{self.name}_{profile}.xml": self._document(profile, body) for profile, body in bodies.items()}

    def _attribute(self, kind, attribute, value):
        tag = _tag(kind, attribute)
        if isinstance(value, str) and value.startswith("#"):
            return f'    <{tag} rdf:resource="#_{value[1:]}"/>\n'
        if isinstance(value, str) and re.fullmatch(r"\w+(Kind|Mode|Multiplier)\.\w+", value):
            return f'    <{tag} rdf:resource="{(_EU if tag.startswith("eu") else _CIM)[self.version]}{value}"/>\n'
        return f"    <{tag}>{str(value).lower() if isinstance(value, bool) else escape(str(value))}</{tag}>\n"

    def _document(self, profile, body):
        old, new = _PROFILES[profile]
        names = [f"http://entsoe.eu/CIM/{name}" for name in old.split()[: 1 + self.node_breaker]]
        names = [f"http://iec.ch/TC57/ns/CIM/{new}-EU/3.0"] if self.version == 3 else names
        return (
            '<?xml version="1.0" encoding="UTF-8"?>\n'
            f'<rdf:RDF xmlns:rdf="{_RDF}" xmlns:cim="{_CIM[self.version]}"'
            f' xmlns:eu="{_EU[self.version]}" xmlns:md="{_MD}">\n'
            f'  <md:FullModel rdf:about="urn:uuid:{self.name}-{profile}">\n'
            f"    <md:Model.scenarioTime>{self.time}</md:Model.scenarioTime>\n"
            f"    <md:Model.created>{self.time}</md:Model.created>\n"
            f"    <md:Model.modelingAuthoritySet>http://example.org/{self.name}</md:Model.modelingAuthoritySet>\n"
            + "".join(f"    <md:Model.profile>{name}</md:Model.profile>\n" for name in names)
            + f"  </md:FullModel>\n{body}</rdf:RDF>\n"
        )  # fmt: skip

    def save(self, folder):
        path = folder / f"{self.name}.zip"
        path.write_bytes(zipped(self.files()))
        return path


@cache
def _tag(kind, attribute):
    owners = (owner for fits, owner, names in _OWNERS if attribute in names.split() and re.fullmatch(fits, kind))
    return f"{'eu' if attribute in ('kind', 'limitType') else 'cim'}:{next(owners, kind)}.{attribute}"


def _profile_of(kind, attribute, home):
    if home != "EQ" or kind.endswith("Point"):
        return home
    return "TP" if attribute.endswith("TopologicalNode") else "SSH" if _IN_SSH.fullmatch(attribute) else "EQ"


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def row(net, table, key):
    """An object's row, and its results if there are any."""
    (index,) = net[table].index[net[table].origin_id.isin([f"_{key}", f"_{key}-CN"])]
    results = net.get(f"res_{table}")
    return net[table].loc[index], results.loc[index] if results is not None and index in results.index else None


def result(net, table, key):
    return row(net, table, key)[1]


def two_buses(version=3, node_breaker=True):
    model = Model(version, node_breaker)
    model.line("line", model.source("A", 400, 408), model.node("B", 400), bch=2e-4)
    model.load("load", "B", 300, 80, name="Łódź Süd")
    return model


def every_ac_class(version=3, node_breaker=True):
    """A meshed grid with each kind of AC equipment and of tap changer, at the same steps in SSH and SV."""
    model = Model(version, node_breaker)
    model.source("A", 400, 410)
    for key, kv in {"B": 400, "C": 380, "D": 220, "E": 220, "F": 110, "G": 20, "H": 20, "J": 400}.items():
        model.node(key, kv, lowVoltageLimit=0.9 * kv, highVoltageLimit=1.1 * kv)
    model.line("AB", "A", "B", bch=3e-4, gch=2e-6, length=80)
    model.line("AC", "A", "C", 3, 31, 4e-4)
    model.line("open", "B", "C", 3, 28, 5e-4)
    model.change("open-T2", connected=False)
    model.equipment("SeriesCompensator", "capacitor", "B", "J", r=0.1, x=-6)
    model.line("JC", "J", "C", 2, 25, 2e-4)
    model.equipment("EquivalentBranch", "equivalent", "D", "F", r=4, x=60, BaseVoltage="#220kV")
    model.line("DE", "D", "E", 3, 24, 1e-4)
    model.limit("CurrentLimit", "AB-T1", 1500)
    model.limit("CurrentLimit", "AB-T1", 1800, "tatl", acceptableDuration=600)

    x_lv = 50 * (225 / 405) ** 2
    for key, kind, end, step, more in [
        ("linear", "PhaseTapChangerLinear", 1, 7, {"stepPhaseShiftIncrement": 1.5, "xMin": 50, "xMax": 58}),
        ("symmetrical", "PhaseTapChangerSymmetrical", 2, 3, {"voltageStepIncrement": 2, "xMin": x_lv, "xMax": 19}),
        ("asymmetrical", "PhaseTapChangerAsymmetrical", 1, 7, {"voltageStepIncrement": 2, "xMin": 50, "xMax": 50}),
        ("tabular", "PhaseTapChangerTabular", 2, 8, {"points": _points(angle=0.7)}),
        ("tabled", "RatioTapChanger", 1, 2, {"points": _points(), "stepVoltageIncrement": 5}),
    ]:
        model.transformer(key, ("B", 405, {"r": 0.6, "x": 50}), ("D", 225, {}))
        model.tap(kind, f"{key}-E{end}", step, **more)
    model.change("asymmetrical-E1-phase", windingConnectionAngle=60)
    model.tap("RatioTapChanger", "linear-E2", 6, stepVoltageIncrement=1.25)
    model.tap("RatioTapChanger", "tabular-E1", 4, points=_points(), stepVoltageIncrement=1)
    model.transformer("upside-down", ("G", 21, {"r": 0.003, "x": 0.12}), ("E", 231, {}))
    model.tap("RatioTapChanger", "upside-down-E2", 3, stepVoltageIncrement=1.5)
    arms = [("C", 380, {"r": 0.5, "x": 40}), ("F", 115, {"r": 0.05, "x": -0.4}), ("H", 20, {"r": 0.003, "x": 0.2})]
    model.transformer("three", *arms)
    model.tap("RatioTapChanger", "three-E1", 7, stepVoltageIncrement=1)
    model.tap("PhaseTapChangerTabular", "three-E2", 3, points=_points(angle=0.5))

    model.machine("remote", "G", 150, 226, at="DE-T2", weight=1)
    model.machine("fixed", "H", 30, q=-8)
    limits = {"minP": -500, "maxP": 500, "minQ": -200, "maxQ": 200, "referencePriority": 0}
    model.equipment("ExternalNetworkInjection", "grid", "C", p=-90, q=20, controlEnabled=False, **limits)
    model.equipment("EquivalentInjection", "injection", "E", p=25, q=-5, regulationCapability=False)
    model.equipment("EnergySource", "source", "F", activePower=-12, reactivePower=3)
    model.equipment("AsynchronousMachine", "motor", "H", p=9, q=4, controlEnabled=False, asynchronousMachineType=_MOTOR)
    shares = {"pConstantPower": 0.5, "pConstantCurrent": 0.2, "pConstantImpedance": 0.3}
    shares |= {"qConstantPower": 0.2, "qConstantCurrent": 0.1, "qConstantImpedance": 0.7}
    response = model.add("LoadResponseCharacteristic", "shares", exponentModel=False, **shares)
    model.load("mixed", "C", 220, 60, LoadResponse=response)
    exponents = {"exponentModel": True, "pVoltageExponent": 1.3, "qVoltageExponent": 2}
    model.load("exponential", "J", 120, 30, LoadResponse=model.add("LoadResponseCharacteristic", "powers", **exponents))
    model.load("town", "D", 330, 90)
    model.load("off", "D", 500, 100)
    model.change("off-T1", connected=False)
    sections = {"sections": 2, "normalSections": 0, "maximumSections": 3, "controlEnabled": False}
    model.equipment("LinearShuntCompensator", "bank", "D", bPerSection=3e-4, gPerSection=1e-6, nomU=225, **sections)
    model.equipment("NonlinearShuntCompensator", "reactor", "B", nomU=400, **sections)
    for number, b in enumerate([-1e-4, -2.5e-4, -4e-4], 1):
        point = {"sectionNumber": number, "b": b, "g": 1e-6, "NonlinearShuntCompensator": "#reactor"}
        model.add("NonlinearShuntCompensatorPoint", f"reactor-{number}", **point)
    model.equipment("EquivalentShunt", "ward", "E", b=1e-4, g=0)
    ratings = {"inductiveRating": -50, "capacitiveRating": 80, "slope": 0, "q": 0}
    ratings |= {"sVCControlMode": "SVCControlMode.voltage", "voltageSetPoint": 113}
    model.equipment("StaticVarCompensator", "svc", "F", **ratings, **model.control("svc", "svc-T1", 113))
    return model


def _points(angle=None):
    return [
        {"ratio": 1 + 0.008 * k + 0.0004 * k**2, "angle": angle and angle * k, "r": 2.0 * k, "x": 1.5 * k**2}
        for k in range(-4, 5)
    ]


def add_bipole(model, west, east, polarities=(("positive", "middle"), ("middle", "negative"))):
    """The west holds 320 kV and is earthed. The east delivers 400 and 250 MW, so the metallic return has a current."""
    losses = {"idleLoss": 1.2, "switchingLoss": 0.0008, "resistiveLoss": 0.9}
    for side, node, orders in ("W", west, [{"udc": 320}] * 2), ("E", east, [{"p": -400}, {"p": -250}]):
        unit = model.add("DCConverterUnit", f"{side}-unit", operationMode="DCConverterOperatingModeKind.bipolar")
        ports = [(f"{side}plus", f"{side}neutral"), (f"{side}neutral", f"{side}minus")]
        for pole, port, polarity, order in zip(("plus", "minus"), ports, polarities, orders, strict=True):
            port = port[::-1] if pole == "minus" and polarity[1] == "middle" else port
            model.vsc(f"{side}-{pole}", node, port, polarities=polarity, **order, **losses)
            model.change(f"{side}-{pole}", EquipmentContainer=unit)
    for conductor, ohm in {"plus": 3, "minus": 3, "neutral": 4}.items():
        model.dc_equipment("DCLineSegment", conductor, f"W{conductor}", f"E{conductor}", resistance=ohm)
    model.dc_equipment("DCGround", "earth", "Wneutral", r=0)
    return model


def add_thyristor_link(model, west, east):
    """A twelve-pulse monopole of 500 kV and 1 kA, with an earth return."""
    rectifier = {"role": "rectifier", "control": "dcCurrent", "targetIdc": 1000, "targetAlpha": 15, "minAlpha": 5}
    inverter = {"role": "inverter", "control": "dcVoltage", "targetUdc": 490, "targetGamma": 18, "minGamma": 12}
    for key, node, order in ("rectifier", west, rectifier), ("inverter", east, inverter):
        valves = model.node(f"{key}-valves", 210)
        for bridge in "YD":
            model.transformer(f"{key}-{bridge}", (node, 400, {"x": 80}), (valves, 210, {}))
            model.tap("RatioTapChanger", f"{key}-{bridge}-E1", 4, stepVoltageIncrement=1.25)
        model.lcc(key, valves, (f"{key}-pole", f"{key}-neutral"), PccTerminal=f"#{key}-Y-T1", **order)
        model.dc_equipment("DCGround", f"{key}-earth", f"{key}-neutral", r=0.5)
    model.dc_equipment("DCLineSegment", "overhead", "rectifier-pole", "inverter-pole", resistance=9, length=600)
    return model


def hybrid(version=3, node_breaker=True):
    return add_thyristor_link(add_bipole(every_ac_class(version, node_breaker), "A", "B"), "A", "J")
