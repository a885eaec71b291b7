"""What emulation needs of a machine, checked before anything is built."""

from __future__ import annotations

import contextlib
import importlib
import os
import platform
import re
import shutil
import subprocess
import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from emulation.errors import EmulationError

PROGRAMS = {"mnexec": "mininet", "ifconfig": "net-tools", "ip": "iproute2", "bash": "bash"}
"""Each with the Debian package that has it."""
SYSTEM_FOLDERS = ("/usr/local/sbin", "/usr/sbin", "/sbin")
INSTALL_PODMAN = "sudo apt-get install --no-install-recommends podman runc"
OLDEST_KERNEL = (5, 1)
EVERY_USER = (1 << 32) - 1
SEE_DOCTOR = "; run `sudo nfvplace doctor`"


@dataclass(frozen=True)
class Check:
    name: str
    found: str
    fix: str | None = None
    """What to do, if the check failed."""


def examine(as_root: str) -> Iterator[Check]:
    """Check each need in turn. `as_root` is the command to suggest to somebody who is not root."""
    yield (system := _system())
    if system.fix:
        return
    checks = [*map(_module, ("mininet.net", "pyroute2")), *(_program(*each) for each in PROGRAMS.items())]
    checks.append(_root(as_root))
    yield from checks
    if not any(check.fix for check in checks):
        yield from _kernel()
    yield _containers()


def require(as_root: str) -> bool:
    """Raise unless this machine can emulate. Returns whether its kernel has netem."""
    checks = list(examine(as_root))
    if failed := [f"{check.name}: {check.found}; {check.fix}" for check in checks if check.fix]:
        raise EmulationError("\n  ".join(["this machine is not ready to emulate:", *failed]))
    return Check("netem", "yes") in checks


def _system() -> Check:
    found = f"{platform.system()} {platform.release()} on {platform.machine()}"
    if sys.platform == "linux" and sys.maxsize > 1 << 32 and sys.byteorder == "little":
        version = tuple(int(part) for part in re.findall(r"\d+", platform.release())[:2])
        if version >= OLDEST_KERNEL:
            return Check("system", found)
    return Check("system", found, "use 64-bit Linux 5.1 or later; `nfvplace simulate` works anywhere")


def _root(as_root: str) -> Check:
    if os.geteuid() != 0:
        return Check("root", "no", f"run: {as_root}; or the same with `unshare -r` in place of sudo")
    with contextlib.suppress(OSError):  # a kernel may have no user namespaces
        if int(Path("/proc/self/uid_map").read_text().split()[2]) < EVERY_USER:
            return Check("root", "in a user namespace, so with small buffers and no raised priority")
    return Check("root", "yes")


def _module(name: str) -> Check:
    package = name.partition(".")[0]
    try:
        with warnings.catch_warnings(action="ignore"):
            importlib.import_module(name)
    except ImportError as error:
        return Check(package, str(error), f"run: {sys.executable} -m pip install {package} setuptools")
    return Check(package, "installed")


def _program(name: str, package: str) -> Check:
    if path := shutil.which(name):
        return Check(name, path)
    if path := shutil.which(name, path=os.pathsep.join(SYSTEM_FOLDERS)):
        # sudo puts these folders on the PATH, so only root's own lack of them matters.
        fix = f"add {os.path.dirname(path)} to PATH" if os.geteuid() == 0 else None
        return Check(name, f"{path}, not on PATH", fix)
    return Check(name, "not found", f"run: sudo apt-get install --no-install-recommends {package}")


def _containers() -> Check:
    """Only a type's `image` needs them, so this never fails."""
    from emulation.real.cgroups import controllers

    if not (podman := shutil.which("podman")):
        return Check("images", f"no Podman; to run a type's image, run: {INSTALL_PODMAN}")
    remarks = [f"cgroups cannot limit {each}" for each in ("cpu", "memory") if each not in controllers()]
    if not shutil.which("runc"):
        remarks.append(f"if its runtime fails, run: {INSTALL_PODMAN}")
    return Check("images", "; ".join([podman, *remarks]))


def _kernel() -> Iterator[Check]:
    from pyroute2 import NetlinkError

    from emulation.network import netlink
    from emulation.network.namespaces import run_in_scratch

    try:
        trial = subprocess.run(["mnexec", "-n", "true"], capture_output=True, text=True, check=False)
        if trial.returncode != 0:
            raise OSError(trial.stderr.strip())
        run_in_scratch(netlink.set_sysctls)
        has = run_in_scratch(lambda: netlink.supports("htb", "netem"))
    except (OSError, NetlinkError) as error:
        yield Check(
            "namespaces", str(error), "use a virtual machine, or a container started with --privileged"
        )
        return
    yield Check("namespaces", "yes")
    for kind, module in (("veth", "veth"), ("htb", "sch_htb")):
        fix = f"install the kernel's modules, then run: sudo modprobe {module}"
        yield Check(kind, "yes") if has[kind] else Check(kind, "not in this kernel", fix)
    yield Check("netem", "yes" if has["netem"] else "no; links will use the userspace delay line")
