"""A scenario with some of its nodes and links out of service."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from nfv_plugin.model.scenario import Scenario

Element = str | tuple[str, str]
"""A node's name, or the two ends of a link in either order."""


def describe(element: Element) -> str:
    return f"node {element}" if isinstance(element, str) else f"link {' – '.join(element)}"


def without(scenario: Scenario, down: Iterable[Element]) -> Scenario:
    """What is left when these are down. Each must be in the scenario.

    A node that is down keeps its name, but has no links and hosts nothing. So the chains that start or
    end there are still asked for, and are rejected, as are those whose ends the outage separates.
    """
    down = list(down)
    nodes = {each for each in down if isinstance(each, str)}
    links = {scenario.arcs[each].between for each in down if not isinstance(each, str)}
    return replace(
        scenario,
        nodes={**scenario.nodes, **{name: replace(scenario.nodes[name], cpu=0.0) for name in nodes}},
        links=tuple(
            link for link in scenario.links if link.between not in links and nodes.isdisjoint(link.between)
        ),
    )
