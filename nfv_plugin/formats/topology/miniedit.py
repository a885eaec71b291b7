"""The `.mn` files that Mininet's editor saves."""

from __future__ import annotations

from typing import Any

from nfv_plugin.formats import limits
from nfv_plugin.formats.problems import Problems
from nfv_plugin.formats.syntax.names import Meaning
from nfv_plugin.formats.syntax.scalars import as_typed
from nfv_plugin.formats.topology.graph import Graph, GraphEdge, GraphNode, without
from nfv_plugin.formats.topology.node_link import entries
from nfv_plugin.formats.topology.vocabulary import IGNORE


def mininet_graph() -> Graph:
    """An empty graph whose attributes are Mininet's options.

    A host's `cpu` is a share of the machine and its `cores` say which it runs on, so neither is a capacity.
    A bare delay goes to tc, which takes it as µs.
    """
    return Graph(
        node_meanings={"cpu": Meaning(IGNORE), "cores": Meaning(IGNORE)},
        link_meanings={"bw": Meaning("bandwidth", "Mbit/s"), "delay": Meaning("delay", "us", assumed=True)},
    )


def is_miniedit(data: Any) -> bool:
    """P4's topology.json has the same keys, but mappings under them."""
    if not isinstance(data, dict) or "network" in data:
        return False
    lists = [data[key] for key in ("hosts", "switches") if isinstance(data.get(key), list)]
    return any(isinstance(each, dict) and "opts" in each for nodes in lists for each in nodes)


def read(problems: Problems, data: dict[str, Any]) -> Graph:
    """Hosts and switches are nodes; controllers are not."""
    graph = mininet_graph()
    for key in (key for key in ("hosts", "switches") if key in data):
        for node in entries(problems, data, key, limits.NODES):
            options = _options(node)
            name = as_typed(options.get("hostname")) or f"{key[0]}{as_typed(node.get('number')) or ''}"
            graph.nodes.append(GraphNode(name, without(options, "hostname", "nodeNum", "number")))
    for link in entries(problems, data, "links", limits.LINKS):
        source, target = as_typed(link.get("src")), as_typed(link.get("dest"))
        graph.edges.append(GraphEdge(source, target, without(_options(link), "src", "dest")))
    if data.get("controllers"):
        problems.assume("Left out MiniEdit's controllers, which carry no traffic.")
    return graph


def _options(entry: dict[str, Any]) -> dict[str, Any]:
    options = entry.get("opts")
    return without(entry, "opts") | options if isinstance(options, dict) else entry
