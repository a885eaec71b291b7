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
from nfv_plugin.formats.syntax.names import RATE, SHARE, TIME, Term, Vocabulary, is_missing, tidy
from nfv_plugin.formats.syntax.numerals import quantity_in
from nfv_plugin.formats.syntax.sheets import read_sheets
from nfv_plugin.formats.syntax.tables import Layout, Table, as_listed, is_aside, read_table
from nfv_plugin.formats.syntax.text import read_source
from nfv_plugin.formats.topology.vocabulary import SOURCE_IDS, TARGET_IDS
from nfv_plugin.model.scenario import Chain

ENDS = ("source", "target")
PERCENTILES = ("p50", "p75", "p90", "p95", "p98", "p99", "p99.5", "p99.9")
"""Those that may head a column. The column `tail` takes any."""
TERMS = {
    "name": Term("chain, chain name, id", "chain id, sfc, sfc id, request, request id, service"),
    "vnfs": Term("functions, vnf types", "vnf, vnf list, vnf chain, nfs, network functions"),
    "rate": Term("traffic", "data rate, packet rate, arrival rate, throughput, demand", measure=RATE),
    "max_delay": Term(
        "delay limit, max latency",
        "delay, latency, latency limit, delay budget, latency budget, delay bound, deadline",
        measure=TIME,
    ),
    # Columns such as `detail` and `max_cost` are no misspellings of these.
    "tail": Term(typo_likeness=0.85),
    "max_loss": Term("loss limit, max packet loss", measure=SHARE, typo_likeness=0.85),
    **{
        p: Term(
            f"tail {p}, max {p}, {p} delay, delay {p}, {p} latency, latency {p}",
            measure=TIME,
            typo_likeness=1,
        )
        for p in PERCENTILES
    },
    "revenue": Term(likely="income, earnings, reward"),
    "source": Term(
        "from, src, ingress",
        f"origin, {SOURCE_IDS}",
        "source, src, from, ingress, origin, start, entry, first, in, a, s, u",
    ),
    "target": Term(
        "to, dst, destination, egress",
        f"dest, sink, tgt, {TARGET_IDS}",
        "target, dst, dest, destination, to, egress, end, exit, last, out, b, z, d, t, v",
    ),
    "bandwidth": Term(likely="bw", alike="bandwidth, bw", measure=RATE),
    "arrivals": Term(),
    "probe": Term(),
    # Nor are `requires`, `acquired` or `slot` misspellings of these.
    "required": Term("is required, mandatory", typo_likeness=0.9),
    "split": Term("splittable, may split, allow split", typo_likeness=0.85),
}
LAYOUT = Layout(
    rows="chains",
    limit=limits.CHAINS,
    vocabulary=Vocabulary(TERMS, "chain, node, site, pop, city"),
    required=("name", "vnfs", "rate", "max_delay"),
    numeric=("rate", "max_delay", "revenue", "bandwidth", "max_loss", *PERCENTILES),
    stand_ins=dict.fromkeys(("tail", *PERCENTILES), "max_delay"),
)
_BETWEEN_VNFS = re.compile(r"->|=>|[,;|>→\n]")
_BETWEEN_ENDS = re.compile(r"->|[-–>→,;/|]| to ")
_NUMBERED_VNF = re.compile(r"(?i)(?:v?nf|function)[\W_]*\d+")
_PERCENTILE = re.compile(r"(?i)(?<![a-z0-9])p[5-9][0-9]")
_TAIL_LIMIT = re.compile(r"(?i)(p[0-9.]+)[\"']?\s*[:= ]\s*(.*?)[\s,;|\"']*(?=p[0-9]|$)")
_ID = re.compile(r"(?i:(?<![a-z])(?:id|index|name)$)|(?<=[a-z])(?:I[dD]|Index|Name)$")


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
        for key in (*ENDS, "arrivals", "probe", "tail", "required", "split"):
            if key in entry and is_missing(entry[key]) and entry[key] not in (reader.nodes or ()):
                del entry[key]
        for key in (each for each in ENDS if each in entry and entry[each] not in (reader.nodes or ())):
            entry[key] = as_listed(entry[key], reader.nodes or ())
        entry["tail"] = _gather_tail(in_row, entry)
        chain = reader.read(in_row, (), name, entry)
        if name is not None:
            chains[name] = chain
    return chains


