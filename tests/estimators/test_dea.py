"""DEA and the Malmquist index, against exact arithmetic, HiGHS, and R's Benchmarking."""

import math
import re

import exact_dea
import numpy as np
import pandas as pd
import pytest
from examples import draw
from public_data import CASE_FILES
from references import assert_close, reference
from scipy import optimize, stats

import simlab
from dgp import ces_frontier
from simlab import InputError
from simlab.estimators import dea, malmquist
from simlab.families.hulls import programs

pytestmark = pytest.mark.filterwarnings("ignore::simlab.DataWarning")

PANEL = {"entity": "firm", "time": "period"}
SUM_OF_WEIGHTS = {"crs": [], "nirs": [1], "ndrs": [-1], "vrs": [1, -1]}


def firms(**settings):
    return draw("ces-frontier", {"n": 30} | settings).data


def with_options(name):
    case, data = reference(name)
    return case, data, {"inputs": case["inputs"], "outputs": case["outputs"]}


@pytest.mark.parametrize("seed", range(16))
def test_scores_of_awkward_tables_are_those_of_exact_arithmetic(seed):
    assert exact_dea.largest_error(seed) < 1e-7


def test_a_score_that_is_not_proved_is_solved_again(monkeypatch):
    data, solve = firms(n=12), programs._solve_in_floats
    expected = dea.fit(data).units["efficiency"]

    def spoiled(batch, factors, peers, weights, is_unique, is_proved):
        solve(batch, factors, peers, weights, is_unique, is_proved)
        factors[:], peers[:], is_proved[:] = 0.123, 0, False

    monkeypatch.setattr(programs, "_solve_in_floats", spoiled)
    assert_close(dea.fit(data).units["efficiency"], expected, 1e-9)


@pytest.mark.parametrize("returns", SUM_OF_WEIGHTS)
def test_radial_and_directional_scores_agree_with_highs(returns):
    values = np.random.default_rng(3).integers(0, 6, (15, 5)) + np.array([1, 0, 0, 1, 0])
    data = pd.DataFrame(values * [1e6, 1, 1, 1e-3, 1], columns=["x1", "x2", "smoke", "y1", "y2"])
    matrix = np.c_[values * [1, 1, 1, -1, -1], np.ones((15, 1)) * SUM_OF_WEIGHTS[returns]].T
    first, places = np.eye(16)[0], np.arange(len(matrix))
    radial = [
        optimize.linprog(first, np.c_[-firm * (places < 2), matrix], firm * (places >= 2)).fun
        for firm in matrix.T
    ]
    directional = [
        -optimize.linprog(-first, np.c_[abs(firm) * (places < 5), matrix], firm).fun
        for firm in matrix.T
    ]
    options = {"returns": returns, "bad_outputs": "smoke"}
    assert_close(dea.fit(data, **options).units["efficiency"], radial)
    assert_close(dea.fit(data, **options, measure="directional").units["distance"], directional)


@pytest.mark.parametrize("options", [{}, {"returns": "crs"}, {"orientation": "output"}], ids=str)
def test_screening_many_firms_changes_no_score(options, monkeypatch):
    data = firms(n=400, n_outputs=2)
    screened = dea.fit(data, **options).units["efficiency"]
    monkeypatch.setattr("simlab.families.hulls.hull.FIRST_GROUP", 1000)
    assert_close(screened, dea.fit(data, **options).units["efficiency"], 1e-8)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"returns": "fdh"},
        {"returns": "irs"},
        {"measure": "directional"},
        {"measure": "slacks-based"},
    ],
    ids=str,
)
def test_a_target_is_its_peers_weighted_sum_and_cannot_be_bettered(options):
    data = firms(periods=2, n_outputs=2).round({"x1": 0, "x2": 0})
    columns, units = ["x1", "x2", "y1", "y2"], dea.fit(data, **PANEL, **options).units
    by_name = data.set_index(data["firm"].astype(str) + " (" + data["period"].astype(str) + ")")
    sums = sum(
        by_name[columns].reindex(units[peer]).fillna(0).to_numpy()
        * units[[f"{peer}_weight"]].to_numpy()
        for peer in units.filter(regex=r"^peer\d+$")
    )
    targets = pd.DataFrame(units.filter(like="target[").to_numpy(), columns=columns)
    assert_close(targets, sums)
    assert (units.filter(like="slack[") >= 0).all(axis=None)
    again = dea.fit(pd.concat([targets, data[columns]], ignore_index=True), **options).units
    assert_close(again["efficiency"][: len(data)], 1)
    assert_close(again.filter(like="slack[")[: len(data)], 0, 1e-5)


