"""A NetworkX graph or a Mininet `Topo`, given through the Python API."""

from __future__ import annotations

import numbers
import sys
from collections.abc import Mapping
from typing import Any

from nfv_plugin.formats.problems import BadValue, Problems, shown
from nfv_plugin.formats.topology.graph import Graph, GraphEdge, GraphNode, without
from nfv_plugin.formats.topology.miniedit import mininet_graph
from nfv_plugin.formats.topology.node_link import demands_in, node_id, place_nodes


def is_graph_object(value: object) -> bool:
    """Whether `read` takes it."""
    return _is_a(value, "networkx", "Graph") or _is_a(value, "mininet.topo", "Topo")


def read(problems: Problems, value: Any) -> Graph:
    """The graph, which is left as it is."""
    if not is_graph_object(value):
        raise BadValue(
            f"expected a NetworkX graph or a Mininet Topo, not {shown(value)}; a path goes under file"
        )
    if _is_a(value, "mininet.topo", "Topo"):
        graph = mininet_graph()
        for name in value.nodes():
            graph.nodes.append(GraphNode(_id(name), without(_plain(value.nodeInfo(name)), "isSwitch")))
        for a, b, options in value.links(withInfo=True):
            attributes = without(_plain(options), "node1", "node2", "port1", "port2")
            graph.edges.append(GraphEdge(_id(a), _id(b), attributes))
        return graph
    graph = Graph(
        [GraphNode(_id(node), _plain(data)) for node, data in value.nodes(data=True)],
        [
            GraphEdge(_id(a), _id(b), _plain(data), None, value.is_directed())
            for a, b, data in value.edges(data=True)
        ],
        about=value.graph,
        demands=demands_in(problems, value.graph),
    )
    place_nodes(problems, graph)
    return graph


def _is_a(value: object, module: str, name: str) -> bool:
    """Without importing the library, as whoever has such an object has done so."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


def _id(node: object) -> str:
    return node_id(_value(node)) or str(node)


def _plain(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    return {str(name): _value(value) for name, value in attributes.items()}


def _value(value: Any) -> Any:
    """NumPy's numbers and arrays, and tuples, as JSON would have them."""
    if _is_a(value, "numpy", "ndarray") or _is_a(value, "numpy", "generic"):
        return value.tolist()
    if isinstance(value, tuple):
        return [_value(each) for each in value]
    return float(value) if isinstance(value, numbers.Real) and not isinstance(value, int) else value
