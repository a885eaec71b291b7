"""A CSV file with a row for each link. Its nodes are the names that the rows mention."""

from __future__ import annotations

from collections import Counter

from nfv_plugin.formats import limits
from nfv_plugin.formats.problems import Problems, some
from nfv_plugin.formats.syntax.tables import Layout, read_table
from nfv_plugin.formats.syntax.text import Text
from nfv_plugin.formats.topology.graph import Graph, GraphEdge, GraphNode

LAYOUT = Layout(
    rows="links",
    limit=limits.LINKS,
    headings={
        "source": "from, src, a, node a, node 1, site a",
        "target": "to, dst, destination, b, node b, node 2, site b",
        "bandwidth": "capacity, speed, bw",
        "delay": "latency",
        "length": "distance, dist",
    },
    required=("source", "target"),
    numeric=("bandwidth", "delay", "length"),
)


def read(problems: Problems, text: Text) -> Graph:
    """A link that is listed both ways is one full-duplex link."""
    graph = Graph(needs_units=True)
    lines: dict[str, int] = {}
    for row in read_table(problems, text, LAYOUT):
        source, target = row.cells.pop("source", None), row.cells.pop("target", None)
        graph.edges.append(GraphEdge(source, target, row.cells, row.line, directed=True))
        for name in filter(None, (source, target)):
            lines.setdefault(name, row.line)
    graph.nodes = [GraphNode(name, {}, line) for name, line in lines.items()]
    spellings = Counter(name.casefold() for name in lines)
    if alike := [name for name in lines if spellings[name.casefold()] > 1]:
        problems.assume(f"Took names that differ only in case for different nodes: {some(alike)}.")
    return graph
