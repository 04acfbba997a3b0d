import networkx as nx
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from pp_acdc.equations.switching import Entries
from pp_acdc.studies.switching.graph import ROOT, Graph

vertices = st.integers(ROOT, 7)


@settings(max_examples=60)
@given(st.lists(st.tuples(vertices, vertices), min_size=1, max_size=14), st.data())
def test_what_is_cut_off_is_that_of_a_search(edges, data):
    def reached(edges):
        graph = nx.MultiGraph(edges)
        graph.add_node(ROOT)
        return nx.node_connected_component(graph, ROOT)

    steps = data.draw(st.lists(st.sets(st.sampled_from(range(len(edges))), max_size=3), min_size=1, max_size=4))
    lost = Entries.of((step, *edges[edge][::-1], 1.0) for step, own in enumerate(steps) for edge in own)
    for own, cut_off in zip(steps, Graph(8, [np.array(edges).T]).cut_off(len(steps), lost), strict=True):
        left = [edge for number, edge in enumerate(edges) if number not in own]
        assert set(np.flatnonzero(cut_off)) == reached(edges) - reached(left)
