"""`nfvplace compile`."""

from __future__ import annotations

import time

import click

from nfv_plugin.cli import console


@click.command("compile")
def command() -> None:
    """Compile the hot loops now, so that the first real run is quick.

    The data plane is compiled only for a user who can deploy.
    """
    from nfv_plugin.warming import compile_everything

    started_s = time.monotonic()
    console.note("Compiling whatever is not yet cached for this machine.")
    compile_everything()
    console.say(f"Ready after {time.monotonic() - started_s:.0f} s.")
