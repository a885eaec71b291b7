"""Reads whatever `nfvplace inspect` is given: a scenario, a topology, a topohub name or a saved plan."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nfv_plugin.formats.output import StrPath
from nfv_plugin.formats.problems import BadValue, Problems, refusal
from nfv_plugin.formats.scenario.network_section import bare_network
from nfv_plugin.formats.scenario.reader import PACKET_SIZE_BYTES, read_draft
from nfv_plugin.formats.scenario.writer import fields_to_dict, link_to_dict, scenario_to_dict
from nfv_plugin.formats.syntax.documents import collector_paused, parse_document
from nfv_plugin.formats.syntax.fields import FORMAT, check_format
from nfv_plugin.formats.syntax.text import read_text
from nfv_plugin.formats.topology import hub, is_node_link, read_topohub, read_topology, text_format
from nfv_plugin.formats.topology.network import Network, Topology
from nfv_plugin.model.scenario import Scenario


@dataclass(frozen=True)
class Inspection:
    """A network that may be incomplete, and the rest of its scenario if it has one."""

    network: Network
    assumptions: tuple[str, ...]
    rest: Scenario | None = None

    @property
    def packet_size_bytes(self) -> float:
        return self.rest.packet_size_bytes if self.rest else PACKET_SIZE_BYTES

    def to_dict(self) -> dict[str, Any]:
        """`nodes` and `links` are in scenario form, and leave out what is unknown."""
        rest = scenario_to_dict(self.rest) if self.rest else {}
        return {
            "format": FORMAT,
            "nodes": {name: fields_to_dict(node) for name, node in self.network.nodes.items()},
            "links": [link_to_dict(link, self.packet_size_bytes) for link in self.network.links],
            **{key: value for key, value in rest.items() if key != "network"},
            "assumptions": list(self.assumptions),
            "missing": {f"network.{key}": message for key, message in self.network.missing.items()},
        }


def inspect_file(path: StrPath) -> Inspection:
    """Anything wrong raises `InputError`; what is only missing from the network does not."""
    problems, name = Problems(), Path(path).as_posix()
    if hub.looks_like_name(name) and not os.path.exists(path):
        try:
            return _of_topology(problems, read_topohub(problems, name, PACKET_SIZE_BYTES))
        except BadValue as error:
            raise refusal(path, f"there is no such file, and {error}") from None
    text = read_text(path)
    with collector_paused():
        if not text_format(text):
            data, in_document = parse_document(text)
            if not is_node_link(data):
                draft = read_draft(in_document, _scenario_in(in_document, data), text.path.parent)
                in_document.raise_if_any()
                return Inspection(draft.network, draft.rest.assumptions, draft.rest)
        return _of_topology(problems, read_topology(problems, text, PACKET_SIZE_BYTES))


def _scenario_in(problems: Problems, data: Any) -> Any:
    if isinstance(data, dict) and "scenario" in data and "network" not in data:
        check_format(problems, data)
        return data["scenario"]
    return data


def _of_topology(problems: Problems, topology: Topology) -> Inspection:
    problems.raise_if_any()
    network = bare_network(problems, topology, PACKET_SIZE_BYTES)
    return Inspection(network, tuple(problems.assumptions))
