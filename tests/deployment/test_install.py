"""The package as a wheel, installed away from the checkout and read-only."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv

import pytest

from tests.machine import CHECKOUT, PATIENCE_S

pytestmark = pytest.mark.emulation


def test_a_read_only_install_deploys_and_compiles_once(tmp_path):
    source, home = tmp_path / "source", tmp_path / "home"
    for name in ("nfv_plugin", "emulation", "topologies"):
        shutil.copytree(CHECKOUT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("setup.py", "pyproject.toml", "README.md"):
        shutil.copy(CHECKOUT / name, source)
    pip, alone = [sys.executable, "-m", "pip", "--quiet"], ["--no-deps", "--no-index"]
    subprocess.run([*pip, "wheel", *alone, "--no-build-isolation", "-w", tmp_path, source], check=True)
    shutil.rmtree(source)
    venv.create(home, symlinks=True)
    wheel = next(tmp_path.glob("nfvplace-*.whl"))
    subprocess.run(
        [*pip, "--python", home / "bin" / "python", "install", "--ignore-installed", *alone, wheel],
        check=True,
    )
    # Lends the dependencies. An editable install's hook there is a .pth file too, and those do not nest.
    lent = f"{sysconfig.get_path('purelib')}\nimport _distutils_hack; _distutils_hack.add_shim()\n"
    (next(home.glob("lib/*/site-packages")) / "lent.pth").write_text(lent)

    read_only = ["unshare", "--mount", "sh", "-c", 'mount -o bind,ro "$0" "$0" && exec "$@"', home]
    command = [*read_only, home / "bin" / "nfvplace", "deploy", "--duration", "8", "--report", "report.html"]
    environment = {**os.environ, "NFVPLACE_CACHE_DIR": str(tmp_path / "cache")}
    first, second = (
        subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=PATIENCE_S
        )
        for _ in range(2)
    )
    assert (first.returncode, second.returncode) == (0, 0), first.stdout + first.stderr + second.stdout
    assert "Compiling" in first.stderr
    assert "Compiling" not in second.stderr
    assert "trading" in (tmp_path / "report.html").read_text()