def test_under_variable_returns_a_loss_is_a_shifted_output():
    data = firms(n_outputs=2)
    scores = [dea.fit(data.assign(y2=data["y2"] - by)).units["efficiency"] for by in (0, 2)]
    assert_close(*scores, 1e-8)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"x1": -1.0}, {}, "directional measure allows"),
        ({"y1": 0.0}, {"orientation": "output"}, "directional measure allows"),
        ({"y1": -1.0}, {"returns": "crs"}, "Variable returns allow"),
        ({"x1": 0.0}, {"measure": "slacks-based"}, "directional measure allows"),
        ({"x1": 1e-70}, {}, "write 0 for 0"),
        ({}, {"prices": "z1"}, "one for each of the 2 inputs"),
        ({}, {"returns": "fdh", "determinants": "z1"}, "other than fdh"),
        ({}, {"draws": 5}, "from 40"),
    ],
    ids=str,
)
def test_what_a_measure_cannot_use_is_refused_with_a_remedy(change, options, message):
    data = firms(delta=[1, 0.2])
    for column, value in change.items():
        data.loc[3, column] = value
    with pytest.raises(InputError, match=message):
        dea.fit(data, **options)


def test_the_directional_measure_scores_idle_firms_and_negative_values():
    data = firms()
    data.loc[3, "y1"], data.loc[4, "x1"] = 0.0, -1.0
    units = dea.fit(data, measure="directional", direction="mean").units
    assert units.loc[3, "distance"] > 0 and units.loc[4, "efficiency"] == 1


def test_the_bootstrap_does_not_depend_on_the_order_of_the_rows():
    data, options = (
        firms(delta=[1, 0.3]),
        {"draws": 40, "determinants": "z1", "second_stage": "double"},
    )
    first, second = dea.fit(data, **options), dea.fit(data[::-1], **options)
    ends = ["efficiency_lower", "efficiency_corrected", "efficiency_upper", "efficiency"]
    assert_close(first.units[ends], second.units[ends][::-1])
    assert_close(first.conf_int(), second.conf_int(), 1e-4)
    assert (np.diff(first.units[ends], axis=1) >= 0).all()
    assert any("held the truth" in note for note in first.notes)


def test_the_second_stage_is_the_maximum_of_scipys_truncated_normal():
    data = firms(n=80, delta=[1.5, 0.3])
    fit = dea.fit(data, orientation="output", determinants="z1", second_stage="single")
    inside = fit.units["efficiency"] < 1
    distances, z = 1 / fit.units["efficiency"][inside], data["z1"][inside]

    def loss(values):
        mean, sigma = values[0] + values[1] * z, abs(values[2])
        return -stats.truncnorm.logpdf(distances, (1 - mean) / sigma, math.inf, mean, sigma).sum()

    best = optimize.minimize(loss, [1.0, 0.0, 1.0], method="BFGS")
    assert_close(list(fit.params.values())[1:], best.x, 1e-4)
    assert fit.statistics["second_stage_loglik"] == pytest.approx(-best.fun)


def test_technical_change_has_an_interval_only_from_refits():
    data = ces_frontier.simulate(np.random.default_rng(0), n=20, periods=3, growth=0.03).data
    options = {"entity": "firm", "time": "period"}
    wald = malmquist.fit(data, **options)
    assert np.isnan(wald.std_errors["technical_change"]) and wald.std_errors["malmquist"] > 0
    assert wald.conf_int().loc["technical_change"].isna().all()
    low, high = malmquist.fit(data, **options, inference="auto").intervals["technical_change"]
    assert low < wald.params["technical_change"] < high


