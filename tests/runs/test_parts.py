import itertools
import os
import shutil
import signal
from pathlib import Path

import pytest
from harness import SIMLAB, assert_identical, shards, start, wait_until
from hypothesis import given
from hypothesis import strategies as st

import simlab
from simlab.store import series_files
from simlab.store import shards as files
from simlab.store.parts import Part
from simlab.store.records import failure


@given(st.integers(1, 40), st.integers(0, 100), st.integers(1, 200))
def test_shares_cover_every_replication_once(total, cell, replications):
    shares = [range(*Part(k, total).share(cell, replications)) for k in range(1, total + 1)]
    assert sorted(itertools.chain(*shares)) == list(range(replications))
    assert max(map(len, shares)) - min(map(len, shares)) <= 1


def test_seven_parts_of_which_one_is_killed_give_the_whole(project, cli):
    whole = simlab.run("mean.toml", 140, "whole", workers=1)
    parts = [f"results/mean.parts/{k}-of-7" for k in range(1, 8)]
    for number in (1, 2, 4, 6, 7):
        simlab.run("mean.toml", 140, part=(number, 7), workers=1)
    command = ["run", "mean.toml", "--reps", 140, "--workers", 1, "--part"]
    doomed = start(*SIMLAB, *command, "3/7", env=os.environ | {"SLOW_FITS": "1"})
    wait_until(lambda: shards(parts[2]))
    os.killpg(doomed.pid, signal.SIGKILL)
    doomed.communicate()

    status, _, err = cli("merge", *parts, "--out", "merged")
    assert status == 1
    assert "Part 5/7: not given. Part 3/7: unfinished." in err
    assert not Path("merged/summary.csv").exists()

    assert cli(*command, "3/7")[0] == cli(*command, "5/7")[0] == 0
    merged = simlab.merge(parts, "merged")
    assert_identical(merged.estimates, whole.estimates)
    assert Path("merged/summary.csv").read_text() == Path("whole/summary.csv").read_text()
    assert len(shards("merged")) == 2
    assert "Nothing to compute" in cli(*command[:-1], "--out", "merged")[2]

    simlab.run("mean.toml", 140, "other", seed=8, part="1/7", workers=1)
    for arguments in ([*parts, "other", "--out", "new"], ["other", "--out", "merged"]):
        status, _, err = cli("merge", *arguments)
        assert (status, "seed" in err) == (2, True)
    assert not Path("new").exists()


@pytest.mark.parametrize("part", ["0/7", "8/7", "3", "a/b", "1/99999"])
def test_a_bad_part_is_refused(project, cli, part):
    status, _, err = cli("run", "mean.toml", "--part", part)
    assert (status, "as in 3/7" in err) == (2, True)


class Killed(BaseException):
    pass


def test_small_shards_are_merged_and_a_kill_at_any_step_loses_none(tmp_path, monkeypatch):
    monkeypatch.setattr(series_files, "FAN_IN", 3)
    monkeypatch.setattr(os, "fsync", lambda _: None)
    order, key = [4, 0, 1, 9, 2, 3, 11, 5, 6, 7, 8, 10, 12, 13], "0" * 32
    contents = {rep: files.encode([failure(rep, {}, "nan", f"fit {rep}", 0.0)]) for rep in order}

    def stored():
        tables = [shard.read() for shard in files.series_shards(tmp_path, key)]
        return files.combined(tables)["error"].to_pylist() if tables else []

    def fatal(function, steps):
        def step(*arguments, **options):
            if next(steps) <= 0:
                raise Killed
            return function(*arguments, **options)

        return step

    for allowed in itertools.count():
        shutil.rmtree(tmp_path / "shards", ignore_errors=True)
        added, series, steps = [], series_files.Shelf(tmp_path, key), itertools.count(allowed, -1)
        with monkeypatch.context() as patch:
            for name in ("replace", "unlink"):
                patch.setattr(Path, name, fatal(getattr(Path, name), steps))
            try:
                for rep in order:
                    series.add(rep, rep + 1, contents[rep])
                    added.append(rep)
                series.compact(keep=1)
                break
            except Killed:
                pass
        survivors = stored()
        assert {f"fit {rep}" for rep in added} <= set(survivors)
        assert len(survivors) == len(set(survivors))
        series_files.Shelf(tmp_path, key).compact(keep=1)
        assert stored() == survivors
    assert allowed > 40
    assert stored() == [f"fit {rep}" for rep in range(14)]
    assert len(shards(tmp_path)) == 1
