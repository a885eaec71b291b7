"""The `chains` of a scenario."""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import Any

from nfv_plugin.formats import limits, units
from nfv_plugin.formats.problems import BadValue, Problems, Where, shown
from nfv_plugin.formats.scenario.tail_section import read_tail
from nfv_plugin.formats.syntax.fields import (
    Fields,
    Parser,
    as_is,
    attempt,
    one_of,
    parse_flag,
    parse_list,
    read_fields,
    reference,
)
from nfv_plugin.formats.topology.network import rate_parser
from nfv_plugin.model.scenario import DEFAULT_MAX_LOSS, Arrivals, Chain

BURST_ON_S = 0.02
BURST_OFF_S = 0.08

REQUIRED_OF_CHAIN = {"vnfs": "[firewall, ids]", "rate": "2000 pps"}
ARRIVAL_KEYS: dict[str, Parser] = {
    "kind": one_of("kind of arrivals", ("poisson", "constant", "bursty")),
    "on": units.positive(units.parse_time_s),
    "off": units.positive(units.parse_time_s),
}


class ChainReader:
    """Reads chains, from a document or from the rows of a table, against known types and nodes."""

    def __init__(
        self, types: Collection[str] | None, nodes: Collection[str] | None, packet_size_bytes: float
    ) -> None:
        self.types = types
        self.nodes = nodes
        self.has_node_null = "null" in (nodes or ())
        self.packet_size_bytes = packet_size_bytes
        self.parse_type = reference("VNF type", types)
        self.parsers: dict[str, Parser] = {
            "vnfs": _parse_vnfs,
            "rate": rate_parser(packet_size_bytes),
            "max_delay": units.positive(units.parse_time_s),
            "tail": as_is,
            "max_loss": _parse_loss,
            "revenue": units.parse_amount,
            "source": reference("node", nodes),
            "target": reference("node", nodes),
            "bandwidth": as_is,
            "arrivals": as_is,
            "probe": one_of("kind of probe", ("udp", "http")),
            "required": parse_flag,
            "split": parse_flag,
        }

    def read(self, problems: Problems, where: Where, name: str, entry: object) -> Chain:
        """The chain. It is sound only if no problem was filed."""
        fields = read_fields(problems, where, entry, self.parsers, REQUIRED_OF_CHAIN)
        if self.has_node_null and isinstance(entry, dict):
            for key in (key for key in ("source", "target") if entry.get(key, "") is None):
                problems.add(
                    (*where, key), 'write "null" in quotes for the node of that name, or drop this key'
                )
        if "max_delay" not in fields and fields.get("tail", {}) == {}:
            problems.add(where, "max_delay is missing; add it, as in max_delay: 5 ms, or tail: {p99: 20 ms}")
        at_vnfs = (*where, "vnfs")
        return Chain(
            name=name,
            vnfs=tuple(attempt(problems, at_vnfs, self.parse_type, each) for each in fields["vnfs"] or ()),
            rate_pps=fields["rate"],
            max_delay_s=fields.get("max_delay", math.inf),
            tail_s=read_tail(problems, (*where, "tail"), fields.get("tail")),
            max_loss=fields.get("max_loss"),
            revenue=fields.get("revenue", 0.0),
            source=fields.get("source"),
            target=fields.get("target"),
            bandwidth_pps=attempt(problems, (*where, "bandwidth"), self._reservations, fields),
            arrivals=_read_arrivals(problems, (*where, "arrivals"), fields.get("arrivals")),
            probe=fields.get("probe", "udp"),
            required=fields.get("required", False),
            split=fields.get("split", True),
        )

    def _reservations(self, fields: Fields) -> tuple[float, ...] | None:
        value = fields.get("bandwidth")
        if value is None:
            return None
        hops = len(fields["vnfs"] or ()) + 1
        if not isinstance(value, list | tuple):
            return (units.parse_rate_pps(value, self.packet_size_bytes),) * hops
        # A hop from an absent source, or to an absent target, crosses no link and may be left out.
        before, after = "source" not in fields, "target" not in fields
        if fields["vnfs"] and len(value) not in (hops, hops - before - after):
            shorter = f", or {hops - before - after} without its absent ends" if before or after else ""
            raise BadValue(f"give one value, or one for each of the {hops} hops{shorter}; not {len(value)}")
        rates = tuple(units.parse_rate_pps(each, self.packet_size_bytes) for each in value)
        return rates if len(rates) == hops else (0.0,) * before + rates + (0.0,) * after


def _parse_loss(value: object) -> float:
    share = units.positive(units.parse_fraction)(value)
    if share > DEFAULT_MAX_LOSS and "%" not in str(value):
        raise BadValue(f"{shown(value)} could mean either; write {share:g}% or {share * 100:g}%")
    return share


def _parse_vnfs(value: object) -> list[Any]:
    if isinstance(value, str):
        raise BadValue(f"expected a list; write [{shown(value)[1:-1]}]")
    vnfs = parse_list(value)
    if not vnfs:
        raise BadValue("a chain needs at least one VNF; list its types in order")
    if len(vnfs) > limits.VNFS_PER_CHAIN:
        raise BadValue(limits.too_many("VNFs in a chain", limits.VNFS_PER_CHAIN))
    return vnfs


def _read_arrivals(problems: Problems, where: Where, value: object) -> Arrivals:
    if value is None:
        return Arrivals()
    if isinstance(value, dict):
        fields = read_fields(problems, where, value, ARRIVAL_KEYS, {"kind": "bursty"})
    else:
        fields = {"kind": attempt(problems, where, ARRIVAL_KEYS["kind"], value)}
    if fields["kind"] == "bursty":
        return Arrivals(
            kind="bursty", on_s=fields.get("on", BURST_ON_S), off_s=fields.get("off", BURST_OFF_S)
        )
    if fields["kind"] and len(fields) > 1:
        problems.add(where, "only bursty arrivals have on and off periods; remove them or write kind: bursty")
    return Arrivals(kind=fields["kind"])
