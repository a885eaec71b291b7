import math
import re
import sys
import textwrap
from pathlib import Path

import pytest

from nfv_plugin.errors import InputError, MachineError
from nfv_plugin.placement.registry import algorithm_names, place
from tests.builders import chain, scenario

WORLD = scenario(chain("c"), chain("slow", max_delay_s=1e-6))


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Installs source code as a real distribution, whose `place` is offered under a name."""

    def install(source, name="mine", module="their_module"):
        (tmp_path / f"{module}.py").write_text(source)
        info = tmp_path / f"{module}-1.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {module}\nVersion: 1\n")
        (info / "entry_points.txt").write_text(f"[nfvplace.algorithms]\n{name} = {module}:place\n")
        monkeypatch.syspath_prepend(tmp_path)

    yield install
    sys.modules.pop("their_module", None)


def algorithm(body):
    return "from nfv_plugin import *\ndef place(scenario, options):\n" + textwrap.indent(body, "    ")


def test_the_plug_in_of_the_docs_works(install):
    page = (Path(__file__).parents[2] / "docs" / "plugins.md").read_text()
    install(re.search(r"```python\n(.*?)```", page, re.S)[1])
    plan = place(WORLD, "mine", bound=True)
    assert "mine" in algorithm_names()
    assert (plan.algorithm, plan.gain, plan.placement.bound) == ("mine", 900, 900)
    assert plan.placement.reasons["slow"].startswith("limit too tight")


def test_a_plug_in_gets_the_options_and_keeps_its_own_reasons(install):
    install(algorithm("return Placement(instances=(), accepted={}, reasons={'c': f'seed {options.seed}'})"))
    reasons = place(WORLD, "mine", seed=7).placement.reasons
    assert (reasons["c"], list(reasons)) == ("seed 7", ["c", "slow"])


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("import not_installed", "could not be loaded: ModuleNotFoundError"),
        (algorithm("1 / 0"), r"\(their_module:place\) failed: ZeroDivisionError"),
        (algorithm("raise SystemExit(1)"), "failed: SystemExit"),
        (algorithm("return {}"), "must return a Placement, not dict"),
        (algorithm("return Placement(instances=(), accepted={'c': 1})"), "malformed"),
        (algorithm("return Placement(instances=(), accepted={'c': Embedding(('x',), ())})"), "no instance x"),
        (algorithm("return Placement(instances=(), accepted={}, bound=-1)"), "bound of -1"),
        (algorithm("return Placement(instances=(), accepted={}, bound=float('nan'))"), "bound of nan"),
        (algorithm("return Placement(instances=(), accepted={}, reasons={'c': 5})"), "must be text"),
    ],
)
def test_a_bad_plug_in_gets_a_clear_error(install, source, words):
    install(source)
    with pytest.raises(MachineError, match=f"(?s)algorithm mine.*{words}"):
        place(WORLD, "mine")


def test_a_plug_in_cannot_replace_a_built_in(install):
    install(algorithm("1 / 0"), name="mldg")
    assert place(WORLD, "mldg").gain == 900


def test_two_plug_ins_of_one_name_are_refused(install):
    install("", module="one")
    install("", module="two")
    with pytest.raises(MachineError, match="one:place and two:place"):
        place(WORLD, "mine")


def test_an_unknown_name_lists_the_choices():
    with pytest.raises(InputError, match=r"'mldgg'; choose one of mldg\+, mldg, exact"):
        place(WORLD, "mldgg")


@pytest.mark.parametrize(
    ("option", "values"),
    [
        ("seed", [-1, 2**63, 1.5, "1"]),
        ("time_limit_s", [0, -1, math.nan, math.inf, "1"]),
        ("theta", [0, 1.1, math.nan, None]),
        ("gap", [-0.1, 1, 5, math.nan]),
    ],
)
def test_options_out_of_range_are_refused(option, values):
    for value in values:
        with pytest.raises(InputError, match=option.split("_")[0]):
            place(WORLD, **{option: value})
