"""A function in user space: it passes frames on, except those that contain a signature."""

from __future__ import annotations

import contextlib
import os
import socket

import click

from emulation.functions.wire import interfaces
from emulation.linux import ETH_P_ALL


@click.command()
@click.option("--drop", multiple=True, metavar="TEXT", help="Drop each packet that contains this text.")
def main(drop: tuple[str, ...]) -> None:
    """Copy frames from $NFV_IN to $NFV_OUT, dropping those that match."""
    signatures = [os.fsencode(each) for each in drop]
    name_in, name_out = interfaces()
    with (
        socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as inward,
        socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as outward,
    ):
        inward.bind((name_in, ETH_P_ALL))
        outward.bind((name_out, 0))
        while True:
            with contextlib.suppress(OSError):  # an interface is down for the moment
                frame = inward.recv(65535)
                if not any(signature in frame for signature in signatures):
                    outward.send(frame)
