"""Whether a net has rows that a balanced run cannot express."""

from collections.abc import Iterable

from pp_acdc.errors import Finding


def only_in_three_phases(findings: Iterable[Finding]) -> list[Finding]:
    """Those findings of a balanced run that a three-phase run would cure."""
    return [finding for finding in findings if finding.message.startswith("a balanced run cannot express this")]
