"""Chains from a CSV file."""

from __future__ import annotations

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

from nfv_plugin.formats import limits
from nfv_plugin.formats.problems import Problems, shown
from nfv_plugin.formats.scenario.chain_section import ChainReader
from nfv_plugin.formats.syntax.fields import attempt, parse_name
from nfv_plugin.formats.syntax.tables import Layout, read_table
from nfv_plugin.formats.syntax.text import read_text
from nfv_plugin.model.scenario import Chain

LAYOUT = Layout(
    rows="chains",
    limit=limits.CHAINS,
    headings={
        "name": "chain, chain name, id",
        "vnfs": "functions, vnf types",
        "rate": "traffic",
        "max_delay": "delay limit, max latency",
        "revenue": "",
        "source": "from, src, ingress",
        "target": "to, dst, destination, egress",
        "bandwidth": "",
        "arrivals": "",
    },
    required=("name", "vnfs", "rate", "max_delay"),
    numeric=("rate", "max_delay", "revenue", "bandwidth"),
)
_BETWEEN_VNFS = re.compile(r"->|=>|[,;|>→\n]")


def read_chain_table(problems: Problems, path: Path, reader: ChainReader) -> dict[str, Chain]:
    """A chain for each row."""
    text = read_text(path)
    problems.assumptions.extend(text.assumptions)
    chains = {}
    for row in read_table(problems.of_file(path), text, LAYOUT):
        in_row = problems.of_line(path, row.line)
        entry: dict[str, Any] = dict(row.cells)
        if "name" not in entry:
            in_row.add((), "this row has no name; give it one, or delete the row")
            continue
        name = attempt(in_row, ("name",), parse_name, entry.pop("name"))
        if name in chains:
            in_row.add(("name",), f"duplicate name {shown(name)}; give each chain its own")
        if "vnfs" in entry:
            entry["vnfs"] = _split_vnfs(entry["vnfs"], reader.types or ())
        chain = reader.read(in_row, (), name, entry)
        if name is not None:
            chains[name] = chain
    return chains


def _split_vnfs(cell: str, types: Collection[str]) -> list[str]:
    if cell in types:
        return [cell]
    parts = (part.strip(" '\"") for part in _BETWEEN_VNFS.split(cell.strip("[]")))
    return [name for part in parts for name in ([part] if part in types else part.split())]
