"""A resolved scenario as a document that names no other file and reads back exactly."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from nfv_plugin.formats.syntax.fields import FORMAT, Fields
from nfv_plugin.formats.topology.network import NODE_ATTRIBUTES, UNLIMITED, DraftLink
from nfv_plugin.formats.units import exact, exact_bandwidth, exact_time
from nfv_plugin.model.scenario import Arrivals, Chain, Link, Node, Scenario, VnfType

_UNITS = {"memory": "GB", "storage": "GB", "rate": "pps"}


def scenario_to_dict(scenario: Scenario) -> dict[str, Any]:
    """Plain data, fit for strict JSON, from which `scenario_from_dict` makes an equal scenario."""
    return {
        "format": FORMAT,
        "model": scenario.model,
        "margin": _percentage(scenario.margin),
        "packet_size": exact(scenario.packet_size_bytes, "B"),
        "bandwidth_price": _number(scenario.bandwidth_price),
        "network": {
            "nodes": {
                name: fields_to_dict(_node_fields(node, scenario)) for name, node in scenario.nodes.items()
            },
            "links": [link_to_dict(link, scenario.packet_size_bytes) for link in scenario.links],
        },
        "vnf_types": {name: _type_to_dict(each) for name, each in scenario.vnf_types.items()},
        "chains": {name: _chain_to_dict(each) for name, each in scenario.chains.items()},
        "assumptions": list(scenario.assumptions),
    }


def fields_to_dict(fields: Mapping[str, float]) -> dict[str, Any]:
    """The parsed values of a node or a VNF type, with their units."""
    return {key: _with_unit(key, fields[key]) for key in NODE_ATTRIBUTES if key in fields}


def link_to_dict(link: Link | DraftLink, packet_size_bytes: float) -> dict[str, Any]:
    """A link, without the values that are unknown."""
    entry: dict[str, Any] = {"between": list(link.between)}
    if link.bandwidth_pps is not None:
        entry["bandwidth"] = exact_bandwidth(link.bandwidth_pps, packet_size_bytes)
    if link.delay_s is not None:
        entry["delay"] = exact_time(link.delay_s)
    if link.price is not None:
        entry["price"] = _number(link.price)
    return entry


def _with_unit(key: str, value: float) -> str | float:
    if value == math.inf:
        return UNLIMITED
    if key == "delay":
        return exact_time(value)
    return exact(value, _UNITS[key]) if key in _UNITS else _number(value)


def _percentage(share: float) -> str:
    return exact(share, "%", 2).replace(" ", "")


def _number(value: float) -> float:
    return int(value) if value == int(value) and abs(value) < 1e15 else float(value)


def _node_fields(node: Node, scenario: Scenario) -> Fields:
    fields = {key: getattr(node, attribute) for key, attribute in NODE_ATTRIBUTES.items()}
    if not node.delay_s:
        del fields["delay"]
    needed = {"rate": node.rate_pps} if node.can_host and scenario.model != "constant" else {}
    return {key: value for key, value in fields.items() if value not in (None, math.inf)} | needed


def _type_to_dict(vnf: VnfType) -> dict[str, Any]:
    entry = fields_to_dict(
        {
            "cpu": vnf.cpu,
            "memory": vnf.memory_gb,
            "storage": vnf.storage_gb,
            "rate": vnf.rate_pps,
            "cost": vnf.cost,
        }
    )
    if vnf.max_instances is not None:
        entry["max_instances"] = vnf.max_instances
    if vnf.delay_s:
        entry["delay"] = exact_time(vnf.delay_s)
    if vnf.service != "exponential":
        entry["service"] = vnf.service
    if vnf.command is not None:
        entry["command"] = list(vnf.command)
    if vnf.image is not None:
        entry["image"] = vnf.image
    if vnf.mode != "wire":
        entry["mode"] = vnf.mode
    if vnf.nodes is not None:
        entry["nodes"] = list(vnf.nodes)
    return entry


def _chain_to_dict(chain: Chain) -> dict[str, Any]:
    entry = {
        "vnfs": list(chain.vnfs),
        "rate": exact(chain.rate_pps, "pps"),
        "max_delay": None if chain.max_delay_s == math.inf else exact_time(chain.max_delay_s),
        "tail": {percentile: exact_time(limit_s) for percentile, limit_s in chain.tail_s} or None,
        "max_loss": None if chain.max_loss is None else _percentage(chain.max_loss),
        "revenue": _number(chain.revenue),
        "source": chain.source,
        "target": chain.target,
        "bandwidth": chain.bandwidth_pps and [exact(each, "pps") for each in chain.bandwidth_pps],
        "arrivals": _arrivals_to_data(chain.arrivals),
        "probe": None if chain.probe == "udp" else chain.probe,
        "required": chain.required or None,
        "split": None if chain.split else False,
    }
    return {key: value for key, value in entry.items() if value is not None}


def _arrivals_to_data(arrivals: Arrivals) -> dict[str, str] | str | None:
    if arrivals.kind == "bursty":
        return {"kind": "bursty", "on": exact_time(arrivals.on_s), "off": exact_time(arrivals.off_s)}
    return None if arrivals.kind == "poisson" else arrivals.kind
