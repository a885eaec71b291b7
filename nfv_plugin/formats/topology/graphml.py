"""GraphML, as the Topology Zoo, NetworkX and yEd write it."""

from __future__ import annotations

from collections.abc import Iterator

from nfv_plugin.formats.problems import Problems
from nfv_plugin.formats.topology.graph import Graph, GraphEdge, GraphNode, refuse_many_defaults, without
from nfv_plugin.formats.topology.xml_tree import Element

_STRUCTURE = ("id", "source", "target", "directed", "sourceport", "targetport", "yfiles.foldertype")


def read(problems: Problems, root: Element) -> Graph:
    """The nodes and edges of the file's graph, with those of the graphs nested in it."""
    keys = list(root.find_all("key"))
    graphs = [child for child in root.children if child.tag == "graph"]
    if len(graphs) > 1:
        problems.add((), "a second graph starts here; keep one in a file", graphs[1].line)
    directed = bool(graphs) and graphs[0].attributes.get("edgedefault") == "directed"
    graph = Graph(about=_data(graphs[0], _names(keys)) if graphs else {})
    for node, data in _with_data(problems, root, keys, "node"):
        is_box = "yfiles.foldertype" in node.attributes or any(each.tag == "graph" for each in node.children)
        graph.nodes.append(GraphNode(node.attributes.get("id"), data, node.line, is_box))
    for edge, data in _with_data(problems, root, keys, "edge"):
        source, target, own = (edge.attributes.get(key) for key in ("source", "target", "directed"))
        graph.edges.append(
            GraphEdge(source, target, data, edge.line, directed if own is None else own == "true")
        )
    for hyperedge in root.find_all("hyperedge"):
        problems.add((), "a hyperedge is not a link; replace it with a node and edges", hyperedge.line)
    return graph


def _with_data(
    problems: Problems, root: Element, keys: list[Element], tag: str
) -> Iterator[tuple[Element, dict[str, str]]]:
    names = _names(keys)
    own_keys = (key for key in keys if key.attributes.get("for", "all") in (tag, "all"))
    defaults = {_name(key): text for key in own_keys if (text := key.text_of("default"))}
    elements = list(root.find_all(tag))
    refuse_many_defaults(problems, defaults, len(elements))
    for element in elements:
        yield element, defaults | _data(element, names)


def _names(keys: list[Element]) -> dict[str, str]:
    return {key.attributes.get("id", ""): _name(key) for key in keys}


def _name(key: Element) -> str:
    return key.attributes.get("attr.name") or key.attributes.get("id", "")


def _data(element: Element, names: dict[str, str]) -> dict[str, str]:
    # A name in the tag itself is no part of GraphML, and must not rename the node.
    attributes = without(element.attributes, *_STRUCTURE, "label", "name")
    for data in (child for child in element.children if child.tag == "data"):
        key = data.attributes.get("key", "")
        if not data.children:
            attributes[names.get(key, key)] = data.text
        elif drawn_label := data.text_of("NodeLabel") or data.text_of("EdgeLabel"):
            attributes.setdefault("label", drawn_label)
        elif names.get(key, key) != key:
            attributes.setdefault(names[key], "")  # more than a value; there only to be named as not read
    return attributes
