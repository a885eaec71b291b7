"""`nfvplace check`."""

from __future__ import annotations

from dataclasses import astuple, replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from nfv_plugin.cli import console
from nfv_plugin.cli.plan_text import format_limit, limit_rows, show_totals, used_share
from nfv_plugin.errors import ExitCode
from nfv_plugin.formats.wording import counted

if TYPE_CHECKING:
    from nfv_plugin.model.plan import Plan

CHAINS_SHOWN = 20


@click.command("check")
@click.argument("scenario_path", metavar="SCENARIO", type=click.Path(path_type=Path))
@click.argument("plan_path", metavar="PLAN", type=click.Path(path_type=Path))
@click.option(
    "-o", "--output", type=click.Path(path_type=Path), help="Write the recomputed plan to this file."
)
def command(scenario_path: Path, plan_path: Path, output: Path | None) -> None:
    """Recompute any plan, and list the rules that it breaks.

    Exits 1 if it breaks any, and 2 if it does not fit the scenario at all.
    """
    from nfv_plugin.formats.output import check_writable
    from nfv_plugin.formats.saved.plan_file import load_plan, save_plan
    from nfv_plugin.formats.scenario.reader import load_scenario
    from nfv_plugin.model.plan import Plan
    from topologies import locate

    if output:
        check_writable(output)
    scenario = load_scenario(locate(scenario_path))
    for assumption in scenario.assumptions:
        console.note(f"assumed: {assumption}")
    plan = load_plan(plan_path, scenario)
    if output:
        save_plan(_with_reasons(plan), output)
    _show_delays(plan)
    # Show only what was recomputed here, and nothing that the file claims.
    show_totals(
        Plan(scenario=scenario, placement=replace(plan.placement, bound=None, stopped=None, notes=()))
    )
    _show_faults(plan)
    if output:
        console.note(f"Wrote {output}")
    if plan.evaluation.faults:
        click.get_current_context().exit(ExitCode.VIOLATED)


def _with_reasons(plan: Plan) -> Plan:
    """Explain the rejections that the plan does not, which takes a plan with no faults."""
    placement, given = plan.placement, plan.placement.reasons or {}
    silent = [name for name in plan.scenario.chains if name not in placement.accepted and name not in given]
    if not silent or plan.evaluation.faults:
        return plan
    from nfv_plugin.placement.reasons import explain

    found = explain(plan.scenario, placement, plan.evaluation, silent)
    return replace(plan, placement=replace(placement, reasons={**given, **found}))


def _show_delays(plan: Plan) -> None:
    from nfv_plugin.formats.units import format_time

    delays, names = plan.evaluation.delays, list(plan.evaluation.delays)
    if len(names) > CHAINS_SHOWN:
        names = sorted(names, key=lambda name: -used_share(plan, name))[:CHAINS_SHOWN]
        console.say(f"The {CHAINS_SHOWN} accepted chains that use most of their limits:")
    rows = []
    for name in names:
        parts = [format_time(each) for each in astuple(delays[name])]
        for label, limit_s, found_s in limit_rows(plan, name):
            rows.append((label, format_limit(limit_s), format_time(found_s), *parts))
            parts = [""] * len(parts)
    if rows:
        console.table(("chain", "limit", "predicted", "hypervisors", "instances", "links"), rows, "<>>>>>")
        console.say()


def _show_faults(plan: Plan) -> None:
    faults = plan.evaluation.faults
    console.say(f"Found {counted(len(faults), 'fault')}:" if faults else "The plan breaks no rule.")
    for fault in faults:
        console.say(f"  {fault.message}")
    if any(fault.kind == "structure" for fault in faults):
        console.say("A chain that cannot be built as planned is left out of the gain and the loads.")
