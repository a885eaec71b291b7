"""What `scripts/install` builds, and what the project says about itself."""

import subprocess
import sys
import tomllib
import zipfile
from email import message_from_bytes

import yaml

from tests.machine import CHECKOUT


def test_the_installers_copy_builds_a_wheel_with_its_licence(tmp_path):
    copy = 'set -eo pipefail; source scripts/setup.sh; copy_source "$0"'
    subprocess.run(["bash", "-c", copy, tmp_path], cwd=CHECKOUT, check=True)
    offline = ["--no-deps", "--no-index", "--no-build-isolation"]
    subprocess.run([sys.executable, "-m", "pip", "--quiet", "wheel", *offline, "."], cwd=tmp_path, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("nfvplace-*.whl"))) as wheel:
        assert {"topologies/phases/bteurope.yaml", "nfv_plugin/reports/assets/stage.html"} <= {
            *wheel.namelist()
        }
        about = {
            name.rpartition("/")[2]: wheel.read(name) for name in wheel.namelist() if ".dist-info/" in name
        }
    assert about["LICENSE"] == (CHECKOUT / "LICENSE").read_bytes()
    assert message_from_bytes(about["METADATA"])["License-Expression"] == "BSD-3-Clause"


def test_the_citation_is_of_this_release():
    citation = yaml.safe_load((CHECKOUT / "CITATION.cff").read_text())
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]
    assert citation["title"] == project["name"]
    assert all(citation[key] == project[key] for key in ("version", "license", "authors"))
