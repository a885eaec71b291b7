"""The best gain of a tiny scenario, by trying everything. It shares only the evaluator with `exact`."""

import functools
import math
from collections import defaultdict
from itertools import pairwise, product

import networkx as nx
import numpy as np
from scipy.optimize import linprog

from nfv_plugin.model.evaluate import evaluate, stops
from nfv_plugin.model.placement import Embedding, Instance, Placement, Route


def best_gain(scenario):
    return best_merit(scenario)[1]


def best_merit(scenario):
    """With splitting under `paper` and `constant`. Where links may queue, each hop takes one path."""

    def at_most(used):
        return -sum(c.required and c.name not in used for c in scenario.chains.values()), _margin(
            scenario, used
        )

    graph = nx.Graph([link.between for link in scenario.links])
    graph.add_nodes_from(scenario.nodes)
    paths = functools.cache(
        lambda a, b: [(a,)] if a == b else list(map(tuple, nx.all_simple_paths(graph, a, b)))
    )
    best = at_most({})
    for used in sorted(_assignments(scenario, list(scenario.chains.values()), {}), key=at_most, reverse=True):
        if at_most(used) <= best:
            break
        options = {
            (name, hop): paths(*ends)
            for name, instances in used.items()
            for hop, ends in enumerate(pairwise(stops(scenario.chains[name], [i.node for i in instances])))
        }
        if all(options.values()) and _hosts_cope(scenario, used, options):
            route = _split if scenario.model in ("paper", "constant") else _unsplit
            if (gain := route(scenario, used, options)) > -math.inf:
                best = max(best, (at_most(used)[0], gain))
    return best


def _assignments(scenario, chains, used):
    if not chains:
        yield used
        return
    yield from _assignments(scenario, chains[1:], used)
    running = {instance for instances in used.values() for instance in instances}
    for instances in _instances(scenario, chains[0].vnfs, running):
        yield from _assignments(scenario, chains[1:], {**used, chains[0].name: instances})


def _instances(scenario, vnfs, running):
    if not vnfs:
        yield ()
        return
    new = [Instance(str(len(running)), vnfs[0], node) for node in scenario.nodes]
    for instance in [*(each for each in running if each.type == vnfs[0]), *new]:
        yield from ((instance, *rest) for rest in _instances(scenario, vnfs[1:], running | {instance}))


def _margin(scenario, used):
    running = {instance for instances in used.values() for instance in instances}
    return (
        sum(scenario.chains[name].revenue for name in used)
        - sum(scenario.vnf_types[each.type].cost for each in running)
        - sum(scenario.nodes[node].cost for node in {each.node for each in running})
    )


def _evaluation(scenario, used, paths):
    accepted = {
        name: Embedding(
            tuple(each.id for each in instances),
            tuple((Route(paths[name, h]),) for h in range(len(instances) + 1)),
        )
        for name, instances in used.items()
    }
    running = {instance for instances in used.values() for instance in instances}
    return evaluate(scenario, Placement(instances=tuple(running), accepted=accepted))


def _hosts_cope(scenario, used, options):
    """Whether anything but routing is in the way."""
    first = _evaluation(scenario, used, {hop: paths[0] for hop, paths in options.items()})
    if any(f.kind in ("capacity", "overload") and not f.message.startswith("link") for f in first.faults):
        return False
    return all(
        delay.hypervisor_s + delay.instance_s <= scenario.budget_s(scenario.chains[name]) * (1 + 1e-9)
        for name, delay in first.delays.items()
    )


def _unsplit(scenario, used, options):
    tried = (
        _evaluation(scenario, used, dict(zip(options, c, strict=True))) for c in product(*options.values())
    )
    return max((each.gain for each in tried if not each.faults), default=-math.inf)


def _split(scenario, used, options):
    """Every path for each hop that may not split."""
    choices = [
        [paths] if scenario.chains[name].split else [[p] for p in paths]
        for (name, _), paths in options.items()
    ]
    return max(_shared(scenario, used, dict(zip(options, c, strict=True))) for c in product(*choices))


def _shared(scenario, used, options):
    """A linear program over the shares of whole paths."""
    first = _evaluation(scenario, used, {hop: paths[0] for hop, paths in options.items()})
    columns = [(hop, path) for hop, paths in options.items() for path in paths]
    rows, cost = defaultdict(lambda: [0.0] * len(columns)), []
    for k, ((name, hop), path) in enumerate(columns):
        reserved_pps = scenario.chains[name].reserved_pps(hop)
        cost.append(scenario.bandwidth_cost(dict.fromkeys(pairwise(path), reserved_pps)))
        rows[name][k] = sum(scenario.arcs[arc].delay_s for arc in pairwise(path))
        for arc in pairwise(path):
            rows[arc][k] = reserved_pps
    limits = {arc: link.bandwidth_pps for arc, link in scenario.arcs.items()}
    for name, delay in first.delays.items():
        limits[name] = scenario.budget_s(scenario.chains[name]) - delay.hypervisor_s - delay.instance_s
    whole = [[hop == each for each, _ in columns] for hop in options]
    nanoseconds = np.array([1e9 if row in used else 1 for row in rows])
    left, right = np.array(list(rows.values())), np.array([limits[row] for row in rows])
    solution = linprog(cost, left * nanoseconds[:, None], right * nanoseconds + 1e-6, whole, [1] * len(whole))
    return _margin(scenario, used) - solution.fun if solution.success else -math.inf
