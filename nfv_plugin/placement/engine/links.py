"""How closely the search follows each link, and the tolls that steer it away from full ones."""

from __future__ import annotations

import numpy as np

from nfv_plugin.placement.engine.kernel.state import State
from nfv_plugin.placement.engine.prepare import find_paths

FEWEST_CHAINS = 40
"""With fewer chains it is cheap to follow every queue exactly."""
_LEAST_HEADROOM, _MOST_HEADROOM = 0.03, 0.15
"""The part of a fast link that is left unused, so that its wait is negligible."""
_MOST_ERROR = 0.01
"""Of a usual budget, over a usual path."""
_CROWDED = 0.95
_TOLL_STEP = 0.1
"""Of a usual chain's worth, for each 100% of use above or below `_CROWDED`."""


def _arcs(state: State) -> np.ndarray:
    return state.queues[len(state.nodes) : state.run.first_instance]


def simplify(state: State) -> None:
    """Charge each fast link the wait that it would have when nearly full.

    Its wait then depends on no load, so the many chains that cross it need not be told of each
    other. The plan stays valid, since the true wait is shorter.
    """
    arcs, chains = _arcs(state), state.chains
    if len(chains) < FEWEST_CHAINS:
        # Then the cheapest path is the one with the fewest hops, however slow it is.
        state.run.hop_s += arcs["wait_s"].sum() / 2
        return
    wide = arcs["free_pps"] > 100 * np.median(chains["rate_pps"])
    if state.run.physical:
        negligible_s = _MOST_ERROR * np.median(chains["budget_s"]) / np.sqrt(len(state.nodes))
        headroom_pps = 0.5 / max(negligible_s, 1e-30)
        wide &= (headroom_pps <= _MOST_HEADROOM * arcs["rate_pps"]) & np.isfinite(arcs["rate_pps"])
        rate_pps = arcs["rate_pps"][wide]
        arcs["ceiling_pps"][wide] = rate_pps - np.maximum(headroom_pps, _LEAST_HEADROOM * rate_pps)
        arcs["fixed_s"][wide] += 0.5 / (rate_pps - arcs["ceiling_pps"][wide])
        arcs["wait_s"][wide], arcs["scale"][wide] = arcs["fixed_s"][wide], 0.0
    arcs["listed"] = ~wide


def lower_ceilings(state: State) -> None:
    """Charge fast links less, now that their loads are roughly known. Call `recompute` afterwards."""
    arcs = _arcs(state)
    fast = np.flatnonzero((arcs["scale"] == 0) & np.isfinite(arcs["rate_pps"]))
    rate_pps, old_pps = arcs["rate_pps"][fast], arcs["ceiling_pps"][fast]
    new_pps = np.minimum(old_pps, (arcs["load_pps"][fast] + rate_pps) / 2)
    arcs["fixed_s"][fast] += 0.5 / (rate_pps - new_pps) - 0.5 / (rate_pps - old_pps)
    arcs["ceiling_pps"][fast] = new_pps


class Tolls:
    """Prices on links, which rise while a link is crowded and fall while it is not."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._free_pps = _arcs(state)["free_pps"].copy()
        self._tolls = np.zeros(len(self._free_pps))
        chains = state.chains
        worth = np.median(chains["worth"])
        hop_cost = max(state.run.price_per_pps * np.median(chains["rate_pps"]), 1e-3 * worth)
        self._step = _TOLL_STEP * worth / hop_cost

    def adjust(self) -> None:
        state, arcs = self._state, _arcs(self._state)
        with np.errstate(invalid="ignore"):
            reserved = np.nan_to_num(1 - arcs["free_pps"] / self._free_pps)
        used = np.maximum(reserved, arcs["load_pps"] / arcs["rate_pps"])
        if len(state.chains) < FEWEST_CHAINS:
            # Splitting by choice, and not only when blocked, is too slow to pay with more chains.
            queueing = (used * (arcs["scale"] > 0)).max(initial=0.0) > 0.1
            state.run.split_odds = 0.2 if state.run.blocked or queueing else 0.02
        else:
            # The tables serve both directions, so both pay for the busier one.
            busier = np.repeat(used.reshape(-1, 2).max(axis=1), 2)
            self._charge(np.maximum(0.0, self._tolls + self._step * (busier - _CROWDED)))

    def lift(self) -> None:
        self._charge(np.zeros_like(self._tolls))

    def _charge(self, tolls: np.ndarray) -> None:
        changed = not np.array_equal(tolls, self._tolls)
        _arcs(self._state)["toll"] = self._tolls = tolls
        if changed:
            find_paths(self._state)
