"""Which of the files make the model, and whether any is missing."""

from pathlib import Path

import pandas as pd

from pp_acdc.errors import Finding
from pp_acdc.exchange.cgmes.objects import ModelSet
from pp_acdc.exchange.cgmes.parse import ProfileFile, parse
from pp_acdc.exchange.cgmes.streams import Streams, file_error

_LISTED = 3
_POWERS = ("p", "q", "activePower", "reactivePower", "targetPpcc", "sections")


def read_model_set(paths: list[Path]) -> ModelSet:
    where = ", ".join(path.name or str(path) for path in paths) or "paths"
    files = [file for file in map(parse, Streams(paths)) if file]
    if not files:
        raise file_error(where, "no CGMES file is there; give XML files, zips of them or their folder")
    successors = {old: file for file in files for old in file.header["Supersedes"] if old and old != file.model}
    model = ModelSet([file for file in files if file.model not in successors])
    for file in files:
        if file.model in successors:
            message = f"it is not read, since {successors[file.model].name} supersedes it"
            model.notes.append(Finding(file.name, (), "", message))
    _require_profiles(model, where)
    model.notes += _other_times(model.files)
    return model


def _require_profiles(model: ModelSet, where: str) -> None:
    """By content, since headers are often wrong, and one file may hold several profiles."""
    names = [file.name for file in model.files]
    given = f"beside {', '.join(names[:_LISTED])}{' and others' * (len(names) > _LISTED)}"
    equipment = model.terminals("ConductingEquipment").link("ConductingEquipment")
    if not len(equipment):
        raise file_error(where, f"the equipment profile (EQ) is missing, {given}")
    has_ssh = any(file.profile == "SSH" for file in model.files)
    if not has_ssh and not model.columns["controlEnabled"] and not model.columns["connected"]:
        raise file_error(where, f"the steady state hypothesis (SSH) is missing, {given}")

    for attribute in _POWERS:
        described = model.having(attribute)
        is_result = described.are("SvPowerFlow", "SvShuntCompensatorSections")
        strays = described[(described.position_in(equipment) < 0) & ~is_result]
        message = f"it has a {attribute}, but no terminal; the equipment profile (EQ) that defines it is missing"
        strays.refuse((strays.number(attribute, 0.0) != 0) & strays.flag("inService", True), message)


def _other_times(files: list[ProfileFile]) -> list[Finding]:
    """EQ serves many scenario times, and often TP does too."""
    timed = [file for file in files if file.profile in ("SSH", "SV") and file.scenario_time]
    moments = [pd.to_datetime(file.scenario_time, utc=True, errors="coerce") for file in timed]
    found = []
    for file, moment in zip(timed, moments, strict=True):
        if moment != moments[0] and file.scenario_time != timed[0].scenario_time:
            other = f"that of {timed[0].name} is {timed[0].scenario_time}"
            found.append(Finding(file.name, (), "", f"its scenario time is {file.scenario_time}, but {other}"))
    return found
