import os
import subprocess
import sys
import zipfile

from conftest import ROOT


def python(*arguments, **options):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, text=True, **options).stdout


def test_the_wheel_carries_its_studies_and_templates(tmp_path):
    python("-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT)
    site = tmp_path / "site-packages"
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(site)
    script = (
        "from simlab.study.loader import load_study; from simlab.cli import main;"
        "from simlab.workflow import RULES; open(RULES);"
        "main(['init', 'mine', '--workflow']);"
        "load_study('mine/study.toml'); s = load_study('quickstart');"
        "print(s.folder, len(s.figures))"
    )
    out = python("-c", script, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(site)})
    assert out.endswith(f"{site / 'simlab' / 'experiments'} 40\n")


def test_a_worker_starts_without_the_slow_libraries():
    modules = python("-c", "import sys, simlab.engine.child; print(*sys.modules)").split()
    assert not {"formulaic", "numba", "matplotlib", "dask"} & set(modules)


def test_help_imports_nothing_heavy():
    script = "import sys; from simlab.cli import main; main(['--help']); print(*sys.modules)"
    words = set(python("-c", script).split())
    assert "simulate" in words
    assert not words & {"numpy", "pandas", "pydantic", "dask"}
