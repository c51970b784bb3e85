"""The source keeps clear of the habits that make it hard to read."""

import pytest
import style


@pytest.mark.parametrize(
    "folder", style.PACKAGES + style.SUPPORTING_FOLDERS, ids=lambda folder: folder.name
)
def test_the_source_has_none_of_the_habits(folder):
    assert folder.is_dir()
    assert style.faults_under(folder) == []


def test_supporting_code_is_excused_only_its_thresholds(tmp_path, monkeypatch):
    script = tmp_path / "script.py"
    script.write_text('def label(found): return "s" * (found > 10)')
    assert len(style.faults_under(script)) == 3
    monkeypatch.setattr(style, "SUPPORTING_FOLDERS", [tmp_path.resolve()])
    condition, name = style.faults_under(script)
    assert "multiplied by a condition" in condition and "says nothing" in name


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
