import functools
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from harness import assert_identical, edit, start, study
from jupyter_client.manager import run_kernel

import dgp
import simlab
from simlab.engine.returned_values import checked_estimate, checked_sample
from simlab.study.plugins import resolve

SCRIPT = """
import functools
import pandas as pd
import dgp, simlab
from helper import centre

SHIFT = 1.0
@functools.cache
def shift():
    return SHIFT
def simulate(rng, n=20):
    return dgp.Sample(pd.DataFrame({"y": rng.normal(shift(), 1, n)}), {"mu": SHIFT})
def fit(data):
    return simlab.Estimate({"mu": centre(data["y"])})

print("top level")
run = simlab.run({"dgp": simulate, "estimators": [fit], "seed": 7}, replications=30, out="out")
print(simlab.load("out").summary["n_used"].item())
"""


def test_a_script_needs_no_main_guard_and_resumes(project):
    Path("script.py").write_text(SCRIPT)
    assert start(sys.executable, "script.py").communicate()[0] == "top level\n30\n"
    Path("script.py").write_text("# moved down a line\n" + SCRIPT)
    assert "Nothing to compute" in start(sys.executable, "script.py").communicate()[1]
    from_files = simlab.run(study(), out="files").estimates["estimate"]
    assert simlab.load("out").estimates["estimate"].equals(from_files)


def test_a_notebook_runs_its_own_functions(project, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=":")
    with run_kernel() as kernel:
        reply = kernel.execute_interactive(SCRIPT, timeout=120, output_hook=lambda _: None)
    assert reply["content"]["status"] == "ok", reply["content"]
    assert simlab.load("out").summary["n_used"].item() == 30


def test_init_writes_a_study_that_runs_and_overwrites_nothing(cli, project):
    assert cli("init", "my study")[0] == 0
    status, out, _ = cli("run", "my study/study.toml", "--reps", 20)
    assert status == 0
    assert "160 of 160 fits stored (finished); 0 failed" in out
    assert Path("results/my study/summary.csv").exists()
    assert cli("init", "my study")[0] == 2


@pytest.mark.new_interpreters
def test_a_package_and_a_file_called_dgp_both_work(project):
    Path("lab/inner").mkdir(parents=True)
    Path("lab/__init__.py").write_text("")
    Path("lab/tools.py").write_text("from mean import fit")
    Path("lab/inner/models.py").write_text("from ..tools import fit as estimate")
    Path("dgp.py").write_text(Path("mean.py").read_text())
    plan = study({"name": "lab.inner.models:estimate", "label": "mean"}, dgp="dgp.py:simulate")
    assert_identical(simlab.run(plan, out="a").estimates, simlab.run(study(), out="b").estimates)
    assert "helper" not in sys.modules


@pytest.mark.parametrize(
    ("file", "old", "new", "outdates"),
    [
        ("mean.py", "centre(y)", "centre(y) + 1", True),
        ("helper.py", "values.mean()", "values.median()", True),
        ("mean.py", "pause=0.0", "pause=0.1", True),
        ("mean.py", "def first(", "np.seterr(all='raise')\ndef first(", True),
        ("mean.py", "    y = data[column]", '    """Doc."""\n    y = data[ column ]  # why', False),
        ("mean.py", "too large", "huge", False),
        ("mean.py", "def first(", "import json\nK = 2\ndef new(data): return K\ndef first(", False),
        ("helper.py", "def centre", "def unused(): pass\ndef centre", False),
    ],
)
def test_only_code_that_a_function_uses_outdates_it(file, old, new, outdates, project):
    before = resolve("mean.py:fit", "estimator", project).digest
    edit(file, old, new)
    assert (resolve("mean.py:fit", "estimator", project).digest != before) == outdates


@pytest.mark.parametrize(
    "source",
    [
        "import sys; sys.path.insert(0, 'lib')\nfrom far import K\ndef fit(data): return K",
        "from reg import ALL, add\n@add\ndef k(): return 100\ndef fit(data): return ALL",
        "import lib.far\nfrom reg import ALL\ndef fit(data): return ALL",
        "from reg import ALL\ndone = ALL.append(100)\ndef fit(data): return ALL",
    ],
)
def test_code_reached_indirectly_outdates_too(source, project):
    Path("lib").mkdir()
    Path("reg.py").write_text("ALL = []\ndef add(f): ALL.append(f)")
    digests = set()
    for number in ("100", "2000"):
        Path("lib/far.py").write_text(f"K = {number}")
        Path("model.py").write_text(source.replace("100", number))
        digests.add(resolve("model.py:fit", "estimator", project).digest)
    assert len(digests) == 2


