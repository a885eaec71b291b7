"""Whether this machine can deploy, and what to run if not."""

from __future__ import annotations

import os
import shlex
import sys

from emulation import machine
from emulation.errors import EmulationError
from nfv_plugin.errors import MachineError


def sudo_line(arguments: list[str] | None = None) -> str:
    """This program under sudo, by its absolute path: sudo's PATH leaves out virtual environments."""
    if os.path.basename(sys.argv[0]) == "nfvplace":
        return shlex.join(["sudo", os.path.abspath(sys.argv[0]), *(arguments or sys.argv[1:])])
    rest = ["-m", "nfv_plugin", *arguments] if arguments else sys.orig_argv[1:]
    return shlex.join(["sudo", sys.executable, *rest])


def require_machine() -> bool:
    """Raise unless this machine can deploy. Returns whether its kernel has netem."""
    try:
        return machine.require(sudo_line())
    except EmulationError as error:
        raise MachineError(str(error)) from error