def _account_for_others(problems: Problems, path: Path, table: Table, nodes: Collection[str]) -> None:
    """Name the columns that are not read, and stop at one that seems to hold what the chains lack."""
    for heading in filter(_NUMBERED_VNF.fullmatch, table.others):
        if any(not is_missing(row.cells.get(heading)) for row in table.rows):
            fix = f"put them all in one column, as in firewall > ids, or head it x-{heading} to pass it over"
            raise refusal(
                path, f"the column {shown(heading)} looks like more of the chains' vnfs; {fix}", table.line
            )
    for heading in (each for each in table.others if _PERCENTILE.search(each) and not is_aside(each)):
        fix = f"head it one of {', '.join(PERCENTILES)}, or x-{heading} to pass it over"
        raise refusal(
            path, f"the column {shown(heading)} looks like a limit on a percentile; {fix}", table.line
        )
    names = {name.casefold() for name in nodes}
    absent = [key for key in (*ENDS, "bandwidth") if key not in table.keys.values()]
    for heading in (each for each in table.others if absent and not is_aside(each)):
        cells = [row.cells[heading] for row in table.rows if not is_missing(row.cells.get(heading))]
        alike = LAYOUT.vocabulary.resemblance(_ID.sub("", heading))
        meant = [alike.key] if alike and alike.key in absent else []
        if meant == ["bandwidth"]:
            suspect = "b" in heading.lower() and any(map(quantity_in, cells))
        else:
            # Where nodes are numbered, any column of small numbers would seem to name them.
            named = [cell for cell in cells if _names_nodes(cell, names) and (meant or not _is_number(cell))]
            meant = meant or [key for key in ENDS if key in absent]
            suspect = bool(meant) and 2 * len(named) > len(cells)
        if suspect:
            fix = f"head it {' or '.join(meant)} to read it, or x-{heading} to pass it over"
            what = f"the column {shown(heading)} looks like the chains' {' or '.join(meant)}"
            raise refusal(path, f"{what}; {fix}", table.line)
    if table.others:
        problems.assume(f"Passed over these columns of {path.name}: {some(table.others, MOST_LISTED)}.")


def _names_nodes(cell: str, names: Collection[str]) -> bool:
    """Whether it is a node or a list of them. `names` are in lower case."""
    cell = as_listed(tidy(cell).casefold(), names)
    readings = _BETWEEN_ENDS.split(cell), cell.split()
    lists = ([name for part in parts if (name := part.strip(" '\"()[]"))] for parts in readings)
    return cell in names or any(parts and all(part in names for part in parts) for parts in lists)


def _is_number(cell: str) -> bool:
    return cell.removesuffix(".0").isdecimal()


def _gather_tail(problems: Problems, entry: dict[str, Any]) -> dict[str, str] | str:
    """Take a row's limits on percentiles out of their columns. A cell that lists none stays as it is."""
    pairs = [(each, entry.pop(each)) for each in PERCENTILES if each in entry]
    cell = entry.get("tail", "").strip("{} \"'")
    if _TAIL_LIMIT.sub("", cell):
        return str(cell)
    pairs += [(percentile, limit.strip("\"'")) for percentile, limit in _TAIL_LIMIT.findall(cell)]
    if len(dict(pairs)) < len(pairs):
        problems.add(("tail",), "a percentile is given twice; keep one")
    return dict(pairs)


def _split_vnfs(cell: str, types: Collection[str]) -> list[str]:
    if cell in types:
        return [cell]
    parts = (part.strip(" '\"") for part in _BETWEEN_VNFS.split(cell.strip("[]")))
    return [name for part in parts for name in ([part] if part in types else part.split())]
