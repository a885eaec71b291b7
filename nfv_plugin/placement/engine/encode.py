"""A scenario as the kernel's records."""

from __future__ import annotations

import math
import random
from collections import Counter
from dataclasses import dataclass
from statistics import median
from typing import Any

import numpy as np

from nfv_plugin.model.evaluate import TOLERANCE
from nfv_plugin.model.scenario import Chain, Node, Scenario
from nfv_plugin.placement.engine.kernel import state as records
from nfv_plugin.placement.engine.kernel.state import NONE, State

RESOURCES = ("cpu", "memory_gb", "storage_gb")
_SLACK = 1 + TOLERANCE / 2
"""Half of the evaluator's tolerance lets exact fits in; the other half absorbs our rounding."""
_FULL = 1 - 1e-7
_MOST_LEGS = 9_000_000
_LONGEST_S = 1e6


@dataclass(frozen=True)
class Names:
    """What the kernel's numbers stand for."""

    nodes: list[str]
    types: list[str]
    chains: list[str]
    notes: tuple[str, ...]


def encode(scenario: Scenario, seed: int) -> tuple[State, Names] | None:
    """The empty plan, still without its paths and rows of visits. None if nothing can be accepted."""
    chains = [chain for chain in scenario.chains.values() if _is_possible(scenario, chain)]
    needed = Counter(vnf for chain in chains for vnf in chain.vnfs)
    able = _hosts(scenario, list(needed))
    hosts = _best_hosts(scenario, able, chains)
    if not chains or not hosts:
        return None
    note = f"The network is so large that only {len(hosts):,} of the {len(able):,} servers were tried."
    names = Names(
        nodes=list(dict.fromkeys([*hosts, *scenario.nodes])),
        types=list(needed),
        chains=[chain.name for chain in chains],
        notes=(note,) if len(hosts) < len(able) else (),
    )
    return _empty_state(scenario, chains, names, len(hosts), seed), names


def _empty_state(scenario: Scenario, chains: list[Chain], names: Names, hosts: int, seed: int) -> State:
    nodes, types = _nodes([scenario.nodes[name] for name in names.nodes]), _types(scenario, names)
    chain_records, stages = _chains(scenario, chains, names)
    parts = [_hypervisors(scenario, names), _arcs(scenario, names, nodes)]
    run = _run(scenario, hosts, sum(map(len, parts)), seed)
    first_instance = np.full((len(types), hosts + 1), NONE)
    for t, name in enumerate(names.types):
        count = _slots(scenario, name, int((stages["type"] == t).sum()), nodes[:hosts])
        start = sum(map(len, parts))
        parts.append(_instances(scenario, name, t, start, count))
        first_instance[t, NONE] = start if count else NONE
    queues = np.concatenate(parts, dtype=records.QUEUE)
    layers = chain_records["vnfs"].max() + 2
    _break_ties(run, chain_records, types, nodes)
    return State(
        run=run,
        queues=queues,
        visits=np.zeros(0, records.VISIT),
        nodes=nodes,
        types=types,
        chains=chain_records,
        stages=stages,
        first_instance=first_instance,
        room_pps=np.full((len(types), hosts), -1, np.float32),
        fitting=_fitting(types, nodes[:hosts]),
        shortlist=np.zeros((layers, hosts + 4), np.int64),
        waiting=np.zeros(len(chains), np.int64),
        legs=np.zeros((len(nodes) + 1, hosts), records.LEG),
        toward=np.zeros((2, hosts, len(nodes)), np.int32),
        near=np.zeros((0, 0), np.int16),
        move_odds=np.ones(len(records.Move)),
        touched=np.zeros(len(chains), np.int64),
        saved=np.zeros(0, records.VISIT),
        # In one move an instance is closed and opened at most three times each.
        relocations=np.zeros(6 * (len(queues) - run.first_instance) + layers, records.RELOCATION),
        options=np.zeros((layers, records.MOST_OPTIONS), records.OPTION),
        layers=np.zeros(layers, records.LAYER),
        reach=np.zeros(len(nodes), records.REACH),
        heap=np.zeros(2 * len(scenario.links) + 2, records.HEAP_ITEM),
    )


def _run(scenario: Scenario, hosts: int, first_instance: int, seed: int) -> Any:
    run = np.zeros(1, records.RUN).view(np.recarray)[0]
    run.hosts, run.first_instance = hosts, first_instance
    run.physical, run.price_per_pps = scenario.model == "physical", scenario.price_per_pps
    run.random = random.Random(int(seed)).getrandbits(63)
    run.hop_s = 4 * max(median(link.delay_s for link in scenario.links) if scenario.links else 0, 1e-6)
    return run


def _break_ties(run: Any, chains: np.ndarray, types: np.ndarray, nodes: np.ndarray) -> None:
    """At equal gain prefer more chains, then fewer instances, by amounts far below any price."""
    prices = np.concatenate(
        [chains["revenue"], types["cost"], nodes["cost"], chains["rate_pps"] * run.price_per_pps]
    )
    bonus = max(1e-6 * prices[prices > 0].min(initial=1e3), 1e-11 * chains["revenue"].sum())
    licence = bonus / (2 * chains["vnfs"].max())
    chains["revenue"] += bonus
    types["cost"] += licence
    run.tie = licence / 10


def _is_possible(scenario: Scenario, chain: Chain) -> bool:
    kinds = [scenario.vnf_types[name] for name in chain.vnfs]
    return all(chain.rate_pps <= kind.rate_pps * _FULL and kind.max_instances != 0 for kind in kinds)


