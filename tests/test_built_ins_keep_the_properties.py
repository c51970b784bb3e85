"""Every name in ``simlab list`` goes through a quick, seeded version of ``simlab check``."""

import pytest
from checks import built_in_dgps, built_in_estimator, details, findings

from simlab.api.checking import Battery
from simlab.checking.findings import Outcome
from simlab.study.catalog import built_ins, bundled

ALWAYS_JUDGED = {"runs", "repeat", "input-unchanged", "row-order", "column-names", "every-row"}


@pytest.mark.parametrize("name", built_ins("estimator"))
def test_an_estimator(name):
    if name == "blp":
        pytest.importorskip("pyblp")
    results = findings(built_in_estimator(name))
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
