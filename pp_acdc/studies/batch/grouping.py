"""Which steps are solved together: those with equal settings, and among them those with similar set points."""

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.studies.batch.inputs import Profiles, Variation


def group_steps(inputs: Profiles, steps: Array, size: int) -> list[Array]:
    """Groups of at most `size` of these steps. Those that follow each other in the list are alike too."""
    features = _features(inputs.setpoints, steps)
    equal = _with_equal_settings(inputs.settings, steps)
    return [steps[group] for same in equal for group in _halved(same, features, size)]


def _with_equal_settings(settings: list[Variation], steps: Array) -> list[Array]:
    if not settings or not len(steps):
        return [np.arange(len(steps))] if len(steps) else []
    values = np.hstack([setting.values[steps] for setting in settings])
    order = np.lexsort(values.T)
    return np.split(order, 1 + np.flatnonzero((values[order[1:]] != values[order[:-1]]).any(axis=1)))


def _features(setpoints: list[Variation], steps: Array) -> Array:
    """(steps, inputs): each input's total, which is what shifts the flows on the whole, scaled to a spread of 1."""
    totals = np.zeros((len(steps), len(setpoints) + 1))
    for place, variation in enumerate(setpoints):
        whole = len(steps) > len(variation.values) / 2  # then summing first saves a large copy
        totals[:, place] = variation.values.sum(axis=1)[steps] if whole else variation.values[steps].sum(axis=1)
    spread = totals.std(axis=0) if len(steps) else 0
    return totals / np.where(spread > 0, spread, 1)


def _halved(members: Array, features: Array, size: int) -> list[Array]:
    """Cut again and again across the direction in which the steps differ most."""
    count = -(-len(members) // size)
    if count <= 1:
        return [members]
    centred = features[members] - features[members].mean(axis=0)
    direction = np.linalg.eigh(np.nan_to_num(centred.T @ centred, posinf=0, neginf=0))[1][:, -1]
    members = members[np.argsort(centred @ direction * np.sign(direction.sum() or 1), kind="stable")]
    cut = len(members) * (count // 2) // count
    return _halved(members[:cut], features, size) + _halved(members[cut:], features, size)
