"""The records that the search works on.

Hypervisors, link directions (arcs) and instances are all queues, numbered in that order, so a
node's number is also its hypervisor's. An accepted chain is a row of visits to queues: for each
VNF its instance and then its hypervisor, and after those the arcs of each hop.
"""

from __future__ import annotations

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

NONE = -1
"""No such thing. As an index it finds the last row, which some tables keep for the purpose."""

MOST_OPTIONS = 24
"""Room for the places that one insertion weighs for one VNF."""


class Move(IntEnum):
    """The ways to ruin a plan. The kernel relies on their order."""

    RELATED = 0
    """Take out a few chains that compete with each other."""
    PUSH_IN = 1
    """Accept a rejected chain, taking out those in its way."""
    PUSH_AROUND = 2
    """The same for any chain, which may so get a better path."""
    CLOSE = 3
    OPEN = 4
    CLEAR_NODES = 5
    """Close every instance on one node or two."""
    SHIFT = 6
    """The most promising of several moves or swaps of instances. Their chains go with them."""
    MOVE = 7
    """Move an instance, whatever it displaces."""
    SWAP_NODES = 8
    FOLLOW_SKETCH = 9
    """Build, in the empty plan, what the stages name."""
    REDO_CHAIN = 10
    """Place one chain anew and touch no other."""
    DROP_CHAIN = 11
    ADMIT = 12
    """Offer a place to the chain at `run.cursor`."""


def _record(reals: str = "", integers: str = "", flags: str = "", integer: str = "i8") -> np.dtype:
    kinds = ((reals, "f8"), (integers, integer), (flags, "?"))
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


QUEUE = _record(
    # The wait is fixed_s + scale / (rate_pps − load_pps), and the load stays within ceiling_pps.
    "rate_pps ceiling_pps load_pps wait_s fixed_s scale"
    # Arcs only: what can still be reserved, and a surcharge in hops for being crowded.
    " free_pps toll"
    # Instances only: about how much more load its visitors could bear.
    " room_pps",
    # `node` is where an instance runs (NONE while closed) or where an arc leads. `sibling` is the
    # next instance of that type on that node, or the next arc from the same node.
    "first_visit visitors node sibling type",
    # Whether the queue keeps a list of its visits.
    "listed",
)
VISIT = _record("share", "queue chain next previous hop", "waits", integer="i4")
NODE = _record("cpu memory_gb storage_gb cost", "instances first_arc")
"""The resources are those still free."""
TYPE = _record("cpu memory_gb storage_gb cost price node_share knee_pps stiffness slope fee")
"""`price` is what one packet/s of capacity is thought to be worth; `node_share` is the part of an
average host that an instance takes. The rest shape the strain; `fee` is its part for being open.
"""
CHAIN = _record(
    # `worth` is revenue net of the least bandwidth, and `merit` is worth for the capacity needed.
    # `spare_s` is the budget that the fastest path leaves.
    "slack_s rate_pps budget_s revenue bandwidth_cost worth merit spare_s rank",
    # The chain's row of visits starts at `row` and has `length` of `width` in use: 0 if rejected.
    "source target vnfs first_stage row length width near_count saved_at saved_length waiting_at",
    "touched repeats",
)
STAGE = _record("reserved_pps", "type instance node")
"""A hop and the VNF that it leads to. A chain's last stage has no VNF.

`instance` is where the VNF ran before the current move, or should run; `node` is for sketches.
"""
LEG = np.dtype([(name, "f4") for name in ("fast_s", "fast_hops", "cheap_s", "cheap_hops")])
"""The fastest and the cheapest path between two nodes."""
REACH = _record("distance delay_s hops", "arc")
HEAP_ITEM = _record("distance", "node")
OPTION = _record("cost whim wait_s hypervisor_s score spent delay_s", "instance node parent", "cheap crowded")
"""A place for one VNF, and the best way found to get there. `instance` is NONE for a new one."""
LAYER = _record("later_s later_cost", "listed options chosen")
RELOCATION = _record(integers="instance node")
RUN = _record(
    # Totals. The search maximises gain − strain, and only changes of strain and delay_s mean anything.
    "gain strain delay_s"
    # Of the scenario: gains within `tie` are equal, and a cheap path counts a hop as `hop_s` of delay.
    " tie price_per_pps hop_s"
    # Of the schedule: hypervisors' waits are rounded up to `step_s`.
    " temperature stop_above step_s least_merit split_odds detour_share"
    # Of the current move: `blink` is the chance of overlooking a host.
    " opening_share delay_price noise blink",
    # Counters: `work` stands in for time, and `blocked` counts hops that found their path full.
    "random work moves blocked cursor"
    # The lengths of the lists of the same names.
    " touched relocations saved waiting"
    # `crowd` chains fill an instance. An insertion looks at `reach` hosts for `breadth` options a VNF.
    " hosts first_instance crowd reach breadth"
    # Of the current move: the hosts that it is about, and the chain that goes in first.
    " focus other_focus leader",
    # `exclusive` forbids shared instances; `polishing` breaks ties by delay.
    "physical exclusive polishing late splits",
)


class State(NamedTuple):
    """A scenario, a plan for it that is valid between moves, and scratch space."""

    run: Any
    """One RUN record: totals, settings and the lengths of the lists below."""
    queues: np.ndarray
    visits: np.ndarray
    nodes: np.ndarray
    """Nodes that may host come first."""
    types: np.ndarray
    chains: np.ndarray
    stages: np.ndarray
    first_instance: np.ndarray
    """By type and node. The closed instances of a type are on node NONE."""
    room_pps: np.ndarray
    """By type and node: the most room in any instance, or −1 if there is none."""
    fitting: np.ndarray
    """By type and node: whether one more instance fits."""
    waiting: np.ndarray
    """The rejected chains."""

    legs: np.ndarray
    """By node and host. A missing endpoint is node NONE, which is next to every host."""
    toward: np.ndarray
    """The next arc, by kind of path (0 is the fastest), host to reach and node."""
    near: np.ndarray
    """For each chain, then for each host, the hosts in order of the detour that they take."""
    move_odds: np.ndarray
    """Cumulative, by kind of move."""

    touched: np.ndarray
    """The chains that the current move may have changed."""
    saved: np.ndarray
    """Their visits as they were."""
    relocations: np.ndarray
    shortlist: np.ndarray
    options: np.ndarray
    layers: np.ndarray
    reach: np.ndarray
    heap: np.ndarray
