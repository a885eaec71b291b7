"""A result's phases on the terminal."""

from __future__ import annotations

import textwrap

from nfv_plugin.cli import console
from nfv_plugin.cli.change_text import show_changes
from nfv_plugin.cli.plan_text import show_required
from nfv_plugin.cli.verdicts import WIDTH, show_result
from nfv_plugin.model.result import Result
from nfv_plugin.reports.phases import chains_by_phase, describe_phase, name_of, skipped_sentence

ROWS_SHOWN = 40


def show_phases(result: Result) -> None:
    """Each in turn, and then the chains against them all."""
    for before, phase in zip(result.stages, result.phases, strict=False):
        console.say()
        console.say(
            textwrap.fill(f"Phase {phase.name}: {describe_phase(phase)}.", WIDTH, subsequent_indent="  ")
        )
        console.say()
        if phase.plan.changes:
            show_changes(before.plan, phase.plan)
        show_result(phase, is_brief=True)
        show_required(phase.plan)
    if result.phases:
        console.say()
        _show_grid(result)
    if result.phases_skipped:
        console.say(textwrap.fill(skipped_sentence(result), WIDTH, subsequent_indent="  "))


def _show_grid(result: Result) -> None:
    chains, left_out = chains_by_phase(result, ROWS_SHOWN)
    rows = [[name, *(each or "-" for each in states)] for name, states in chains.items()]
    more = [[f"and {left_out:,} more", *[""] * len(result.stages)]] if left_out else []
    times = [f"{each.apply_wall_s:.2f} s" for each in result.phases if each.apply_wall_s is not None]
    last = [["applied in", "", *times]] if len(times) == len(result.phases) else []
    header = ["chain", *map(name_of, result.stages)]
    console.table(header, [*rows, *more, *last], "<" * len(header))
