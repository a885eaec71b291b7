"""For Mininet's launcher: sudo mn --custom THIS_FILE --topo nfv,SCENARIO

`mn` executes this file and takes over its global names. Debian's `mn` runs on the system's Python,
which cannot see a virtual environment, so it first hands over to the `mn` beside `nfvplace`.
"""

import importlib.util
import os
import shutil
import sys


def _hand_over() -> None:
    program = shutil.which("nfvplace")
    launcher = os.path.join(os.path.dirname(os.path.realpath(program)), "mn") if program else ""
    if not os.path.isfile(launcher) or os.path.samefile(launcher, sys.argv[0]):
        print("error: nfvplace is not on sudo's PATH; run: sudo scripts/install", file=sys.stderr)
        sys.exit(3)
    os.execv(launcher, [launcher, *sys.argv[1:]])


if not (importlib.util.find_spec("nfv_plugin") and importlib.util.find_spec("numba")):
    _hand_over()

from nfv_plugin.cli.launcher import Launcher  # noqa: E402

_launcher = Launcher()
topos = {"nfv": _launcher.topology}
Mininet, CLI, cleanup = _launcher.network, _launcher.prompt, _launcher.cleanup
