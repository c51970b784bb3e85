import sys
import tomllib

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from hypothesis import given
from hypothesis import strategies as st
from references import peer_result

from dgp.deposit_demand import simulate
from dgp.parts.choice import Choices
from simlab import DataWarning, InputError
from simlab.estimators import blp, logit
from simlab.families.demand import search

STUDY = tomllib.loads((ROOT / "experiments" / "deposit-demand.toml").read_text())
MODELS = {entry.pop("label"): entry for entry in STUDY["estimators"] if entry.pop("name")}
PRICES = f"[prices ~ {' + '.join(f'demand_instruments{k}' for k in range(20))}]"


def draw(seed=0, **settings):
    return simulate(np.random.default_rng(seed), **settings)


@pytest.fixture
def pyblp():
    return pytest.importorskip("pyblp")


@pytest.mark.parametrize(
    ("name", "terms", "random"),
    [
        ("logit_ols_nevo", "prices + sugar + mushy", None),
        ("logit_iv_nevo", f"{PRICES} + sugar + mushy", None),
        ("blp_nevo_interior", f"{PRICES} + sugar + mushy", "sugar"),
        ("blp_nevo_boundary", f"{PRICES} + C(product_ids)", "1,prices,sugar,mushy"),
    ],
    ids=["ols", "iv", "interior", "boundary"],
)
def test_reference_results(name, terms, random, pyblp):
    case = peer_result(f"f_{name}")
    data, peer_figures = pd.read_csv(pyblp.data.NEVO_PRODUCTS_LOCATION), case["other_params"]
    options = {"formula": f"shares ~ {terms}", "market": "market_ids"}
    fit = blp.fit(data, random=random, **options) if random else logit.fit(data, **options)
    assert fit.status == ("boundary" if "boundary" in name else "ok")
    pairs = [(fit.statistics["mean_own_elasticity"], peer_figures["mean_own_price_elasticity"])]
    pairs.append((fit.statistics["gmm_objective"], peer_figures.get("gmm_objective", 0)))
    for ours, peer_values, scales in (
        (fit.params, case["coefficients"], peer_figures.get("sigma")),
        (fit.std_errors, case["std_errors"], peer_figures.get("sigma_std_errors")),
    ):
        pairs += [(ours["Intercept" if k == "1" else k], v) for k, v in peer_values.items()]
        pairs += [
            (ours[f"sigma_{k.replace('1', 'Intercept')}"], v) for k, v in (scales or {}).items()
        ]
    if random:
        pairs += zip(fit.units["xi"], peer_figures["first5_xi"], strict=False)
    np.testing.assert_allclose(*zip(*pairs, strict=True), rtol=0, atol=1e-5 if random else 1e-8)


@given(st.integers(0, 1000), st.integers(0, 2))
def test_choice_identities(seed, dimensions):
    rng, market, step = np.random.default_rng(seed), np.array([0, 1, 0, 1, 0]), 1e-6 * np.eye(5)[0]
    delta, tastes = rng.normal(size=5), rng.normal(size=(5, dimensions))
    of_tastes = rng.normal(size=(5, dimensions))
    choices = Choices(delta, market, tastes, 7)
    higher = Choices(delta + step, market, tastes, 7).inclusive_values()
    assert (higher - choices.inclusive_values())[0] / 1e-6 == pytest.approx(choices.shares[0], 1e-4)
    fewer = Choices(delta[1:], market[1:], tastes[1:], 7).inclusive_values()
    assert choices.removal_losses()[0] == pytest.approx((choices.inclusive_values() - fewer)[0])
    moved = Choices(delta - 2 * step, market, tastes + step[:, None] * of_tastes, 7).shares
    expected = np.log(moved / choices.shares)[0] / 1e-6
    assert choices.semi_elasticities(np.full(5, -2.0), of_tastes)[0] == pytest.approx(
        expected, abs=1e-4
    )


def test_shares_and_welfare_are_those_of_simulated_depositors():
    sample, rng = draw(), np.random.default_rng(1)
    rows = sample.data["market"] == 50
    last, truth = sample.data[rows], sample.truth
    mean = truth["Intercept"] + sample.latent["xi"][rows] + truth["spread:stable"] * last["spread"]
    mean += sum(truth[name] * last[name] for name in ("branches", "staff", "entrant"))
    tastes = rng.normal(0, truth["sigma_branches"], 400_000)
    utility = np.outer(tastes, np.r_[0, last["branches"]]) + np.r_[0, mean]
    utility += rng.gumbel(size=utility.shape)
    chosen = np.bincount(utility.argmax(axis=1))[1:] / len(utility)
    np.testing.assert_allclose(last["share"], chosen, atol=0.003)
    gains = (utility.max(axis=1) - utility[:, :-1].max(axis=1)) / truth["spread:stable"]
    error = gains.std() / np.sqrt(len(gains))
    assert sample.latent["welfare_gain"].iloc[-1] == pytest.approx(gains.mean(), abs=4 * error)
    assert len(sample.data) == 824


