"""Programs and stored numbers of a release stay valid in later ones."""

import json
import math

import pins
import pytest
import surface
from conftest import ROOT

from simlab.study.catalog import HOMES, built_ins


def test_the_public_surface_only_grows():
    now, frozen = surface.facts(), surface.frozen()
    assert sorted(frozen - now) == [], "These were public, so programs may rely on them."
    assert sorted(now - frozen) == [], "If these are meant to be public, run tests/surface.py."


@pytest.mark.parametrize("case", pins.every_case(), ids=lambda c: f"{c[1]} {c[2]}"[:70])
def test_numbers_move_only_with_the_results_version(case):
    if case[1] == "blp":
        pytest.importorskip("pyblp")
    stored = pins.pinned().get(json.dumps(pins.label(*case)))
    assert stored, "This case or version is new. Run tests/pins.py."
    now = pins.numbers(*case)
    if stored.get("upper sigma_u") == math.inf:  # rows' intervals then end where a profile gave up
        stored = {k: v for k, v in stored.items() if not k.endswith(("_lower", "_upper"))}
    # Another processor may stop a search a little elsewhere on a flat likelihood.
    searched_roughly = "cost-system" in case[1] or case[1] in ("pitt-lee-correlated", "blp")
    searched_roughly |= case[2].get("inference") == "auto" or case[1] == "selection-frontier"
    slack = 1e-9 if case[0] == "dgp" else 1e-4 if searched_roughly else 1e-6
    # The ends of a profile are found less exactly still.
    slacks = {name: 10 * slack if name.startswith(("lower", "upper")) else slack for name in stored}
    expected = {
        name: pytest.approx(value, rel=slacks[name] + 1e-8, abs=slacks[name], nan_ok=True)
        for name, value in stored.items()
    }
    assert {name: now.get(name) for name in stored} == expected, "Declare a correction."


@pytest.mark.parametrize("role", HOMES)
def test_the_built_ins_have_their_folders_to_themselves(role):
    folder = ROOT.joinpath(*HOMES[role][0].split("."))
    modules = {path.stem.replace("_", "-") for path in folder.glob("[!_]*")}
    for_users = {"copulas", "draws", "errors", "parts", "py", "sample", "settings", "translog"}
    assert modules - set(built_ins(role)) == (for_users if role == "DGP" else set())
