"""GEXF, as Gephi and NetworkX write it."""

from __future__ import annotations

from collections.abc import Iterator

from nfv_plugin.formats.problems import Problems
from nfv_plugin.formats.topology.graph import Graph, GraphEdge, GraphNode, refuse_many_defaults, without
from nfv_plugin.formats.topology.xml_tree import Element


def read(problems: Problems, root: Element) -> Graph:
    """The nodes and edges. A node that is the parent of others is a box."""
    default_type = next((each.attributes.get("defaultedgetype") for each in root.find_all("graph")), None)
    parents = {each.attributes.get("pid") for each in root.find_all("node")} - {None}
    parents |= {each.attributes.get("for") for each in root.find_all("parent")}
    graph = Graph()
    for node, values in _with_values(problems, root, "node"):
        key = node.attributes.get("id")
        graph.nodes.append(GraphNode(key, values, node.line, key in parents or any(node.find_all("node"))))
    for edge, values in _with_values(problems, root, "edge"):
        source, target = edge.attributes.get("source"), edge.attributes.get("target")
        directed = edge.attributes.get("type", default_type) == "directed"
        graph.edges.append(GraphEdge(source, target, values, edge.line, directed))
    return graph


def _with_values(problems: Problems, root: Element, tag: str) -> Iterator[tuple[Element, dict[str, str]]]:
    groups = (each for each in root.find_all("attributes") if each.attributes.get("class") == tag)
    columns = {
        each.attributes.get("id", ""): each for group in groups for each in group.find_all("attribute")
    }
    titles = {key: each.attributes.get("title") or key for key, each in columns.items()}
    defaults = {titles[key]: text for key, each in columns.items() if (text := each.text_of("default"))}
    elements = list(root.find_all(tag))
    refuse_many_defaults(problems, defaults, len(elements))
    for element in elements:
        values: dict[str, str] = {}
        for child in element.children:
            if child.tag not in ("attvalues", "nodes", "edges", "parents"):
                values[child.tag] = ""  # how it is drawn; there only to be named as not read
            for each in child.children if child.tag == "attvalues" else ():
                key = each.attributes.get("for") or each.attributes.get("id", "")
                title, value = titles.get(key, key), each.attributes.get("value", "")
                if values.get(title) not in (None, "", value):
                    problems.assume(f"Took the last value of the {tag}s' {title}, which changes over time.")
                values[title] = value
        yield (
            element,
            defaults | without(element.attributes, "id", "pid", "source", "target", "type") | values,
        )
