import math
from collections import Counter

import cvxpy as cp
import pytest
from hypothesis import assume, given, settings

from nfv_plugin.errors import InputError
from nfv_plugin.placement.mldg import numbering, sp2cv
from nfv_plugin.placement.mldg.clusters import estimate_instances, place_instances
from nfv_plugin.placement.mldg.simplex import WarmSimplex
from nfv_plugin.placement.mldg.sp2cv import Sp2cv
from nfv_plugin.placement.registry import place
from nfv_plugin.placement.substrate import Substrate
from tests.builders import chain, scenario
from tests.strategies import scenarios


def first_level(world, theta=0.7):
    substrate = Substrate(world)
    prospects = substrate.candidates()
    sites = place_instances(substrate, prospects, estimate_instances(substrate, prospects, theta))
    return numbering.Numbering(substrate, prospects, sites, theta)


def clusters(world, theta=0.7):
    """By node: the types placed on it, in order."""
    level, found = first_level(world, theta), {}
    for site in level.sites:
        name = level.substrate.nodes[site.node].name
        found[name] = found.get(name, "") + level.substrate.types[site.type].name
    return found


def optimum(program):
    ranges = [
        each for variable, upper in program.upper.items() for each in (variable >= 0, variable <= upper)
    ]
    return cp.Problem(program.problem.objective, program.problem.constraints + ranges).solve(cp.CLARABEL)


@pytest.mark.parametrize(("theta", "count"), [(1, 3), (0.7, 3), (0.69, 4), (0.5, 5), (1e-300, 7)])
def test_the_instance_estimate(theta, count):
    world = scenario(*(chain(f"c{i}", rate_pps=30) for i in range(7)), nodes={"a": {"cpu": 99}})
    assert clusters(world, theta) == {"a": "f" * count}


def test_a_cluster_starts_with_the_highest_priority_and_grows_by_belongingness():
    vnfs = ["fg", "fg", "fg", "fh", "hk", "hk"]
    world = scenario(
        *(chain(f"c{i}", each) for i, each in enumerate(vnfs)), nodes={n: {"cpu": 2} for n in "ab"}
    )
    assert clusters(world) == {"a": "fg", "b": "hk"}


def test_when_servers_run_out_every_type_keeps_its_share():
    chains = [chain(f"c{i}", "ffg", 30) for i in range(14)]
    world = scenario(*chains, nodes={"a": {"cpu": 3}, "b": {"cpu": 3}})
    assert Counter("".join(clusters(world).values())) == {"f": 4, "g": 2}
    assert 4 <= len(place(world, "mldg").placement.accepted) <= 6


def test_servers_out_of_the_chains_reach_are_passed_over():
    world = scenario(chain(source="b", max_delay_s=0.05), links=[("ab", 1000, 0.1)])
    assert clusters(world) == {"b": "f"}


@settings(max_examples=30)
@given(scenarios(max_nodes=4, max_chains=4))
def test_simplex_on_chords_agrees_with_a_conic_solver_on_the_curve(world):
    level = first_level(world)
    assume(level.prospects)
    program = Sp2cv(level)
    simplex = WarmSimplex(program.problem, program.upper)
    assert simplex.solve(math.inf)
    for variable in program.problem.variables():
        variable.value = simplex.value(variable)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sp2cv, "chords", lambda wait, utilisation, _: [wait >= cp.inv_pos(1 - utilisation)])
        conic = Sp2cv(level)
    assert program.problem.objective.value == pytest.approx(optimum(conic), abs=0.01)


@pytest.mark.parametrize("model", ["physical", "paper", "constant"])
def test_a_flow_is_split_when_no_path_carries_it(model):
    links = [("ab", 50, 0.001), ("ac", 50, 0.001), ("cb", 50, 0.001)]
    world = scenario(chain(rate_pps=60, source="a", target="b"), nodes="abc", links=links, model=model)
    assert max(map(len, place(world, "mldg").placement.accepted["c"].hops)) == 2


def test_a_chain_that_would_make_an_accepted_one_late_is_rejected():
    world = scenario(chain("c", "f", 30, 0.02, 2000), chain("d", "f", 30, 1, 1000), nodes={"a": {"cpu": 1}})
    plan = place(world, "mldg").placement
    assert len(plan.accepted) == len(plan.reasons) == 1


def test_values_that_are_already_whole_cost_no_solve(monkeypatch):
    solves, solve = [], WarmSimplex.solve
    monkeypatch.setattr(WarmSimplex, "solve", lambda *given: solves.append(1) or solve(*given))
    assert len(place(scenario(chain("c", "fgh"), chain("d", "hg")), "mldg").placement.accepted) == 2
    assert len(solves) == 1


@pytest.mark.parametrize(("stop", "why"), [(KeyboardInterrupt, "interrupted"), (TimeoutError, "time limit")])
def test_stopping_keeps_the_chains_mapped_so_far(stop, why):
    def press(message, done):
        if "2 accepted" in message:
            raise stop

    plan = place(scenario(*(chain(f"c{i}", "fg") for i in range(4))), "mldg", progress=press).placement
    assert (len(plan.accepted), plan.stopped) == (2, why)


def test_no_time_at_all_is_not_taken_for_infeasible():
    assert place(scenario(chain()), "mldg", time_limit_s=1e-9).placement.stopped == "time limit"


def test_a_program_too_large_is_refused(monkeypatch):
    monkeypatch.setattr(numbering, "MOST_VARIABLES", 1)
    with pytest.raises(InputError, match=r"too large for mldg.*use mldg\+"):
        place(scenario(chain()), "mldg")


def test_the_last_sliver_of_an_instance_does_not_draw_chains_to_rejection():
    world = scenario(*(chain(f"c{i}", rate_pps=35) for i in range(8)), nodes={"a": {"cpu": 4}})
    assert len(place(world, "mldg").placement.accepted) == 8
