"""`greedy`: one pass over the chains, each put where it is cheapest, and none moved again."""

from __future__ import annotations

from nfv_plugin.model.placement import Placement
from nfv_plugin.model.scenario import Scenario
from nfv_plugin.placement import mldg_plus
from nfv_plugin.placement.options import Options


def place(scenario: Scenario, options: Options) -> Placement:
    return mldg_plus.place(scenario, options, 0)