def test_malmquist_finds_a_planted_shift_and_skips_a_gap():
    before = firms()
    after = before.assign(period=2, y1=before["y1"] * 1.1)
    beyond_a_gap = before.assign(period=4)
    fit = malmquist.fit(pd.concat([after, before, beyond_a_gap], ignore_index=True), **PANEL)
    assert_close(list(fit.params.values()), [1.1, 1.0, 1.1])
    assert fit.units["malmquist"].notna().tolist() == [True] * 30 + [False] * 60


def test_the_page_has_a_card_for_each_firm_that_links_to_its_peers(cli, tmp_path):
    data = firms(n=8).assign(firm=[f"<b>{letter}" for letter in "abcdefgh"])
    data.to_csv(tmp_path / "firms.csv", index=False)
    flags = ("--entity", "firm", "--inference", "wald", "--units", tmp_path / "units.xlsx")
    assert cli("fit", "dea", tmp_path / "firms.csv", *flags, "--out", tmp_path / "out")[0] == 0
    page, units = (
        (tmp_path / "out" / "report.html").read_text(),
        pd.read_excel(flags[-1], engine="openpyxl"),
    )
    cards = dict(re.findall(r'class="card" id="(.*?)">(.*?)</div>', page, re.DOTALL))
    worst = units.loc[units["efficiency"].idxmin()]
    (card,) = (text for text in cards.values() if f"<h3>&lt;b&gt;{worst['firm'][-1]}" in text)
    assert len(cards) == 8 and "<b>" not in page and f"{worst['efficiency']:.3f}" in card
    assert f"<h3>&lt;b&gt;{worst['peer1'][-1]}" in cards[re.search('href="#(.*?)"', card)[1]]


def test_compare_sets_the_ranks_of_dea_beside_a_frontiers(tmp_path):
    data, formula = firms(n=60, sigma_v=0.1), "log(y1) ~ log(x1) + log(x2)"
    simlab.compare(data, ["frontier", "dea"], tmp_path, formula=formula, replications=2, workers=1)
    scores = [
        simlab.fit("frontier", data, formula=formula).units["efficiency"],
        dea.fit(data, orientation="output").units["efficiency"],
    ]
    sentence = f"rank correlation is {stats.spearmanr(*scores)[0]:.2f} with frontier"
    assert sentence in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("name", ["k_dea_full_rice", "k_dea_full_agriculture"])
def test_peers_slacks_and_super_efficiency_match_benchmarking(name):
    case, data, options = with_options(name)
    for key, r_fit in case["radial"].items():
        returns, orientation = key.split("_")
        chosen = {"returns": returns, "orientation": orientation, "super_efficiency": True}
        units, power = dea.fit(data, **options, **chosen).units, 1 if "input" in key else -1
        assert_close(units["efficiency"] ** power, r_fit["scores"]["all"])
        assert_close(units["super_efficiency"] ** power, r_fit["super_efficiency"]["all"])
        for kind in ("slack", "target"):
            for column, values in (r_fit[f"input_{kind}s"] | r_fit[f"output_{kind}s"]).items():
                assert_close(units[f"{kind}[{column}]"], values, 1e-5 * data[column].mean())
        for (_, row), peers, weights in zip(
            units.iterrows(), r_fit["peers"], r_fit["weights"], strict=True
        ):
            ours = {
                row[k]: row[f"{k}_weight"] for k in row.filter(regex=r"^peer\d+$").dropna().index
            }
            expected = {f"row {peer}": weight for peer, weight in zip(peers, weights, strict=True)}
            assert ours == pytest.approx(expected, abs=1e-5)
        scale = case["scale_efficiency"][orientation]
        assert_close(units["scale_efficiency"], scale["all"])
        assert units["returns_direction"].tolist() == scale["direction"]


