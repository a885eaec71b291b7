"""A table with a row for each link. Its nodes are the names that the rows mention."""

from __future__ import annotations

from nfv_plugin.formats import limits
from nfv_plugin.formats.problems import Problems, refusal
from nfv_plugin.formats.syntax.names import Meaning, fold
from nfv_plugin.formats.syntax.numerals import quantity_in
from nfv_plugin.formats.syntax.sheets import Sheet
from nfv_plugin.formats.syntax.tables import Layout, Table, as_listed, is_aside, read_table
from nfv_plugin.formats.syntax.text import Source
from nfv_plugin.formats.topology.graph import Graph, GraphEdge, graph_of_edges
from nfv_plugin.formats.topology.vocabulary import IGNORE, Declared, vocabulary_of

_MEANINGS = {"speed": Meaning("bandwidth"), "dist": Meaning("length")}
_NO_NAMES = ("", "NaN", "nan", "#N/A")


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
    if _is_first_link(table, headings):
        fix = "add one above it, such as source,target,delay (ms)"
        raise refusal(source.path, f"this row looks like a link, not a header; {fix}", table.line)
    names = {row.cells.get(each, "") for row in table.rows for each in headings}
    blank = dict.fromkeys(each for each in (*table.keys, *table.others) if each not in headings)
    edges: list[GraphEdge] = []
    for row in table.rows:
        ends = (row.cells.pop(each, "") for each in headings)
        a, b = (None if name in _NO_NAMES else as_listed(name, names) for name in ends)
        # The first row stands for the header, so that an empty column is known too.
        edges.append(GraphEdge(a, b, row.cells if edges else blank | row.cells, row.line, directed=True))
    graph = graph_of_edges(problems, edges)
    graph.link_meanings = _MEANINGS | {each: Meaning(IGNORE) for each in table.others if is_aside(each)}
    graph.needs_units, graph.end_names = True, headings
    return graph


def _is_first_link(table: Table, ends: list[str]) -> bool:
    """`a,b,3` would do as a header, since `a` and `b` may head the ends."""
    if len(table.keys) > 2 or any(len(each) > 1 for each in ends) or not all(map(quantity_in, table.others)):
        return False
    return bool(table.others) or any(row.cells.get(each) in ends for row in table.rows for each in ends)
