"""GraphML, as the Topology Zoo, NetworkX and yEd write it."""

from __future__ import annotations

from nfv_plugin.formats.problems import Problems
from nfv_plugin.formats.topology.attributes import is_read
from nfv_plugin.formats.topology.graph import Graph, GraphEdge, GraphNode
from nfv_plugin.formats.topology.xml_tree import Element


def read(problems: Problems, root: Element) -> Graph:
    """The nodes and edges of the file's graph, with those of the graphs nested in it."""
    keys = list(root.find_all("key"))
    names = {key.attributes.get("id", ""): _name(key) for key in keys}
    graphs = [child for child in root.children if child.tag == "graph"]
    if len(graphs) > 1:
        problems.add((), "a second graph starts here; keep one in a file", graphs[1].line)
    directed = bool(graphs) and graphs[0].attributes.get("edgedefault") == "directed"
    graph = Graph()
    defaults = _defaults(keys, "node")
    for node in root.find_all("node"):
        graph.nodes.append(GraphNode(node.attributes.get("id"), defaults | _data(node, names), node.line))
    defaults = _defaults(keys, "edge")
    for edge in root.find_all("edge"):
        source, target, own = (edge.attributes.get(key) for key in ("source", "target", "directed"))
        is_directed = directed if own is None else own == "true"
        graph.edges.append(GraphEdge(source, target, defaults | _data(edge, names), edge.line, is_directed))
    for hyperedge in root.find_all("hyperedge"):
        problems.add((), "a hyperedge is not a link; replace it with a node and edges", hyperedge.line)
    return graph


def _name(key: Element) -> str:
    return key.attributes.get("attr.name") or key.attributes.get("id", "")


def _defaults(keys: list[Element], kind: str) -> dict[str, str]:
    usable = [
        key for key in keys if key.attributes.get("for", "all") in (kind, "all") and is_read(_name(key))
    ]
    # Each default is copied to every element, so a file must not be able to bring thousands.
    return {_name(key): text for key in usable[:100] if (text := key.text_of("default"))}


def _data(element: Element, names: dict[str, str]) -> dict[str, str]:
    attributes = {}
    for data in (child for child in element.children if child.tag == "data"):
        key = data.attributes.get("key", "")
        if not data.children:
            attributes[names.get(key, key)] = data.text
        elif drawn_label := data.text_of("NodeLabel") or data.text_of("EdgeLabel"):
            attributes.setdefault("label", drawn_label)
    return attributes