@pytest.mark.parametrize("returns", ["crs", "vrs"])
@pytest.mark.parametrize("name", ["k_dea_full_rice", "k_dea_full_agriculture"])
def test_prices_and_other_measures_match_benchmarking(name, returns):
    case, data, options = with_options(name)
    options["returns"] = returns
    priced = dea.fit(
        data, **options, prices=case["input_prices"], output_prices=case["output_prices"]
    )
    for column in ("cost_efficiency", "allocative_efficiency"):
        assert_close(priced.units[column], case["cost"][returns][column]["all"])
    if case["output_prices"]:
        revenue = case["revenue"][returns]
        assert_close(priced.units["revenue_efficiency"], revenue["revenue_efficiency"]["all"])
        assert_close(
            priced.units["revenue_allocative_efficiency"], revenue["allocative_efficiency"]["all"]
        )
    for direction in ("own", "mean"):
        units = dea.fit(data, **options, measure="directional", direction=direction).units
        assert_close(units["distance"], case["directional"][f"{returns}_{direction}"]["all"])
    units = dea.fit(data, **options, measure="slacks-based").units
    assert_close(units["efficiency"], case["slacks_based"][returns]["all"])


@pytest.mark.parametrize("name", ["k_malmquist_rice", "k_malmquist_agriculture"])
def test_malmquist_matches_benchmarking(name):
    case, data, options = with_options(name)
    options |= {"entity": case["entity"], "time": case["time"]}
    is_later = data[case["time"]] > data[case["time"]].min()
    for orientation, indices in case["indices"].items():
        fit = malmquist.fit(data, **options, orientation=orientation)
        for column, r_index in indices.items():
            assert_close(fit.units[column][is_later], r_index["all"])
            assert_close((fit.params | fit.statistics)[column], r_index["geometric_mean"])


def test_the_second_stage_matches_truncreg_and_rdea():
    case, data, options = with_options("k_simar_wilson_rice")
    options |= {"orientation": "output", "determinants": ",".join(case["determinants"])}
    single = dea.fit(data, **options, second_stage="single", inference="half-samples")
    assert_close(list(single.params.values())[1:], list(case["coefficients"].values()), 1e-4)
    errors = list(case["std_errors"].values())
    assert list(single.std_errors.values())[1:] == pytest.approx(errors, rel=0.01)
    assert single.statistics["second_stage_loglik"] == pytest.approx(case["loglik"], abs=1e-5)
    double, r_double = dea.fit(data, **options, second_stage="double"), case["algorithm2"]
    gaps = np.subtract(
        list(double.params.values())[1:], list(r_double["own_run"]["coefficients"].values())
    )
    assert (abs(gaps) < 5 * np.array(list(r_double["monte_carlo_sd_of_one_run"].values()))).all()


@pytest.mark.parametrize(
    ("file", "flags", "mean", "scores"),
    [
        ("01-dea-tiny-for-zero", "--orientation output", 0.7873, {12: 0.6671}),
        ("01-dea-tiny-for-zero-crash", "--orientation output", 0.8620, {}),
        ("01-dea-column-order", "--inputs x1,x2 --outputs y1,y2", None, {55: 1.0}),
        ("14-dea-loss", "--inputs L,K --outputs y,profit", 0.9013, {}),
        ("20-returns-drs", "--returns drs --inputs L,K --outputs y", 0.7846, {}),
    ],
)
def test_files_that_a_release_got_wrong(cli, tmp_path, file, flags, mean, scores):
    path, written = CASE_FILES / "more-files" / f"{file}.csv", tmp_path / "units.csv"
    assert (
        cli("fit", "dea", path, *flags.split(), "--inference", "wald", "--units", written)[0] == 0
    )
    ours = pd.read_csv(written, index_col="line")["efficiency"]
    assert mean is None or ours.mean() == pytest.approx(mean, abs=5e-5)
    assert ours[list(scores)].tolist() == pytest.approx(list(scores.values()), abs=5e-5)
