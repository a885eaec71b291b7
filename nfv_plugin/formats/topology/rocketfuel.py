"""Rocketfuel's `latencies.intra` and `weights.intra`, which only their names tell apart."""

from __future__ import annotations

from nfv_plugin.formats import limits
from nfv_plugin.formats.problems import Problems, check_limit
from nfv_plugin.formats.syntax.names import Meaning
from nfv_plugin.formats.syntax.text import Text
from nfv_plugin.formats.topology import columns
from nfv_plugin.formats.topology.graph import Graph, GraphEdge, graph_of_edges


def read(problems: Problems, text: Text) -> Graph:
    """One-way edges. Under any other name than those two, the numbers' meaning is asked for."""
    name = text.path.name.lower()
    attribute = "weight" if "weight" in name else "delay"
    edges = []
    for row in columns.records(text):
        values = columns.named(text, row, ("from", "to", attribute), 3)
        source, target = (values.pop(end).replace("+", " ") for end in ("from", "to"))
        edges.append(GraphEdge(source, target, values, row[0], directed=True))
        check_limit(text.path, "links", len(edges), limits.LINKS)
    graph = graph_of_edges(problems, edges)
    if attribute == "weight":
        problems.assume("Rocketfuel's weights are routing costs; its delays are in latencies.intra.")
    elif "latenc" in name:
        graph.link_meanings = {"delay": Meaning("delay", "ms")}
    return graph
