"""The client's share of a large run: many cells, and many threads."""

import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from bare_pool import STAND_IN
from timing import ONE_THREAD, ROOT, header, released, report

CELLS, THREADS, WORKERS, FITS, WAIT = 2000, 200, 10, 100_000, 0.05
# The client's own processor time, with that of its threads and without its children's.
COMMAND = (
    "import sys, time; from simlab.cli import main; assert not main(); print(time.process_time())"
)


def client_seconds(source, *arguments):
    environment = os.environ | ONE_THREAD | {"PYTHONPATH": str(source)}
    command = [sys.executable, "-P", "-c", COMMAND, *map(str, arguments)]
    printed = subprocess.run(command, env=environment, check=True, capture_output=True).stdout
    return float(printed.split()[-1])


def many_cells(source):
    with tempfile.TemporaryDirectory() as folder:
        study, out = Path(folder, "study.toml"), Path(folder, "out")
        study.write_text(
            f"replications = 10\n[dgp]\nname = '{STAND_IN}:simulate'\n"
            f"[grid]\nn = {list(range(10, 10 + CELLS))}\n[[estimators]]\nname = '{STAND_IN}:fit'\n"
        )
        run = client_seconds(source, "run", study, "--out", out, "--workers", 2)
        print(f"{len(list(out.glob('shards/*/*'))):,} files for {CELLS:,} series")
        return run, client_seconds(source, "status", out)


def install_stand_ins():
    """Give a worker children that only wait, since 200 real ones would swamp two cores."""
    from simlab.engine import tasks
    from simlab.store.records import Record

    class Waiting:
        imported, r_versions, truths = set(), {}, {"mu"}

        def __init__(self, _job):
            pass

        def probe(self, _cells):
            return None

        def close(self):
            pass

        def run(self, batch, _seconds):
            reps = range(batch.start, batch.stop)
            time.sleep(WAIT * len(reps))
            values = [("parameter", "mu", 1.0, 0.1, 1.0, math.nan, math.nan)]
            return [[Record(rep, "ok", WAIT, None, values, []) for rep in reps]], WAIT * len(reps)

    tasks.Supervisor = Waiting


def many_threads():
    import dask
    from distributed import Client, LocalCluster

    import simlab

    study = {"dgp": f"{STAND_IN}:simulate", "estimators": [f"{STAND_IN}:fit"]}
    shape = {"n_workers": WORKERS, "threads_per_worker": THREADS // WORKERS}
    with (
        # On a cluster, the workers' own profilers would not compete with the client.
        dask.config.set({"distributed.worker.profile.enabled": False}),
        LocalCluster(**shape, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster) as client,
        tempfile.TemporaryDirectory() as folder,
    ):
        client.run(install_stand_ins)
        started = time.perf_counter()
        run = simlab.run(study, FITS, Path(folder, "out"), client=client, progress=False)
        took = time.perf_counter() - started
        assert run.fits["n_used"].item() == FITS
        print(f"{len(list(run.folder.glob('shards/*/*')))} file(s) for {FITS:,} fits")
    report(f"{FITS:,} fits on {THREADS} threads / ideal", took, FITS * WAIT / THREADS)


if __name__ == "__main__":
    header()
    many_threads()
    (run, status), (old_run, old_status) = many_cells(ROOT), many_cells(released())
    report(f"client's time for {CELLS:,} cells / released", run, old_run)
    report("status / released", status, old_status)
