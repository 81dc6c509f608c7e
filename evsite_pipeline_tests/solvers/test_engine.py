"""The engine on problems that are too large for brute force, and what it promises beside the optimum."""

import re
import signal
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, milp

from evsite_pipeline.errors import InputError
from evsite_pipeline.models.answering import answer
from evsite_pipeline.models.flow_refueling import tracing
from evsite_pipeline.replay.coverage import Replay
from evsite_pipeline.siting.case import Layout
from evsite_pipeline.solvers import clock
from evsite_pipeline.solvers.clock import Deadline
from evsite_pipeline.solvers.covering import branching, maximal, tightening
from evsite_pipeline.solvers.covering.problem import Covering
from evsite_pipeline.solvers.covering.relaxation import Relaxation, warm_start_at
from evsite_pipeline.solvers.csr import of_lengths, singles
from evsite_pipeline_tests.models.brute_force import Judge, case_of, plan_of, random_case, solve
from evsite_pipeline_tests.processes import running, wait_for
from evsite_pipeline_tests.support import ROOT


def random_problem(seed, sites=16, needs=40, count=4, budget=np.inf, whole=False):
    """Sets with no geography behind them, which leave the relaxation far from whole."""
    random = np.random.default_rng(seed)
    sets = [random.choice(sites, random.integers(1, 5), replace=False) for _ in range(needs)]
    asked = [random.choice(needs, random.integers(1, 4), replace=False) for _ in range(needs)]
    lists = [of_lengths(list(map(len, parts)), np.concatenate(parts)) for parts in (sets, asked)]
    weight = random.integers(1, 4, needs).astype(float) if whole else random.lognormal(size=needs)
    return Covering(np.arange(sites), random.uniform(1, 3, sites), *lists, weight, 0.0, count, budget).merged()


def optimum_by_highs(problem):
    size = problem.sites + problem.needs.size
    rows = np.zeros((len(problem.needs.item) + 2, size))
    for row, (need, held) in enumerate(zip(problem.needs.owners, problem.needs.item, strict=True)):
        rows[row, problem.sites + need], rows[row, problem.sets.at(held)] = 1, -1
    rows[-2, : problem.sites], rows[-1, : problem.sites] = 1, problem.cost
    limits = LinearConstraint(rows, ub=[*np.zeros(len(rows) - 2), problem.count, problem.budget])
    gain = np.append(np.zeros(problem.sites), problem.weight)
    return problem.base - milp(-gain, constraints=limits, integrality=1, bounds=(0, 1), options={"mip_rel_gap": 0}).fun


LIMITS = [{}, {"whole": True}, {"count": 16, "budget": 8.0}, {"count": 4, "budget": 6.5}, {"count": 1}]


@pytest.mark.parametrize("limits", LIMITS, ids=str)
def test_the_engine_proves_the_optimum_that_highs_finds(limits):
    for seed in range(3):
        problem = random_problem(seed, **limits)
        outcome = maximal.maximise(problem, Deadline(300), seed)
        assert outcome.proven
        assert outcome.value == pytest.approx(optimum_by_highs(problem))
        assert outcome.value == pytest.approx(problem.value(problem.flags(outcome.ids)))
        assert len(outcome.ids) <= problem.count
        assert problem.cost[outcome.ids].sum() <= problem.budget


@pytest.mark.parametrize("limits", LIMITS, ids=str)
def test_branching_alone_finds_the_optimum_and_its_bound_never_falls_below_it(limits):
    for seed in range(4, 6):
        problem, value = replace(random_problem(seed, **limits), grain=float("whole" in limits)), 0.0
        optimum = optimum_by_highs(problem)
        relaxation = Relaxation(problem, warm_start_at(problem, problem.flags([])))
        passes = branching.BranchAndBound(problem, relaxation.warm_start, relaxation.advance(20))
        while passes.deal(value):
            assert passes.bound >= optimum - 1e-6
            for worker in passes.workers:
                worker.run(1e6, Deadline(300))
                value = max(value, problem.value(problem.flags(worker.best)))
        assert value == pytest.approx(optimum)


def tightened(problem):
    """The relaxation's bound, and that of the clusters."""
    relaxation = Relaxation(problem, warm_start_at(problem, problem.flags([])))
    relaxed = min(relaxation.advance(20).bound for _ in range(30))
    proof = tightening.Tightening(problem, relaxation.warm_start, relaxed)
    proof.run(3e8, Deadline(300))
    return relaxed, proof.bound


def test_clusters_see_that_half_sites_cannot_fill_a_triangle():
    """Eight triangles, each side a need. One site fills two sides, and a second the third: 12 sites fill 20."""
    sides = [3 * triangle + corner for triangle in range(8) for corner in (0, 1, 1, 2, 0, 2)]
    problem = Covering(np.arange(24), np.ones(24), of_lengths([2] * 24, sides), singles(24), np.ones(24), count=12)
    relaxed, bound = tightened(problem)
    assert relaxed == pytest.approx(24, abs=0.01)
    assert 20 <= bound < 20.3


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from(LIMITS[:4]), st.sampled_from([1.0, 0.7]))
def test_the_clusters_bound_never_falls_below_the_optimum(seed, limits, core_share):
    problem = random_problem(seed, sites=22, needs=50, **limits)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tightening, "_CORE_SHARE", core_share)
        relaxed, bound = tightened(problem)
    assert optimum_by_highs(problem) - 1e-9 <= bound <= relaxed


