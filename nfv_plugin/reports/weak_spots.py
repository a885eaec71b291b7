"""What the terminal and the page say of a plan's failures."""

from __future__ import annotations

from typing import Any

from nfv_plugin.formats.wording import counted
from nfv_plugin.model.failures import Failure, Failures


def headline(found: Failures) -> tuple[str, str]:
    """The page's tone and title."""
    tried = counted(len(found.failures), "single failure")
    if costly := sum(bool(each.lost) for each in found.failures):
        tone, title = "violated", f"{costly:,} of {tried} would lose a chain"
    else:
        tone, title = "inconclusive" if found.cut_short else "within", f"No chain is lost in {tried}"
    return tone, f"{title}; the rest were not tried" if found.cut_short else title


def tallies(found: Failures) -> list[str]:
    """A sentence on links, and one on nodes."""
    links = [each for each in found.failures if not isinstance(each.down, str)]
    nodes = [each for each in found.failures if isinstance(each.down, str)]
    costly = sum(bool(each.lost) for each in links)
    sentences = [f"{costly:,} of {counted(len(links), 'link failure')} would lose a chain."] if links else []
    if nodes:
        costly = sum(bool(each.lost) for each in nodes)
        beyond = sum(_loses_others(found, each) for each in nodes)
        aside = f"; {beyond:,} would lose one that neither starts nor ends there" if costly else ""
        sentences.append(f"{costly:,} of {counted(len(nodes), 'node failure')} would lose a chain{aside}.")
    return sentences


def _loses_others(found: Failures, failure: Failure) -> bool:
    chains = found.plan.scenario.chains
    return any(failure.down not in (chains[name].source, chains[name].target) for name in failure.lost)


def page_data(found: Failures) -> dict[str, Any]:
    """For the page's scripts, which know nodes and chains by their index."""
    nodes = {name: index for index, name in enumerate(found.plan.scenario.nodes)}
    chains = {name: index for index, name in enumerate(found.plan.scenario.chains)}
    failures = [
        {
            "name": each.label,
            "nodes": [nodes[n] for n in ([each.down] if isinstance(each.down, str) else each.down)],
            "revenue_hit": each.revenue_hit,
            "revenue_lost": each.revenue_lost,
            **{
                key: [chains[name] for name in getattr(each, key)]
                for key in ("hit", "restored", "lost", "unavoidable", "also_moved")
            },
        }
        for each in found.failures
    ]
    return {"failures": failures, "failure_tallies": tallies(found)}
