"""Judging a chain's HTTP requests, beside its packets.

A request's delay has two parts. The modelled queues and links take the time scale times as long as in the
scenario, and real VNFs take what they take. Direct requests pass only the real VNFs, which tells them apart.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from emulation.http.messages import Outcome
from emulation.queues import QueueNetwork
from nfv_plugin.formats.units import format_time
from nfv_plugin.model.result import ChainResult, Culprit, Distribution, Estimate, Requests, Verdict
from nfv_plugin.verdicts import allowance
from nfv_plugin.verdicts.batches import Batches, Mean
from nfv_plugin.verdicts.course import follow
from nfv_plugin.verdicts.delays import Delays
from nfv_plugin.verdicts.loss import Loss, is_rising
from nfv_plugin.verdicts.standing import NOTABLE_JUMP

FEWEST_REQUESTS, FEWEST_TO_CHECK = 20, 3
FIRST_SPAN_S = 0.1
STRICT_ALPHA = 0.005
"""No twin takes the noise out of requests, and batches understate it."""
SEVERITY: dict[Verdict, int] = {"met": 0, "inconclusive": 1, "violated": 2}


@dataclass(frozen=True, kw_only=True)
class RequestLog:
    """What is known of one chain's requests. Times are wall-clock, and count from the start of the run."""

    outcomes: Sequence[Outcome]
    rehearsed: Sequence[Sequence[Outcome]] = ()
    """The direct ones while each of its real instances was loaded alone."""
    time_scale: float = 1.0
    loading_s: float = 0.0
    """How much longer its packets took in real VNFs at their true rate than in the run."""
    routers: int = 0
    """Each may open a connection of its own, whose handshake crosses the rest of the chain once more."""
    suspects: tuple[Culprit, ...] = ()
    """The instances that end connections, or if none does, all the real ones."""
    machine_s: float = 0.0
    """The most that the machine could have added to their mean."""

    def delays(self, is_direct: bool) -> list[Outcome]:
        return [each for each in self.outcomes if each.is_direct == is_direct and each.has_arrived]


@dataclass(frozen=True)
class RequestVerdict:
    verdict: Verdict
    cause: str | None = None
    culprits: tuple[Culprit, ...] = ()
    is_final: bool = True
    """Whether more requests could not change it."""


def add_requests(
    chain: ChainResult, log: RequestLog, queues: QueueNetwork, flow: int, alpha: float
) -> ChainResult:
    """The worse of the verdicts on the chain's packets and on its requests."""
    found, estimate = judge_requests(chain, log, alpha), _estimate(chain, log, alpha)
    requests = Requests(
        sent=len(log.outcomes),
        failed=sum(each.failure is not None for each in log.outcomes),
        measured=_distribution(log, queues, flow),
        estimate=estimate,
    )
    if SEVERITY[found.verdict] > SEVERITY[chain.verdict]:
        chain = replace(chain, verdict=found.verdict, cause=found.cause, culprits=found.culprits)
    return replace(chain, requests=requests)


def judge_requests(chain: ChainResult, log: RequestLog, alpha: float) -> RequestVerdict:
    limit_s, estimate = chain.max_delay_s, _estimate(chain, log, min(alpha, STRICT_ALPHA))
    failures = [_failures(each) for each in (log.outcomes, *log.rehearsed)]
    for loss, outcomes in zip(failures, (log.outcomes, *log.rehearsed), strict=True):
        if loss.is_too_high(alpha):
            return _failed("violated", outcomes, log)
    # However few crossed the whole chain, none can be quicker than it is through the real VNFs alone.
    least_s = _mean(log.delays(True)).interval(min(alpha, STRICT_ALPHA))[0]
    if max(estimate.ci_s[0] if estimate else 0.0, least_s) - log.machine_s > limit_s:
        return _too_slow(chain, log, estimate)
    if not estimate and (log.suspects or any(each.lost for each in failures)):
        few = f"only {len(log.delays(False))} HTTP requests crossed the whole chain, too few to judge"
        return RequestVerdict("inconclusive", f"{few}; run longer", is_final=False)
    if not estimate:  # with no real VNF on their way, they fare as its packets do
        return RequestVerdict("met")
    if any(each.lost and not each.is_low(alpha) for each in failures):
        return replace(
            _failed("inconclusive", max((log.outcomes, *log.rehearsed), key=_failed_share), log),
            is_final=False,
        )
    witnesses = sum(each.sent for each in failures) if log.suspects else math.inf
    if not any(each.lost for each in failures) and not replace(failures[0], witnesses=witnesses).is_low(
        alpha
    ):
        why = f"{witnesses} HTTP requests are too few to show that hardly any fail"
    elif log.suspects and not _has_settled(log, limit_s):
        why = "the delay of its HTTP requests has not settled"
    elif estimate.ci_s[1] <= limit_s:
        return RequestVerdict("met")
    elif math.isinf(estimate.ci_s[1]):
        why = "there is no upper bound yet on the delay of its HTTP requests"
    else:
        low, high = (
            format_time(max(each, 0)) for each in (estimate.ci_s[0] - log.machine_s, estimate.ci_s[1])
        )
        why = f"its limit lies within the interval for its HTTP requests, {low} to {high}"
    return RequestVerdict("inconclusive", f"{why}; run longer", is_final=False)


