"""The papers' tables and figures of one fit."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import simlab
from dgp import cost_system, input_distance, output_distance, production_system
from simlab.estimators import aps_cost_system, aps_production_system
from simlab.numerics.deconvolution import conditional_densities
from simlab.plots.fits import marginal_effects

PANEL = {"entity": "firm", "time": "period", "inference": "wald"}


def table(folder, name):
    return pd.read_csv(folder / "report" / "tables" / f"{name}.csv", index_col=0)


def figures(folder):
    return {path.stem for path in (folder / "report" / "figures").glob("*.png")}


def test_a_cost_system_gets_ryus_tables_and_figures(tmp_path):
    data = cost_system.simulate(np.random.default_rng(0), n=300, sigma_u=0.6).data
    data["size"] = np.where(data["y1"] > data["y1"].median(), "large", "small")
    fit = aps_cost_system.fit(data, group="size")
    simlab.export_fits({"aps": fit}, tmp_path, group=data["size"])
    inefficiency = table(tmp_path, "inefficiency-1")
    for name in ("sd_xi2", "mean_u_technical", "mean_u_allocative"):
        expected = [fit.statistics[name + group] for group in ("", "[large]", "[small]")]
        assert list(inefficiency.loc[["all rows", "large", "small"], name]) == pytest.approx(
            expected
        )
    implied = stats.halfnorm(scale=fit.params["sigma_u"]).mean()
    assert inefficiency.loc["model", "mean_u_technical"] == pytest.approx(implied)
    assert {"inefficiency-1", "share-errors-1"} < figures(tmp_path)
    ends = table(tmp_path, "statistic-intervals").set_index("statistic").loc["returns_to_scale"]
    assert (ends["lower"], ends["upper"]) == pytest.approx(fit.intervals["returns_to_scale"])


def test_a_production_system_has_no_share_errors(tmp_path):
    fit = aps_production_system.fit(production_system.simulate(np.random.default_rng(0)).data)
    simlab.export_fits({"aps": fit}, tmp_path)
    mean_u = table(tmp_path, "inefficiency-1").loc["all rows", "mean_u_technical"]
    assert mean_u == pytest.approx(fit.statistics["mean_u"])
    assert figures(tmp_path) == {"efficiency", "inefficiency-1"}


def test_a_normal_signal_has_a_normal_conditional_density():
    observed = np.random.default_rng(0).normal(0, np.hypot(1, 0.3), 200_000)
    (points,), (heights,) = conditional_densities(observed, 0.3, np.array([1.0]))
    exact = stats.norm(1 / 1.09, 0.3 / 1.09**0.5).pdf(points)
    np.testing.assert_allclose(heights, exact, atol=0.03)


def test_returns_to_scale_are_averaged_by_period_and_group(tmp_path):
    data = output_distance.simulate(np.random.default_rng(0), periods=12).data
    fit, odd = simlab.fit("output-distance", data, instruments="p2", **PANEL), data["firm"] % 2
    simlab.export_fits({"fit": fit}, tmp_path, time=data["period"], group=odd)
    expected = fit.units["returns_to_scale"][(odd == 1) & (data["period"] == 3)].mean()
    assert table(tmp_path, "returns-1").loc[3, "1"] == pytest.approx(expected)
    assert "returns-1" in figures(tmp_path)


def test_each_variable_gets_a_histogram_of_its_effect_on_inefficiency():
    data = input_distance.simulate(np.random.default_rng(0), n=40).data
    fit = simlab.fit("input-distance", data, environment="z1", bootstrap="none", **PANEL)
    for axes, name in zip(marginal_effects(fit).axes, ("z1", "period"), strict=True):
        shares, edges, _ = axes.patches[0].get_data()
        mean = shares @ (edges[1:] + edges[:-1]) / 2
        assert mean == pytest.approx(fit.units[f"d_u_d_{name}"].mean(), abs=edges[1] - edges[0])