@pytest.mark.usefixtures("pyblp")
@pytest.mark.parametrize("model", ["rc-logit", "blp"])
def test_almost_without_unobserved_quality_the_truth_comes_back(model):
    sample = draw(periods=15, sigma_xi=1e-6, sigma_spread=20)
    options = MODELS[model] | {"random": "branches,spread:stable", "nodes": 15}
    options["formula"] = options["formula"].replace("]", " + I(funding_cost**2):stable]")
    fit = blp.fit(sample.data, **options)
    assert fit.params == pytest.approx({k: sample.truth[k] for k in fit.params}, rel=1e-2, abs=1e-2)
    for name in ("mean_own_elasticity", "welfare_gain[stable]"):
        assert fit.statistics[name] == pytest.approx(sample.truth[name], rel=1e-3)


def test_instruments_remove_the_bias_and_turmoil_has_no_welfare_in_money():
    sample = draw(sigma_branches=0)
    plain, fit = (
        logit.fit(sample.data, **MODELS[m], between=[22, 43]) for m in ("logit", "iv-logit")
    )
    errors = [
        (f.params["spread:stable"] - 48) / f.std_errors["spread:stable"] for f in (plain, fit)
    ]
    assert errors[0] < -5 and abs(errors[1]) < 3
    assert fit.units["welfare_gain"].isna().equals(sample.data["turmoil"] == 1)
    assert np.isnan(fit.statistics["welfare_gain[turmoil]"])
    assert any("undefined in 20 of 50 markets" in note for note in fit.notes)
    outside = 1 - sample.data.groupby("market")["share"].sum()
    change = np.log(outside[22] / outside[43]) / fit.params["spread:stable"]
    assert fit.statistics["welfare_change"] == pytest.approx(change)


def test_regimes_rivals_and_logs_can_be_written_in_the_formula():
    data = draw().data.assign(rate=lambda d: d["spread"] + 0.04)
    by_market = data.groupby("market")["staff"]
    data["total"] = by_market.transform("sum") - data["staff"]
    data["far"] = by_market.transform(
        lambda x: (np.subtract.outer(x.array, x.array) ** 2).sum(axis=1)
    )
    formulas = (
        "share ~ regime + [rate:regime ~ wage:regime + rivals(staff) + rival_distance(staff)]",
        "share ~ turmoil + [rate + rate:turmoil ~ wage + wage:turmoil + total + far]",
    )
    first, second = (logit.fit(data, formula=f, market="market").units for f in formulas)
    pd.testing.assert_frame_equal(first, second)
    assert "own_elasticity" in first
    fit = logit.fit(data, formula="share ~ [log(rate) ~ wage]", market="market")
    expected = fit.params["log(rate)"] * (1 - data["share"])
    np.testing.assert_allclose(fit.units["own_elasticity"], expected)
    assert fit.units["consumer_surplus"].isna().all()


@pytest.mark.parametrize(
    ("share", "options", "message"),
    [
        (0.0, {}, r"zero or negative in market 3 \(row 40\)"),
        (-0.1, {}, "zero or negative in market 3"),
        (0.9, {}, "1 or more in market 3"),
        (0.01, {"formula": "share ~ [spread + staff ~ wage]"}, r"for spread, staff.*\(wage\)"),
        (0.01, {"formula": "share ~ [scale(spread) ~ wage]"}, "no derivative"),
        (0.01, {"without": 99}, "without: '99' is not in the data"),
        (0.01, {"between": [1]}, "two markets"),
        (0.01, {"price": "wage"}, "not among the regressors"),
    ],
)
def test_errors_name_markets_and_columns(share, options, message):
    data = draw().data
    data.loc[40, "share"] = share
    with pytest.raises(InputError, match=message):
        logit.fit(data, **MODELS["iv-logit"] | options)


def test_an_incomplete_market_is_left_out_whole():
    data = draw().data
    data.loc[40, "share"] = np.nan
    with pytest.warns(DataWarning) as caught:
        fit = logit.fit(data, **MODELS["iv-logit"])
    assert "markets have an incomplete row: 3" in str(caught[-1].message)
    assert fit.params == logit.fit(data.query("market != 3"), **MODELS["iv-logit"]).params


@pytest.mark.usefixtures("pyblp")
def test_each_random_taste_needs_an_instrument():
    with pytest.raises(InputError, match="2 are needed, for spread, sigma_staff"):
        blp.fit(draw().data, formula="share ~ [spread ~ wage]", market="market", random="staff")


def test_without_the_extra(monkeypatch, tmp_path, cli):
    monkeypatch.setitem(sys.modules, "pyblp", None)
    search.prepare.cache_clear()  # an earlier test may have loaded it
    draw().data.to_csv(tmp_path / "d.csv", index=False)
    flags = (tmp_path / "d.csv", "--formula", "share ~ spread", "--market", "market")
    status, _, message = cli("fit", "blp", *flags, "--random", "staff")
    assert status == 2 and 'pip install ".[demand]"' in message
    assert cli("fit", "logit", *flags)[0] == 0


def test_a_price_coefficient_of_the_other_sign_gives_no_welfare():
    data = draw(coefficients={"spread:turmoil": -20}).data
    fit = logit.fit(data, **MODELS["iv-logit"])
    assert fit.units["welfare_gain"].isna().equals(data["turmoil"] == 1)
    assert any("opposite sign" in note for note in fit.notes)
