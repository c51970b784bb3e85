"""[solve]: the search against exact answers, and a solved run."""

import functools
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from harness import assert_identical, stamps
from scipy import optimize, stats

import simlab
from simlab.analysis import solving
from simlab.analysis.measures import share_error
from simlab.api.computing import Computation
from simlab.report.answer import answer
from simlab.study.solve_goal import Goal

POWER = {"setting": "n", "measure": "rejection_rate", "parameter": "zero", "target": 0.8}


@functools.cache
def exact_power(n, effect=0.5):
    critical, shifted = stats.t.isf(0.025, n - 1), stats.nct(n - 1, effect * math.sqrt(n))
    return shifted.sf(critical) + np.nan_to_num(shifted.cdf(-critical))


def searched(chance, between, target, seed):
    """The search alone, with rejections that are drawn from their known chance."""
    goal_fields = POWER | {"between": between, "target": target}
    goal = Goal(**goal_fields, is_whole=isinstance(between[0], int))

    def probe(setting, count):
        rng = np.random.default_rng([seed, round(setting * 1e9)])
        share = np.mean(rng.random(count) < chance(setting))
        return solving.Probe(setting, share, share_error(share, count), count)

    *_, counts = solving.rounds(goal, 1000, probe)
    return solving.solution(goal, [probe(*pair) for pair in counts.items()]), counts


@pytest.mark.parametrize(
    ("chance", "between", "target"),
    [
        (exact_power, [5, 500], 0.8),
        (lambda n: exact_power(n, 0.2), [20, 2000], 0.99),
        (lambda effect: exact_power(50, effect), [0.0, 3.0], 0.8),
        (lambda x: 0.95 - x * x / 2, [0.0, 1.0], 0.9),
    ],
)
def test_the_search_finds_a_known_answer_and_works_near_it(chance, between, target):
    exact = optimize.brentq(lambda x: chance(x) - target, *between)
    roots, counts = zip(
        *(searched(chance, between, target, seed) for seed in range(50)), strict=True
    )
    assert max(abs(chance(root.value) - target) for root in roots) < 0.02
    assert np.mean([root.lower <= exact <= root.upper for root in roots]) >= 0.9
    n_near = sum(n for setting, n in counts[0].items() if abs(chance(setting) - target) < 0.1)
    assert n_near > 0.8 * 16_000


@pytest.mark.parametrize(
    ("chance", "between", "status"),
    [
        (exact_power, [5, 20], "out of range"),
        (exact_power, [60, 500], "out of range"),
        (lambda x: 0.05, [5, 500], "out of range"),
        (lambda x: 0.9 - 3 * (x - 0.5) ** 2, [0.0, 1.0], "unclear"),
    ],
)
def test_the_search_gives_no_value_where_there_is_not_just_one(chance, between, status):
    for root, counts in (searched(chance, between, 0.8, seed) for seed in range(10)):
        assert root.status == status and math.isnan(root.value)
        assert status == "unclear" or sum(counts.values()) < 4000


def study(**changes):
    return {
        "replications": 100,
        "dgp": "t_test.py:simulate",
        "estimators": [{"name": "t_test.py:fit", "label": "t"}],
        "solve": POWER | {"between": [10, 300]},
    } | changes


def test_each_estimator_and_design_is_solved(project, cli):
    rivals = [{"name": "t_test.py:fit", "label": "{share}", "grid": {"share": [1.0, 0.5]}}]
    plan = study(estimators=rivals, grid={"effect": [0.5, 0.05]})
    run = simlab.run(plan, out="out", progress=False)
    assert_identical(pd.read_csv("out/solution.csv", dtype={"estimator": str}), run.solution)
    whole, half, *too_small = run.solution.itertuples()
    assert whole.lower <= 34 <= whole.upper < half.lower <= 68 <= half.upper
    assert {row.status for row in too_small} == {"out of range"}
    sentences = answer(run)
    assert f"reaches 0.8 at n = {whole.value:.0f} (95% interval: " in sentences[0]
    assert "out of range" in sentences[2] and "Widen solve.between" in sentences[2]
    assert "The n at which" in cli("status", "out")[1]
    assert (simlab.write_report(run).parent / "report/figures/search.png").exists()
    sample, _ = simlab.replay("out", 1, 0, study=plan)
    assert len(sample.data) == run.fits.query("cell == 1")["n"].iloc[0]
    assert simlab.verify(simlab.archive(run, "out.zip"), progress=False).passed


def test_a_search_resumes_and_grows_to_the_same_answer(project, monkeypatch):
    stage, calls = Computation._stage, []

    def interrupted(self, plan):
        if len(calls) == 2:
            raise KeyboardInterrupt
        calls.append(stage(self, plan))

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Computation, "_stage", interrupted)
        simlab.run(study(), 50, "grown")
    assert "unfinished" in simlab.load("grown")._repr_html_()
    assert not Path("grown/solution.csv").exists()
    simlab.run(study(), 50, "grown")
    before = stamps("grown")
    grown, whole = simlab.run(study(), 100, "grown"), simlab.run(study(), 100, "whole")
    assert before.items() <= stamps("grown").items() and len(stamps("grown")) == 1600
    assert_identical(grown.solution, whole.solution)


@pytest.mark.parametrize(
    ("solve", "other", "message"),
    [
        ({"setting": "m"}, {}, "solve.setting: unknown key"),
        ({"between": [300, 10]}, {}, "solve.between: .*smaller number should come first"),
        ({"between": [10]}, {}, "solve.between: .*two numbers"),
        ({"between": [10, 11]}, {}, "solve.between: no whole number"),
        ({"target": 80}, {}, "solve.target: .*give 0.8"),
        ({"measure": "rejection"}, {}, "solve.measure: .*Did you mean 'rejection_rate'"),
        ({"parameter": "zeor"}, {}, "solve.parameter: .*Did you mean 'zero'"),
        ({}, {"grid": {"n": [20]}}, "Take it out of the grid"),
        ({}, {"common_random_numbers": True}, "cannot be combined"),
    ],
)
def test_a_search_that_cannot_work_is_refused(project, solve, other, message):
    with pytest.raises(simlab.InputError, match=message):
        simlab.run(study(solve=study()["solve"] | solve, **other), out="out")


def test_a_users_own_solution_file_is_left_alone(project):
    Path("out").mkdir()
    Path("out/solution.csv").write_text("mine")
    simlab.run("mean.toml", out="out")
    with pytest.raises(simlab.InputError, match="would overwrite"):
        simlab.run(study(), 2, "out", recompute=True)
    assert Path("out/solution.csv").read_text() == "mine"
