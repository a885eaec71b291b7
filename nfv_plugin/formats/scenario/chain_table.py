"""Chains from a CSV file or a workbook."""

from __future__ import annotations

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

from nfv_plugin.formats import limits
from nfv_plugin.formats.problems import MOST_LISTED, Problems, refusal, shown, some
from nfv_plugin.formats.scenario.chain_section import ChainReader
from nfv_plugin.formats.syntax.fields import attempt, parse_name
from nfv_plugin.formats.syntax.names import RATE, TIME, Term, Vocabulary, is_missing, tidy
from nfv_plugin.formats.syntax.numerals import quantity_in
from nfv_plugin.formats.syntax.sheets import read_sheets
from nfv_plugin.formats.syntax.tables import Layout, Table, is_aside, read_table
from nfv_plugin.formats.syntax.text import read_source
from nfv_plugin.model.scenario import Chain

ENDS = ("source", "target")
TERMS = {
    "name": Term("chain, chain name, id", "chain id, sfc, sfc id, request, request id, service"),
    "vnfs": Term("functions, vnf types", "vnf, vnf list, vnf chain, nfs, network functions"),
    "rate": Term("traffic", "data rate, packet rate, arrival rate, throughput, demand", measure=RATE),
    "max_delay": Term(
        "delay limit, max latency",
        "delay, latency, latency limit, delay budget, latency budget, delay bound, deadline",
        measure=TIME,
    ),
    "revenue": Term(likely="income, earnings, reward"),
    "source": Term("from, src, ingress", "origin", "source, src, from, ingress, origin, start, entry, in, a"),
    "target": Term(
        "to, dst, destination, egress",
        "dest, sink, tgt",
        "target, dst, dest, destination, to, egress, end, exit, out, b, z",
    ),
    "bandwidth": Term(likely="bw", alike="bandwidth, bw", measure=RATE),
    "arrivals": Term(),
}
LAYOUT = Layout(
    rows="chains",
    limit=limits.CHAINS,
    vocabulary=Vocabulary(TERMS, "chain, node, site, pop, city"),
    required=("name", "vnfs", "rate", "max_delay"),
    numeric=("rate", "max_delay", "revenue", "bandwidth"),
)
_BETWEEN_VNFS = re.compile(r"->|=>|[,;|>→\n]")
_BETWEEN_ENDS = re.compile(r"\s*(?:->|[-–>→,;/]| to )\s*")


def read_chain_table(problems: Problems, path: Path, reader: ChainReader) -> dict[str, Chain]:
    """A chain for each row."""
    source = read_source(path)
    problems.assumptions.extend(source.assumptions)
    sheets = read_sheets(source, LAYOUT.rows, LAYOUT.limit)
    table = read_table(problems.of_file(path), source, sheets, LAYOUT)
    _account_for_others(problems, path, table, reader.nodes or ())
    chains = {}
    for row in table.rows:
        in_row = problems.of_line(path, row.line)
        entry: dict[str, Any] = {
            key: row.cells[each] for each, key in table.keys.items() if each in row.cells
        }
        if "name" not in entry:
            in_row.add((), "this row has no name; give it one, or delete the row")
            continue
        name = attempt(in_row, ("name",), parse_name, entry.pop("name"))
        if name in chains:
            in_row.add(("name",), f"duplicate name {shown(name)}; give each chain its own")
        if "vnfs" in entry:
            entry["vnfs"] = _split_vnfs(entry["vnfs"], reader.types or ())
        for key in (*ENDS, "arrivals"):
            if key in entry and is_missing(entry[key]) and entry[key] not in (reader.nodes or ()):
                del entry[key]
        chain = reader.read(in_row, (), name, entry)
        if name is not None:
            chains[name] = chain
    return chains


def _account_for_others(problems: Problems, path: Path, table: Table, nodes: Collection[str]) -> None:
    """Name the columns that are not read, and stop at one that seems to hold what the chains lack."""
    absent = [key for key in (*ENDS, "bandwidth") if key not in table.keys.values()]
    for heading in (each for each in table.others if absent and not is_aside(each)):
        cells = [row.cells[heading] for row in table.rows if not is_missing(row.cells.get(heading))]
        alike = LAYOUT.vocabulary.resemblance(heading)
        meant = [alike.key] if alike and alike.key in absent else []
        if meant == ["bandwidth"]:
            suspect = "b" in heading.lower() and any(map(quantity_in, cells))
        else:
            # Where nodes are numbered, any column of small numbers would seem to name them.
            named = [cell for cell in cells if _names_nodes(cell, nodes) and (meant or not cell.isdecimal())]
            meant = meant or [key for key in ENDS if key in absent]
            suspect = bool(meant) and 2 * len(named) > len(cells)
        if suspect:
            fix = f"head it {' or '.join(meant)} to read it, or x-{heading} to pass it over"
            what = f"the column {shown(heading)} looks like the chains' {' or '.join(meant)}"
            raise refusal(path, f"{what}; {fix}", table.line)
    if table.others:
        problems.assume(f"Passed over these columns of {path.name}: {some(table.others, MOST_LISTED)}.")


def _names_nodes(cell: str, nodes: Collection[str]) -> bool:
    return tidy(cell) in nodes or all(part in nodes for part in _BETWEEN_ENDS.split(tidy(cell)))


def _split_vnfs(cell: str, types: Collection[str]) -> list[str]:
    if cell in types:
        return [cell]
    parts = (part.strip(" '\"") for part in _BETWEEN_VNFS.split(cell.strip("[]")))
    return [name for part in parts for name in ([part] if part in types else part.split())]
