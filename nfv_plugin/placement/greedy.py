"""`greedy`: one pass over the chains, each put where it is cheapest, and none moved again."""

from __future__ import annotations

from nfv_plugin.model.placement import Placement
from nfv_plugin.model.scenario import Scenario
from nfv_plugin.placement.engine.search import Search, run_search
from nfv_plugin.placement.options import Options


def place(scenario: Scenario, options: Options) -> Placement:
    """Take chains by revenue for the capacity they need, and accept each that fits and pays its share."""
    return run_search(scenario, options, _one_pass)


def _one_pass(search: Search) -> str:
    search.admit_all(opening_share=0.0)
    return "tried every chain once"
