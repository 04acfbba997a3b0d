"""Where to draw each bus."""

import json
from typing import Any

import networkx as nx
import numpy as np
from pandapower import pandapowerNet
from scipy.sparse.csgraph import shortest_path

from pp_acdc.arrays import Array

_EXACT_UP_TO = 300  # buses; Kamada and Kawai's layout takes the square of this
_PIVOTS = 60


def positions(net: pandapowerNet, graph: nx.MultiGraph, use_geodata: bool) -> dict[Any, Array]:
    """Geodata where most buses have them, with the other buses among their neighbours; else by graph distance."""
    given = {node: _point(net[node[0]].get("geo", {}).get(node[1])) for node in graph} if use_geodata else {}
    known = {node: point for node, point in given.items() if point is not None}
    if len(known) < len(graph) / 2 or not known:
        return _by_distance(nx.Graph(graph))
    points = np.array(list(known.values()))
    size = np.ptp(points, axis=0).max() or 1.0
    placed = {node: known.get(node, points.mean(axis=0)) for node in graph}
    free = [node for node in graph if node not in known]
    for _ in range(50):
        for node in free:
            placed[node] = np.mean([placed[other] for other in graph[node]] or [placed[node]], axis=0)
    for count, node in enumerate(free):  # off their neighbours, turning by the golden angle
        placed[node] = placed[node] + 0.04 * size * np.array([np.cos(2.4 * count), np.sin(2.4 * count)])
    return placed


def _point(geo: Any) -> Array | None:
    try:
        point = np.array((json.loads(geo) if isinstance(geo, str) else geo)["coordinates"], dtype=float)[:2]
    except (TypeError, ValueError, KeyError, IndexError):
        return None
    return point if point.shape == (2,) and np.isfinite(point).all() else None


def _by_distance(graph: nx.Graph) -> dict[Any, Array]:
    """Classical scaling on the distances to some pivots (Brandes and Pich), refined if the graph is small."""
    nodes = list(graph)
    if len(nodes) < 3:
        return {node: np.array([count, 0.0]) for count, node in enumerate(nodes)}
    nx.add_path(graph, [min(part) for part in nx.connected_components(graph)], gap=3)
    pivots = np.unique(np.linspace(0, len(nodes) - 1, _PIVOTS).astype(int))
    gaps = nx.to_scipy_sparse_array(graph, weight="gap")
    gaps.indices, gaps.indptr = gaps.indices.astype(np.int32), gaps.indptr.astype(np.int32)  # older SciPy needs it
    squared = shortest_path(gaps, indices=pivots).T ** 2
    left, size, _ = np.linalg.svd(
        squared - squared.mean(0) - squared.mean(1)[:, None] + squared.mean(), full_matrices=False
    )
    points = left[:, :2] * np.sqrt(size[:2])
    points += np.random.default_rng(0).normal(0, 0.002 * np.ptp(points), points.shape)  # twins would coincide
    placed = dict(zip(nodes, points, strict=True))
    return nx.kamada_kawai_layout(graph, pos=placed, weight="gap") if len(nodes) <= _EXACT_UP_TO else placed
