"""Another list of devices, for the length of a test."""

from contextlib import contextmanager

from pp_acdc.convert.catalogue import fill_catalogue
from pp_acdc.devices import DEVICES


@contextmanager
def with_devices(kinds):
    built_in = list(DEVICES)
    DEVICES[:] = kinds
    try:
        fill_catalogue()
        yield
    finally:
        DEVICES[:] = built_in
        fill_catalogue()