def test_a_constant_changed_only_in_memory_is_refused(project, monkeypatch):
    Path("tuned.py").write_text("K = 0\ndef fit(data): return K")
    monkeypatch.syspath_prepend(project)
    import tuned

    assert resolve(tuned.fit, "estimator", project).name == "tuned:fit"
    tuned.K = 100
    with pytest.raises(simlab.InputError, match=r"tuned\.K is 100 here but 0"):
        resolve(tuned.fit, "estimator", project)


@pytest.mark.new_interpreters
def test_compiled_code_is_seeded_and_never_stale(project, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(project / "cache"))
    Path("model.py").write_text(
        "import numba, numpy as np, simlab\nfrom level import k\n"
        "@numba.njit(cache=True)\ndef draw(): return k() + np.random.random()\n"
        "def fit(data): return simlab.Estimate({'mu': draw()})"
    )
    draws = []
    for level in (0, 8):
        Path("level.py").write_text(f"import numba\n@numba.njit\ndef k(): return {level}")
        run = simlab.run(study("model.py:fit"), 5, "out", workers=1, recompute=True)
        draws.append(run.estimates["estimate"] - level)
    np.testing.assert_allclose(*draws)
    assert draws[0].is_unique


def test_a_live_function_is_digested_with_the_values_it_uses(project):
    def digest(source, **bound):
        namespace = {"__name__": "__main__", "np": np}
        exec(source, namespace)
        return resolve(functools.partial(namespace["f"], **bound), "estimator", project).digest

    source = (
        "W = np.ones(3)\nclass K:\n k = {'a', 'b'}\ng = lambda: W\ndef f(d, a=1): return g(), K, f"
    )
    assert digest(source) == digest("\n\n" + source)
    variants = [
        source.replace(*pair) for pair in (("ones", "zeros"), ("'b'", "'c'"), ("a=1", "a=2"))
    ]
    assert len({*map(digest, [source, *variants]), digest(source, a=5)}) == 5


FRAME = pd.DataFrame({"y": [1.0, 2.0]})


@pytest.mark.parametrize(
    ("check", "message"),
    [
        (lambda: checked_sample(FRAME), r"returns dgp.Sample\(.*This one returned DataFrame"),
        (lambda: checked_sample(dgp.Sample([1], {})), "data is list"),
        (lambda: checked_sample(dgp.Sample(FRAME, {"b": [[1], [1, 2]]})), "'b' is list"),
        (lambda: checked_sample(dgp.Sample(FRAME, {}, {"u": [1]})), "data's 2; got 1 rows"),
        (lambda: checked_estimate({"mu": 1}, 2), r"simlab.Estimate\(.*returned dict \{'mu': 1\}"),
        (lambda: checked_estimate(None, 2), "returned None"),
        (lambda: simlab.Estimate(np.ones(2)), "must map names to numbers.*got ndarray"),
        (lambda: simlab.Estimate({"a": 1}, {"b": 1}), "names in params"),
        (lambda: simlab.Estimate({"a": 1}, status="converged"), "must be one of"),
    ],
)
def test_a_broken_contract_states_the_contract_and_what_arrived(check, message):
    with pytest.raises((simlab.InputError, TypeError), match=message):
        check()


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("mean.toml", "mean.py:fit", "mean.py:fitt", "Did you mean 'fit'"),
        ("mean.toml", "mean.py:fit", "maen.py:fit", "Did you mean 'mean.py'"),
        ("mean.toml", 'column = "y"', 'column = "yy"', "no column 'yy'. Did you mean 'y'"),
        ("mean.py", "import ctypes", "import absent_package", "line 3: ModuleNotFoundError"),
        ("helper.py", "(values):", "(values)", "helper.py, line 1"),
        ("mean.py", "return dgp.Sample(", "return dict(", "This one returned dict"),
    ],
)
def test_mistakes_in_own_code_exit_with_2(file, old, new, message, cli, project):
    edit(file, old, new)
    status, _, err = cli("run", "mean.toml")
    assert status == 2
    assert message in err
    assert "Traceback" not in err
