"""Profiles of a batch that can have no effect, because their element is off or its mode does not read them."""

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.convert.catalogue import SPECS
from pp_acdc.errors import Finding
from pp_acdc.model.controls import AC_ANGLE
from pp_acdc.studies.batch.inputs import RATINGS, Profiles
from pp_acdc.studies.prepare import Case
from pp_acdc.tables.table import Table


def unread_inputs(inputs: Profiles, case: Case) -> list[Finding]:
    """An input that only repeats the net's own value asks for nothing, and is not named."""
    findings = []
    for name, column, rows, values in inputs.variations:
        table = case.tables[name]
        reasons = _reasons(name, column, table, case)
        if column != "in_service" and "in_service" in table.columns:
            ever_on = table.in_service.copy()
            for setting in inputs.settings:
                if (setting.table, setting.column) == (name, "in_service"):
                    ever_on[setting.rows] = setting.values.any(axis=0)
            reasons["the element is out of service in every step"] = ~ever_on
        for reason, unread in reasons.items():
            places = np.flatnonzero(unread[rows])
            asking = rows[places[(values[:, places] != table[column][rows[places]]).any(axis=0)]]
            findings += table.names.findings(asking, column, f"the input has no effect: {reason}")
    return findings


def unchecked_limits(inputs: Profiles) -> list[Finding]:
    """For a batch that lists no violations."""
    acting = [(own.table, own.column) for own in inputs.settings]
    idle = [own for own in inputs.limits if own.column not in RATINGS and (own.table, own.column) not in acting]
    keys = dict.fromkeys(f"{SPECS[own.table].source}.{own.column}" for own in idle)
    return [Finding("input", (key,), "", "it has no effect without violations=True") for key in keys]


def _reasons(name: str, column: str, table: Table, case: Case) -> dict[str, Array]:
    everywhere, reasons = np.ones(len(table), dtype=bool), {}
    if modes := SPECS[name].by_name[column].read_in:
        reasons[f"only the modes {', '.join(modes)} read it"] = ~np.isin(table.mode, modes)
    if read_if := SPECS[name].by_name[column].read_if:
        reasons["only a row with a control reads it"] = ~read_if(table)
    if column in ("p_neg_mw", "q_neg_mvar"):
        unread = (table.neg_seq_mode != "power") | (case.options.phases == 1)
        reasons["only neg_seq_mode power reads it, in a three-phase run"] = unread
    if column == "va_degree" and not case.options.calculate_voltage_angles:
        reasons["calculate_voltage_angles is False"] = everywhere
    if "slack" in table.columns and column in ("p_mw", "scaling") and not case.options.distributed_slack:
        reasons["a slack supplies whatever power is missing"] = table.slack
    if column == "p_set_mw" and "slack_weight" in table.columns:
        sharing = case.model.control_groups[AC_ANGLE].sharing_units
        reasons["no other unit shares its slack"] = sharing.rows_of(table.names) < 0
    return reasons
