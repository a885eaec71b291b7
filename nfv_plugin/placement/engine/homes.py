"""Where the running chains are today, as drafts."""

from __future__ import annotations

from dataclasses import replace

from nfv_plugin.model.evaluate import stops
from nfv_plugin.model.placement import Embedding, Instance
from nfv_plugin.model.scenario import Chain, Scenario
from nfv_plugin.placement.engine.drafts import Arcs, Draft, Path, Slots, write
from nfv_plugin.placement.engine.encode import Names
from nfv_plugin.placement.engine.kernel.state import HOME, NONE, State
from nfv_plugin.placement.running import Running


def find_homes(
    state: State, names: Names, scenario: Scenario, running: Running
) -> tuple[dict[int, Draft], Names]:
    """Note the home of each chain that could still run as it did.

    Returns those, and the instances alone where its paths are gone; and the names with those instances.
    """
    reader = _Reader(state, names, running)
    drafts = {}
    # Those that are intact go first, in case a type now has too few instances for all.
    for c, name in sorted(enumerate(names.chains), key=lambda each: each[1] not in running.intact.accepted):
        if name in running.former and (draft := reader.draft(scenario.chains[name], running.former[name])):
            write(state, HOME, c, draft)
            drafts[c] = draft
    return drafts, replace(names, instances=reader.instances)


class _Reader:
    def __init__(self, state: State, names: Names, running: Running) -> None:
        self.instances: dict[int, Instance] = {}
        self._slots, self._arcs, self._allowed = Slots(state), Arcs(state), state.allowed
        self._old = {each.id: each for each in running.instances}
        self._node = {name: n for n, name in enumerate(names.nodes)}
        self._type = {name: t for t, name in enumerate(names.types)}

    def draft(self, chain: Chain, embedding: Embedding) -> Draft | None:
        used = [self._old[each] for each in embedding.instances if each in self._old]
        if tuple(each.type for each in used) != chain.vnfs or not all(map(self._may_stay, used)):
            return None
        slots = [self._slots.of(self._type[each.type], each.id) for each in used]
        if NONE in slots:
            return None
        self.instances.update(zip(slots, used, strict=True))
        nodes = [each.node for each in used]
        return Draft(slots, [self._node[each] for each in nodes], self._hops(chain, embedding, nodes))

    def _may_stay(self, instance: Instance) -> bool:
        n = self._node.get(instance.node, NONE)
        return 0 <= n < self._allowed.shape[1] and bool(self._allowed[self._type[instance.type], n])

    def _hops(
        self, chain: Chain, embedding: Embedding, nodes: list[str]
    ) -> list[list[tuple[Path, float]]] | None:
        ends, hops = stops(chain, nodes), []
        for start, end, routes in zip(ends, ends[1:], embedding.hops, strict=False):
            paths = []
            for route in (each for each in routes if each.share > 0):
                path = self._arcs.along([self._node.get(each, NONE) for each in route.path])
                if path is None or route.path[:1] + route.path[-1:] != (start, end):
                    return None
                paths.append((path, route.share))
            if len(paths) > 1 and not chain.split:
                return None
            hops.append(paths)
        return hops if len(hops) == len(nodes) + 1 else None
