from pathlib import Path

import pandas as pd
import pytest
from harness import assert_identical, edit, lines_in, stamps, study
from scipy import stats

import dgp
import simlab

LOGGED = {"name": "mean.py:fit", "label": "mean", "log": "calls"}
FIRST = {"name": "mean.py:first", "label": "first"}


def test_growth_computes_only_what_is_missing(project):
    simlab.run(study(LOGGED, grid={"n": [20]}), out="out")
    larger = study(FIRST, LOGGED, grid={"n": [10, 20]}, replications=50)
    grown = simlab.run(larger, out="out").estimates
    assert lines_in("calls") == 100
    assert len(simlab.run(larger, replications=7, out="out").estimates) == 28
    assert_identical(simlab.run(larger, out="out").estimates, grown)
    assert lines_in("calls") == 100
    assert_identical(simlab.run(larger, out="at-once").estimates, grown)


def test_a_change_is_named_and_recomputed_alone(project):
    plan = study(LOGGED, FIRST)
    original = simlab.run(plan, out="out").estimates
    before = stamps("out")
    changes = {
        "seed was 7 and is now 8": plan | {"seed": 8},
        "mu of the DGP was not set and is now 2": plan | {"dgp": {"name": plan["dgp"], "mu": 2}},
        "pause of estimator 'mean' was not set": study(LOGGED | {"pause": 0.001}, FIRST),
    }
    for message, changed in changes.items():
        with pytest.raises(simlab.InputError, match=message):
            simlab.run(changed, out="out")

    edit("mean.py", 'params={"mu": data["y"].iloc[0]}', 'params={"mu": 5}')
    with pytest.raises(
        simlab.InputError, match=r"study: the code of estimator 'first' \S+ has changed\. "
    ):
        simlab.run(plan, out="out")
    assert_identical(simlab.load("out").estimates, original)
    assert simlab.run(plan, out="out", recompute=True).summary["mean"].iloc[1] == 5
    assert lines_in("calls") == 30
    assert before.items() < stamps("out").items()

    edit("mean.py", 'params={"mu": 5}', 'params={"mu": data["y"].iloc[0]}')
    after = stamps("out")
    assert_identical(simlab.run(plan, out="out", recompute=True).estimates, original)
    assert stamps("out") == after


def test_each_cell_stops_at_its_precision_however_it_is_run(project, capsys):
    precision = {"target": 0.02, "first_check": 20}
    plan = study(grid={"n": [2, 20, 2000]}, replications=400, precision=precision)
    run = simlab.run(plan, out="a", workers=2)
    assert "1 cell(s) reached the maximum" in capsys.readouterr().err
    most, middling, fewest = run.summary["n_used"]
    assert (most, fewest) == (400, 20)
    assert middling in (79, 99, 124, 155, 194)
    assert run.summary["bias_mcse"].iloc[1] <= 0.02
    assert run.estimates.query("n == 20")["estimate"].head(int(middling / 1.25)).sem() > 0.02

    simlab.run(plan | {"precision": None}, replications=250, out="b", workers=1)
    assert_identical(simlab.run(plan, out="b", workers=1).estimates, run.estimates)


def test_the_further_tables_agree_with_direct_calculation(tmp_path):
    def simulate(rng, sd):
        y = rng.normal(0, sd, 10)
        return dgp.Sample(pd.DataFrame({"y": y}), {"mu": 0, "top": y.max()}, {"signal": y})

    def fit(data, shrink):
        import threadpoolctl

        y = data["y"]
        threads = max(pool["num_threads"] for pool in threadpoolctl.threadpool_info())
        return simlab.Estimate(
            params={"mu": shrink * y.mean()},
            statistics={"top": y.max() + 1, "threads": threads},
            p_values={"zero": stats.norm.sf(y.mean() * 10**0.5)},
            units=pd.DataFrame({"signal": y + shrink}),
        )

    entries = [{"name": fit, "label": label, "shrink": s} for label, s in (("=a", 1), ("b", 0.5))]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("OPENBLAS_NUM_THREADS", "2")
        run = simlab.run(study(*entries, dgp=simulate, grid={"sd": [1]}), 200, tmp_path)
    means = run.estimates.query("estimator == '=a'")["estimate"]
    assert run.summary["grid_sd"].tolist() == [1, 1]
    assert run.comparisons["mse_difference"].item() == pytest.approx(0.75 * (means**2).mean())
    assert run.comparisons["mse_difference_mcse"].item() == pytest.approx(0.75 * (means**2).sem())
    rates = run.rejections.query("level == 0.05")["rejection_rate"]
    assert (rates == (means * 10**0.5 > 1.644854).mean()).all()
    scores = run.units[["bias", "rmse", "rank_correlation"]].to_numpy().ravel()
    assert scores == pytest.approx([1, 1, 1, 0.5, 0.5, 1])
    assert run.statistics.query("statistic == 'top'")["bias"].tolist() == pytest.approx([1, 1])
    assert (run.statistics.query("statistic == 'threads'")["mean"] == 1).all()
    assert (run.fits["seconds"] > 0).all()
    assert ",'=a," in Path(tmp_path, "summary.csv").read_text()
