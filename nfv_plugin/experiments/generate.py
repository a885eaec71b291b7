"""Seeded scenarios: a preset's servers and functions on any topology, with random chains."""

from __future__ import annotations

import os
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from random import Random

import networkx as nx

from nfv_plugin.experiments.presets import PRESETS, DrawEnds
from nfv_plugin.experiments.settings import Settings, length_range
from nfv_plugin.formats.problems import Problems
from nfv_plugin.formats.scenario.reader import PHYSICAL_MARGIN, read_draft, scenario_from_dict
from nfv_plugin.model.scenario import Chain, Scenario

FALLBACK_DELAY = "1 ms"


def load_template(settings: Settings, base: Path = Path()) -> Scenario:
    """The preset on the topology, with no chains yet. What the topology itself gives is kept."""
    preset = PRESETS[settings.preset]
    network = _named_network(settings.topology, base) if settings.topology else preset.network
    links = dict(preset.link_defaults)
    assumptions: list[str] = []
    document = {
        "model": preset.model,
        "bandwidth_price": preset.bandwidth_price,
        "network": network | {"node_defaults": preset.node_defaults, "link_defaults": links},
        "vnf_types": preset.vnf_types,
        "assumptions": assumptions,
    }
    if "link_defaults.delay" in read_draft(Problems(), document, base).network.missing:
        links["delay"] = FALLBACK_DELAY
        assumptions.append(f"Coordinates are missing, so each link with no delay was given {FALLBACK_DELAY}.")
    return scenario_from_dict(document, base)


def _named_network(topology: str, base: Path) -> dict[str, str]:
    is_file = os.path.exists(base / topology) or os.path.splitext(topology)[1]
    return {"file" if is_file else "topohub": topology}


def generate(template: Scenario, settings: Settings) -> Scenario:
    """Each chain has a random stream of its own, so asking for more chains keeps the earlier ones."""
    preset = PRESETS[settings.preset]
    count = preset.chains if settings.chains is None else settings.chains
    random = Random(f"{settings.seed} nodes")
    nodes = {
        name: preset.draw_server(random, node, count / len(template.nodes))
        for name, node in template.nodes.items()
    }
    shortest, longest = length_range(settings.length) if settings.length else preset.length
    draw_ends = _ends_drawer(template)
    chains = {}
    for number in range(1, count + 1):
        name, random = f"c{number}", Random(f"{settings.seed} chain {number}")
        length = shortest + int(random.random() * (longest - shortest + 1))
        chains[name] = preset.draw_chain(random, name, length, draw_ends)
    return adjust(replace(template, nodes=nodes, chains=chains), settings)


def _ends_drawer(scenario: Scenario) -> DrawEnds:
    graph: nx.Graph = nx.Graph()
    graph.add_weighted_edges_from((*link.between, link.delay_s) for link in scenario.links)
    sources = list(graph or scenario.nodes)
    graph.add_nodes_from(scenario.nodes)

    @lru_cache(maxsize=2_000_000 // len(graph))
    def reachable(source: str) -> list[tuple[str, float]]:
        delays_s = nx.single_source_dijkstra_path_length(graph, source)
        return sorted(each for each in delays_s.items() if each[0] != source) or [(source, 0.0)]

    def draw(random: Random) -> tuple[str, str, float]:
        source = random.choice(sources)
        return source, *random.choice(reachable(source))

    return draw


def adjust(scenario: Scenario, settings: Settings) -> Scenario:
    """Apply the settings that suit any scenario. A change of model brings that model's margin."""
    if settings.model not in (None, scenario.model):
        margin = PHYSICAL_MARGIN if settings.model == "physical" else 0.0
        scenario = replace(scenario, model=settings.model, margin=margin)
    if settings.margin is not None:
        scenario = replace(scenario, margin=settings.margin)
    return replace(scenario, chains={name: _adjusted(c, settings) for name, c in scenario.chains.items()})


def _adjusted(chain: Chain, settings: Settings) -> Chain:
    def scaled(value: float) -> float:
        return value if settings.load == 1 else float(f"{value * settings.load:.12g}")

    return replace(
        chain,
        rate_pps=scaled(chain.rate_pps),
        revenue=scaled(chain.revenue),
        bandwidth_pps=chain.bandwidth_pps and tuple(map(scaled, chain.bandwidth_pps)),
        max_delay_s=settings.max_delay_s or chain.max_delay_s,
    )
