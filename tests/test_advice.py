"""A calibration tries a remedy before it advises it."""

import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from examples import PANEL

from dgp import variance_components
from simlab.api.advising import Adviser, Trial, command_line
from simlab.api.calibrating import Calibration
from simlab.calibration import checks
from simlab.estimate import plans
from simlab.store.assessment import Assessment
from simlab.study.plugins import resolve

pytestmark = pytest.mark.usefixtures("blank_pictures")

NO_CHECKS = Assessment.model_construct(checks=[])


def adviser_for(addition):
    rng = np.random.default_rng(0)
    data = variance_components.simulate(rng, n=60, periods=5, sigma_u=0.4, sigma_v=0.1).data
    data["y"] += addition(data, rng.standard_normal(len(data)))
    plugin, options = resolve("pitt-lee", "estimator", Path()), PANEL | {"inference": "wald"}
    fit = Calibration.of(plugin, data, options)
    original = Trial(
        plugin, options, fit.estimate, fit.model, frozenset(checks.failing(fit.model, 0))
    )
    return Adviser(data, original, 0, checks.level_for(6), {})


@pytest.mark.parametrize(
    ("fault", "addition", "remedy"),
    [
        (plans.VARIANCES, lambda d, noise: 0.15 * noise * np.exp(d["x1"] / 2), "--sigma-v-terms"),
        (plans.CURVATURE, lambda d, _: 0.1 * (d["x1"] - d["x1"].mean()) ** 2, "center(x1)^2"),
        (plans.EFFECTS, lambda d, _: d.groupby("firm")["x1"].transform("mean"), "true-fixed"),
    ],
)
def test_the_advised_command_runs_and_mends_the_fault(fault, addition, remedy, project, cli):
    adviser = adviser_for(addition)
    advice = adviser.advice(NO_CHECKS, [])
    assert fault in adviser.original.failed and not adviser.best().failed
    command = command_line(advice.name, ["my data.csv"], advice.options)
    assert remedy in command
    adviser.data.to_csv("my data.csv")
    assert cli(*shlex.split(command)[1:])[0] == 0


def test_without_a_remedy_there_is_no_command_but_a_statement_of_what_holds():
    adviser = adviser_for(lambda d, noise: 0.3 * (0 * d["y"] + noise).groupby(d["firm"]).cumsum())
    best = adviser.best()
    assert plans.SERIAL in best.failed
    again = Adviser(adviser.data, best, 0, adviser.level, {}).advice(NO_CHECKS, [])
    assert again.options is None and "none mends this" in again.sentence
    holds = " ".join(again.holds)
    assert "finds a positive slope for x1 and x2" in holds
    assert "serial correlation puts in doubt" in holds and "hardly depends" not in holds


def test_short_intervals_are_never_followed_by_advice_to_write_the_report():
    adviser = adviser_for(lambda d, noise: 0)
    adviser.original = replace(adviser.original, failed=frozenset())
    assert "write the fit's own report" in adviser.advice(NO_CHECKS, []).sentence
    advice = adviser.advice(NO_CHECKS, ["sigma_u"])
    assert advice.options is None and "Do not rely on the intervals of sigma_u." in advice.holds
