"""The `vnf_types` and `chains` of a scenario."""

from __future__ import annotations

import shlex
from collections.abc import Collection
from typing import Any

from nfv_plugin.formats import limits, units
from nfv_plugin.formats.problems import BadValue, Problems, Where, shown
from nfv_plugin.formats.syntax.fields import (
    Fields,
    Parser,
    as_is,
    attempt,
    named_entries,
    one_of,
    parse_count,
    parse_list,
    read_fields,
    reference,
)
from nfv_plugin.formats.syntax.scalars import as_typed
from nfv_plugin.formats.topology.network import rate_parser
from nfv_plugin.model.scenario import Arrivals, Chain, VnfType

BURST_ON_S = 0.02
BURST_OFF_S = 0.08
COMMAND_CHARACTERS = 100_000

REQUIRED_OF_CHAIN = {"vnfs": "[firewall, ids]", "rate": "2000 pps", "max_delay": "5 ms"}
ARRIVAL_KEYS: dict[str, Parser] = {
    "kind": one_of("kind of arrivals", ("poisson", "constant", "bursty")),
    "on": units.positive(units.parse_time_s),
    "off": units.positive(units.parse_time_s),
}


def type_parsers(packet_size_bytes: float) -> dict[str, Parser]:
    """The parser for each key of a VNF type."""
    return {
        "rate": rate_parser(packet_size_bytes),
        "cpu": units.parse_amount,
        "memory": units.parse_size_gb,
        "storage": units.parse_size_gb,
        "cost": units.parse_amount,
        "max_instances": parse_count,
        "service": one_of("kind of service", ("exponential", "constant")),
        "command": _parse_command,
    }


def read_vnf_types(problems: Problems, data: object, packet_size_bytes: float) -> dict[str, VnfType]:
    """The types by name. They are sound only if no problem was filed."""
    parsers = type_parsers(packet_size_bytes)
    renamed = {"rate": "rate_pps", "memory": "memory_gb", "storage": "storage_gb"}
    types = {}
    for name, entry in named_entries(problems, ("vnf_types",), data, limits.VNF_TYPES):
        fields = read_fields(problems, ("vnf_types", name), entry, parsers, {"rate": "8000 pps"})
        types[name] = VnfType(name=name, **{renamed.get(key, key): value for key, value in fields.items()})
    return types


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
            "revenue": units.parse_amount,
            "source": reference("node", nodes),
            "target": reference("node", nodes),
            "bandwidth": as_is,
            "arrivals": as_is,
        }

    def read(self, problems: Problems, where: Where, name: str, entry: object) -> Chain:
        """The chain. It is sound only if no problem was filed."""
        fields = read_fields(problems, where, entry, self.parsers, REQUIRED_OF_CHAIN)
        if self.has_node_null and isinstance(entry, dict):
            for key in (key for key in ("source", "target") if entry.get(key, "") is None):
                problems.add(
                    (*where, key), 'write "null" in quotes for the node of that name, or drop this key'
                )
        at_vnfs = (*where, "vnfs")
        return Chain(
            name=name,
            vnfs=tuple(attempt(problems, at_vnfs, self.parse_type, each) for each in fields["vnfs"] or ()),
            rate_pps=fields["rate"],
            max_delay_s=fields["max_delay"],
            revenue=fields.get("revenue", 0.0),
            source=fields.get("source"),
            target=fields.get("target"),
            bandwidth_pps=attempt(problems, (*where, "bandwidth"), self._reservations, fields),
            arrivals=_read_arrivals(problems, (*where, "arrivals"), fields.get("arrivals")),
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


def _parse_command(value: object) -> tuple[str, ...]:
    if isinstance(value, list | tuple):
        words = [as_typed(each) for each in value]
    elif (text := as_typed(value)) is not None and len(text) <= COMMAND_CHARACTERS:
        try:
            words = list(shlex.split(text))
        except ValueError as error:
            raise BadValue(f"{str(error).lower()}; mend the quoting, or list the arguments") from None
    else:
        words = []
    arguments = tuple(word for word in words if word is not None and "\0" not in word)
    if not arguments or not arguments[0] or len(arguments) < len(words):
        raise BadValue("expected a program and its arguments, as in [nft, -f, rules.nft]")
    return arguments
