"""Nets on which the solver once failed, each saved with its options and its solution in `data/regressions`.

A file has only the columns that hold something, as plain JSON, which every release of pandapower can be given.
"""

import json
from typing import NamedTuple

import pandapower as pp
import pandas as pd
from checks.paths import DATA

REGRESSIONS = DATA / "regressions"


class Regression(NamedTuple):
    net: pp.pandapowerNet
    phases: int
    options: dict
    solution: dict  # result tables, by the names of their elements


def load_regression(path):
    saved = json.loads(path.read_text(encoding="utf-8"))
    net = pp.create_empty_network(f_hz=saved["f_hz"], sn_mva=saved["sn_mva"])
    net.update(_frames(saved["tables"]))
    return Regression(net=net, phases=saved["phases"], options=saved["options"], solution=_frames(saved["solution"]))


def _frames(tables):
    """A column is a list, or one value for all rows."""
    return {name: pd.DataFrame(columns).set_index("index").rename_axis(None) for name, columns in tables.items()}
