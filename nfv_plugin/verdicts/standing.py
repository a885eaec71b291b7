"""Whether a twin's long-run mean may stand in for a chain, and if not, what the packets alone can show."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from emulation.queues import Floats, QueueNetwork
from nfv_plugin.verdicts.allowance import reordering_s
from nfv_plugin.verdicts.batches import Batches, Mean
from nfv_plugin.verdicts.course import follow, least_mean_s
from nfv_plugin.verdicts.long_run import RELAXATIONS

FUNCTION_RELAXATIONS = 20
"""Fewer than a modelled queue needs, since the twin takes out most of the noise."""
CHANCE_ERRORS = 3
"""Two packets that swap places in a queue leave a residual that is large but rare."""
NOTABLE_JUMP = 0.05
"""Of the room under the limit."""
GROWING = "its delay is still growing"


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """Packets beside their twins. Arrays go by flow."""

    queues: QueueNetwork
    """The twin's."""
    delays: Batches
    residuals: Batches
    seconds: float
    noise_s: Floats
    """How much of a residual the machine can explain."""
    stall_s: Floats
    """How far one stall could lift the last few residuals."""
    at_true_speed: NDArray[np.bool_]
    """Whether it passes a real VNF at its whole rate, whose queue the run must see settle."""
    is_suspect: NDArray[np.bool_]
    """Whether it meets something that the twin lacks, and that can add delay."""
    is_lightened: NDArray[np.bool_]
    """Whether it meets less traffic than its twin, because some was lost."""
    relaxation_s: Floats
    is_all_modelled: bool = False
    """Whether the network reads back as planned, has no real VNF and has missed no packet."""

    @cached_property
    def stray_s(self) -> Floats:
        """Nothing is put down to chance once anything could really be growing."""
        return reordering_s(self.queues) * self.is_all_modelled


@dataclass(frozen=True, kw_only=True)
class Standing:
    """The fields of `Evidence` that a comparison decides."""

    residual: Mean
    departs: bool = False
    unsettled: str | None = None
    least_s: float | None = None
    leeway_s: float = 0.0
    twin_is_floor: bool = False


def stand(seen: Comparison, flow: int, limit_s: float, wary: bool) -> Standing:
    queues, noise_s = seen.queues, float(seen.noise_s[flow])
    visited = queues.visited_by(flow)
    load_pps = float(queues.load_pps[visited].max())
    room_s = float(limit_s - queues.mean_delay_s[flow])
    jump_s = max(float(seen.stall_s[flow]), NOTABLE_JUMP * room_s)
    trace = partial(
        follow, seen.residuals, flow, noise_s=noise_s, jump_s=jump_s, load_pps=load_pps, wary=wary
    )
    course = trace()
    residual, is_real = course.mean, bool(seen.at_true_speed[flow])
    explained_s = noise_s + (0 if is_real else CHANCE_ERRORS * residual.error)
    is_slower = residual.value > explained_s or bool(seen.is_suspect[flow])
    is_faster = residual.value < -explained_s or bool(seen.is_lightened[flow])
    if course.is_growing and not is_slower:  # reordering scatters packets, but leaves their mean alone
        course = trace(stray_s=min(float(seen.stray_s[flow]), room_s - max(residual.value, 0.0)))
    if not (is_slower or is_faster or is_real or course.is_growing):
        return Standing(residual=residual)

    queues_settled = RELAXATIONS * seen.relaxation_s[flow] <= seen.seconds
    function_s = queues.relaxation_s[visited][queues.is_real[visited]].max(initial=0)
    functions_settled = not is_real or FUNCTION_RELAXATIONS * function_s <= seen.seconds
    departs = is_slower or is_faster or course.is_growing
    if course.is_steady and functions_settled and (queues_settled or not departs):
        return Standing(residual=residual, departs=departs or is_real)

    if course.is_growing:
        unsettled = GROWING
    elif is_real and not (course.is_steady and functions_settled):
        unsettled = "the run was too short for the delay in its real VNFs to settle"
    elif is_slower:
        unsettled = "the network departs from the plan, and the run was too short for that to settle"
    else:
        unsettled = None  # with less traffic, its delay can settle at no more than the twin's
    return Standing(
        residual=residual,
        departs=True,
        unsettled=unsettled,
        least_s=least_mean_s(seen.delays, flow, limit_s, queues),
        leeway_s=max(-residual.value, 0.0),
        twin_is_floor=residual.value > 0 and not (is_real or is_faster or seen.is_suspect[flow]),
    )
