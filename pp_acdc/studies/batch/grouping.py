"""Which steps are solved together: those with one common setting, or with rare ones, and with similar set points."""

import numpy as np

from pp_acdc.arrays import Array
from pp_acdc.studies.batch.inputs import Profiles, Variation

COMMON = 200  # steps with one setting; from here on a model of their own costs less than their low-rank updates


def group_steps(inputs: Profiles, steps: Array, size: int) -> list[Array]:
    """Groups of at most `size` of these steps. Those that follow each other in the list are alike too."""
    features, equal = features_of(inputs.setpoints, steps), with_equal_settings(inputs.settings, steps)
    rare = [same for same in equal if len(same) < COMMON]
    pools = [same for same in equal if len(same) >= COMMON] + ([np.sort(np.concatenate(rare))] if rare else [])
    return [steps[group] for pool in pools for group in _halved(pool, features, size)]


def with_equal_settings(settings: list[Variation], steps: Array) -> list[Array]:
    """Places among the `steps`."""
    if not settings or not len(steps):
        return [np.arange(len(steps))] if len(steps) else []
    places: dict[bytes, list[int]] = {}
    for place, values in enumerate(np.hstack([setting.values[steps] for setting in settings])):
        places.setdefault(values.tobytes(), []).append(place)
    return [np.array(same) for same in places.values()]


def features_of(setpoints: list[Variation], steps: Array) -> Array:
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
