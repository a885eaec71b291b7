import contextlib
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

import topologies
from nfv_plugin import InputError, load_scenario
from nfv_plugin.formats.phases_file import KEYS, read_events
from tests.plans import LAUNCHED, make_plan, triangle

SCENARIO = triangle().scenario


def read(tmp_path, text, scenario=SCENARIO):
    (tmp_path / "phases.yaml").write_text(text)
    return read_events(tmp_path / "phases.yaml", scenario)


def test_each_key_is_read(tmp_path):
    cut, rush, swap = read(
        tmp_path,
        """
        - {name: cut, down: [[b, a], c]}
        - {name: 2024, load: 150 %, up: [c]}
        - {name: swap, remove: [long], add: {long: {vnfs: [g], rate: 8 Mbit/s, max_delay: 9 ms}}, replan: yes}
        """,
    )
    assert (cut.down, cut.load, cut.replan) == ((("a", "b"), "c"), None, False)
    assert (rush.name, rush.load, rush.up) == ("2024", 1.5, ("c",))
    assert (swap.remove, swap.add["long"].rate_pps, swap.replan) == (("long",), 1000, True)


@pytest.mark.parametrize(
    ("second", "complaint"),
    [
        ("{name: x, down: [[a, bb]]}", "[1].down[0]: unknown node 'bb'; did you mean b?"),
        ("{name: x, down: [[a, a]]}", "there is no link a – a; a has links to b, c"),
        ("{name: x, down: [[a, b, c]]}", "a link is a pair of nodes"),
        ("{name: x, down: [[b, a]]}", "link a – b is already down, since phase cut; leave it out"),
        ("{name: x, down: c}", "expected a list in [brackets]"),
        ("{name: x, up: [c]}", "no phase has left node c down; name one of link a – b"),
        ("{name: x, up: [[a, b]], down: [[a, b]]}", "goes both up and down"),
        ("{name: x, remove: [long]}", "[1].remove[0]: chain long was already removed, in phase cut"),
        ("{name: x, remove: [shrot]}", "did you mean short?"),
        ("{name: x, add: {short: {vnfs: [f], rate: 1, max_delay: 1 s}}}", "there is already a chain short"),
        ("{name: x, add: {tv: {vnfs: [h], rate: 1, max_delay: 1 s}}}", "add.tv.vnfs: unknown VNF type 'h'"),
        ("{name: x, load: 150}", "150 could mean either; write 150% or 15000%"),
        ("{name: x, load: 0%}", "give a load from 0.1% to 10000%"),
        ("{name: x, load: high}", "such as 150%"),
        ("{name: x, re-plan: true}", "did you mean replan?"),
        ("{name: cut}", "is the name of an earlier phase"),
        ("{name: start}", "the time before the first phase"),
        ("{replan: true}", "name is missing"),
        ("repair", "expected keys such as name"),
    ],
)
def test_a_bad_phase_is_refused_with_its_place_and_the_fix(tmp_path, second, complaint):
    with pytest.raises(InputError, match=f"phases.yaml, line 2: .*{re.escape(complaint)}"):
        read(tmp_path, f"- {{name: cut, down: [[a, b]], remove: [long]}}\n- {second}\n")


@pytest.mark.parametrize("text", ["[]", "name: cut", "cut"])
def test_a_file_that_is_no_list_is_refused(tmp_path, text):
    with pytest.raises(InputError, match="start each with a dash"):
        read(tmp_path, text)


def test_two_nodes_that_have_no_link_are_named(tmp_path):
    apart = make_plan({}, types={"f": 9}, nodes={"a": 9, "b": 9}).scenario
    with pytest.raises(InputError, match="there is no link a – b; a has no links"):
        read(tmp_path, "- {name: cut, down: [[a, b]]}", apart)


def test_the_bundled_phases_fit_their_example():
    events = read_events(topologies.locate_phases("bteurope"), load_scenario(topologies.example("bteurope")))
    assert [each.name for each in events] == ["cut", "repair", "rush", "launch"]


WORDS = st.sampled_from([*KEYS, "a", "b", "long", "150%", "%", ""])
VALUES = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | WORDS | st.just(LAUNCHED),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=3),
    max_leaves=8,
)


@given(st.lists(st.dictionaries(WORDS, VALUES, max_size=4) | VALUES, max_size=3))
def test_anything_is_read_whole_or_refused(data):
    with contextlib.suppress(InputError):
        events = read_events(data, SCENARIO)
        assert len(events) == len(data)
        assert all(None not in (*each.down, *each.up, *each.remove) for each in events)
