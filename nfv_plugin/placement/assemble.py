"""From a solver's numbers to a placement: named instances, and paths in place of shares of arcs."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

from nfv_plugin.model.evaluate import Arc, stops
from nfv_plugin.model.placement import Embedding, Instance, Placement, Route
from nfv_plugin.model.scenario import Chain
from nfv_plugin.placement.substrate import Substrate

NEGLIGIBLE_SHARE = 1e-9


@dataclass(frozen=True)
class Site:
    """An instance. `copy` tells apart those of one type on one node."""

    type: int
    node: int
    copy: Hashable


@dataclass(frozen=True)
class Mapped:
    """An accepted chain: a site for each VNF, and by hop the share of its traffic on each arc."""

    chain: Chain
    sites: Sequence[Site]
    shares: Mapping[int, Mapping[int, float]]


def assemble(substrate: Substrate, chains: Iterable[Mapped]) -> Placement:
    """Only the instances that a chain uses are listed, since each one is paid for."""
    instances: dict[Site, Instance] = {}
    numbers: Counter[str] = Counter()
    accepted = {}
    for mapped in chains:
        for site in mapped.sites:
            if site not in instances:
                kind = substrate.types[site.type].name
                numbers[kind] += 1
                instances[site] = Instance(f"{kind}-{numbers[kind]}", kind, substrate.nodes[site.node].name)
        used = [instances[site] for site in mapped.sites]
        hops = tuple(
            routes({substrate.arcs[a]: share for a, share in mapped.shares.get(hop, {}).items()}, *ends)
            for hop, ends in enumerate(pairwise(stops(mapped.chain, [each.node for each in used])))
        )
        if not mapped.chain.split:  # any other path is the solver's noise, or part of a circulation
            hops = tuple(tuple(Route(route.path) for route in hop[:1]) for hop in hops)
        accepted[mapped.chain.name] = Embedding(tuple(each.id for each in used), hops)
    return Placement(instances=tuple(instances.values()), accepted=accepted)


def routes(shares: Mapping[Arc, float], start: str, end: str) -> tuple[Route, ...]:
    """Split a unit flow into loop-free paths. Circulations only add load, and are dropped."""
    if start == end:
        return (Route((start,)),)
    left = dict(shares)
    found = []
    while path := _path([arc for arc, share in left.items() if share > NEGLIGIBLE_SHARE], start, end):
        share = min(left[arc] for arc in pairwise(path))
        for arc in pairwise(path):
            left[arc] -= share
        found.append((share, path))
    total = sum(share for share, _ in found)
    return tuple(Route(path, share / total) for share, path in sorted(found, reverse=True))


def _path(arcs: list[Arc], start: str, end: str) -> tuple[str, ...] | None:
    onward = defaultdict(list)
    for a, b in arcs:
        onward[a].append(b)
    paths: dict[str, tuple[str, ...]] = {start: (start,)}
    queue = [start]
    for a in queue:
        for b in onward[a]:
            if b not in paths:
                paths[b] = (*paths[a], b)
                queue.append(b)
    return paths.get(end)
