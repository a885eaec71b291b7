"""REPETITA's `.graph`: numbered nodes, then one-way edges, each section under a row of headings."""

from __future__ import annotations

from collections.abc import Iterator

from nfv_plugin.formats.problems import Problems, refusal
from nfv_plugin.formats.syntax.names import Meaning
from nfv_plugin.formats.syntax.sheets import Record
from nfv_plugin.formats.syntax.text import Text
from nfv_plugin.formats.topology import columns
from nfv_plugin.formats.topology.graph import Graph, GraphEdge, GraphNode, keep_if_geographic, without


def read(problems: Problems, text: Text) -> Graph:
    """Most sets hold kbit/s and µs, but not all, so the units are reported."""
    nodes, edges = columns.sections(text, "NODES", "EDGES")
    graph = Graph(
        node_meanings={"x": Meaning("longitude"), "y": Meaning("latitude")},
        link_meanings={
            "bw": Meaning("bandwidth", "kbit/s", assumed=True),
            "delay": Meaning("delay", "us", assumed=True),
        },
    )
    for index, (line, row) in enumerate(_rows(text, nodes, "label x y")):
        graph.nodes.append(GraphNode(str(index), row, line))
    for line, row in _rows(text, edges, "label src dest weight bw delay"):
        if "src" not in row or "dest" not in row:
            raise refusal(text.path, "the headings of EDGES need src and dest", edges[1][0])
        values = without(row, "label", "src", "dest")
        graph.edges.append(GraphEdge(row["src"], row["dest"], values, line, directed=True))
    keep_if_geographic(problems, graph, "x", "y")
    return graph


def _rows(text: Text, section: list[Record], usual: str) -> Iterator[tuple[int, dict[str, str]]]:
    title, *rows = section
    has_headings = bool(rows) and rows[0][1][0].lower() == "label"
    headings = [word.lower() for word in rows.pop(0)[1]] if has_headings else usual.split()
    columns.check_length(text, title, rows)
    for row in rows:
        yield row[0], columns.named(text, row, headings, len(headings))
