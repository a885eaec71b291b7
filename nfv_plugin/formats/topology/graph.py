"""A graph as a file has it, before its attributes are given a meaning."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Any

from nfv_plugin.formats import limits
from nfv_plugin.formats.problems import refusal
from nfv_plugin.formats.syntax.text import Text


@dataclass(slots=True)
class GraphNode:
    id: str | None
    attributes: dict[str, Any]
    line: int | None = None


@dataclass(slots=True)
class GraphEdge:
    source: str | None
    target: str | None
    attributes: dict[str, Any]
    line: int | None = None
    directed: bool = False
    hinted_speed: str | None = None
    """A rate with its unit, for an edge that has no speed of its own."""


@dataclass
class Graph:
    nodes: list[GraphNode] = field(default_factory=list)
    edges: list[GraphEdge] = field(default_factory=list)
    hint: str = "the speed that the label suggests"
    """Where the hinted speeds come from."""
    needs_units: bool = False
    """Whether a number with no unit is an error, or may belong to some other program."""


def refuse_many(text: Text, node_pattern: str, edge_pattern: str) -> None:
    """Count nodes and edges by how they start, which is far quicker than parsing up to a limit."""
    for what, pattern, limit in (
        ("nodes", node_pattern, limits.NODES),
        ("links", edge_pattern, limits.LINKS),
    ):
        for count, _ in enumerate(re.finditer(pattern, text.content)):
            if count == limit:
                raise refusal(text.path, limits.too_many(what, limit))
