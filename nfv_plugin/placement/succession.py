"""Ids for the instances of a placement that takes over from a plan."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

from nfv_plugin.model.changes import has_same_paths
from nfv_plugin.model.placement import Embedding, Instance, Placement
from nfv_plugin.model.plan import Plan

_NUMBERED = re.compile(r"(.*)-([0-9]{1,9})", re.DOTALL)
_SAME_PATHS, _SAME_ID = 1e6, 0.5
"""In matching instances, beside 1 for any other chain that used both."""


def with_inherited_ids(start: Plan, placement: Placement) -> Placement:
    """An instance takes the id of an old one of its type on its node, or else an id that none has had."""
    ids = dict(_matches(start.placement, placement))
    retired = start.changes.stopped if start.changes else ()
    highest: Counter[str] = Counter()
    for used in (*(each.id for each in start.placement.instances), *retired):
        if found := _NUMBERED.fullmatch(used):
            highest[found[1]] = max(highest[found[1]], int(found[2]))
    for each in placement.instances:
        if each.id not in ids:
            highest[each.type] += 1
            ids[each.id] = f"{each.type}-{highest[each.type]}"
    return replace(
        placement,
        instances=tuple(Instance(ids[each.id], each.type, each.node) for each in placement.instances),
        accepted={
            name: Embedding(tuple(ids[each] for each in embedding.instances), embedding.hops)
            for name, embedding in placement.accepted.items()
        },
    )


def _matches(old: Placement, new: Placement) -> Iterator[tuple[str, str]]:
    """Pairs of a new id and an old one, which leave as many chains as possible on their instances."""
    from scipy.optimize import linear_sum_assignment

    shared: dict[tuple[str, str], float] = defaultdict(float)
    for name, now in new.accepted.items():
        if before := old.accepted.get(name):
            weight = _SAME_PATHS if has_same_paths(before, now) else 1
            for pair in zip(now.instances, before.instances, strict=False):
                shared[pair] += weight
    old_ids = _by_site(old.instances)
    for site, heirs in _by_site(new.instances).items():
        if olds := old_ids.get(site):
            weights = [[shared.get((a, b), 0) + _SAME_ID * (a == b) for b in olds] for a in heirs]
            rows, columns = linear_sum_assignment(weights, maximize=True)
            yield from ((heirs[row], olds[column]) for row, column in zip(rows, columns, strict=True))


def _by_site(instances: Iterable[Instance]) -> dict[tuple[str, str], list[str]]:
    ids = defaultdict(list)
    for each in instances:
        ids[each.type, each.node].append(each.id)
    return ids