def _hosts(scenario: Scenario, types: list[str]) -> list[Node]:
    """The nodes that can run something."""
    kinds = [scenario.vnf_types[name] for name in types]
    return [
        node
        for node in scenario.nodes.values()
        if node.can_host
        and any(
            kind.cpu <= node.cpu * _SLACK
            and kind.memory_gb <= node.memory_gb * _SLACK
            and kind.storage_gb <= node.storage_gb * _SLACK
            for kind in kinds
        )
    ]


def _best_hosts(scenario: Scenario, hosts: list[Node], chains: list[Chain]) -> list[str]:
    """As many as the tables have room for: those where most chains end, then the largest."""
    most = _MOST_LEGS // max(1, len(scenario.nodes))
    if len(hosts) > most:
        ends = Counter(end for chain in chains for end in (chain.source, chain.target))
        # Shuffled first, so that equals are taken from all over the network.
        hosts = random.Random(0).sample(hosts, len(hosts))
        hosts.sort(key=lambda node: (-ends[node.name], -node.cpu))
    return [node.name for node in hosts[:most]]


def _nodes(nodes: list[Node]) -> np.ndarray:
    rows = [(n.cpu * _SLACK, n.memory_gb * _SLACK, n.storage_gb * _SLACK, n.cost, 0, NONE) for n in nodes]
    return np.array(rows, records.NODE)


def _types(scenario: Scenario, names: Names) -> np.ndarray:
    types = np.zeros(len(names.types), records.TYPE)
    for field in (*RESOURCES, "cost"):
        types[field] = [getattr(scenario.vnf_types[name], field) for name in names.types]
    return types


def _fitting(types: np.ndarray, hosts: np.ndarray) -> np.ndarray:
    return np.logical_and.reduce([types[field][:, None] <= hosts[field] for field in RESOURCES])


def _slots(scenario: Scenario, name: str, vnfs: int, hosts: np.ndarray) -> int:
    """The most instances of a type that can be open at once."""
    kind = scenario.vnf_types[name]
    most = vnfs + 1 if kind.max_instances is None else min(vnfs + 1, kind.max_instances)
    room = np.full(len(hosts), float(most))
    for field in RESOURCES:
        if need := getattr(kind, field):
            room = np.minimum(room, np.floor(hosts[field] / need))
    return int(min(most, room.sum()))


def _queues(rates_pps: list[float], fixed_s: list[float] | float, scale: float) -> np.ndarray:
    queues = np.zeros(len(rates_pps), records.QUEUE)
    queues["rate_pps"], queues["fixed_s"], queues["scale"] = rates_pps, fixed_s, scale
    queues["ceiling_pps"] = queues["rate_pps"] * _FULL
    queues["wait_s"] = queues["fixed_s"] + scale / queues["rate_pps"]
    for field in ("first_visit", "node", "sibling", "type"):
        queues[field] = NONE
    queues["listed"] = True
    return queues


def _hypervisors(scenario: Scenario, names: Names) -> np.ndarray:
    nodes = [scenario.nodes[name] for name in names.nodes]
    rates_pps = [node.rate_pps for node in nodes]
    if scenario.model == "constant":
        return _queues(rates_pps, [node.delay_s for node in nodes], 0.0)
    return _queues(rates_pps, 0.0, 1.0)


def _arcs(scenario: Scenario, names: Names, nodes: np.ndarray) -> np.ndarray:
    links = [link for link in scenario.links for _ in range(2)]
    rates_pps = [link.bandwidth_pps for link in links]
    if scenario.model == "physical":
        arcs = _queues(rates_pps, [link.delay_s + 0.5 / link.bandwidth_pps for link in links], 0.5)
    else:
        arcs = _queues([math.inf] * len(links), [link.delay_s for link in links], 0.0)
    arcs["free_pps"] = np.array(rates_pps) * _SLACK
    number = {name: n for n, name in enumerate(names.nodes)}
    for k, link in enumerate(links):
        tail, head = number[link.between[k % 2]], number[link.between[1 - k % 2]]
        arcs["node"][k], arcs["sibling"][k] = head, nodes["first_arc"][tail]
        nodes["first_arc"][tail] = len(nodes) + k
    return arcs


def _instances(scenario: Scenario, name: str, t: int, start: int, count: int) -> np.ndarray:
    scale = 0.0 if scenario.model == "constant" else 1.0
    instances = _queues([scenario.vnf_types[name].rate_pps] * count, 0.0, scale)
    instances["type"] = t
    instances["sibling"][:-1] = np.arange(start + 1, start + count)
    return instances


def _chains(scenario: Scenario, chains: list[Chain], names: Names) -> tuple[np.ndarray, np.ndarray]:
    node: dict[str | None, int] = {None: NONE, **{name: n for n, name in enumerate(names.nodes)}}
    kind = {name: t for t, name in enumerate(names.types)}
    table = np.zeros(len(chains), records.CHAIN)
    table["rate_pps"] = [chain.rate_pps for chain in chains]
    table["revenue"] = [chain.revenue for chain in chains]
    table["budget_s"] = [min(scenario.budget_s(chain), _LONGEST_S) * _SLACK for chain in chains]
    table["slack_s"] = table["budget_s"]
    table["source"] = [node[chain.source] for chain in chains]
    table["target"] = [node[chain.target] for chain in chains]
    table["vnfs"] = [len(chain.vnfs) for chain in chains]
    table["repeats"] = [len(set(chain.vnfs)) < len(chain.vnfs) for chain in chains]
    table["first_stage"] = np.cumsum(table["vnfs"] + 1) - table["vnfs"] - 1
    table["waiting_at"] = NONE
    stages = [
        (chain.reserved_pps(hop), t, NONE, NONE)
        for chain in chains
        for hop, t in enumerate([*(kind[name] for name in chain.vnfs), NONE])
    ]
    return table, np.array(stages, records.STAGE)
