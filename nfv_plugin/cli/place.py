"""`nfvplace place`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from nfv_plugin.cli import console
from nfv_plugin.cli.placing import open_scenario, place_with_progress, placement_options, require_all_option
from nfv_plugin.cli.plan_text import show_accepted, show_rejected, show_totals
from nfv_plugin.errors import ExitCode


@click.command("place")
@click.argument("scenario_path", metavar="SCENARIO", type=click.Path(path_type=Path))
@placement_options
@require_all_option
@click.option("-o", "--output", type=click.Path(path_type=Path), help="Write the plan to this JSON file.")
def command(scenario_path: Path, output: Path | None, require_all: bool, **options: Any) -> None:
    """Choose which chains to accept, and where they run.

    SCENARIO is a file, or the name of an example such as bteurope. Exits 1 if a required chain is rejected.
    """
    from nfv_plugin.formats.output import check_writable
    from nfv_plugin.formats.saved.plan_file import save_plan

    if output:
        check_writable(output)
    scenario = open_scenario(scenario_path, require_all)
    for assumption in scenario.assumptions:
        console.note(f"assumed: {assumption}")
    plan = place_with_progress(scenario, **options)
    if output:
        save_plan(plan, output)
    show_accepted(plan)
    show_rejected(plan)
    show_totals(plan)
    if output:
        console.note(f"Wrote {output}")
    if plan.required_rejected:
        click.get_current_context().exit(ExitCode.VIOLATED)
