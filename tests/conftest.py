import gc
import os
import shutil
import sys
from pathlib import Path

import pytest
from forked_process import ForkedProcess
from hypothesis import settings

settings.register_profile("quick", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("quick")

for name in ("OMP", "OPENBLAS"):
    os.environ.setdefault(f"{name}_NUM_THREADS", "1")

# A second worker would double the cost of starting each run. Tests that need one ask for it.
os.environ.setdefault("LOKY_MAX_CPU_COUNT", "1")
# Hundreds of child processes would each compile simlab again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

ROOT = Path(__file__).parents[1]


def pytest_collection_finish():
    gc.freeze()  # spares every later collection a walk over all the imported modules


@pytest.fixture(autouse=True)
def forked_children(request, monkeypatch):
    """Workers start with their imports done, unless a test is marked ``new_interpreters``."""
    if sys.platform == "linux" and not request.node.get_closest_marker("new_interpreters"):
        monkeypatch.setattr("simlab.engine.process._start_process", ForkedProcess)


@pytest.fixture
def blank_pictures(monkeypatch):
    """Reports build their figures but skip the slow rendering, which test_reports.py covers."""
    monkeypatch.setattr("simlab.report.writing.picture", lambda *_: b"")


@pytest.fixture
def project(tmp_path, monkeypatch):
    """A working directory that holds a user's code."""
    folder = tmp_path / "project"
    shutil.copytree(ROOT / "tests" / "user_code", folder)
    monkeypatch.chdir(folder)
    return folder


@pytest.fixture
def cli(capsys):
    """Run a command in this process; return its exit status, output and messages."""
    from simlab.cli import main

    def call(*arguments):
        status = main([str(argument) for argument in arguments])
        return (status, *capsys.readouterr())

    return call
