"""The source keeps clear of the habits that make it hard to read."""

import pytest
import style
from conftest import ROOT


@pytest.mark.parametrize("package", ["dgp", "simlab"])
def test_the_source_has_none_of_the_habits(package):
    assert style.faults_under(ROOT / package) == []


@pytest.mark.parametrize(
    ("source", "complaint"),
    [
        ('notes += ["slow"] * (seconds > limit)', "multiplied by a condition"),
        ('suffix = is_plural * "s"', "multiplied by a condition"),
        ("for found in fits: pass", "says nothing"),
        ("def is_flat(slope): return abs(slope) < 1e-8", "needs a name"),
    ],
)
def test_each_habit_is_noticed(source, complaint):
    ((_, message),) = style.faults(source)
    assert complaint in message
