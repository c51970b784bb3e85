"""What every built-in estimator has in common."""

import functools
import importlib
import inspect
import math
import re
import warnings

import numpy as np
import pandas as pd
import pytest

from dgp.settings import keywords
from simlab import DataWarning, Estimate, InputError
from simlab.study.catalog import built_ins

PANEL = {"formula": "y ~ x1 + x2", "entity": "firm", "time": "period"}
DISTANCE = {"entity": "firm", "time": "period"}
DEMAND = {"formula": "share ~ branches + [spread ~ wage + I(branches**2)]", "market": "market"}
DEPOSITS = ("deposit-demand", {"periods": 8})
FIRMS = ("variance-components", {"n": 60, "sigma_v": 0.2})
SLOW = ("partial-adjustment", {"n": 60, "beta": [1, 0.3, 0.6]})
COSTS = ("cost-system", {"n": 150})

# Each estimator's process, its options, and a column that it reads.
CASES = {
    "aps-cost-system": (COSTS, {"total_cost": "cost", "test_theta": False}, "cost"),
    "greene-cost-system": (COSTS, {"total_cost": "cost"}, "cost"),
    "battese-coelli": (FIRMS, PANEL, "x1"),
    "frontier": (FIRMS, PANEL, "x1"),
    "pitt-lee": (FIRMS, PANEL, "x1"),
    "pitt-lee-correlated": ((FIRMS[0], FIRMS[1] | {"model": "III"}), PANEL, "x1"),
    "pitt-lee-sur": (FIRMS, PANEL, "x1"),
    "within": (FIRMS, PANEL, "x1"),
    "dynamic-frontier": (SLOW, PANEL, "x1"),
    "lee-schmidt": (SLOW, PANEL, "x1"),
    "logit": (DEPOSITS, DEMAND, "wage"),
    "blp": (DEPOSITS, DEMAND | {"random": "branches"}, "wage"),
    "fe-iv": (FIRMS, PANEL | {"formula": "y ~ x1 + [x2 ~ I(x2**3)]"}, "x1"),
    "smooth-coefficient": (FIRMS, PANEL | {"formula": "y ~ x1 | x2", "bandwidths": 2}, "x1"),
    "output-distance": (("output-distance", {}), DISTANCE | {"instruments": "p2"}, "p2"),
    "input-distance": (
        ("input-distance", {"n": 30, "periods": 8}),
        DISTANCE | {"environment": "z1", "bandwidths": [6, 3], "draws": 19},
        "z1",
    ),
}
# One word for each idea. A new option joins this list only if none of these means the same.
OPTIONS = {
    *("formula", "entity", "time", "market", "group", "cost", "restricted", "covariance"),
    *("total_cost", "outputs", "inputs", "prices", "shares", "revenue_shares", "environment"),
    *("distribution", "determinants", "attributes", "copula", "inefficiency", "test_theta"),
    *("method", "draws", "starts", "iterate", "instruments", "weights", "nonnegative"),
    *("period_effects", "time_terms", "bandwidths", "at", "constrained", "bootstrap"),
    *("price", "random", "nodes", "without", "between"),
}

pytestmark = [
    pytest.mark.parametrize("name", built_ins("estimator")),
    pytest.mark.filterwarnings("ignore::simlab.DataWarning"),
]


def module_of(name):
    if name == "blp":
        pytest.importorskip("pyblp")
    return importlib.import_module(f"simlab.estimators.{name.replace('-', '_')}")


@functools.cache
def fitted(name):
    (process, settings), options, _ = CASES[name]
    simulate = importlib.import_module(f"dgp.{process.replace('-', '_')}").simulate
    data = simulate(np.random.default_rng(1), **settings).data
    data.index = [f"row {i}" for i in data.index]
    before, fit = data.copy(), functools.partial(module_of(name).fit, **options)
    estimate = fit(data)
    pd.testing.assert_frame_equal(data, before)
    return data, fit, estimate


def test_options_are_named_alike_and_documented(name):
    fit = module_of(name).fit
    assert next(iter(inspect.signature(fit).parameters)) == "data"
    for option, parameter in keywords(fit).items():
        assert option in OPTIONS
        assert parameter.kind is parameter.KEYWORD_ONLY
        assert re.search(rf"^{option}: \S", inspect.getdoc(fit), re.MULTILINE), option
    with pytest.raises(InputError, match="unknown key"):
        fit(pd.DataFrame(), no_such_option=1)


def test_result_has_one_shape(name):
    data, _, estimate = fitted(name)
    assert isinstance(estimate, Estimate)
    assert estimate.status in ("ok", "boundary")
    assert type(estimate.n_obs) is int and 0 < estimate.n_obs <= len(data)
    assert list(estimate.std_errors) == list(estimate.params)
    assert not any(error <= 0 for error in estimate.std_errors.values())
    assert estimate.status == "boundary" or all(map(math.isfinite, estimate.params.values()))
    assert not any(p < 0 or p > 1 for p in estimate.p_values.values())
    assert all(parameter in repr(estimate) for parameter in estimate.params)
    if estimate.units is not None:
        assert estimate.units.index.equals(data.index)
        assert all(dtype.kind == "f" for dtype in estimate.units.dtypes)
        if "efficiency" in estimate.units:
            assert estimate.units["efficiency"].dropna().between(0, 1, "right").all()
            assert 0 < estimate.statistics["mean_efficiency"] <= 1


def test_order_of_rows_does_not_matter(name):
    data, fit, estimate = fitted(name)
    shuffled = fit(data.sample(frac=1, random_state=0))
    assert shuffled.params == pytest.approx(estimate.params, abs=1e-4, nan_ok=True)
    if estimate.units is not None:
        np.testing.assert_allclose(shuffled.units.loc[data.index], estimate.units, atol=1e-3)


def test_a_missing_column_is_named(name):
    (data, fit, _), column = fitted(name), CASES[name][2]
    for call in (fit, functools.partial(module_of(name).check_data, **CASES[name][1])):
        with pytest.raises(InputError, match=f"no column '{column}'"):
            call(data.rename(columns={column: "renamed"}))


def test_a_missing_value_is_announced_and_keeps_its_row(name):
    (data, fit, whole), column = fitted(name), CASES[name][2]
    with warnings.catch_warnings(record=True, action="always") as caught:
        estimate = fit(data.assign(**{column: data[column].mask(data.index == "row 7")}))
    assert any(w.category is DataWarning and "row 7" in str(w.message) for w in caught)
    assert estimate.n_obs < whole.n_obs
    assert estimate.units is None or estimate.units.loc["row 7"].isna().all()