def test_tightening_narrows_the_gap_alike_on_any_number_of_cores(monkeypatch):
    monkeypatch.setattr(branching, "MOST_ENTRIES", 0)
    monkeypatch.setattr(maximal, "_HEAD_START", 0)
    problem, found = random_problem(0, sites=24, needs=80, count=5), set()
    relaxed, bound = tightened(problem)
    for cores in ("1", "3"):
        monkeypatch.setenv("EVSITE_CORES", cores)
        outcome = maximal.maximise(problem, Deadline(300, 1 - 2 * optimum_by_highs(problem) / (relaxed + bound)), 0)
        found.add((tuple(outcome.ids), outcome.bound))
    assert len(found) == 1
    assert outcome.value <= outcome.bound < 0.997 * relaxed


def test_a_problem_too_large_to_branch_on_claims_no_proof(monkeypatch):
    monkeypatch.setattr(branching, "MOST_ENTRIES", 0)
    problem = random_problem(0, sites=24, needs=80, count=5)
    outcome = maximal.maximise(problem, Deadline(0.3), 0)
    assert not outcome.proven
    assert outcome.value - 1e-9 <= optimum_by_highs(problem) <= outcome.bound


@pytest.mark.parametrize("stop_gap", [0, 0.03])
def test_a_seed_gives_the_same_plan_and_bound_on_any_number_of_cores(monkeypatch, stop_gap):
    problem, found = random_problem(0, sites=24, needs=90, count=5, whole=True), set()
    for cores in ("1", "2", "7"):
        monkeypatch.setenv("EVSITE_CORES", cores)
        outcome = maximal.maximise(problem, Deadline(300, stop_gap), 1)
        found.add((tuple(outcome.ids), outcome.bound))
    assert len(found) == 1
    assert outcome.value >= (1 - stop_gap) * outcome.bound


def test_a_long_search_shows_its_plan_and_gap(monkeypatch, caplog):
    monkeypatch.setattr(clock, "_TELL_EVERY_S", 0)
    with caplog.at_level("INFO"):
        maximal.maximise(random_problem(0), Deadline(300).aside(1), 0)
        assert "Best plan" not in caplog.text
        maximal.maximise(random_problem(0, sites=24, needs=80), Deadline(300), 0)
    assert re.search(r"Best plan so far: [\d.]+, within [\d.]+%; at most \d+ s more", caplog.text)


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.booleans(), st.sampled_from([0, 6, 15]), st.integers(0, 3), st.integers(15, 90))
def test_the_replay_agrees_with_the_engine_where_routes_and_limits_tie(seed, oneway, detour_km, existing, range_km):
    case = random_case(seed, 14, oneway, existing)
    edges = case.graph.edges.assign(length_km=case.graph.edges["length_km"] // 4 * 4)
    case = replace(case, graph=replace(case.graph, edges=edges))
    plan = plan_of(model="mixed", stations=3, radius_km=12, range_km=range_km, max_detour_km=detour_km)
    (solution,) = solve(case, "plan", plan)
    replay = Replay(case, plan, [Layout("plan", None, case.sites["site"].isin(solution.open_sites).to_numpy())])
    assert solution.objective == pytest.approx(plan.value(replay.served[0]))


def test_lists_of_stations_and_theta_equal_their_single_plans():
    case = random_case(3, existing=1)
    plan = plan_of(model="mixed", radius_km=12, range_km=40, stations=(1, 3), theta=(0, 0.4, 1))
    optima = {name: Judge(case, single).optimum() for name, single in plan.variants("p").items()}
    assert {name: one.objective for name, one in answer(case, "p", plan).items()} == pytest.approx(optima)
    assert len(optima) == 6


def test_a_problem_too_large_to_hold_whole_keeps_a_true_objective_and_bound(monkeypatch):
    road = [(node, node + 1, 5 + node % 3) for node in range(11)]
    case = case_of(road, [(a, b, b - a) for a in range(12) for b in range(a + 4, 12)])
    plan = plan_of(model="flow_refueling", range_km=24, stations=2)
    judge = Judge(case, plan)
    monkeypatch.setattr(tracing, "WHOLE_ENTRIES", 40)
    (solution,) = solve(case, "plan", plan)
    assert solution.objective == judge.value(solution.open_sites) <= judge.optimum() < solution.bound
    assert solution.status == "feasible"
    monkeypatch.setattr(tracing, "MOST_ENTRIES", 10)
    with pytest.raises(InputError, match=r"Set flows\.max_pairs"):
        solve(case, "plan", plan)


@pytest.mark.parametrize("method", ["exact", "combinations", "expanded_network", "two_stage"])
def test_solvers_print_nothing(method, capfd):
    solve(random_case(0), "plan", plan_of(model="flow_refueling", range_km=30, stations=3, method=method))
    assert capfd.readouterr() == ("", "")


ENDLESS = """
import signal, threading
from evsite_pipeline.solvers.covering import maximal
from evsite_pipeline.solvers.clock import Deadline
from evsite_pipeline_tests.solvers.test_engine import random_problem

signal.signal(signal.SIGINT, signal.default_int_handler)
maximal.maximise(random_problem(0), Deadline(300), 0)
problem = random_problem(0, sites=1000, needs=8000, count=150)
threading.Timer(1, print, ["solving"], dict(flush=True)).start()
maximal.maximise(problem, Deadline(3600), 0)
"""


@pytest.mark.slow
def test_ctrl_c_stops_a_solve_that_has_an_hour(tmp_path):
    log = tmp_path / "log"
    with running([sys.executable, "-c", ENDLESS], log, cwd=ROOT) as process:
        wait_for("the solve", lambda: "solving" in log.read_text() or process.poll() is not None)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == -signal.SIGINT
    assert "KeyboardInterrupt" in log.read_text()
