"""What every built-in estimator has in common."""

import functools
import inspect
import math
import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from examples import CASES, built_in, draw

from dgp.settings import keywords
from simlab import DataWarning, Estimate, InputError
from simlab.inference.parallel import as_one_task
from simlab.study.catalog import built_ins

# One word for each idea. A new option joins this list only if none of these means the same.
OPTIONS = {
    *("formula", "entity", "time", "market", "group", "cost", "restricted", "covariance"),
    *("total_cost", "outputs", "inputs", "prices", "shares", "revenue_shares", "environment"),
    *("distribution", "determinants", "attributes", "copula", "inefficiency", "test_theta"),
    *("method", "draws", "starts", "iterate", "instruments", "weights", "nonnegative"),
    *("period_effects", "time_terms", "bandwidths", "at", "constrained", "bootstrap"),
    *("price", "random", "nodes", "without", "between", "cluster", "inference"),
    *("controls", "concave", "clip", "sigma_u_terms", "sigma_v_terms", "scaling", "decay"),
    *("last_period", "classes", "class_terms", "selection", "orientation", "returns"),
    *("noise", "measure", "direction", "bad_outputs", "output_prices", "super_efficiency"),
    *("second_stage", "monotone", "sigma_w_terms", "sigma_h_terms", "classes_of"),
}

pytestmark = [
    pytest.mark.parametrize("name", built_ins("estimator")),
    pytest.mark.filterwarnings("ignore::simlab.DataWarning"),
]


def module_of(name):
    if name == "blp":
        pytest.importorskip("pyblp")
    return built_in("simlab.estimators", name)


@functools.cache
def fitted(name):
    (process, settings), options, _ = CASES[name]
    data = draw(process, settings).data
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
        numbers = estimate.units.filter(regex=r"^(?!peer\d+$|returns_direction$)")
        assert all(dtype.kind == "f" for dtype in numbers.dtypes)
        if "efficiency" in estimate.units:
            assert estimate.units["efficiency"].dropna().between(0, 1, "right").all()
            assert name == "malmquist" or 0 < estimate.statistics["mean_efficiency"] <= 1


def test_a_missing_column_is_named(name):
    (data, fit, _), column = fitted(name), CASES[name][2]
    for call in (fit, functools.partial(module_of(name).check_data, **CASES[name][1])):
        with pytest.raises(InputError, match=f"no column '{column}'"):
            call(data.rename(columns={column: "renamed"}))


def test_a_missing_value_is_announced_and_keeps_its_row(name):
    (data, fit, whole), column = fitted(name), CASES[name][2]
    with warnings.catch_warnings(record=True, action="always") as caught:
        estimate = fit(data.assign(**{column: data[column].mask(data.index == "row 8")}))
    assert any(w.category is DataWarning and "row 8" in str(w.message) for w in caught)
    assert estimate.n_obs < whole.n_obs
    assert estimate.units is None or estimate.units.loc["row 8"].isna().all()


def test_the_result_has_its_covariance_predictions_and_record(name):
    data, _, estimate = fitted(name)
    errors, first = pd.Series(estimate.std_errors), next(iter(estimate.params))
    np.testing.assert_allclose(np.sqrt(np.diag(estimate.covariance)), errors)
    assert estimate.derive(f"2 * `{first}`").std_error == pytest.approx(2 * errors[first])
    assert estimate.model["estimator"] == name
    assert (estimate.loglik is None) != ("aic" in estimate.statistics)
    rows = estimate.predict(data, residuals=True)
    assert rows.index.equals(data.index) and rows["fitted"].notna().sum() >= estimate.n_obs
    pd.testing.assert_series_equal(estimate.predict(), rows["fitted"])
    assert rows["residual"].std() < (rows["fitted"] + rows["residual"]).std()
    assert "<table>" in estimate._repr_html_() and first in estimate.summary()


def test_auto_gives_every_parameter_an_interval_and_changes_no_estimate(name):
    data, fit, wald = fitted(name)
    with as_one_task():
        auto = pickle.loads(pickle.dumps(fit(data, inference="auto")))
    assert auto.params == pytest.approx(wald.params, abs=0, rel=0, nan_ok=True)
    assert auto.std_errors == pytest.approx(wald.std_errors, abs=0, rel=0, nan_ok=True)
    wide, narrow = auto.conf_int(), auto.conf_int(0.2)
    assert (wide["lower"] <= narrow["lower"]).all() and (narrow["upper"] <= wide["upper"]).all()
    for parameter, value in auto.params.items():
        low, high = auto.intervals[parameter]
        assert math.isnan(value) or low <= value <= high
        assert low >= 0 or not parameter.startswith("sigma"), parameter
        assert -1 <= low <= high <= 1 or not parameter.startswith(("rho", "lambda")), parameter
