"""A firewall in the kernel: a bridge between the two interfaces, filtered by nftables."""

from __future__ import annotations

import re
import shutil
import socket
import subprocess

import click

from emulation.functions.wire import interfaces

BRIDGE = "firewall"


def ruleset(blocked: list[tuple[str, int]]) -> str:
    rules = [f"{protocol} dport {port} counter drop" for protocol, port in blocked]
    hook = "type filter hook forward priority 0;"
    return "\n".join(["table bridge firewall {", "chain forward {", hook, *rules, "}", "}", ""])


def _ports(
    context: click.Context, parameter: click.Parameter, values: tuple[str, ...]
) -> list[tuple[str, int]]:
    blocked = []
    for value in values:
        match = re.fullmatch(r"(?:(tcp|udp)/)?([0-9]{1,5})", value)
        if not match or int(match[2]) > 65535:
            raise click.BadParameter(f"{value} is not a port; write tcp/23, udp/53, or 23 for both")
        blocked += [(protocol, int(match[2])) for protocol in ([match[1]] if match[1] else ["tcp", "udp"])]
    return blocked


@click.command()
@click.option(
    "--block", multiple=True, metavar="[tcp/|udp/]PORT", callback=_ports, help="A destination port to drop."
)
def main(block: list[tuple[str, int]]) -> None:
    """Set up an nftables firewall between $NFV_IN and $NFV_OUT, and leave it to the kernel."""
    from pyroute2 import IPRoute, NetlinkError

    names = interfaces()
    if not shutil.which("nft"):
        raise click.ClickException("nft was not found; run: sudo apt-get install nftables")
    if subprocess.run(["nft", "-f", "-"], input=ruleset(block), text=True, check=False).returncode != 0:
        raise click.ClickException("nft refused the rules; the kernel needs nf_tables for bridges")
    try:
        with IPRoute() as ip:
            ip.link("add", kind="bridge", ifname=BRIDGE, br_mcast_snooping=0, state="up")
            for name in names:
                ip.link("set", index=socket.if_nametoindex(name), master=socket.if_nametoindex(BRIDGE))
    except NetlinkError as error:
        raise click.ClickException(f"cannot make a bridge: {error}; run: sudo modprobe bridge") from error
