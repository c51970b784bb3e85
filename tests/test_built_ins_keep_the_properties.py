"""Every name in ``simlab list`` goes through a quick, seeded version of ``simlab check``."""

import pytest
from checks import built_in_dgps, built_in_estimator, details, findings, study, subject_of
from examples import PANEL

from simlab.api.checking import Battery
from simlab.checking.findings import Outcome
from simlab.study.catalog import built_ins, bundled

ALWAYS_JUDGED = {"runs", "repeat", "input-unchanged", "row-order", "column-names", "every-row"}
TRANSLOG = PANEL | {"formula": "log(y1) ~ translog(x1, x2, trend(period))", "monotone": True}


@pytest.mark.parametrize("name", built_ins("estimator"))
def test_an_estimator(name):
    if name == "blp":
        pytest.importorskip("pyblp")
    results = findings(built_in_estimator(name))
    assert details(results) == {}
    assert details(results, Outcome.PASSED).keys() >= ALWAYS_JUDGED


@pytest.mark.parametrize(
    "design",
    [
        ("endogenous-input", "frontier", {"n": 100}, {"formula": "y ~ x2 + [x1 ~ z1]"}),
        (
            "latent-classes",
            "latent-class",
            {"n": 40, "periods": 3, "sigma_v": [0.05, 0.05]},
            PANEL | {"classes_of": "firms"},
        ),
        (
            "firm-effects",
            "true-random-effects",
            {"n": 20, "sigma_u_slope": 0.5},
            PANEL | {"sigma_u_terms": "z1"},
        ),
        (
            "ces-frontier",
            "frontier",
            {"n": 30, "periods": 3, "substitution": 0.1, "sigma_v": 0.1},
            TRANSLOG,
        ),
    ],
    ids=["instruments", "classes of firms", "variance terms", "monotone"],
)
def test_an_option_that_makes_another_model(design):
    results = findings(subject_of("estimator", study(*design)))
    assert details(results) == {}
    assert details(results, Outcome.PASSED).keys() >= ALWAYS_JUDGED


@pytest.mark.parametrize("name", built_ins("DGP"))
def test_a_dgp(name, project):
    for subject in built_in_dgps(name):
        passed = details(findings(subject), Outcome.PASSED)
        assert passed.keys() == {"runs", "same-seed", "other-seed", "no-state"}


@pytest.mark.parametrize("name", bundled())
def test_the_dgps_of_a_study(name):
    """Its estimators are those above, and comparing their names would take a fit of each."""
    subjects = [each for each in Battery.of(name, None, {}).subjects if each.kind == "DGP"]
    assert subjects
    for subject in subjects:
        names = ["runs", "same-seed", "other-seed", "no-state"]
        assert list(details(findings(subject, names), Outcome.PASSED)) == names
