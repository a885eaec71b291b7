"""The output of the BRITE generator. Its nodes lie on a plane, so they have no coordinates."""

from __future__ import annotations

from nfv_plugin.formats.problems import Problems
from nfv_plugin.formats.syntax.names import Meaning
from nfv_plugin.formats.syntax.text import Text
from nfv_plugin.formats.topology import columns
from nfv_plugin.formats.topology.graph import Graph, GraphEdge, GraphNode

_NODE = ("id", "x", "y", "inDegree", "outDegree", "AS", "type")
_EDGE = ("id", "from", "to", "length", "delay", "bandwidth", "fromAS", "toAS", "type", "direction")
_MEANINGS = {
    "length": Meaning("length", "km"),
    "delay": Meaning("delay", "ms"),
    "bandwidth": Meaning("bandwidth", "Mbit/s"),
}


def read(problems: Problems, text: Text) -> Graph:
    """BRITE writes -1 for what it does not work out, such as the delay between two ASes."""
    (node_title, *nodes), (edge_title, *edges) = columns.sections(text, "Nodes", "Edges")
    columns.check_length(text, node_title, nodes)
    columns.check_length(text, edge_title, edges)
    graph = Graph(link_meanings=_MEANINGS)
    for row in nodes:
        values = columns.named(text, row, _NODE, 1)
        graph.nodes.append(GraphNode(values.pop("id"), values, row[0]))
    for row in edges:
        values = columns.named(text, row, _EDGE, 6)
        source, target, directed = values.pop("from"), values.pop("to"), values.pop("direction", "") == "D"
        known = {name: None if value in ("-1", "-1.0", "-1.00") else value for name, value in values.items()}
        graph.edges.append(GraphEdge(source, target, known, row[0], directed))
    return graph
