"""A result on the terminal."""

from __future__ import annotations

import math
import textwrap
from collections import Counter, defaultdict

from nfv_plugin.cli import console
from nfv_plugin.formats.units import format_time
from nfv_plugin.model.result import ChainResult, Distribution, Estimate, Result

CAUSES_SHOWN = 20
WIDTH = 110


def show_result(result: Result) -> None:
    if result.chains:
        header = "chain", "limit", "predicted", f"{result.kind} mean", "p99", "loss", "estimate", "verdict"
        model = result.plan.scenario.model
        console.table(header, (_row(name, each, model) for name, each in result.chains.items()), "<>>>>>><")
        console.say()
        _show_causes(result)
        console.say(_method(result))
        counts = Counter(chain.verdict for chain in result.chains.values())
        totals = ", ".join(f"{counts[each]} {each}" for each in ("met", "violated", "inconclusive"))
        console.say(f"{totals}{' (cut short)' if result.cut_short else ''}.")
    for note in result.notes:
        console.say(textwrap.fill(f"Note: {note}.", WIDTH, subsequent_indent="  "))


def _row(name: str, chain: ChainResult, model: str) -> list[str]:
    seen = chain.measured or chain.simulated
    return [
        name,
        _time(chain.max_delay_s),
        _time(chain.predicted_s[model]),
        _with_interval(seen),
        _time(seen.p99_s) if seen else "-",
        f"{chain.loss:.1%}" if chain.sent else "-",
        _with_interval(chain.estimate),
        chain.verdict,
    ]


def _with_interval(mean: Distribution | Estimate | None) -> str:
    if mean is None:
        return "-"
    if not 0 < mean.mean_s < math.inf:
        return _time(mean.mean_s)
    spread = (mean.ci_s[1] - mean.mean_s) / mean.mean_s
    return f"{_time(mean.mean_s)} ±{f'{spread:.1%}' if math.isfinite(spread) else '?':>5}"


def _time(seconds: float) -> str:
    return format_time(seconds) if math.isfinite(seconds) else "unbounded"


def _show_causes(result: Result) -> None:
    names = defaultdict(list)
    for name, chain in sorted(result.chains.items(), key=lambda item: item[1].verdict != "violated"):
        if chain.cause:
            names[chain.verdict, chain.cause].append(name)
    for (verdict, cause), chains in list(names.items())[:CAUSES_SHOWN]:
        who = chains[0] if len(chains) == 1 else f"{chains[0]} and {len(chains) - 1} more"
        first, *details = (
            cause.split("; ") if verdict == "violated" or result.chains[chains[0]].culprits else [cause]
        )
        console.say(textwrap.fill(f"{who}: {verdict}: {first}.", WIDTH, subsequent_indent="  "))
        for detail in details:
            console.say(textwrap.fill(detail, WIDTH, initial_indent="  - ", subsequent_indent="    "))
    if len(names) > CAUSES_SHOWN:
        console.say("The result file (-o) has every other cause.")
    if names:
        console.say()


def _method(result: Result) -> str:
    packets = sum(chain.sent for chain in result.chains.values())
    if result.kind == "simulated":
        return f"Simulated, not measured: {packets:,} packets in the twin. Intervals are 95%."
    late = (
        f", median lateness {format_time(result.fidelity.lateness_p50_wall_s)} a hop"
        if result.fidelity
        else ""
    )
    queued = sum(chain.queued for chain in result.chains.values())
    late += f"; {queued:,} more packets were still queued" if queued else ""
    return (
        f"Measured {packets:,} packets in {result.duration_wall_s:.1f} s "
        f"at time scale {result.time_scale:g}, {result.link_delay} link delay{late}.\n"
        "Verdicts rest on the estimate: the long-run mean that these packets point to. Intervals are 95%."
    )
