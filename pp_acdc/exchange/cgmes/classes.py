"""The classes of conducting equipment that are read. Any other with a connected terminal is refused."""

SWITCHES = (
    "Switch", "Breaker", "Disconnector", "LoadBreakSwitch", "ProtectedSwitch", "DisconnectingCircuitBreaker",
    "Recloser", "Sectionaliser", "Fuse", "Jumper", "GroundDisconnector",
)  # fmt: skip
LINES = ("ACLineSegment", "SeriesCompensator", "EquivalentBranch")
TRANSFORMERS = ("PowerTransformer",)
LOADS = ("EnergyConsumer", "ConformLoad", "NonConformLoad", "StationSupply", "AsynchronousMachine")
SHUNTS = ("LinearShuntCompensator", "NonlinearShuntCompensator", "EquivalentShunt")
INJECTIONS = (
    "SynchronousMachine", "ExternalNetworkInjection", "EquivalentInjection", "EnergySource",
    "PowerElectronicsConnection", "StaticVarCompensator",
)  # fmt: skip
CONVERTERS = ("VsConverter", "CsConverter")
# These carry no power in the positive sequence.
PASSIVE = ("BusbarSection", "Junction", "Ground", "GroundingImpedance", "PetersenCoil")
AC = (*SWITCHES, *LINES, *TRANSFORMERS, *LOADS, *SHUNTS, *INJECTIONS, *CONVERTERS, *PASSIVE)

DC_SWITCHES = ("DCSwitch", "DCBreaker", "DCDisconnector")
DC_LINES = ("DCLineSegment", "DCSeriesDevice")
DC_PASSIVE = ("DCBusbar", "DCShunt", "DCChopper")  # a filter blocks direct current, and a chopper is idle
DC = (*DC_SWITCHES, *DC_LINES, "DCGround", *CONVERTERS, *DC_PASSIVE)
