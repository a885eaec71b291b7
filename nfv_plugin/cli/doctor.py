"""`nfvplace doctor`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from nfv_plugin.cli import console
from nfv_plugin.errors import ExitCode, MachineError

if TYPE_CHECKING:
    from emulation.machine import Check


@click.command("doctor")
@click.pass_context
def command(context: click.Context) -> None:
    """Check that this machine can deploy, and say what to run if not."""
    from emulation.machine import examine
    from nfv_plugin.deployment.readiness import sudo_line

    checks = list(examine(sudo_line(["doctor"])))
    if not any(check.fix for check in checks):
        checks.append(_deployment())
    rows = [("FAIL" if c.fix else "ok", c.name, f"{c.found}; {c.fix}" if c.fix else c.found) for c in checks]
    console.table(("", "check", "found"), rows, "<<<")
    if any(check.fix for check in checks):
        context.exit(ExitCode.CANNOT_RUN)

    from emulation.pace import calibrate

    machine = calibrate()
    console.say(
        f"\nReady to deploy. Cores: {machine.cores}, each good for {1 / machine.hop_cost_s:,.0f} hops/s."
    )


def _deployment() -> Check:
    """Whatever the other checks have missed, this meets."""
    from emulation.machine import SEE_DOCTOR, Check
    from nfv_plugin.deployment.smallest import try_deploying

    try:
        return Check("deployment", f"{try_deploying()} packets crossed a network of two nodes")
    except (MachineError, OSError) as error:
        fix = "mend that, or use a virtual machine or a container started with --privileged"
        return Check("deployment", str(error).removesuffix(SEE_DOCTOR), fix)
