"""GML. Unlike NetworkX's reader, this one takes duplicate labels and undeclared parallel edges."""

from __future__ import annotations

import html
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from nfv_plugin.formats import limits
from nfv_plugin.formats.problems import Problems, check_limit, refusal, shown
from nfv_plugin.formats.syntax.text import Text
from nfv_plugin.formats.topology.graph import Graph, GraphEdge, GraphNode, refuse_many, without

GAP = r"(?>(?:\s++|#.*+)*)"
_ENTRY = re.compile(rf'{GAP}(?:(\])|([A-Za-z_][\w.-]*+){GAP}(?:(\[)|"([^"]*+)"|([^\s\[\]"]++))|(\S++)|\Z)')
_ENTITY = re.compile(r"&#?\w{1,10};")
_VALUE_GROUPS = (4, 5)
"""Of `_ENTRY`: a quoted value, and a bare one."""
_SINGLE = ("id", "source", "target", "label", "name", "directed")


@dataclass(slots=True)
class _Block:
    key: str
    line: int
    values: dict[str, Any] = field(default_factory=dict)
    blocks: list[_Block] = field(default_factory=list)


def read(problems: Problems, text: Text) -> Graph:
    """The nodes and edges of the file's graph."""
    check_limit(text.path, "values", text.content.count("\n") + text.content.count("["), limits.VALUES)
    refuse_many(text, r"node\s*\[", r"edge\s*\[")
    graphs = [block for block in _parse(text).blocks if block.key == "graph"]
    if len(graphs) != 1:
        raise refusal(text.path, f"a GML file has one graph [ ... ], but this has {len(graphs)}")
    directed = graphs[0].values.get("directed") == "1"
    graph = Graph(about=graphs[0].values)
    for block in graphs[0].blocks:
        values = {inner.key: inner.values for inner in block.blocks} | block.values
        key, source, target = map(block.values.get, ("id", "source", "target"))
        if block.key == "node":
            graph.nodes.append(GraphNode(key, values, block.line, values.pop("isGroup", None) == "1"))
        elif block.key == "edge":
            graph.edges.append(
                GraphEdge(source, target, without(values, "source", "target"), block.line, directed)
            )
    return graph


def _parse(text: Text) -> _Block:
    stack = [_Block("", 1)]
    for line, entry in _entries(text):
        close, key, opens, quoted, bare, stray = entry.groups()
        if opens:
            check_limit(text.path, "levels of nesting", len(stack), limits.NESTING, line)
            stack[-1].blocks.append(block := _Block(key, line))
            stack.append(block)
        elif key:
            value = bare or (
                _ENTITY.sub(lambda name: html.unescape(name[0]), quoted) if "&" in quoted else quoted
            )
            if stack[-1].values.setdefault(key, value) != value:
                # NetworkX writes a list as one key many times, and a list is no delay or speed.
                stack[-1].values[key] = value if key in _SINGLE else [value]
        elif close and len(stack) > 1:
            stack.pop()
        else:
            fix = "expected a key and its value; check the quotes and brackets"
            raise refusal(text.path, f"not valid GML at {shown(stray or close)}: {fix}", line)
    if len(stack) > 1:
        raise refusal(
            text.path, f"{stack[-1].key} [ is never closed; the file may be cut short", stack[-1].line
        )
    return stack[0]


def _entries(text: Text) -> Iterator[tuple[int, re.Match[str]]]:
    """Each entry with its line. A plain value has that of the last bracket, as counting is slow."""
    line, counted_to = 1, 0
    for count, entry in enumerate(_ENTRY.finditer(text.content)):
        if count > limits.VALUES:
            raise refusal(text.path, limits.too_many("values", limits.VALUES))
        if entry.lastindex in _VALUE_GROUPS:
            yield line, entry
        elif entry.lastindex:
            line += text.content.count("\n", counted_to, entry.end())
            counted_to = entry.end()
            yield line, entry