def _estimate(chain: ChainResult, log: RequestLog, alpha: float) -> Estimate | None:
    """The requests' own mean, moved as far as the packets' long-run mean is from their measured one."""
    through, scale = log.delays(False), log.time_scale
    direct, is_few = log.delays(True), len(through) < FEWEST_REQUESTS
    lacks_direct = len(direct) < FEWEST_REQUESTS and (is_few or (scale != 1 and bool(log.suspects)))
    if len(through) < FEWEST_TO_CHECK or lacks_direct or not (chain.estimate and chain.measured):
        return None
    if math.isinf(chain.estimate.mean_s):
        return Estimate(mean_s=math.inf, ci_s=(0.0, math.inf))
    mean = _scaled(_mean(through), 1 / scale)
    inside = _mean(direct)
    if scale != 1 and direct:
        in_run = inside
        loaded = [_mean(own) for each in log.rehearsed if (own := [o for o in each if o.has_arrived])]
        slowest = max(loaded, key=lambda each: each.value, default=in_run)
        mean, inside = (
            mean.plus(_scaled(in_run, 1 - 1 / scale)),
            max(in_run, slowest, key=lambda each: each.value),
        )
        if (more_s := slowest.value - in_run.value - max(log.loading_s, 0.0)) > 0:
            mean = mean.plus(replace(slowest, value=more_s))
    unseen_s = chain.estimate.mean_s - chain.measured.mean_s
    mean_s, (below_s, above_s) = max(mean.value + unseen_s, 0.0), mean.margins(alpha)
    waited_s = sum(each.delay_s for each in log.outcomes if not each.has_arrived) / len(log.outcomes)
    if is_few:  # they only confirm that no request crosses the chain more often than its handshakes make it
        most_s = inside.interval(alpha)[1] + (1 + log.routers) * chain.estimate.ci_s[1] + waited_s
        return Estimate(mean_s=mean_s, ci_s=(0.0, most_s if mean_s <= most_s else math.inf))
    below_s += chain.estimate.mean_s - chain.estimate.ci_s[0] + log.routers * max(-unseen_s, 0.0)
    above_s += chain.estimate.ci_s[1] - chain.estimate.mean_s + log.routers * max(unseen_s, 0.0) + waited_s
    return Estimate(mean_s=mean_s, ci_s=(max(mean_s - below_s, 0.0), mean_s + above_s))


def _has_settled(log: RequestLog, limit_s: float) -> bool:
    outcomes = log.delays(True) or log.delays(False)
    per_s = len(outcomes) / max(each.sent_s for each in outcomes)
    noise_s = allowance.MOST_FUNCTION_NOISE_S
    jump_s = NOTABLE_JUMP * limit_s
    return follow(_series(outcomes), 0, noise_s=noise_s, jump_s=jump_s, load_pps=per_s, wary=False).is_steady


def _too_slow(chain: ChainResult, log: RequestLog, estimate: Estimate | None) -> RequestVerdict:
    inside_s, packets_s = _mean(log.delays(True)).value, chain.estimate.mean_s if chain.estimate else 0.0
    mean_s = max(estimate.mean_s if estimate else 0.0, inside_s)
    parts = [
        f"its HTTP requests take {format_time(mean_s)}, over the limit of {format_time(chain.max_delay_s)}"
    ]
    if log.suspects:
        parts.append(
            f"they take {format_time(max(mean_s - packets_s, 0))} longer than its packets, at {_names(log)}"
        )
    if log.routers and log.delays(True) and 2 * inside_s < mean_s - packets_s:
        parts.append(
            f"only {format_time(inside_s)} is inside real VNFs: a proxy that opens a connection for each "
            "request crosses the rest of the chain twice"
        )
    culprits = tuple(replace(each, extra_s=max(mean_s - packets_s, 0)) for each in log.suspects)
    return RequestVerdict("violated", "; ".join(parts), culprits)


def _failed(verdict: Verdict, outcomes: Sequence[Outcome], log: RequestLog) -> RequestVerdict:
    reasons = Counter(each.failure for each in outcomes if each.failure)
    (reason, count), where = reasons.most_common(1)[0], f"; they pass {_names(log)}" if log.suspects else ""
    text = f"{reasons.total()} of {len(outcomes)} HTTP requests failed; {count} of them {reason}{where}"
    return RequestVerdict(verdict, text if verdict == "violated" else f"{text}; run longer", log.suspects)


def _names(log: RequestLog) -> str:
    return f"instance {' or '.join(each.name for each in log.suspects)}"


def _failed_share(outcomes: Sequence[Outcome]) -> float:
    return sum(each.failure is not None for each in outcomes) / max(len(outcomes), 1)


def _failures(outcomes: Sequence[Outcome]) -> Loss:
    failed = [float(each.failure is not None) for each in outcomes]
    series = _series(outcomes, failed)
    return Loss(
        lost=round(sum(failed)), sent=len(failed), spread=series.mean(0), is_rising=is_rising(series, 0)
    )


def _series(outcomes: Sequence[Outcome], values: Sequence[float] | None = None) -> Batches:
    series, sent_s = Batches(1, FIRST_SPAN_S), np.array([each.sent_s for each in outcomes])
    values = [each.delay_s for each in outcomes] if values is None else values
    series.add(np.zeros(len(outcomes), np.int64), sent_s - sent_s.min(initial=math.inf), np.array(values))
    return series


def _mean(outcomes: Sequence[Outcome]) -> Mean:
    return _series(outcomes).mean(0)


def _scaled(mean: Mean, factor: float) -> Mean:
    return replace(
        mean, value=mean.value * factor, error=mean.error * abs(factor), excess=mean.excess * abs(factor)
    )


def _distribution(log: RequestLog, queues: QueueNetwork, flow: int) -> Distribution | None:
    through, delays = log.delays(False), Delays(queues, FIRST_SPAN_S / log.time_scale)
    times_s = np.array([(each.sent_s, each.delay_s) for each in through]).reshape(-1, 2) / log.time_scale
    delays.add(np.full(len(through), flow), times_s[:, 0].clip(0), times_s[:, 1])
    return delays.distribution(flow)
