import numpy as np
import pandas as pd
import pytest
from harness import assert_identical, stamps, study

import dgp
import simlab
from simlab.study.seeds import Streams, generator


@pytest.mark.new_interpreters
def test_quickstart_is_bit_identical_however_it_is_run(tmp_path, cli):
    whole = simlab.run("quickstart", replications=24, out=tmp_path / "whole", workers=2)
    simlab.run("quickstart", replications=10, out=tmp_path / "parts", workers=1)
    before = stamps(tmp_path / "parts")
    simlab.run("quickstart", replications=24, out=tmp_path / "parts", workers=1)
    parts = simlab.load(tmp_path / "parts")
    assert before.items() < stamps(tmp_path / "parts").items()
    assert_identical(whole.estimates, parts.estimates)
    assert whole.estimates["rep"].nunique() == 24
    for name in ("summary.csv", "verdicts.csv"):
        assert (tmp_path / "whole" / name).read_bytes() == (tmp_path / "parts" / name).read_bytes()

    status, out, _ = cli("status", tmp_path / "whole")
    assert status == 0
    assert max(map(len, out.splitlines())) <= 100
    assert all(word in out for word in ("truth", "RMSE", "cover", "reproduced", "2.4.1", "2.4.5"))
    assert len(whole.verdicts) == 40


def test_the_seed_rule_is_frozen():
    streams = Streams.of(7, {"n": 20, "kind": "a"})
    assert streams == Streams.of(7, {"kind": "a", "n": 20.0})
    sequences = (streams.sample(3), streams.design(), streams.estimator(3, "mean"))
    assert [generator(s).bit_generator.random_raw() % 10**6 for s in sequences] == [
        477016,
        374219,
        238892,
    ]


def test_a_replication_does_not_depend_on_the_rest_of_the_study(project):
    small = simlab.run(study(grid={"n": [200]}), out="small").estimates
    extra = {"name": "mean.py:first", "label": "first"}
    large = study(extra, {"name": "mean.py:fit", "label": "mean"}, grid={"n": [20, 200]})
    part = simlab.run(large, out="large").estimates.query("n == 200 and estimator == 'mean'")
    np.testing.assert_array_equal(part["estimate"], small["estimate"])
    assert small["estimate"].nunique() == 30


@pytest.mark.parametrize("common", [False, True])
def test_streams_reach_the_code_that_declares_them(tmp_path, common):
    def simulate(rng, design_rng, n):
        data = pd.DataFrame({"sample": [rng.random()], "design": [design_rng.random()]})
        return dgp.Sample(data, {})

    def fit(data, rng):
        seen = dict(data.iloc[0])
        data["sample"] = 0.0  # must not reach the next estimator
        return simlab.Estimate(seen | {"own": rng.random()})

    entries = [{"name": fit, "label": label} for label in "ab"]
    plan = study(*entries, dgp=simulate, grid={"n": [1, 2]}, common_random_numbers=common)
    distinct = simlab.run(plan, out=tmp_path).estimates.groupby("parameter")["estimate"].nunique()
    cells = 1 if common else 2
    assert dict(distinct) == {"sample": 30 * cells, "design": cells, "own": 60 * cells}


@pytest.mark.new_interpreters
def test_global_generators_neither_repeat_nor_depend_on_order(tmp_path):
    def simulate(rng, seeded):
        import random

        if seeded:
            np.random.seed(0)
            random.seed(0)
        return dgp.Sample(pd.DataFrame({"a": [np.random.rand()], "b": [random.random()]}), {})

    def fit(data):
        params = dict(data.iloc[0]) | {"c": np.random.rand()}
        np.random.seed(1)
        return simlab.Estimate(params | {"d": np.random.rand()})

    plan = study(fit, dgp=simulate, grid={"seeded": [False, True]})
    one, two = (simlab.run(plan, out=tmp_path / str(w), workers=w) for w in (1, 2))
    assert_identical(one.estimates, two.estimates)
    assert one.estimates["estimate"].is_unique
    assert one.warnings["warning"].str.contains("seeds a global generator").all()
