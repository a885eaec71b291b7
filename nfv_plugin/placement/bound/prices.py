"""A Lagrangian bound: put prices on instances, hypervisors and delay, and let all act alone.

Each chain buys the cheapest way through the network, and each node sells its most profitable
packing. At any prices their profits add up to at least the best gain, so the search for low ones
needs no proof of convergence.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from nfv_plugin.placement.bound.kernel import OPEN_END, Market, Resources, best_responses
from nfv_plugin.placement.packing import Packing
from nfv_plugin.placement.substrate import Floats, Prospect

ROUNDS = 600
STEPS = 1.5e10
"""Inner-loop steps in all; a large scenario gets fewer rounds."""
FIRST_RATE, LAST_RATE = 0.15, 0.002
FAR = 1e12
"""In place of an infinite distance, which a price of 0 would turn into NaN."""


def falling_bounds(packing: Packing, prospects: list[Prospect]) -> Iterator[tuple[float, float]]:
    """A valid bound after each round, with the fraction of the work done."""
    substrate, market, sellers = packing.substrate, _market(packing, prospects), _Sellers(packing)
    scale = _typical_price(market)
    budget_s = np.array([max(p.budget_s, 1e-12) for p in prospects])
    premium, hypervisor, scarcity = (
        _Descent(np.zeros(shape))
        for shape in (substrate.fits.shape, len(substrate.nodes), len(substrate.types))
    )
    log_delay = _Descent(np.full(len(prospects), -3.0))
    done, steps = 0.0, 0
    for round_ in range(1, ROUNDS + 1):
        prices = Resources(
            substrate.type_cost[:, None] + scale * (premium.value + scarcity.value[:, None]),
            scale * hypervisor.value,
            np.exp(log_delay.value) * market.revenue / budget_s,
        )
        demand = Resources(*map(np.zeros_like, prices))
        bought, work = best_responses(market, prices, demand)
        sold, supply, powered = sellers.respond(scale * premium.value, prices.hypervisor)
        steps += work
        done = min(max(round_ / ROUNDS, steps / STEPS), 1)
        yield bought + sold + scale * scarcity.value @ sellers.most_instances, done
        if done == 1:
            return
        rate = FIRST_RATE * (LAST_RATE / FIRST_RATE) ** done
        premium.step(demand.instance - supply, rate, 0, np.inf)
        hypervisor.step(demand.hypervisor - powered, rate, 0, np.inf)
        scarcity.step(demand.instance.sum(axis=1) - sellers.most_instances, rate, 0, np.inf)
        log_delay.step(demand.delay / budget_s, 5 * rate, -12, 5)


class _Descent:
    """Adam: each price moves at its own pace towards where its excess demand averages 0."""

    def __init__(self, value: Floats) -> None:
        self.value = value
        self._mean, self._square = np.zeros_like(value), np.zeros_like(value)
        self._steps = 0

    def step(self, excess: Floats, rate: float, lowest: float, highest: float) -> None:
        self._steps += 1
        self._mean += (excess - self._mean) * max(0.3, 1 / self._steps)
        self._square += (excess**2 - self._square) * max(0.03, 1 / self._steps)
        self.value = np.clip(self.value + rate * self._mean / np.sqrt(self._square + 1e-12), lowest, highest)


class _Sellers:
    def __init__(self, packing: Packing) -> None:
        substrate = packing.substrate
        patterns = [packing.covering_patterns(n) for n in range(len(substrate.nodes))]
        self._patterns = np.vstack(patterns)
        self._node = np.repeat(np.arange(len(patterns)), [len(each) for each in patterns])
        self._first = np.searchsorted(self._node, np.arange(len(patterns)))
        self._node_cost = substrate.node_cost
        self.most_instances = np.minimum(substrate.most_instances, packing.copies.sum(axis=1))

    def respond(self, premium: Floats, hypervisor: Floats) -> tuple[float, Floats, Floats]:
        """The nodes' total profit, the instances that they offer, and which are on."""
        income = (self._patterns * premium.T[self._node]).sum(axis=1)
        most = np.maximum.reduceat(income, self._first)
        best = np.maximum.reduceat(np.arange(len(income)) * (income == most[self._node]), self._first)
        profit = most + hypervisor - self._node_cost
        return float(profit[profit > 0].sum()), self._patterns[best].T * (profit > 0), 1.0 * (profit > 0)


def _typical_price(market: Market) -> float:
    """What the chains earn for each instance that they fill."""
    rate_pps = np.repeat(market.rate_pps, np.diff(market.first_vnf))
    filled = (rate_pps / market.fullest_instance_pps[market.vnf_type]).sum()
    return float(market.revenue.sum() / max(filled, 1))


def _market(packing: Packing, prospects: list[Prospect]) -> Market:
    substrate = packing.substrate
    reserved_pps = [p.chain.reserved_pps(hop) for p in prospects for hop in range(len(p.types) + 1)]
    return Market(
        times_s=np.minimum(substrate.idle_times.matrix(), FAR),
        links=np.minimum(substrate.link_counts.matrix(), FAR),
        type_rate_pps=substrate.type_rate_pps,
        fullest_instance_pps=packing.fullest_instance_pps,
        fullest_node_pps=packing.fullest_node_pps,
        instances_wait=substrate.scenario.model != "constant",
        first_vnf=np.cumsum([0, *(len(p.types) for p in prospects)]),
        vnf_type=np.concatenate([p.types for p in prospects]),
        hosts=np.vstack([p.hosts for p in prospects]),
        hop_price=substrate.scenario.price_per_pps * np.array(reserved_pps, float),
        ends=np.array([[OPEN_END if n is None else n for n in (p.source, p.target)] for p in prospects]),
        rate_pps=np.array([p.chain.rate_pps for p in prospects], float),
        revenue=np.array([p.chain.revenue for p in prospects], float),
        allowed_s=np.array([p.budget_s - p.hypervisor_s for p in prospects]),
        roaming_s=np.array([p.budget_s - p.queues_s for p in prospects]),
    )
