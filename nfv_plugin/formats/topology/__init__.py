"""Topology files. A reader for each format gives a `Graph`; `attributes` gives it one meaning."""

from __future__ import annotations

import re
from collections.abc import Callable

from nfv_plugin.formats.problems import Problems, refusal
from nfv_plugin.formats.syntax.documents import parse_document
from nfv_plugin.formats.syntax.text import Text
from nfv_plugin.formats.topology import gml, graphml, hub, link_list, node_link, sndlib
from nfv_plugin.formats.topology.attributes import interpret
from nfv_plugin.formats.topology.graph import Graph
from nfv_plugin.formats.topology.network import Topology
from nfv_plugin.formats.topology.node_link import is_node_link
from nfv_plugin.formats.topology.xml_tree import parse_xml

__all__ = ["is_node_link", "read_topohub", "read_topology", "text_format"]

Reader = Callable[[Problems, Text], Graph]

_GML_START = re.compile(r'(?>(?:\s++|#.*+|\w++[ \t]++(?:"[^"]*+"|[\d.]++))*)graph\s*+\[')
_DOCUMENT_START = re.compile(r"(?>(?:\s++|#.*+|---)*)(?:[{\[]|\w++:)")
_SNDLIB_START = re.compile(r"(?>(?:\s++|#.*+)*)(?:\?SNDlib|(?:META|NODES)\s*+\()")


def text_format(text: Text) -> Reader | None:
    """The reader of a topology format other than JSON, chosen by content and then by suffix."""
    suffix, start = text.path.suffix.lower(), text.content[:100_000]
    if re.match(r"\s*<[?!\w]", start):
        return _read_xml
    if _SNDLIB_START.match(start):
        return sndlib.read_native
    if _GML_START.match(start) or suffix == ".gml":
        return gml.read
    is_table = suffix in (".csv", ".tsv") or (suffix == ".txt" and not _DOCUMENT_START.match(start))
    return link_list.read if is_table else None


def read_topology(problems: Problems, text: Text, packet_size_bytes: float) -> Topology:
    """Read a topology file in any of the formats."""
    problems = problems.of_file(text.path)
    problems.assumptions.extend(text.assumptions)
    reader = text_format(text) or _read_document
    return interpret(problems, reader(problems, text), packet_size_bytes)


def read_topohub(problems: Problems, name: str, packet_size_bytes: float) -> Topology:
    """Read a network of the topohub package, such as `topozoo/Abilene`."""
    problems = problems.of_file(f"topohub {name}")
    return interpret(problems, hub.read(problems, name), packet_size_bytes)


def _read_document(problems: Problems, text: Text) -> Graph:
    data, _ = parse_document(text)
    if not is_node_link(data):
        raise refusal(
            text.path, "this is no topology; use GraphML, GML, node-link JSON, SNDlib or a .csv of links"
        )
    return node_link.read(problems, data)


def _read_xml(problems: Problems, text: Text) -> Graph:
    root = parse_xml(text)
    if root.tag == "graphml":
        return graphml.read(problems, root)
    if root.tag == "network":
        return sndlib.read_xml(problems, root)
    raise refusal(
        text.path, "this XML is neither GraphML nor an SNDlib network; export one of those", root.line
    )
