"""How a plan differs from the one that it started from, as text on the terminal."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING

from nfv_plugin.cli import console
from nfv_plugin.cli.plan_text import money
from nfv_plugin.formats.wording import counted

if TYPE_CHECKING:
    from nfv_plugin.model.placement import Embedding
    from nfv_plugin.model.plan import Plan

SHOWN = 20
NEW_FUNCTION = "its real function has changed, so it loses its state"


def show_changes(old: Plan, new: Plan) -> None:
    """What an operator must approve, the most harmful first."""
    changes = new.changes
    assert changes is not None
    instances = {each.id: each for each in (*old.placement.instances, *new.placement.instances)}

    def site(instance: str) -> str:
        return f"{instance} on {instances[instance].node}"

    def dropped(name: str) -> Iterator[str]:
        yield f"{name}: {(new.placement.reasons or {}).get(name, 'it is no longer in the scenario')}"

    def added(name: str) -> Iterator[str]:
        yield f"{name}: {', '.join(map(site, new.placement.accepted[name].instances))}"

    def moved(name: str) -> Iterator[str]:
        before, after = old.placement.accepted[name], new.placement.accepted[name]
        cause = _cause(old, new, name)
        yield f"{name}{_delay_change(old, new, name)}{f': {cause}' if cause else ''}"
        if len(before.instances) != len(after.instances):
            yield f"  now through {', '.join(map(site, after.instances))}"
        else:
            pairs = dict.fromkeys(zip(before.instances, after.instances, strict=True))
            yield from (f"  {site(a)} → {site(b)}" for a, b in pairs if a != b)
        if _way(before) != _way(after):
            yield f"  was {_way(before)}"
            yield f"  now {_way(after)}"

    _show("Drop", "chain", changes.dropped, dropped)
    restarted = _restarted(old, new)
    _show("Restart", "instance", restarted, lambda each: iter([f"{site(each)}: {NEW_FUNCTION}"]))
    _show("Move", "chain", changes.moved, moved)
    _show("Add", "chain", changes.added, added)
    _show("Start", "instance", changes.started, lambda each: iter([site(each)]))
    _show("Stop", "instance", changes.stopped, lambda each: iter([site(each)]))
    ran = len(old.placement.accepted)
    if any((changes.dropped, changes.moved, changes.added, changes.started, changes.stopped)):
        untouched = ran - len(changes.dropped) - len(changes.moved)
        console.say(
            f"Of {counted(ran, 'running chain')}: {untouched:,} untouched, "
            f"{len(changes.moved):,} moved, {len(changes.dropped):,} dropped. "
            f"The gain goes from {money(old.gain)} to {money(new.gain)}."
        )
    elif not restarted:
        console.say("Nothing changes.")
    console.say()


def _restarted(old: Plan, new: Plan) -> list[str]:
    """Instances that stay, but run another program or container."""
    from nfv_plugin.verdicts.blueprint import function_of

    before, after, ran = old.scenario.vnf_types, new.scenario.vnf_types, set(old.placement.instances)
    return [
        each.id
        for each in new.placement.instances
        if each in ran
        and each.type in before
        and function_of(before[each.type]) != function_of(after[each.type])
    ]


def _show(verb: str, noun: str, names: Sequence[str], describe: Callable[[str], Iterator[str]]) -> None:
    if not names:
        return
    console.say(f"{verb} {counted(len(names), noun)}:")
    for name in names[:SHOWN]:
        for line in describe(name):
            console.say(f"  {line}")
    if len(names) > SHOWN:
        console.say(f"  and {len(names) - SHOWN:,} more, which the plan file (-o) lists")


def _delay_change(old: Plan, new: Plan, name: str) -> str:
    from nfv_plugin.formats.units import format_time

    if name not in old.evaluation.delays:
        return ""
    return " ({} → {})".format(*(format_time(plan.evaluation.delays[name].total_s) for plan in (old, new)))


def _cause(old: Plan, new: Plan, name: str) -> str | None:
    """What plainly keeps the chain from where it ran, if anything does."""
    scenario, before = new.scenario, old.placement.accepted[name]
    hosts = {each.id: each.node for each in old.placement.instances}
    for node in (hosts[each] for each in before.instances):
        if node not in scenario.nodes or not scenario.nodes[node].can_host:
            return f"node {node} hosts nothing any more"
    for a, b in (arc for hop in before.hops for route in hop for arc in pairwise(route.path)):
        if (a, b) not in scenario.arcs:
            return f"link {a} – {b} is gone"
    if replace(old.scenario.chains[name], required=False) != replace(scenario.chains[name], required=False):
        return "the chain has changed"
    return None


def _way(embedding: Embedding) -> str:
    """The nodes that it passes. A hop that is split shows its paths in brackets."""
    hops = [[route for route in routes if route.share > 0 and route.path] for routes in embedding.hops]
    if not hops or not all(hops):
        return "on no whole way"
    words = [hops[0][0].path[0]]
    for routes in hops:
        used = sorted(routes, key=lambda r: (-r.share, r.path))
        if len(used) == 1:
            words += used[0].path[1:]
        else:
            parts = (f"{route.share:.0%} {' > '.join(route.path[1:-1]) or 'direct'}" for route in used)
            words += [f"[{' | '.join(parts)}]", used[0].path[-1]]
    return " > ".join(words)
