"""The kernel's records as a placement."""

from __future__ import annotations

from collections import Counter, defaultdict

import numpy as np

from nfv_plugin.model.evaluate import TOLERANCE
from nfv_plugin.model.placement import Embedding, Instance, Placement, Route
from nfv_plugin.placement.engine.encode import Names
from nfv_plugin.placement.engine.kernel.state import NONE, State


def decode(state: State, names: Names) -> Placement:
    """Call `recompute` first. A chain that rounding errors have made late is left out."""
    chains = state.chains
    sound = (chains["length"] > 0) & (chains["slack_s"] >= -0.4 * TOLERANCE * chains["budget_s"])
    instances = _instances(state, names)
    node_of = state.queues["node"].tolist()
    accepted = {
        names.chains[c]: _embedding(state, names, c, instances, node_of)
        for c in np.flatnonzero(sound).tolist()
    }
    used = {each for embedding in accepted.values() for each in embedding.instances}
    return Placement(
        instances=tuple(each for each in instances.values() if each.id in used), accepted=accepted
    )


def _instances(state: State, names: Names) -> dict[int, Instance]:
    queues = state.queues
    used = np.flatnonzero((queues["type"] != NONE) & (queues["visitors"] > 0))
    counts: Counter[str] = Counter()
    instances = {}
    for t, n, i in sorted(
        zip(queues["type"][used].tolist(), queues["node"][used].tolist(), used.tolist(), strict=True)
    ):
        kind = names.types[t]
        counts[kind] += 1
        instances[i] = Instance(f"{kind}-{counts[kind]}", kind, names.nodes[n])
    return instances


def _embedding(
    state: State, names: Names, c: int, instances: dict[int, Instance], node_of: list[int]
) -> Embedding:
    chain = state.chains[c]
    vnfs, source, target = int(chain["vnfs"]), int(chain["source"]), int(chain["target"])
    row = state.visits[chain["row"] : chain["row"] + chain["length"]]
    queues = row["queue"].tolist()
    hosts = queues[1 : 2 * vnfs : 2]
    stops = [hosts[0] if source == NONE else source, *hosts, hosts[-1] if target == NONE else target]
    shares: list[dict[tuple[int, ...], float]] = [defaultdict(float) for _ in range(vnfs + 1)]
    heads: list[int] = []
    for arc, hop, share in zip(queues, row["hop"].tolist(), row["share"].tolist(), strict=True):
        if hop == NONE:
            continue
        heads.append(node_of[arc])
        # The last hop is stored from its end backwards, so it is whole when an arc leaves its start.
        tail = node_of[((arc - len(names.nodes)) ^ 1) + len(names.nodes)]
        if heads[-1] == stops[hop + 1] if hop < vnfs else tail == stops[hop]:
            shares[hop][stops[hop], *(heads if hop < vnfs else reversed(heads))] += share
            heads = []
    hops = tuple(_routes(names, paths or {(stop,): 1.0}) for paths, stop in zip(shares, stops, strict=False))
    return Embedding(tuple(instances[i].id for i in queues[: 2 * vnfs : 2]), hops)


def _routes(names: Names, shares: dict[tuple[int, ...], float]) -> tuple[Route, ...]:
    return tuple(
        Route(tuple(names.nodes[n] for n in path), share if len(shares) > 1 else 1.0)
        for path, share in shares.items()
    )
