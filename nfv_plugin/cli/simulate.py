"""`nfvplace simulate`."""

from __future__ import annotations

from typing import Any

import click

from nfv_plugin.cli import console
from nfv_plugin.cli.judging import Request, judging_options


@click.command("simulate")
@judging_options
@click.pass_context
def command(context: click.Context, /, **options: Any) -> None:
    """Judge each chain in simulation alone, without root.

    SCENARIO is a file, or the name of a bundled example (default: bteurope).
    """
    from nfv_plugin.verdicts.simulate import simulate
    from nfv_plugin.warming import compiling_beside

    request = Request.read(**options)
    with compiling_beside("simulate"):
        plan = request.plan()
        phases = request.phases(plan)
    with console.progress_bar() as progress:
        result = simulate(plan, seed=request.seed, phases=phases, progress=progress)
    context.exit(request.finish(result))
