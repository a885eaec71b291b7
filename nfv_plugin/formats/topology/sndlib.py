"""SNDlib networks, in the native format and in XML. Demands and costs are not read."""

from __future__ import annotations

import re
from collections.abc import Iterator

from nfv_plugin.formats import limits
from nfv_plugin.formats.problems import BadValue, Problems, refusal, shown
from nfv_plugin.formats.syntax.text import Text, line_at
from nfv_plugin.formats.topology.geography import is_drawing
from nfv_plugin.formats.topology.graph import Graph, GraphEdge, GraphNode
from nfv_plugin.formats.topology.xml_tree import Element
from nfv_plugin.formats.units import parse_amount, parse_number

_HINT = "the largest module that SNDlib offers there, as nothing is installed"
_UNITS = {"KBITPERSEC": "kbit/s", "MBITPERSEC": "Mbit/s", "GBITPERSEC": "Gbit/s"}
_WORD = r"([^\s()]++)"
_NODE = re.compile(rf"{_WORD}\s*+(?:\(\s*+(?:{_WORD}\s++{_WORD}\s*+)?\))?")
_LINK = re.compile(rf"{_WORD}\s*+\(\s*+{_WORD}\s++{_WORD}\s*+\)\s*+{_WORD}[^()]*+(?:\(([^()]*+)\))?")


def read_native(problems: Problems, text: Text) -> Graph:
    """The NODES and LINKS sections."""
    graph = Graph(hint=_HINT)
    declared = re.search(r"(?m)^[ \t]*+unit\s*+=\s*+(\w+)", text.content)
    capacities = _Capacities(problems, declared[1] if declared else None)
    for line, match in _section(problems, text, "NODES", _NODE, "Berlin ( 13.4 52.5 )", limits.NODES):
        graph.nodes.append(GraphNode(match[1], {"longitude": match[2], "latitude": match[3]}, line))
    for line, match in _section(problems, text, "LINKS", _LINK, "L1 ( A B ) 0 0 0 0 ( 40 1 )", limits.LINKS):
        graph.edges.append(capacities.edge(match[2], match[3], match[4], (match[5] or "").split()[::2], line))
    if _keep_if_geographic(problems, graph, declared_pixels=False):
        problems.assume("Read SNDlib's coordinates as longitude, then latitude; the file does not say.")
    return graph


def read_xml(problems: Problems, root: Element) -> Graph:
    """The `nodes` and `links` of the network's structure."""
    graph = Graph(hint=_HINT)
    capacities = _Capacities(problems, root.text_of("unit"))
    for node in root.find_all("node"):
        position = {"longitude": node.text_of("x"), "latitude": node.text_of("y")}
        graph.nodes.append(GraphNode(node.attributes.get("id"), position, node.line))
    for link in root.find_all("link"):
        installed = next((each.text_of("capacity") for each in link.find_all("preInstalledModule")), None)
        modules = [each.text_of("capacity") or "0" for each in link.find_all("addModule")]
        ends = link.text_of("source"), link.text_of("target")
        graph.edges.append(capacities.edge(*ends, installed or "0", modules, link.line))
    pixels = any(each.attributes.get("coordinatesType") == "pixel" for each in root.find_all("nodes"))
    _keep_if_geographic(problems, graph, declared_pixels=pixels)
    return graph


class _Capacities:
    """Installed capacity 0 means that a planner is yet to choose a module, not that there is no link."""

    def __init__(self, problems: Problems, declared_unit: str | None) -> None:
        self.problems = problems
        self.unit = _UNITS.get(declared_unit or "")

    def edge(
        self, source: str | None, target: str | None, installed: str, modules: list[str], line: int
    ) -> GraphEdge:
        # Some networks list each link once for each direction.
        edge = GraphEdge(source, target, {}, line, directed=True)
        try:
            own = parse_amount(installed)
            largest = max((parse_amount(each) for each in modules if each != "UNLIMITED"), default=0)
        except BadValue as error:
            self.problems.add(("capacity",), error, line)
            return edge
        if own:
            edge.attributes["bandwidth"] = f"{own} {self.unit or 'Mbit/s'}"
        elif largest:
            edge.hinted_speed = f"{largest} {self.unit or 'Mbit/s'}"
        if (own or largest) and not self.unit:
            self.problems.assume("Read SNDlib's capacities as Mbit/s; the file gives no unit.")
        return edge


def _section(
    problems: Problems, text: Text, name: str, pattern: re.Pattern[str], example: str, limit: int
) -> Iterator[tuple[int, re.Match[str]]]:
    start = re.search(rf"(?m)^[ \t]*+{name}\s*+\(", text.content)
    end = start and re.compile(r"(?m)^[ \t]*+\)").search(text.content, start.end())
    if not start or not end:
        raise refusal(text.path, f"there is no whole section {name} ( ... ); is this an SNDlib network?")
    body = text.content[start.end() : end.start()]
    if body.count("\n") > 10 * limit:
        raise refusal(text.path, limits.too_many(name.lower(), limit))
    lines = enumerate(
        (each.partition("#")[0].strip() for each in body.split("\n")), line_at(text.content, start.end())
    )
    entries = [(line, entry) for line, entry in lines if entry]
    if len(entries) > limit:
        raise refusal(text.path, limits.too_many(name.lower(), limit))
    for line, entry in entries:
        if match := pattern.fullmatch(entry):
            yield line, match
        else:
            problems.add((), f"cannot read {shown(entry)}; write it like {example}", line)


def _keep_if_geographic(problems: Problems, graph: Graph, *, declared_pixels: bool) -> bool:
    """Drop the coordinates of a drawing, and say whether any are left."""
    placed = [node for node in graph.nodes if all(node.attributes.values())]
    if placed and (declared_pixels or is_drawing(_points(placed))):
        problems.assume("The coordinates are pixels of a drawing, not degrees, and were not used.")
        for node in placed:
            node.attributes.clear()
        return False
    return bool(placed)


def _points(nodes: list[GraphNode]) -> list[tuple[float, float]]:
    try:
        positions = [node.attributes for node in nodes]
        return [(parse_number(each["longitude"]), parse_number(each["latitude"])) for each in positions]
    except BadValue:
        return []  # reported when the attributes are read
