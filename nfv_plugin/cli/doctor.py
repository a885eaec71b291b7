"""`nfvplace doctor`."""

from __future__ import annotations

import click

from nfv_plugin.cli import console
from nfv_plugin.errors import ExitCode


@click.command("doctor")
@click.pass_context
def command(context: click.Context) -> None:
    """Check that this machine can deploy, and say what to run if not."""
    from emulation.machine import examine
    from nfv_plugin.deployment.readiness import sudo_line

    checks = list(examine(sudo_line(["doctor"])))
    rows = [("FAIL" if c.fix else "ok", c.name, f"{c.found}; {c.fix}" if c.fix else c.found) for c in checks]
    console.table(("", "check", "found"), rows, "<<<")
    if any(check.fix for check in checks):
        context.exit(ExitCode.CANNOT_RUN)

    from emulation.pace import calibrate

    machine = calibrate()
    console.say(
        f"\nReady to deploy. Cores: {machine.cores}, each good for {1 / machine.hop_cost_s:,.0f} hops/s."
    )
