"""Nets that earlier releases saved name their regulators' class by this module."""

from pp_acdc.studies.control.regulator import Regulator

__all__ = ["Regulator"]
