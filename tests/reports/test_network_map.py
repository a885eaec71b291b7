import networkx as nx
import numpy as np
import pytest
from scipy.spatial.distance import pdist

from nfv_plugin.model.scenario import Link, Node, Scenario
from nfv_plugin.reports.network_map import SIZE, lay_out


def layout_of(graph, places=()):
    places = dict(enumerate(places))
    nodes = [
        Node(name=str(n), **dict(zip(("latitude", "longitude"), places.get(n, ()), strict=False)))
        for n in graph
    ]
    links = tuple(Link(between=(str(a), str(b)), bandwidth_pps=1, delay_s=0) for a, b in graph.edges)
    return lay_out(Scenario(nodes={node.name: node for node in nodes}, links=links, vnf_types={}, chains={}))


@pytest.mark.parametrize(
    "graph",
    [
        *map(nx.empty_graph, (0, 1, 2, 6)),
        nx.path_graph(3),
        nx.star_graph(30),
        nx.disjoint_union(nx.cycle_graph(5), nx.path_graph(4)),
        nx.random_labeled_tree(600, seed=1),
    ],
)
def test_any_shape_fits_the_drawing_with_no_node_on_another(graph):
    layout = layout_of(graph)
    assert not layout.geographic
    assert ((layout.points >= 0) & (layout.points <= SIZE)).all()
    assert (pdist(layout.points) > 1).all()


def test_a_network_across_the_date_line_stays_in_one_piece():
    tokyo, honolulu, seattle = layout_of(
        nx.path_graph(3), [(35.7, 139.7), (21.3, -157.9), (47.6, -122.3)]
    ).points
    assert tokyo[0] < honolulu[0] < seattle[0]


def test_two_nodes_in_one_city_are_both_visible():
    layout = layout_of(nx.path_graph(3), [(51.5, -0.1), (51.5, -0.1), (41.9, 12.5)])
    assert np.linalg.norm(layout.points[0] - layout.points[1]) > 15
    assert 1000 < len(layout.land) < 100_000


def test_a_campus_has_no_coastline():
    layout = layout_of(nx.path_graph(2), [(51.5, -0.1), (51.51, -0.11)])
    assert (layout.geographic, layout.land) == (True, "")
