"""A table with a row for each link. Its nodes are the names that the rows mention."""

from __future__ import annotations

from nfv_plugin.formats import limits
from nfv_plugin.formats.problems import Problems, refusal
from nfv_plugin.formats.syntax.names import Meaning, fold
from nfv_plugin.formats.syntax.sheets import Sheet
from nfv_plugin.formats.syntax.tables import Layout, is_aside, read_table
from nfv_plugin.formats.syntax.text import Source
from nfv_plugin.formats.topology.graph import Graph, GraphEdge, graph_of_edges
from nfv_plugin.formats.topology.vocabulary import IGNORE, Declared, vocabulary_of

_MEANINGS = {"speed": Meaning("bandwidth"), "dist": Meaning("length")}
_NO_NAMES = ("NaN", "nan", "#N/A")


def read(problems: Problems, source: Source, sheets: list[Sheet], declared: Declared) -> Graph:
    """A link that is listed both ways is one full-duplex link."""
    layout = Layout(
        rows="links",
        limit=limits.LINKS,
        vocabulary=vocabulary_of("link", declared, _MEANINGS),
        required=("source", "target"),
        numeric=("bandwidth", "delay", "rtt", "length"),
    )
    table = read_table(problems, source, sheets, layout)
    if any(fold(heading) == "vnfs" for heading in table.others):
        raise refusal(
            source.path, "this is a table of chains, not of links; name it under chains in a scenario"
        )
    headings = [heading for end in layout.required for heading, key in table.keys.items() if key == end]
    if [each.lower() for each in (*headings, *table.others[:2]) if len(each) == 1][:3] == ["a", "b", "c"]:
        fix = "start each row with its node's name, and leave only numbers in the other cells"
        raise refusal(source.path, f"this looks like a matrix, not a list of links; {fix}", table.line)
    blank = dict.fromkeys(each for each in (*table.keys, *table.others) if each not in headings)
    edges: list[GraphEdge] = []
    for row in table.rows:
        a, b = (None if (name := row.cells.pop(each, None)) in _NO_NAMES else name for each in headings)
        # The first row stands for the header, so that an empty column is known too.
        edges.append(GraphEdge(a, b, row.cells if edges else blank | row.cells, row.line, directed=True))
    graph = graph_of_edges(problems, edges)
    graph.link_meanings = _MEANINGS | {each: Meaning(IGNORE) for each in table.others if is_aside(each)}
    graph.needs_units, graph.end_names = True, headings
    return graph
